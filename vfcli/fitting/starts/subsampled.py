"""First poles for oversampled data, from a whole search on every few samples."""

from dataclasses import replace

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.order.limits import SearchLimits
from vfcli.fitting.order.search import search_order
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import Start, Survey, estimate_noise


def start_from_subsamples(problem: Problem, limits: SearchLimits, survey: Survey) -> Start | None:
    coarse = _subsample(problem, survey.noise)
    if coarse is None or survey.order >= (most := len(coarse.omega) // 3):
        return None
    first = FrequencyFit(coarse, spread_poles(problem.omega, min(max(2, survey.order), limits.max_order)))
    rough = search_order(first, replace(limits, max_order=min(limits.max_order, most)))
    return Start(FrequencyFit(problem.for_error(rough.best.errors.rms), rough.best.fit.poles), searched=True)


def _subsample(problem: Problem, noise: float) -> Problem | None:
    """The problem on every few samples, if that loses none of its signal."""
    count = len(problem.omega)
    stride = count // tuning.FEWEST_SUBSAMPLES
    while stride > 1:
        coarse = problem.part(np.linspace(0, count - 1, count // stride).round().astype(int))
        # Signal that the coarser grid cannot resolve shows up as noise.
        if estimate_noise(coarse) <= max(1.5 * noise, 0.3 * problem.aim):
            return coarse
        stride //= 2
    return None
