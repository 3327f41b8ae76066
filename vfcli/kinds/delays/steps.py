"""The rounds of a fit with delays.

Its size is the poles times the terms. Each round adds either, whichever last gave more for each coefficient.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.engine.least_squares.basis import sort_poles
from vfcli.engine.objective.objective import Score
from vfcli.engine.order import Iterate, Limits, Steps, best_of, error_bound, next_multiplier
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.kinds.delays.entry import Layout
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem, polish_together
from vfcli.kinds.delays.scan import DelayScan
from vfcli.kinds.delays.skim import cheapest_drops, skim
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.threads import parallel_map

# The objective must fall as this power of the size.
PRICE = 0.25
# With the user's own tolerance, as this one.
REQUIRED_PRICE = 0.04
# A round adds this share of the terms.
TERM_GROWTH = 0.4
# It adds none that gains under this share of the best one.
WEAKEST_TERM = 0.05
# A term is dropped again once it is worth under this share of what the last round's coefficients were.
IDLE_TERM = 0.3
# Poles that did not help may do so with more terms, and the reverse. So one's yield rises by this share of the other's.
REVIVAL = 0.35
# Under this size, simpler forms are tried too. Without that, poles stand in for part of a plant's dead time.
SMALL_SIZE = 200
MOST_SHARED_POLES = 60
BROAD_POLES = np.array([-4 + 6j])


def delay_limits(limits: Limits) -> Limits:
    """A term costs far less than a pole of a rational model, so the size is priced lower."""
    return replace(limits, patience=3, price=REQUIRED_PRICE if limits.required else PRICE)


def least_growth(error: float, tolerance: float) -> float:
    """The factor by which a model's size must grow at least: the error never falls faster than its cube."""
    return float(max(error / tolerance, 1) ** (1 / 3))


@dataclass(frozen=True)
class DelayedIterate(Iterate):
    """`yields` is what each action last took off the logarithm of the error, for what it added to that of the size."""

    yields: Mapping[str, float] = field(default_factory=lambda: {"delay": np.inf, "add": np.inf})


@dataclass(frozen=True)
class DelaySteps(Steps):
    """For the plain error. The order stays as it is if `fixed_order`, and the terms do if the problem is tied."""

    problem: DelayProblem
    fixed_order: bool = False
    is_hopeless: Callable[[Iterate], bool] = lambda iterate: False

    @cached_property
    def _scan(self) -> DelayScan:
        return DelayScan(self.problem.data.omega)

    def start(self, poles: Complex, size: float, limits: Limits, delays: Real | None = None) -> Iterate:
        """`size` is the data's RMS."""
        layout = Layout(np.zeros(1), np.zeros((1, len(poles)), bool))
        layouts = [layout if delays is None else layout.with_terms(delays)] * len(self.problem.data.responses)
        starts = [DelayedFit(replace(self.problem, level=max(size / 10, self.problem.level)), poles, layouts)]
        if not self.problem.tied:
            # In a band far from DC, poles that start inside it stay there, though a flat line needs none.
            starts += [starts[0].at(BROAD_POLES)] if starts[0].order == 2 and self.problem.is_band_pass else []
            starts = [_add_terms(each, self._scan, limits) for each in starts]
        fit = min((_move(each, limits) for each in starts), key=lambda each: each.cost)
        limits.report(first := replace(self.evaluate(fit, limits), added=fit.order))
        return first

    def evaluate(self, fit: DelayedFit, limits: Limits) -> DelayedIterate:
        return DelayedIterate(fit, _plain_score(fit, limits))

    def linearise(self, iterate: Iterate, multiplier: float) -> DelayProblem:
        """The problem of the next step. Its penalty falls with the error."""
        own, level = iterate.fit.problem, max(iterate.score.errors.rms / 2, self.problem.level)
        return replace(own, level=level) if level < own.level / 1.5 or own.level > level == self.problem.level else own

    def _refit(self, iterate: Iterate, multiplier: float) -> DelayedFit:
        fit, problem = iterate.fit, self.linearise(iterate, multiplier)
        return fit if problem is fit.problem else DelayedFit(problem, fit.poles, fit.layouts)

    def grow(self, history: Sequence[Iterate], limits: Limits) -> Iterate | None:
        latest, multiplier = history[-1], next_multiplier(history[-1], limits, error_bound(history, limits))
        assert isinstance(latest, DelayedIterate)
        allowed = {"add": not self.fixed_order and latest.order + 2 <= limits.max_order, "delay": not self.problem.tied}
        yields = dict(latest.yields)
        if self.is_hopeless(latest) or not (
            action := max(filter(allowed.get, yields), key=yields.__getitem__, default="")
        ):
            return None
        before = self._refit(latest, multiplier)
        own = replace(limits, tolerance=before.error(limits.metric) / limits.shortfall(latest))
        if action == "add":
            fit = _move(add_poles(before, limits.max_order), own)
        else:
            fit = _polish(_add_terms(before, self._scan, own), own)
        gained = np.log((_plain_score(before, own).value + 1e-300) / (_plain_score(fit, own).value + 1e-300))
        yields[action] = gained / max(np.log(fit.size / before.size), 0.1)
        if yields[action] > limits.price:
            other = "add" if action == "delay" else "delay"
            yields[other] = max(yields[other], 0) + REVIVAL * yields[action]
        if not self.problem.tied:
            fit = _drop_idle_terms(fit, yields[action]) if gained > 0 else before
        change = fit.order - before.order
        grown = replace(self.evaluate(fit, limits), multiplier=multiplier, yields=yields)
        return replace(grown, action=action, added=max(change, 0), skimmed=max(-change, 0))

    def shrink(self, history: Sequence[Iterate], limits: Limits, share: float) -> Iterate | None:
        iterate = best_of(history, limits)
        fit, shortfall = self._refit(iterate, iterate.multiplier), limits.shortfall(iterate)
        metric, room = (limits.metric, 0.997 / shortfall) if shortfall <= 1 else ("rms", 1.05)
        if iterate.action == "trim" and (fit.size > SMALL_SIZE or not iterate.score.squares):
            return None
        smaller = self._drop_terms(fit, replace(limits, metric=metric, tolerance=fit.error(metric) * room**share))
        if smaller is fit or smaller.size >= fit.size:
            return None
        trimmed = replace(self.evaluate(smaller, limits), multiplier=iterate.multiplier)
        return replace(trimmed, action="trim", skimmed=fit.order - smaller.order)

    def _drop_terms(self, fit: DelayedFit, limits: Limits) -> DelayedFit:
        def is_better(smaller: DelayedFit) -> bool:
            kept = smaller.order == fit.order or not self.fixed_order
            return smaller.error(limits.metric) <= limits.tolerance and smaller.size < fit.size and kept

        while fit.size < SMALL_SIZE and not limits.deadline.passed():
            if (simpler := next(filter(is_better, _simpler_fits(fit, limits)), None)) is None:
                break
            fit = simpler
        for whole_terms, share in ((True, 0.5), (False, 0.97), (False, 0.97)):
            if limits.deadline.passed():
                break
            fit = min(fit, polish_together(fit, 1, limits.deadline), key=lambda each: each.error(limits.metric))
            budgets, total = _spare(fit, limits)
            if is_better(smaller := skim(fit, share * budgets, share * total, whole_terms=whole_terms)):
                fit = smaller
        return fit


def _plain_score(fit: DelayedFit, limits: Limits) -> Score:
    errors = Errors(fit.error("rms"), fit.error("worst"), fit.error("peak"))
    return Score.of_errors(errors, limits.metric, limits.tolerance)


def _polish(fit: DelayedFit, limits: Limits, fewest: int = 1) -> DelayedFit:
    """A small model is polished to the end. That is cheap, and finds the true delays."""
    steps = int(np.clip(1e6 / (fit.size * len(fit.problem.data.omega)), fewest, 30))
    return polish_together(fit, steps, limits.deadline)


def _add_terms(fit: DelayedFit, scan: DelayScan, limits: Limits) -> DelayedFit:
    needy = np.flatnonzero(
        fit.entry_errors(limits.metric) > limits.tolerance * (0.3 if limits.metric == "rms" else 1)
    ).tolist()
    found = parallel_map(lambda at: scan.best(fit.entries[at], len(fit.layouts[at].delays)), needy)
    copies = fit.problem.data.entries.copies
    ranked = sorted(
        ((each.gain / copies[at], at, each.delay) for at, own in zip(needy, found) for each in own), reverse=True
    )
    chosen = ranked[: max(len(fit.layouts), int(TERM_GROWTH * fit.terms))]
    layouts = list(fit.layouts)
    for gain, at, delay in chosen:
        if gain > WEAKEST_TERM * chosen[0][0] or not fit.terms:
            layouts[at] = layouts[at].with_terms(np.array([delay]))
    return fit.with_layouts(layouts)


def add_poles(fit: DelayedFit, max_order: int) -> DelayedFit:
    """Broad pairs, at even shares of the error."""
    omega, count = fit.problem.data.omega, max(1, min(round(fit.order / 6), (max_order - fit.order) // 2))
    shares = np.cumsum(np.sum([power(entry.residual) for entry in fit.entries], axis=0))
    edges = np.interp(np.linspace(0.1, 0.9, 2 * count + 1) * shares[-1], shares, omega)
    return fit.at(sort_poles(np.append(fit.poles, -np.diff(edges[::2]) / 4 + 1j * (edges[1::2] + 1e-30))))


def _move(fit: DelayedFit, limits: Limits) -> DelayedFit:
    return _polish(relocate(fit, limits.method.step, 2, limits.deadline, gain=0.1), limits, 2)


def _drop_idle_terms(fit: DelayedFit, latest_yield: float) -> DelayedFit:
    """Those that later ones have made of little use."""
    costs, price = np.array([entry.cost for entry in fit.entries]), 2 * min(latest_yield, 1) * fit.cost / fit.size
    return skim(fit, 0.3 * costs, 0.2 * fit.cost, whole_terms=True, most=IDLE_TERM * price)


def _spare(fit: DelayedFit, limits: Limits) -> tuple[Real, float]:
    """The squared error that each response may gain, and all together."""
    data = fit.problem.data
    counts = data.entries.copies * len(data.omega)
    room = (limits.tolerance**2 - fit.entry_errors(limits.metric) ** 2) * counts
    if limits.metric == "rms":
        return np.full(len(room), np.inf), room.sum()
    # A peak grows as the RMS error does.
    return room * (fit.entry_errors("worst") / (fit.entry_errors(limits.metric) + 1e-300)) ** 2, np.inf


def _simpler_fits(fit: DelayedFit, limits: Limits) -> Iterator[DelayedFit]:
    """Two terms, or a term and a few poles, may together stand for one delay. Only moving the rest shows that."""
    for at, entry in enumerate(fit.entries):
        if len(drops := cheapest_drops(entry, np.inf, whole_terms=True)) > 1:
            layouts = [each.using(drops[0].used) if other == at else each for other, each in enumerate(fit.layouts)]
            yield _polish(fit.with_layouts(layouts), limits)
    for fewer in range(1, min(fit.order, 3)):
        yield _move(fit.at(spread_poles(fit.problem.data.omega, fit.order - fewer)), limits)
