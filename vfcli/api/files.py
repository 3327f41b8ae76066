"""Reading and writing data and models."""

import os
from collections.abc import Callable, Sequence
from typing import Literal

from vfcli.api.arguments import (
    Loads,
    Names,
    PairList,
    Quantity,
    as_saved,
)
from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.errors import UsageError
from vfcli.formats.data.tables.waveforms import read_experiments
from vfcli.formats.files import read_samples, write_samples
from vfcli.formats.models.reader import read_saved
from vfcli.formats.models.saving import save_subject
from vfcli.formats.netlists.subcircuit import Subcircuit, read_subcircuit
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.families.take import Point, member_if_family
from vfcli.kinds.lines.fit import LineResult
from vfcli.models.family import Family
from vfcli.models.rational import Model
from vfcli.options import (
    NetlistOptions,
    ReadOptions,
    Selection,
    SignalOptions,
    WriteOptions,
    options_from,
    parse_point,
)
from vfcli.support.threads import manage_threads
from vfcli.verdict.result import FitResult


def read(
    path: PathLike,
    *,
    columns: Names = None,
    form: str | None = None,
    angle: Literal["deg", "rad"] | None = None,
    freq_unit: str | None = None,
    nports: int | None = None,
    trace: Names = None,
    run: int | None = None,
    file_z0: float | None = None,
    encoding: str | None = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    terminate: Loads = None,
    paths: PairList = None,
    progress: Callable[[float], None] | None = None,
) -> Samples:
    """Samples from a Touchstone file or a table. `progress` is told the share of a large file that is read."""
    reading, selection = options_from(ReadOptions, locals()), options_from(Selection, locals())
    with manage_threads():
        return read_samples(Source(path, encoding=encoding, progress=progress), reading, selection)


def read_waveform(
    path: PathLike | Sequence[PathLike],
    *,
    time: str | None = None,
    inputs: Names = None,
    outputs: Names = None,
    dt: Quantity | None = None,
    run: int | None = None,
    driving: bool = False,
) -> Waveform:
    """One experiment, from a file or from one for each channel. With `driving`, it holds inputs alone."""
    options, paths = options_from(SignalOptions, locals()), [path] if isinstance(path, str | os.PathLike) else path
    waves = read_experiments([Source(each) for each in paths], options, driving=driving)
    if len(waves) != 1:
        raise UsageError("several files are one waveform only if each holds one channel")
    return waves[0]


def read_netlist(
    path: PathLike,
    *,
    subckt: str | None = None,
    pins: Names = None,
    dialect: str | None = None,
    at: Point | None = None,
    time_limit: float | None = None,
) -> Subcircuit:
    """A SPICE subcircuit, which `check` and `save_plot` run in ngspice. `at` sets its parameters."""
    return read_subcircuit(Source(path), options_from(NetlistOptions, locals()), parse_point(at or ()))


def load_model(path: PathLike, *, at: Point | None = None, extrapolate: bool = False) -> Model:
    """A model from `.json`, `.vfm` or a `.npz` that vfit wrote; of a family, the member `at` a point."""
    with manage_threads():
        return member_if_family(read_saved(source := Source(path)), at, source.name, extrapolate=extrapolate)


def load_family(path: PathLike) -> Family:
    if not isinstance(saved := read_saved(source := Source(path)), Family):
        raise UsageError(f"{source.name}: this is one model, not a family")
    return saved


def save_model(
    model: Model | FitResult | LineResult | CircuitResult | Family | FamilyResult,
    path: PathLike,
    *,
    name: str | None = None,
    ref_pins: bool = False,
    dense: bool = False,
    noise: bool = False,
    temperature: float | None = None,
    dialect: str | None = None,
    rise: Quantity | None = None,
) -> list[str]:
    """Write `.json`, `.vfm`, `.npz`, `.mat`, `.va`, `.scs` or SPICE (`.cir`, `.sp`, `.lib`). Returns any warnings.

    `name` names the subcircuit, `ref_pins` gives each of its ports a reference pin, and `dense` writes the
    state space's A whole however large it is. `noise` gives a netlist thermal noise, at `temperature` in kelvin if set.
    `dialect` names its simulator, and `rise` the ramp that its header states the time step for.
    """
    writing = options_from(WriteOptions, locals())
    with manage_threads():
        return save_subject(model if isinstance(model, FitResult | CircuitResult) else as_saved(model), path, writing)


def save_samples(samples: Samples, path: PathLike, *, touchstone: int | None = None) -> list[str]:
    """Write `.csv`, `.sNp`, `.yNp`, `.zNp` or `.ts`. Returns any warnings.

    `touchstone` is the version; by default the lowest that fits.
    """
    return write_samples(samples, path, WriteOptions(touchstone=touchstone))
