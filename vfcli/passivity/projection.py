"""The shortest change y that makes a model passive at chosen frequencies.

At frequency i the response is H_i + a_i y, and it must lie in a convex set: the matrices of gain at most 1, or
those with a positive semidefinite Hermitian part. ADMM alternates between clipping each response into its set
and a least-squares step for y. Each row a_i is scaled to one length, so a single penalty suits frequencies
inside and far outside the band. The iteration is a fixed point in W = clipped response + multiplier, which
Anderson mixing speeds up.
"""

from collections.abc import Callable

import numpy as np

from vfcli.support.arrays import Complex, Real, power

MIXING_DEPTH = 10


def shortest_change(
    *,
    rows: Complex,
    responses: Complex,
    clip: Callable[[Complex], Complex],
    start: Complex,
    settled: Callable[[Complex], bool],
    steps: int,
) -> tuple[Real, Complex]:
    """y as (unknowns, entries), and the multipliers, which added to the clipped responses give a warm `start`.

    rows       (1 or entries, frequencies, unknowns), already scaled, as are all the rest
    responses  (frequencies, entries) at y = 0
    settled    told how far each response is from its clipped copy
    """
    count = len(responses)
    left, values, right = np.linalg.svd(np.concatenate([rows.real, rows.imag], axis=1), full_matrices=False)
    shared = len(rows) == 1
    values = values[0][:, None] if shared else values.T

    def gather(pull: Complex) -> Real:
        both = np.concatenate([pull.real, pull.imag])
        return left[0].T @ both if shared else np.einsum("vik,iv->kv", left, both)

    def scatter(amounts: Real) -> Complex:
        both = left[0] @ amounts if shared else np.einsum("vik,kv->iv", left, amounts)
        return both[:count] + 1j * both[count:]

    mixer, state = _Anderson(start.size), start
    for _ in range(steps):
        clipped = clip(state)
        amounts = gather(2 * clipped - state - responses) * (values / (1 + values**2))
        gap = responses + scatter(amounts * values) - clipped
        pull = state - clipped
        if settled(gap):
            break
        state = mixer.next(state, gap)
    return (right[0].T @ amounts if shared else np.einsum("vkn,kv->nv", right, amounts)), pull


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
