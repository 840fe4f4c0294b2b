"""Newton's method with halved steps, for the mode of a concave objective."""

from collections.abc import Callable

import numpy as np

from itecausal.numerics.arrays import Floats

# Gives the gradient and the negative Hessian. It is called only at points that are accepted.
Derivatives = Callable[[], tuple[Floats, Floats]]
# Gives the value at a point (minus infinity outside the domain) and the derivatives there.
Objective = Callable[[Floats], tuple[float, Derivatives]]

TOLERANCE = 1e-8
_MOST_HALVINGS = 40
# Keeps the step finite in a direction of which the objective says nothing.
_JITTER = 1e-9


def newton_step(gradient: Floats, information: Floats) -> Floats:
    """Return the step to the top of the quadratic with these derivatives."""
    return np.asarray(np.linalg.solve(information + _JITTER * np.eye(len(gradient)), gradient))


def maximise(
    objective: Objective, start: Floats, tolerance: float = TOLERANCE, most_steps: int = 100
) -> Floats:
    """Return the point at which `objective`, a log density, is greatest.

    The last step is the first whose squared length, in the density's SDs, is below `tolerance`.
    """
    point = start
    value, derivatives = objective(point)
    for _ in range(most_steps):
        gradient, information = derivatives()
        step = newton_step(gradient, information)
        distance = gradient @ step
        for _ in range(_MOST_HALVINGS):
            reached, further = objective(point + step)
            if reached >= value:
                point, value, derivatives = point + step, reached, further
                break
            if distance < tolerance:
                return point
            step = step / 2
        else:
            break
        if distance < tolerance:
            break
    return point
