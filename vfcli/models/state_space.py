"""The minimal state space of a sum of partial fractions.

Each residue is factored as R = left @ right, of its own rank. A real pole then needs `rank` states,
x' = p x + right u, and a pair twice as many: the real and imaginary part of the same equation.
Source: E. G. Gilbert, "Controllability and observability in multivariable control systems", 1963.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.support.arrays import Complex, Real
from vfcli.support.threads import parallel_map

# Singular values below this share of their residue's largest are rounding.
RANK_ROUNDING = 1e-13


class Mode(NamedTuple):
    """x' = pole x + right u and y = left x, plus the conjugate if the pole is complex."""

    pole: complex
    left: Complex
    right: Complex


def factor_residues(poles: Complex, residues: Complex) -> list[Mode]:
    def factor(index: int) -> Mode:
        residue = residues[index]
        left, values, right = np.linalg.svd(residue if poles[index].imag else residue.real, False)
        kept = values > RANK_ROUNDING * values[0]
        root = np.sqrt(values[kept])
        return Mode(poles[index], left[:, kept] * root, root[:, None] * right[kept])

    return parallel_map(factor, range(len(poles)))


@dataclass(frozen=True)
class Realisation:
    """y = Σ modes + d u + e u'. The last rows of y may be `taps`: each is delayed, and added to an output.

    A tap is that output's index, and the delay in seconds. The first `looped` rows of y are also the last inputs.
    """

    modes: list[Mode]
    d: Real
    e: Real | None = None
    taps: tuple[tuple[int, float], ...] = ()
    looped: int = 0

    @property
    def state_count(self) -> int:
        return sum(len(right) * (2 if pole.imag else 1) for pole, _, right in self.modes)

    def sparse(self) -> tuple[Real, Real, Real, Real]:
        """A as its diagonal and superdiagonal (the subdiagonal is the negated superdiagonal), then B and C."""
        outputs, inputs = self.d.shape
        diagonal, coupling, b, c = [np.empty(0)], [np.empty(0)], [np.empty((0, inputs))], [np.empty((0, outputs))]
        for pole, left, right in self.modes:
            rank = len(right)
            if pole.imag:
                diagonal.append(np.full(2 * rank, pole.real))
                coupling.append(np.tile([-pole.imag, 0.0], rank))
                b.append(np.sqrt(2) * np.stack([right.real, right.imag], axis=1).reshape(-1, inputs))
                c.append(np.sqrt(2) * np.stack([left.T.real, -left.T.imag], axis=1).reshape(-1, outputs))
            else:
                diagonal.append(np.full(rank, pole.real))
                coupling.append(np.zeros(rank))
                b.append(right.real)
                c.append(left.T.real)
        return np.concatenate(diagonal), np.concatenate(coupling)[:-1], np.vstack(b), np.vstack(c).T

    def dense(self) -> tuple[Real, Real, Real]:
        """A, B and C."""
        diagonal, coupling, b, c = self.sparse()
        a, index = np.diag(diagonal), np.arange(len(coupling))
        a[index, index + 1], a[index + 1, index] = coupling, -coupling
        return a, b, c

    def open_at_delays(self, outputs: int) -> tuple[Real, Real, Real, Real]:
        """A, B, C and D with the loops closed. The taps follow the outputs, and their delayed copies the inputs."""
        (a, b, c), rows, inputs = self.dense(), len(self.d), self.d.shape[1] - self.looped
        arriving = np.eye(rows)[:, [row for row, _ in self.taps]]
        loop = np.eye(rows) - np.pad(self.d[:, inputs:], ((0, 0), (0, rows - self.looped)))
        c, d = np.linalg.solve(loop, c), np.linalg.solve(loop, np.hstack([self.d[:, :inputs], arriving]))
        a, direct = a + b[:, inputs:] @ c[: self.looped], np.pad(b[:, :inputs], ((0, 0), (0, len(self.taps))))
        kept = np.r_[:outputs, rows - len(self.taps) : rows]
        return a, direct + b[:, inputs:] @ d[: self.looped], c[kept], d[kept]
