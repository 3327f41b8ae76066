"""From the settings of a sweep's files to the best family.

A round moves to the best neighbouring form, even if that is no better: one step may help only after a second. Each
file has the cost of a single fit, on the error that is expected between the files.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.sweep import SweptSamples, to_unit
from vfcli.engine import tuning
from vfcli.engine.building import build_cost, waves_of
from vfcli.engine.fit import Watch, find_model, search_limits
from vfcli.engine.judge import Candidate, Judge, Round
from vfcli.engine.limits import SearchLimits, Stop
from vfcli.engine.objective.objective import Aim, Rating
from vfcli.engine.order import search_order
from vfcli.engine.poles.start import estimate_floor, spread_poles
from vfcli.engine.ranking import holds, level, rank, shortfall
from vfcli.engine.settings import FitSettings, supported_order
from vfcli.errors import InputError, UsageError
from vfcli.kinds.families.assess import RangeVerdict, scan_range
from vfcli.kinds.families.enforce import enforce_over_range
from vfcli.kinds.families.forms import Form, Forms, Trial
from vfcli.kinds.families.paths import find_paths
from vfcli.kinds.families.space import FamilySpace
from vfcli.kinds.families.stack import Stack
from vfcli.models.family import HIGHEST_DEGREE, Family
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.spelling import spell
from vfcli.support.threads import parallel_map

# Of a round's forms, this many at most are made stable.
MOST_HELD = 3
Members = Callable[[Family, Real], Model]
"""Gives the member at a place as it would be written, mended if need be."""


class Written(NamedTuple):
    """`free` is the family before enforcement. `members` are those at the files."""

    family: Family
    verdict: RangeVerdict
    free: Family
    members: list[Model]

    @property
    def exportable(self) -> bool:
        return self.verdict.passes(self.family)


@dataclass(frozen=True, kw_only=True)
class RatedFamily(Candidate):
    ratings: list[Rating]
    written: Written | None = None


class FamilyJudge(Judge):
    """The files' settings share their entries, terms and passivity."""

    def __init__(
        self, forms: Forms, stack: Stack, files: Sequence[FitSettings], limits: SearchLimits, member: Members
    ) -> None:
        self.forms, self._stack, self._files, self._limits, self._member = forms, stack, files, limits, member
        nearer = (
            replace(own, gain=1.0, readings=own.readings and own.readings * tuning.FAMILY_AIM_SHARE) for own in files
        )
        self._costs = [build_cost(own, waves_of(own, own.data.samples), limits.metric) for own in nearer]
        self._aim, self._least_error = Aim(limits.error, reachable=True), np.inf
        self._tried, self._done = set[Form](), dict[tuple[Form, float], RatedFamily]()
        self.stable_ones = list[RatedFamily]()

    def space(self, trial: Trial, files: Index | None = None) -> FamilySpace:
        first, form = self._files[0].data, trial.form
        own, band = first.samples, self.forms.swept.band_hz
        labels = Model(np.empty(0), own.values[:0], np.zeros(own.shape), None, own.parameter, own.z0, band, own.names)
        return FamilySpace(
            problem=trial.problem,
            denominator=trial.ratio.denominator,
            level=trial.level,
            files=np.arange(len(self._files)) if files is None else files,
            axes=self.forms.axes(form),
            powers=form.powers,
            laws=[self.forms.paths.laws(at, form.echoes) for at in range(len(first.entries.copies))],
            entries=first.entries,
            labels=labels,
            passive=self._files[0].passive,
        )

    def rate(self, trial: Trial, written: Written | None = None) -> RatedFamily:
        if written:
            pick = self._files[0].data.entries.pick
            responses = [pick(model(own.data.samples.f)) for model, own in zip(written.members, self._files)]
        else:
            space = self.space(trial)
            fitted = np.stack(list(trial.problem.respond(space.best).values()), axis=-1)
            responses = [own[:count] for own, count in zip(fitted, self._stack.counts)]
        assert trial.unseen is not None
        # A tolerance must hold on the files left out themselves.
        unseen = trial.unseen.swapaxes(0, 1) * (1 if self._limits.firm else trial.nearness)
        ratings = [
            cost.rate(np.nan_to_num(own + moved.T[: len(own)] - cost.values(slice(None)), nan=1e50).__getitem__)
            for cost, own, moved in zip(self._costs, responses, unseen)
        ]
        errors, marks = Errors.worst_of(each.errors for each in ratings), [each.marks for each in ratings if each.marks]
        faulty = not (written.exportable if written else trial.stable)
        return RatedFamily(
            fit=trial,
            ratings=ratings,
            errors=errors,
            error=errors[self._limits.metric],
            expected=errors.rms,
            # A family that needs mending counts as one that misses a few readings.
            missed=sum(each.missed for each in marks) / len(ratings) + faulty * tuning.FEW_MISSED,
            shortfall=max([1.01 * (faulty and not written), *(each.shortfall for each in marks)]),
            settled=not marks,
            finished=written is not None,
            written=written,
        )

    def begin(self, first: Form, limits: SearchLimits) -> RatedFamily:
        return self._rate_best([first], self._stack, limits.error)

    def _enough(self, candidate: Candidate) -> float:
        """About the weighted error at which the aims would hold."""
        return 0.5 * candidate.fit.score / shortfall(candidate, self._limits.error)

    def _rate_best(self, forms: list[Form], stack: Stack, enough: float) -> RatedFamily:
        def price(trial: Trial) -> float:
            score = max(trial.left_out if self._limits.firm else 0, trial.score, enough)
            return score * trial.size**tuning.SIZE_POWER * (1 if trial.stable else tuning.PRICE_OF_STABILITY)

        self._tried |= set(forms)
        trials = parallel_map(lambda form: self.forms.attempt(form, stack), forms)
        held = list[Trial]()
        for trial in sorted(trials, key=price)[:MOST_HELD]:
            if not held or price(trial) < min(map(price, held)) / tuning.PRICE_OF_STABILITY:
                held.append(self.forms.stabilised(trial, enough / 30))
        best, free = self.rate(min(held, key=price)), min(trials, key=price)
        self.stable_ones += [best] * best.fit.stable
        return best if price(best.fit) <= tuning.PRICE_OF_ACCURACY * price(free) else self.rate(free)

    def advance(self, path: list[Candidate], limits: SearchLimits, aim: float, *, grow: bool) -> Round | None:
        latest = cast(RatedFamily, path[-1])
        if latest.error > self._aim.error >= self._least_error:
            self._aim = self._aim.with_more_worth(latest.error)
        self._least_error = min(self._least_error, latest.error)
        stack, enough = latest.fit.problem.stack, self._enough(latest)
        forms = [form for form in self.forms.worth_trying(latest.fit, enough) if form not in self._tried]
        # Readings steer once the plain error has nearly arrived, or has stopped falling.
        if not latest.settled and (
            latest.error < 10 * aim or latest.error > 0.8 * path[max(len(path) - 2, 0)].error and len(path) > 1
        ):
            stack = stack.weighted([cost.separate(own, self._aim) for cost, own in zip(self._costs, latest.ratings)])
            enough *= replace(latest.fit.problem, stack=stack).error(latest.fit.ratio) / (latest.fit.error + 1e-300)
            forms += [latest.fit.form] * (latest.fit.form != path[max(len(path) - 2, 0)].fit.form or len(path) == 1)
        if not forms:
            return None
        rated = self._rate_best(forms, stack, enough)
        return Round(rated, "degrees " + ",".join(map(str, rated.fit.form.degrees)), max(rated.order - latest.order, 0))

    def trim(self, best: Candidate, limits: SearchLimits, aim: float) -> Candidate:
        while holds(best, limits) and not limits.deadline.passed():
            forms = [each for each in self.forms.neighbours(best.fit.form) if each.unknowns < best.size]
            if not forms or not holds(
                smaller := self._rate_best(forms, best.fit.problem.stack, self._enough(best)), limits
            ):
                break
            limits.tell("trim", best := smaller)
        return best

    def finish(self, candidate: Candidate) -> RatedFamily:
        """Passive over its whole range, unless to mend each member alone is far more accurate."""
        if (key := (candidate.fit.form, candidate.fit.error)) not in self._done:
            self._done[key] = self._better_of_two(candidate)
        return self._done[key]

    def _better_of_two(self, candidate: Candidate) -> RatedFamily:
        enforced = self.enforce(candidate)
        assert enforced.written
        if enforced.written.family is enforced.written.free or self.is_fair(enforced, candidate):
            return enforced
        free = enforced.written.free
        mended = self._finished(candidate.fit, free, scan_range(free), free)
        return enforced if self.is_fair(enforced, mended) else mended

    def is_fair(self, candidate: Candidate, other: Candidate) -> bool:
        """Whether it is about as accurate as the other."""
        limits = replace(self._limits, error=self._limits.error / (1 if self._limits.firm else tuning.FAMILY_AIM_SHARE))
        breaks = limits.firm and candidate.error > limits.error >= other.error
        good = candidate.error <= limits.error and candidate.shortfall * tuning.FAMILY_AIM_SHARE <= 1
        return good or (not breaks and level(candidate, limits) <= tuning.PRICE_OF_STABILITY * level(other, limits))

    def enforce(self, candidate: Candidate) -> RatedFamily:
        if candidate.finished:
            return cast(RatedFamily, candidate)
        trial, space = candidate.fit, self.space(candidate.fit)
        free, error = (
            space.family(space.best),
            max(trial.error, trial.level, 0.1 * self._enough(candidate)) * np.sqrt(self._stack.counts.sum()),
        )
        family, verdict = enforce_over_range(space, free, error, self._limits.deadline)
        self.stable_ones += [finished := self._finished(trial, family, verdict, free)] * verdict.passes(family)
        self._limits.tell("enforce", finished)
        return finished

    def _finished(self, trial: Trial, family: Family, verdict: RangeVerdict, free: Family) -> RatedFamily:
        places = to_unit(family.axes, self.forms.swept.points)
        members = [self._member(family, place) for place in places]
        return self.rate(trial, Written(family, verdict, free, members))

    def best_exportable(self) -> RatedFamily | None:
        limits = self._limits
        done = [each.fit for each in self.stable_ones if each.finished]
        ranked = sorted(self.stable_ones, key=lambda each: rank(each, limits))
        for each in ranked[:2]:
            if not (limits.deadline.passed() or any(each.fit is other for other in done)):
                self.enforce(each)
        return min(
            (each for each in self.stable_ones if each.finished), key=lambda each: rank(each, limits), default=None
        )


class FoundFamily(NamedTuple):
    """If `best` has no netlist, `exportable` is the best family that has one."""

    best: RatedFamily
    exportable: RatedFamily | None
    stop: Stop
    judge: FamilyJudge


def find_family(
    swept: SweptSamples,
    files: Sequence[FitSettings],
    options: FitOptions,
    degrees: tuple[int, ...] | None,
    watch: Watch,
    member: Members,
) -> FoundFamily:
    middle = files[int(np.argmin(np.linalg.norm(to_unit(swept.axes, swept.points), axis=1)))]
    stack = Stack.of(
        [each.data for each in files],
        middle.peak,
        rising=middle.terms.proportional,
        alike=middle.has_readings and middle.weighting == "relative",
    )
    highest = min(options.max_order or tuning.HIGHEST_FAMILY_ORDER, *map(supported_order, swept.runs))
    orders = range(1, highest + 1) if options.order == "auto" else range(options.order, options.order + 1)
    omega = middle.data.samples.f / swept.band_hz[1]

    def poles_of(order: int) -> Complex:
        """They are only a basis, and sharp ones would make it a poor one."""
        poles = spread_poles(omega, order)
        return -np.maximum(-poles.real, tuning.BASIS_DAMPING * poles.imag) + 1j * poles.imag

    paths = find_paths(stack, swept, middle.data.entries, wanted=options.delays)
    forms = Forms(swept, paths, middle.terms, poles_of, orders, degrees is not None)
    limits = replace(
        search_limits(middle, options, watch, estimate_floor(middle.problem(middle.aim))),
        error=min(each.aim for each in files) * (0.9 if options.tol else tuning.FAMILY_AIM_SHARE),
        patience=tuning.FAMILY_PATIENCE,
        order_price=tuning.SIZE_POWER,
    )
    order = (
        orders[0]
        if len(orders) == 1
        else tuning.FIRST_DELAYED_ORDER
        if paths.spacing.any()
        else _order_alone(middle, options, watch)
    )
    judge = FamilyJudge(forms, stack, files, limits, member)
    found = search_order(_first_form(forms, min(order, orders[-1]), degrees), limits, judge)
    best = cast(RatedFamily, found.best)
    assert best.written
    exportable = best if best.written.exportable else judge.best_exportable()
    return FoundFamily(
        exportable if exportable and judge.is_fair(exportable, best) else best, exportable, found.stop, judge
    )


def _order_alone(settings: FitSettings, options: FitOptions, watch: Watch) -> int:
    """That of one file, as far as the plain error shows."""
    plain = replace(
        settings, passive=False, readings=None, gain=1.0, max_order=min(settings.max_order, tuning.HIGHEST_FAMILY_ORDER)
    )
    return max(find_model(plain, FitOptions(metric=options.metric), Watch(watch.deadline)).model.order, 1)


def _first_form(forms: Forms, order: int, degrees: tuple[int, ...] | None) -> Form:
    count, source = len(forms.swept.axes), forms.swept.source
    if degrees is not None and (
        len(degrees) not in (1, count) or not 0 <= min(degrees) <= max(degrees) <= HIGHEST_DEGREE
    ):
        raise UsageError(
            f"{spell('--degree')} takes one number from 0 to {HIGHEST_DEGREE}, or one for each of {count} parameters"
        )
    chosen = (degrees or (1,)) * (count // len(degrees or (1,)))
    if form := forms.fullest(Form(order, chosen, (False,) * count, int(forms.paths.spacing.any()))):
        return form
    if degrees:
        raise UsageError(
            f"{source}: with some left out, the files are too few for this {spell('--degree')}; "
            "or the order is too high"
        )
    raise InputError(f"{source}: with a file left out, the rest do not span the parameters; add more")
