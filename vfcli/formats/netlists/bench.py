"""A subcircuit in ngspice, with a source and a resistor at each port.

A source of 2 V behind z0 sends in a wave of 1 V, and what comes out is the port's voltage less that wave. A transfer
function's inputs are driven directly, and its outputs are left open.
"""

import math
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from vfcli.checks.pulse import Pulse
from vfcli.checks.simulated import OperatingPoint
from vfcli.checks.stability import LinearCircuit
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import InputError, UsageError, input_error
from vfcli.formats.netlists.dialects import load_dialect
from vfcli.formats.netlists.expanded import read_devices
from vfcli.formats.netlists.subcircuit import Subcircuit
from vfcli.formats.netlists.translation import plain_name, translate
from vfcli.formats.source import quote_excerpt
from vfcli.models.protocol import Response, sample_band
from vfcli.options import Selection
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.threads import parallel_map

DEFAULT_SECONDS = 300.0
# A frequency this share of a step from an even sweep is taken from that sweep, and moved along the slope.
UNEVEN = 1e-3
NEARLY_DC = 1e-18
# Gives a floating reference pin a path at DC.
FLOATING_OHMS = 1e9
# With no data, the response is sampled at this many frequencies, evenly and again over six decades.
OWN_POINTS = 400
_NOISE = re.compile(r"\s*(Note:|Simulation interrupted)")
_LISTING = "\0listing"
_NOT_INSTALLED = (
    "a netlist is run in ngspice, which is not installed. Install it with `apt install ngspice`, "
    "`brew install ngspice` or `conda install -c conda-forge ngspice`; on Windows, add it to the PATH"
)


class NgspiceBench:
    """Its ports are those of the `reference`, which is data or a model. Without one, `band` gives the frequencies."""

    def __init__(self, subcircuit: Subcircuit, reference: Samples | Response | None, band: Selection) -> None:
        self.subcircuit, self._deadline = subcircuit, Deadline(subcircuit.options.time_limit or DEFAULT_SECONDS)
        if reference is None:
            self.frame = _own_frame(subcircuit, band)
        else:
            self.frame = reference if isinstance(reference, Samples) else sample_band(reference)
        outputs, self._inputs = self.frame.shape
        self._transfer = self.frame.parameter == "transfer"
        self._ports = subcircuit.ports(self._inputs + outputs * self._transfer)
        self._z0 = np.full(outputs, DEFAULT_Z0) if self.frame.z0 is None else self.frame.z0
        self._foreign = subcircuit.options.dialect not in (None, "ngspice")
        self._statements = translate(list(subcircuit.statements)) if self._foreign else list(subcircuit.statements)
        self.size = len(self._statements)
        # On Windows, the plain program opens a window.
        if not (program := shutil.which("ngspice_con") or shutil.which("ngspice")):
            raise input_error(subcircuit.source, _NOT_INSTALLED)
        self._program = os.path.abspath(program)

    def describe(self) -> str:
        pins = self.subcircuit.pins
        ports = [pins[pin] + ("" if reference is None else f":{pins[reference]}") for pin, reference in self._ports]
        return f"{self.subcircuit.name}, with ports at {', '.join(ports[:8])}{', ...' if ports[8:] else ''}"

    def sweep(self, f: Real) -> Samples:
        runs = list(_even_runs(f))
        # At exactly 0 Hz a floating node would end the sweep. The operating point reports that.
        starts = [[float(edge) or NEARLY_DC * float(f[-1]) for edge in run[[0, -1]]] for run in runs]
        analyses = [f"ac lin {len(run)} {first!r} {last!r}" for run, (first, last) in zip(runs, starts)]

        def column(port: int) -> Complex:
            table, log = self._run(port, "V", "dc 0 ac 1", analyses)
            if len(table) < len(f) or not np.isfinite(table).all():
                raise self._failure(log)
            return self._waves(table[:, 1::2] + 1j * table[:, 2::2], port, 1.0)

        values = np.stack(parallel_map(column, range(self._inputs)), axis=2)
        for run, part in zip(runs, np.split(values, np.cumsum([len(run) for run in runs]))):
            if len(run) > 1:
                even = np.linspace(run[0], run[-1], len(run))
                part += np.gradient(part, even[1] - even[0], axis=0) * (run - even)[:, None, None]
        kind, z0 = ("transfer", None) if self._transfer else ("S", self._z0)
        circuit = self.subcircuit
        return Samples(f, values, kind, z0, self.frame.names, circuit.source, warnings=circuit.warnings)  # type: ignore[arg-type]

    def operating_point(self) -> OperatingPoint:
        def solve(port: int) -> tuple[Real, str | None]:
            table, log = self._run(max(port, 0), "V", f"dc {int(port >= 0)}", ["op"])
            trouble = re.search(r"(?i)singular matrix.*|gmin stepping|source stepping", log)
            if not len(table) or not np.isfinite(table).all():
                return np.zeros(self.frame.shape[0]), trouble[0] if trouble else "no solution"
            return self._waves(table[:, 1:], max(port, 0), float(port >= 0))[0].real, trouble and trouble[0]

        (idle, *columns), troubles = zip(*parallel_map(solve, range(-1, self._inputs)))
        trouble = next((" ".join(each.replace("xdut.", "").split()) for each in troubles if each), None)
        return OperatingPoint(np.column_stack(columns) - idle[:, None], float(abs(idle).max()), trouble)

    def linear_circuit(self) -> LinearCircuit:
        f = self.frame.f[np.unique(np.linspace(0, len(self.frame.f) - 1, 5).astype(int))]
        f = f[f > 0] if f[-1] else np.ones(1)
        analyses = [f"ac lin 1 {each!r} {each!r}" for each in f.tolist()]
        table, log = self._run(0, "V", "dc 0 ac 1", analyses, listed=True)
        if len(table) < len(f):
            raise self._failure(log)
        probes = re.findall(
            r"v\((\w+),?(\w*)\)", next(each for each in self._deck(0, "V", "", [""]) if "wrdata" in each)
        )
        return LinearCircuit(
            read_devices(log.rpartition(_LISTING)[2]), "vdrive", probes, f, table[:, 1::2] + 1j * table[:, 2::2]
        )

    def transient(self, port: int, pulse: Pulse, step: float, span: float) -> tuple[Real, Real]:
        since = f"(time-{pulse.centre!r})"
        drive = f"V=exp(-{since}*{since}*{0.5 / pulse.width**2!r})*cos({2 * math.pi * pulse.carrier!r}*{since})"
        table = self._run(port, "B", drive, [f"tran {step!r} {span!r} 0 {step!r}"])[0]
        return table[:, 0], self._waves(table[:, 1:], port, pulse(table[:, 0])).real

    def _waves(self, volts: Complex | Real, port: int, incident: float | Real) -> Complex:
        """The source has half of the voltage that the waves are stated for."""
        if self._transfer:
            return volts + 0j
        waves = 2 * volts * np.sqrt(self._z0[port] / self._z0) + 0j
        waves[:, port] -= incident
        return waves

    def _deck(self, driven: int, kind: str, drive: str, analyses: list[str], listed: bool = False) -> Iterator[str]:
        circuit, used = self.subcircuit, {pin for port in self._ports for pin in port}
        references = [pin for _, pin in self._ports if pin is not None and pin not in dict(self._ports)]
        grounded = references[:1] if all(reference is not None for _, reference in self._ports) else []
        nodes = {pin: f"vfit_{pin}" if pin in used and pin not in grounded else "0" for pin in range(len(circuit.pins))}
        values = " ".join(f"{name}={value!r}" for name, value in circuit.values.items())
        yield from ("vfit", *(each.text for each in self._statements))
        yield f"Xdut {' '.join(nodes.values())} {plain_name(circuit.name) if self._foreign else circuit.name} {values}"
        yield from (f"Rfloat{pin} {nodes[pin]} 0 {FLOATING_OHMS}" for pin in set(references) - set(grounded))
        probes = []
        for index, (pin, reference) in enumerate(self._ports):
            plus, minus = nodes[pin], "0" if reference is None else nodes[reference]
            source = f"{kind}drive {{}} {minus} {drive}" if index == driven else f"Vidle{index} {{}} {minus} 0"
            if not self._transfer:
                yield source.replace("{}", f"vfit_source{index}")
                yield f"Rport{index} vfit_source{index} {plus} {float(self._z0[index])!r}"
            elif index < self._inputs:
                yield source.replace("{}", plus)
                continue
            probes.append(f"v({plus})" if minus == "0" else f"v({plus},{minus})")
        saved = " ".join(f"v({node})" for node in dict.fromkeys(nodes.values()) if node != "0")
        yield from (f".save {saved}", ".control", "set numdgt=16", "set wr_singlescale", "set appendwrite")
        yield from ["listing expand > listing.txt"] * listed
        for analysis in analyses:
            yield from (analysis, f"wrdata out.txt {' '.join(probes)}", "destroy all")
        yield from (".endc", ".end", "")

    def _run(self, port: int, kind: str, drive: str, analyses: list[str], listed: bool = False) -> tuple[Real, str]:
        """The table that the analyses give, which may be cut short; and what ngspice said and `listed`."""
        mode = load_dialect(self.subcircuit.options.dialect or "ngspice").ngspice_mode
        command = [self._program, "-n", "-b", *(["-D", f"ngbehavior={mode}"] if mode else []), "deck.cir"]
        # Other variables can name start-up files.
        environment = {
            name: os.environ[name] for name in ("PATH", "SYSTEMROOT", "LD_LIBRARY_PATH") if name in os.environ
        }
        try:
            with tempfile.TemporaryDirectory(prefix="vfit-") as folder:
                Path(folder, "deck.cir").write_text("\n".join(self._deck(port, kind, drive, analyses, listed)), "utf-8")
                done = subprocess.run(
                    command, cwd=folder, env=environment | {"HOME": folder}, stdin=subprocess.DEVNULL,
                    capture_output=True, timeout=max(self._deadline.left(), 0.01), check=False,
                )  # fmt: skip
                files = (Path(folder, name) for name in ("out.txt", "listing.txt"))
                text, listing = (each.read_text(errors="replace") if each.exists() else "" for each in files)
        except subprocess.TimeoutExpired:
            seconds = self.subcircuit.options.time_limit or DEFAULT_SECONDS
            cause = f"ngspice was stopped after {seconds:g} s; {spell('--time-limit')} allows more"
            raise input_error(self.subcircuit.source, cause) from None
        except OSError as error:
            cause = f"ngspice cannot be run in a temporary folder: {error.strerror}"
            raise input_error(self.subcircuit.source, cause) from None
        log, width = (done.stderr + done.stdout).decode(errors="replace"), len(text.partition("\n")[0].split())
        if text and not text.endswith("\n"):
            raise input_error(self.subcircuit.source, "ngspice's results are cut off; is the temporary folder full?")
        if re.search(r"(?im)^\s*(error on line|netlist line no|undefined parameter)|unknown subckt", log):
            raise self._failure(log)
        cells = np.array(text.split(), float)
        return cells.reshape(-1, width) if width else np.empty((0, 1 + self.frame.shape[0])), log + (
            _LISTING + listing
        ) * listed

    def _failure(self, log: str) -> InputError:
        """ngspice's own words, and the line of the user's file that they are about."""
        lines = [
            line.strip() for line in log.partition(_LISTING)[0].splitlines() if line.strip() and not _NOISE.match(line)
        ]
        first = next((at for at, line in enumerate(lines) if re.search("(?i)error|line no", line)), 0)
        said = " ".join(lines[first : first + 3])
        number = re.search(r"(?i)(?:on line|line no\.) (\d+)", said)
        words = re.sub(r"(?i)(error on line|netlist line no\.)[^:]*:|\b\w\.xdut\.|xdut\.", "", said).strip()
        cause = f"ngspice cannot run it: {' '.join(words.split())[:200] or 'it gave no result'}"
        statements = self._statements
        blamed = [each for each in statements if each.word == words.partition(" ")[0]]
        if undefined := re.search(r"(?i)undefined parameter \[(\w+)\]", log):
            cause = f"the parameter {undefined[1]} is not defined"
            blamed = [each for each in statements if re.search(rf"(?i)[={{'].*\b{undefined[1]}\b(?!\s*=)", each.text)][
                :1
            ]
        if number and 2 <= int(number[1]) < len(statements) + 2 and not (undefined and blamed):
            blamed = [statements[int(number[1]) - 2]]
        foreign = not self._foreign and translate(statements) != statements
        hint = f". It has another simulator's syntax; {spell('--dialect')} names that" * foreign
        if len(blamed) == 1:
            return blamed[0].error(f"{cause} (in {quote_excerpt(blamed[0].text)}){hint}")
        return self.subcircuit.scopes()[1].error(cause + hint)


def _own_frame(subcircuit: Subcircuit, band: Selection) -> Samples:
    own_low, own_high = subcircuit.band_hz or (0.0, 0.0)
    if (high := band.fmax or own_high) <= (band.fmin or 0.0):
        raise UsageError(
            f"{subcircuit.source}: a netlist has no band; give {spell('--against')} data, or {spell('--fmax')}"
        )
    low, ports = band.fmin or (own_low if 0 < own_low < high else 1e-6 * high), len(subcircuit.ports(None))
    even = np.linspace(low, high, OWN_POINTS)
    f = np.union1d(even, np.geomspace(low, even[OWN_POINTS // 20], OWN_POINTS // 2)[:-1] if low < even[1] / 10 else [])
    if len(band.z0 or ()) not in (0, 1, ports):
        raise UsageError(f"{spell('--z0')} needs one resistance, or one for each of the {ports} ports")
    return Samples(f, np.zeros((len(f), ports, ports)), "S", np.array(band.z0 or DEFAULT_Z0))


def _even_runs(f: Real) -> Iterator[Real]:
    """ngspice sweeps in even steps, and takes a sweep of two points for one."""
    start = 0
    while start < len(f):
        steps = np.diff(f[start:])
        same = abs(steps - steps[:1]) <= UNEVEN * steps[:1]
        run = f[start : start + 1 + (len(same) if same.all() else int(same.argmin()))]
        while len(run) > 2 and abs(run - np.linspace(run[0], run[-1], len(run))).max() > UNEVEN * steps[0]:
            run = run[: len(run) // 2]
        yield (run := run if len(run) > 2 else run[:1])
        start += len(run)
