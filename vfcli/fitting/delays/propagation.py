"""A line's propagation matrix: one term for each group of modes, with poles and delays that all entries share.

The entries are fitted, not the modes, whose vectors change with frequency and need not be causal.
Source: A. Morched, B. Gustavsen and M. Tartibi, "A universal model for accurate calculation of electromagnetic
transients on overhead lines and underground cables", 1999.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vfcli.fitting.delays.entry import Layout
from vfcli.fitting.delays.fit import DelayedFit, DelayProblem, polish_together
from vfcli.fitting.delays.search import add_poles
from vfcli.fitting.methods.iteration import relocate
from vfcli.fitting.order.limits import SearchLimits
from vfcli.fitting.starts.even import spread_poles
from vfcli.support.arrays import Complex, Real

# A delay starts this many radians short, which leaves the poles some lag of their own.
LEAD = 0.5
# Modes that drift apart by less than this, in radians, share a delay.
TOGETHER = 0.5


def modal_delays(exponents: Complex, omega: float) -> Real:
    """From each mode's γ length at one frequency. Skin effect lags by as many radians as it loses nepers."""
    lags = np.sort(np.maximum(exponents.imag - exponents.real - LEAD, 0.5 * exponents.imag))
    groups = [lags[0]]
    for lag in lags[1:]:
        if lag > groups[-1] + TOGETHER:
            groups.append(lag)
    return np.array(groups) / omega


def growing_fits(problem: DelayProblem, delays: Real, limits: SearchLimits) -> Iterator[DelayedFit]:
    """Of rising order, up to the limit."""
    poles = spread_poles(problem.data.omega, 4)
    layout = Layout(np.zeros(1), np.zeros((1, len(poles)), bool)).with_terms(delays)
    fit = DelayedFit(problem, poles, [layout] * len(problem.data.responses))
    while fit.order <= limits.max_order and not limits.deadline.passed():
        fit = polish_together(relocate(fit, limits.method.step, 4, limits.deadline, gain=0.1), 8, limits.deadline)
        yield fit
        fit = DelayedFit(replace(problem, level=max(problem.level, fit.error("rms") / 2)), fit.poles, fit.layouts)
        fit = add_poles(fit, limits.max_order + 2)
