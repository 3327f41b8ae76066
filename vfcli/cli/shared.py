"""Options that several commands take, declared once."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from vfcli.cli import terminal
from vfcli.errors import UsageError
from vfcli.formats.registry import is_netlist_name, require_netlists
from vfcli.options import ALGORITHMS, DIALECTS, USES, VIEW_NAMES, FitOptions, WriteOptions, options_from

Command = TypeVar("Command", bound=Callable[..., Any])
OptionGroup = list[inspect.Parameter]


def option(flags: str, metavar: str | None, help: str, *, panel: str | None = None) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def option_group(panel: str | None, *rows: tuple[Any, ...]) -> OptionGroup:
    """Each row is flags, type, metavar, help, and a default if that isn't None."""
    parameters = []
    for flags, kind, metavar, help, *default in rows:
        name = flags.split()[0].partition("/")[0].lstrip("-").replace("-", "_")
        annotation = Annotated[kind if default else kind | None, option(flags, metavar, help, panel=panel)]  # type: ignore[valid-type]
        value = default[0] if default else None
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=value, annotation=annotation))
    return parameters


def add_options(*groups: OptionGroup) -> Callable[[Command], Command]:
    """Give a command these options too; it receives them as its `**options`."""

    def extend(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
        parameters = own + [parameter for group in groups for parameter in group]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend


def warn_of_idle(options: dict[str, Any], names: str, without: str) -> None:
    """Scripts may hold such options, so they are no error."""
    given = [f"--{name.replace('_', '-')}" for name in names.split() if options.get(name)]
    if not options.get("quiet"):
        terminal.warn(f"{flag} has no effect without {without}." for flag in given)


REQUIRE = option_group(
    "Output",
    (
        "--require",
        list[str],
        "USE[,...]",
        f"Exit 1 unless these rows of the scorecard are ok: {', '.join(USES)} or all.",
    ),
)


def netlist_options(paths: list[str], options: dict[str, Any]) -> WriteOptions:
    require_netlists(paths, writing := options_from(WriteOptions, options))
    if not any(map(is_netlist_name, paths)):
        warn_of_idle(options, "name ref_pins", "a netlist among the outputs")
    return writing


def pop_member(options: dict[str, Any]) -> dict[str, Any]:
    if not options["at"]:
        warn_of_idle(options, "extrapolate", "--at")
    return {"at": options.pop("at") or None, "extrapolate": options.pop("extrapolate")}


def fit_options(options: dict[str, Any]) -> FitOptions:
    order = options["order"].lower()
    if order != "auto" and not (order.isdecimal() and len(order) < 10):
        raise UsageError(f"--order must be auto or a positive whole number, not {order!r}")
    options["order"] = order if order == "auto" else int(order)
    return options_from(FitOptions, options)


ORDER = option_group(
    "Fit",
    ("--order", str, "auto|N", "Number of poles; a pair counts as two. Default: auto.", "auto"),
    ("--tol", str, "X", "Error to reach, as 1e-3 or -60dB; a miss is exit 1. Without it, vfit tries for 1e-3."),
    ("--metric", str, "worst|rms|peak", "What --tol bounds: the worst entry's RMS (default), the RMS of all, or "
     "the largest single error.", "worst"),
    ("--passive/--no-passive", bool, None, "Make the model passive. Default: if the data is."),
    ("--max-order", int, "N", "Highest order to try."),
    ("--max-iter", int, "N", "Most rounds of adding poles or, at a fixed order, relocations."),
    ("--time-limit", float, "SECONDS", "Stop searching after this long, and finish the best model."),
)  # fmt: skip
FIT = option_group(
    "Fit",
    (
        "--readings",
        str,
        "X|off",
        "Aim for impedances, resistances and weak entries; off fits the plain error alone. Default: 2%.",
    ),
    (
        "--load",
        list[str],
        "PORT=LOAD",
        "Fit the impedance at the other ports under this load: open, short, a 1-port file, or as "
        "2-12=8*(5mohm+0.5nH+22uF); repeatable, or @FILE with one a line.",
    ),
    ("--delays", bool, None, "Fit explicit delays, for a far smaller model of a long channel.", False),
    (
        "--weight",
        str,
        "KIND",
        "uniform, relative, or quadrature for an H2 error. Default: uniform for S, else relative.",
    ),
    ("--weights", str, "TABLE", "Weights by frequency: one column, or one for each entry."),
    ("--sigma", str, "TABLE", "Standard deviations, laid out like --weights."),
    ("--dc/--no-dc", bool, None, "Hold the DC value exactly. Default: if there is a plausible 0 Hz sample."),
    (
        "--dc-from",
        str,
        "SOURCE",
        "Hold DC at a file's lowest sample, or as open, short, through, or resistors such as 1-2=0.5ohm,3-0=1kohm; "
        "free holds nothing. Default: read off the lowest samples.",
    ),
    ("--reciprocal/--no-reciprocal", bool, None, "Make the model symmetric. Default: if the data is."),
    ("--constant/--no-constant", bool, None, "Fit the constant term d. Default: yes.", True),
    ("--proportional/--no-proportional", bool, None, "Fit the term s e. Default: if Y or Z ends the band rising as f."),
    ("--start", str, "MODEL", "Start from this model's poles."),
    ("--allow-unstable", bool, None, "Leave poles in the right half-plane.", False),
    ("--algorithm", str, "NAME", f"How to find the poles: {', '.join(ALGORITHMS)}. Default: vf.", "vf"),
)
ZEROS = option_group("Fit", ("--zeros", int, "N", "Number of zeros of one response, for a plant of known form."))
DIGITAL = option_group(
    "Fit", ("--sample-rate", str, "FS", "Fit a stable digital filter at this rate, and write it as .npz.")
)
REPAIR = option_group(
    "Data",
    ("--conjugate", bool, None, "The data is in the exp(-iwt) convention.", False),
    ("--shift", str, "TIME[,...]", "One-way delay to add at every port, or at each, as 250ps."),
    (
        "--repair",
        list[str],
        "outliers|step|sign-flips",
        "Leave out outliers, level steps, or undo sign flips; repeatable.",
    ),
)
MODES = option_group(
    "Data",
    ("--single-ended", bool, None, "Convert mixed-mode ports to their pins.", False),
    ("--mixed-mode", str, "1,3:2,4", "Convert to the differential, then the common modes of these pairs."),
)
SELECT = MODES + option_group(
    "Data",
    ("--param", str, "s|y|z", "Convert to these parameters, or say what an unlabelled table holds."),
    ("--z0", str, "R[,R...]", "Renormalise to this reference, or to one for each port."),
    ("--ports", str, "1,3", "Ports to keep, in this order."),
    ("--fmin", str, "FREQ", "Lowest frequency to use, as 2.4GHz or 2.4e9."),
    ("--fmax", str, "FREQ", "Highest frequency to use."),
)
TERMINATE = option_group(
    "Data",
    (
        "--terminate",
        list[str],
        "PORT=LOAD",
        "Load a port and remove it: open, short, a 1-port file, or as 2-4=50ohm|1pF; repeatable, or @FILE.",
    ),
)
PATHS = option_group(
    "Data", ("--paths", str, "1-2,3-4", "Each through path, left port first. Default: read off the data.")
)
SIGNAL = option_group(
    "Stimulus",
    ("--pulse", str, "WIDTH", "A pulse of this width at half its height, as 40ps."),
    ("--eye", str, "RATE", "The eye of a PRBS13 pattern at this rate, as 25GBd or 50Gbps. There is no equaliser."),
    ("--pam4", bool, None, "Send four levels for the eye, not two.", False),
    ("--crosstalk", bool, None, "For the eye, drive the other paths too, in the same direction.", False),
    ("--rise", str, "TIME", "The length of a straight edge; for a TDR, the 10-90% time of a smooth one."),
    ("--span", str, "TIME", "Length, as 5ns. Default: until the response settles."),
)  # fmt: skip
SPEC = option_group("Gates", ("--spec", str, "FILE.toml", "A specification: limits with masks, and options of check."))
READ = option_group(
    "Reading",
    ("--columns", str, "F,A,B", "The frequency column, then two for each trace, by name or number."),
    ("--form", str, "ri|ma|db", "Real/imaginary, magnitude/phase or dB/phase; or an LCR pair, as ls-rs or cp-d."),
    ("--angle", str, "deg|rad", "Unit of phase."),
    ("--freq-unit", str, "UNIT", "mHz, Hz, kHz, MHz, GHz, THz or rad/s."),
    ("--nports", int, "N", "Number of ports in a Touchstone file."),
    ("--trace", list[str], "NAME[,...]", "Traces to take from a table, by name or number; repeatable."),
    ("--run", int, "N", "Which of several stepped runs, from 1."),
    ("--file-z0", float, "R", "The reference that the file's values have."),
    ("--encoding", str, "NAME", "Text encoding, such as shift_jis."),
)
NETLIST = option_group(
    "Output",
    ("--name", str, "NAME", "Name of the subcircuit or module. Default: the file's."),
    ("--ref-pins", bool, None, "Give each port of a netlist a reference pin.", False),
    ("--dialect", str, "NAME", f"The simulator that a netlist is for: {', '.join(DIALECTS)}. Default: ngspice."),
    (
        "--rise",
        str,
        "TIME",
        "The ramp that the safe time step is stated for. Default: 1 over the top frequency.",
    ),
)
WRITE = NETLIST + option_group(
    "Output",
    ("--noise", bool, None, "Give a netlist the thermal noise of the model's losses.", False),
    ("--temperature", float, "K", "The device's own temperature for --noise. Default: the simulator's."),
    ("--dense", bool, None, "Write the state space's A whole, however large.", False),
)
VIEWS = option_group(
    "Pictures",
    ("--view", list[str], "VIEW[,...]", f"Any of {', '.join(VIEW_NAMES)}. Default: magnitude, phase and error."),
    ("--entries", list[str], "S21[,...]", "Entries to draw, as S21, Z11 or Sdd21. Default: up to six."),
    ("--pairs", str, "1,3:2,4", "Positive and negative port of each pair, for Sdd21 and its like."),
)
MEMBER = option_group(
    "Family",
    ("--at", list[str], "NAME=VALUE[,...]", "Take a family's model at these values, or set a subcircuit's parameters."),
    ("--extrapolate", bool, None, "Allow --at outside the family's range.", False),
)
RUN_NETLIST = option_group(
    "Netlists",
    ("--subckt", str, "NAME", "The subcircuit to run. Default: the first that no other uses."),
    ("--pins", str, "PIN[:REF][,...]", "Each port's pin and reference, by name or place. Other pins are grounded. "
     "Default: in order, with a last pin or every second one as the reference."),
    ("--dialect", str, "NAME", "The simulator that it was written for, if not ngspice: ltspice, xyce or hspice."),
    ("--time-limit", float, "SECONDS", "Stop ngspice after this long. Default: 300."),
)  # fmt: skip
TOUCHSTONE_VERSION = option_group(
    "Output", ("--touchstone", int, "1|2", "Touchstone version. Default: the lowest that fits.")
)
LOT = option_group(
    "Many files",
    ("--jobs -j", int, "N", "Worker processes. Default: 1.", 1),
    ("--scheduler", str, "ADDRESS", "Run on the Dask cluster at this address."),
)
QUIET = option_group("Output", ("--quiet -q", bool, None, "Print errors alone.", False))
JSON_OUTPUT = option_group("Output", ("--json", bool, None, "Print one JSON object a line, one for each input.", False))
