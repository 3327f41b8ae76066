"""Choosing the order from the singular values of the Loewner matrix.

The error at order n is roughly the next singular value. So the orders at which they first fall under each of a series
of levels are tried in turn, until one meets the aim or the lower levels stop helping.
"""

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.pole_fit import expected_error
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.methods.loewner import Loewner
from vfcli.fitting.order.limits import SearchLimits, Stop


def search_by_rank(problem: Problem, limits: SearchLimits, likely_order: int) -> tuple[FrequencyFit, Stop]:
    loewner = Loewner(problem, likely_order)
    levels = loewner.values[0] * np.geomspace(0.5, 1e-15, 50)
    ranks = np.count_nonzero(loewner.values[:, None] > levels, axis=0)
    most = max(1, min(limits.max_order, len(loewner.values) - 2))
    fits: list[FrequencyFit] = []
    for order in np.unique(ranks.clip(1, most))[: limits.max_steps]:
        fit = FrequencyFit(problem, loewner.poles(order))
        limits.note("add" if fits else "start", fit, added=fit.order - (fits[-1].order if fits else 0))
        if limits.met(fit):
            return fit, "tolerance"
        fits.append(fit)
        if limits.deadline.passed():
            break
    least = min(map(expected_error, fits))
    best = next(fit for fit in fits if expected_error(fit) <= tuning.KNEE * least)
    if best.order == limits.max_order:
        return best, "max-order"
    return best, "floor" if best.error("rms") <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"
