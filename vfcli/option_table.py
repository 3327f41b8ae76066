"""Each option, declared once: the command's flags and help, and the library's docstrings, are made from this."""

from typing import Any, NamedTuple

from vfcli.options import (
    ALGORITHMS,
    BRANCH_STYLES,
    DEFAULT_DIFFERENCE,
    DEFAULT_THRESHOLDS,
    DIALECTS,
    SHAPES,
    SHIPPED_CIRCUITS,
    USES,
    VIEW_NAMES,
)


class Option(NamedTuple):
    panel: str | None
    flags: str
    kind: Any
    metavar: str | None
    help: str
    default: Any = None

    @property
    def name(self) -> str:
        """The keyword."""
        return self.flags.split()[0].partition("/")[0].lstrip("-").replace("-", "_")


OptionGroup = list[Option]


def option_group(panel: str | None, *rows: tuple[Any, ...]) -> OptionGroup:
    return [Option(panel, *row) for row in rows]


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
REQUIRE = option_group(
    "Output",
    (
        "--require",
        list[str],
        "USE[,...]",
        f"Exit 1 unless these rows of the scorecard are ok: {', '.join(USES)} or all.",
    ),
)
GATES = option_group(
    "Gates",
    ("--require", str, "GATES", "Any of passive, reciprocal and causal, with commas, or none. Default: passive."),
    (
        "--max-gain",
        str,
        "X",
        f"Largest singular value. Default: {DEFAULT_THRESHOLDS['passive']} for data, 1 for a model.",
    ),
    ("--max-asymmetry", str, "X", f"Largest |Sij - Sji|. Default: {DEFAULT_THRESHOLDS['reciprocal']}."),
    (
        "--max-noncausal",
        str,
        "X",
        f"RMS non-causal content of the worst entry. Default: {DEFAULT_THRESHOLDS['causal']}.",
    ),
    ("--limit", list[str], "LIMIT", 'A bound such as "S21>=-3dB@1GHz:5GHz"; repeatable.'),
    ("--pairs", str, "1,3:2,4", "Positive and negative port of each pair, for limits on Sdd21 and its like."),
    ("--tol", str, "X", f"Largest difference from --against. Default: {DEFAULT_DIFFERENCE}."),
    ("--metric", str, "worst|rms|peak|db", "What --tol bounds: as in fit, or magnitudes in dB. Default: worst."),
    ("--floor", str, "LEVEL", "With --metric db, leave out what is below this in both. Default: -60dB."),
    ("--entries", list[str], "S21[,...]", "The entries to compare. Default: all."),
    ("--readings", str, "X", "Require impedances, resistances and weak entries to match --against, as 2% does in fit."),
)
NETWORKS = [
    *option_group(
        "Networks",
        (
            "--cascade",
            list[str],
            "FILE",
            "Join this on the right, along the through paths; repeatable.",
        ),
        ("--deembed", str, "LEFT[,RIGHT]", "Remove fixtures, each as it stands in the chain."),
        ("--deembed-2x", str, "THRU", "Remove the halves of a 2x-thru, by IEEE 370."),
        ("--correct-impedance", bool, None, "With --deembed-2x, take the fixture's own impedance.", False),
        ("--open", str, "FILE", "With --short, remove on-wafer pads and leads."),
        ("--short", str, "FILE", "The short that goes with --open."),
        ("--merge", list[str], "FILE", "Add this sweep's points outside the band so far; repeatable."),
        ("--complete", str, "symmetric", "Fill S12 and S22 of a forward-only measurement."),
        ("--resample", str, "START:STOP:POINTS", "Another grid: within the band, or from 0 Hz if the data shows DC."),
    ),
    *PATHS,
    *(each for each in REPAIR if each.name != "repair"),
]
CIRCUIT = option_group(
    "Fit",
    ("--circuit", str, "CIRCUIT", f"Fit this circuit's values: a netlist, a line such as Rm+Lm+Cm|C0, or one of "
     f"{', '.join(SHIPPED_CIRCUITS)}. Default: find a circuit."),
    ("--subckt", str, "NAME", "Which subcircuit of that netlist."),
    ("--pins", str, "PIN[:REF][,...]", "The node of that circuit at each port. Default: its pins, in order."),
    ("--topology", list[str], "NAME[,...]", f"A two-port's shape: {', '.join(SHAPES)}. A branch's style: "
     f"{', '.join(BRANCH_STYLES)}. Default: the shapes that apply, nested."),
    ("--tol", str, "X", "RMS error to reach in impedance and resistance, as 0.5% or 0.005. Default: 1%."),
    ("--max-elements", int, "N", "Most elements. Default: 40.", 40),
    ("--time-limit", float, "SECONDS", "Stop searching after this long."),
)  # fmt: skip
STIMULUS = [
    *option_group(
        "Stimulus",
        ("--step", bool, None, "The response of every entry to a unit step.", False),
        ("--impulse", bool, None, "The impulse response; its direct term is reported apart.", False),
        ("--tdr", bool, None, "Each port's impedance against round-trip time.", False),
    ),
    *SIGNAL,
    *option_group(
        "Stimulus",
        ("--input", str, "WAVE.csv", "The response to this table of time and inputs."),
        ("--time", str, "COLUMN", "The time column of --input, by name or number."),
        ("--inputs", str, "COLUMNS", "The columns of --input that drive the model."),
        ("--port", int, "N", "Drive this input alone; with --pairs, this pair."),
        ("--pairs", str, "1,3:2,4", "Drive and read these pairs differentially, positive port first."),
        ("--dt", str, "TIME", "Time step. Default: a twentieth of the band's shortest period."),
        ("--settled", bool, None, "Start --input from the steady state of its first value, not from rest.", False),
    ),
]  # fmt: skip
WAVES = option_group(
    "Signals",
    ("--time", str, "COLUMN", "The time column, by name or number. Default: by its name, or the one that rises."),
    ("--dt", str, "TIME", "The time step, as 50us, where there is no time column."),
    ("--run", int, "N", "Which of several stepped runs, from 1."),
    ("--inputs", str, "COLUMNS", "Input columns, with commas."),
    ("--outputs", str, "COLUMNS", "Output columns, with commas."),
    ("--initial", str, "rest|steady|free", "The state at the first sample: zero, settled, or unknown and fitted. "
     "Default: judged from the record."),
    ("--delays", bool, None, "Fit a dead time for each input.", False),
    ("--param", str, "s|y|z", "What the signals give, if not a plain transfer function."),
    ("--z0", str, "R[,R...]", "The reference of S signals. Default: 50."),
)  # fmt: skip
FAMILY = [
    *(each for each in ORDER if each.name != "max_iter"),
    *(
        each
        for each in FIT
        if each.name in ("readings", "delays", "weight", "weights", "sigma", "dc", "reciprocal", "proportional")
    ),
    *option_group(
        "Fit",
        ("--degree", str, "N[,N...]", "Of the polynomials, for all parameters or for each. Default: chosen."),
        ("--exportable", bool, None, "Put a family that has a parametric netlist before a more accurate one.", False),
    ),
]
LINE = option_group(
    None,
    ("--tol", str, "X", "Largest error in S; a miss is exit 1. Without it, vfit tries for 1e-3."),
    ("--z0", float, "R", "The reference that S is judged and written at. Default: 50.", 50.0),
    ("--time-limit", float, "SECONDS", "Stop searching after this long, and finish the best model."),
)
