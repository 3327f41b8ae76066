"""Starting poles for a long channel, found a band at a time.

A step costs the cube of the order, so hundreds of poles are found far sooner in short, overlapping stretches.
Each stretch keeps the poles that lie in its own part. They run one after another: their arrays are so
small that threads would only wait for the interpreter.

First poles for oversampled data, from a whole search on every few samples.

The starts of an automatic search, in the order in which they are tried.

Choosing the order from the singular values of the Loewner matrix.

The error at order n is roughly the next singular value. So the orders at which they first fall under each of a series
of levels are tried in turn, until one meets the aim or the lower levels stop helping.

Resonances narrower than the gap between samples: real ones stay, those that only fit noise go.

Such a pole can match one stray sample with a tall spike beside it, which no error figure shows. A real
resonance moves its neighbours too, by far more than the error of the fit.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from vfcli.engine import tuning
from vfcli.engine.judge import Candidate
from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import expected_error
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.limits import NO_ORDER, SearchLimits, Stop
from vfcli.engine.order import search_order
from vfcli.engine.poles.loewner import Loewner
from vfcli.engine.poles.skim import cheapest_first, drop_costs
from vfcli.engine.poles.start import (
    Start,
    Survey,
    estimate_floor,
    estimate_noise,
    estimate_order,
    spread_poles,
    start_evenly,
)
from vfcli.engine.rounds import PoleJudge
from vfcli.support.arrays import Complex, Index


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


StartRule = Callable[[Problem, SearchLimits, Survey], Start | None]
"""Gives None where it does not apply."""

STARTS: dict[str, StartRule] = {
    "bands": start_by_bands,
    "subsampled": start_from_subsamples,
    "even": start_evenly,
}


def choose_start(problem: Problem, limits: SearchLimits, noise: float, least_order: int = 0) -> Start:
    survey = Survey(noise, max(estimate_order(problem, limits.floor), least_order))
    return next(start for rule in STARTS.values() if (start := rule(problem, limits, survey)))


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


def find_sharp_poles(fit: FrequencyFit) -> tuple[Index, Index]:
    """Masks of the sharp poles within the band that are proven, and of those that are not."""
    problem, poles = fit.problem, fit.poles
    omega = problem.omega
    gaps = np.diff(omega)[np.clip(np.searchsorted(omega, poles.imag) - 1, 0, len(omega) - 2)]
    sharp = (
        (poles.imag > omega[0])
        & (poles.imag < omega[-1])
        & (abs(poles.real) < tuning.SHARP * np.minimum(gaps, poles.imag))
    )
    if not sharp.any():
        return sharp, sharp
    sample_error = expected_error(fit) * np.sqrt(problem.entries)
    proven = drop_costs(fit) > (tuning.PROOF * sample_error) ** 2
    return sharp & proven, sharp & ~proven


def hold_spikes(fit: FrequencyFit) -> Problem:
    """The fit's problem, with sharp poles allowed only where they are proven."""
    return replace(fit.problem, proven=tuple(fit.poles[find_sharp_poles(fit)[0]].imag))


class SpikeJudge(PoleJudge):
    """It finishes a fit by holding its unproven poles as wide as the sampling."""

    def __init__(self, limits: SearchLimits) -> None:
        super().__init__(limits.metric)
        self._limits = limits

    def finish(self, candidate: Candidate) -> Candidate:
        fit = candidate.fit
        assert isinstance(fit, FrequencyFit)
        if fit.problem.proven is None and (unproven := find_sharp_poles(fit)[1]).any():
            smooth = FrequencyFit(hold_spikes(fit), fit.poles if unproven.all() else fit.poles[~unproven])
            candidate = self.rate(self._limits.method.polish(smooth, tuning.POLISH_STEPS, self._limits.deadline))
        return replace(candidate, finished=True)
