"""vfit info"""

from typing import Annotated, Any

import typer

from vfcli import option_table as table
from vfcli.batch.info_job import InfoJob
from vfcli.batch.lot import expand_folders
from vfcli.cli import progress, shared, terminal
from vfcli.cli.fit import Poles
from vfcli.cli.help import guided
from vfcli.options import ReadOptions, Selection, options_from


@guided(
    "--poles --json",
    {
        "What a table holds, and how it was read": "vfit info pdn.csv",
        "A model's poles": "vfit info board.json --poles",
    },
)
@shared.add_options(table.SELECT, table.PATHS, table.READ, table.JSON_OUTPUT)
def info(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Data files, models or folders; - for stdin.")],
    poles: Poles = False,
    **options: Any,
) -> int:
    """Show what a data or model file holds, and how it was read."""
    reading, selection, code = options_from(ReadOptions, options), options_from(Selection, options), 0
    for path in expand_folders(files, models=True):
        with progress.watch_work(not options["json"]) as watcher:
            outcome = InfoJob(modes=poles, path=path, reading=reading, selection=selection).run(watcher)
        code, record = max(code, outcome.code), outcome.record
        if options["json"]:
            terminal.emit(record)
        if "message" in record:
            terminal.error(record["message"])
        elif not options["json"]:
            terminal.facts(path, outcome.rows)
            terminal.warn(record["warnings"], path)
            if poles and outcome.poles:
                terminal.poles(outcome.poles, record)
    return code
