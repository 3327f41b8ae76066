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
from vfcli.support.arrays import Complex, Real

# Mixing keeps two arrays for each step of its depth, and is less deep beyond this many elements in each.
MIXING_DEPTH, MIXED_UP_TO = 10, 3e6
NEAR_THE_BOUND = 0.04


def solve_by_admm(
    problem: NearestPoint, state: Complex, steps: int, give_up: Callable[[float], bool] = lambda least: False
) -> Solution:
    """`state` is the first W, and is lost. `give_up` says whether a bound on |y| makes the solution useless."""
    rows, responses, count = problem.rows, problem.responses, len(problem.responses)
    left, values, right = np.linalg.svd(np.concatenate([rows.real, rows.imag], axis=1), full_matrices=False)
    shared, left = len(rows) == 1, left.astype(responses.real.dtype)
    values = values[0][:, None] if shared else values.T

    def gather(pull: Complex) -> Real:
        halves = (left[:, :count], pull.real), (left[:, count:], pull.imag)
        real, imaginary = (a[0].T @ half if shared else np.einsum("vik,iv->kv", a, half) for a, half in halves)
        return real + imaginary

    def scatter(amounts: Real) -> Complex:
        values, amounts = np.empty_like(responses), amounts.astype(left.dtype)
        for a, half in (left[:, :count], values.real), (left[:, count:], values.imag):
            half[:] = a[0] @ amounts if shared else np.einsum("vik,kv->iv", a, amounts)
        return values

    def least_length() -> float:
        # The multipliers are normal to C at the clipped points, so that is where the maximum over C lies.
        support = problem.dot(pull, clipped, 1 / (1 - problem.margin)) if problem.parameter == "S" else 0.0
        gathered = gather(pull) * values
        return max(problem.dot(pull, responses) - support, 0.0) / (np.sqrt(problem.dot(gathered, gathered)) + 1e-300)

    # With many ports each of these arrays is a tenth of the data, so they are changed in place.
    mixer = _Anderson(state)
    clipped, pull, unmoved = np.empty_like(state), np.empty_like(state), gather(responses)
    for step in range(steps):
        problem.clip(state, out=clipped)
        np.subtract(state, clipped, out=pull)
        amounts = (gather(clipped) - gather(pull) - unmoved) * (values / (1 + values**2))
        gap = scatter(amounts * values)
        gap += responses
        gap -= clipped
        settled = problem.is_settled(gap)
        if not settled and step % 4 == 3 and give_up(least := least_length()):
            # The length and the multipliers still have to be near the optimum's, since they steer the poles.
            settled = abs(problem.dot(amounts, amounts) ** 0.5 - least) < NEAR_THE_BOUND * least
        if settled:
            break
        state = mixer.next(state, gap)
        del gap
    change = right[0].T @ amounts if shared else np.einsum("vkn,kv->nv", right, amounts)
    return Solution(change, pull, least_length(), settled)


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
