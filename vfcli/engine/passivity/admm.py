"""A first-order solver of the nearest-point problem. Its steps are cheap at any size.

ADMM alternates between clipping each response into its set and a least-squares step for y. The iteration is a
fixed point in W = clipped response + multiplier, which Anderson mixing speeds up. It stalls where nearly equal
constraints pull against each other.
Source: S. Boyd and others, "Distributed optimization and statistical learning via the alternating direction method
of multipliers", 2011; H. Walker and P. Ni, "Anderson acceleration for fixed-point iterations", 2011.
"""

from collections.abc import Callable

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.passivity.nearest import NearestPoint, Solution
from vfcli.support.arrays import Complex, Real, by_entry
from vfcli.support.lapack import invert_upper
from vfcli.support.threads import parallel_map

# Mixing keeps two arrays for each step of its depth, and is less deep beyond this many elements in each.
MIXING_DEPTH, MIXED_UP_TO = 10, 3e6
NEAR_THE_BOUND = 0.04


def solve_by_admm(
    problem: NearestPoint,
    clipped: Complex,
    pull: Complex,
    steps: int,
    give_up: Callable[[float], bool] = lambda least: False,
) -> Solution:
    """The first W is `clipped` plus `pull`, and both are lost.

    `give_up` says whether a bound on |y| makes the solution useless.
    """
    rows, responses, count = problem.rows, problem.responses, len(problem.responses)
    matrix = np.concatenate([rows.real, rows.imag], axis=1) if np.iscomplexobj(rows) else rows
    kind, halves = (
        responses.real.dtype,
        [(slice(count), np.real), (slice(count, None), np.imag)][: len(matrix[0]) // count],
    )
    forward, backward = matrix.astype(kind, copy=False), _damped_inverse(matrix).astype(kind, copy=False)

    def gather(weights: Real, pull: Complex) -> Real:
        return sum((by_entry(weights[:, :, part], half(pull)) for part, half in halves), np.zeros(1))

    def scatter(change: Real) -> Complex:
        values = np.zeros_like(responses)
        for part, half in halves:
            half(values)[:] = by_entry(forward[:, part], change.astype(kind))
        return values

    def least_length() -> float:
        # The multipliers are normal to C at the clipped points, so that is where the maximum over C lies.
        support = problem.dot(pull, clipped, 1 / (1 - problem.margin)) if problem.parameter == "S" else 0.0
        gathered = gather(forward.swapaxes(1, 2), pull)
        return max(problem.dot(pull, responses) - support, 0.0) / (np.sqrt(problem.dot(gathered, gathered)) + 1e-300)

    # With many ports each of these arrays is a tenth of the data, so they are changed in place.
    mixer, state, unmoved = _Anderson(clipped), clipped + pull, gather(backward, responses)
    for step in range(steps):
        # Clipping takes nearly all the time, and the first W comes clipped.
        if step:
            problem.clip(state, out=clipped)
            np.subtract(state, clipped, out=pull)
        change = gather(backward, clipped - pull) - unmoved
        gap = scatter(change)
        gap += responses
        gap -= clipped
        settled = step > 0 and problem.is_settled(gap)
        if not settled and step % 4 == 3 and give_up(least := least_length()):
            # The length and the multipliers still have to be near the optimum's, since they steer the poles.
            settled = abs(problem.dot(change, change) ** 0.5 - least) < NEAR_THE_BOUND * least
        if settled:
            break
        state = mixer.next(state, gap)
        del gap
    return Solution(change, pull, least_length(), settled)


def _damped_inverse(matrix: Real) -> Real:
    """(I + AᵀA)⁻¹ Aᵀ for each A. The rows of A are short, so its normal equations are well conditioned."""

    def of(own: Real) -> Real:
        tall = own if len(own) >= own.shape[1] else own.T
        gram = tall.T @ tall + np.eye(tall.shape[1])
        root = invert_upper(cholesky(gram, gram.diagonal(), 1e-15))
        solved = root @ root.T @ tall.T
        return solved if tall is own else solved.T

    return np.array(parallel_map(of, matrix))


class _Anderson:
    """Extrapolates state + gap from the last few steps, and falls back to the plain step if that did harm."""

    def __init__(self, state: Complex) -> None:
        depth, self._real = int(np.clip(MIXED_UP_TO // state.size, 2, MIXING_DEPTH)), state.real.dtype
        self._moves, self._changes = np.empty((2, depth, 2 * state.size), self._real)
        self._gram = np.zeros((depth, depth))
        self._known = 0
        self._last: tuple[Real, Real, float] | None = None

    def next(self, state: Complex, gap: Complex) -> Complex:
        residual = gap.ravel().view(self._real)
        plain, size = state.ravel().view(self._real) + residual, float(residual @ residual)
        last, self._last = self._last, (plain, residual, size)
        if last is not None and self._known and size > 2 * last[2]:
            plain, self._known, self._last = last[0], 0, None
        elif last is not None:
            slot = self._known % len(self._gram)
            self._known += 1
            used = min(self._known, len(self._gram))
            np.subtract(plain, last[0], out=self._moves[slot])
            np.subtract(residual, last[1], out=self._changes[slot])
            del last
            changes = self._changes[:used]
            self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
            gram = self._gram[:used, :used]
            ridge = (1e-8 * gram.trace() + 1e-7 * size + 1e-300) * np.eye(used)
            plain = plain - np.linalg.solve(gram + ridge, changes @ residual).astype(self._real) @ self._moves[:used]
        return plain.view(state.dtype).reshape(state.shape)
