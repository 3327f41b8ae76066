"""From a set of poles to a finished model: residues against the original data, then passivity."""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.residues import ResidueSpace
from vfcli.fitting.methods.polish import polish
from vfcli.fitting.order.fixed import exact_fit
from vfcli.fitting.order.limits import SearchLimits
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.passivity.assess import Passivity
from vfcli.passivity.enforce import Enforcement
from vfcli.workflows.settings import FitSettings


@dataclass(frozen=True)
class Finished:
    """`free` is the misfit before enforcement, and `error` the final one in the search's metric."""

    model: Model
    misfit: Misfit[Model]
    free: Misfit[Model]
    error: float
    verdict: Passivity | None = None
    enforcement: Enforcement | None = None


@dataclass(frozen=True, kw_only=True)
class Candidate(Finished):
    """While an enforcement has no verdict, the model is not yet passive and its error is an estimate."""

    fit: FrequencyFit

    @property
    def unfinished(self) -> bool:
        return self.enforcement is not None and self.verdict is None


def earns_its_poles(new: Candidate, old: Candidate, *, firm: bool) -> bool:
    """Unless the user set the aim, twice the order must give a fifth less error."""
    return new.error < old.error * min(0.95, 1.0 if firm else (old.model.order / new.model.order) ** 0.3)


def _size_and_error(candidate: Candidate) -> tuple[int, float]:
    return candidate.model.order, candidate.error


@dataclass
class Finisher:
    """spending  the share of the error still allowed that a hurried enforcement may spend
    best      the finished candidate with the least error so far
    smallest  the candidate of the lowest order among those that were left unfinished
    exact     the misfit of a free model that matches the data to rounding, if one was found
    work      the operations spent in the interior-point method
    """

    settings: FitSettings
    limits: SearchLimits
    spending: float = 0.5
    best: Candidate | None = None
    smallest: Candidate | None = None
    exact: Misfit[Model] | None = None
    work: float = 0.0

    def is_exhausted(self, patience: float = 1.0) -> bool:
        """Whether to try no other poles. Work is counted, not timed, so that every run gives the same model."""
        return self.work > patience * tuning.RETRY_WORK or self.limits.deadline.passed()

    def fit_residues(self, fit: FrequencyFit) -> tuple[ResidueSpace, Candidate]:
        data = self.settings.data
        space = ResidueSpace(data, fit.problem, fit.poles)
        model = space.model(space.best)
        free = Misfit(model, data.samples, data.weights)
        return space, Candidate(model, free, free, free.errors[self.limits.metric], fit=fit)

    def finish(self, fit: FrequencyFit, useful: float = np.inf) -> Candidate:
        """Enforcement is left unfinished once the RMS error must pass `useful`, or time is up."""
        (space, candidate), effort = self.fit_residues(fit), self.settings.effort
        if not self.settings.passive:
            return self._keep(candidate)
        spare = self.spending * (self.limits.error - candidate.error) if effort.hurried else 0.0
        enforcement = Enforcement(space, candidate.free.errors.rms, effort, spare=spare)
        enforcement.advance(useful, self.limits.deadline)
        self.work += enforcement.constraints.work
        return self._take(candidate, enforcement)

    def complete(self, candidate: Candidate) -> Candidate:
        if candidate.enforcement is None or not candidate.unfinished:
            return candidate
        candidate.enforcement.finish(self.limits.deadline)
        return self._take(candidate, candidate.enforcement)

    def _take(self, candidate: Candidate, enforcement: Enforcement) -> Candidate:
        candidate = replace(candidate, verdict=enforcement.verdict, enforcement=enforcement)
        model, data = enforcement.model, self.settings.data
        if not np.array_equal(model.residues, candidate.model.residues) or not np.array_equal(
            model.d, candidate.model.d
        ):
            misfit = Misfit(model, data.samples, data.weights)
            self.limits.report("enforce", model.order, misfit.errors.rms, misfit.errors.worst, 0, 0)
            # A solver that was stopped early has an error below its own bound, so the bound counts.
            owed = (
                max(1.0, enforcement.constraints.least_error / (misfit.errors.rms or np.inf))
                if candidate.unfinished
                else 1.0
            )
            candidate = replace(candidate, model=model, misfit=misfit, error=owed * misfit.errors[self.limits.metric])
        return self._keep(candidate)

    def _keep(self, candidate: Candidate) -> Candidate:
        if not candidate.unfinished and (self.best is None or candidate.error < self.best.error):
            self.best = candidate
        if candidate.unfinished and (
            self.smallest is None or _size_and_error(candidate) < _size_and_error(self.smallest)
        ):
            self.smallest = candidate
        return candidate

    def complete_or_fall_back(self, candidate: Candidate) -> Candidate:
        """An estimate may prove far too low where the solver stalls. Fewer poles are then easier to make passive."""
        candidate, other = self.complete(candidate), self.smallest
        if other and self.best and other.model.order < candidate.model.order and 2 * other.error < self.best.error:
            return min(candidate, self.complete(other), key=lambda each: each.error)
        return candidate

    def finish_exactly(self, fit: FrequencyFit) -> Candidate | None:
        """The fit without any penalty, if the data is rational of this order and stays so when made passive."""
        exact = exact_fit(fit, self.limits)
        if exact is None:
            return None
        useful = max(fit.error("rms"), 1e-9 * self.limits.size)
        candidate = self.finish(exact, useful)
        self.exact = candidate.free
        return candidate if candidate.misfit.errors.rms <= useful and not candidate.unfinished else None

    def steer(self, fit: FrequencyFit, enough: float) -> Candidate:
        """Finish a fit; while enforcement takes it past `enough`, move the poles to where passivity is cheaper.

        The active constraints, as extra samples, give the constrained optimum's own gradient by the poles.
        """
        deadline = self.limits.deadline
        useful = enough * fit.error("rms") / (fit.error(self.limits.metric) or 1)
        best = latest = self.finish(fit, useful)
        idle = 0
        small = fit.order * len(self.settings.data.responses) < self.settings.effort.steering
        for _ in range(tuning.STEERING_STEPS if small and self.limits.method.polishes else 0):
            anchors = latest.enforcement and latest.enforcement.constraints.anchors()
            if best.error <= enough or not anchors or idle == 2 or self.is_exhausted():
                break
            anchored = FrequencyFit(replace(fit.problem, anchors=anchors), latest.fit.poles)
            latest = self.finish(fit.at(polish(anchored, 3, deadline).poles), useful)
            idle = 0 if latest.error < 0.97 * best.error else idle + 1
            best = replace(latest, free=best.free) if latest.error < best.error else best
        # An estimate that is good enough is confirmed by finishing the enforcement.
        return self.complete(best) if best.error <= enough and not deadline.passed() else best
