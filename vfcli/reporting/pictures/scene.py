"""What a picture of a frequency response shows: data or a model, or one against the other."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.checks.compare import Subject, compare, convert_like
from vfcli.data.interpolation import interpolate
from vfcli.data.named_entries import Entry, NamedEntries, entry_at, parse_entry_name
from vfcli.data.paths import Layout
from vfcli.data.samples import Samples, entry_letter
from vfcli.engine.passivity.effort import choose_effort
from vfcli.errors import UsageError
from vfcli.models.channel import layout_of
from vfcli.models.protocol import LinearModel, sample_model
from vfcli.options import DEFAULT_DIFFERENCE, Pairs
from vfcli.reporting.pictures.drawing import is_logarithmic
from vfcli.support.arrays import Complex, Real
from vfcli.support.spelling import spell
from vfcli.verdict.result import LoadedImpedance

FEWEST_POINTS = 500
# A model's whole matrix is sampled at no more than this many values.
MOST_VALUES = 2e7


class Missed(NamedTuple):
    """A reading that misses within `band`. Its `unit` is ohm, or empty for an entry of S."""

    name: str
    f: Real
    data: Complex
    model: Complex
    band: tuple[float, float]
    unit: str


class Gap(NamedTuple):
    """A stretch with no samples, in which the model of an entry is in doubt."""

    name: str
    band: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Scene:
    """Of two `subjects`, the first is the reference. `errors` is the RMS error between them, by entry of `frame`."""

    subjects: tuple[Subject, ...]
    labels: tuple[str, ...]
    band_hz: tuple[float, float]
    errors: Real | None = None
    pairs: Pairs = ()
    loaded: tuple[LoadedImpedance, ...] = ()
    worst: Missed | Gap | None = None
    """What the worst row of a scorecard rests on."""
    relative: bool = False
    paths: Pairs = ()
    _named: dict[tuple[int, bytes], NamedEntries] = field(default_factory=dict, init=False)

    @property
    def model(self) -> LinearModel | None:
        return next((each for each in self.subjects[::-1] if not isinstance(each, Samples)), None)

    @property
    def frame(self) -> Subject:
        """Whose parameter, references and ports both are shown in."""
        return self.model or self.subjects[0]

    @cached_property
    def data(self) -> Samples | None:
        first = self.subjects[0]
        return convert_like(first, self.frame) if isinstance(first, Samples) else None

    @cached_property
    def layout(self) -> Layout | None:
        return layout_of(self.data or self.frame, self.paths)

    @cached_property
    def log(self) -> bool:
        if self.data:
            return is_logarithmic(self.data.f)
        positive = self._resolved[self._resolved > 0]
        if self.frame.parameter == "transfer":
            return len(positive) > 1 and positive[-1] > 10 * positive[0]
        return is_logarithmic(positive) and positive[-1] > 1000 * positive[0]

    @cached_property
    def _resolved(self) -> Real:
        """Frequencies between the samples too, where a bad model would show a peak that they don't."""
        (low, high), grids = self.band_hz, [np.array(self.band_hz)]
        for each in self.subjects:
            if isinstance(each, Samples):
                grids.append(each.f)
            else:
                grids.append(each.resolving_grid(choose_effort(each.shape[0], each.order).grid_step))
        f = np.unique(np.concatenate(grids))
        return f[(f >= low) & (f <= high)]

    @cached_property
    def f(self) -> Real:
        """Where a model is drawn. It leaves out 0 Hz, at which Y or Z may not exist."""
        high = self.band_hz[1] or 1.0
        f = self._resolved[self._resolved > 0] if self.band_hz[1] else np.array([high])
        if self.log and self.data:
            f = f[f >= self.data.f[self.data.f > 0][0]]
        low = f[0] if self.log or self.band_hz[0] else min(f[0], 1e-4 * high)
        return np.union1d(f, (np.geomspace if self.log else np.linspace)(low, high, FEWEST_POINTS))

    @cached_property
    def overview(self) -> Samples:
        """A few frequencies of the whole matrix, by which entries are chosen."""
        if self.data:
            taken = slice(None, None, 1 + len(self.data.f) // 50)
            return replace(self.data, f=self.data.f[taken], values=self.data.values[taken])
        assert self.model
        return sample_model(self.model, self.f[:: 1 + len(self.f) // 50])

    def place_of(self, text: str) -> tuple[int, int] | None:
        """In the frame's own matrix, if the entry is one of that."""
        frame, name = self.frame, parse_entry_name(text)
        if frame.parameter == "transfer" and text in frame.names:
            return divmod(frame.names.index(text), frame.shape[1])
        own = name and not name.modes and name.letter == entry_letter(frame.parameter)
        inside = name and 0 <= name.row < frame.shape[0] and 0 <= name.column < frame.shape[1]
        return (name.row, name.column) if name and own and inside else None

    def traces(self, name: str) -> list[Entry]:
        """The entry of each subject: of data at its samples, and of a model on a fine grid."""
        return [self._trace(index, name, self.f) for index in range(len(self.subjects))]

    def on_one_grid(self, name: str) -> tuple[Entry, Entry]:
        """The entry of both subjects at the reference's frequencies, as far as both have them."""
        reference = self._trace(0, name, self.f)
        other = self._trace(1, name, reference.f)
        if np.array_equal(other.f, reference.f):
            return reference, other
        f = reference.f[(reference.f >= other.f[0]) & (reference.f <= other.f[-1])]
        first, second = (
            each._replace(f=f, values=interpolate(each.f, each.values[:, None, None], f)[0][:, 0, 0])
            for each in (reference, other)
        )
        return first, second

    def _trace(self, index: int, name: str, f: Real) -> Entry:
        subject, place = self.subjects[index], self.place_of(name)
        if place and subject is self.model and subject:
            # With many ports, the other entries would take nearly all the time.
            (row, column), like = place, entry_at(self.overview, *place)
            return like._replace(
                f=f, values=self.model.part(slice(row, row + 1), slice(column, column + 1))(f)[:, 0, 0]
            )
        key = index, b"" if isinstance(subject, Samples) else f.tobytes()
        if key not in self._named:
            if not isinstance(subject, Samples):
                subject = sample_model(subject, f[:: 1 + int(len(f) * subject.d.size / MOST_VALUES)])
            self._named[key] = NamedEntries(convert_like(subject, self.frame), self.pairs, "entries")
        entry = self._named[key][name]
        kept = (entry.f >= self.band_hz[0]) & (entry.f <= self.band_hz[1]) & ((entry.f > 0) | (not self.log))
        return entry._replace(f=entry.f[kept], values=entry.values[kept])


def scene_of(
    subject: Subject, against: Subject | None, names: Sequence[str], fmin: float | None, fmax: float | None
) -> Scene:
    """`names` tell two subjects of one kind apart. With no data, `fmin` and `fmax` may lie outside the model's band."""
    subjects, labels = ([subject], names) if against is None else ([against, subject], names[::-1])
    if against is None or isinstance(subject, Samples) != isinstance(against, Samples):
        subjects.sort(key=lambda each: not isinstance(each, Samples))
        labels = ["data" if isinstance(each, Samples) else "model" for each in subjects]
    first = subjects[0]
    band = first.band_hz[0] if fmin is None else fmin, first.band_hz[1] if fmax is None else fmax
    if isinstance(first, Samples):
        inside = first.f[(first.f >= band[0]) & (first.f <= band[1])]
        band = (float(inside[0]), float(inside[-1])) if len(inside) else (1.0, 0.0)
    if band[0] > band[1]:
        raise UsageError(f"{names[0]}: there is nothing to draw between {spell('--fmin')} and {spell('--fmax')}")
    errors = None if against is None else compare(subjects[1], first, names[0], DEFAULT_DIFFERENCE, band).by_entry
    return Scene(tuple(subjects), tuple(labels), band, errors)
