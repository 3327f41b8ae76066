"""The convex problem that enforcement solves, and a bound on its optimum.

At frequency i the response is r_i + a_i y, and it must lie in a convex set C: the matrices of gain at most 1, or
those with a positive semidefinite Hermitian part. The change y is scaled so that |y|² is the squared error that it
adds, and the shortest one is wanted. Each row a_i is scaled to one length, so that one penalty suits
frequencies inside and far outside the band.

For any multipliers μ, weak duality gives |y| ≥ (⟨μ, r⟩ − max over C of ⟨μ, c⟩) / |aᵀ μ|. So every solver's
multipliers tell how far from the optimum it is.
Source: S. Boyd and L. Vandenberghe, "Convex Optimization", chapter 5.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.passivity.measure import nearest_passive
from vfcli.support.arrays import Complex, Index, Real, block_slices, power
from vfcli.support.threads import parallel_map


class Solution(NamedTuple):
    """`change` is y. `pull` is the multipliers, and `least` their bound on |y|, with no margins.

    `work` is the operations that a second-order solver spent.
    """

    change: Real
    pull: Complex
    least: float
    settled: bool
    work: float = 0.0


@dataclass(frozen=True)
class NearestPoint:
    """Arrays are (constraints, entries), and y is (unknowns, entries). All are scaled.

    rows       (1 or entries, constraints, unknowns)
    responses  at y = 0
    unit       the scale of each constraint of S; scaling Y or Z by ports doesn't change which are passive
    margin     how far inside the limit each constraint is held
    allowed    the squared distance from C at which a constraint counts as met
    has_slope  the last constraint is on e, which must be symmetric too
    single     six digits are enough, and the responses may be held so
    """

    rows: Complex
    responses: Complex
    entries: Entries
    parameter: str
    unit: Real
    margin: Real
    allowed: Real
    has_slope: bool = False
    single: bool = False

    def dot(self, one: Complex, other: Complex, scales: Real | float = 1.0) -> float:
        """The inner product of whole matrices, so an entry off the diagonal may count twice. `scales` is by row."""
        parts = (np.real, np.imag) if np.iscomplexobj(one) and np.iscomplexobj(other) else (np.real,)
        return float(sum(((part(one) * part(other)) @ self.entries.copies * scales).sum() for part in parts))

    def respond(self, change: Real) -> Complex:
        if len(self.rows) == 1:
            return self.rows[0] @ change
        return np.einsum("vin,nv->iv", self.rows, change)

    def gather(self, pull: Complex) -> Real:
        """aᵀ μ."""
        if len(self.rows) == 1:
            return (self.rows[0].conj().T @ pull).real
        return np.einsum("vin,iv->nv", self.rows.conj(), pull).real

    def is_settled(self, gap: Complex) -> bool:
        return bool((power(gap) @ self.entries.copies <= self.allowed).all())

    def matrices(self, values: Complex, part: slice | Index = slice(None)) -> Complex:
        matrices = self.entries.unpack(values[part] * (1 / self.unit[part]))
        # For a symmetric Y or Z the Hermitian part is the real part.
        return matrices.real if self.parameter != "S" and self.entries.symmetric else matrices

    def clip(self, values: Complex, out: Complex | None = None) -> Complex:
        """The nearest responses that are passive, with their margins."""
        clipped = np.empty(values.shape, np.result_type(values, np.complex64)) if out is None else out

        def fill(part: slice) -> None:
            matrices = self.matrices(values, part)
            nearest = nearest_passive(matrices, self.parameter, self.margin[part], rough=self.single)
            clipped[part] = values[part] + self.entries.pick(nearest - matrices) * self.unit[part]

        parallel_map(fill, block_slices(len(values), values.shape[1], 1 << 12))
        if self.has_slope:
            slope = self.entries.unpack(clipped[-1].real)
            clipped[-1] = self.entries.pick(slope + slope.T) / 2
        return clipped
