"""Resonances narrower than the gap between samples: real ones stay, those that only fit noise go.

Such a pole can match one stray sample with a tall spike beside it, which no error figure shows. A real
resonance moves its neighbours too, by far more than the error of the fit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.pole_fit import expected_error
from vfcli.fitting.methods.polish import polish
from vfcli.fitting.order.limits import SearchLimits
from vfcli.fitting.order.search import SearchResult, search_order
from vfcli.fitting.order.skim import drop_costs
from vfcli.support.arrays import Index
from vfcli.support.deadline import Deadline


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


def remove_spikes(result: SearchResult[FrequencyFit], limits: SearchLimits) -> SearchResult[FrequencyFit]:
    """Search again with unproven poles held as wide as the sampling, unless that loses a tolerance the user set."""
    fit = result.fit
    proven, unproven = find_sharp_poles(fit)
    if not unproven.any() or fit.problem.proven is not None:
        return result
    problem = replace(fit.problem, proven=tuple(fit.poles[proven].imag))
    smooth = search_order(FrequencyFit(problem, fit.poles[~unproven] if not unproven.all() else fit.poles), limits)
    return result if limits.firm and result.stop == "tolerance" and smooth.stop != "tolerance" else smooth


def find_unsupported_samples(fit: FrequencyFit, deadline: Deadline) -> Iterator[tuple[int, int]]:
    """Each sample, with its sharp pole, whose neighbours are fitted as well when both are left out."""
    omega, errors = fit.problem.omega, fit.errors_by_sample()
    if fit.order > tuning.LARGE_ORDER or fit.freedom() < 0.5 or len(fit.poles) < 2:
        return
    for pole in np.flatnonzero(find_sharp_poles(fit)[0]):
        distances = abs(1j * omega - fit.poles[pole])
        at, second = np.argsort(distances)[:2]
        if distances[at] > tuning.SHARP * distances[second] or not 1 < at < len(omega) - 2:
            continue
        kept, around = np.delete(np.arange(len(omega)), at), np.arange(at - 2, at + 2)
        without = polish(
            FrequencyFit(fit.problem.part(kept), np.delete(fit.poles, pole)), tuning.POLISH_STEPS, deadline
        )
        if without.errors_by_sample()[around].max() <= 2 * max(errors[kept][around].max(), np.median(errors)):
            yield int(at), int(pole)
