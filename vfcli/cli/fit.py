"""vfit fit"""

import os
from collections import Counter
from dataclasses import replace
from typing import Annotated, Any

import typer

from vfcli import option_table as table
from vfcli.batch.fit_job import FitJob
from vfcli.batch.job import Outcome
from vfcli.batch.lot import STEM, expand_folders, fill_stem
from vfcli.cli import shared, terminal
from vfcli.cli.help import guided
from vfcli.cli.running import Running
from vfcli.cli.shared import option
from vfcli.errors import UsageError
from vfcli.formats.netlists.names import distinct_names
from vfcli.formats.registry import (
    PICTURE_SUFFIXES,
    is_netlist_name,
    model_format,
    model_formats,
    require_suffix,
)
from vfcli.options import (
    PlotOptions,
    ReadOptions,
    Selection,
    WriteOptions,
    options_from,
    parse_uses,
    require_choice,
    split_repeated,
)
from vfcli.reporting.labels import label_first

Outputs = Annotated[
    list[str] | None,
    option("--output -o", "PATH", "Write .json, .npz, .vfm, .mat, .va, .scs, or SPICE as .cir, .sp, .subckt or .lib; "
           "repeatable. Default: STEM.vfit.json.", panel="Output"),
]  # fmt: skip
Plot = Annotated[str | None, option("--plot", "PATH", "Draw the result, as .png, .svg or .pdf.", panel="Output")]
Report = Annotated[str | None, option("--report", "PATH.html", "Write a self-contained HTML report.", panel="Output")]
Poles = Annotated[
    bool, option("--poles", None, "List the modes: frequency, damping and Q, with standard errors.", panel="Output")
]


def _usual_format(options: dict[str, Any]) -> str:
    return "npz" if options["sample_rate"] else "json"


def plan_saving(
    path: str, patterns: list[str], plot: str | None, writing: WriteOptions, options: dict[str, Any]
) -> dict[str, Any]:
    """The fields of a `SavingJob` that say where its result goes."""
    for pattern in patterns:
        require_suffix(pattern, "--sample-rate", (".npz",)) if options["sample_rate"] else model_format(pattern)
    if writing.noise and options["delays"]:
        raise UsageError("--noise and --delays exclude each other: with delays, no finite circuit has the right noise")
    if plot:
        require_suffix(plot, "--plot", PICTURE_SUFFIXES)
    return {
        "models": tuple(fill_stem(path, pattern) for pattern in patterns or [f"{STEM}.vfit.{_usual_format(options)}"]),
        "plot": plot and fill_stem(path, plot),
        "writing": writing,
        "require": parse_uses(options["require"]),
        "states_step": options["json"],
        "drawing": options_from(PlotOptions, options),
    }


@guided(
    "--output --tol --order --load --passive --delays --plot --report --json",
    {
        "A passive model, as JSON and as a SPICE subcircuit": "vfit fit board.s4p -o board.json -o board.cir",
        "Require -60 dB up to 5 GHz, and draw the fit": "vfit fit board.s4p --tol -60dB --fmax 5GHz --plot fit.png",
        "Many files, but not those that are done": "vfit fit notch/*.s2p --out-dir models --jobs 2 --resume",
    },
)
@shared.add_options(
    table.ORDER,
    table.FIT,
    table.ZEROS,
    table.DIGITAL,
    table.SELECT,
    table.TERMINATE,
    table.PATHS,
    table.REPAIR,
    table.READ,
    table.WRITE,
    table.VIEWS,
    table.REQUIRE,
    table.JSON_OUTPUT,
    table.QUIET,
    table.LOT,
)
def fit(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="Touchstone files, tables or folders; - for stdin.")
    ],
    output: Outputs = None,
    plot: Plot = None,
    report: Report = None,
    poles: Poles = False,
    out_dir: Annotated[str | None, option("--out-dir", "DIR", "Folder for the models.", panel="Many files")] = None,
    formats: Annotated[
        list[str] | None,
        option("--format", "|".join(model_formats()), "Format of the models; repeatable.", panel="Many files"),
    ] = None,
    resume: Annotated[
        bool, option("--resume", None, "Skip inputs whose outputs are up to date.", panel="Many files")
    ] = False,
    **options: Any,
) -> int:
    """Fit a rational model, make it passive where that applies, and write it.

    With several inputs, {stem} in the path of -o, --plot or --report stands for each input's name.
    """
    running = Running(options["jobs"], options["scheduler"], options["json"], options["quiet"], report)
    options["modes"] = poles
    settings: dict[str, Any] = {"fitting": shared.fit_options(options), "reading": options_from(ReadOptions, options),
                "selection": options_from(Selection, options), "resume": resume, "report": bool(report)}  # fmt: skip
    settings |= {name: options[name] for name in ("weights", "sigma", "start", "dc_from")}
    if options["weights"] and options["sigma"]:
        raise UsageError("give --weights or --sigma, not both")
    if (options["view"] or options["entries"] or options["pairs"]) and not (plot or report):
        raise UsageError("--view, --entries and --pairs need --plot or --report")
    patterns = list(output or [])
    if out_dir is not None and not formats:
        formats = [_usual_format(options)]
    for kind in map(str.lower, split_repeated(formats)):
        require_choice("format", kind, tuple(model_formats()))
        patterns.append(os.path.join(out_dir or "", f"{STEM}.vfit{model_formats()[kind].suffixes[0]}"))
    writing = shared.netlist_options(patterns, options)
    jobs = [
        FitJob(
            path=path,
            report_path=report and fill_stem(path, report),
            **plan_saving(path, patterns, plot, writing, options),
            **settings,
        )
        for path in expand_folders(files)
    ]
    jobs = _with_distinct_subcircuits(jobs, options["name"])
    running.prepare(jobs, folder=out_dir)
    outcomes = running.run(jobs)
    if running.verbose and len(outcomes) > 1:
        _show_lot(outcomes)
    elif running.verbose:
        show_fit(outcomes[0], poles)
    elif running.quiet:
        for outcome in (outcome for outcome in outcomes if outcome.code == 1):
            terminal.error(describe_miss(outcome))
    return max(outcome.code for outcome in outcomes)


def _with_distinct_subcircuits(jobs: list[FitJob], name: str | None) -> list[FitJob]:
    """The netlists of a lot may well be included in one simulation."""
    netlists = {job.path: path for job in jobs for path in job.models if is_netlist_name(path)}
    if name and len(netlists) > 1:
        terminal.warn([f"All {len(netlists)} subcircuits are named {name}, so a simulation can include only one."])
    names = {} if name else distinct_names(list(netlists.values()))
    return [
        replace(job, writing=replace(job.writing, name=names[netlists[job.path]]))
        if netlists.get(job.path) in names
        else job
        for job in jobs
    ]


def describe_miss(outcome: Outcome) -> str:
    record = outcome.record
    if record.get("verdict") != "miss":
        return f"{record['file']}: {record['warnings'][0]}"
    errors = ", ".join(f"{metric} {value:.2e}" for metric, value in record["error"].items())
    return f"{record['file']}: the fit falls short ({errors}); stopped by: {record['stop']}"


def show_fit(outcome: Outcome, poles: bool) -> None:
    record = outcome.record
    if "message" in record:
        return
    written = label_first("Wrote", record["outputs"])
    if record.get("skipped"):
        terminal.facts(record["file"], [("Skipped", "its outputs are up to date")])
        return
    terminal.facts(record["file"], [*outcome.rows, ("Time", f"{record['seconds']:.2f} s"), *written])
    if poles:
        terminal.poles(outcome.poles, record)


def _show_lot(outcomes: list[Outcome]) -> None:
    rows: list[tuple[object, ...]] = []
    for record in (outcome.record for outcome in outcomes):
        if "message" in record:
            rows.append((record["file"], "ERROR"))
            continue
        passive = {True: "yes", False: "no", None: "-"}[record["passive"]]
        seconds = "kept" if record.get("skipped") else f"{record['seconds']:.1f} s"
        result = "MISS" if not record["ok"] else "care" if record.get("verdict") == "care" else "ok"
        worst = f"{record['error']['worst']:.1e}"
        rows.append((record["file"], result, record["order"], worst, passive, record["stop"], seconds))
    terminal.lot_table(("File", "Result", "Order", "Worst", "Passive", "Stop", "Time"), rows, "wlrrllr")
    counts = Counter(row[1] for row in rows)
    skipped = sum(bool(outcome.record.get("skipped")) for outcome in outcomes)
    tally = f"{len(rows)} files: {counts['ok'] + counts['care']} ok, {counts['MISS']} missed, {counts['ERROR']} failed"
    terminal.show(terminal.text(f"{tally}; {skipped} skipped as up to date" if skipped else tally, "bold"))
