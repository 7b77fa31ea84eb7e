"""The search for a peak with gradients: L-BFGS (Liu and Nocedal 1989), with a backtracking line search.

SciPy's version cannot share its calls with other searches, and stops at the first point that is impossible.
"""

from collections import deque

import numpy as np

from riskloop.expressions.arrays import Array
from riskloop.inference.samplers.lockstep import Task

_MEMORY = 20
_MOST_ITERATIONS, _MOST_HALVINGS = 3000, 25
# A search ends once so many iterations have raised the log density by less than this.
_PATIENCE, _LEAST_GAIN = 20, 0.05
# No coordinate moves further at a time; a prior is about this wide.
_LONGEST_MOVE = 1.0


def ascend(
    point: Array, most_iterations: int = _MOST_ITERATIONS, patience: int = _PATIENCE
) -> Task[tuple[Array, float]]:
    """The peak above a point, and its log density."""
    density, gradient = yield point
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    heights = deque([density], maxlen=patience)
    for _ in range(most_iterations):
        if not gradient.any():
            break
        move = _direction(gradient, history)
        move = move / max(np.abs(move).max() / _LONGEST_MOVE, 1)
        for _ in range(_MOST_HALVINGS):
            new_density, new_gradient = yield point + move
            if new_density > density + 1e-4 * (move @ gradient):
                break
            move = move / 3
        else:
            if not history:
                break
            history.clear()
            continue
        change = gradient - new_gradient
        if (curvature := float(move @ change)) > 1e-12:
            history.append((move, change, curvature))
        else:
            history.clear()
        point, density, gradient = point + move, new_density, new_gradient
        heights.append(density)
        if len(heights) == patience and density - heights[0] < _LEAST_GAIN:
            break
    return point, density


def _direction(gradient: Array, history: deque[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion."""
    direction, factors = gradient.copy(), []
    for move, change, curvature in reversed(history):
        factors.append(move @ direction / curvature)
        direction -= factors[-1] * change
    if history:
        _, change, curvature = history[-1]
        direction *= curvature / (change @ change)
    for move, change, curvature in history:
        direction += (factors.pop() - change @ direction / curvature) * move
    return direction
