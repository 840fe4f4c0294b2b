import numpy as np
import pytest

import itecausal as ic
from benchmarks._studies import trial
from itecausal.errors import OutcomeError, SettingError, TreatmentError

DATA, OPTIONS = trial("numeric", 600, np.random.default_rng(0), arms=3, shift=1)


@pytest.fixture(scope="module")
def model():
    return ic.SPC(0.5).fit(DATA, **OPTIONS)


def tmle(data=DATA, **changes):
    return ic.TMLE("glm").fit(data, **OPTIONS | changes)


def test_each_side_is_its_own_average_effect(model):
    table = ic.compare(model, tmle(), contrast=(2, 1), level=0.9)
    for prefix, side in (("spc_", model), ("tmle_", tmle())):
        own = side.ate(contrast=(2, 1), level=0.9).iloc[0]
        for column in ("estimate", "se", "lower", "upper"):
            assert table[prefix + column].item() == own[column]
    assert table.difference.item() == table.spc_estimate.item() - table.tmle_estimate.item()
    assert abs(table.difference.item()) < table.tmle_se.item() / 4


def test_another_control_does_not_turn_the_effects_round(model):
    table = ic.compare(model, tmle(control=2))
    assert table[["arm", "versus"]].to_numpy().tolist() == [[1, 0], [2, 0]]
    assert table.tmle_estimate.tolist() == pytest.approx(tmle().ate().estimate.tolist())


def test_fits_of_different_things_are_refused(model):
    with pytest.raises(SettingError, match="fitted SPC and then a fitted TMLE"):
        ic.compare(tmle(), model)
    with pytest.raises(OutcomeError, match="not the same quantity"):
        ic.compare(model, tmle(DATA.assign(z=DATA.y), outcome="z"))
    with pytest.raises(OutcomeError, match="different values"):
        ic.compare(model, tmle(DATA.assign(y=2 * DATA.y)))
    with pytest.raises(TreatmentError, match="Fit both to the same"):
        ic.compare(model, tmle(DATA[DATA.arm < 2]))
    with pytest.warns(ic.ItecausalWarning, match="600 patients with an outcome and TMLE to 500"):
        ic.compare(model, tmle(DATA.head(500)))
