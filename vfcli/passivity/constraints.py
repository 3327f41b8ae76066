"""The growing set of frequencies at which enforcement holds a model passive."""

from typing import NamedTuple

import numpy as np

from vfcli.fitting.least_squares.problem import Anchors
from vfcli.fitting.least_squares.residues import ResidueSpace
from vfcli.models.rational import Model
from vfcli.passivity.effort import Effort
from vfcli.passivity.measure import nearest_passive
from vfcli.passivity.projection import shortest_change
from vfcli.passivity.sweep import Sweep
from vfcli.support.arrays import Complex, Real, block_slices, power
from vfcli.support.threads import parallel_map


class Pace(NamedTuple):
    """Steps in a round; the solver's penalty; and the share of the error by which constraints are overshot,
    so that the rounds come to an end, with its growth in each of the first few."""

    steps: int
    penalty: float
    margin: float
    growth: float = 1.0


# Each step decomposes a matrix at every frequency, so large models give up error for fewer steps: a little, or
# as much as they have to spare.
STEADY, QUICK, BOLD = Pace(150, 30.0, 0.03), Pace(8, 60.0, 0.2), Pace(3, 60.0, 0.8, 1.7)
WIDEST_MARGIN = 0.02
# Anchors pull both ways, so they are made softer than the solver's own penalty to let the poles move.
ANCHOR_STIFFNESS = 0.6


class Constraints:
    """Arrays are (constraints, entries). Infinity is a constraint on d; one on e, if fitted, comes last."""

    def __init__(self, space: ResidueSpace, error: float, effort: Effort, *, has_spare: bool) -> None:
        self._space, self._free_error = space, error
        self._entries, self._parameter = space.data.entries, space.data.samples.parameter
        # For a symmetric Y or Z the Hermitian part is the real part.
        self._real = self._parameter != "S" and self._entries.symmetric
        self._pace = STEADY if not effort.hurried else BOLD if has_spare else QUICK
        self._single = effort.single and error > 1e-6
        self._margin_share = self._pace.margin
        self._omega = np.array([np.inf] * space.terms.constant)
        self._multipliers = np.zeros((sum(space.terms), space.best.shape[1]), complex)
        self._scale = np.ones((len(self._multipliers), 1))
        self._unknowns = space.best
        self.cost = self._first_cost = 0.0

    @property
    def error(self) -> float:
        """The RMS error so far: the change adds its `cost` to the free fit's in quadrature."""
        return float(np.hypot(self._free_error, self.cost))

    def solve(self, sweep: Sweep) -> Model:
        """The nearest model that is passive at the sweep's violations, and at all earlier ones."""
        space, ports = self._space, self._entries.shape[0]
        self._add(sweep)
        rows = self._rows()
        whitened = rows @ space.inverse
        leverage = np.linalg.norm(whitened, axis=2).T + 1e-300
        scale = self._scale = np.sqrt(self._pace.penalty) / self._unit(leverage)
        margin = self._margin(leverage, np.linalg.norm(rows @ space.free_inverse, axis=2).T + 1e-300)
        allowed = 0.5 * max(1, ports / 8) * (margin * scale[:, 0] if self._parameter == "S" else margin) ** 2
        change, pull = shortest_change(
            rows=whitened * scale.T[:, :, None],
            responses=rows @ space.best * scale,
            clip=lambda values: self._clip(values, margin),
            start=self._clip(rows @ self._unknowns * scale, margin) + self._multipliers / scale,
            settled=lambda gap: bool((power(gap) @ self._entries.copies <= allowed).all()),
            steps=self._pace.steps,
        )
        self._multipliers, self._unknowns = pull * scale, space.changed(change)
        self.cost = float(np.sqrt((change**2 @ self._entries.copies).sum() / space.data.samples.values.size))
        self._first_cost = self._first_cost or self.cost
        self._margin_share = min(self._margin_share * self._pace.growth, 4 * self._pace.margin)
        return space.model(self._unknowns)

    def anchors(self) -> Anchors | None:
        """Samples that pull on the model as the active constraints do. They need one weight for all entries."""
        count = len(self._omega)
        pull = abs(self._multipliers / self._scale)[:count].max(axis=1)
        if len(self._space.inverse) > 1 or not pull.any():
            return None
        active = np.flatnonzero(pull > 1e-6 * pull.max())
        omega, weight = np.minimum(self._omega[active], 1e6), ANCHOR_STIFFNESS * self._scale[active]
        values = self._space.rows(omega) @ self._unknowns - self._multipliers[active] / weight**2
        return Anchors(omega, weight[:, 0], (values * np.sqrt(self._entries.copies)).T)

    def _add(self, sweep: Sweep) -> None:
        """Constrain the peaks, and enough of each wide violation to hold all of it down."""
        chosen = np.union1d(sweep.peaks(), np.flatnonzero(sweep.violating)[1::2])
        omega = sweep.f[chosen] / self._space.data.samples.f[-1]
        omega = np.setdiff1d(omega, [*self._omega, *[0.0] * (self._space.data.dc is not None)])
        self._omega = np.concatenate([omega, self._omega])
        self._multipliers = np.vstack([np.zeros((len(omega), self._multipliers.shape[1])), self._multipliers])

    def _rows(self) -> Complex:
        rows = self._space.rows(self._omega)
        if self._space.terms.proportional:
            # A symmetric e adds nothing to the Hermitian part.
            rows[:, -1] = 0
            rows = np.vstack([rows, np.eye(rows.shape[1])[-1]])
        return rows.real if self._real else rows

    def _unit(self, leverage: Real) -> Real:
        """A size for each constrained entry, such that dividing by it keeps the constraint's form."""
        if leverage.shape[1] == 1 or self._parameter == "S":
            return np.maximum(np.exp(np.log(leverage).mean(axis=1, keepdims=True)), 1e-100)
        root = np.sqrt(np.diagonal(self._entries.unpack(leverage), axis1=1, axis2=2))
        return np.maximum(self._entries.pick(root[:, :, None] * root[:, None, :]), 1e-100)

    def _margin(self, leverage: Real, free: Real) -> Real:
        """A margin that costs the same everywhere. It fades towards a held DC, which may be on the limit."""
        data = self._space.data
        # A margin that grew with the cost it causes would feed on itself.
        error = np.hypot(self._free_error, self._first_cost)
        length = self._margin_share * error * np.sqrt(len(data.omega) / len(self._unknowns))
        if self._parameter == "S":
            return np.minimum(length * (leverage**2 / free).min(axis=1), WIDEST_MARGIN)
        nearest = np.minimum(np.searchsorted(data.omega, self._omega), len(data.omega) - 1)
        sizes = 1 / np.maximum(data.entry_weights[:, nearest].T, 1e-100)
        widest = np.full(len(leverage), np.inf)
        widest[: len(sizes)] = self._free_error * (sizes * self._scale[: len(sizes)]).max(axis=1)
        return np.minimum(length * np.sqrt(self._pace.penalty) * (leverage / free).min(axis=1), widest)

    def _clip(self, values: Complex, margin: Real) -> Complex:
        """The nearest scaled responses that are passive. Scaling Y or Z by ports doesn't change which those are."""
        unit = self._scale if self._parameter == "S" else np.ones((len(values), 1))

        def clip(part: slice) -> Complex:
            matrices = self._entries.unpack(values[part] / unit[part])
            matrices = matrices.real if self._real else matrices
            clipped = nearest_passive(matrices, self._parameter, margin[part], rough=self._single)
            return values[part] + self._entries.pick(clipped - matrices) * unit[part]

        clipped = np.concatenate(parallel_map(clip, block_slices(len(values), values.shape[1], 1 << 13)), dtype=complex)
        if self._space.terms.proportional:
            slope = self._entries.unpack(clipped[-1].real)
            clipped[-1] = self._entries.pick(slope + slope.T) / 2
        return clipped
