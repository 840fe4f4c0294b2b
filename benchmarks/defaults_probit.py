"""Accuracy and calibration of the default and `auto` for binary and censored outcomes.

The peers are stochtree's probit BART, and the `survival` model fitted in each arm. BART's results
are kept in the folder that ITECAUSAL_BENCHMARK_CACHE names, if any. With --data, average effects
on real trials follow, beside published or R's figures.
"""

import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import itecausal as ic
from benchmarks._designs import MODIFIERS, SIZES, Design, designs
from benchmarks._probit_trials import Trial, bart_effects
from benchmarks.common import Row

MODELS = {"default": None, "auto": "auto"}
PEERS = {"binary": "probit BART", "survival": "survival in each arm"}
# The priors were chosen on the designs numbered from 0.
FIRST = 100
SCORED, DRAWS = 300, 39


def run(options):
    repetitions = {SIZES[0]: 1} if options.quick else dict.fromkeys(SIZES, 8)
    usual = [
        (modifier, design)
        for patients, count in repetitions.items()
        for modifier in MODIFIERS
        for design in designs(modifier, patients, count, options.data, FIRST)
    ]
    wide = [("wide", _wide_design(number)) for number in range(1 if options.quick else 16)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ic.ItecausalWarning)
        rows = []
        for kind in PEERS:
            scores = [
                s for modifier, d in usual + wide for s in _score(Trial.of(d, kind), modifier)
            ]
            for model, own in pd.DataFrame(scores).groupby("model", sort=False):
                rows += _summarise(own, f"{kind}, {model}", PEERS[kind])
        if options.data and not options.quick:
            rows += [row for model in MODELS for row in _real_trials(options.data, model)]
    return rows


def _wide_design(number):
    """45 covariates and 50 patients an arm; every second design has a modifier."""
    rng = np.random.default_rng([45, number])
    x = rng.normal(size=(100, 45))
    base = x[:, :5] @ rng.normal(0, 0.4, 5)
    means = np.column_stack([base, base + 0.4 + 0.4 * (number % 2) * x[:, 0]])
    noise = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 100)
    covariates = pd.DataFrame(x).add_prefix("x")
    return Design(f"wide-{number}", covariates, np.arange(100) % 2, means, noise, 0.5)


def _score(trial, modifier):
    design, truth = trial.design, trial.cate[:SCORED]
    some, rng = design.covariates[:SCORED], np.random.default_rng(0)

    def fit(name):
        return ic.SPC(design.rho, outcome_model=name, rng=0).fit(**trial.arguments)

    peer = np.nan
    if modifier != "wide" and trial.kind == "survival":
        peer = fit("survival").cate(some)["mean"].to_numpy()
    elif modifier != "wide" and find_spec("stochtree"):
        peer = bart_effects(trial)[:SCORED]
    effects = np.diff(trial.outcomes, axis=1)
    for label, name in MODELS.items():
        model = fit(name)
        cate, ate, draws = model.cate(some), model.ate().iloc[0], model.ite().sample(DRAWS)
        # Ties are split at random, so that a discrete effect can be covered exactly.
        ties = rng.random(len(draws)) * ((draws == effects).sum(axis=1) + 1)
        ranks = ((draws < effects).sum(axis=1) + ties) / (DRAWS + 1)
        chance = model.predict(some[:90]).summary().p_benefit.to_numpy()
        top = np.argsort(chance)[-len(chance) // 3 :]
        yield {
            "model": label,
            "modifier": modifier,
            "patients": len(design.arm),
            "error": np.log(np.mean((cate["mean"] - truth) ** 2)) / 2,
            "peer": np.log(np.mean((peer - truth) ** 2)) / 2,
            "worse": np.mean(cate["mean"] < 0),
            "cate": np.mean((cate.lower <= truth) & (truth <= cate.upper)),
            "ate": ate.lower <= trial.cate.mean() <= ate.upper,
            "individual": np.mean(np.abs(ranks - 0.5) < 0.475),
            "p_benefit": np.mean(chance[top] - trial.benefit_chances(top)),
        }


def _summarise(scores, work, peer):
    wide, usual = scores[scores.modifier == "wide"], scores[scores.modifier != "wide"]
    cells = usual.groupby(["modifier", "patients"], sort=False).mean(numeric_only=True)

    def errors(label, part):
        ours, theirs = np.exp([part.error.mean(), part.peer.mean()])
        return Row(f"{work}: {label}", "RMSE", ours, peer, None if np.isnan(theirs) else theirs)

    shares = {
        **{f"worse arm advised, {n} patients": w for n, w in cells.worse["none"].items()},
        "cate covers, no or a linear modifier": cells.cate[["none", "linear"]].mean(),
        "cate covers, nonlinear modifier": cells.cate["nonlinear"].mean(),
        "ate covers": scores.ate.mean(),
        "individual intervals cover": usual.individual.mean(),
        "individual intervals cover, 45 covariates": wide.individual.mean(),
        "error of p_benefit in its top third": usual.p_benefit.mean(),
        "error of p_benefit in its top third, 45 covariates": wide.p_benefit.mean(),
    }
    return [
        errors("cate, geometric mean", cells),
        *(errors(f"cate, modifier {modifier}", cells.loc[modifier]) for modifier in MODIFIERS),
        *(Row(f"{work}: {label}", "%", 100 * share) for label, share in shares.items()),
    ]


def _real_trials(folder, label):
    def fit(data, outcome, arm, covariates, better=False, **named):
        model = ic.SPC(0.5, outcome_model=MODELS[label], higher_is_better=better, rng=0)
        return model.fit(data, outcome, arm, covariates.split(), **named)

    def average(name, model, reference, se):
        peer = f"reference, SE {se}"
        return Row(f"{name}, {label}: ate", "", model.ate().estimate.iloc[-1], peer, reference)

    gusto, ist, colon, licorice = (
        pd.read_csv(folder / "trials" / f"{name}.csv")
        for name in ("gusto", "ist", "colon", "licorice")
    )
    gusto = gusto[gusto.tx.isin(["SK", "tPA"])]
    heart = fit(gusto, "day30", "tx", "age Killip sysbp pulse pmi miloc sex", control="SK")
    stroke = "AGE SEX RDELAY RCONSC RATRIAL RSBP STYPE HEP"
    tumour = "age sex obstruct perfor adhere nodes differ extent surg"
    times = {"event": "status", "horizon": 1826, "control": "Obs", "better": True}
    before = " ".join(licorice.filter(like="preOp_"))
    throat = fit(licorice, "pacu30min_throatPain", "treat", before)
    rows = [
        average("GUSTO-I", heart, -0.0108, 0.0029),
        average("IST", fit(ist, "dead_dep", "RXASP", stroke, control="N"), -0.0139, 0.0063),
        average("colon", fit(colon[colon.etype == 2], "time", "rx", tumour, **times), 111, 47),
        average("licorice", throat, -0.69, 0.16),
    ]
    benefit, expected = -100 * heart.cate()["mean"], heart.expected()
    quarter = pd.qcut(expected["mean"][expected.arm == "SK"], 4, labels=False)
    for number, reference in enumerate([0.16, 0.56, 1.07, 2.57]):
        work = f"GUSTO-I, {label}: benefit in quarter {number + 1} of risk"
        rows.append(Row(work, "points", benefit[quarter == number].mean(), "observed", reference))
    helped = 100 * throat.ite().summary().p_benefit.mean()
    return [
        *rows,
        Row(f"GUSTO-I, {label}: predicted to be harmed", "%", 100 * np.mean(benefit < 0)),
        Row(f"licorice, {label}: helped", "%", helped, "controls with pain", 36),
    ]
