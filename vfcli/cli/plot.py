"""vfit plot"""

from typing import Annotated, Any

import typer

from vfcli import option_table as table
from vfcli.batch.plot_job import PlotJob
from vfcli.cli import progress, shared, terminal
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.formats.output import require_outputs
from vfcli.formats.registry import PICTURE_SUFFIXES, require_suffix
from vfcli.formats.spec_file import drawn_spec
from vfcli.options import NetlistOptions, PlotOptions, ReadOptions, Selection, Stimulus, options_from


@guided(
    "--output --against --view --entries",
    {
        "A saved model against its data": "vfit plot board.json --against board.s4p -o fit.png",
        "An inductor's L, Q and ESR": "vfit plot inductor.s2p --view l,q,esr -o inductor.png",
        "A channel in time": "vfit plot pairs.s8p --view tdr,pulse,eye --eye 10GBd -o time.png",
    },
)
@shared.add_options(
    table.VIEWS,
    table.SIGNAL,
    table.PATHS,
    table.SPEC,
    table.RUN_NETLIST,
    table.MEMBER,
    table.SELECT,
    table.TERMINATE,
    table.READ,
    table.QUIET,
)
def plot(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Data, a saved model or a netlist; - for stdin.")],
    output: Annotated[str, option("--output -o", "PATH", "Write .png, .svg or .pdf.")],
    against: Annotated[str | None, option("--against", "FILE", "Draw this data or model too.")] = None,
    **options: Any,
) -> int:
    """Draw data, a saved model or a netlist, alone or against a reference.

    Nothing is fitted. For a model alone, --fmin and --fmax may lie outside its band.
    """
    require_suffix(output, "-o", PICTURE_SUFFIXES)
    require_outputs([output], [file, against])
    options, masks = drawn_spec(options, options["spec"])
    job = PlotJob(
        masks=masks,
        path=file,
        against=against,
        picture=output,
        drawing=options_from(PlotOptions, options | {"stimulus": options_from(Stimulus, options)}),
        reading=options_from(ReadOptions, options),
        selection=options_from(Selection, options),
        at=tuple(options["at"] or ()) or None,
        extrapolate=options["extrapolate"],
        running=options_from(NetlistOptions, options),
    )
    with progress.watch_work(not options["quiet"]) as watcher:
        outcome = job.run(watcher)
    if "message" in outcome.record:
        terminal.error(outcome.record["message"])
    elif not options["quiet"]:
        terminal.warn(outcome.record["warnings"])
        terminal.show(terminal.text(f"Wrote {output}"))
    return outcome.code
