"""Cutting planes: the nearest passive residues, from linear bounds that every passive model keeps.

Where S has a singular value above 1, with the vectors u and v, every passive model has Re uᴴ S v ≤ 1. For Y and Z, an
eigenvector x of the Hermitian part gives Re xᴴ H x ≥ 0. Each such cut is linear in the residues, so the nearest model
that keeps all the cuts so far is a small quadratic program, whose answer shows the next violations. Its cost rises to
the optimum from below, however badly the problem is conditioned. A few rounds give nearly the whole price of passivity.
Where many singular values lie on the limit together they crawl, and another solver must take over.
Source: J. Kelley, "The cutting-plane method for solving convex programs", 1960.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.inequalities import solve_nonnegative
from vfcli.engine.passivity.measure import GAIN_ROUNDING, excess_directions
from vfcli.engine.passivity.scaling import DC_SHIFT
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.deadline import Deadline

# A cut overshoots by what would alone add this share to the error, so that the rounds come to an end.
MARGIN = 0.02
# The margins are scaled down if together they add over twice this share to the squared error.
MARGIN_PRICE = 0.05
# Within a wide violation, every few frequencies get a cut.
CUT_STRIDE = 3
# The program is slow with more cuts than this.
MOST_CUTS = 400
# With this little excess left, a solver has found nearly the whole price of passivity.
ROUGHLY_PASSIVE = 0.1


class Cuts(NamedTuple):
    """normal · y ≤ room − margin, with normals of length 1. `pull` is the gradient of normal · y by the entries."""

    omega: Real
    pull: Complex
    normal: Real
    room: Real
    margin: Real
    multiplier: Real


class CuttingPlanes(ABC):
    """The unknowns are `free` plus a change, which adds |y|² to the free fit's squared error, `base`."""

    def __init__(self, data: WeightedData, free: Real, base: float) -> None:
        self.data, self.free, self._base, self._parameter = data, free, base, data.samples.parameter
        self.unknowns, self.added = free, 0.0
        self._cuts: Cuts | None = None
        # A held DC value may lie on the limit, where rounding beside it could not be mended. That much is scaled away.
        self._slack = (GAIN_ROUNDING if data.dc is None else DC_SHIFT) / 4 * (self._parameter == "S")

    @abstractmethod
    def _normals(self, rows: Complex, directions: Complex) -> Real:
        """The gradients by y of Re Σ direction × entry, at the frequency of each row."""

    @abstractmethod
    def _move(self, y: Real) -> None: ...

    @property
    def added_share(self) -> float:
        """Of the squared error, beside the free fit's."""
        return self.added / (self._base + 1e-300)

    @property
    def _has_many_cuts(self) -> bool:
        return self._cuts is not None and len(self._cuts.room) > MOST_CUTS

    def _respond(self, rows: Complex, unknowns: Real) -> Complex:
        return rows @ unknowns

    def _excess(self, rows: Complex) -> tuple[Real, Complex, Complex]:
        summed = self._respond(abs(rows), abs(self.unknowns)).max(axis=1) if self._parameter != "S" else np.empty(0)
        matrices = self.data.entries.unpack(self._respond(rows, self.unknowns))
        excess, left, right = excess_directions(matrices, self._parameter, summed)
        return excess - 2 * self._slack, left, right

    def _directions(self, left: Complex, right: Complex, at: Index, which: Index) -> Complex:
        return self.data.entries.fold(left[at, :, which].conj()[:, :, None] * right[at, :, which][:, None, :])

    def _cut(self, omega: Real, rows: Complex, rounds: int, deadline: Deadline, hopeless: float = np.inf) -> float:
        """The largest excess that is left at these frequencies. It gives up if a round leaves a `hopeless` one."""
        for turn in range(rounds + 1):
            excess, left, right = self._excess(rows)
            gives_up = turn and (excess.max() > hopeless or self._has_many_cuts or deadline.passed())
            if excess.max() <= 0 or turn == rounds or gives_up:
                break
            chosen = peaks_of(excess)
            chosen[::CUT_STRIDE] = chosen[-2:] = True
            at, which = np.nonzero(chosen & (excess > 0))
            self._add_cuts(omega[at], rows[..., at, :], self._directions(left, right, at, which))
        return float(excess.max())

    def _add_cuts(self, omega: Real, rows: Complex, directions: Complex) -> None:
        limit, normals = float(self._parameter == "S"), self._normals(rows, directions)
        length = np.linalg.norm(normals, axis=1) + 1e-300
        free = (self._respond(rows, self.free) * directions).sum(axis=1)
        margin = np.minimum(MARGIN * self._base**0.5, 0.05 * (limit or abs(free)) / length)
        room = (limit + self._slack - free.real) / length
        cuts = Cuts(omega, directions / length[:, None], normals / length[:, None], room, margin, 0 * length)
        cuts = Cuts(*map(np.concatenate, zip(self._cuts, cuts))) if self._cuts else cuts
        gram, margin = cuts.normal @ cuts.normal.T, cuts.margin
        multiplier = solve_nonnegative(gram, margin - cuts.room, cuts.multiplier)
        price, allowed = 2 * multiplier @ margin, MARGIN_PRICE * (self._base + max(float(-multiplier @ cuts.room), 0))
        if price > 2 * allowed:
            margin = margin * (allowed / price)
            multiplier = solve_nonnegative(gram, margin - cuts.room, multiplier)
        y = -multiplier @ cuts.normal
        self._move(y)
        self.added = float(y @ y)
        # A cut that is slack now may be needed again, and those nearest to binding are the likeliest.
        slack = np.where(multiplier > 0, -np.inf, cuts.room - cuts.normal @ y)
        kept = np.sort(np.argsort(slack, kind="stable")[: 3 * np.count_nonzero(multiplier) + 20])
        self._cuts = Cuts(*(each[kept] for each in cuts._replace(margin=margin, multiplier=multiplier)))


def peaks_of(curves: Real) -> Index:
    peaks = np.ones(curves.shape, bool)
    peaks[1:] = curves[1:] >= curves[:-1]
    peaks[:-1] &= curves[:-1] >= curves[1:]
    return peaks
