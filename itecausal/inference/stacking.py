"""Weights that combine several models' held-out predictions."""

import numpy as np

from itecausal.numerics.arrays import Floats


def convex_weights(errors: Floats, ridge: float = 0) -> Floats:
    """Return the weights, non-negative and of sum one, with the least squared error.

    `errors` is patients by models. `ridge` times the sum of squared weights is added to the loss,
    which shares the weight among models that tie.
    """
    count = errors.shape[1]
    if count == 1:
        return np.ones(1)
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh(errors.T @ errors + ridge * np.eye(count))
    root = np.sqrt(values.clip(0) / (values[-1] or 1.0))[:, None] * vectors.T
    # The loss is homogeneous, so asking only loosely for a sum of one finds the same direction.
    weights, _ = nnls(np.vstack([root, np.ones(count)]), np.r_[np.zeros(count), 1])
    return weights / weights.sum()
