"""The convex problem that enforcement solves, and a bound on its optimum.

At frequency i the response is r_i + a_i y, and it must lie in a convex set C: the matrices of gain at most 1, or
those with a positive semidefinite Hermitian part. The change y is scaled so that |y|² is the squared error that it
adds, and the shortest one is wanted. Each row a_i is scaled to one length, so that one penalty suits
frequencies inside and far outside the band.

For any multipliers μ, weak duality gives |y| ≥ (⟨μ, r⟩ − max over C of ⟨μ, c⟩) / |aᵀ μ|. So the
multipliers tell how far from the optimum a solver is.
Source: S. Boyd and L. Vandenberghe, "Convex Optimization", chapter 5.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.engine.passivity.measure import is_within, with_excess
from vfcli.support.arrays import Complex, Index, Real, block_slices, by_entry
from vfcli.support.lapack import solve_upper
from vfcli.support.threads import parallel_map


class Coupling(NamedTuple):
    """The lower half of a matrix, and its upper Cholesky factor."""

    gram: Real
    upper: Real


@dataclass(frozen=True)
class NearestPoint:
    """Arrays are (constraints, entries), and y is (unknowns, entries). All are scaled.

    rows       (1 or entries, constraints, unknowns)
    responses  at y = 0
    unit       the scale of each constraint of S; scaling Y or Z by ports doesn't change which are passive
    rounding   the excess that each constraint may keep
    has_slope  the last constraint is on e, which must be symmetric too
    single     six digits are enough, and the responses may be held so
    coupling   if given, |y| stands for the length of its triangle times y, entry after entry
    """

    rows: Complex
    responses: Complex
    entries: Entries
    parameter: str
    unit: Real
    rounding: Real
    has_slope: bool = False
    single: bool = False
    coupling: Coupling | None = None

    def squared_length(self, change: Real) -> float:
        return float((change * self.slope_of_length(change)).sum())

    def slope_of_length(self, change: Real) -> Real:
        """Half the gradient of |y|²."""
        assert self.coupling
        return (self.coupling.upper.T @ (self.coupling.upper @ change.T.ravel())).reshape(-1, len(change)).T

    def dual_length(self, gathered: Real) -> float:
        """|aᵀ μ|."""
        assert self.coupling
        return float(
            np.linalg.norm(
                solve_upper(self.coupling.upper, (gathered * self.entries.copies).T.ravel(), transposed=True)
            )
        )

    def respond(self, change: Real) -> Complex:
        return by_entry(self.rows, change)

    def gather(self, pull: Complex) -> Real:
        """aᵀ μ."""
        return by_entry(self.rows.swapaxes(1, 2), pull.conj() if np.iscomplexobj(self.rows) else pull.real).real

    def matrices(self, values: Complex, part: slice | Index = slice(None)) -> Complex:
        matrices = self.entries.unpack(values[part] * (1 / self.unit[part]).astype(values.real.dtype))
        # For a symmetric Y or Z the Hermitian part is the real part.
        return matrices.real if self.parameter != "S" and self.entries.symmetric else matrices

    def is_met(self, values: Complex) -> bool:
        parts = block_slices(len(values), values.shape[1], 1 << 14)
        return all(is_within(self.matrices(values, part), self.parameter, self.rounding[part]) for part in parts)

    def move_inside(self, values: Complex, weight: Real) -> tuple[Complex, Real]:
        """The responses that minimise their squared distance from these less `weight` Σ log t, and each t."""
        moved = np.empty(values.shape, np.result_type(values, np.complex64))
        room = np.empty((len(values), self.entries.shape[0]))

        def fill(part: slice) -> None:
            unit, rounding = self.unit[part] if self.parameter == "S" else 1.0, self.rounding[part, None]

            def lowered(excess: Real) -> Real:
                # The positive root of 2 t (t − d) = weight, in a form that does not cancel.
                d = (rounding - excess) * unit
                larger = (abs(d) + np.sqrt(d**2 + 2 * weight[part])) / 2 + 1e-100
                room[part] = np.where(d > 0, larger, weight[part] / 2 / larger) + 1e-100
                return rounding - room[part] / unit

            matrices = self.matrices(values, part)
            change = with_excess(matrices, self.parameter, lowered, rough=self.single) - matrices
            moved[part] = values[part] + self.entries.pick(change) * self.unit[part].astype(moved.real.dtype)

        parallel_map(fill, block_slices(len(values), values.shape[1], 1 << 14))
        if self.has_slope:
            slope = self.entries.unpack(moved[-1].real)
            moved[-1] = self.entries.pick(slope + slope.T) / 2
        return moved, room
