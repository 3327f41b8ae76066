"""The least squares of every circuit, found or named, and the standard errors of its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vfcli.engine.poles.levenberg_marquardt import DampedStep, levenberg_marquardt
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline

STEPS, LONGEST_STEP, SETTLED = 25, 1.5, 0.01
# A direction whose singular value is under this share of the largest does not change the response at all.
UNSEEN = 1e-10
# A standard error is given up to this, in the logarithm.
MOST_DEVIATION = 1e6
Linearised = Callable[[Real], tuple[Real, Real]]
"""From the variables to the errors, and (variables, errors) of their slopes. Errors of NaN mark a point as barred."""


class Point(NamedTuple):
    free: Real
    errors: Real
    slopes: Real
    cost: float


def minimise(
    linearised: Linearised, free: Real, steps: int = STEPS, settled: float = SETTLED, *, order: int = 2
) -> Point:
    """Levenberg-Marquardt in variables that are logarithms, so that every value stays positive.

    Marquardt's term has this `order` in the damping. At 1 a circuit stays near its start, as one that is grown should.
    At 2 light damping is the same for all variables, so L and C can move together at a sharp resonance.
    """

    def point_at(free: Real) -> Point:
        errors, slopes = linearised(free)
        return Point(free, errors, slopes, cost if (cost := float(errors @ errors)) < np.inf else np.inf)

    def linearise(point: Point) -> DampedStep[Point]:
        gram, pull = point.slopes @ point.slopes.T, -point.slopes @ point.errors

        def step(damping: float) -> tuple[Point, float]:
            extra = damping * point.cost + (damping**order + 1e-15) * gram.diagonal() + 1e-300
            move = np.linalg.solve(gram + np.diag(extra), pull)
            return point_at(point.free + np.clip(move, -LONGEST_STEP, LONGEST_STEP)), 0.0

        return step

    point = point_at(free)
    if len(free) and np.isfinite(point.cost) and np.isfinite(point.slopes).all():
        first = 1e-4 ** (1 / order)
        return levenberg_marquardt(
            point, linearise, steps, Deadline(), gain=settled, damping=first, settled=1.5 * first
        )
    return point


def covariance(errors: Real, slopes: Real) -> Real:
    """Of the variables, from (frequencies, errors) and (frequencies, errors, variables).

    It is the jackknife's, with one frequency left out at a time. So it holds whatever the weights are, and however the
    errors at one frequency share their noise.
    """
    count, _, size = slopes.shape
    scales = np.linalg.norm(slopes, axis=(0, 1)) + 1e-150
    left, values, right = np.linalg.svd((slopes / scales).reshape(-1, size), full_matrices=False)
    seen = values > UNSEEN * values[0]
    left, turn = left[:, seen].reshape(count, -1, seen.sum()), right[seen] / values[seen, None]
    rest = (1 + 1e-6) * np.eye(seen.sum()) - left.swapaxes(1, 2) @ left
    moves = np.linalg.solve(rest, left.swapaxes(1, 2) @ errors[:, :, None])[:, :, 0] @ turn
    # A few samples can lie on the fit by chance, so it is no less than a part of the classical estimate.
    classical, jackknife = (turn**2).sum(axis=0) * np.mean(errors**2) / 4, (moves**2).sum(axis=0) + 1e-300
    moves *= np.sqrt(np.maximum(classical / jackknife, 1)) / scales
    # What the errors do not see is free, however small they are.
    free = np.eye(size) - right[seen].T @ right[seen]
    return moves.T @ moves + MOST_DEVIATION**2 * np.where(abs(free) > 1e-6, free, 0)
