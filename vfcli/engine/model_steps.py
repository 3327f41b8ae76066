"""The loop's steps on a rational model, under the whole objective.

Only the way of solving changes with the size. Up to about a thousand unknowns, all entries are solved for together. A
larger model has one weight for each sample. Either is made nearly passive before it is scored, so the loop sees what
passivity costs. Only the proof of passivity, and the last of the excess, wait for `finish`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vfcli.data.floor import is_delayed_signal
from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.least_squares.coupled_fit import CoupledFit
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import LONG_ORDER, PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.residues import ResidueSpace, model_with_dc, rational_model
from vfcli.engine.objective.objective import Objective, Score
from vfcli.engine.objective.out_of_band import OutOfBand
from vfcli.engine.order import NEARLY_LEAST, Iterate, Limits, best_of, error_bound, next_multiplier
from vfcli.engine.passivity.coupled import CoupledSolver
from vfcli.engine.passivity.enforce import Enforced, Solver, enforce_passivity
from vfcli.engine.passivity.reduction import without_empty_poles
from vfcli.engine.passivity.separable import SeparableSolver
from vfcli.engine.pole_steps import PoleSteps, pole_price
from vfcli.engine.poles.skim import skim
from vfcli.engine.settings import FitSettings
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex

# All entries are solved for together up to this many unknowns. The time is their cube.
COUPLED_UNKNOWNS = 900
# That takes about this many samples, or three for each pole.
COUPLED_SAMPLES = 80
# Moving the other poles wins back most of the cost of dropping one, so pruning tries this many times the price.
PRUNING_REACH = 4
# The cost, in units of the tolerances, that enforcement may spend on margins.
UNNOTICED = 0.05
# Half of the new poles go above the band once passivity adds this share to the squared error.
COSTLY = 0.03
# Up to this many pairs go there in a round. They are far and wide, since a lossless band can afford no loss near it.
MOST_ABOVE, NEAREST_ABOVE, FARTHEST_ABOVE, DAMPING_ABOVE = 3, 1.5, 10.0, 0.6
# From this many ports, couplings are most of a netlist.
MANY_PORTS = 11
# What all its elements are worth, in turn, as a multiple of the squared error that the objective does not notice.
WORTHS = 8.0, 2.0, 0.5, 0.1, 0.02
# A smaller model is as good if its objective is within this factor.
SAME_VALUE = 1.08


@dataclass(frozen=True)
class ModelSteps(PoleSteps):
    """`problem` is the plain least-squares problem, which says where poles may lie. Each `model` is an `Enforced`."""

    settings: FitSettings
    objective: Objective
    problem: Problem

    def start(self, fit: PoleFit, limits: Limits) -> Iterate:
        """From an initial fit, whose poles first move under the weights of the readings."""
        assert isinstance(fit, FrequencyFit)
        model = rational_model(self.settings.data, fit.poles, self.settings.terms, fit.entry_unknowns())
        moved = self.linearise(Iterate(fit, self.objective.score(model), Enforced(model)), 1.0)
        if isinstance(moved, CoupledFit):
            moved = limits.method.optimise(moved, limits.deadline, limits.metric, 0.0)
        bound = limits.tolerance if fit.error(limits.metric) <= limits.tolerance else math.inf
        limits.report(first := replace(self.evaluate(moved, limits, 1.0, bound), action="relocate"))
        return first

    def linearise(self, iterate: Iterate, multiplier: float) -> PoleFit:
        model, poles = iterate.model.model, iterate.fit.poles
        linearisation = self.objective.linearise(iterate.score, multiplier)
        problem = self.problem.at_level(max(iterate.score.errors.rms, 1e-9 * self.problem.size))
        if self._is_coupled(iterate.order):
            most = max(COUPLED_SAMPLES, 3 * iterate.order)
            return CoupledFit(linearisation.coupled(model, problem, self._out_of_band.coupled(model), most), poles)
        if self.objective.readings:
            assert iterate.score.misfit
            problem = self.settings.reweighted(problem, linearisation.by_sample(iterate.score.misfit.by_frequency**2))
            problem = replace(
                problem, spare=iterate.score.errors.worst * (UNNOTICED / (linearisation.cost + 1e-12)) ** 0.5
            )
        if isinstance(solver := iterate.model.solver, SeparableSolver):
            problem = replace(problem, pulls=solver.pulls())
        return FrequencyFit(self._out_of_band.separable(model, problem), poles)

    def evaluate(self, fit: PoleFit, limits: Limits, multiplier: float = 1.0, bound: float = math.inf) -> Iterate:
        tried = [replace(self._solve(fit, limits), multiplier=multiplier)]
        while self.objective.readings and limits.error(last := tried[-1]) > bound and not limits.deadline.passed():
            # A larger multiplier is in vain once the error no longer follows it.
            if len(tried) > 3 or (tried[1:] and limits.error(last) / bound > (limits.error(tried[-2]) / bound) ** 0.8):
                break
            multiplier = next_multiplier(last, limits, bound)
            tried.append(replace(self._solve(self.linearise(last, multiplier), limits), multiplier=multiplier))
        return min(tried, key=lambda each: (limits.error(each) > bound, each.score.value))

    def new_poles(self, latest: Iterate, fit: PoleFit, pairs: int) -> Complex:
        """Above the band, a pole that no sample asks for frees enforcement to lower the gain there cheaply."""
        if not (isinstance(solver := latest.model.solver, SeparableSolver) and self.objective.readings):
            return fit.new_poles(pairs)
        above = round(min(MOST_ABOVE, pairs) * solver.added_share / (solver.added_share + COSTLY))
        places = np.geomspace(NEAREST_ABOVE, FARTHEST_ABOVE, 2 * above + 1)[1::2]
        return np.concatenate([fit.new_poles(pairs - above), places * (1j - DAMPING_ABOVE)])

    def shrink(self, history: Sequence[Iterate], limits: Limits, share: float) -> Iterate | None:
        """Where too many poles went, half as many go next."""
        best, last = best_of(history, limits), history[-1]
        dropped = len(best.fit.poles) - len(last.fit.poles) if last.action == "trim" else 0
        if dropped < 2 or best.order > LONG_ORDER or not self.objective.readings:
            return super().shrink(history, limits, share)
        fit = self.linearise(best, best.multiplier)
        kept = skim(fit, (dropped + 1) // 2, math.inf)
        smaller = limits.method.polish(fit.at(kept), 4, limits.deadline, gain=0.03)
        trimmed = self.evaluate(smaller, limits, best.multiplier, error_bound(history, limits))
        return replace(trimmed, action="trim", skimmed=best.order - trimmed.order)

    def drop_poles(self, fit: PoleFit, limits: Limits, shortfall: float, share: float) -> PoleFit:
        """A coupled fit's trials are expensive, so it makes one, and leaves the loop to judge it."""
        if not isinstance(fit, CoupledFit):
            # The readings follow the fit's own error only roughly.
            rough = self.objective.readings and shortfall <= 1
            return super().drop_poles(fit, limits, float(np.clip(shortfall, 0.3, 0.95)) if rough else shortfall, share)
        # Its cost is in units of the tolerances, and is no guide once that is far under 1.
        kept = skim(fit, len(fit.poles), PRUNING_REACH * share * pole_price(fit, limits) * (fit.cost + 0.5))
        if len(kept) == len(fit.poles) and share == 1:
            kept = skim(fit, 1, math.inf)
        elif share < 1 and len(kept) == len(fit.poles) - 1 and fit.order - order_of(kept) == 2:
            # That pair could not go altogether, but one real pole may do.
            kept = np.append(kept, -abs(np.setdiff1d(fit.poles, kept)))
        return fit if order_of(kept) == fit.order else limits.method.polish(fit.at(kept), 4, limits.deadline, gain=0.03)

    def finish(self, iterate: Iterate, limits: Limits) -> Iterate:
        if not (solver := iterate.model.solver):
            return replace(iterate, finished=True)
        done = enforce_passivity(solver, limits.deadline, limits.status)
        return replace(iterate, score=self.objective.score(done.model), model=done, finished=True)

    def reduce(self, best: Iterate, limits: Limits) -> Iterate:
        """With many ports, the finished model without the ranks and couplings that the objective does not see."""
        solver, score, many = best.model.solver, best.score, best.model.model.shape[0] >= MANY_PORTS
        if not (many and isinstance(solver, SeparableSolver) and self.objective.readings):
            return best

        def is_as_good(other: Score) -> bool:
            within = other.errors[limits.metric] <= max(limits.tolerance, NEARLY_LEAST * limits.error(best))
            return within and other.value <= SAME_VALUE * score.value and other.missed <= SAME_VALUE * score.missed

        for reduced in solver.reduced(WORTHS):
            if limits.deadline.passed():
                break
            limits.status(f"Dropping weak parts of the residues at order {best.order}")
            if not is_as_good(self.objective.score(reduced.model())):
                continue
            done = enforce_passivity(reduced, limits.deadline, limits.status)
            if is_as_good(own := self.objective.score(model := without_empty_poles(done.model))):
                fit = best.fit.at(model.poles / solver.data.top)
                smaller = Iterate(fit, own, Enforced(model, best.model.free, done.verdict), finished=True)
                limits.report(best := replace(smaller, action="reduce", skimmed=best.order - fit.order))
                break
        return best

    def is_on_plateau(self, iterate: Iterate, limits: Limits) -> bool:
        """Whether a missed entry's error is delayed signal. The plain error does not see that of a weak entry."""
        if iterate.finished or iterate.order >= limits.max_order - 1 or not self._is_coupled(iterate.order):
            return False
        entries = (each for each in self.objective.report(iterate.model.model) if each.kind == "entry")
        errors = (
            ((own.model - own.data) / abs(own.data + 1e-100))[:, own.missed.mean(axis=0) > 0.5] for own in entries
        )
        return any(each.size and is_delayed_signal(each.T) for each in errors)

    def _solve(self, fit: PoleFit, limits: Limits) -> Iterate:
        """The residues of the original data at this fit's poles, made nearly passive."""
        settings, data = self.settings, self.settings.data
        solver: Solver | None = None
        if isinstance(fit, CoupledFit):
            model = model_with_dc(data, fit.poles, settings.terms, fit.unknowns)
            solver = CoupledSolver(fit, data) if settings.passive else None
        else:
            assert isinstance(fit, FrequencyFit)
            space = ResidueSpace(fit.problem.data or data, fit.problem, fit.poles, plain=data)
            if 0 < len(spare := _poles_for_first_gap(model := space.model(space.best), settings)) < fit.order:
                kept = skim(fit, max(fit.order + len(spare) - limits.max_order, 0), math.inf)
                fit = fit.at(np.concatenate([kept, spare]))
                space = ResidueSpace(space.data, fit.problem, fit.poles, plain=data)
            room = max(limits.spare * (limits.tolerance - fit.error(limits.metric)), 0.0)
            room = min(fit.problem.spare, room) if self.objective.readings else room * settings.effort.hurried
            solver = SeparableSolver(space, fit.error("rms"), settings.effort, spare=room) if settings.passive else None
        if solver:
            solver.estimate(limits.deadline)
            model = solver.model()
        return Iterate(fit, self.objective.score(model), Enforced(model, solver=solver))

    def _is_coupled(self, order: int) -> bool:
        settings, entries = self.settings, self.settings.data.entries
        # Cuts cannot make a proportional term symmetric.
        one_way_slope = settings.terms.proportional and not entries.symmetric and entries.shape != (1, 1)
        # With many entries, building the metric takes longer than solving in it.
        count = len(entries.copies)
        small = max(order + 1, count / 4) * count <= COUPLED_UNKNOWNS and order <= LONG_ORDER
        return small and settings.stable and self.objective.readings is not None and not one_way_slope

    @cached_property
    def _out_of_band(self) -> OutOfBand:
        waves = self.objective.readings.waves if self.objective.readings else None
        return OutOfBand(self.settings.data, self.problem, waves, passive=self.settings.passive)


def _poles_for_first_gap(free: Model, settings: FitSettings) -> Complex:
    """Real poles across the first step of an even sweep, if that spans octaves and the model has gain in it.

    No sample there asks for a pole, so enforcement would have to remove the gain with those that fit the band.
    """
    low, high = settings.data.omega[:2]
    if not settings.passive or settings.effort.hurried or free.parameter != "S" or high <= 4 * low:
        return np.zeros(0, complex)
    low = max(low / 2, high / 300)
    corners = np.geomspace(low, high, 1 + round(2 * np.log10(high / low)))
    top, real = settings.data.top, -free.poles.real[free.poles.imag == 0]
    if np.linalg.norm(free(corners * top / (2 * np.pi)), 2, axis=(1, 2)).max() < 1.02:
        return np.zeros(0, complex)
    return -corners[(abs(np.log(corners[:, None] * top / abs(real))) > 0.3).all(axis=1)] + 0j
