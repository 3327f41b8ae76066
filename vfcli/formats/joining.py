"""The steps of `convert`, in their order, on files, samples or models."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from vfcli.checks.quality import assess_quality
from vfcli.data import networks
from vfcli.data.interpolation import in_band
from vfcli.data.regridding import parse_grid
from vfcli.data.repairs import conjugate, shift_planes
from vfcli.data.samples import Samples
from vfcli.engine.passivity.measure import sample_excess
from vfcli.errors import UsageError
from vfcli.formats.files import read_subject, select_with_loads
from vfcli.formats.source import Source
from vfcli.models.family import Family
from vfcli.models.protocol import sample_band, sample_model
from vfcli.options import DEFAULT_THRESHOLDS, FitOptions, ReadOptions, Selection, require_choice
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.units import band_text

# De-embedding is blamed for a gain that passes 1, and what was there before, by this.
NEW_GAIN = 1e-3


@dataclass(frozen=True, kw_only=True)
class Joining:
    """Each network is a path, samples or a model. `deembed` is the left and the right fixture; one may be None."""

    cascade: tuple[Any, ...] = ()
    deembed: tuple[Any, ...] = ()
    deembed_2x: Any = None
    open: Any = None
    short: Any = None
    merge: tuple[Any, ...] = ()
    complete: str | None = None
    shift: Any = None
    conjugate: bool = False
    correct_impedance: bool = False
    resample: Any = None
    """Frequencies, or their grid as text. It is kept as an array."""

    def __post_init__(self) -> None:
        require_choice("complete", self.complete, (None, "symmetric"))
        if (self.open is None) != (self.short is None):
            raise UsageError(f"{spell('--open')} and {spell('--short')} need each other")
        if self.correct_impedance and self.deembed_2x is None:
            raise UsageError(f"{spell('--correct-impedance')} needs {spell('--deembed-2x')}")
        if self.resample is not None:
            grid = parse_grid(self.resample, "--resample") if isinstance(self.resample, str) else self.resample
            object.__setattr__(self, "resample", Samples(grid, np.ones(np.size(grid)), source="resample").f)
        if len(self.deembed) > 2 or (self.deembed and all(each is None for each in self.deembed)):
            raise UsageError(f"{spell('--deembed')} takes the left fixture, the right one, or both")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Joining":
        def listed(value: Any) -> tuple[Any, ...]:
            return () if value is None else tuple(value) if isinstance(value, list | tuple) else (value,)

        own = {each.name: options[each.name] for each in fields(cls)}
        if isinstance(text := own["deembed"], str) and not os.path.exists(text):
            own["deembed"] = [each.strip() or None for each in text.split(",")]
        own.update({name: listed(own[name]) for name in ("cascade", "deembed", "merge")})
        return cls(**own)

    @property
    def networks(self) -> list[Any]:
        every = (*self.merge, self.open, self.short, self.deembed_2x, *self.deembed, *self.cascade)
        return [each for each in every if each is not None]

    @cached_property
    def from_files(self) -> dict[int, Any]:
        """By the id of each path. They are read once, however many inputs they serve."""
        return {id(each): _read(each) for each in self.networks if isinstance(each, str | os.PathLike)}


def _read(path: str | os.PathLike[str]) -> Any:
    found = read_subject(Source(path), ReadOptions(), Selection())
    return found if isinstance(found, Samples) else found.with_record({"path": os.fspath(path)})


def _sampled(given: Any, grid: Real | None) -> Samples:
    """A model is evaluated on the other's grid, within its own band."""
    if isinstance(given, Samples):
        return given
    if isinstance(given, Family):
        raise UsageError(
            f"a family is many networks; write one member first, with {spell('vfit export --at', 'vfcli.member')}"
        )
    f = np.empty(0) if grid is None else grid[in_band(grid, given.band_hz)]
    return replace(
        sample_model(given, f) if len(f) else sample_band(given), source=given.record.get("path", "the model")
    )


def join_networks(
    main: Any, joining: Joining, selection: Selection, adopt: Callable[[Any], Any] = lambda own: own
) -> Samples:
    """The selection applies to the result. Its band, and what a table holds, apply to the main input too.

    `adopt` gives the samples or the model of whatever is not a path.
    """
    read = joining.from_files
    opened = {id(each): read[id(each)] if id(each) in read else adopt(each) for each in joining.networks}
    first = _read(main) if isinstance(main, str | os.PathLike) else adopt(main)
    grids = [*(each.f for each in opened.values() if isinstance(each, Samples)), joining.resample]
    samples = _sampled(first, grids[0])
    if not (opened or joining.complete or joining.conjugate or joining.shift or joining.resample is not None):
        return select_with_loads(samples, selection)
    declared = selection.param if samples.parameter == "transfer" else None
    band = {} if joining.merge else {"fmin": selection.fmin, "fmax": selection.fmax}
    samples = select_with_loads(samples, Selection(param=declared, **band))  # type: ignore[arg-type]

    paths, selection = selection.paths or (), replace(selection, paths=None)
    # A one-port behind a cable has no path of its own.
    if paths and (samples.shape[0] != len(paths) or not joining.deembed):
        samples = select_with_loads(samples, Selection(paths=paths))

    def other(given: Any, like: Samples | None) -> Any:
        if given is None:
            return None
        own = _sampled(opened[id(given)], like.f if like else None)
        named = paths if own.shape[0] == 2 * len(paths) else None
        return select_with_loads(own, Selection(param=declared if own.parameter == "transfer" else None, paths=named))

    for each in joining.merge:
        samples = networks.merge(samples, other(each, None))
    if joining.complete:
        samples = networks.complete_by_symmetry(samples)
    if joining.conjugate:
        samples = networks.add_step(conjugate(samples), "Conjugated, from the exp(-iwt) convention.")
    if delays := FitOptions(shift=joining.shift).shift:
        told = ", ".join(f"{each:.6g} s" for each in delays)
        samples = networks.add_step(shift_planes(samples, delays), f"Added a one-way delay at the ports: {told}.")
    embedded = samples
    if joining.open is not None:
        samples = networks.remove_pads(samples, other(joining.open, samples), other(joining.short, samples))
    if joining.deembed_2x is not None:
        samples = networks.remove_thru_halves(samples, other(joining.deembed_2x, samples), joining.correct_impedance)
    for fixture, right in zip(joining.deembed, (False, True)):
        if fixture is not None:
            samples = networks.remove_fixture(samples, other(fixture, samples), right=right)
    samples = samples if samples is embedded else _with_harm_told(embedded, samples)
    for each in joining.cascade:
        samples = networks.cascade(samples, other(each, samples))
    if joining.resample is not None:
        samples, selection = networks.resample(samples, joining.resample), replace(selection, fmin=None, fmax=None)
    return select_with_loads(replace(samples, paths=()), selection)


def _with_harm_told(before: Samples, after: Samples) -> Samples:
    was, now = assess_quality(before), assess_quality(after)
    gains = 1 + sample_excess(after.values, "S")[:, -1]
    if len(active := after.f[gains > max(was.gain.value, 1) + NEW_GAIN]):
        band = band_text(active[0], active[-1])
        told = f"De-embedding made the data active at {band}, with a gain of up to {gains.max():.4g}."
        after = networks.add_step(after, told, warn=True)
    if (
        was.causality
        and now.causality
        and now.causality.worst > max(2 * was.causality.worst, DEFAULT_THRESHOLDS["causal"])
    ):
        told = f"De-embedding made {now.causality.entry} non-causal, by {now.causality.worst:.1e} RMS."
        after = networks.add_step(after, told, warn=True)
    return after
