"""The judge of rational models: it builds the model that a set of poles gives, and rates it by the one cost.

A small model is solved and made nearly passive in the cost's whole metric, in every round. A large one has the
metric's diagonal, and is made passive only when the loop would end with it. With many ports, enforcement takes most
of the time, so there the readings weight the residues and enforcement, but get no poles of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from vfcli.data.floor import noise_energy
from vfcli.data.loading import WEAKEST
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine import tuning
from vfcli.engine.building import Built, build_cost, build_coupled, build_exactly, build_separately, waves_of
from vfcli.engine.judge import Candidate
from vfcli.engine.least_squares.basis import build_basis
from vfcli.engine.least_squares.coupled_fit import CoupledFit, CoupledProblem
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.grouping import compress_groups
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.limits import USELESS, SearchLimits
from vfcli.engine.objective.objective import Aim, Rating
from vfcli.engine.objective.outside import Outside
from vfcli.engine.objective.readings import AllReadings
from vfcli.engine.passivity.cuts import CoupledEnforcement
from vfcli.engine.passivity.measure import excess_of, nearest_passive
from vfcli.engine.poles.start import order_from_phase
from vfcli.engine.ranking import holds
from vfcli.engine.rounds import PoleJudge
from vfcli.engine.settings import FitSettings
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Index, Real

# The last solve takes as many samples as keep its arrays to this many elements.
FINAL_ELEMENTS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Rated(Candidate):
    """unknowns     (unknowns, entries), for a small model
    enforcement  that gave them
    focus        for a large model, the data under the weights that it was fitted with
    built        once it is finished
    """

    rating: Rating
    unknowns: Real | None = None
    enforcement: CoupledEnforcement | None = None
    focus: WeightedData | None = None
    built: Built | None = None

    @property
    def written(self) -> Built:
        assert self.built
        return self.built


class RationalJudge(PoleJudge):
    """`samples` are the data before any scaling. `plain` is the survey's problem; `met`: it met its aim."""

    def __init__(
        self, settings: FitSettings, samples: Samples, plain: Problem, limits: SearchLimits, *, met: bool
    ) -> None:
        super().__init__(limits.metric)
        self._settings, self._data, self._plain, self._limits = settings, settings.data, plain, limits
        self._waves = waves_of(settings, samples)
        self._cost = build_cost(settings, self._waves, limits.metric)
        self.highest_coupled = settings.highest_coupled if self._cost.readings or settings.passive else -1
        self.exact: Misfit[Model] | None = None
        """The misfit of a free model that matches the data to rounding, if one was found."""
        self._aim = Aim(limits.first_aim, reachable=met)
        # What the last call of `refocus` set up, without anchors.
        self._coupled: CoupledProblem | None = None
        self._focus: WeightedData | None = None
        # What finishing has shown: that the limit binds, and the factor by which it raises a large model's error.
        self._binds, self._toll = False, 1.0

    @cached_property
    def _outside(self) -> Outside:
        clip = partial(nearest_passive, parameter="S") if self._settings.passive else None
        return Outside(self._data, self._plain, self._waves, clip)

    def order_of_weak_entries(self) -> int:
        """What their phase needs. The plain error does not see it, and their readings stay flat until it is covered."""
        if not (self._waves and self._settings.readings) or self.highest_coupled < 1:
            return 0
        entries = self._data.entries.average(self._waves.s)
        noise = min(np.sqrt(noise_energy(entries, np.ones(entries.shape[1])) / len(entries)), self._limits.floor)
        order = int(
            tuning.PHASE_ORDER * order_from_phase(entries, np.ones(1), max(WEAKEST / tuning.PHASE_CLEARANCE, noise))
        )
        return order if order <= self.highest_coupled else 0

    def choose_start(self, fits: list[FrequencyFit]) -> FrequencyFit:
        """The last of the survey's fits that did not buy its error with gain outside the band."""

        def is_sound(fit: FrequencyFit) -> bool:
            outside = fit.entries_at(len(fit.problem.omega) + np.arange(len(fit.problem.outside)))
            gain = 1 + excess_of(self._data.entries.unpack(outside), "S").max()
            return gain < tuning.SURVEY_GAIN or fit.error("rms") > USELESS * self._limits.size

        if not self._settings.passive or self._data.samples.parameter != "S" or fits[0].order > self.highest_coupled:
            return fits[-1]
        chosen = next((fit for fit in fits[::-1] if is_sound(fit)), fits[0])
        self._aim = self._aim._replace(reachable=self._aim.reachable and chosen is fits[-1])
        return chosen

    def rate(self, fit: PoleFit) -> Rated:
        if isinstance(fit, CoupledFit):
            assert self._coupled
            return self._solve(fit, fit if fit.problem is self._coupled else CoupledFit(self._coupled, fit.poles))
        assert isinstance(fit, FrequencyFit)
        if fit.order > self.highest_coupled:
            errors = None if self._focus or self._settings.stepped else super().rate(fit).errors
            rating = self._cost.rate(lambda at: fit.entries_at(at) - self._cost.values(at), errors)
            rated = self._rated(fit, rating, focus=self._focus)
            return replace(rated, error=rated.error * self._toll)
        free = self._rate_unknowns(fit, fit.entry_unknowns())
        if self._cost.readings:
            return free
        # The free fit saw every sample, so it is the better estimate wherever passivity is cheap.
        solved = self._solve(fit, CoupledFit(self._couple(free), fit.poles))
        return solved if self._binds or solved.fit is not fit else replace(free, enforcement=solved.enforcement)

    def _rated(self, fit: PoleFit, rating: Rating, **more: Any) -> Rated:
        errors, marks = rating.errors, rating.marks if isinstance(self._cost.readings, AllReadings) else None
        return Rated(
            fit=fit,
            rating=rating,
            errors=errors,
            error=errors[self.metric],
            expected=errors.rms / max(fit.freedom(), 0.02),
            missed=marks.missed if marks else 0.0,
            shortfall=marks.shortfall if marks else 0.0,
            settled=not (marks or (self._binds and fit.order <= self.highest_coupled)),
            **more,
        )

    def _rate_unknowns(self, fit: PoleFit, unknowns: Real, **more: Any) -> Rated:
        misses = build_basis(self._data.omega, fit.poles, self._plain.terms).T @ unknowns - self._cost.values(
            slice(None)
        )
        return self._with_peaks(self._rated(fit, self._cost.rate(misses.__getitem__), unknowns=unknowns, **more))

    def _with_peaks(self, rated: Rated) -> Rated:
        """A peak above the band counts as a reading that is missed."""
        if rated.unknowns is None or not (rated.shortfall and self._settings.readings):
            return rated
        excess = self._outside.excess(
            build_basis(self._plain.outside, rated.fit.poles, self._plain.terms).T @ rated.unknowns
        )
        missed = rated.missed + tuning.PEAK_MISS * float(np.log(max(excess, 1)))
        return replace(rated, missed=missed, shortfall=max(rated.shortfall, excess))

    def _solve(self, fit: PoleFit, solved: CoupledFit) -> Rated:
        """`solved` has the poles of `fit`, unless it had to widen one."""
        fit = fit if np.array_equal(fit.poles, solved.poles) else solved
        if not self._settings.passive:
            return self._rate_unknowns(fit, solved.unknowns)
        enforcement = CoupledEnforcement(solved, self._data)
        enforcement.estimate(self._limits.deadline)
        self._binds = self._binds or enforcement.binds
        return self._rate_unknowns(fit, enforcement.unknowns, enforcement=enforcement, strained=enforcement.strains)

    def _couple(self, candidate: Rated, elements: int = 0) -> CoupledProblem:
        assert candidate.unknowns is not None
        poles, plain = candidate.fit.poles, self._plain.at_level(max(candidate.errors.rms, 1e-9 * self._plain.size))
        outside = self._outside.hold(build_basis(plain.outside, poles, plain.terms).T @ candidate.unknowns)
        affordable = elements // (candidate.unknowns.size * len(self._data.responses))
        most = max(tuning.COUPLED_SAMPLES, tuning.SAMPLES_PER_POLE * candidate.order, affordable)
        return self._cost.couple(candidate.rating, self._aim, plain, outside, poles, most)

    def refocus(self, candidate: Candidate, aim: float) -> PoleFit:
        assert isinstance(candidate, Rated)
        tighter, poles = aim != self._aim.error, candidate.fit.poles
        if tighter:
            self._aim, self._plain = Aim(aim, self._aim.worth), self._settings.problem(aim, self._plain)
        elif self._aim.reachable and not candidate.strained:
            self._aim = self._aim.with_more_worth(candidate.error)
        if not candidate.settled and candidate.unknowns is not None and candidate.order <= self.highest_coupled:
            problem = self._coupled = self._couple(candidate)
            return CoupledFit(candidate.enforcement.anchored(problem) if candidate.enforcement else problem, poles)
        plain = self._plain.for_error(candidate.errors.rms)
        if candidate.shortfall:
            self._focus = self._cost.separate(candidate.rating, self._aim)
            groups = compress_groups(self._focus, plain.aim, per_entry=True, few=self._settings.is_long)
            return FrequencyFit(replace(plain, groups=groups, emphasised=True), poles)
        unchanged = isinstance(candidate.fit, FrequencyFit) and not (tighter or candidate.finished)
        return candidate.fit if unchanged else FrequencyFit(plain, poles)

    def finish(self, candidate: Candidate) -> Rated:
        assert isinstance(candidate, Rated)
        if candidate.finished:
            return candidate
        if exact := self._finish_exactly(candidate):
            return exact
        if candidate.unknowns is None or (candidate.settled and not candidate.enforcement):
            return self._finish_separately(candidate)
        enforcement = candidate.enforcement
        partly = enforcement and enforcement.fit.problem.sampled < len(self._data.omega)
        if not enforcement or (partly and not (candidate.shortfall and holds(candidate, self._limits))):
            enforcement = CoupledEnforcement(
                CoupledFit(self._couple(candidate, FINAL_ELEMENTS), candidate.fit.poles), self._data
            )
        built = build_coupled(enforcement, self._settings, self._limits.deadline)
        self._binds = self._binds or enforcement.binds or built.misfit.errors[self.metric] > self._limits.error
        fit = candidate.fit if np.array_equal(enforcement.fit.poles, candidate.fit.poles) else enforcement.fit
        return self._as_written(fit, built, unknowns=enforcement.unknowns, enforcement=enforcement)

    def _finish_separately(self, candidate: Rated) -> Rated:
        data, aim = candidate.focus or self._data, self._limits.error
        if candidate.rating.marks and not candidate.shortfall and self._toll == 1:
            data = self._cost.separate(candidate.rating, self._aim)
        problem = self._plain.for_error(candidate.errors.rms)
        built = build_separately(candidate, data, problem, self._settings, self._limits)
        if candidate.error <= aim < (error := built.misfit.errors[self.metric]):
            # A slight excess needs a little more room. A large one comes from gain outside the band.
            self._toll *= min(1.02 * error / aim, tuning.MOST_TOLL) * aim / candidate.error
            firmer = min(error / aim, 3) if error > 1.2 * aim else 1
            self._plain = replace(self._plain, penalty=self._plain.penalty * firmer)
        model = built.misfit.model
        fit = candidate.fit if model.order == candidate.order else FrequencyFit(problem, model.poles / self._data.top)
        return self._as_written(fit, built, focus=candidate.focus)

    def _finish_exactly(self, candidate: Rated) -> Rated | None:
        """With no penalty, if the data is rational of this order and that model is as good."""
        samples, fit = self._data.samples, candidate.fit
        # Nothing would then hold the small differences between the entries of Y or Z at DC.
        differences = self._cost.readings and samples.parameter != "S" and samples.shape[0] > 1
        if candidate.order > tuning.EXACT_UP_TO or self._settings.stepped or differences:
            return None
        plain = fit if isinstance(fit, FrequencyFit) and not candidate.focus else FrequencyFit(self._plain, fit.poles)
        allowed = max(candidate.errors.rms, 1e-9 * self._plain.size)
        if not (found := build_exactly(plain, allowed, self._settings, self._limits)):
            return None
        exact, self.exact, built = found
        finished = self._as_written(exact, built) if built else None
        return finished if finished and finished.shortfall <= max(candidate.shortfall, 1) else None

    def _as_written(self, fit: PoleFit, built: Built, **more: Any) -> Rated:
        data, model = self._data, built.misfit.model

        def misses(at: Index) -> Complex:
            return data.entries.pick(model(data.samples.f[at])) - self._cost.values(at)

        # Many ports' readings are not rated again, since nothing would follow from it.
        cost = self._cost if isinstance(self._cost.readings, AllReadings) else replace(self._cost, readings=None)
        finished = self._rated(fit, cost.rate(misses, built.misfit.errors), finished=True, built=built, **more)
        finished = self._with_peaks(finished)
        if built.free:
            self._limits.tell("enforce", finished)
        return finished
