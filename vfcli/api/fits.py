"""Making a model of each kind."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vfcli import option_table
from vfcli.api.arguments import (
    Data,
    Loads,
    Names,
    PairList,
    Quantity,
    as_model,
    as_samples,
)
from vfcli.api.files import read_waveform
from vfcli.api.public import public
from vfcli.data.line import LineTable
from vfcli.data.metrics import Metric
from vfcli.data.quadrature import quadrature_nodes
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.data.sweep import gather_runs
from vfcli.data.waveform import Waveform
from vfcli.errors import InputError, UsageError
from vfcli.formats.data.tables.family_table import read_sweep
from vfcli.formats.data.tables.line_table import read_line_table
from vfcli.formats.data.tables.weight_table import weights_for
from vfcli.formats.files import read_load, select_with_loads
from vfcli.formats.netlists.templates import read_template, shipped
from vfcli.formats.output import PathLike
from vfcli.formats.source import Source
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.fit import fit_swept
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.lines.fit import LineResult, fit_uniform_line
from vfcli.kinds.waveforms.fit import fit_waveforms
from vfcli.kinds.waveforms.least_squares import InitialState
from vfcli.models.line import LineModel
from vfcli.models.rational import Model
from vfcli.options import (
    CircuitOptions,
    FitOptions,
    ReadOptions,
    Selection,
    Weighting,
    changed_options,
    is_dc_word,
    options_from,
    parse_degrees,
    require_choice,
    require_positive,
)
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.threads import manage_threads
from vfcli.support.units import parse_frequency, parse_length
from vfcli.verdict.request import Request
from vfcli.verdict.result import FitResult, Progress
from vfcli.workflows.circuits import fit_circuit_to
from vfcli.workflows.frequency import fit_samples
from vfcli.workflows.slopes import fit_with_slopes


@public(
    option_table.ORDER,
    option_table.FIT,
    option_table.ZEROS,
    option_table.DIGITAL,
    option_table.REPAIR,
    option_table.SELECT,
    option_table.TERMINATE,
    option_table.PATHS,
)
def fit(
    data: Data,
    *,
    order: int | Literal["auto"] = "auto",
    tol: Quantity | None = None,
    metric: Metric = "worst",
    readings: Quantity | None = None,
    load: str | Sequence[str] | Mapping[int, str] = (),
    passive: bool | None = None,
    max_order: int | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    weight: Weighting | None = None,
    weights: ArrayLike | PathLike | None = None,
    sigma: ArrayLike | PathLike | None = None,
    dc: bool | None = None,
    dc_from: Data | None = None,
    conjugate: bool = False,
    shift: Quantity | Sequence[Quantity] | None = None,
    repair: Names = (),
    reciprocal: bool | None = None,
    constant: bool = True,
    proportional: bool | None = None,
    allow_unstable: bool = False,
    delays: bool = False,
    algorithm: str = "vf",
    sample_rate: Quantity | None = None,
    derivatives: ArrayLike | None = None,
    modes: bool = False,
    zeros: int | None = None,
    start: Model | FitResult | ArrayLike | None = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    terminate: Loads = None,
    paths: PairList = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit a rational model, and make it passive if the data is.

    Parameters
    ----------
    data
        Samples, a `skrf.Network` or a data file.
    weights
        Weights by frequency or by value, or the path of a table of them.
    sigma
        Standard deviations, laid out like `weights`.
    derivatives
        dH/df, shaped like the values.
    modes
        List the modes, with frequency, damping, Q and standard errors, as the result's `modes`.
    start
        A model, or poles in rad/s, to start from.
    progress
        Called with each row of the table of steps.

    Returns
    -------
    FitResult
        The `model`, its `error`, and the `verdict` and `scorecard` that say what it is fit for.

    Examples
    --------
    >>> result = vfcli.fit("board.s4p", tol=1e-3)
    >>> result.verdict, result.passive
    ('fit', True)
    >>> result.model([1e9, 2e9]).shape
    (2, 4, 4)
    """
    fitting, selection = options_from(FitOptions, locals()), options_from(Selection, locals())
    with manage_threads():
        samples = select_with_loads(as_samples(data), selection)
        given = weights_for(samples, weights, sigma)
        if derivatives is not None:
            if changed_options(selection) or start is not None or dc_from is not None:
                raise UsageError(
                    f"derivatives cannot be combined with {spell('--start')}, "
                    f"{spell('--dc-from')} or a selection of the data"
                )
            return fit_with_slopes(samples, derivatives, fitting, given, progress)
        dc_source: Any = dc_from
        if dc_from is not None and not (isinstance(dc_from, str) and is_dc_word(dc_from)):
            dc_source = select_with_loads(as_samples(dc_from), selection.for_dc())
        loads = {path: read_load(Source(path)) for path in fitting.load_paths}
        return fit_samples(Request(samples, fitting, given, _as_poles(start), dc_source, loads), progress)


@public(option_table.ORDER, option_table.ZEROS, option_table.DIGITAL, option_table.WAVES)
def fit_time(
    waves: Waveform | PathLike | Sequence[Waveform | PathLike],
    *,
    initial: InitialState | None = None,
    sample_rate: Quantity | None = None,
    delays: bool = False,
    modes: bool = False,
    zeros: int | None = None,
    order: int | Literal["auto"] = "auto",
    tol: Quantity | None = None,
    metric: Metric = "worst",
    passive: bool | None = None,
    max_order: int | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Fit a model to sampled inputs and outputs.

    Parameters
    ----------
    waves
        One experiment, or several. A file is read as `read_waveform` does with no options.
    modes
        List the modes, with frequency, damping, Q and standard errors, as the result's `modes`.
    progress
        Called with each row of the table of steps.

    Returns
    -------
    FitResult
        Its errors are relative to each output's RMS.

    Examples
    --------
    >>> vfcli.fit_time("rlc_step.csv", order=2).ok
    True
    """
    fitting, selection = options_from(FitOptions, locals()), options_from(Selection, locals())
    require_choice("initial", initial, (None, "rest", "steady", "free"))
    listed = [waves] if isinstance(waves, Waveform | str | os.PathLike) else waves
    opened = [read_waveform(each) if isinstance(each, str | os.PathLike) else each for each in listed]
    with manage_threads():
        return fit_waveforms(opened, fitting, selection, initial, progress)


@public(option_table.SELECT, option_table.CIRCUIT)
def fit_circuit(
    data: Data,
    *,
    topology: Names = None,
    tol: Quantity | None = None,
    max_elements: int = 40,
    time_limit: float | None = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    circuit: PathLike | None = None,
    subckt: str | None = None,
    pins: Names = None,
) -> CircuitResult:
    """Fit the values of a circuit, or find a circuit of positive elements.

    Parameters
    ----------
    data
        Samples, a `skrf.Network` or a data file.

    Returns
    -------
    CircuitResult
        The `elements` with their standard errors, and the `model` that equals the circuit.

    Examples
    --------
    >>> result = vfcli.fit_circuit("crystal.s2p", circuit="Rm+Lm+Cm|C0")
    >>> sorted(each.name for each in result.elements)
    ['C0', 'Cm', 'Lm', 'Rm']
    """
    options, selection = options_from(CircuitOptions, locals()), options_from(Selection, locals())
    named = None if circuit is None else read_template(circuit, subckt)
    with manage_threads():
        return fit_circuit_to(select_with_loads(as_samples(data), selection), options, named, shipped)


@public(option_table.FAMILY, option_table.SELECT)
def fit_family(
    data: PathLike | Sequence[Data],
    *,
    order: int | Literal["auto"] = "auto",
    degree: int | str | Sequence[int] | None = None,
    tol: Quantity | None = None,
    metric: Metric = "worst",
    passive: bool | None = None,
    reciprocal: bool | None = None,
    weight: Literal["uniform", "relative"] | None = None,
    max_order: int | None = None,
    time_limit: float | None = None,
    param: str | None = None,
    z0: float | str | Sequence[float] | None = None,
    ports: str | Sequence[int] | None = None,
    fmin: Quantity | None = None,
    fmax: Quantity | None = None,
    single_ended: bool = False,
    mixed_mode: PairList = None,
    readings: float | str | None = None,
    dc: bool | None = None,
    proportional: bool | None = None,
    delays: bool = False,
    weights: ArrayLike | PathLike | None = None,
    sigma: ArrayLike | PathLike | None = None,
    exportable: bool = False,
) -> FamilyResult:
    """Fit one model to a sweep of one or more parameters.

    Parameters
    ----------
    data
        The path of a table of files, a `skrf` NetworkSet whose networks have `params`, or `Samples` with `swept`.
    weights
        Weights by frequency or by value, or the path of a table of them.
    sigma
        Standard deviations, laid out like `weights`.

    Returns
    -------
    FamilyResult
        The `family`, its `error` at the files, and `left_out`, the error to expect between them.

    Examples
    --------
    >>> list(vfcli.fit_family("notch/family.csv").family.ranges)
    ['c_pf']
    """
    fitting, selection = options_from(FitOptions, locals()), options_from(Selection, locals())
    with manage_threads():
        if isinstance(data, str | os.PathLike):
            swept = read_sweep(Source(data), ReadOptions(), selection)
        else:
            swept = gather_runs([select_with_loads(_as_run(each), selection) for each in data], "the sweep")
        given = [weights_for(run, weights, sigma) for run in swept.runs]
        return fit_swept(swept, fitting, parse_degrees(degree), given, exportable=exportable)


def _as_run(data: Any) -> Samples:
    point = {str(name): np.asarray(value).tolist() for name, value in (getattr(data, "params", None) or {}).items()}
    return replace(as_samples(data), swept=point) if point else as_samples(data)


@public(option_table.LINE)
def fit_line(
    table: PathLike | Sequence[ArrayLike],
    length: Quantity,
    *,
    tol: Quantity | None = None,
    z0: float = DEFAULT_Z0,
    time_limit: float | None = None,
) -> LineResult:
    """Model a uniform line.

    Parameters
    ----------
    table
        The path of a table, or `(f, R, L, G, C)` for one metre: a number or a square matrix at each frequency.
    length
        In metres, or as "25cm".

    Returns
    -------
    LineResult
        The `model`, and its `error` in S against the telegrapher's equations.

    Examples
    --------
    >>> vfcli.fit_line("pair_rlgc.csv", "25cm", tol=1e-2).model.shape
    (4, 4)
    """
    metres, aim = parse_length(length), FitOptions(tol=tol, time_limit=time_limit).tol  # type: ignore[arg-type]
    require_positive("z0", z0)
    line = read_line_table(Source(table)) if isinstance(table, str | os.PathLike) else _as_line(*table)
    with manage_threads():
        return fit_uniform_line(line, metres, float(z0), aim, Deadline(time_limit))


def _as_line(f: ArrayLike, *quantities: ArrayLike) -> LineTable:
    try:
        values = np.stack(np.broadcast_arrays(*(np.asarray(each, float) for each in quantities)), axis=1)
    except ValueError:
        raise InputError("R, L, G and C must each be a number or a square matrix for each frequency") from None
    return LineTable(np.asarray(f, float), values[:, :, None, None] if values.ndim == 2 else values)


@public()
def quadrature_points(count: int, centre: Quantity) -> Real:
    """The frequencies at which `weight="quadrature"` integrates best.

    Parameters
    ----------
    count
        How many.
    centre
        Half of them lie below this frequency.

    Returns
    -------
    ndarray
        In Hz.

    Examples
    --------
    >>> int((vfcli.quadrature_points(40, "1kHz") < 1e3).sum())
    20
    """
    require_positive("count", count, whole=True, most=1e7)
    require_positive("centre", hertz := parse_frequency(centre))
    return quadrature_nodes(count, hertz)


def _as_poles(start: Model | FitResult | ArrayLike | None) -> Complex | None:
    if start is None:
        return None
    poles = (
        as_model(start).poles
        if isinstance(start, Model | FitResult | LineModel | LineResult)
        else np.asarray(start, complex).ravel()
    )
    if not np.isfinite(poles).all():
        raise UsageError("the starting poles must be finite")
    return poles[poles.imag >= 0]
