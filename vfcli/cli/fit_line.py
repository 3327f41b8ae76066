"""vfit fit-line"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vfcli
from vfcli import option_table as table
from vfcli.cli import shared
from vfcli.cli.convert import warn_of_extrapolation
from vfcli.cli.ending import end_with
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.formats.netlists.names import stem_of
from vfcli.formats.output import all_or_none, require_outputs
from vfcli.formats.registry import is_data_name, model_format
from vfcli.options import parse_uses

if TYPE_CHECKING:
    from vfcli.kinds.lines.fit import LineResult


@guided(
    "--length --output --tol --z0 --time-limit",
    {
        "A netlist of 25 cm of two coupled traces": "vfit fit-line pair_rlgc.csv --length 25cm -o pair.cir",
        "Their S-parameters": "vfit fit-line pair_rlgc.csv --length 25cm --freq 0:10GHz:1001 -o pair.s4p",
    },
)
@shared.add_options(table.LINE, table.NETLIST, table.REQUIRE, table.JSON_OUTPUT, table.QUIET)
def fit_line(
    file: Annotated[str, typer.Argument(metavar="TABLE", help="Frequency, then R, L, G and C for a unit of length.")],
    length: Annotated[str, option("--length", "L", "The line's length, as 10m, 25cm or 43in.")],
    output: Annotated[
        list[str] | None,
        option("--output -o", "PATH", "Write a netlist (.cir), a model file (.json) or S-parameters (.sNp, .csv); "
               "repeatable. Default: STEM.vfit.cir.", panel="Output"),
    ] = None,
    freq: Annotated[
        str | None, option("--freq", "START:STOP:POINTS", "Write S on this grid. Default: the table's.", panel="Output")
    ] = None,
    **options: Any,
) -> int:  # fmt: skip
    """Model a uniform line from its R, L, G and C.

    It uses the method of characteristics, so the size does not grow with the length. The pins are the near ends of
    the conductors, then their far ends.
    """
    paths, as_json, quiet = output or [f"{stem_of(file)}.vfit.cir"], options.pop("json"), options["quiet"]
    for path in paths:
        is_data_name(path) or model_format(path)
    writing, required = shared.netlist_options(paths, options), parse_uses(options["require"])
    require_outputs(paths, [file])
    from vfcli.data.regridding import parse_grid

    grid = None if freq is None else parse_grid(freq, "--freq", log=False)
    result = vfcli.fit_line(file, length, **{each.name: options[each.name] for each in table.LINE})
    from vfcli.formats.models.saving import save_subject, with_time_step
    from vfcli.reporting.summary import line_rows, step_rows

    warnings, writing = list(result.warnings), with_time_step(result.model, paths, writing, always=as_json)
    if grid is not None:
        warnings += warn_of_extrapolation(result.model.band_hz, grid)
    with all_or_none():
        for path in paths:
            if is_data_name(path):
                warnings += vfcli.save_samples(vfcli.evaluate(result, result.f if grid is None else grid), path)
            else:
                warnings += save_subject(result.model, path, writing)
    step = writing.step and writing.step.step
    record = {"file": file, **_record(result), "max_step_s": step, "warnings": warnings, "outputs": paths}
    return end_with(record, line_rows(result) + step_rows(writing.step), required, json=as_json, quiet=quiet)


def _record(result: "LineResult") -> dict[str, Any]:
    from vfcli.verdict.scorecard import scorecard_keys

    return {
        "ok": result.ok,
        **scorecard_keys(result.ok, result.scorecard),
        "order": result.order,
        "delays_s": list(result.delays),
        "added_loss": dict(result.added_loss),
        "error": asdict(result.error),
        "passive": result.passive,
        "passivity": result.passivity.as_json(),
        "assumed": list(result.assumed),
        "seconds": result.seconds,
    }
