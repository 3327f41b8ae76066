"""From the settings of a sweep's files to the best family.

A round moves to the best neighbouring form, even if that is no better: one step may help only after a second. Each
file has the cost of a single fit, on the error that is expected between the files.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.sweep import SweptSamples, to_unit
from vfcli.engine.fit import Watch, find_model, limits_of
from vfcli.engine.objective.objective import Objective, Score
from vfcli.engine.order import Iterate, Limits, Steps, Stop, best_of, error_bound, next_multiplier, select_order
from vfcli.engine.poles.start import estimate_floor, spread_poles
from vfcli.engine.settings import FitSettings, supported_order
from vfcli.errors import InputError, UsageError
from vfcli.kinds.families.assess import RangeVerdict, scan_range
from vfcli.kinds.families.enforce import enforce_over_range
from vfcli.kinds.families.forms import Form, Forms, Trial
from vfcli.kinds.families.paths import find_paths
from vfcli.kinds.families.space import FamilySpace
from vfcli.kinds.families.stack import Stack
from vfcli.models.family import HIGHEST_DEGREE, Family
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.spelling import spell
from vfcli.support.threads import parallel_map

# The objective must fall as this power of the size.
PRICE = 0.1
# A family may have this many times the error for being stable and passive everywhere.
PRICE_OF_STABILITY = 1.5
# The search goes on from a family that is unstable, if that is so many times as accurate.
PRICE_OF_ACCURACY = 3.0
# The error between the files is an estimate, so a family aims at this share of the default tolerances.
MARGIN = 0.3
# The basis' poles have at least this damping, as a share of their frequency.
BASIS_DAMPING = 0.15
HIGHEST_ORDER = 80
# Of a round's forms, this many at most are made stable.
MOST_STABILISED = 3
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
class FamilyIterate(Iterate):
    """responses  what is expected of each file, had it been left out, and its `scores`
    tried      the forms of the round that gave it
    stable     the best stable form of that round, if this one is not stable
    """

    responses: list[Samples]
    scores: list[Score]
    tried: frozenset[Form] = frozenset()
    stable: "FamilyIterate | None" = None

    @property
    def written(self) -> Written:
        return self.model


@dataclass(frozen=True)
class FamilySteps(Steps):
    """The `files` share their entries, terms and passivity."""

    forms: Forms
    stack: Stack
    files: Sequence[FitSettings]
    objectives: Sequence[Objective]
    member: Members

    def space(self, trial: Trial, files: Index | None = None) -> FamilySpace:
        first, form = self.files[0].data, trial.form
        own, band = first.samples, self.forms.swept.band_hz
        labels = Model(np.empty(0), own.values[:0], np.zeros(own.shape), None, own.parameter, own.z0, band, own.names)
        return FamilySpace(
            problem=trial.problem,
            denominator=trial.ratio.denominator,
            level=trial.level,
            files=np.arange(len(self.files)) if files is None else files,
            axes=self.forms.axes(form),
            powers=form.powers,
            laws=[self.forms.paths.laws(at, form.echoes) for at in range(len(first.entries.copies))],
            entries=first.entries,
            labels=labels,
            passive=self.files[0].passive,
        )

    def evaluate(self, trial: Trial, limits: Limits, written: Written | None = None) -> FamilyIterate:
        entries = self.files[0].data.entries
        if written:
            fitted = [entries.pick(model(own.data.samples.f)) for model, own in zip(written.members, self.files)]
        else:
            together = np.stack(list(trial.problem.respond(self.space(trial).best).values()), axis=-1)
            fitted = [own[:count] for own, count in zip(together, self.stack.counts)]
        assert trial.unseen is not None
        # A tolerance must hold on the files left out themselves.
        unseen = trial.unseen.swapaxes(0, 1) * (1 if limits.required else trial.nearness)
        responses = [
            replace(file.data.samples, values=entries.unpack(np.nan_to_num(own + moved.T[: len(own)], nan=1e30)))
            for file, own, moved in zip(self.files, fitted, unseen)
        ]
        scores = [objective.score(own) for objective, own in zip(self.objectives, responses)]
        faulty = not (written.exportable if written else trial.stable)
        score = Score(
            value=max(each.value for each in scores) * (PRICE_OF_STABILITY if faulty else 1),
            errors=Errors.worst_of(each.errors for each in scores),
            missed=float(np.mean([each.missed for each in scores])),
            excess=max(1.01 * (faulty and not written), *(each.excess for each in scores)),
        )
        action = "degrees " + ",".join(map(str, trial.form.degrees))
        return FamilyIterate(
            trial, score, written, action=action, finished=bool(written), responses=responses, scores=scores
        )

    def best_form(self, forms: list[Form], stack: Stack, enough: float, limits: Limits) -> FamilyIterate:
        """`enough` is about the weighted error at which every tolerance would hold."""

        def price(trial: Trial) -> float:
            score = max(trial.left_out if limits.required else 0, trial.score, enough)
            return score * trial.size**limits.price * (1 if trial.stable else PRICE_OF_STABILITY)

        trials, held = (
            sorted(parallel_map(lambda form: self.forms.attempt(form, stack), forms), key=price),
            list[Trial](),
        )
        for trial in trials[:MOST_STABILISED]:
            if not held or price(trial) < min(map(price, held)) / PRICE_OF_STABILITY:
                held.append(self.forms.stabilised(trial, enough / 30))
        best = self.evaluate(min(held, key=price), limits)
        if price(best.fit) > PRICE_OF_ACCURACY * price(trials[0]):
            best = replace(self.evaluate(trials[0], limits), stable=best)
        return replace(best, tried=frozenset(forms))

    def grow(self, history: Sequence[Iterate], limits: Limits) -> Iterate | None:
        done, multiplier = (
            cast(Sequence[FamilyIterate], history),
            next_multiplier(history[-1], limits, error_bound(history, limits)),
        )
        latest, earlier = done[-1], done[max(len(done) - 2, 0)]
        stack, enough, error = latest.fit.problem.stack, _enough(latest, limits), limits.error(latest)
        forms = [
            form for form in self.forms.worth_trying(latest.fit, enough) if all(form not in each.tried for each in done)
        ]
        # Readings get their weights once the plain error has nearly arrived, or has stopped falling.
        arrived = error < 10 * limits.tolerance or (error > 0.8 * limits.error(earlier) and earlier is not latest)
        if self.objectives[0].readings and arrived:
            stack = stack.weighted(
                [
                    objective.linearise(score, multiplier).by_sample(
                        Misfit(own, objective.data.samples, objective.data.weights).by_frequency ** 2
                    )
                    for objective, score, own in zip(self.objectives, latest.scores, latest.responses)
                ]
            )
            enough *= replace(latest.fit.problem, stack=stack).error(latest.fit.ratio) / (latest.fit.error + 1e-300)
            forms += [latest.fit.form] * (latest.fit.form != earlier.fit.form or earlier is latest)
        if not forms:
            return None
        grown = self.best_form(forms, stack, enough, limits)
        return replace(grown, multiplier=multiplier, added=max(grown.order - latest.order, 0))

    def shrink(self, history: Sequence[Iterate], limits: Limits, share: float) -> Iterate | None:
        iterate = best_of(history, limits)
        forms = [each for each in self.forms.neighbours(iterate.fit.form) if each.unknowns < iterate.fit.size]
        if share < 1 or limits.shortfall(iterate) > 1 or not forms:
            return None
        return replace(
            self.best_form(forms, iterate.fit.problem.stack, _enough(iterate, limits), limits), action="trim"
        )

    def finish(self, iterate: Iterate, limits: Limits) -> FamilyIterate:
        """Passive over its whole range, if that can be done."""
        trial, space = iterate.fit, self.space(iterate.fit)
        free = space.family(space.best)
        error = max(trial.error, trial.level, 0.1 * _enough(iterate, limits)) * np.sqrt(self.stack.counts.sum())
        finished = self.as_written(trial, *enforce_over_range(space, free, error, limits.deadline), free, limits)
        return replace(finished, multiplier=iterate.multiplier, tried=cast(FamilyIterate, iterate).tried)

    def as_written(
        self, trial: Trial, family: Family, verdict: RangeVerdict, free: Family, limits: Limits
    ) -> FamilyIterate:
        members = [self.member(family, place) for place in to_unit(family.axes, self.forms.swept.points)]
        return self.evaluate(trial, limits, Written(family, verdict, free, members))


def _enough(iterate: Iterate, limits: Limits) -> float:
    return 0.5 * iterate.fit.score / limits.shortfall(iterate)


def _is_as_accurate(one: Iterate, other: Iterate, limits: Limits) -> bool:
    """An estimate's margin on the default tolerances is not needed of a finished family."""
    tolerance = limits.tolerance / (1 if limits.required else MARGIN)
    if limits.error(one) <= tolerance and one.score.excess * MARGIN <= 1:
        return True
    return (
        not (limits.required and limits.error(one) > tolerance >= limits.error(other))
        and one.score.value <= other.score.value
    )


class FoundFamily(NamedTuple):
    """If `best` has no netlist, `exportable` is the best family that has one."""

    best: FamilyIterate
    exportable: FamilyIterate | None
    stop: Stop
    steps: FamilySteps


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
    highest = min(options.max_order or HIGHEST_ORDER, *map(supported_order, swept.runs))
    orders = range(1, highest + 1) if options.order == "auto" else range(options.order, options.order + 1)
    omega = middle.data.samples.f / swept.band_hz[1]

    def poles_of(order: int) -> Complex:
        """They are only a basis, and sharp ones would make it a poor one."""
        poles = spread_poles(omega, order)
        return -np.maximum(-poles.real, BASIS_DAMPING * poles.imag) + 1j * poles.imag

    paths = find_paths(stack, swept, middle.data.entries, wanted=options.delays)
    forms = Forms(swept, paths, middle.terms, poles_of, orders, degrees is not None)
    tolerance = min(each.tolerance for each in files) * (0.9 if options.tol else MARGIN)
    limits = replace(
        limits_of(middle, options, watch), tolerance=tolerance, patience=3, price=PRICE, pole_price=0.0, max_order=10**9
    )
    order = orders[0] if len(orders) == 1 else 3 if paths.spacing.any() else _order_alone(middle, options, watch)
    nearer = (replace(own, gain=1.0, readings=own.readings and own.readings * MARGIN) for own in files)
    steps = FamilySteps(forms, stack, files, [own.objective(limits.metric, tolerance) for own in nearer], member)
    first = steps.best_form([_first_form(forms, min(order, orders[-1]), degrees)], stack, tolerance, limits)
    limits.report(first := replace(first, action="start", added=first.order))
    found = select_order(first, steps, replace(limits, deadline=middle.search_deadline(limits.deadline)))
    best, exportable = _finish(found.best, cast(Sequence[FamilyIterate], found.history), steps, limits)
    floor = estimate_floor(middle.problem(middle.tolerance))
    stop = "floor" if found.stop == "stalled" and middle.is_at_floor(best.score.errors, floor) else found.stop
    return FoundFamily(best, exportable, stop, steps)


def _finish(
    best: Iterate, history: Sequence[FamilyIterate], steps: FamilySteps, limits: Limits
) -> tuple[FamilyIterate, FamilyIterate | None]:
    """The best family, and the best that has a netlist. To mend each member alone may be far more accurate."""
    finished = [steps.finish(best, limits)]
    limits.report(replace(finished[0], action="enforce"))
    if finished[0].written.exportable and _is_as_accurate(
        finished[0], replace(best, score=best.score._replace(value=best.score.value * PRICE_OF_STABILITY)), limits
    ):
        return finished[0], finished[0]
    free = finished[0].written.free
    finished.append(steps.as_written(best.fit, free, scan_range(free), free, limits))
    others = [own for each in history if (own := each.stable or each).fit.stable and own.fit is not best.fit]
    if others and not limits.deadline.passed():
        finished.append(steps.finish(best_of(others, limits), limits))
    chosen = cast(FamilyIterate, best_of(finished, limits))
    if not (exportable := [each for each in finished if each.written.exportable]):
        return chosen, None
    other = cast(FamilyIterate, best_of(exportable, limits))
    return other if _is_as_accurate(other, chosen, limits) else chosen, other


def _order_alone(settings: FitSettings, options: FitOptions, watch: Watch) -> int:
    """That of one file, as far as the plain error shows."""
    plain = replace(settings, passive=False, readings=None, gain=1.0, max_order=min(settings.max_order, HIGHEST_ORDER))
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
