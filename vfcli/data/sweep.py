"""Responses taken at several values of design parameters, and the space that those values span."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.data.samples import Samples
from vfcli.errors import InputError, input_error
from vfcli.support.arrays import Index, Real
from vfcli.support.spelling import spell

MOST_PARAMETERS = 4
NAME = re.compile(r"[^\s=,][^=,\n]{0,99}")


class Axis(NamedTuple):
    """A parameter and its range. Polynomials run over −1 to 1, in the value or in its `log`."""

    name: str
    low: float
    high: float
    log: bool = False

    def to_unit(self, values: Real) -> Real:
        low, high = np.log([self.low, self.high]) if self.log else (self.low, self.high)
        values = np.log(values) if self.log else values
        return (2 * values - low - high) / (high - low)

    def from_unit(self, unit: Real) -> Real:
        share = (unit + 1) / 2
        return self.low * (self.high / self.low) ** share if self.log else self.low + share * (self.high - self.low)


def to_unit(axes: Sequence[Axis], points: Real) -> Real:
    return np.stack([axis.to_unit(points[..., at]) for at, axis in enumerate(axes)], axis=-1)


def from_unit(axes: Sequence[Axis], unit: Real) -> Real:
    return np.stack([axis.from_unit(unit[..., at]) for at, axis in enumerate(axes)], axis=-1)


def unit_grid(dimensions: int, most: int) -> Real:
    """An even grid with the corners in it, of no more points than this unless that leaves under three a side."""
    side = np.linspace(-1, 1, max(3, int(most ** (1 / dimensions) + 1e-9)))
    return np.array(list(itertools.product(side, repeat=dimensions)))


def point_text(point: Mapping[str, float], digits: int = 6) -> str:
    """As --at takes it."""
    return ",".join(f"{name}={value:.{digits}g}" for name, value in point.items())


@dataclass(frozen=True, eq=False)
class SweptSamples:
    """`points` is (runs, parameters)."""

    axes: tuple[Axis, ...]
    points: Real
    runs: tuple[Samples, ...]
    source: str
    warnings: tuple[str, ...] = ()

    @property
    def band_hz(self) -> tuple[float, float]:
        return min(run.band_hz[0] for run in self.runs), max(run.band_hz[1] for run in self.runs)

    def point(self, values: Real) -> dict[str, float]:
        return {axis.name: float(value) for axis, value in zip(self.axes, values)}

    @cached_property
    def inner(self) -> list[Index]:
        """Sets of runs that lie between the others, so that to predict them is no extrapolation.

        On a grid each is a whole slice. One run is easy to predict from its own slice, which tests nothing.
        """
        count, levels = len(self.runs), [np.unique(own) for own in self.points.T]
        slices = [np.flatnonzero(own == level) for own, each in zip(self.points.T, levels) for level in each[1:-1]]
        if max(map(len, levels)) <= count / 1.5 or len(levels) == 1:
            return slices
        from scipy.optimize import nnls

        lifted = np.column_stack([to_unit(self.axes, self.points), np.ones(count)])
        between = [nnls(np.delete(lifted, at, axis=0).T, own)[1] < 1e-6 for at, own in enumerate(lifted)]
        alone = [np.array([at]) for at in np.flatnonzero(between)]
        return [each for each in slices if len(each) > 1] + alone if len(alone) >= count / 4 else []

    def folds(self, most: int) -> list[Index]:
        """What to leave out, one set at a time."""
        sets = self.inner or [np.array([at]) for at in range(len(self.runs))]
        return [sets[at] for at in np.unique(np.linspace(0, len(sets) - 1, most).round().astype(int))]


def gather_runs(runs: Sequence[Samples], source: str) -> SweptSamples:
    """Each run's point is its `swept`. A parameter that never changes is no parameter."""
    names = [name for name in dict.fromkeys(name for run in runs for name in run.swept) if _varies(runs, name)]
    if len(runs) < max(len(names), 1) + 2:
        raise input_error(
            source,
            f"{len(runs)} files are too few; a family needs {max(len(names), 1) + 2}, so that one can be left out",
        )
    if not 0 < len(names) <= MOST_PARAMETERS:
        found = f"{len(names)} parameters change ({', '.join(names)})" if names else "no parameter is known to change"
        raise input_error(source, f"{found}; a family needs one to {MOST_PARAMETERS}")
    seen: dict[tuple[float, ...], Samples] = {}
    for run in runs:
        point = tuple(_value(run, name) for name in names)
        if point in seen:
            raise input_error(
                run.source, f"{point_text(dict(zip(names, point)))} is repeated from {seen[point].source}"
            )
        seen[point] = run
        _require_alike(run, runs[0])
    points = np.array(list(seen))
    axes = tuple(Axis(name, own.min(), own.max()) for name, own in zip(names, points.T))
    if np.linalg.svd(to_unit(axes, points) - to_unit(axes, points).mean(axis=0), compute_uv=False)[-1] < 1e-3:
        raise input_error(source, f"{' and '.join(names)} change together, so their effects cannot be told apart")
    unchecked = [
        f"{name} has only two values, so nothing confirms the family between them."
        for name, own in zip(names, points.T)
        if len(set(own)) == 2
    ]
    return SweptSamples(axes, points, tuple(runs), source, (*_gaps(names, points), *unchecked))


def _varies(runs: Sequence[Samples], name: str) -> bool:
    return len({run.swept.get(name) for run in runs}) > 1


def _value(run: Samples, name: str) -> float:
    value = run.swept.get(name)
    if not NAME.fullmatch(name):
        raise input_error(run.source, f"{name!r} cannot name a parameter; leave out = and commas")
    if isinstance(value, str) or value is None or not abs(value) < 1e100:
        raise input_error(run.source, f"{name} is {'missing' if value is None else f'{value!r}, not a number'}")
    return float(value)


def _require_alike(run: Samples, first: Samples) -> None:
    def kind(samples: Samples) -> str:
        return f"{samples.shape[0]} by {samples.shape[1]} {samples.parameter}"

    if kind(run) != kind(first):
        raise InputError(
            f"{run.source}: it is {kind(run)}, but {first.source} is {kind(first)}; "
            f"see {spell('--ports')} and {spell('--param')}"
        )
    if run.parameter == "S" and not np.allclose(np.asarray(run.z0), np.asarray(first.z0), rtol=1e-9):
        raise InputError(
            f"{run.source}: its references are not those of {first.source}; {spell('--z0')} gives all the same"
        )
    if len(run.f) < 2 or not run.values.any():
        raise InputError(f"{run.source}: there is nothing to fit")


def _gaps(names: list[str], points: Real) -> list[str]:
    """A grid that lacks a few of its points was probably meant to be whole."""
    levels = [np.unique(own) for own in points.T]
    if not len(points) < np.prod([len(each) for each in levels], dtype=float) <= 1.25 * len(points):
        return []
    missing = sorted(set(itertools.product(*levels)) - set(map(tuple, points)))
    listed = "; ".join(point_text(dict(zip(names, point))) for point in missing[:3])
    return [
        f"The grid has no file at {listed}{'; ...' if len(missing) > 3 else ''}. The points are taken as scattered."
    ]
