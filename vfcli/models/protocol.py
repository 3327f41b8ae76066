"""What writers, checks, plots and simulation may ask of any kind of model.

They use this and nothing else, so a new kind of model is one new class.
"""

from collections.abc import Mapping
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.samples import Parameter, Samples
from vfcli.models.state_space import Realisation
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.immutable import seal


class Response(Protocol):
    """What passivity and a netlist need. Frequencies are in Hz, poles in rad/s and times in seconds.

    Matrices are (outputs, inputs).
    """

    @property
    def parameter(self) -> Parameter: ...

    @property
    def z0(self) -> Real | None: ...

    @property
    def band_hz(self) -> tuple[float, float]: ...

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def record(self) -> Mapping[str, Any]:
        """What a model file says of the fit that made the model."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def order(self) -> int: ...

    @property
    def stable(self) -> bool: ...

    @property
    def poles(self) -> Complex:
        """One of each conjugate pair. They are for listing and drawing, and do not define the response."""

    @property
    def d(self) -> Real:
        """The part with no delay tends to d + s e at infinite frequency."""

    @property
    def e(self) -> Real | None: ...

    @property
    def delays(self) -> Real:
        """Of each delayed term."""

    def __call__(self, f: ArrayLike) -> Complex: ...

    def laplace(self, s: Complex, delayed: Complex) -> Complex:
        """The response with its rational parts at `s`, and its delays at `delayed`."""

    def subnetwork(self, rows: Index, columns: Index) -> "Response":
        """These entries alone, as the same kind of parameter."""

    def settling_time(self, level: float) -> float:
        """When every part of the step response has decayed to `level`."""

    def envelope(self, f: Real) -> tuple[Complex, Real]:
        """The response with no delayed term, and the summed sizes of each entry's delayed terms."""

    def near(self, centre: float, offsets: Real) -> Complex:
        """The response at centre + offsets in rad/s, with no digit of the offsets lost in that sum."""

    def resolving_grid(self, step: float) -> Real:
        """Frequencies from DC to the asymptote, `step` times the response's local length scale apart."""

    def summed_sizes(self, f: Real) -> Real:
        """The sizes of the terms that add up to the response, summed. Rounding is a share of this."""

    def realise(self) -> Realisation:
        """The model as state equations."""


class LinearModel(Response, Protocol):
    """A model that can also be saved, drawn and simulated."""

    @property
    def reciprocal(self) -> bool: ...

    @property
    def coefficients(self) -> int:
        """The real numbers in all residues, but for zeros."""

    def entry_name(self, row: int, column: int) -> str: ...

    def part(self, rows: slice, columns: slice) -> "LinearModel":
        """Some entries alone, as a transfer function."""

    def with_record(self, record: Mapping[str, Any]) -> Self: ...

    def respond(self, t: Real, inputs: Real, *, settled: bool = False) -> Real:
        """(times, outputs) for inputs that are straight between samples, from rest or from the steady state."""

    def impulse(self, t: Real) -> Real:
        """The smooth part of the impulse response, as (times, outputs, inputs)."""

    def stored_terms(self) -> dict[str, Any]:
        """The arrays that define the model, under their keys in a model file."""

    def stored_keys(self) -> dict[str, Any]:
        """The lowest format version that holds the model, and what else defines it, as JSON."""


def sample_model(model: Response, f: Real) -> Samples:
    return Samples(f, seal(model(f)), model.parameter, model.z0, model.names, source="the model")


def sample_band(model: Response, points: int = 200) -> Samples:
    """The model over its band, finely enough to show every resonance."""
    low, high = model.band_hz
    grid = model.resolving_grid(0.3 if model.d.size < 1000 else 0.6)
    f = np.union1d(grid[(grid >= low) & (grid <= high)], np.linspace(low, high, points))
    return sample_model(model, f[~np.isin(2j * np.pi * f, model.poles)])
