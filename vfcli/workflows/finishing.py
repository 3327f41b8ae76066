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
from vfcli.passivity.enforce import Enforced, enforce
from vfcli.workflows.settings import FitSettings


@dataclass(frozen=True)
class Candidate:
    """`free` is the misfit before enforcement, and `error` the final one in the search's metric."""

    fit: FrequencyFit
    model: Model
    misfit: Misfit
    free: Misfit
    enforced: Enforced | None
    error: float


@dataclass(frozen=True)
class Finisher:
    """`spending` is the share of the error still allowed that enforcing many ports may spend to be quick."""

    settings: FitSettings
    limits: SearchLimits
    spending: float = 0.5

    def finish(self, fit: FrequencyFit, useful: float = np.inf) -> Candidate:
        """Enforcement is cut short once the RMS error must pass `useful`."""
        data, limits = self.settings.data, self.limits
        space = ResidueSpace(data, fit.problem, fit.poles)
        model, enforced = space.model(space.best), None
        misfit = free = Misfit(model, data.samples, data.weights)
        if self.settings.passive:
            spare = self.spending * (limits.error - free.errors[limits.metric]) if self.settings.effort.hurried else 0.0
            enforced = enforce(
                space, free.errors.rms, self.settings.effort, limits.deadline, useful=useful, spare=spare
            )
        if enforced and enforced.violations:
            model, misfit = enforced.model, Misfit(enforced.model, data.samples, data.weights)
            limits.report("enforce", model.order, misfit.errors.rms, misfit.errors.worst, 0, 0)
        return Candidate(fit, model, misfit, free, enforced, misfit.errors[limits.metric])

    def complete(self, candidate: Candidate) -> Candidate:
        if not (candidate.enforced and candidate.enforced.cut_short):
            return candidate
        return replace(self.finish(candidate.fit), free=candidate.free)

    def finish_exactly(self, fit: FrequencyFit) -> Candidate | None:
        """The fit without any penalty, if the data is rational of this order and stays so when made passive."""
        exact = exact_fit(fit, self.limits)
        if exact is None:
            return None
        useful = max(fit.error("rms"), 1e-9 * self.limits.size)
        candidate = self.finish(exact, useful)
        return candidate if candidate.misfit.errors.rms <= useful else None

    def steer(self, fit: FrequencyFit, enough: float) -> Candidate:
        """Finish a fit; while enforcement takes it past `enough`, move the poles to where passivity is cheaper.

        The active constraints, as extra samples, give the constrained optimum's own gradient by the poles.
        """
        deadline = self.limits.deadline
        useful = enough * fit.error("rms") / (fit.error(self.limits.metric) or 1)
        best = latest = self.finish(fit, useful)
        idle = 0
        for _ in range(
            tuning.STEERING_STEPS if fit.order * len(self.settings.data.responses) < tuning.STEERING_SIZE else 0
        ):
            anchors = latest.enforced and latest.enforced.anchors
            if best.error <= enough or not anchors or idle == 2 or deadline.passed():
                break
            anchored = FrequencyFit(replace(fit.problem, anchors=anchors), latest.fit.poles)
            latest = self.finish(fit.at(polish(anchored, 3, deadline).poles), useful)
            idle = 0 if latest.error < 0.97 * best.error else idle + 1
            best = replace(latest, free=best.free) if latest.error < best.error else best
        return best
