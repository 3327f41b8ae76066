"""First poles spread evenly over the samples, as in P. Triverio, "Vector Fitting"."""

import numpy as np

from vfcli.fitting.least_squares.basis import sort_poles
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.order.limits import SearchLimits
from vfcli.fitting.starts.survey import Start, Survey
from vfcli.support.arrays import Complex, Real


def spread_poles(omega: Real, order: int) -> Complex:
    """Pairs spread as the samples are, which suits linear, logarithmic and segmented grids alike."""
    positive = omega[omega > 0]
    pairs = order // 2
    edges = np.interp(np.linspace(0, len(positive) - 1, 2 * pairs + 1), np.arange(len(positive)), positive)
    centre, width = edges[1::2], np.diff(edges[::2])
    damping = np.minimum(0.25 * width, centre)
    real = [-np.median(positive)] * (order % 2)
    return sort_poles(np.concatenate([-damping + 1j * centre, real]))


def start_evenly(problem: Problem, limits: SearchLimits, survey: Survey) -> Start:
    return Start(FrequencyFit(problem, spread_poles(problem.omega, min(max(2, survey.order), limits.max_order))))
