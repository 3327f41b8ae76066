"""The solver for a fit whose metric couples the entries: cutting planes, and where they crawl, an interior point."""

from functools import cached_property

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.basis import Terms, build_basis
from vfcli.engine.least_squares.coupled_fit import CoupledFit
from vfcli.engine.least_squares.residues import model_with_dc
from vfcli.engine.passivity.cuts import ROUGHLY_PASSIVE, CuttingPlanes, peaks_of
from vfcli.engine.passivity.effort import THOROUGH
from vfcli.engine.passivity.interior import Interior, solve_by_interior_point
from vfcli.engine.passivity.measure import SUM_ROUNDING
from vfcli.engine.passivity.nearest import Coupling, NearestPoint
from vfcli.engine.passivity.scaling import Removal
from vfcli.engine.passivity.sweep import Sweep
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.support.arrays import Complex, Real, as_real
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_upper

# The cost is in units of the tolerances, so a change far under this does not matter however good the fit is.
LEAST_COST = 0.15
# Rounds of cuts for an estimate. Finishing has as many sets of them, before the interior-point method takes over.
CUT_ROUNDS = 3
# Cuts that multiply the cost by this have lost their digits.
DOUBTFUL = 300
# For each pole, a round gives the interior-point method this many more frequencies at most.
NEW_CONSTRAINTS = 6
# Where the proportional term stands among the frequencies, after infinity.
SLOPE = -1.0


class CoupledSolver(CuttingPlanes):
    effort, spare = THOROUGH, 0.0

    def __init__(self, fit: CoupledFit, data: WeightedData) -> None:
        super().__init__(data, fit.unknowns, fit.cost + LEAST_COST)
        self.fit, self._change = fit, np.zeros((fit.free_mix.shape[1], fit.inputs))
        self._interior: tuple[Real, Real, Interior] | None = None
        self._omega, self._rounds = np.empty(0), 0
        self._watch(grid_around_poles(fit.poles, THOROUGH.grid_step))

    @property
    def error(self) -> float:
        return (self._base + self.added) ** 0.5

    @cached_property
    def sensitivity(self) -> float:
        if self._parameter != "S":
            return np.inf
        return float(np.linalg.norm(self.fit.problem.roots @ as_real(self.fit.problem.values)[:, :, None]))

    def model(self, unknowns: Real | None = None) -> Model:
        return model_with_dc(self.data, self.fit.poles, self.fit.terms, self.unknowns if unknowns is None else unknowns)

    def price(self, removal: Removal) -> float:
        """No added loss is cheap, as a little of it can be all of a resistance."""
        return removal.excess * self.sensitivity if self._parameter == "S" else removal.error * 1e30

    def estimate(self, deadline: Deadline) -> None:
        """The whole grid is watched, so this needs no sweep."""
        excess = self._cut(self._omega, self._watched, CUT_ROUNDS, deadline, 3 * ROUGHLY_PASSIVE)
        if excess > ROUGHLY_PASSIVE or self.added > DOUBTFUL * self._base:
            self._solve_by_interior_point(deadline)

    def solve(self, sweep: Sweep, deadline: Deadline) -> None:
        self._watch(sweep.f[sweep.peaks()] / self.data.samples.f[-1])
        self._rounds += 1
        crawling = self._interior or self._rounds > CUT_ROUNDS
        if crawling or self._cut(self._omega, self._watched, CUT_ROUNDS + 1, deadline, 3 * ROUGHLY_PASSIVE) > 0:
            self._solve_by_interior_point(deadline)

    def _watch(self, omega: Real) -> None:
        """Look for violations at these frequencies too."""
        finite = np.union1d(self._omega[np.isfinite(self._omega) & (self._omega >= 0)], omega)
        ends = [np.inf] * self.fit.terms.constant + [SLOPE] * self.fit.terms.proportional
        self._omega = np.concatenate([finite[finite > 0] if self.data.dc is not None else finite, ends])
        self._watched = self._rows(self._omega)

    def _rows(self, omega: Real) -> Complex:
        """A symmetric proportional term adds nothing to the Hermitian part, and must be passive by itself."""
        fit, ordinary = self.fit, np.isfinite(omega) & (omega >= 0)
        rows = build_basis(np.where(ordinary, omega, 1.0), fit.poles, Terms(fit.terms.constant)).T * ordinary[:, None]
        rows[np.isinf(omega), -1] = 1
        return np.column_stack([rows, omega == SLOPE]) if fit.terms.proportional else rows

    def _normals(self, rows: Complex, directions: Complex) -> Real:
        return self.fit.whiten((directions[:, :, None] * rows[:, None, :]).real)

    def _move(self, y: Real) -> None:
        self._change_by(solve_upper(self.fit.upper, y).reshape(self.fit.inputs, -1).T)

    def _change_by(self, change: Real) -> None:
        self._change, self.unknowns = change, self.fit.unknowns + self.fit.free_mix @ change

    def _solve_by_interior_point(self, deadline: Deadline) -> None:
        fit, entries, scattering = self.fit, self.data.entries, self._parameter == "S"
        if not self._interior and self.added > DOUBTFUL * self._base:
            self._change_by(0 * self._change)
        excess, left, right = self._excess(self._watched)
        worst = excess[:, -1]
        held, scale, known = self._interior or (np.empty(0), np.empty(0), None)
        if known:
            chosen = (worst > 0) & ~np.isin(self._omega, held)
        else:
            chosen = (peaks_of(excess[:, -1:])[:, 0] & (worst > 0)) | ~np.isfinite(self._omega) | (self._omega == SLOPE)
            chosen[::2] |= worst[::2] > -ROUGHLY_PASSIVE
            chosen |= np.isin(self._omega, self._cuts.omega[self._cuts.multiplier > 0] if self._cuts else [])
        if not len(at := np.flatnonzero(chosen)) and worst.max() <= 0:
            return
        if len(at) > (most := NEW_CONSTRAINTS * (fit.order + 20)):
            # A gain that is flat at the limit has a peak at every rounding error.
            at = np.union1d([own[np.argmax(worst[own])] for own in np.array_split(at, most)], at[-2:])
        normals = self._normals(self._watched[at], self._directions(left, right, at, np.full(len(at), -1)))
        held = np.concatenate([self._omega[at], held])
        scale = np.concatenate([1 / (np.linalg.norm(normals, axis=1) + 1e-100), scale])
        rows = self._rows(held) * scale[:, None]
        # For a symmetric Y or Z the Hermitian part is the real part.
        rows = rows.real if not scattering and entries.symmetric else rows
        problem = NearestPoint(
            rows=(rows @ fit.free_mix)[None],
            responses=rows @ fit.unknowns,
            entries=entries,
            parameter=self._parameter,
            unit=scale[:, None] if scattering else np.ones((len(scale), 1)),
            rounding=np.full(len(scale), self._slack)
            if scattering
            else SUM_ROUNDING / 200 * abs(self._rows(held)) @ abs(self.unknowns).max(axis=1) * scale,
            coupling=Coupling(fit.gram, fit.upper),
        )
        change, known = solve_by_interior_point(
            problem, self._change, known, free=self._base**0.5, gap=0.08, deadline=deadline
        )
        self._interior = held, scale, known
        self._change_by(change)
        self.added = problem.squared_length(change)
