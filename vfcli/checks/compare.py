"""The difference between two descriptions of one network, each of them data or a model.

They are compared over the reference's band, at the samples of both. Data is interpolated onto the other's samples
only where its own grid is fine enough for that to be trusted, so in each stretch the finer one is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vfcli.checks.gates import Gates
from vfcli.data.conversion import convert_samples
from vfcli.data.flaws import find_flaws
from vfcli.data.interpolation import find_holes, in_band, interpolate
from vfcli.data.metrics import Errors
from vfcli.data.modes import change_sample_modes, is_mixed_mode
from vfcli.data.named_entries import NamedEntries
from vfcli.data.samples import Samples
from vfcli.data.weights import relative_weights
from vfcli.errors import input_error
from vfcli.models.misfit import Misfit
from vfcli.models.protocol import LinearModel, sample_band, sample_model
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.spelling import spell
from vfcli.support.units import band_text

Subject = Samples | LinearModel
Band = tuple[float, float]


class Levels(NamedTuple):
    """The largest difference of magnitudes, and where it is. With nothing above the floor, there is no `entry`."""

    db: float
    entry: str | None
    hz: float


@dataclass(frozen=True)
class Difference:
    """`unjudged` says what part of the reference's band could not be compared, and why."""

    errors: Errors
    by_entry: Real
    relative: bool
    entry: str
    hz: float
    unjudged: str | None
    levels: Levels


def compare(
    subject: Subject, reference: Subject, name: str, tol: float, asked: Band, gates: Gates | None = None
) -> Difference:
    """In a model's terms if there is one, else in the reference's, and weighted as a fit would be.

    `asked` narrows the band. Interpolation is trusted where its error is well under `tol`.
    The `gates` give the entries and the floor.
    """
    if subject.shape != reference.shape:
        shapes = " and ".join(f"{rows} by {columns}" for rows, columns in (subject.shape, reference.shape))
        raise input_error(name, f"it cannot be compared with the reference: they are {shapes}")
    frame = reference if isinstance(subject, Samples) else subject
    band = max(reference.band_hz[0], asked[0]), min(reference.band_hz[1], asked[1])
    f = _common_grid(subject, reference, band)
    if not len(f) or not len(_within(np.clip(subject.band_hz, *band), subject.band_hz)):
        bands = f"{band_text(*subject.band_hz)} and {band_text(*reference.band_hz)}"
        raise input_error(name, f"it shares no frequencies with the reference: they cover {bands}")
    ours, theirs = (
        convert_like(x if isinstance(x, Samples) else sample_model(x, f), frame) for x in (subject, reference)
    )
    # A conversion may have had to leave out 0 Hz.
    f = _within(_within(f, ours.band_hz), theirs.band_hz)
    (one, our_doubt), (other, their_doubt) = (_interpolate_as_waves(each, f) for each in (ours, theirs))
    gates, doubts = gates or Gates(), np.stack([our_doubt, their_doubt])
    if gates.entries:
        one, other = (_picked(replace(ours, f=f, values=own), gates) for own in (one, other))
        doubts = np.broadcast_to(doubts.max(axis=(2, 3), keepdims=True), (2, *one.shape))
        ours = _as_traces(ours, gates)
    our_doubt, their_doubt = doubts
    data_first = isinstance(subject, Samples) and not isinstance(reference, Samples)
    truth = replace(ours, f=f, values=one if data_first else other)
    weighting = None if isinstance(frame, Samples) else frame.record.get("weighting")
    relative = weighting == "relative" or (weighting not in ("uniform", "quadrature") and frame.parameter != "S")
    weights = relative_weights(truth) if relative and truth.values.any() else np.ones((len(f), 1, 1))
    trusted = ((our_doubt + their_doubt) * weights).max(axis=(1, 2)) <= tol / 2
    difference = np.where(trusted[:, None, None], one - other, 0)
    seen = trusted.copy()
    if not trusted.all():
        # Where the reference is too coarse to say anything, a sample is still held to its own neighbours.
        for at, off in find_flaws(ours, relative_weights(ours) if relative else None, tol / 10).outliers.items():
            here = ~trusted & np.isclose(f, ours.f[at], rtol=1e-9, atol=0)
            difference[here], seen = off, seen | here
    seen = seen if seen.any() else ~seen
    zero = replace(truth, f=f[seen], values=np.zeros_like(difference[seen]))
    misfit = Misfit(replace(zero, values=difference[seen]), zero, weights[seen])
    row, column = np.unravel_index(np.argmax(misfit.by_entry), truth.shape)
    unjudged = _uncovered(subject, reference, band) or _too_coarse(f, trusted, ours.f, theirs.f)
    hz = float(zero.f[np.argmax(misfit.by_frequency)])
    levels = _levels(one, other, our_doubt + their_doubt, truth, gates.floor)
    return Difference(
        misfit.errors, misfit.by_entry, relative, truth.entry_name(int(row), int(column)), hz, unjudged, levels
    )


def _picked(samples: Samples, gates: Gates) -> Complex:
    named = NamedEntries(samples, gates.pairs, "entries")
    if any(len(named[name].f) < len(samples.f) for name in gates.entries):
        raise input_error(samples.source, f"an entry has no value at 0 Hz; leave that out with {spell('--fmin')}")
    return np.column_stack([named[name].values for name in gates.entries])[:, :, None]


def _as_traces(samples: Samples, gates: Gates) -> Samples:
    return Samples(samples.f, _picked(samples, gates), names=gates.entries, source=samples.source)


def _levels(ours: Complex, theirs: Complex, doubt: Real, truth: Samples, floor: float) -> Levels:
    """What interpolation may have added is taken off."""
    high, low = np.maximum(abs(ours), abs(theirs)), np.minimum(abs(ours), abs(theirs))
    apart = np.where(
        high > floor, 20 * np.log10(np.maximum((high + 1e-30) / (low + np.minimum(doubt, high) + 1e-30), 1)), -1
    )
    at, row, column = map(int, np.unravel_index(np.argmax(apart), apart.shape))
    return Levels(
        max(float(apart.max()), 0), truth.entry_name(row, column) if apart.max() >= 0 else None, float(truth.f[at])
    )


def _common_grid(subject: Subject, reference: Subject, band: Band) -> Real:
    grids = [each.f for each in (subject, reference) if isinstance(each, Samples)]
    grids = grids or [sample_band(each).f for each in (subject, reference) if not isinstance(each, Samples)]
    f = _within(np.sort(np.concatenate(grids)), band)
    f = f[np.diff(f, prepend=-1) > 1e-9 * f]
    return _within(f, subject.band_hz) if isinstance(subject, Samples) else f


def _interpolate_as_waves(samples: Samples, f: Real) -> tuple[Complex, Real]:
    """Y and Z have sharp peaks where S is smooth, so they are interpolated as S."""
    values, doubt = interpolate(samples.f, samples.values, f)
    new = np.isfinite(doubt).all(axis=(1, 2)) & doubt.any(axis=(1, 2))
    if samples.parameter not in ("Y", "Z") or not new.any():
        return values, doubt
    waves = convert_samples(samples, "S")
    between, unsure = interpolate(waves.f, waves.values, f[new])
    turned = np.exp(1j * np.arange(unsure[0].size)).reshape(samples.shape)
    found, *moved = (
        convert_samples(replace(waves, f=f[new], values=between + change), samples.parameter).values
        for change in (0, unsure, unsure * turned)
    )
    values[new], doubt[new] = found, abs(np.array(moved) - found).max(axis=0)
    return values, doubt


def _within(f: Real, band: Band) -> Real:
    return f[in_band(f, band)]


def _uncovered(subject: Subject, reference: Subject, band: Band) -> str | None:
    """Another grid may stop short of an edge by less than its own step, and a sweep need not have 0 Hz."""
    if not isinstance(subject, Samples):
        return None
    f = subject.f
    first, last = (f[1] - f[0], f[-1] - f[-2]) if len(f) > 1 else (0.0, 0.0)
    covered = f[0] - band[0] <= 0.99 * first + 1e-9 * f[0], band[1] - f[-1] <= 0.99 * last + 1e-9 * f[-1]
    if isinstance(reference, Samples):
        theirs = _within(reference.f[reference.f > 0], band)
        below, above = np.count_nonzero(theirs < f[0] * (1 - 1e-9)), np.count_nonzero(theirs > f[-1] * (1 + 1e-9))
        covered = not below or (covered[0] and below == 1), not above or (covered[1] and above == 1)
    elif band[0] == 0:
        covered = f[0] <= 1.01 * first, covered[1]
    if all(covered):
        return None
    return (
        f"it covers only {band_text(*subject.band_hz)} of the reference's {band_text(*band)}; "
        f"{spell('--fmin')} and {spell('--fmax')} ask for less"
    )


def _too_coarse(f: Real, trusted: Index, ours: Real, theirs: Real) -> str | None:
    """A stretch counts as compared if the samples of one side were, and the subject leaves no hole there."""
    if trusted.all():
        return None
    missed = []
    for own in (ours, theirs):
        lost = ~trusted[np.minimum(np.searchsorted(f, own * (1 - 1e-9)), len(f) - 1)] & (own >= f[0]) & (own <= f[-1])
        missed.append(np.interp(f, own, lost.astype(float)) > 0)
    in_hole = np.isin(np.searchsorted(ours, f) - 1, find_holes(ours)) | (len(ours) < 6)
    blind = f[~trusted & ((missed[0] & missed[1]) | in_hole)]
    return (
        f"the grids differ, and are too coarse to compare at {band_text(blind[0], blind[-1])}" if len(blind) else None
    )


def convert_like(samples: Samples, frame: Subject) -> Samples:
    if "transfer" in (samples.parameter, frame.parameter):
        return samples
    samples = change_sample_modes(samples, frame.names if is_mixed_mode(frame.parameter, frame.names) else ())
    return convert_samples(samples, frame.parameter, frame.z0 if frame.parameter == "S" else None)
