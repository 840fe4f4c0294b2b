"""Joint draws of every patient's potential outcomes."""

from collections.abc import Iterator

import numpy as np

from itecausal.data.limits import MAX_DRAWS, MAX_SAMPLE_VALUES, check_limit
from itecausal.data.validation import check_count
from itecausal.effects.coupling.potential_outcomes import PotentialOutcomes
from itecausal.effects.fit import SAMPLING, Fit
from itecausal.effects.patients import Patients
from itecausal.effects.rho import Rho
from itecausal.numerics.arrays import Floats, Ints, chunks
from itecausal.numerics.parallel import RandomSource, seed_from, stream

_COLUMNS_AT_ONCE = 4096
_CELLS_AT_ONCE = 2**18


def sampling_generator(fit: Fit, rng: RandomSource) -> np.random.Generator:
    """Return the stream of `rng`, or by default the one that follows from the fit's seed."""
    return stream(fit.seed if rng is None else seed_from(rng), SAMPLING)


def check_sample_size(size: int, name: str, values_per_draw: int) -> int:
    """Refuse a sample that is too large before it is allocated."""
    size = check_count(size, name)
    check_limit(size, MAX_DRAWS, "draws", "Ask for fewer.")
    remedy = "Ask for fewer draws, or choose patients with take()."
    check_limit(size * values_per_draw, MAX_SAMPLE_VALUES, "sampled values", remedy)
    return size


def shuffled_draws(fit: Fit, size: int, rng: np.random.Generator) -> Ints:
    """Choose parameter draws, using each once before any is used again."""
    rounds = -(-size // fit.n_draws)
    return np.concatenate([rng.permutation(fit.n_draws) for _ in range(rounds)])[:size]


def outcome_blocks(
    patients: Patients, rho: Rho, size: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, slice, list[Floats]]]:
    """Yield (patients, columns, outcomes by arm); a column shares its parameters and its rho."""
    draws, rho_uniforms = shuffled_draws(patients.fit, size, rng), rng.random(size)
    for batch in patients.batches(max(1, _CELLS_AT_ONCE // min(size, _COLUMNS_AT_ONCE))):
        for columns in chunks(size, cells=_COLUMNS_AT_ONCE):
            outcomes = PotentialOutcomes(batch, draws[columns])
            yield (
                batch.positions,
                columns,
                draw_outcomes(outcomes, rho.at(rho_uniforms[columns]), rng),
            )


def draw_outcomes(
    outcomes: PotentialOutcomes, correlation: Floats, rng: np.random.Generator
) -> list[Floats]:
    """Draw each arm's outcome independently for every patient and parameter draw."""
    noise = rng.standard_normal((len(outcomes.margins), *outcomes.shape))
    return outcomes.draw(correlation, noise, outcomes.given(rng.random(outcomes.shape)))
