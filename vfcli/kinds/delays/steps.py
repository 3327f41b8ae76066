"""The rounds of a fit with delays.

Its size is the poles times the terms. Each round adds either, whichever last gave more for each coefficient.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from vfcli.data.metrics import Errors, Metric
from vfcli.engine import tuning
from vfcli.engine.judge import Candidate, Round
from vfcli.engine.least_squares.basis import sort_poles
from vfcli.engine.limits import SearchLimits
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.engine.ranking import shortfall
from vfcli.engine.rounds import PoleJudge
from vfcli.kinds.delays.entry import Layout
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem, polish_together
from vfcli.kinds.delays.scan import DelayScan
from vfcli.kinds.delays.skim import cheapest_drops, skim
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.threads import parallel_map

BROAD_POLES = np.array([-4 + 6j])


def delay_limits(limits: SearchLimits) -> SearchLimits:
    """A term costs far less than a pole of a rational model, so the size is priced lower."""
    price = tuning.FAIR_YIELD_FIRM if limits.firm else tuning.FAIR_YIELD
    return replace(limits, patience=tuning.DELAY_PATIENCE, order_price=price, usual=0.0)


def least_growth(error: float, aim: float) -> float:
    """The factor by which a model's size must grow, at least, for its error to come down to the aim."""
    return float(max(error / aim, 1) ** (1 / tuning.STEEPEST_FALL))


class DelayJudge(PoleJudge):
    """By the plain error. The order stays as it is if `fixed_order`, and the terms do if the problem is tied.

    It gives up once `is_hopeless` says so of a candidate.
    """

    def __init__(
        self,
        problem: DelayProblem,
        metric: Metric,
        *,
        fixed_order: bool = False,
        is_hopeless: Callable[[Candidate], bool] = lambda candidate: False,
    ) -> None:
        super().__init__(metric)
        self.problem, self._fixed_order = problem, fixed_order
        self._is_hopeless = is_hopeless
        # What each action last took off the logarithm of the error, for what it added to that of the size.
        self.yields = {"delay": np.inf, "add": np.inf}

    @cached_property
    def _scan(self) -> DelayScan:
        return DelayScan(self.problem.data.omega)

    def bare_fit(self, poles: Complex, size: float, delays: Real | None = None) -> DelayedFit:
        """To begin with. `size` is the data's RMS."""
        layout = Layout(np.zeros(1), np.zeros((1, len(poles)), bool))
        layouts = [layout if delays is None else layout.with_terms(delays)] * len(self.problem.data.responses)
        return DelayedFit(replace(self.problem, level=max(size / 10, self.problem.level)), poles, layouts)

    def begin(self, first: DelayedFit, limits: SearchLimits) -> Candidate:
        if self.problem.tied:
            return self.rate(_move(first, limits))
        # In a band far from DC, poles that start inside it stay there, though a flat line needs none.
        broad = [first.at(BROAD_POLES)] if first.order == 2 and self.problem.is_band_pass else []
        fits = (_move(_add_terms(each, self._scan, limits), limits) for each in (first, *broad))
        return self.rate(min(fits, key=lambda each: each.cost))

    def rate(self, fit: DelayedFit) -> Candidate:
        errors = Errors(fit.error("rms"), fit.error("worst"), fit.error("peak"))
        return Candidate(fit=fit, errors=errors, error=errors[self.metric], expected=self._progress(errors))

    def _progress(self, errors: Errors) -> float:
        """The worst entry alone would hide the progress of the others."""
        return float(np.sqrt(errors.rms * errors[self.metric])) + 1e-300

    def refocus(self, candidate: Candidate, aim: float) -> DelayedFit:
        """The penalty falls with the error."""
        fit, least = candidate.fit, self.problem.level
        level = max(candidate.errors.rms / 2, least)
        if level > fit.problem.level / 1.5 and (level > least or fit.problem.level == least):
            level = fit.problem.level
        problem = self._problem_at(candidate, level)
        same = problem.data is fit.problem.data and (level, problem.firmness) == (
            fit.problem.level,
            fit.problem.firmness,
        )
        return fit if same else DelayedFit(problem, fit.poles, fit.layouts)

    def _problem_at(self, candidate: Candidate, level: float) -> DelayProblem:
        return replace(self.problem, level=level)

    def advance(self, path: list[Candidate], limits: SearchLimits, aim: float, *, grow: bool) -> Round | None:
        latest, yields = path[-1], self.yields
        if self._is_hopeless(latest):
            return None
        before = self.refocus(latest, aim)
        own = replace(limits, error=before.error(limits.metric) / shortfall(latest, aim))
        if not grow:
            return Round(self.rate(_move(before, own)), "relocate")
        allowed = {
            "add": not self._fixed_order and before.order + 2 <= limits.max_order,
            "delay": not self.problem.tied,
        }
        if not (action := max(filter(allowed.get, yields), key=yields.__getitem__, default=None)):
            return None
        if action == "add":
            fit = _move(add_poles(before, limits.max_order), own)
        else:
            fit = _polish(_add_terms(before, self._scan, own), own)
        gained = np.log(DelayJudge.rate(self, before).expected / DelayJudge.rate(self, fit).expected)
        yields[action] = gained / max(np.log(fit.size / before.size), 0.1)
        if yields[action] > limits.order_price:
            # What did not pay before may do so now.
            other = "add" if action == "delay" else "delay"
            yields[other] = max(yields[other], 0) + tuning.REVIVAL * yields[action]
        if not self.problem.tied:
            fit = _drop_idle_terms(fit, yields[action]) if gained > 0 else before
        return Round(self.rate(fit), action, max(fit.order - before.order, 0), max(before.order - fit.order, 0))

    def shrink(self, fit: DelayedFit, limits: SearchLimits, metric: Metric, error: float) -> DelayedFit:
        limits = replace(limits, metric=metric, error=error)

        def is_better(smaller: DelayedFit) -> bool:
            kept = smaller.order == fit.order or not self._fixed_order
            return smaller.error(metric) <= error and smaller.size < fit.size and kept

        while fit.size < tuning.SMALL_SIZE and not limits.deadline.passed():
            if (simpler := next(filter(is_better, _simpler_fits(fit, limits)), None)) is None:
                break
            fit = simpler
        for whole_terms, share in ((True, 0.5), (False, 0.97), (False, 0.97)):
            if limits.deadline.passed():
                break
            fit = min(fit, polish_together(fit, 1, limits.deadline), key=lambda each: each.error(metric))
            budgets, total = _spare(fit, limits)
            if is_better(smaller := skim(fit, share * budgets, share * total, whole_terms=whole_terms)):
                fit = smaller
        return fit


def _polish(fit: DelayedFit, limits: SearchLimits, fewest: int = 1) -> DelayedFit:
    """A small model is polished to the end. That is cheap, and finds the true delays."""
    steps = int(np.clip(tuning.POLISH_WORK / (fit.size * len(fit.problem.data.omega)), fewest, 30))
    return polish_together(fit, steps, limits.deadline)


def _add_terms(fit: DelayedFit, scan: DelayScan, limits: SearchLimits) -> DelayedFit:
    needy = np.flatnonzero(
        fit.entry_errors(limits.metric) > limits.error * (0.3 if limits.metric == "rms" else 1)
    ).tolist()
    found = parallel_map(lambda at: scan.best(fit.entries[at], len(fit.layouts[at].delays)), needy)
    copies = fit.problem.data.entries.copies
    ranked = sorted(
        ((each.gain / copies[at], at, each.delay) for at, own in zip(needy, found) for each in own), reverse=True
    )
    chosen = ranked[: max(len(fit.layouts), int(tuning.TERM_GROWTH * fit.terms))]
    layouts = list(fit.layouts)
    for gain, at, delay in chosen:
        if gain > tuning.WEAKEST_TERM * chosen[0][0] or not fit.terms:
            layouts[at] = layouts[at].with_terms(np.array([delay]))
    return fit.with_layouts(layouts)


def add_poles(fit: DelayedFit, max_order: int) -> DelayedFit:
    """Broad pairs, at even shares of the error."""
    omega, count = fit.problem.data.omega, max(1, min(round(fit.order / 6), (max_order - fit.order) // 2))
    shares = np.cumsum(np.sum([power(entry.residual) for entry in fit.entries], axis=0))
    edges = np.interp(np.linspace(0.1, 0.9, 2 * count + 1) * shares[-1], shares, omega)
    return fit.at(sort_poles(np.append(fit.poles, -np.diff(edges[::2]) / 4 + 1j * (edges[1::2] + 1e-30))))


def _move(fit: DelayedFit, limits: SearchLimits) -> DelayedFit:
    return _polish(relocate(fit, limits.method.step, 2, limits.deadline, gain=0.1), limits, 2)


def _drop_idle_terms(fit: DelayedFit, latest_yield: float) -> DelayedFit:
    """Those that later ones have made of little use."""
    costs, price = np.array([entry.cost for entry in fit.entries]), 2 * min(latest_yield, 1) * fit.cost / fit.size
    return skim(fit, 0.3 * costs, 0.2 * fit.cost, whole_terms=True, most=tuning.IDLE_TERM * price)


def _spare(fit: DelayedFit, limits: SearchLimits) -> tuple[Real, float]:
    """The squared error that each response may gain, and all together."""
    data = fit.problem.data
    counts = data.entries.copies * len(data.omega)
    room = (limits.error**2 - fit.entry_errors(limits.metric) ** 2) * counts
    if limits.metric == "rms":
        return np.full(len(room), np.inf), room.sum()
    # A peak grows as the RMS error does.
    return room * (fit.entry_errors("worst") / (fit.entry_errors(limits.metric) + 1e-300)) ** 2, np.inf


def _simpler_fits(fit: DelayedFit, limits: SearchLimits) -> Iterator[DelayedFit]:
    """Two terms, or a term and a few poles, may together stand for one delay. Only moving the rest shows that."""
    for at, entry in enumerate(fit.entries):
        if len(drops := cheapest_drops(entry, np.inf, whole_terms=True)) > 1:
            layouts = [each.using(drops[0].used) if other == at else each for other, each in enumerate(fit.layouts)]
            yield _polish(fit.with_layouts(layouts), limits)
    for fewer in range(1, min(fit.order, 3)):
        yield _move(fit.at(spread_poles(fit.problem.data.omega, fit.order - fewer)), limits)
