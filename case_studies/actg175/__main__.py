"""Repeat the thesis's analysis of ACTG175 and run a sound one: python -m case_studies.actg175."""

import argparse
from pathlib import Path

import itecausal as ic
from case_studies.actg175 import dropout, figures, sound, thesis


def run(trial, folder):
    """Write every table and figure for `trial` to `folder`, and print the tables."""
    folder.mkdir(parents=True, exist_ok=True)
    study, outside = thesis.select(trial)
    linear, survival = thesis.fit(study), sound.fit(trial)
    sweep, visits = survival.sensitivity(), dropout.fit(trial)
    deltas = visits.dropout_sensitivity(rho=[0, 0.7, 0.9])
    tables = {
        "thesis_effects": thesis.effects(linear, study, outside),
        "selection": sound.selection(trial),
        "four_analyses": sound.four_analyses(trial),
        "restricted_means": sound.restricted_means(survival, trial),
        "average_effects": survival.ate(),
        "sweep": sweep.table[sound.SWEEP_COLUMNS],
        "policy_value": survival.policy_value(),
        "dropout_assumptions": dropout.assumptions(trial, visits),
        "dropout_sweep": deltas,
    }
    for name, table in tables.items():
        table.round(3).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
        print(f"\n{name}\n{table.round(3).to_string(index=False)}")
    drawn = {
        "thesis_ranked": figures.ranked_study(linear, study),
        "thesis_ranked_outside": figures.ranked_outside(linear, outside),
        "thesis_fans_rho_0": figures.fans(linear, study, 0),
        "thesis_fans_rho_0.7": figures.fans(linear, study, 0.7),
        "sound_ranked_and_sweep": figures.ranked_and_sweep(survival, sweep),
        "sound_fans": figures.fans(survival, trial, 0.7, figures.examples(study)),
        "dropout_sweep": figures.dropout(deltas),
    }
    for name, figure in drawn.items():
        figures.save(figure, folder / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m case_studies.actg175", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results")
    run(ic.datasets.load_actg175(), parser.parse_args().out)
