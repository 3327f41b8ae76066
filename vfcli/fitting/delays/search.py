"""Growing a model with delays until it meets its aim, and then removing what it does not need.

Its size is the poles times the terms. Each round adds either, whichever last gave more for each coefficient.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.delays.entry import Layout
from vfcli.fitting.delays.fit import DelayedFit, DelayProblem, polish_together
from vfcli.fitting.delays.scan import DelayScan
from vfcli.fitting.delays.skim import cheapest_drops, skim
from vfcli.fitting.least_squares.basis import sort_poles
from vfcli.fitting.methods.iteration import relocate
from vfcli.fitting.order.limits import SearchLimits, Stop
from vfcli.fitting.starts.even import spread_poles
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.threads import parallel_map


class Growth(NamedTuple):
    """With `fixed_order`, only terms are added. Beyond `most_size`, the search gives up.

    It does so sooner if the error cannot reach its aim within `useful_coefficients`.
    """

    fixed_order: bool
    most_size: float
    trim: bool = True
    useful_coefficients: float = np.inf

    def is_hopeless(self, fit: DelayedFit, shortfall: float) -> bool:
        least_needed = fit.coefficients * max(shortfall, 1) ** (1 / tuning.STEEPEST_FALL)
        return fit.size > self.most_size or least_needed > self.useful_coefficients


def search_delays(
    problem: DelayProblem, poles: Complex, limits: SearchLimits, growth: Growth
) -> tuple[DelayedFit, Stop]:
    scan, bare = DelayScan(problem.data.omega), Layout(np.zeros(1), np.zeros((1, len(poles)), bool))
    fit = DelayedFit(replace(problem, level=limits.size / 10), poles, [bare] * len(problem.data.responses))
    fit = _move(_add_terms(fit, scan, limits), limits)
    _note(limits, "start", fit, 0)
    # What each action last took off the logarithm of the error, for what it added to that of the size.
    yields, best = {"add": np.inf, "delay": np.inf}, fit
    fair = tuning.FAIR_YIELD_FIRM if limits.firm else tuning.FAIR_YIELD
    stop: Stop = "max-iter"
    for _ in range(limits.max_steps):
        if growth.fixed_order or fit.order + 2 > limits.max_order:
            yields["add"] = 0.0
        action = max(yields, key=lambda each: yields[each])
        needed = fair if fit.error("rms") < limits.usable else tuning.FAIR_YIELD_FIRM
        hopeless = growth.is_hopeless(fit, fit.error(limits.metric) / limits.error)
        if reason := _reason_to_stop(fit, limits, yields[action] < needed or hopeless):
            stop = reason
            break
        before = _with_level(fit, problem.level)
        fit = (
            _move(add_poles(before, limits.max_order), limits) if action == "add" else _add_delays(before, scan, limits)
        )
        gained = np.log(_unmet_error(before, limits) / _unmet_error(fit, limits))
        yields[action] = gained / max(np.log(fit.size / before.size), 0.1)
        if yields[action] > needed:
            # What did not pay before may do so now.
            other = "add" if action == "delay" else "delay"
            yields[other] = max(yields[other], 0) + tuning.REVIVAL * yields[action]
        fit = _drop_idle_terms(fit, yields[action]) if gained > 0 else before
        _note(limits, action, fit, before.order)
        if _met(fit, limits) or np.log(_unmet_error(best, limits) / _unmet_error(fit, limits)) > needed * np.log(
            fit.size / best.size
        ):
            best = fit
    if growth.trim:
        # Short of the aim, the other entries' errors must not rise to the worst one's.
        reached = limits if _met(best, limits) else replace(limits, metric="rms", error=1.01 * best.error("rms"))
        best = _trim(best, reached, growth)
    return best, "tolerance" if _met(best, limits) else stop


def _note(limits: SearchLimits, action: str, fit: DelayedFit, earlier_order: int) -> None:
    added = fit.order - earlier_order
    limits.report(action, fit.order, fit.error("rms"), fit.error("worst"), max(added, 0), max(-added, 0))


def _met(fit: DelayedFit, limits: SearchLimits) -> bool:
    return fit.error(limits.metric) <= limits.error


def _unmet_error(fit: DelayedFit, limits: SearchLimits) -> float:
    """The worst entry alone would hide the progress of the others."""
    return (
        fit.error("rms") if limits.metric == "rms" else float(np.sqrt(fit.error("rms") * fit.error("worst"))) + 1e-300
    )


def _reason_to_stop(fit: DelayedFit, limits: SearchLimits, exhausted: bool) -> Stop | None:
    if _met(fit, limits):
        return "tolerance"
    if limits.deadline.passed():
        return "time-limit"
    if exhausted:
        return "floor" if fit.error("rms") <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"
    return None


def _polish(fit: DelayedFit, limits: SearchLimits, fewest: int = 1) -> DelayedFit:
    """A small model is polished to the end. That is cheap, and finds the true delays."""
    steps = int(np.clip(tuning.POLISH_WORK / (fit.size * len(fit.problem.data.omega)), fewest, 30))
    return polish_together(fit, steps, limits.deadline)


def _add_delays(fit: DelayedFit, scan: DelayScan, limits: SearchLimits) -> DelayedFit:
    return _polish(_add_terms(fit, scan, limits), limits)


def _with_level(fit: DelayedFit, least: float) -> DelayedFit:
    """The penalty falls with the error."""
    level = max(fit.error("rms") / 2, least)
    if level > fit.problem.level / 1.5 and (level > least or fit.problem.level == least):
        return fit
    return DelayedFit(replace(fit.problem, level=level), fit.poles, fit.layouts)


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


def _trim(fit: DelayedFit, limits: SearchLimits, growth: Growth) -> DelayedFit:
    def is_better(smaller: DelayedFit) -> bool:
        return (
            _met(smaller, limits) and smaller.size < fit.size and (smaller.order == fit.order or not growth.fixed_order)
        )

    while fit.size < tuning.SMALL_SIZE and not limits.deadline.passed():
        if (simpler := next(filter(is_better, _simpler_fits(fit, limits)), None)) is None:
            break
        _note(limits, "trim", simpler, fit.order)
        fit = simpler
    for whole_terms, share in ((True, 0.5), (False, 0.97), (False, 0.97)):
        if limits.deadline.passed():
            break
        fit = min(fit, polish_together(fit, 1, limits.deadline), key=lambda each: each.error(limits.metric))
        budgets, total = _spare(fit, limits)
        if is_better(smaller := skim(fit, share * budgets, share * total, whole_terms=whole_terms)):
            _note(limits, "trim", smaller, fit.order)
            fit = smaller
    return fit


def _simpler_fits(fit: DelayedFit, limits: SearchLimits) -> Iterator[DelayedFit]:
    """Two terms, or a term and a few poles, may together stand for one delay. Only moving the rest shows that."""
    for at, entry in enumerate(fit.entries):
        if len(drops := cheapest_drops(entry, np.inf, whole_terms=True)) > 1:
            layouts = [each.using(drops[0].used) if other == at else each for other, each in enumerate(fit.layouts)]
            yield _polish(fit.with_layouts(layouts), limits)
    for fewer in range(1, min(fit.order, 3)):
        yield _move(fit.at(spread_poles(fit.problem.data.omega, fit.order - fewer)), limits)
