"""Responses in time of a model whose delays lie in a loop, so that it has no finite sum of terms.

They come from the Laplace transform on a fine, even grid. The line of integration lies right of the axis, so that
what outlasts the window does not fold back into it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vfcli.support.arrays import Complex, Real

# The grid has this many points in the band's shortest period, within the second pair of bounds in all.
POINTS_IN_A_PERIOD, POINTS = 100, (1 << 11, 1 << 16)
# The window is twice the span, and what folds back is e to this power smaller.
DAMPING = 10.0


@dataclass(frozen=True)
class Transformed:
    """Some entries of such a model. `d` is taken off before the transform, and added back exactly."""

    whole: Callable[[Complex, Complex], Complex]
    whole_d: Real
    top_hz: float
    rows: Any
    columns: Any

    def _laplace(self, s: Complex) -> Complex:
        return self.whole(s, s)[:, self.rows][:, :, self.columns]

    @property
    def d(self) -> Real:
        return self.whole_d[self.rows][:, self.columns]

    def __call__(self, f: ArrayLike) -> Complex:
        return self._laplace(2j * np.pi * np.ravel(f)).reshape(*np.shape(f), *self.d.shape)

    def part(self, rows: slice, columns: slice) -> "Transformed":
        own = (np.arange(count)[kept] for count, kept in zip(self.whole_d.shape, (self.rows, self.columns)))
        return replace(self, rows=next(own)[rows], columns=next(own)[columns])

    def _grid(self, span: float) -> tuple[Real, Complex, Complex]:
        """Times, s, and the transform less d. A taper spreads a jump over three points, so that it does not ring."""
        count = 1 << int(np.log2(np.clip(POINTS_IN_A_PERIOD * self.top_hz * span, *POINTS)) + 1)
        step = (span or 1 / self.top_hz) / count
        s = (DAMPING + 2j * np.pi * np.arange(count + 1)) / (2 * count * step)
        taper = np.cos(np.pi / 2 * np.arange(count + 1) / count) ** 2
        return step * np.arange(2 * count), s, (self._laplace(s) - self.d) * taper[:, None, None]

    def respond(self, t: Real, inputs: Real, *, settled: bool = False) -> Real:
        start = inputs[0] * settled
        times, s, spectra = self._grid(t[-1] - t[0])
        fine = np.column_stack([np.interp(t[0] + times, t, signal) for signal in (inputs - start).T])
        fine[0] /= 2
        decay = np.exp(-s[0].real * times)[:, None]
        outputs = np.fft.irfft((spectra @ np.fft.rfft(fine * decay, axis=0)[:, :, None])[:, :, 0], axis=0) / decay
        smooth = np.column_stack([np.interp(t - t[0], times, signal) for signal in outputs.T])
        return smooth + (inputs - start) @ self.d.T + start @ self(0.0).real.T

    def impulse(self, t: Real) -> Real:
        times, s, spectra = self._grid(t[-1])
        values = np.fft.irfft(spectra.reshape(len(s), -1), axis=0) * (np.exp(s[0].real * times) / times[1])[:, None]
        return np.column_stack([np.interp(t, times, signal) for signal in values.T]).reshape(-1, *self.d.shape)
