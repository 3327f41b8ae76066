"""vfit convert and vfit eval: the two commands that write samples."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vfcli
from vfcli import option_table as table
from vfcli.batch.lot import STEM, fill_stem
from vfcli.cli import progress, shared, terminal
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.errors import UsageError
from vfcli.formats.output import STANDARD_OUTPUT, all_or_none, require_outputs
from vfcli.formats.registry import TOUCHSTONE_SUFFIX
from vfcli.formats.source import Source, suffix_of
from vfcli.options import ReadOptions, Selection, WriteOptions, options_from, require_choice
from vfcli.support.size_limits import MAX_VALUES
from vfcli.support.units import NUMBER, band_text, count_text, listed_text

if TYPE_CHECKING:
    from vfcli.data.samples import Samples
    from vfcli.support.arrays import Real

ModelFile = Annotated[str, typer.Argument(metavar="MODEL", help="A saved model: .json, .vfm or .npz.")]
DataOutput = Annotated[
    str, option("--output -o", "PATH", "Write .csv, .sNp, .yNp, .zNp or .ts; - for CSV on stdout.", panel="Output")
]


@guided(
    "--output --param --z0 --ports --cascade --deembed --terminate",
    {
        "One trace of a board, as a 2-port": "vfit convert board.s4p --ports 1,3 -o trace.s2p",
        "Impedances, as a table": "vfit convert inductor.s2p --param z -o inductor.csv",
        "Two in a row, open at the end": "vfit convert channel.s2p --cascade channel.s2p --terminate 2=open -o a.s1p",
    },
)
@shared.add_options(table.TOUCHSTONE_VERSION, table.QUIET, table.NETWORKS, table.SELECT, table.TERMINATE, table.READ)
def convert(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Data or a model; - for stdin.")],
    output: DataOutput,
    **options: Any,
) -> int:
    """Write data as clean CSV or Touchstone, de-embedded or cascaded if you ask.

    With several inputs, {stem} in the path of -o stands for each input's name. If one fails, none is written.
    """
    from vfcli.formats.files import read_subject
    from vfcli.formats.joining import Joining, join_networks
    from vfcli.support.threads import manage_threads

    version, quiet = _version(options), options.pop("quiet")
    reading, selection = options_from(ReadOptions, options), options_from(Selection, options)
    joining = Joining.of(options)
    outputs = [fill_stem(file, output) for file in files]
    if len(files) > 1 and STEM not in output:
        raise UsageError(f"with several inputs, -o needs {STEM}, as in -o clean/{STEM}.s2p")
    require_outputs(outputs, [*files, *joining.networks, *selection.inputs])
    written = []
    with progress.watch_work(not quiet) as watcher, manage_threads(), all_or_none():
        for file, path in zip(files, outputs):
            source = Source(file, encoding=reading.encoding, progress=watcher.reading)
            samples = join_networks(read_subject(source, reading, Selection()), joining, selection)
            written.append(_write_samples(samples, path, version))
    if not quiet:
        warnings = [own for own, _ in written]
        _tell(
            _once_each(files, warnings) if len(files) > 1 else warnings[0], [line for _, own in written for line in own]
        )
    return 0


def _once_each(files: list[str], warnings: list[list[str]]) -> list[str]:
    """Warnings that differ only in their numbers are told for the first file that has one."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for file, own in zip(files, warnings):
        for warning in own:
            kind = re.sub(rf"{NUMBER}( ?[kMGT]?Hz)?( to )?|\bS\b", "", warning)
            kinds.setdefault(kind, []).append((file, warning))
    return [
        f"{file}: {warning}" + f" Likewise for {listed_text([name for name, _ in others])}." * bool(others)
        for (file, warning), *others in kinds.values()
    ]


@guided(
    "--output --like --freq --log",
    {
        "At the frequencies of a data file": "vfit eval board.json --like board.s4p -o model.s4p",
        "On a logarithmic grid": "vfit eval board.json --freq 25MHz:10GHz:201 --log -o model.csv",
    },
)
@shared.add_options(table.MEMBER, table.TOUCHSTONE_VERSION, table.QUIET, table.SELECT, table.TERMINATE, table.READ)
def evaluate(
    model: ModelFile,
    output: DataOutput,
    like: Annotated[str | None, option("--like", "FILE", "At this data file's frequencies.")] = None,
    freq: Annotated[str | None, option("--freq", "START:STOP:POINTS", "On this grid, as 0:10GHz:1001.")] = None,
    log: Annotated[bool, option("--log", None, "Space the --freq points logarithmically.")] = False,
    **options: Any,
) -> int:
    """Write a model's frequency response to CSV or Touchstone."""
    from vfcli.data.regridding import parse_grid

    version, quiet = _version(options), options.pop("quiet")
    if (like is None) == (freq is None):
        raise UsageError("give either --like FILE or --freq START:STOP:POINTS")
    if like is not None:
        shared.warn_of_idle({"log": log, "quiet": quiet}, "log", "--freq")
    require_outputs([output], [model, like, *Selection(terminate=options["terminate"]).inputs])
    reading = {parameter.name: options.pop(parameter.name) for parameter in table.READ}
    f = parse_grid(freq, "--freq", log=log) if freq is not None else vfcli.read(str(like), **reading).f
    loaded = vfcli.load_model(model, **shared.pop_member(options))
    if len(f) * loaded.d.size > MAX_VALUES:
        raise UsageError(f"{len(f):,} points of this model are more than the limit of {MAX_VALUES:,} values")
    samples = vfcli.evaluate(loaded, f, **options)
    warnings, lines = _write_samples(samples, output, version)
    if not quiet:
        _tell([*warn_of_extrapolation(loaded.band_hz, samples.f), *warnings], lines)
    return 0


def warn_of_extrapolation(band_hz: tuple[float, float], f: "Real") -> list[str]:
    outside = f[0] < band_hz[0] * (1 - 1e-9) or f[-1] > band_hz[1] * (1 + 1e-9)
    return [f"Outside the fitted band, {band_text(*band_hz)}, the response is extrapolated."] if outside else []


def _version(options: dict[str, Any]) -> int | None:
    require_choice("touchstone", options["touchstone"], (None, 1, 2))
    return options.pop("touchstone")


def _write_samples(samples: "Samples", output: str, version: int | None) -> tuple[list[str], list[str]]:
    """Warnings, and lines that say what was done."""
    from vfcli.formats.files import write_samples
    from vfcli.reporting.summary import network_text

    warnings = [*samples.warnings, *write_samples(samples, output, WriteOptions(touchstone=version))]
    if output == STANDARD_OUTPUT:
        return warnings, []
    named = TOUCHSTONE_SUFFIX.fullmatch(suffix_of(output))
    written = replace(samples, parameter=named[1].upper()) if named and named[1] != "s" else samples  # type: ignore[arg-type]
    what = f"{network_text(written)}, {count_text(len(samples.f), 'point')}, {band_text(*samples.band_hz)}"
    return warnings, [*(step for step in samples.steps if step not in samples.warnings), f"Wrote {output}: {what}"]


def _tell(warnings: list[str], lines: list[str]) -> None:
    terminal.warn(warnings)
    for line in lines:
        terminal.show(terminal.text(line))
