"""Limits on an entry's magnitude over a band.

Data is taken to be straight in magnitude between its samples, so its worst value is at a sample or at an edge of the
band. A model's is found by narrowing in on every extreme of a grid that resolves its poles.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vfcli.checks.gates import Limit
from vfcli.data.conversion import nearness_to_singular
from vfcli.data.interpolation import find_holes
from vfcli.data.modes import is_mixed_mode
from vfcli.data.named_entries import Entry, NamedEntries, parse_entry_name
from vfcli.data.samples import Samples
from vfcli.models.protocol import LinearModel, sample_model
from vfcli.options import Pairs
from vfcli.support.arrays import Real, block_slices
from vfcli.support.spelling import spell
from vfcli.support.units import band_text

# A model's grid, in units of its local length scale; then so many steps, each of which halves an extreme's bracket.
GRID_STEP, NARROWINGS = 0.1, 40


@dataclass(frozen=True)
class Margin:
    """By how many dB the limit holds at its worst frequency. `unjudged` says why a part of its band is left out."""

    db: float
    value_db: float
    hz: float
    unjudged: str | None


def margin_of(subject: Samples | LinearModel, limit: Limit, pairs: Pairs, name: str) -> Margin:
    first, last = subject.band_hz
    low, high = first if limit.low is None else limit.low, last if limit.high is None else limit.high
    edges, sign = np.clip([low, high], first, last), 1 if limit.at_least else -1
    unjudged = None
    if isinstance(subject, Samples):
        entry = _entry(subject, limit, pairs)
        f = np.union1d(edges, entry.f[(entry.f > edges[0]) & (entry.f < edges[1])])
        sizes = np.interp(f, entry.f, abs(entry.values))
        starts, ends = (subject.f[find_holes(subject.f) + side] for side in (0, 1))
        holes = np.flatnonzero((starts < high * (1 - 1e-9)) & (ends > low * (1 + 1e-9)))
        if len(holes) and (limit.low is not None or limit.high is not None):
            unjudged = f"there are no samples from {band_text(starts[holes[0]], ends[holes[0]])}"
    else:
        f, sizes = _search_model(subject, limit, pairs, edges, name)
    if min(low, high) * (1 + 1e-9) < first or max(low, high) * (1 - 1e-9) > last:
        unjudged = f"the {'data' if isinstance(subject, Samples) else 'model'} covers only {band_text(first, last)}"
    levels = 20 * np.log10(np.maximum(sizes, 1e-300))
    margins = sign * (levels - 20 * np.log10(limit.level))
    worst = int(np.argmin(margins))
    return Margin(float(margins[worst]), float(levels[worst]), float(f[worst]), unjudged)


def _search_model(model: LinearModel, limit: Limit, pairs: Pairs, edges: Real, name: str) -> tuple[Real, Real]:
    def in_blocks(measure: Callable[[Samples], Real]) -> Callable[[Real], Real]:
        def of(f: Real) -> Real:
            distinct, back = np.unique(f, return_inverse=True)
            parts = [distinct[part] for part in block_slices(len(distinct), model.d.size)]
            return np.concatenate([measure(replace(sample_model(model, part), source=name)) for part in parts])[back]

        return of

    sign, letter = 1 if limit.at_least else -1, limit.entry[0].upper()
    signed_size = in_blocks(lambda samples: sign * abs(_entry(samples, limit, pairs).values))
    converted = model.parameter != "transfer" and letter in "SYZ" and letter != model.parameter
    # A series part has no Z at DC, nor a shunt part a Y, and a pole at zero has no value there.
    if converted or not model.stable:
        edges = np.maximum(edges, 1e-12 * model.band_hz[1])
    f = np.union1d(model.resolving_grid(GRID_STEP), np.linspace(edges[0], edges[1], 50))
    f = f[(f >= edges[0]) & (f <= edges[1])]
    if converted:
        # Other parameters have other poles, wherever the conversion is nearly singular.
        poles = _narrow_minima(in_blocks(lambda samples: nearness_to_singular(samples, letter)), f)
        offsets = np.geomspace(1e-9, 0.1, 33)
        f = np.union1d(f, np.clip(np.outer(poles, 1 + np.concatenate([offsets, -offsets])), *edges))
    f = np.union1d(f, _narrow_minima(signed_size, f))
    return f, abs(signed_size(f))


def _narrow_minima(measure: Callable[[Real], Real], f: Real) -> Real:
    """The places of the local minima that this grid brackets."""
    padded = np.pad(measure(f), 1, constant_values=np.inf)
    at = np.flatnonzero((padded[1:-1] <= padded[:-2]) & (padded[1:-1] < padded[2:]))
    low, high = f[np.maximum(at - 1, 0)], f[np.minimum(at + 1, len(f) - 1)]
    for _ in range(NARROWINGS if len(at) else 0):
        points = np.linspace(low, high, 5)
        best = 1 + np.argmin(measure(points[1:-1].ravel()).reshape(3, -1), axis=0)
        low, high = points[best - 1, np.arange(len(at))], points[best + 1, np.arange(len(at))]
    return (low + high) / 2


def _entry(samples: Samples, limit: Limit, pairs: Pairs) -> Entry:
    return NamedEntries(samples, pairs, "limit")[limit.entry]


def describe_position(subject: Samples | LinearModel, limit: Limit) -> str | None:
    """What a plain entry means among mixed-mode ports."""
    name = parse_entry_name(limit.entry)
    if not name or name.modes or not is_mixed_mode(subject.parameter, subject.names):
        return None
    row, column = subject.names[name.row], subject.names[name.column]
    return (
        f"These ports are modes, so {limit.entry} is from {column} to {row}. "
        f"For the pins, add {spell('--single-ended')}."
    )
