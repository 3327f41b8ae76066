"""A first-order solver of the nearest-point problem. Its steps are cheap at any number of ports.

It minimises |y|² − μ Σ log t, where t is the distance of each singular value, or eigenvalue, from its limit. Nearly
lossless data can afford hardly any margin near the band and a wide one far from it. The barrier gives each the margin
that its price allows, and adds at most μ for each t to the squared error. It also makes the problem smooth, so that a
few steps end strictly inside every constraint, where clipping at the limit would only creep up to it.

ADMM alternates between a least-squares step for y and the barrier's proximal step, which has a closed form. Each
constraint's penalty follows the barrier's curvature there.
Source: S. Boyd and others, "Distributed optimization and statistical learning via the alternating direction method
of multipliers", 2011.
"""

from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.passivity.nearest import NearestPoint
from vfcli.support.arrays import Complex, Real, by_entry
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_factored
from vfcli.support.threads import parallel_map

# The barrier may add this share to the squared error.
GAP = 0.1
# A penalty is the barrier's mean curvature, times this to the power of the step. A stiffer one ends sooner, and further
# from the optimum.
STIFFENING = 1.2
# A penalty starts at this, and changes by this factor in a step at most.
PENALTY_STEP = 3.0
# Beyond the second, the normal equations lose their digits.
LEAST_PENALTY, MOST_PENALTY = 0.1, 1e12
OVER_RELAXATION = 1.6
MOST_STEPS = 40


class AdmmState(NamedTuple):
    """`change` is y. `penalty` is (constraints, 1)."""

    change: Real
    multipliers: Complex
    penalty: Real


def solve_by_admm(problem: NearestPoint, start: AdmmState, free: float, spare: float, deadline: Deadline) -> AdmmState:
    """`free` is the free fit's squared error, and `spare` may be added besides. The start's multipliers are lost."""
    (change, scaled, penalty), responses, copies = start, problem.responses, problem.entries.copies
    count, kind = len(responses), responses.real.dtype
    halves = [(slice(count), np.real), (slice(count, None), np.imag)][: 1 + np.iscomplexobj(problem.rows)]
    matrix = np.concatenate([half(problem.rows) for _, half in halves], axis=1)

    def respond(change: Real) -> Complex:
        values = responses.copy()
        for part, half in halves:
            half(values)[:] += by_entry(matrix[:, part].astype(kind, copy=False), change.astype(kind, copy=False))
        return values

    def barrier() -> float:
        return (GAP * (free + float((change**2 @ copies).sum())) + spare) / (count * problem.entries.shape[0])

    damped = _DampedLeastSquares(matrix)
    # With many ports each of these arrays is a tenth of the data, so they are changed in place.
    scaled /= penalty
    inside = problem.move_inside(respond(change) + scaled, barrier() / penalty)[0]
    for step in range(MOST_STEPS):
        wanted, root = inside - scaled - responses, np.sqrt(np.tile(penalty[:, 0], len(halves)))
        if len(matrix) == 1:
            # Many entries share this inverse, so it pays to form it.
            backward = damped(0, root, None).astype(kind, copy=False)
            change = sum((backward[:, part] @ half(wanted) for part, half in halves), np.zeros(1))
        else:
            sides = np.concatenate([half(wanted) for _, half in halves]).T[:, :, None]
            change = np.hstack(parallel_map(lambda at: damped(at, root, sides[at]), range(len(matrix))))  # noqa: B023
        if problem.is_met(values := respond(change)) or deadline.passed():
            break
        scaled += OVER_RELAXATION * np.subtract(values, inside, out=wanted) + inside
        inside, room = problem.move_inside(scaled, barrier() / penalty)
        scaled -= inside
        curvature = np.mean(barrier() / 2 / room**2, axis=1, keepdims=True)
        near = np.clip(STIFFENING**step * curvature, penalty / PENALTY_STEP, penalty * PENALTY_STEP)
        scaled *= penalty / (penalty := np.clip(near, LEAST_PENALTY, MOST_PENALTY))
    scaled *= penalty
    return AdmmState(change, scaled, penalty)


class _DampedLeastSquares:
    """(I + Aᵀ ρ A)⁻¹ Aᵀ ρ b for each A, by the smaller of its two forms. Only ρ changes between steps."""

    def __init__(self, matrices: Real) -> None:
        wide = matrices.shape[1] < matrices.shape[2]
        self._matrices, self._products = matrices, parallel_map(lambda own: own @ own.T, matrices) if wide else None

    def __call__(self, at: int, root: Real, sides: Real | None) -> Real:
        """`root` is that of ρ. Without `sides`, b is the identity."""
        own, scale = self._matrices[at], root[:, None]
        if self._products:
            sides = np.diag(root) if sides is None else scale * sides
            return own.T @ (scale * _solve_shifted(self._products[at] * scale * root, sides))
        own = own * scale
        return _solve_shifted(own.T @ own, own.T * root if sides is None else own.T @ (scale * sides))


def _solve_shifted(gram: Real, sides: Real) -> Real:
    """(I + gram)⁻¹ sides. The matrix is lost."""
    gram.ravel()[:: len(gram) + 1] += 1
    return solve_factored(cholesky(gram, gram.diagonal(), 1e-15), sides)
