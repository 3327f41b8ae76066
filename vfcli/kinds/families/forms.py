"""A family's form: its order, degrees, scales and echoes. Forms are compared by the error on files that were left out.

A degree that is too high can look as good on the files as the right one, and be far worse between them.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.data.sweep import Axis, SweptSamples, to_unit
from vfcli.engine.least_squares.basis import Terms
from vfcli.kinds.families.paths import Paths
from vfcli.kinds.families.ratio import Ratio, RatioProblem, pulls_for
from vfcli.kinds.families.stability import are_stable, places_for, stabilise
from vfcli.kinds.families.stack import Stack
from vfcli.models.family import HIGHEST_DEGREE, lifted, polynomials
from vfcli.support.arrays import Complex, Index, Real, rms

# To leave a file out raises the error in its gap by about this at most.
GAP_DOUBLING = 50
# A log scale is tried for a parameter whose range spans this ratio.
LOG_RANGE = 1.5
# The pull of the denominator towards 1, as a share of the error.
PULL = 0.01
# To make a family stable, its penalties may be those of this share of the error between the files.
AFFORDED = 0.3
# Polynomials are determined if their matrix at the files has no worse a condition than this.
WORST_CONDITION = 1e4
MOST_UNKNOWNS, SEARCH_FOLDS, MOST_ECHOES = 1500, 8, 4


class Form(NamedTuple):
    """No term has a degree above `degrees` in any parameter, or above `total` in all together."""

    order: int
    degrees: tuple[int, ...]
    logs: tuple[bool, ...]
    echoes: int = 0
    total: int = 0

    @property
    def powers(self) -> Index:
        every = itertools.product(*(range(degree + 1) for degree in self.degrees))
        return np.array([each for each in every if sum(each) <= self.total])

    @property
    def unknowns(self) -> int:
        return len(self.powers) * (self.order + 1) * (1 + self.echoes)


class Trial(NamedTuple):
    """`error` is on the files fitted and `left_out` on the others, both the weighted RMS of all entries together.

    `unseen` is what each entry's response moves by at a file, when that is left out.
    """

    form: Form
    problem: RatioProblem
    level: float
    ratio: Ratio
    error: float
    stable: bool
    left_out: float = np.inf
    unseen: Complex | None = None

    @property
    def order(self) -> int:
        return self.form.order

    @property
    def size(self) -> int:
        return self.form.unknowns

    def freedom(self) -> float:
        """Leaving files out already shows what fitting noise is worth."""
        return 1.0

    @property
    def nearness(self) -> float:
        """A file left out doubles its gap. The error between the files is about this share of the one found so."""
        return float(np.sqrt(np.clip(self.error / (self.left_out + 1e-300), 1 / GAP_DOUBLING, 1)))

    @property
    def score(self) -> float:
        return max(self.nearness * self.left_out, self.error)


@dataclass(frozen=True)
class Forms:
    """`poles_of` gives the basis of an order. `orders` are those allowed."""

    swept: SweptSamples
    paths: Paths
    terms: Terms
    poles_of: Callable[[int], Complex]
    orders: range
    fixed_degrees: bool

    def axes(self, form: Form) -> tuple[Axis, ...]:
        return tuple(axis._replace(log=log) for axis, log in zip(self.swept.axes, form.logs))

    def _values(self, form: Form) -> Real:
        return polynomials(to_unit(self.axes(form), self.swept.points), form.powers)

    def _is_determined(self, form: Form) -> bool:
        """With any of the folds left out."""
        values = self._values(form)
        rests = (np.delete(values, fold, axis=0) for fold in self.swept.folds(len(values)))
        return all(len(rest) >= rest.shape[1] and np.linalg.cond(rest) < WORST_CONDITION for rest in rests)

    def fullest(self, form: Form) -> Form | None:
        """With as many mixed terms as the files determine and the size allows."""
        forms = (form._replace(total=total) for total in range(sum(form.degrees), max(form.degrees) - 1, -1))
        return next((each for each in forms if each.unknowns <= MOST_UNKNOWNS and self._is_determined(each)), None)

    def neighbours(self, form: Form) -> list[Form]:
        allowed = (
            each
            for each in self._changes(form)
            if each.order in self.orders
            and 0 <= each.echoes <= MOST_ECHOES * self.paths.spacing.any()
            and (
                each.degrees == form.degrees
                or not self.fixed_degrees
                and 0 < min(each.degrees) <= max(each.degrees) <= HIGHEST_DEGREE
            )
        )
        return list(dict.fromkeys(filter(None, map(self.fullest, allowed))))

    def worth_trying(self, trial: Trial, enough: float) -> list[Form]:
        """More poles do not help where the gaps between the files limit it, nor fewer where the files themselves do."""
        own, ratio = trial.form, trial.left_out / (trial.error + 1e-300)

        def may_help(form: Form) -> bool:
            if ratio > GAP_DOUBLING and trial.error < enough:
                return form.order <= own.order
            smaller = form.unknowns < own.unknowns
            return not (smaller and ratio < 2 and trial.error > 30 * enough)

        return list(filter(may_help, self.neighbours(own)))

    def _changes(self, form: Form) -> Iterator[Form]:
        order, degrees, logs, echoes, _ = form
        more = max(2, order // 5)
        yield from (form._replace(order=order + step) for step in (more, 1, -1, -2))
        yield from (form._replace(echoes=echoes + step) for step in (1, -1))
        # One step may help only together with the other.
        yield form._replace(order=order + more, degrees=tuple(each + 1 for each in degrees))
        for at, axis in enumerate(self.swept.axes):
            if axis.high > LOG_RANGE * axis.low > 0:
                yield form._replace(logs=(*logs[:at], not logs[at], *logs[at + 1 :]))
            for step in (1, -1):
                yield form._replace(degrees=(*degrees[:at], degrees[at] + step, *degrees[at + 1 :]))

    def attempt(self, form: Form, stack: Stack) -> Trial:
        files, poles, points = np.arange(len(stack.counts)), self.poles_of(form.order), lifted(self.swept.points)
        delays = [points @ self.paths.laws(at, form.echoes).T for at in range(len(stack.values))]
        levels, pulls = (1e-9 * stack.size, 1e-2 * stack.size), pulls_for(form.powers, PULL)
        problem = RatioProblem(stack, poles, self._values(form), delays, self.terms, pulls)
        with np.errstate(all="ignore"):
            ratio, error = problem.iterate(files, levels)
            return self._trial(form, problem, float(np.clip(error, *levels)), ratio)

    def stabilised(self, trial: Trial, level: float) -> Trial:
        """`level` is an error that it can afford, to which the penalties rise."""
        if trial.stable:
            return trial
        level = max(level, trial.level, AFFORDED * trial.score)
        with np.errstate(all="ignore"):
            problem, ratio = stabilise(trial.problem, trial.ratio, level, places_for(trial.form.powers))
            return self._trial(trial.form, problem, level, ratio)

    def _trial(self, form: Form, problem: RatioProblem, level: float, ratio: Ratio) -> Trial:
        stable = are_stable(places_for(form.powers) @ ratio.denominator, problem.poles)
        return self._with_files_left_out(Trial(form, problem, level, ratio, problem.error(ratio), stable))

    def _with_files_left_out(self, trial: Trial) -> Trial:
        """Each fold takes one Newton step from the whole fit."""
        problem, files = trial.problem, np.arange(len(trial.problem.values))
        linear, whole = problem.linearise(trial.ratio, trial.level), problem.respond(trial.ratio)
        unseen, errors = np.zeros(problem.stack.values.shape, complex), []
        for fold in self.swept.folds(SEARCH_FOLDS):
            without = problem.step(trial.ratio, linear, np.delete(files, fold))
            errors.append(problem.errors(without)[fold])
            for at, own in problem.respond(without).items():
                unseen[at, fold] = (own - whole[at])[fold]
        left_out = float(np.nan_to_num(rms(np.concatenate(errors)), nan=np.inf))
        return trial._replace(left_out=left_out, unseen=np.nan_to_num(unseen))
