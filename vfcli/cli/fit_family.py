"""vfit fit-family"""

from typing import Annotated, Any

import typer

import vfcli
from vfcli import option_table as table
from vfcli.cli import shared
from vfcli.cli.ending import end_with
from vfcli.cli.fit import Plot
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.formats.netlists.names import stem_of
from vfcli.formats.output import all_or_none, require_outputs
from vfcli.formats.registry import PICTURE_SUFFIXES, is_netlist_name, require_family_format, require_suffix
from vfcli.options import ReadOptions, Selection, options_from, parse_degrees, parse_uses

READ = [each for each in table.READ if each.name != "run"]


@guided(
    "--output --tol --order --plot --json",
    {
        "One model for five values of a capacitor": "vfit fit-family notch/family.csv -o notch.json --plot notch.png",
        "A subcircuit with the capacitor as its parameter": "vfit fit-family notch/family.csv -o notch.cir",
    },
)
@shared.add_options(table.FAMILY, table.SELECT, READ, table.NETLIST, table.REQUIRE, table.JSON_OUTPUT, table.QUIET)
def fit_family(
    file: Annotated[
        str, typer.Argument(metavar="TABLE", help="A file column and one for each parameter; or a swept file.")
    ],
    output: Annotated[
        list[str] | None,
        option("--output -o", "PATH", "Write the family (.json), or a parametric netlist (.cir, .va); repeatable. "
               "Default: STEM.vfit.json.", panel="Output"),
    ] = None,
    plot: Plot = None,
    **options: Any,
) -> int:  # fmt: skip
    """Fit one model to files taken at several values of design parameters.

    With --at c_pf=2.7, export, eval, simulate, plot and check then take its model at those values.
    """
    paths = sorted(output or [f"{stem_of(file)}.vfit.json"], key=lambda path: require_family_format(path).name)
    fitting, degrees = shared.fit_options(options), parse_degrees(options["degree"])
    writing, required = shared.netlist_options(paths, options), parse_uses(options["require"])
    if plot:
        require_suffix(plot, "--plot", PICTURE_SUFFIXES)
    require_outputs([*paths, plot], [file, options["weights"], options["sigma"]])
    from vfcli.formats.data.tables.family_table import read_sweep
    from vfcli.formats.data.tables.weight_table import weights_for
    from vfcli.formats.models.saving import save_subject, with_time_step
    from vfcli.formats.source import Source
    from vfcli.kinds.families.fit import fit_swept
    from vfcli.reporting import summary
    from vfcli.support.threads import manage_threads

    with manage_threads(), all_or_none():
        source = Source(file, encoding=options["encoding"])
        swept = read_sweep(source, options_from(ReadOptions, options), options_from(Selection, options))
        require_outputs([*paths, plot], [run.source for run in swept.runs])
        weights = [weights_for(run, options["weights"], options["sigma"]) for run in swept.runs]
        result = fit_swept(swept, fitting, degrees, weights, exportable=options["exportable"])
        written = [path for path in paths if result.exportable or require_family_format(path).name == "json"]
        warnings = [*(f"{path} was not written." for path in paths if path not in written), *result.warnings]
        writing = with_time_step(result.family, written, writing, always=options["json"])
        for path in written:
            warnings += save_subject(result.family, path, writing)
        if plot:
            vfcli.save_plot(result, plot, title=stem_of(file))
    netlist = any(map(is_netlist_name, written))
    record = {
        "file": file,
        **summary.family_json(result, netlist=netlist),
        "ok": result.ok and written == paths,
        "max_step_s": writing.step and writing.step.step,
        "warnings": warnings,
        "outputs": written + ([plot] if plot else []),
    }
    rows = summary.family_fit_rows(result, netlist=netlist) + summary.step_rows(writing.step)
    return end_with(record, rows, required, json=options["json"], quiet=options["quiet"])
