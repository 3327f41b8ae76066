"""The difference between two descriptions of one network, each of them data or a model."""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.weights import relative_weights
from vfcli.errors import input_error
from vfcli.models.misfit import Misfit
from vfcli.models.protocol import LinearModel, sample_model
from vfcli.support.arrays import Real
from vfcli.support.units import band_text
from vfcli.workflows.repair import sample_band


@dataclass(frozen=True)
class Difference:
    """Over `band_hz`, which both cover; `partial` says that the reference reaches further."""

    errors: Errors
    relative: bool
    entry: str
    hz: float
    band_hz: tuple[float, float]
    partial: bool


def compare(subject: Samples | LinearModel, reference: Samples | LinearModel, name: str) -> Difference:
    """In a model's parameters and references if there is one, else the reference's; weighted as a fit would be."""
    if subject.shape != reference.shape:
        shapes = " and ".join(f"{rows} by {columns}" for rows, columns in (subject.shape, reference.shape))
        raise input_error(name, f"it cannot be compared with the reference: they are {shapes}")
    low, high = max(subject.band_hz[0], reference.band_hz[0]), min(subject.band_hz[1], reference.band_hz[1])
    grids = [_within(each.f, low, high) for each in (subject, reference) if isinstance(each, Samples)]
    if not grids and not isinstance(reference, Samples):
        grids = [_within(sample_band(reference).f, low, high)]
    if not any(map(len, grids)):
        bands = f"{band_text(*subject.band_hz)} and {band_text(*reference.band_hz)}"
        raise input_error(name, f"it shares no frequencies with the reference: they cover {bands}")
    # The finer data is interpolated onto the coarser, where that does least harm.
    f = min((grid for grid in grids if len(grid)), key=len)
    frame = reference if isinstance(subject, Samples) else subject
    one, other = (_convert_like(_sample_at(each, f), frame) for each in (subject, reference))
    shared = np.intersect1d(one.f, other.f)
    one, other = _sample_at(one, shared), _sample_at(other, shared)
    weighting = None if isinstance(frame, Samples) else frame.record.get("weighting")
    relative = weighting == "relative" or (weighting != "uniform" and frame.parameter != "S")
    truth, judged = (
        (one, other) if isinstance(subject, Samples) and not isinstance(reference, Samples) else (other, one)
    )
    misfit = Misfit(judged, truth, relative_weights(truth) if relative and truth.values.any() else None)
    row, column = np.unravel_index(np.argmax(misfit.by_entry), truth.shape)
    partial = low > reference.band_hz[0] + 0.01 * (high - low) or high < reference.band_hz[1] * 0.99
    hz = float(truth.f[np.argmax(misfit.by_frequency)])
    return Difference(misfit.errors, relative, truth.entry_name(int(row), int(column)), hz, (low, high), partial)


def _within(f: Real, low: float, high: float) -> Real:
    return f[(f >= low * (1 - 1e-9)) & (f <= high * (1 + 1e-9))]


def _sample_at(subject: Samples | LinearModel, f: Real) -> Samples:
    if not isinstance(subject, Samples):
        return sample_model(subject, f)
    nearest = np.minimum(np.searchsorted(subject.f, f * (1 - 1e-9)), len(subject.f) - 1)
    if np.allclose(subject.f[nearest], f, rtol=1e-9, atol=0):
        return replace(subject, f=f, values=subject.values[nearest])
    from scipy.interpolate import CubicSpline

    return replace(subject, f=f, values=CubicSpline(subject.f, subject.values)(f))


def _convert_like(samples: Samples, frame: Samples | LinearModel) -> Samples:
    if "transfer" in (samples.parameter, frame.parameter):
        return samples
    return convert_samples(samples, frame.parameter, frame.z0 if frame.parameter == "S" else None)
