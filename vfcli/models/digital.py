"""A digital filter, held as the rational model that the bilinear map makes of it.

On the unit circle, s = 2 fs (z − 1)/(z + 1) is j 2 fs tan(π f / fs). So a filter's response at f is exactly that of a
rational model of the same order at a warped frequency. The map keeps stability and passivity too. To fit that model
to the samples at their warped frequencies is therefore to solve the least-squares problem of z-domain Vector Fitting.
Source: Y. Mekonnen and J. Schutt-Ainé, "Broadband macromodeling of sampled frequency data using z-domain vector-fitting
method", 2007.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from vfcli.models.convolution import filter_by_trapezoids
from vfcli.models.handover import Handover, as_hertz
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real

# What a filter has in common with its warped model. `d` is the response at half the sample rate.
SHARED = (
    "parameter",
    "z0",
    "names",
    "record",
    "shape",
    "order",
    "stable",
    "reciprocal",
    "delays",
    "d",
    "e",
    "entry_name",
)


def warp(f: ArrayLike, rate: float) -> Real:
    return rate / np.pi * np.tan(np.pi * np.asarray(f, float) / rate)


def unwarp(f: ArrayLike, rate: float) -> Real:
    return rate / np.pi * np.arctan(np.pi * np.asarray(f, float) / rate)


@dataclass(frozen=True, eq=False)
class DigitalFilter(Handover):
    """Call it with frequencies in Hz."""

    warped: Model
    sample_rate: float

    def __getattr__(self, name: str) -> Any:
        if name not in SHARED:
            raise AttributeError(f"a digital filter has no {name}")
        return getattr(self.warped, name)

    def __repr__(self) -> str:
        return f"<DigitalFilter {self.shape[0]}x{self.shape[1]}, order {self.order}, {self.sample_rate:g} Hz>"

    def __call__(self, f: ArrayLike) -> Complex:
        return self.warped(warp(as_hertz(f), self.sample_rate))

    def to_state_space(self) -> Any:
        return self.warped.to_state_space().to_discrete(1 / self.sample_rate, "bilinear")

    def to_zpk(self) -> Any:
        from scipy.signal import ZerosPolesGain, bilinear_zpk

        own = self.warped.to_zpk()
        return ZerosPolesGain(*bilinear_zpk(own.zeros, own.poles, own.gain, self.sample_rate), dt=1 / self.sample_rate)

    @property
    def band_hz(self) -> tuple[float, float]:
        low, high = unwarp(self.warped.band_hz, self.sample_rate)
        return float(low), float(high)

    @property
    def poles(self) -> Complex:
        """fs ln z of each pole z: the pole in rad/s that decays and turns as it does."""
        z = (2 * self.sample_rate + self.warped.poles) / (2 * self.sample_rate - self.warped.poles)
        return self.sample_rate * (np.log(abs(z) + 1e-300) + 1j * abs(np.angle(z)))

    def part(self, rows: slice, columns: slice) -> Self:
        return replace(self, warped=self.warped.part(rows, columns))

    def with_record(self, record: Mapping[str, Any]) -> Self:
        return replace(self, warped=self.warped.with_record(record))

    def resolving_grid(self, step: float) -> Real:
        return unwarp(self.warped.resolving_grid(step), self.sample_rate)

    def respond(self, t: Real, inputs: Real) -> Real:
        """From rest, for inputs at the filter's own rate."""
        outputs = inputs @ self.warped.d.T
        for pole, residue in zip(self.warped.poles, self.warped.residues):
            states = filter_by_trapezoids(pole, 1 / self.sample_rate, inputs)
            outputs += (states @ (residue.T * (2 if pole.imag else 1))).real
        return outputs
