"""A first-order solver of the nearest-point problem. Its steps are cheap at any number of ports.

ADMM alternates between a least-squares step for y and clipping each response into its set. Nearly equal constraints
that pull against each other need a far larger penalty than the others, so each has its own, set by residual balancing:
it rises while the constraint is further from met than its clipped point is moving. That also bounds the work, since a
rising penalty forces the constraints in a few dozen steps, at an error a few percent above the optimum.
Source: S. Boyd and others, "Distributed optimization and statistical learning via the alternating direction method
of multipliers", 2011, section 3.4.
"""

from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.passivity.nearest import NearestPoint
from vfcli.support.arrays import Complex, Real, by_entry, power
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_factored
from vfcli.support.threads import parallel_map

# A penalty changes by this factor in a step.
PENALTY_STEP = 3.0
# Beyond this, the normal equations lose their digits.
MOST_PENALTY = 1e10
OVER_RELAXATION = 1.5


class AdmmState(NamedTuple):
    """`change` is y. `penalty` is (constraints, 1), and at least 1."""

    change: Real
    multipliers: Complex
    penalty: Real


def solve_by_admm(problem: NearestPoint, start: AdmmState, steps: int, deadline: Deadline) -> AdmmState:
    """The start's multipliers are lost."""
    (change, scaled, penalty), responses, copies = start, problem.responses, problem.entries.copies
    count, kind = len(responses), responses.real.dtype
    halves = [(slice(count), np.real), (slice(count, None), np.imag)][: 1 + np.iscomplexobj(problem.rows)]
    matrix = np.concatenate([half(problem.rows) for _, half in halves], axis=1)

    def respond(change: Real) -> Complex:
        values = responses.copy()
        for part, half in halves:
            half(values)[:] += by_entry(matrix[:, part].astype(kind, copy=False), change.astype(kind, copy=False))
        return values

    # With many ports each of these arrays is a tenth of the data, so they are changed in place.
    scaled /= penalty
    clipped, backward = problem.clip(respond(change) + scaled), None
    for _ in range(steps):
        if backward is None:
            backward = _damped_inverse(matrix, np.tile(penalty[:, 0], len(halves))).astype(kind, copy=False)
        wanted = clipped - scaled - responses
        change = sum((by_entry(backward[:, :, part], half(wanted)) for part, half in halves), np.zeros(1))
        values, last = respond(change), clipped
        np.subtract(values, last, out=wanted)
        scaled += OVER_RELAXATION * wanted + last
        scaled -= (clipped := problem.clip(scaled))
        gap, moved = (power(each - clipped) @ copies for each in (values, last))
        if (gap <= problem.allowed).all() or deadline.passed():
            break
        factor = np.where((gap > moved) & (gap > problem.allowed / 4), PENALTY_STEP, 1)
        balanced = np.clip(penalty * np.where(moved > 100 * gap, 1 / PENALTY_STEP, factor)[:, None], 1, MOST_PENALTY)
        if (balanced != penalty).any():
            scaled *= penalty / balanced
            penalty, backward = balanced, None
    scaled *= penalty
    return AdmmState(change, scaled, penalty)


def _damped_inverse(matrix: Real, penalty: Real) -> Real:
    """(I + Aᵀ ρ A)⁻¹ Aᵀ ρ for each A, by the smaller of its two forms."""
    root = np.sqrt(penalty)

    def of(own: Real) -> Real:
        own = own * root[:, None]
        tall = own if len(own) >= own.shape[1] else own.T
        gram = tall.T @ tall + np.eye(tall.shape[1])
        solved = solve_factored(cholesky(gram, gram.diagonal(), 1e-15), tall.T)
        return (solved if tall is own else solved.T) * root

    return np.array(parallel_map(of, matrix))
