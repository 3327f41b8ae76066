"""Reading and writing data and models."""

import os
from collections.abc import Callable, Sequence
from typing import Literal

from vfcli import option_table as table
from vfcli.api.arguments import (
    AnyModel,
    Data,
    Loads,
    Names,
    PairList,
    Quantity,
    as_samples,
    as_saved,
)
from vfcli.api.public import public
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


@public(table.READ, table.SELECT, table.TERMINATE, table.PATHS)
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
    """Read a frequency response.

    Parameters
    ----------
    path
        A Touchstone file, a table, or an instrument's or simulator's export.
    progress
        Called with the share of a large file that has been read.

    Returns
    -------
    Samples
        With what the reader decided in `notes`, and what to check in `warnings`.

    Examples
    --------
    >>> vfcli.read("board.s4p", ports=[1, 3], fmax="5GHz").shape
    (2, 2)
    """
    reading, selection = options_from(ReadOptions, locals()), options_from(Selection, locals())
    with manage_threads():
        return read_samples(Source(path, encoding=encoding, progress=progress), reading, selection)


@public(table.WAVES)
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
    """Read one experiment in time.

    Parameters
    ----------
    path
        A table of time, inputs and outputs, or a list of files with one channel each.
    driving
        The file holds inputs alone, to drive `simulate` with.

    Returns
    -------
    Waveform
        For `fit_time` or `simulate`.

    Examples
    --------
    >>> vfcli.read_waveform("rlc_step.csv").outputs.shape[1]
    1
    """
    options, paths = options_from(SignalOptions, locals()), [path] if isinstance(path, str | os.PathLike) else path
    waves = read_experiments([Source(each) for each in paths], options, driving=driving)
    if len(waves) != 1:
        raise UsageError("several files are one waveform only if each holds one channel")
    return waves[0]


@public(table.RUN_NETLIST, table.MEMBER)
def read_netlist(
    path: PathLike,
    *,
    subckt: str | None = None,
    pins: Names = None,
    dialect: str | None = None,
    at: Point | None = None,
    time_limit: float | None = None,
) -> Subcircuit:
    """Read a SPICE subcircuit, which `check` and `plot` run in ngspice.

    Parameters
    ----------
    path
        A netlist or a library of them.

    Returns
    -------
    Subcircuit
        With its `name` and `pins`.

    Examples
    --------
    >>> _ = vfcli.save_model(vfcli.fit("board.s4p"), "board.cir")
    >>> vfcli.read_netlist("board.cir").name
    'board'
    """
    return read_subcircuit(Source(path), options_from(NetlistOptions, locals()), parse_point(at or ()))


@public(table.MEMBER)
def load_model(path: PathLike, *, at: Point | None = None, extrapolate: bool = False) -> Model:
    """Open a saved model.

    Parameters
    ----------
    path
        A `.json`, `.vfm` or `.npz` that vfit wrote.

    Returns
    -------
    Model
        Of a family, its model `at` a point.

    Examples
    --------
    >>> _ = vfcli.save_model(vfcli.fit("board.s4p"), "board.json")
    >>> vfcli.load_model("board.json").shape
    (4, 4)
    """
    with manage_threads():
        return member_if_family(read_saved(source := Source(path)), at, source.name, extrapolate=extrapolate)


@public()
def load_family(path: PathLike) -> Family:
    """Open a saved family.

    Parameters
    ----------
    path
        The `.json` of a family.

    Returns
    -------
    Family
        With `ranges`, `degrees`, `order`, `shape`, `parameter` and `band_hz`.

    Examples
    --------
    >>> _ = vfcli.save_model(vfcli.fit_family("notch/family.csv"), "notch.json")
    >>> list(vfcli.load_family("notch.json").ranges)
    ['c_pf']
    """
    if not isinstance(saved := read_saved(source := Source(path)), Family):
        raise UsageError(f"{source.name}: this is one model, not a family")
    return saved


@public(table.WRITE)
def save_model(
    model: AnyModel | Family | FamilyResult,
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
    """Write a model file or a netlist.

    Parameters
    ----------
    model
        A model or a family, the result of a fit, or a model file.
    path
        Its suffix picks the format: `.json`, `.vfm`, `.npz`, `.mat`, `.va`, `.scs`, or SPICE as `.cir`, `.sp` or
        `.lib`.

    Returns
    -------
    list of str
        Any warnings.

    Examples
    --------
    >>> vfcli.save_model(vfcli.fit("board.s4p"), "board.cir", dialect="ltspice")
    []
    """
    writing = options_from(WriteOptions, locals())
    with manage_threads():
        return save_subject(model if isinstance(model, FitResult | CircuitResult) else as_saved(model), path, writing)


@public(table.TOUCHSTONE_VERSION)
def save_samples(samples: Data, path: PathLike, *, touchstone: int | None = None) -> list[str]:
    """Write a frequency response.

    Parameters
    ----------
    samples
        The data.
    path
        Its suffix picks the format: `.csv`, `.sNp`, `.yNp`, `.zNp` or `.ts`.

    Returns
    -------
    list of str
        Any warnings.

    Examples
    --------
    >>> vfcli.save_samples(vfcli.read("board.s4p", ports=[1, 3]), "trace.s2p")
    []
    """
    return write_samples(as_samples(samples), path, WriteOptions(touchstone=touchstone))
