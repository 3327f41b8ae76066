"""Passivity at poles so sharp that the spacing of floating-point frequencies is a share of their width.

Near such a pole p, frequency is counted as an offset δ from Im p. Then s − p = jδ − Re p has all its digits, and
the usual sweep can follow the circle that the response draws.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from vfcli.models.protocol import Response
from vfcli.passivity.effort import Effort
from vfcli.passivity.sweep import refine_peaks, sample_sweep
from vfcli.support.arrays import Complex, Real

# Above this Q, a sweep in plain frequency cannot refine a peak to the rounding that a verdict allows.
SHARP_Q = 1e7
# Offsets, in half-widths, to where a plain sweep can take over.
_OFFSETS = np.sinh(np.linspace(-18, 18, 181))


class _Zoomed:
    """A model whose frequencies are offsets in rad/s from `centre`."""

    def __init__(self, model: Response, centre: float) -> None:
        self._model, self._centre = model, centre
        self.parameter, self.shape, self.d, self.poles = model.parameter, model.shape, model.d, model.poles
        self.delays = np.empty(0)

    def __call__(self, offsets: Real) -> Complex:
        return self._model.near(self._centre, offsets)

    def summed_sizes(self, offsets: Real) -> Real:
        return self._model.summed_sizes((self._centre + offsets) / (2 * np.pi))


def sweep_sharp_poles(model: Response, effort: Effort) -> Iterator[tuple[float, float, bool]]:
    """For each sharp, stable pole: its frequency in Hz, the largest excess near it, and whether that violates."""
    for pole in model.poles[(model.poles.real < 0) & (model.poles.imag > -2 * SHARP_Q * model.poles.real)]:
        zoomed, offsets = cast(Response, _Zoomed(model, pole.imag)), -pole.real * _OFFSETS
        sweep = refine_peaks(zoomed, sample_sweep(zoomed, offsets[abs(offsets) < 1e-6 * pole.imag]), effort)
        yield float(pole.imag / (2 * np.pi)), float(sweep.excess.max()), bool(sweep.violating.any())
