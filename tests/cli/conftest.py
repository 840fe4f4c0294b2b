from types import SimpleNamespace

import numpy as np
import pytest

from itecausal.cli import main
from tests.effects.trials import linear_trial


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *more])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return command


@pytest.fixture
def trial(tmp_path):
    """A small trial, also saved as trial.csv."""
    table = linear_trial(np.random.default_rng(0), 120)[0].round(4)
    table["arm"] = np.where(table["arm"], "drug", "placebo")
    table.insert(0, "id", [f"{number:03}" for number in range(120, 0, -1)])
    table.loc[[3, 8], "x"] = np.nan
    table.to_csv(tmp_path / "trial.csv", index=False)
    return table
