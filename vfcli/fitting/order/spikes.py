"""Resonances narrower than the gap between samples: real ones stay, those that only fit noise go.

Such a pole can match one stray sample with a tall spike beside it, which no error figure shows. A real
resonance moves its neighbours too, by far more than the error of the fit.
"""

from dataclasses import replace

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.pole_fit import expected_error
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.order.judge import Candidate
from vfcli.fitting.order.limits import SearchLimits
from vfcli.fitting.order.rounds import PoleJudge
from vfcli.fitting.order.skim import drop_costs
from vfcli.support.arrays import Index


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
