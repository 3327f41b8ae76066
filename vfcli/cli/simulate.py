"""vfit simulate"""

import os
from dataclasses import fields
from typing import Annotated, Any

import typer

import vfcli
from vfcli import option_table as table
from vfcli.cli import shared, terminal
from vfcli.cli.fit import Plot
from vfcli.cli.help import guided
from vfcli.cli.shared import option
from vfcli.errors import UsageError
from vfcli.formats.output import STANDARD_OUTPUT, require_outputs
from vfcli.formats.registry import PICTURE_SUFFIXES, require_suffix
from vfcli.options import ReadOptions, Selection, Stimulus, changed_options, options_from
from vfcli.reporting.labels import label_first
from vfcli.support.units import count_text, engineering_text

SHOWN_TERMS = 16
KINDS = ("step", "impulse", "tdr", "pulse", "eye", "input")
DATA = [*(each for each in table.SELECT if each not in table.MODES), *table.READ]


@guided(
    "--output --step --tdr --pulse --eye --input --pairs --plot",
    {
        "Impedance along the traces, from the data": "vfit simulate board.s4p --tdr -o tdr.csv --plot tdr.png",
        "A differential eye": "vfit simulate board.s4p --eye 10GBd --pairs 1,2:3,4 --plot eye.png",
        "A 50 ps edge into port 1 of a model": "vfit simulate board.json --step --rise 50ps --port 1 -o step.csv",
    },
)
@shared.add_options(table.STIMULUS, table.PATHS, DATA, table.MEMBER, table.JSON_OUTPUT, table.QUIET)
def simulate(
    model: Annotated[str, typer.Argument(metavar="FILE", help="Data, or a saved model.")],
    output: Annotated[
        str | None, option("--output -o", "PATH.csv", "Write the response here; - for stdout.", panel="Output")
    ] = None,
    plot: Plot = None,
    **options: Any,
) -> int:
    """Compute the response in time of data or a model: a step, a TDR, a pulse or an eye."""
    kinds = [kind for kind in KINDS if options[kind]]
    if len(kinds) != 1:
        raise UsageError("give one of --step, --impulse, --tdr, --pulse, --eye and --input")
    if not (output or plot or options["eye"]):
        raise UsageError("say where the response goes, with --output (-o) or --plot")
    if not options["input"]:
        shared.warn_of_idle(options, "settled time inputs", "--input")
    if output and output != STANDARD_OUTPUT:
        require_suffix(output, "-o", (".csv",))
    elif output and options["json"]:
        raise UsageError("--json and -o - would both write to stdout")
    if plot:
        require_suffix(plot, "--plot", PICTURE_SUFFIXES)
    require_outputs([output, plot], [model, options["input"]])
    from vfcli.formats.data.tables.writer import save_signals

    loaded, stimulus = _read(model, options), kinds[0]
    wave = options["input"] and vfcli.read_waveform(
        options["input"], time=options["time"], inputs=options["inputs"], driving=True
    )
    keywords = {name: options[name] for name in (*(each.name for each in fields(Stimulus)), "pairs", "paths")}
    response = vfcli.simulate(loaded, wave or ("step" if stimulus in ("pulse", "eye") else stimulus), **keywords)
    if output:
        save_signals(response.names, response.t, response.values, output)
    if plot:
        what = {"tdr": "TDR", "input": "response", "eye": "eye"}.get(stimulus, f"{stimulus} response")
        vfcli.save_plot(response, plot, title=f"{os.path.basename(model)}: {what}")
    direct = None if response.direct is None else dict(zip(response.names, response.direct.tolist()))
    outputs = [path for path in (output, plot) if path and path != STANDARD_OUTPUT]
    if options["json"]:
        terminal.emit({"file": model, "ok": True, "points": len(response.t), "signals": list(response.names),
                       "direct": direct, "eye": response.eye and response.eye.as_json(),
                       "outputs": outputs, "warnings": list(response.warnings)})  # fmt: skip
    elif not options["quiet"]:
        span = f"{engineering_text(response.t[0], 's')} to {engineering_text(response.t[-1], 's')}"
        rows = [
            ("Response", f"{count_text(len(response.names), 'signal')}, {count_text(len(response.t), 'point')}, {span}")
        ]
        if eye := response.eye:
            worst = f"height {eye.worst_height:.3g}" if eye.worst_height else "closed"
            rows = [
                ("Signal", f"{eye.describe_signal()}, through {response.names[1]}"),
                ("Eye", f"{eye.describe()}"),
                ("Worst case", f"{worst}, under the worst of all patterns"),
                ("Method", "PRBS13 with a swing of 1; no equaliser, jitter or noise"),
            ]
        if direct:
            terms = ", ".join(f"{name} {value:.12g}" for name, value in list(direct.items())[:SHOWN_TERMS])
            more = ", ... (--json has all)" if len(direct) > SHOWN_TERMS else ""
            rows.append(("Direct term", f"a Dirac impulse at t = 0, not in the file: {terms}{more}"))
        terminal.warn(response.warnings)
        terminal.facts(
            model,
            rows + label_first("Wrote", outputs),
            errors=output == STANDARD_OUTPUT,
        )
    return 0


def _read(path: str, options: dict[str, Any]) -> Any:
    from vfcli.data.samples import Samples
    from vfcli.formats.files import read_subject
    from vfcli.formats.source import Source
    from vfcli.kinds.families.take import member_if_family
    from vfcli.support.threads import manage_threads

    reading, selection = options_from(ReadOptions, options), options_from(Selection, options | {"paths": None})
    with manage_threads():
        found: Any = read_subject(source := Source(path, encoding=reading.encoding), reading, selection)
        if not isinstance(found, Samples) and (given := changed_options(selection)):
            raise UsageError(f"{source.name}: a model is simulated whole; --{next(iter(given))} is for data")
        return member_if_family(found, name=source.name, **shared.pop_member(options))
