"""vfit fit-time"""

from typing import Annotated, Any

import typer

from vfcli import option_table as table
from vfcli.batch.time_job import TimeJob
from vfcli.cli import shared, terminal
from vfcli.cli.fit import Outputs, Plot, Poles, Report, describe_miss, plan_saving, show_fit
from vfcli.cli.help import guided
from vfcli.cli.running import Running
from vfcli.options import ReadOptions, Selection, SignalOptions, options_from, require_choice


@guided(
    "--output --inputs --outputs --tol --order --plot --json",
    {
        "A model from a step response": "vfit fit-time rlc_step.csv -o rlc.json --plot rlc.png",
        "Name the columns, and the order": "vfit fit-time rlc_step.csv --inputs Input --outputs Output --order 2",
    },
)
@shared.add_options(
    table.WAVES, table.ORDER, table.ZEROS, table.DIGITAL, table.WRITE, table.REQUIRE, table.JSON_OUTPUT, table.QUIET
)
def fit_time(
    files: Annotated[
        list[str],
        typer.Argument(metavar="WAVE.csv", help="Time, input and output, one experiment each; or a channel each."),
    ],
    output: Outputs = None,
    plot: Plot = None,
    report: Report = None,
    poles: Poles = False,
    **options: Any,
) -> int:
    """Fit one model to sampled input and output waveforms.

    No transform is taken, so a record need not have died away. Errors are relative to each output's RMS.
    """
    require_choice("initial", options["initial"], (None, "rest", "steady", "free"))
    writing = shared.netlist_options(output or [], options)
    job = TimeJob(
        path=files[0],
        files=tuple(files),
        reading=ReadOptions(),
        selection=Selection(param=options["param"], z0=options["z0"]),
        fitting=shared.fit_options(options | {"modes": poles}),
        **plan_saving(files[0], output or [], plot, writing, options),
        signals=options_from(SignalOptions, options),
        initial=options["initial"],
        report=bool(report),
    )
    running = Running(1, None, options["json"], options["quiet"], report)
    running.prepare([job])
    [outcome] = running.run([job])
    if running.verbose:
        show_fit(outcome, poles)
    elif running.quiet and outcome.code == 1:
        terminal.error(describe_miss(outcome))
    return outcome.code
