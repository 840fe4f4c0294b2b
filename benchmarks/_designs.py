"""Randomised trials on real patients' covariates, with a known mean on a scale whose noise is 1.

Each repetition draws its own truth: which covariates predict, how strongly and through which
shapes. A benchmark turns the latent means into an outcome of the kind that it needs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import itecausal as ic

MODIFIERS = ("none", "linear", "nonlinear")
SIZES = (300, 1500)
# Files under --data, and their baseline covariates.
_OUTSIDE = {
    "trials/gusto.csv": ["age", "Killip", "sysbp", "pulse", "pmi", "miloc", "sex"],
    "trials/ist.csv": ["AGE", "SEX", "RDELAY", "RCONSC", "RATRIAL", "RSBP", "STYPE", "HEP"],
    "acic2016/x.csv": [f"x_{k}" for k in (1, 3, 4, 5, 6, 17, 18, 22, 23, 25, 26, 27, 28, 38, 43)],
}
_SHAPES = {
    "line": lambda a, b: a,
    "square": lambda a, b: a**2,
    "step": lambda a, b: a > 0.3,
    "wave": lambda a, b: np.sin(1.5 * a),
    "product": lambda a, b: a * b,
    "hinge": lambda a, b: np.maximum(a, 0),
    "subgroup": lambda a, b: (a > 0) & (b > 0),
    "bump": lambda a, b: np.exp(-(a**2)),
    "saturating": lambda a, b: np.tanh(2 * a),
}
_NONLINEAR = [name for name in _SHAPES if name != "line"]


@dataclass(frozen=True)
class Design:
    name: str  # tells designs apart, for a cache
    covariates: pd.DataFrame
    arm: np.ndarray
    means: np.ndarray  # patients by arms; higher is better
    noise: np.ndarray  # patients by arms: standard normal, with the correlation `rho`
    rho: float

    @property
    def matrix(self):
        return pd.get_dummies(self.covariates, drop_first=True).to_numpy(dtype=float)

    @property
    def effect(self):
        return self.means[:, 1] - self.means[:, 0]

    def seen(self, by_arm):
        """Each patient's entry, in the arm received, of a (patients, arms) array."""
        return by_arm[np.arange(len(self.arm)), self.arm]


def populations(folder=None):
    """Tables of real covariates by name: ACTG175's, and those of the files under `folder`."""
    found = {"actg175": ic.datasets.load_actg175()[list(ic.datasets.ACTG175_COVARIATES)]}
    for name, columns in _OUTSIDE.items():
        if folder and (folder / name).exists():
            found[name.split("/")[-1][:-4]] = pd.read_csv(folder / name)[columns].dropna()
    return found


def designs(modifier, patients, repetitions, folder=None, first=0, rho=0.5, columns=0):
    """Yield designs, going round the populations and the nonlinear modifier's shapes.

    `columns` asks for that many covariates: other patients' are added, and predict nothing.
    """
    tables = list(populations(folder).items())
    for number in range(first, first + repetitions):
        # The shift lets every shape meet every population.
        name, table = tables[(number + number // len(_NONLINEAR)) % len(tables)]
        rng = np.random.default_rng([MODIFIERS.index(modifier), patients, number])
        covariates = table.sample(patients, random_state=rng).reset_index(drop=True)
        shape = _NONLINEAR[number % len(_NONLINEAR)] if modifier == "nonlinear" else "line"
        base, effect = _truth(covariates, None if modifier == "none" else shape, rng)
        while covariates.shape[1] < columns:
            more = table.sample(patients, random_state=rng).reset_index(drop=True)
            covariates = covariates.join(more.add_suffix(f"_{covariates.shape[1]}")).iloc[
                :, :columns
            ]
        yield Design(
            f"{name}{columns or ''}-{modifier}-{shape}-{patients}-{number}",
            covariates,
            rng.permutation(patients) % 2,
            np.column_stack([base, base + effect]),
            rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], patients),
            rho,
        )


def _standard(values):
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9)


def _truth(covariates, shape, rng):
    """Return the control's mean and the effect. A nonlinear modifier brings a curved control."""
    coded = pd.get_dummies(covariates, drop_first=True)
    x = np.clip(_standard(coded), -3, 3)
    numeric = rng.permutation(np.flatnonzero(coded.nunique() > 10))
    used = np.union1d(numeric[:1], rng.choice(x.shape[1], rng.integers(3, 9), replace=False))
    base = _standard(x[:, used] @ rng.normal(size=len(used)))
    if shape not in (None, "line") or rng.random() < 0.3:
        for name in rng.choice(_NONLINEAR, 2):
            a, b = x[:, rng.choice(numeric, 2, replace=False)].T
            base = base + rng.uniform(0.2, 0.7) * _standard(_SHAPES[name](a, b))
    base = rng.uniform(0.5, 1.3) * _standard(base)
    effect = np.full(len(x), rng.uniform(0.3, 0.6))
    if shape:
        a, b = x[:, rng.choice(numeric, 2, replace=False)].T
        effect += rng.uniform(0.25, 0.7) * _standard(_SHAPES[shape](a, b))
    return base, effect
