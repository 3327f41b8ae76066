"""Starting poles for a long channel, found a band at a time.

A step costs the cube of the order, so hundreds of poles are found far sooner in short, overlapping stretches.
Each stretch keeps the poles that lie in its own part. They run one after another: their arrays are so
small that threads would only wait for the interpreter.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.basis import order_of
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.order.limits import NO_ORDER, SearchLimits
from vfcli.fitting.order.search import search_order
from vfcli.fitting.order.skim import cheapest_first
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import Start, Survey, estimate_floor, estimate_order
from vfcli.support.arrays import Complex


def start_by_bands(problem: Problem, limits: SearchLimits, survey: Survey) -> Start | None:
    if not tuning.BANDS_FROM_ORDER < survey.order < 0.7 * limits.max_order:
        return None
    poles = _find_by_bands(problem, limits, survey.order)
    if not len(poles):
        return None
    fit, dropped = FrequencyFit(problem, poles), list[int]()
    for pole, _ in cheapest_first(fit) if fit.order > limits.max_order else ():
        if order_of(np.delete(fit.poles, dropped)) <= limits.max_order:
            break
        dropped.append(pole)
    return Start(fit.at(np.delete(fit.poles, dropped)) if dropped else fit)


def _find_by_bands(problem: Problem, limits: SearchLimits, expected_order: int) -> Complex:
    count = len(problem.omega)
    length = np.clip(count * tuning.ORDER_OF_A_BAND / expected_order, *tuning.SAMPLES_IN_A_BAND)
    edges = np.linspace(0, count, max(2, round(count / length)) + 1).astype(int)
    margin = int(tuning.BAND_OVERLAP * length)

    quiet = replace(limits, trimmed_orders=NO_ORDER, max_steps=20, report=lambda *step: None)
    if limits.floor > limits.error:
        # Poles that push a clean band far below the floor of the others would only be trimmed again.
        quiet = replace(quiet, metric="rms", error=tuning.BAND_AIM_OVER_FLOOR * limits.floor)

    def poles_between(start: int, stop: int) -> Complex:
        band = replace(problem.part(np.arange(max(start - margin, 0), min(stop + margin, count))), penalty=0.0)
        floor = estimate_floor(band).total
        local = replace(quiet, size=band.size, floor=floor, max_order=len(band.omega) // 2)
        first = spread_poles(band.omega, min(max(4, estimate_order(band, floor)), local.max_order))
        poles = search_order(FrequencyFit(band, first), local).best.fit.poles
        low = problem.omega[start] if start else -np.inf
        high = problem.omega[stop] if stop < count else np.inf
        return poles[(poles.imag >= low) & (poles.imag < high)]

    return np.concatenate([poles_between(start, stop) for start, stop in pairwise(edges)])
