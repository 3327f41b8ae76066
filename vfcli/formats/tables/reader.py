"""A table of frequency responses as samples."""

import re
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from vfcli.data.samples import DEFAULT_Z0, Parameter, Samples
from vfcli.errors import UsageError
from vfcli.formats.assembly import assemble_samples
from vfcli.formats.source import Source, quote_excerpt
from vfcli.formats.tables import traces as tracing
from vfcli.formats.tables.grammar import frequency_scale, time_scale
from vfcli.formats.tables.grid import Table, find_tables
from vfcli.formats.tables.traces import Trace
from vfcli.options import ReadOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import NUMBER, frequency_unit

Run = TypeVar("Run")
# Repeated sweeps that differ by more than this are different runs, not repeats to average.
SAME_RUN = 0.05
NOTED_TRACES = 4


def read(source: Source, options: ReadOptions) -> Samples:
    tables = find_tables(source, lambda names: len(names) > 1 and any(map(frequency_scale, names)))
    table = choose_run(source, [(t.label or f"the table at line {t.lines[0]}", t) for t in tables], options.run)
    frequency, traces = _columns(source, table, options)
    runs = list(dict.fromkeys(trace.columns[0].run for trace in traces))
    run = choose_run(source, list(zip(runs, runs)), options.run)
    traces = tracing.choose_traces(source, [trace for trace in traces if trace.columns[0].run == run], options)
    with np.errstate(over="ignore", invalid="ignore"):
        f = _frequencies(source, table, frequency, traces, options)
        values = np.array([tracing.values_of(source, table, trace, options) for trace in traces]).T
    sweeps = _sweeps(f, values, options)
    rows = choose_run(source, [(f"the sweep at line {table.lines[s.start]}", s) for s in sweeps], options.run)
    if options.run and options.run > 1 and len(tables) == len(runs) == len(sweeps) == 1:
        raise UsageError(f"{source.name}: there is only one run, so --run {options.run} does not exist")
    if not options.trace and not any(trace.entry for trace in traces):
        traces, values = _without_copies(source, traces, values)
    source.notes += [tracing.describe_trace(table, trace) for trace in traces[:NOTED_TRACES]]
    if len(traces) > NOTED_TRACES:
        source.notes.append(f"{len(traces) - NOTED_TRACES} more traces were read likewise.")
    return _as_samples(source, f[rows], values[rows], table.lines[rows], traces, options)


def choose_run(source: Source, runs: list[tuple[str, Run]], wanted: int | None) -> Run:
    if len(runs) == 1:
        return runs[0][1]
    listed = "; ".join(f"{number}: {quote_excerpt(label)}" for number, (label, _) in enumerate(runs[:8], 1))
    if wanted is None:
        raise source.error(f"there are {len(runs)} runs; pick one with --run N ({listed})")
    if wanted > len(runs):
        raise UsageError(f"{source.name}: --run {wanted} is not among the {len(runs)} runs ({listed})")
    source.notes.append(f"Run {wanted} of {len(runs)}: {quote_excerpt(runs[wanted - 1][0])}.")
    return runs[wanted - 1][1]


def _columns(source: Source, table: Table, options: ReadOptions) -> tuple[int, list[Trace]]:
    if options.columns:
        frequency, *rest = (table.find(source, name, "--columns") for name in options.columns)
        if not rest:
            raise UsageError("--columns takes the frequency column, then the two columns of each trace")
        return frequency, tracing.pair_by_position(source, table, rest, options.form)
    named = [index for index, name in enumerate(table.names[: table.width]) if frequency_scale(name)]
    if named:
        return named[0], tracing.pair_by_name(source, table, named[0], options.form)
    if any(map(time_scale, table.names)):
        raise source.error("this is a waveform, not a frequency response; use vfit fit-time", table.header_line)
    if table.names and not options.form:
        cause = "no column is named as a frequency; name them with --columns F,A,B and --form ri, ma or db"
        raise source.error(cause, table.header_line)
    if table.width > 3 and not (options.form and table.width % 2):
        cause = f"{table.width} columns have no header; name them with --columns F,A,B and --form ri, ma or db"
        raise source.error(cause, table.lines[0])
    traces = tracing.pair_by_position(source, table, list(range(1, table.width)), options.form)
    if not options.form:
        source.notes.append("No header, so read as Hz, real, imaginary; --form and --freq-unit change that.")
    return 0, traces


def _frequencies(source: Source, table: Table, index: int, traces: list[Trace], options: ReadOptions) -> Real:
    scale, stated = (index < len(table.names) and frequency_scale(table.names[index])) or (1.0, False)
    if options.freq_unit:
        scale = frequency_unit(options.freq_unit) or 1.0
    unit = f"{scale:g} Hz" if scale != 1 else "Hz" if stated or options.freq_unit else "Hz (assumed; see --freq-unit)"
    source.notes.append(f"Frequency from column {table.title(index)}, in {'units of ' * (scale != 1)}{unit}.")
    # The other columns help to tell 1,000 from 1.000.
    return table.numbers(source, [index, *(traces[0].indices if len(traces[0].indices) == 2 else ())])[0] * scale


def _sweeps(f: Real, values: Complex, options: ReadOptions) -> list[slice]:
    """One slice of rows for each run, if the same sweep is simply repeated down the table."""
    again = np.flatnonzero(f == f[0])
    length = int(again[1]) if len(again) > 1 else len(f)
    if length < 3 or len(f) % length or (f.reshape(-1, length) != f[:length]).any():
        return [slice(0, len(f))]
    differ = abs(values.reshape(-1, length, values.shape[1]) - values[:length]).max() > SAME_RUN * abs(values).max()
    return [slice(at, at + length) for at in range(0, len(f), length)] if differ or options.run else [slice(0, len(f))]


def _without_copies(source: Source, traces: list[Trace], values: Complex) -> tuple[list[Trace], Complex]:
    kept: list[int] = []
    for index, trace in enumerate(traces):
        if any(np.allclose(values[:, index], values[:, other], rtol=1e-4, atol=0) for other in kept):
            source.notes.append(f"Left out {quote_excerpt(trace.name)}, which repeats an earlier trace.")
        else:
            kept.append(index)
    return [traces[index] for index in kept], values[:, kept]


def _as_samples(
    source: Source, f: Real, values: Complex, lines: list[int], traces: list[Trace], options: ReadOptions
) -> Samples:
    order = tracing.matrix_order(traces)
    parameter: Parameter = "transfer"
    z0, names = None, tuple(trace.name or f"H{number}" for number, trace in enumerate(traces, 1))
    if order is None:
        values, names = values[:, :, None], names if any(trace.name for trace in traces) else ()
        if len(traces) > 1:
            source.notes.append("The traces don't fill a square matrix, so they form one transfer function.")
    elif traces[0].quantity == "H":
        values, names = values[:, order], ()
    else:
        parameter, values = cast(Parameter, traces[0].quantity), values[:, order]
        tags = [traces[row[port]].columns[0].tags for port, row in enumerate(order)]
        names = tuple(tag["port"] for tag in tags) if all("port" in tag for tag in tags) else ()
        if options.file_z0 or all(re.fullmatch(NUMBER, tag.get("z0", "")) for tag in tags):
            z0 = np.array([options.file_z0 or float(tag["z0"]) for tag in tags])
        elif parameter == "S":
            source.notes.append(f"The table gives no reference, so {DEFAULT_Z0:g} ohm is assumed; see --file-z0.")
    samples = assemble_samples(source, f, values, lines, parameter=parameter, z0=z0, names=names,
                       trust_unit=options.freq_unit is not None)  # fmt: skip
    # Kept for --param, which may yet say that an unlabelled table holds S.
    ports = round(np.sqrt(len(traces)))
    if options.file_z0 and parameter == "transfer" and ports**2 == len(traces):
        return replace(samples, values=samples.values.reshape(-1, ports, ports), z0=np.array(options.file_z0))
    return samples
