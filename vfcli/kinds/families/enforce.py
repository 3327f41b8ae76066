"""Making a family passive over its whole range, with the least change to its fit.

Where a member is active in the directions u and v, the cut Re(uᴴ N v / D₀) ≤ Re(D / D₀) is linear in N and D; Y and Z
have one like it. So the poles move too, which costs far less than to change N alone (S. Grivet-Talocia, arXiv
1706.06395) where the data is nearly lossless. Each round adds cuts, and finds the shortest change that meets them.
"""

import numpy as np

from vfcli.data.sweep import unit_grid
from vfcli.engine.least_squares.inequalities import shortest_within
from vfcli.engine.passivity.measure import GAIN_ROUNDING, excess_directions
from vfcli.kinds.families.assess import Peak, RangeVerdict, scan_range
from vfcli.kinds.families.ratio import Ratio
from vfcli.kinds.families.space import FamilySpace
from vfcli.kinds.families.stability import places_for, stability_bounds
from vfcli.models.family import Family
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline

ROUNDS, NEW_PEAKS = 16, 150
# Between two scans of the range, the cuts at the peaks found so far are renewed this often.
RENEWALS = 4
# Each cut has a margin that costs this share of the error, but no more than the second.
MARGIN_SHARE, MOST_MARGIN = 0.05, 0.01
# Above the band a change is nearly free, so it is watched from the start: at these multiples of the top.
GUARDED, GUARDED_POINTS = np.array([1.15, 1.4, 2, 3, 6, 20, 1e3, 1e6]), 9
# With DC held, no more than this is left to be scaled away.
LEFT_WITH_DC = 1e-7
# D keeps this share of its real part, relative to the first D, and so stays stable.
KEPT = 0.2


class _Change:
    """The unknowns of D and of each N as one vector, and the bounds on its whitened change y."""

    def __init__(self, space: FamilySpace, error: float) -> None:
        problem, best = space.problem, space.best
        self._space, self._parts = space, [best.denominator, *best.numerators.values()]
        level = error / np.sqrt(problem.stack.counts.sum())
        self._factors = problem.factor(best, problem.linearise(best, level), space.files)
        self._first = self.unknowns = np.concatenate([each.ravel() for each in self._parts])
        self._fixed = np.linalg.qr(self._factors.whiten(dc))[0] if len(dc := space.dc_rows()) else dc.T
        self._stability = stability_bounds(best.denominator, problem.poles, places_for(space.powers))
        self.length = 0.0
        self._share = MARGIN_SHARE * error / np.sqrt(len(self._first))
        self._columns, self._least = np.empty((len(self._first), 0)), np.empty(0)

    @property
    def ratio(self) -> Ratio:
        parts = np.split(self.unknowns, np.cumsum([each.size for each in self._parts])[:-1])
        below, *above = (own.reshape(each.shape) for own, each in zip(parts, self._parts))
        return Ratio(dict(enumerate(above)), below)

    def _cuts(self, peaks: list[Peak]) -> tuple[Real, Real]:
        """Rows whose products with the unknowns must not be negative, and the size of the response at each."""
        space, ratio = self._space, self.ratio
        below, *above = space.rows(np.array([each.unit for each in peaks]), np.array([each.hz for each in peaks]))
        inverse = 1 / (below @ ratio.denominator.ravel())[:, None]
        values = np.column_stack([rows @ own.ravel() for rows, own in zip(above, ratio.numerators.values())]) * inverse
        matrices, scattering = space.entries.unpack(values), space.labels.parameter == "S"
        sizes = np.ones(len(peaks)) if scattering else abs(matrices).max(axis=(1, 2))
        excess, left, right = excess_directions(matrices, space.labels.parameter, 0 * sizes)
        at, which = np.nonzero(excess > GAIN_ROUNDING / 2)
        shares = space.entries.fold(left[at, :, which].conj()[:, :, None] * right[at, :, which][:, None])
        limit = np.ones(len(at)) if scattering else 1j * (shares * values[at]).sum(axis=1).imag
        parts = [limit[:, None] * below[at], *(-share[:, None] * rows[at] for share, rows in zip(shares.T, above))]
        return (np.hstack(parts) * inverse[at]).real, sizes[at]

    def _bound(self, rows: Real, least: Real | float, margins: Real | float) -> None:
        columns = self._factors.whiten(rows)
        columns -= self._fixed @ (self._fixed.T @ columns)
        least = least + np.minimum(self._share * np.linalg.norm(columns, axis=0), margins) - rows @ self._first
        self._columns, self._least = np.hstack([self._columns, columns]), np.append(self._least, least)

    def mend(self, peaks: list[Peak]) -> bool:
        """Whether there was something to mend, and it could be."""
        rows, sizes = self._cuts(peaks)
        if not len(rows):
            return False
        self._bound(rows, 0.0, MOST_MARGIN * sizes)
        for _ in range(RENEWALS):
            if not (found := shortest_within(self._columns, self._least)):
                return False
            y, touched = found
            self.length = float(np.linalg.norm(y))
            self.unknowns = self._first + self._factors.change(y)
            kept = self._stability @ self.unknowns[: self._stability.shape[1]]
            if not len(broken := np.argsort(kept)[: np.count_nonzero(kept < KEPT / 2)]):
                break
            rows = self._stability[broken[:: 1 + len(broken) // NEW_PEAKS]]
            self._bound(np.pad(rows, ((0, 0), (0, len(self._first) - rows.shape[1]))), KEPT, 0.0)
        slack = (y @ self._columns - self._least) / (np.linalg.norm(self._columns, axis=0) + 1e-300)
        near = np.argsort(slack)[: np.count_nonzero(touched) + NEW_PEAKS]
        self._columns, self._least = self._columns[:, near], self._least[near]
        return True


def enforce_over_range(
    space: FamilySpace, free: Family, error: float, deadline: Deadline
) -> tuple[Family, RangeVerdict]:
    """`error` is the root of the sum of squares that the `free` family has, or can afford.

    What is left after the rounds is scaled away, or for Y and Z left to each member.
    """
    family, verdict, stack, count = free, scan_range(free), space.problem.stack, len(free.axes)
    if verdict.passes(free) or verdict.unstable_at is not None:
        return free, verdict
    scattering, change = free.parameter == "S", _Change(space, error)
    negligible = min(0.1 * error / np.linalg.norm(stack.weights), LEFT_WITH_DC if stack.dc_held else np.inf)
    guards = unit_grid(count, GUARDED_POINTS * 2 ** (count - 1))
    watched = [Peak(0.0, unit, hz, 1.0) for unit in guards for hz in free.band_hz[1] * GUARDED]
    size, tried = np.linalg.norm(stack.values * stack.weights), [(0.0, free, verdict)]
    for turn in range(1, ROUNDS):
        if verdict.peaks[0].excess <= max(negligible * scattering, GAIN_ROUNDING) or deadline.passed():
            break
        active = [peak for peak in verdict.peaks if peak.excess > GAIN_ROUNDING and (peak.hz or not stack.dc_held)]
        watched += active[:10] + active[10 :: 1 + len(active) // NEW_PEAKS]
        if not change.mend(watched):
            break
        all(change.mend(watched) for _ in range(RENEWALS))
        if (again := scan_range(changed := space.family(change.ratio), turn)).unstable_at is not None:
            break
        family, verdict = changed, again
        tried.append((change.length, family, verdict))
    if scattering and verdict.peaks[0].excess > max(negligible, GAIN_ROUNDING):
        _, family, verdict = min(tried, key=lambda each: each[0] + 2 * size * max(each[2].peaks[0].excess, 0))
    if scattering and verdict.peaks[0].excess > GAIN_ROUNDING:
        # Twice the excess, for the peaks that lie between the points.
        family = family.divided(1 + 2 * verdict.peaks[0].excess)
        verdict = scan_range(family, ROUNDS)
    return family, verdict
