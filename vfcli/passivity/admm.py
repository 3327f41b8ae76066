"""A first-order solver of the nearest-point problem. Its steps are cheap at any size.

ADMM alternates between clipping each response into its set and a least-squares step for y. The iteration is a
fixed point in W = clipped response + multiplier, which Anderson mixing speeds up. It stalls where nearly equal
constraints pull against each other.
Source: S. Boyd and others, "Distributed optimization and statistical learning via the alternating direction method
of multipliers", 2011; H. Walker and P. Ni, "Anderson acceleration for fixed-point iterations", 2011.
"""

from collections.abc import Callable

import numpy as np

from vfcli.passivity.nearest import NearestPoint, Solution
from vfcli.support.arrays import Complex, Real, power

MIXING_DEPTH = 10
NEAR_THE_BOUND = 0.04


def solve_by_admm(
    problem: NearestPoint, start: Complex, steps: int, give_up: Callable[[float], bool] = lambda least: False
) -> Solution:
    """`start` is W. `give_up` says of a bound on |y| whether the exact solution is of no more use."""
    rows, responses, count = problem.rows, problem.responses, len(problem.responses)
    left, values, right = np.linalg.svd(np.concatenate([rows.real, rows.imag], axis=1), full_matrices=False)
    shared = len(rows) == 1
    values = values[0][:, None] if shared else values.T

    def gather(pull: Complex) -> Real:
        both = np.concatenate([pull.real, pull.imag])
        return left[0].T @ both if shared else np.einsum("vik,iv->kv", left, both)

    def scatter(amounts: Real) -> Complex:
        both = left[0] @ amounts if shared else np.einsum("vik,kv->iv", left, amounts)
        return both[:count] + 1j * both[count:]

    def least_length() -> float:
        # The multipliers are normal to C at the clipped points, so that is where the maximum over C lies.
        support = problem.dot(pull, clipped / (1 - problem.margin[:, None])) if problem.parameter == "S" else 0.0
        gathered = gather(pull) * values
        return max(problem.dot(pull, responses) - support, 0.0) / (np.sqrt(problem.dot(gathered, gathered)) + 1e-300)

    mixer, state = _Anderson(start.size), start
    for step in range(steps):
        clipped = problem.clip(state)
        amounts = gather(2 * clipped - state - responses) * (values / (1 + values**2))
        gap = responses + scatter(amounts * values) - clipped
        pull = state - clipped
        settled = problem.is_settled(gap)
        if not settled and step % 4 == 3 and give_up(least := least_length()):
            # The length and the multipliers still have to be near the optimum's, since they steer the poles.
            settled = abs(problem.dot(amounts, amounts) ** 0.5 - least) < NEAR_THE_BOUND * least
        if settled:
            break
        state = mixer.next(state, gap)
    change = right[0].T @ amounts if shared else np.einsum("vkn,kv->nv", right, amounts)
    return Solution(change, pull, least_length(), settled)


class _Anderson:
    """Extrapolates state + gap from the last few steps, and falls back to the plain step if that did harm."""

    def __init__(self, size: int) -> None:
        depth = int(np.clip(3e6 // size, 2, MIXING_DEPTH))
        self._moves, self._changes = np.empty((2, depth, 2 * size))
        self._gram = np.zeros((depth, depth))
        self._known = 0
        self._last: tuple[Real, Real, float] | None = None

    def next(self, state: Complex, gap: Complex) -> Complex:
        residual = gap.ravel().view(float)
        plain, size = state.ravel().view(float) + residual, float(power(gap).sum())
        last, self._last = self._last, (plain, residual, size)
        if last is not None and self._known and size > 2 * last[2]:
            plain, self._known, self._last = last[0], 0, None
        elif last is not None:
            slot = self._known % len(self._gram)
            self._known += 1
            used = min(self._known, len(self._gram))
            self._moves[slot], self._changes[slot] = plain - last[0], residual - last[1]
            changes = self._changes[:used]
            self._gram[slot, :used] = self._gram[:used, slot] = changes @ changes[slot]
            gram = self._gram[:used, :used]
            ridge = (1e-8 * gram.trace() + 1e-7 * size + 1e-300) * np.eye(used)
            plain = plain - np.linalg.solve(gram + ridge, changes @ residual) @ self._moves[:used]
        return plain.view(complex).reshape(state.shape)
