"""The growing set of frequencies at which enforcement holds a model passive."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vfcli.engine.least_squares.problem import Anchors
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.engine.passivity.admm import solve_by_admm
from vfcli.engine.passivity.effort import Effort
from vfcli.engine.passivity.interior import Interior, is_affordable, solve_by_interior_point
from vfcli.engine.passivity.nearest import NearestPoint, Solution
from vfcli.engine.passivity.sweep import Sweep
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real

# No margin on the gain is wider than this.
WIDEST_MARGIN = 0.02
# ADMM gets this many steps before the interior-point method takes over.
ADMM_TRIAL = 60
# That method stops this share of the error from the optimum, and keeps a margin of this share of the error.
GAP, EVEN_MARGIN = 0.04, 0.02
# After new violations of more than this many times the error, it is quicker to start again than to go on.
RESTART = 30
# Anchors pull both ways, so they are made softer than the solver's own penalty to let the poles move.
ANCHOR_STIFFNESS = 0.6


class Constraints:
    """Arrays are (constraints, entries). Infinity is a constraint on d; one on e, if fitted, comes last."""

    def __init__(self, space: ResidueSpace, error: float, effort: Effort, *, has_spare: bool) -> None:
        self._space, self._free_error = space, error
        self._entries, self._parameter = space.data.entries, space.data.samples.parameter
        self._pace = effort.bold_pace if has_spare else effort.pace
        self._most_new = effort.most_new
        self._single = effort.single and error > 1e-6
        self._margin_share, self._dearest_step = self._pace.margin, effort.interior
        self._omega = np.array([np.inf] if space.terms.constant else [])
        self._multipliers = np.zeros((sum(space.terms), space.best.shape[1]), np.complex64)
        self._scale = np.ones((len(self._multipliers), 1))
        self._unknowns = space.best
        self._root = np.sqrt(space.data.samples.values.size)
        self._change = np.zeros(space.best.shape)
        self.cost = self.least_cost = self._first_cost = 0.0
        self._interior: Interior | None = None

    @property
    def error(self) -> float:
        """The RMS error so far: the change adds its `cost` to the free fit's in quadrature."""
        return float(np.hypot(self._free_error, self.cost))

    @property
    def least_error(self) -> float:
        """No passive model with these poles has a smaller RMS error."""
        return float(np.hypot(self._free_error, self.least_cost))

    def solve(self, sweep: Sweep, leftover: float, give_up: Callable[[float], bool]) -> Model:
        """The nearest model that is passive at the sweep's violations, and at all earlier ones.

        `leftover` is the error that removing them outright would add. `give_up` hears each bound on the error.
        """
        space, ports = self._space, self._entries.shape[0]
        self._add(sweep)
        rows = self._rows()
        whitened = space.whiten(rows)
        leverage = np.linalg.norm(whitened, axis=2).T + 1e-300
        unheld = space.data.dc is None
        free = leverage if unheld else np.linalg.norm(space.whiten(rows, free=True), axis=2).T + 1e-300
        scale = self._scale = np.sqrt(self._pace.penalty) / self._unit(leverage)
        margin = self._margin(leverage, free)
        allowed = 0.5 * max(1, ports / 8) * (margin * scale[:, 0] if self._parameter == "S" else margin) ** 2
        # With many ports, the solver's arrays take more memory than the data. A huge scale would overflow its squares.
        kind = np.complex64 if self._single and self._parameter == "S" and scale.max() < 1e8 else np.complex128
        problem = NearestPoint(
            rows=whitened * scale.T[:, :, None],
            responses=np.multiply(space.respond(rows, space.best), scale, dtype=kind),
            entries=self._entries,
            parameter=self._parameter,
            unit=scale if self._parameter == "S" else np.ones((len(scale), 1)),
            margin=margin,
            allowed=allowed,
            has_slope=space.terms.proportional,
            single=self._single,
        )
        solution = self._solve(problem, leftover, give_up)
        self._change, self._multipliers = solution.change, np.multiply(solution.pull, scale, dtype=kind)
        self._unknowns = space.changed(solution.change)
        self.cost = float(np.sqrt(problem.dot(solution.change, solution.change)) / self._root)
        self.least_cost = max(self.least_cost, solution.least / self._root)
        self._first_cost = self._first_cost or self.cost
        self._margin_share = min(self._margin_share * self._pace.growth, 4 * self._pace.margin)
        return space.model(self._unknowns)

    def anchors(self) -> Anchors | None:
        """Samples that pull on the model as the active constraints do. They need one weight for all entries."""
        count = len(self._omega)
        pull = abs(self._multipliers / self._scale)[:count].max(axis=1)
        if not self._space.is_shared or not pull.any():
            return None
        active = np.flatnonzero(pull > 1e-3 * pull.max())
        omega, weight = np.minimum(self._omega[active], 1e6), ANCHOR_STIFFNESS * self._scale[active]
        values = self._space.rows(omega) @ self._unknowns - self._multipliers[active] / weight**2
        return Anchors(omega, weight[:, 0], (values * np.sqrt(self._entries.copies)).T)

    def _solve(self, problem: NearestPoint, leftover: float, give_up: Callable[[float], bool]) -> Solution:
        """By ADMM while that settles, which it mostly does. From then on by interior point, if that is affordable."""

        def is_too_long(least: float) -> bool:
            return give_up(float(np.hypot(self._free_error, least / self._root)))

        one_way_slope = problem.has_slope and not self._entries.symmetric
        affordable = not one_way_slope and is_affordable(problem, self._dearest_step)
        if self._interior is None or not affordable:
            start = problem.clip(
                np.add(problem.responses, problem.respond(self._change), dtype=problem.responses.dtype)
            )
            steps = min(self._pace.steps, ADMM_TRIAL) if affordable else self._pace.steps
            solution = solve_by_admm(
                problem, start, np.divide(self._multipliers, self._scale, dtype=start.dtype), steps, is_too_long
            )
            if solution.settled or not affordable:
                return solution
            self._change = solution.change
        # The gap leaves its own margin where that is cheap. Any other must cost little even if it moves the whole
        # response, as it does when that is lossless. A weighted error of 1 is this much, in the margin's units.
        unit = (1 if self._parameter == "S" else self._scale.min(axis=1)) / self._space.data.entry_weights.max()
        solution, self._interior = solve_by_interior_point(
            replace(problem, margin=np.minimum(problem.margin, EVEN_MARGIN * self._free_error * unit)),
            self._change,
            self._interior if leftover <= RESTART * self.error else None,
            free=self._free_error * self._root,
            gap=GAP,
            give_up=is_too_long,
        )
        return solution

    def _add(self, sweep: Sweep) -> None:
        """Constrain the peaks, and enough of each wide violation to hold all of it down."""
        chosen = np.union1d(sweep.peaks(), np.flatnonzero(sweep.violating)[1::2])
        if len(chosen) > (most := self._most_new):
            peaks = sweep.peaks()
            highest = peaks[np.argsort(-sweep.excess[peaks])[: most // 2]]
            chosen = np.union1d(highest, chosen[:: 1 + 2 * len(chosen) // most])
        omega = sweep.f[chosen] / self._space.data.samples.f[-1]
        omega = np.setdiff1d(omega, [*self._omega, *([0.0] if self._space.data.dc is not None else [])])
        self._omega = np.concatenate([omega, self._omega])
        self._multipliers = np.pad(self._multipliers, ((len(omega), 0), (0, 0)))

    def _rows(self) -> Complex:
        rows = self._space.rows(self._omega)
        if self._space.terms.proportional:
            # A symmetric e adds nothing to the Hermitian part.
            rows[:, -1] = 0
            rows = np.vstack([rows, np.eye(rows.shape[1])[-1]])
        # For a symmetric Y or Z the Hermitian part is the real part.
        return rows.real if self._parameter != "S" and self._entries.symmetric else rows

    def _unit(self, leverage: Real) -> Real:
        """A size for each constrained entry, such that dividing by it keeps the constraint's form."""
        if leverage.shape[1] == 1 or self._parameter == "S":
            # An entry with no terms cannot move, and must not set the scale of those that can.
            movable = (leverage > 1e-200) | (leverage.max(axis=1, keepdims=True) <= 1e-200)
            return np.maximum(np.exp(np.log(leverage).mean(axis=1, keepdims=True, where=movable)), 1e-100)
        root = np.sqrt(np.diagonal(self._entries.unpack(leverage), axis1=1, axis2=2))
        return np.maximum(self._entries.pick(root[:, :, None] * root[:, None, :]), 1e-100)

    def _margin(self, leverage: Real, free: Real) -> Real:
        """A margin that costs the same everywhere. It fades towards a held DC, which may be on the limit."""
        data = self._space.data
        # A margin that grew with the cost it causes would grow without limit.
        error = np.hypot(self._free_error, self._first_cost)
        length = self._margin_share * error * np.sqrt(len(data.omega) / len(self._unknowns))
        if self._parameter == "S":
            return np.minimum(length * (leverage**2 / free).min(axis=1), WIDEST_MARGIN)
        nearest = np.minimum(np.searchsorted(data.omega, self._omega), len(data.omega) - 1)
        sizes = 1 / np.maximum(data.entry_weights[:, nearest].T, 1e-100)
        widest = np.full(len(leverage), np.inf)
        widest[: len(sizes)] = self._free_error * (sizes * self._scale[: len(sizes)]).max(axis=1)
        return np.minimum(length * np.sqrt(self._pace.penalty) * (leverage / free).min(axis=1), widest)
