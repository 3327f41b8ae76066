"""Choosing a family's order, degrees and scales, by the error on files that were left out.

A degree that is too high can look as good on the files as the right one, and be far worse between them.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.data.sweep import Axis, SweptSamples, to_unit, unit_grid
from vfcli.fitting import tuning
from vfcli.fitting.families.ratio import Ratio, RatioProblem, Run
from vfcli.fitting.methods.vector_fitting import zeros_of
from vfcli.models.family import HIGHEST_DEGREE, polynomials
from vfcli.support.arrays import Complex, Index, Real, rms
from vfcli.support.deadline import Deadline
from vfcli.support.threads import parallel_map

# Polynomials are determined if their matrix at the files has no worse a condition than this.
WORST_CONDITION = 1e4
MOST_UNKNOWNS, SEARCH_FOLDS, STABILITY_POINTS = 1500, 8, 100


class Form(NamedTuple):
    """No term has a degree above `degrees` in any parameter, or above `total` in all together."""

    order: int
    degrees: tuple[int, ...]
    total: int
    logs: tuple[bool, ...]

    @property
    def powers(self) -> Index:
        every = itertools.product(*(range(degree + 1) for degree in self.degrees))
        return np.array([each for each in every if sum(each) <= self.total])

    @property
    def unknowns(self) -> int:
        return len(self.powers) * (self.order + 1)


class Trial(NamedTuple):
    """`error` is on the files fitted and `left_out` on the others, both the RMS of all responses together."""

    form: Form
    problem: RatioProblem
    levels: tuple[float, float]
    ratio: Ratio
    error: float
    left_out: float
    stable: bool

    @property
    def score(self) -> float:
        """A file left out doubles its gap, so the error between the files lies between the two."""
        between = np.sqrt(self.left_out * max(self.error, self.left_out / tuning.GAP_DOUBLING))
        return max(between, self.error) * (1 if self.stable else tuning.UNSTABLE_PRICE)


@dataclass(frozen=True)
class FormSearch:
    """`poles_of` gives the basis of an order. `size` is the responses' RMS, and `gain` the most that is sensible."""

    swept: SweptSamples
    runs: Sequence[Run]
    poles_of: Callable[[int], Complex]
    size: float
    gain: float
    aim: float

    def axes(self, form: Form) -> tuple[Axis, ...]:
        return tuple(axis._replace(log=log) for axis, log in zip(self.swept.axes, form.logs))

    def _values(self, form: Form) -> Real:
        return polynomials(to_unit(self.axes(form), self.swept.points), form.powers)

    def is_determined(self, form: Form) -> bool:
        """With any of the folds left out."""
        values = self._values(form)
        rests = (np.delete(values, fold, axis=0) for fold in self.swept.folds(len(values)))
        return all(len(rest) >= rest.shape[1] and np.linalg.cond(rest) < WORST_CONDITION for rest in rests)

    def attempt(self, form: Form) -> Trial:
        """With the weakest pull that leaves it stable. Leaving files out takes one Newton step here."""
        files, poles, found = np.arange(len(self.runs)), self.poles_of(form.order), []
        members = polynomials(unit_grid(len(form.degrees), STABILITY_POINTS), form.powers)
        levels = 1e-7 * self.size, 1e-2 * self.size
        with np.errstate(all="ignore"):
            for pull in tuning.FAMILY_PULLS:
                pulls = pull * tuning.SMOOTHING ** form.powers.max(axis=1)
                problem = RatioProblem(self.runs, poles, self._values(form), pulls, self.gain)
                ratio, error = problem.iterate(files, levels)
                found.append(
                    Trial(form, problem, levels, ratio, error, error, are_stable(members @ ratio.denominator, poles))
                )
                if found[-1].stable or error > tuning.UNSTABLE_PRICE * max(found[0].error, self.aim):
                    break
                # A stronger pull raises the error, which must not raise the pull in turn.
                levels = levels[0], float(np.clip(found[0].error, *levels))
            best = found[-1] if found[-1].stable else found[0]
            linear = best.problem.linearise(best.ratio, float(np.clip(best.error, *best.levels)), newton=True)
            folds = self.swept.folds(SEARCH_FOLDS)
            misses = [best.problem.errors(best.problem.solve(linear, np.delete(files, each)), each) for each in folds]
        return best._replace(left_out=float(np.nan_to_num(rms(np.concatenate(misses)), nan=np.inf)))

    def fullest(self, order: int, degrees: tuple[int, ...], logs: tuple[bool, ...]) -> Form | None:
        """With as many mixed terms as the files determine and the size allows."""
        forms = (Form(order, degrees, total, logs) for total in range(sum(degrees), max(degrees) - 1, -1))
        return next((form for form in forms if form.unknowns <= MOST_UNKNOWNS and self.is_determined(form)), None)

    def neighbours(self, form: Form, *, orders: range, fixed_degrees: bool) -> Iterator[Form | None]:
        order, degrees, _, logs = form
        for step in (max(2, order // 6), 1, -1):
            if order + step in orders:
                yield self.fullest(order + step, degrees, logs)
        for at, axis in enumerate(self.swept.axes):
            if axis.high > tuning.LOG_RANGE * axis.low > 0:
                yield self.fullest(order, degrees, (*logs[:at], not logs[at], *logs[at + 1 :]))
            for degree in () if fixed_degrees else (degrees[at] + 1, degrees[at] - 1):
                if 0 < degree <= HIGHEST_DEGREE:
                    yield self.fullest(order, (*degrees[:at], degree, *degrees[at + 1 :]), logs)

    def search(
        self,
        first: Form,
        deadline: Deadline,
        note: Callable[[Trial], None],
        *,
        orders: range,
        fixed_degrees: bool,
    ) -> Trial:
        """Each round moves to the best neighbour, even if it is no better: one step may help only after a second."""
        best = latest = self.attempt(first)
        tried, idle, aim = {first}, 0, self.aim
        note(best)
        while best.score > aim and idle < tuning.FAMILY_PATIENCE and not deadline.passed():
            near = dict.fromkeys(
                self.neighbours(
                    latest.form,
                    orders=orders if latest.error > aim or not latest.stable else range(orders[0], latest.form.order),
                    fixed_degrees=fixed_degrees,
                )
            )
            forms = [form for form in near if form and form not in tried]
            if not forms:
                break
            tried |= set(forms)
            for form in forms:
                self.poles_of(form.order)
            trials = parallel_map(self.attempt, forms)
            latest = min(trials, key=lambda each: max(each.score, aim) * each.form.unknowns**tuning.SIZE_POWER)
            note(latest)
            price = 1.005 * (latest.form.unknowns / best.form.unknowns) ** tuning.SIZE_POWER
            best, idle = (latest, 0) if latest.score <= aim or latest.score * price < best.score else (best, idle + 1)
        return best


def are_stable(denominators: Real, poles: Complex) -> bool:
    """A constant that changes sign takes a pole through infinity into the right half-plane."""
    if not (np.isfinite(denominators).all() and (denominators[:, -1] * denominators[0, -1] > 0).all()):
        return False
    return all(zeros_of(each, poles, stable=False).real.max() < 0 for each in denominators)
