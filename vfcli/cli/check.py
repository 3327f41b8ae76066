"""vfit check"""

import os
from collections import Counter
from typing import Annotated, Any

import typer

from vfcli import option_table as table
from vfcli.batch.check_job import CheckJob
from vfcli.batch.job import Outcome, explain_error
from vfcli.batch.lot import expand_folders
from vfcli.checks.gates import Gates, verdict_word
from vfcli.cli import shared, terminal
from vfcli.cli.fit import Report
from vfcli.cli.help import guided
from vfcli.cli.running import Running
from vfcli.cli.shared import option
from vfcli.errors import UsageError
from vfcli.formats.output import require_outputs
from vfcli.formats.spec_file import with_spec
from vfcli.options import NetlistOptions, ReadOptions, Selection, options_from
from vfcli.reporting.junit import write_junit

Text = str | None


@guided(
    "--spec --require --limit --against --junit --report --json",
    {
        "Is the data passive, reciprocal and causal?": "vfit check board.s4p --require passive,reciprocal,causal",
        "Bound the loss, for a CI server": 'vfit check board.s4p --limit "S31>=-3dB@1GHz:5GHz" --junit checks.xml',
        "Does a model, or a netlist, still match its data?": "vfit check board.json --against board.s4p --tol 1e-3",
    },
)
@shared.add_options(
    table.SPEC,
    table.GATES,
    table.RUN_NETLIST,
    table.MEMBER,
    table.SELECT,
    table.TERMINATE,
    table.READ,
    table.JSON_OUTPUT,
    table.QUIET,
    table.LOT,
)
def check(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Data files, models, netlists or folders; - for stdin.")
    ],
    against: Annotated[
        Text, option("--against", "FILE", "Compare with this golden data or model.", panel="Gates")
    ] = None,
    junit: Annotated[Text, option("--junit", "PATH", "Write the results as JUnit XML.", panel="Output")] = None,
    report: Report = None,
    **options: Any,
) -> int:
    """Pass or fail measured data, a model or a netlist, for CI.

    Data is judged on its worst sample. A model must be stable, and passive from DC to infinity. A SPICE
    subcircuit is run in ngspice.
    """
    if junit:
        require_outputs([junit], [*files, against, options["spec"]])
    running = Running(options["jobs"], options["scheduler"], options["json"], options["quiet"], report, bool(junit))
    paths = list(files)
    try:
        _require_values({"against": against, "junit": junit, "report": report, **options})
        options, masks = with_spec({**options, "against": against}, options["spec"])
        gates, against = Gates.of(options, masks), options["against"]
        reading, selection = options_from(ReadOptions, options), options_from(Selection, options)
        paths = expand_folders(files, models=True)
        jobs = [
            CheckJob(
                path=path,
                reading=reading,
                selection=selection,
                gates=gates,
                against=against,
                report=bool(report),
                at=tuple(options["at"] or ()) or None,
                extrapolate=options["extrapolate"],
                running=options_from(NetlistOptions, options),
            )
            for path in paths
        ]
        running.prepare(jobs, junit=junit)
        running.run(jobs)
    except Exception as error:
        # A CI server must not show the results of an earlier run, or none.
        if junit:
            require_outputs([junit], paths)
            unchecked = [Outcome.failed(path, explain_error(error)[0], 3) for path in paths[len(running.outcomes) :]]
            write_junit([outcome.record for outcome in running.outcomes + unchecked], junit)
        raise
    records = [outcome.record for outcome in running.outcomes]
    if junit:
        write_junit(records, junit)
    if running.verbose:
        _show_lot(records) if len(records) > 1 else _show_one(records[0])
    elif running.quiet:
        for record in records:
            for failure in _failures(record):
                terminal.error(f"{record['file']}: {failure}")
    return max(outcome.code for outcome in running.outcomes)


def _require_values(options: dict[str, Any]) -> None:
    """An unset shell variable must not drop a gate."""
    for name, value in options.items():
        if any(isinstance(each, str) and not each.strip() for each in (value if isinstance(value, list) else [value])):
            raise UsageError(f"--{name.replace('_', '-')} is empty; is a variable not set?")


def _failures(record: dict[str, Any]) -> list[str]:
    return [f"{c['name']}: {c['detail']}" for c in record.get("checks", ()) if c["required"] and not c["ok"]]


def _show_one(record: dict[str, Any]) -> None:
    if "message" in record:
        return
    terminal.show(terminal.text(record["file"], "bold") + ": " + terminal.text("PASS" if record["ok"] else "FAIL"))
    rows = [(f"  {c['name']}", verdict_word(c["ok"], c["required"]), c["detail"]) for c in record["checks"]]
    if "subcircuit" in record:
        rows.insert(0, ("  ran", "", record["subcircuit"]))
    if record["ieee370"]:
        figures = (f"{name} {each['value']:.2f}% ({each['grade']})" for name, each in record["ieee370"].items())
        rows.append(("  IEEE 370", "", ", ".join(figures)))
    terminal.show(terminal.table(("", "", ""), rows, "llw"))


def _show_lot(records: list[dict[str, Any]]) -> None:
    rows = []
    for record in records:
        gain = next((c["value"] for c in record.get("checks", ()) if c["name"] == "passive" and c["limit"]), None)
        result = "ERROR" if "message" in record else "PASS" if record["ok"] else "FAIL"
        failed = ", ".join(c["name"] for c in record.get("checks", ()) if c["required"] and not c["ok"])
        rows.append((record["file"], result, "" if gain is None else f"{gain:.5f}", failed))
    terminal.lot_table(("File", "Result", "Gain", "Failed"), rows, "wlrw")
    for record in records:
        for failure in _failures(record):
            terminal.show(terminal.text(f"{os.path.basename(record['file'])}: {failure}"))
    counts = Counter(row[1] for row in rows)
    tally = f"{len(rows)} files: {counts['PASS']} passed, {counts['FAIL']} failed, {counts['ERROR']} not checked"
    terminal.show(terminal.text(tally, "bold"))
