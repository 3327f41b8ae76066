"""Making a model passive in a metric that couples its entries, with its poles fixed.

Where S has a singular value above 1, with the vectors u and v, every passive model has Re uᴴ S v ≤ 1. For Y and Z, an
eigenvector x of the Hermitian part gives Re xᴴ H x ≥ 0. Each such cut is linear in the residues, so the nearest model
that keeps all the cuts so far is a small quadratic program, whose answer shows the next violations. A few rounds give
nearly the whole price of passivity, and often finish the job. Where the limit's curvature matters they crawl, and the
interior-point method takes over.
Source: J. Kelley, "The cutting-plane method for solving convex programs", 1960.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine import tuning
from vfcli.engine.least_squares.basis import Terms, build_basis
from vfcli.engine.least_squares.coupled_fit import CoupledFit, CoupledProblem
from vfcli.engine.least_squares.inequalities import solve_nonnegative
from vfcli.engine.least_squares.residues import model_with_dc
from vfcli.engine.passivity.assess import Passivity, excess_at_infinity, is_violated, search_between_crossings
from vfcli.engine.passivity.effort import THOROUGH
from vfcli.engine.passivity.enforce import LEFTOVER_WITH_DC, remove_violations
from vfcli.engine.passivity.interior import Interior, solve_by_interior_point
from vfcli.engine.passivity.measure import GAIN_ROUNDING, SUM_ROUNDING, excess_directions
from vfcli.engine.passivity.nearest import Coupling, NearestPoint
from vfcli.engine.passivity.scaling import with_passive_slope
from vfcli.engine.passivity.sweep import Sweep, refine_peaks, sample_sweep
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.support.arrays import Complex, Index, Real, as_real
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_upper

# A cut overshoots by what would alone cost this share of the error, and by no more than the second share of the
# response. Together the margins may cost the third share of the cost.
MARGIN, WIDEST_MARGIN, MARGIN_PRICE = 0.02, 0.05, 0.05
# Within a wide violation, every few frequencies get a cut.
CUT_STRIDE = 3
# The interior-point method holds every other frequency within this of the limit, and stops this near the optimum.
NEAR_LIMIT, GAP = 0.1, 0.08
# Rounds of cuts for an estimate, and before each full test. They are given up while the excess stays above the third.
CUT_ROUNDS, FINAL_CUT_ROUNDS, HOPELESS_CUTS = 3, 4, 0.3
# An estimate is not trusted if it leaves this much excess, or multiplies the cost by the second.
ROUGHLY_PASSIVE, DOUBTFUL = 0.1, 300
# Once time is up, this much excess is removed outright.
LATE_EXCESS = 1e-3
# The limit binds if it adds this share to the cost.
BINDING = 0.05
# Where the proportional term stands among the frequencies, after infinity.
SLOPE = -1.0


class _Cuts(NamedTuple):
    """normal · y ≤ room − margin, with normals of length 1. `pull` is the gradient of normal · y by the entries."""

    omega: Real
    pull: Complex
    normal: Real
    room: Real
    margin: Real
    multiplier: Real


class CoupledEnforcement:
    """`unknowns` are those of the latest model, and `added` is what they cost beyond the free fit."""

    def __init__(self, fit: CoupledFit, data: WeightedData) -> None:
        self.fit, self._data, self._entries = fit, data, data.entries
        self._parameter, self._base = data.samples.parameter, fit.cost + tuning.LEAST_COST
        self.unknowns, self.added = fit.unknowns, 0.0
        self._change = np.zeros((fit.free_mix.shape[1], fit.inputs))
        self._cuts: _Cuts | None = None
        self._interior: tuple[Real, Real, Interior] | None = None
        self._pulls: tuple[Real, Complex] | None = None
        # A held DC value may lie on the limit, where rounding beside it could not be mended. That much is scaled away.
        self._slack = (GAIN_ROUNDING / 4 if data.dc is None else LEFTOVER_WITH_DC / 4) * (self._parameter == "S")
        self._omega = np.empty(0)
        self._watch(grid_around_poles(fit.poles, THOROUGH.grid_step))

    def estimate(self, deadline: Deadline) -> None:
        """Go far enough that the model's error is about that of the passive one."""
        if self._cut(CUT_ROUNDS, deadline) > ROUGHLY_PASSIVE or self.added > DOUBTFUL * self._base:
            self._solve_exactly(deadline)

    def finish(self, deadline: Deadline) -> tuple[Model, Passivity]:
        """Go on until the full test finds no violation. What the rounds leave is removed outright.

        That could wreck a model that is far from passive, so time running out ends no solve.
        """
        top, unhurried = self._data.samples.f[-1], deadline.unhurried()
        for turn in range(THOROUGH.rounds // 3):
            if self._interior or turn >= CUT_ROUNDS or self._cut(FINAL_CUT_ROUNDS, unhurried) > 0:
                self._solve_exactly(unhurried)
            model = with_passive_slope(self.model())
            f = np.unique(np.append(self._omega[np.isfinite(self._omega) & (self._omega > 0)] * top, 0))
            sweep = refine_peaks(model, sample_sweep(model, f), THOROUGH)
            if self._is_near_enough(model, sweep):
                sweep = search_between_crossings(model, sweep, THOROUGH)
                if self._is_near_enough(model, sweep):
                    return remove_violations(model, sweep, self._data, THOROUGH)
            if deadline.passed() and (turn >= CUT_ROUNDS or sweep.excess.max() < LATE_EXCESS):
                break
            self._watch(sweep.f[sweep.peaks()] / top)
        return remove_violations(model, search_between_crossings(model, sweep, THOROUGH), self._data, THOROUGH)

    def _is_near_enough(self, model: Model, sweep: Sweep) -> bool:
        if self._slack:
            return max(sweep.excess.max(), excess_at_infinity(model)[0]) <= 4 * self._slack
        return not is_violated(model, sweep)

    def model(self) -> Model:
        return model_with_dc(self._data, self.fit.poles, self.fit.terms, self.unknowns)

    @property
    def binds(self) -> bool:
        return self.added > BINDING * self._base

    @property
    def strains(self) -> bool:
        return self.added > tuning.STRAIN * (self.fit.cost + 0.5)

    def anchored(self, problem: CoupledProblem) -> CoupledProblem:
        """With extra samples that pull on the model as the limit does, so that the poles move to ease it."""
        if not (self.binds and self._pulls and tuning.ANCHOR):
            return problem
        omega, pulls = self._pulls
        force = np.linalg.norm(pulls, axis=1)
        kept = (omega != SLOPE) & (force > 0)
        omega, pulls, force = omega[kept], pulls[kept], force[kept]
        give = np.linalg.norm(self._normals(self._rows(omega), pulls / force[:, None]), axis=1) + 1e-300
        kept = force * give > 1e-2 * (force * give).max(initial=0)
        omega, normals = np.minimum(omega[kept], 1e6), as_real((pulls[kept] / force[kept, None]).conj())
        stiffness, force = tuning.ANCHOR / give[kept] ** 2, force[kept]
        # The limit on the gain is curved, by as much as it pushes.
        curvature = force / 2 * (self._parameter == "S") + 1e-9 * stiffness
        metric = stiffness[:, None, None] * normals[:, :, None] * normals[:, None, :]
        metric += curvature[:, None, None] * np.eye(normals.shape[1])
        values = build_basis(omega, self.fit.poles, self.fit.terms).T @ self.unknowns
        values -= (normals * (force / (stiffness + curvature))[:, None]).view(complex)
        return replace(
            problem,
            omega=np.concatenate([problem.omega, omega]),
            values=np.concatenate([problem.values, values]),
            metric=np.concatenate([problem.metric, metric]),
        )

    def _watch(self, omega: Real) -> None:
        """Look for violations at these frequencies too."""
        finite = np.union1d(self._omega[np.isfinite(self._omega) & (self._omega >= 0)], omega)
        ends = [np.inf] * self.fit.terms.constant + [SLOPE] * self.fit.terms.proportional
        self._omega = np.concatenate([finite[finite > 0] if self._data.dc is not None else finite, ends])
        self._watched = self._rows(self._omega)

    def _rows(self, omega: Real) -> Complex:
        """A symmetric proportional term adds nothing to the Hermitian part, and must be passive by itself."""
        fit, ordinary = self.fit, np.isfinite(omega) & (omega >= 0)
        rows = build_basis(np.where(ordinary, omega, 1.0), fit.poles, Terms(fit.terms.constant)).T * ordinary[:, None]
        rows[np.isinf(omega), -1] = 1
        return np.column_stack([rows, omega == SLOPE]) if fit.terms.proportional else rows

    def _excess(self) -> tuple[Real, Complex, Complex]:
        summed = abs(self._watched) @ abs(self.unknowns).max(axis=1) if self._parameter != "S" else np.empty(0)
        excess, left, right = excess_directions(
            self._entries.unpack(self._watched @ self.unknowns), self._parameter, summed
        )
        return excess - 2 * self._slack, left, right

    def _directions(self, left: Complex, right: Complex, at: Index, which: Index) -> Complex:
        return self._entries.fold(left[at, :, which].conj()[:, :, None] * right[at, :, which][:, None, :])

    def _normals(self, rows: Complex, directions: Complex) -> Real:
        return self.fit.whiten((directions[:, :, None] * rows[:, None, :]).real)

    def _move(self, change: Real, added: float) -> None:
        self._change, self.added = change, added
        self.unknowns = self.fit.unknowns + self.fit.free_mix @ change

    def _cut(self, rounds: int, deadline: Deadline) -> float:
        """The largest excess that is left at the watched frequencies."""
        for turn in range(rounds + 1):
            excess, left, right = self._excess()
            if excess.max() <= 0 or turn == rounds or (turn and (excess.max() > HOPELESS_CUTS or deadline.passed())):
                break
            chosen = _peaks(excess)
            chosen[::CUT_STRIDE] = chosen[-2:] = True
            at, which = np.nonzero(chosen & (excess > 0))
            self._add_cuts(at, self._directions(left, right, at, which))
        return float(excess.max())

    def _add_cuts(self, at: Index, directions: Complex) -> None:
        fit, rows, limit = self.fit, self._watched[at], float(self._parameter == "S")
        normals = self._normals(rows, directions)
        give = np.linalg.norm(normals, axis=1) + 1e-300
        free = (rows @ fit.unknowns * directions).sum(axis=1)
        margin = np.minimum(MARGIN * self._base**0.5, WIDEST_MARGIN * (limit or abs(free)) / give)
        cuts = _Cuts(
            self._omega[at],
            directions / give[:, None],
            normals / give[:, None],
            (limit + self._slack - free.real) / give,
            margin,
            0 * give,
        )
        cuts = _Cuts(*map(np.concatenate, zip(self._cuts, cuts))) if self._cuts else cuts
        gram, margin = cuts.normal @ cuts.normal.T, cuts.margin
        multiplier = solve_nonnegative(gram, margin - cuts.room, cuts.multiplier)
        # Margins that are cheap one by one may be dear together.
        price, allowed = 2 * multiplier @ margin, MARGIN_PRICE * (self._base + max(float(-multiplier @ cuts.room), 0))
        if price > 2 * allowed:
            margin = margin * (allowed / price)
            multiplier = solve_nonnegative(gram, margin - cuts.room, multiplier)
        y = -multiplier @ cuts.normal
        self._move(solve_upper(fit.upper, y).reshape(fit.inputs, -1).T, float(y @ y))
        omega, place = np.unique(cuts.omega, return_inverse=True)
        self._pulls = omega, (place == np.arange(len(omega))[:, None]) * multiplier @ cuts.pull
        # A cut that is slack now may be needed again, and those nearest to binding are the likeliest.
        slack = np.where(multiplier > 0, -np.inf, cuts.room - cuts.normal @ y)
        kept = np.sort(np.argsort(slack, kind="stable")[: 3 * np.count_nonzero(multiplier) + 20])
        self._cuts = _Cuts(*(each[kept] for each in cuts._replace(margin=margin, multiplier=multiplier)))

    def _solve_exactly(self, deadline: Deadline) -> None:
        fit, entries, scattering = self.fit, self._entries, self._parameter == "S"
        if not self._interior and self.added > DOUBTFUL * self._base:
            self._move(0 * self._change, 0.0)
        excess, left, right = self._excess()
        worst = excess[:, -1]
        held, scale, known = self._interior or (np.empty(0), np.empty(0), None)
        if known:
            chosen = (worst > 0) & ~np.isin(self._omega, held)
        else:
            chosen = (_peaks(excess[:, -1:])[:, 0] & (worst > 0)) | ~np.isfinite(self._omega) | (self._omega == SLOPE)
            chosen[::2] |= worst[::2] > -NEAR_LIMIT
            chosen |= np.isin(self._omega, self._cuts.omega[self._cuts.multiplier > 0] if self._cuts else [])
        if not len(at := np.flatnonzero(chosen)) and worst.max() <= 0:
            return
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
            margin=np.full(len(scale), -self._slack)
            if scattering
            else -SUM_ROUNDING / 200 * abs(self._rows(held)) @ abs(self.unknowns).max(axis=1) * scale,
            allowed=0 * scale,
            coupling=Coupling(fit.gram, fit.upper),
        )
        solution, known = solve_by_interior_point(
            problem, self._change, known, free=self._base**0.5, gap=GAP, give_up=lambda least: deadline.passed()
        )
        self._interior = held, scale, known
        self._pulls = held, (solution.pull * entries.copies * scale[:, None]).conj()
        self._move(solution.change, problem.squared_length(solution.change))


def _peaks(curves: Real) -> Index:
    peaks = np.ones(curves.shape, bool)
    peaks[1:] = curves[1:] >= curves[:-1]
    peaks[:-1] &= curves[:-1] >= curves[1:]
    return peaks
