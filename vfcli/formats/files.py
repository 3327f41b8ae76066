"""Reading and writing any file, through the registry."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from vfcli.data.refinement import sweep_every_turn
from vfcli.data.samples import Samples
from vfcli.data.selection import band_of, select_samples
from vfcli.formats.models.discrete import write_discrete
from vfcli.formats.output import STANDARD_OUTPUT, PathLike, open_output
from vfcli.formats.registry import FORMATS, TABLE, TOUCHSTONE, identify_format, is_netlist_name, model_format
from vfcli.formats.source import Source, suffix_of
from vfcli.models.dc import warn_of_unknown_dc
from vfcli.models.digital import DigitalFilter
from vfcli.models.family import Family
from vfcli.models.protocol import LinearModel, Response, sample_band, sample_model
from vfcli.models.rational import Model
from vfcli.options import ReadOptions, Selection, WriteOptions
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell

Opener = Callable[[str], Source]


def select_with_loads(samples: Samples, selection: Selection, opener: Opener = Source) -> Samples:
    return select_samples(samples, selection, _read_loads(selection, opener))


def _read_loads(selection: Selection, opener: Opener) -> dict[str, Samples]:
    return {path: read_load(opener(path)) for path in selection.load_paths}


def read_subject(
    source: Source, reading: ReadOptions, selection: Selection, opener: Opener = Source
) -> Samples | LinearModel | Family:
    """Data or a model, whichever the file holds. The selection is for data; to terminate a model makes it data."""
    source.wanted_hz = band_of(selection)
    subject = identify_format(source).function("read")(source, reading)
    if selection.terminate and not isinstance(subject, Samples | Family):
        return terminate_model(subject, selection, source.name, opener)
    return select_with_loads(subject, selection, opener) if isinstance(subject, Samples) else subject


def terminate_model(model: Response, selection: Selection, name: str, opener: Opener = Source) -> Samples:
    """The loads make resonances of their own, which the model's poles do not tell, so the sweep is refined."""
    loads = _read_loads(selection, opener)

    def sweep(f: Real) -> Samples:
        return select_samples(replace(sample_model(model, f), source=name), selection, loads)

    return sweep_every_turn(sweep, sample_band(model).f, model.band_hz)


def read_samples(source: Source, reading: ReadOptions, selection: Selection, opener: Opener = Source) -> Samples:
    source.wanted_hz = band_of(selection)
    found = identify_format(source)
    if found.holds == "model":
        raise source.error(
            "this looks like a model, but frequency samples are needed; "
            f"{spell('vfit eval', 'vfcli.evaluate')} makes them"
        )
    return select_with_loads(found.function("read")(source, reading), selection, opener)


def write_model(model: Response | DigitalFilter, path: PathLike, options: WriteOptions) -> list[str]:
    """Returns any warnings."""
    if isinstance(model, DigitalFilter):
        return write_discrete(model, path, model.sample_rate, "bilinear", dense=options.dense)
    found = model_format(path)
    with open_output(path) as stream:
        warnings = found.function("write")(model, stream, path, options)
    return warnings + (warn_of_unknown_dc(cast(Model, model)) if is_netlist_name(path) else [])


def write_samples(samples: Samples, path: PathLike, options: WriteOptions) -> list[str]:
    formats = (each for each in FORMATS if each.holds == "samples" and each.writer)
    found = next((each for each in formats if suffix_of(path) in each.suffixes), TOUCHSTONE)
    if path == STANDARD_OUTPUT and options.touchstone is None:
        found = TABLE
    with open_output(path) as stream:
        return found.function("write")(samples, stream, path, options)


def read_load(source: Source) -> Samples:
    """A 1-port. A table that does not say what it holds is an impedance."""
    samples = read_samples(source, ReadOptions(), Selection())
    return (
        select_samples(samples, Selection(param="Z"))
        if samples.parameter == "transfer" and samples.shape == (1, 1)
        else samples
    )
