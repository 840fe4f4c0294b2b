import numpy as np
import pytest

import itecausal as ic
from benchmarks._studies import trial
from itecausal.data.outcome import Outcome
from itecausal.effects.checks.units import NaturalUnits
from itecausal.effects.checks.wording import read_gain

NONE = np.empty(0), np.empty(0, dtype=bool)
DIED = Outcome("died", "binary", *NONE, levels=(0.0, 1.0))
DAYS = Outcome("os_days", "survival", *NONE, horizon=1826.0)
PAIN = Outcome("pain", "numeric", *NONE)


@pytest.mark.parametrize(
    ("units", "values", "phrase"),
    [
        (
            NaturalUnits(DIED, "deaths"),
            (-0.0108, -0.0164, -0.0052),
            "11 fewer deaths per 1,000 (95% interval: 5 to 16 fewer)",
        ),
        (
            NaturalUnits(DIED),
            (0.0016, -0.0012, 0.0034),
            "1.6 more per 1,000 with died = 1 (95% interval: 1.2 fewer to 3.4 more)",
        ),
        (NaturalUnits(DAYS), (111.2,), "111 more event-free days in the first 1,826"),
        (NaturalUnits(DAYS, "relapse"), (-20,), "20 fewer days free of relapse in the first 1,826"),
        (NaturalUnits(PAIN, unit="points"), (-0.69,), "a mean pain 0.69 points lower"),
        (NaturalUnits(DAYS, "Deaths"), (93,), "93 more days alive in the first 1,826"),
    ],
)
def test_changes_need_no_sign(units, values, phrase):
    assert units.change(*values) == phrase


def test_a_gain_in_a_harmful_event_reads_as_fewer_of_them():
    data, options = trial("binary", 1000, np.random.default_rng(0), modifier=1.5)
    model = ic.SPC(0.5, higher_is_better=False).fit(data, **options)
    gain = 1000 * model.policy_value().estimate[0]
    assert f"gave {gain:.0f} fewer deaths per 1,000" in model.check(event_name="deaths").reading[0]
    net = model.policy_value(margin=0.02)
    text = read_gain(model._fit.study, net, False)
    assert f"net benefit equal to {1000 * net.net_benefit[0]:.0f} fewer per 1,000" in text
    assert "only if it gives 20 fewer per 1,000" in text
