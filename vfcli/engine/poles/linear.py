"""The linearised problem in any basis: the least |w (H_v b − a_v)| over a numerator a_v for each response.

The numerators are projected out, which leaves |U c| for the unknowns c of the denominator b that they share.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.basis import sort_poles
from vfcli.engine.least_squares.factor import WeightedBlock, stacked_root
from vfcli.support.arrays import Complex, Real, as_real
from vfcli.support.lapack import qr_triangle


class Equations(NamedTuple):
    """The bases have a row for each unknown."""

    numerator: Complex
    denominator: Complex
    targets: list[WeightedBlock]

    def _triangles(self) -> Iterator[Real]:
        for target in self.targets:
            for response in target.values:
                yield qr_triangle(as_real(np.vstack([self.numerator, self.denominator * response]) * target.weight).T)

    def root(self) -> Real:
        """U, with no pivot of exactly zero."""
        size = len(self.numerator)
        root = stacked_root([triangle[size:, size:] for triangle in self._triangles()])
        return root + np.diag(1e-150 * (root.diagonal() == 0))

    def condition(self) -> float:
        """Of the strongest response's numerator with the denominator, whose last unknown is fixed."""
        size, matrix = len(self.numerator), next(self._triangles())
        matrix[size:, size:] = self.root()
        # The unit of the data is no part of the conditioning.
        matrix[:, size:] *= np.linalg.norm(matrix[:, :size]) / np.linalg.norm(matrix[:, size:])
        return float(min(np.linalg.cond(matrix[:-1, :-1]), 1e300))


def upper_poles(roots: Complex, *, stable: bool) -> Complex:
    """One of each conjugate pair, with unstable ones mirrored into the left half-plane if `stable`."""
    roots = roots.astype(complex)[roots.imag >= 0]
    return sort_poles(-abs(roots.real) + 1j * roots.imag if stable else roots)


def pole_movement(old: Complex, new: Complex) -> float:
    """The furthest that a new pole lies from all the old ones, as a share of its size."""
    return float((abs(new[:, None] - old).min(axis=1) / (abs(new) + 1e-300)).max())
