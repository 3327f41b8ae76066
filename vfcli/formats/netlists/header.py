"""The comments on top of a netlist, for people and for --resume."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any

from vfcli.data.modes import is_mixed_mode
from vfcli.data.sweep import Axis
from vfcli.formats.netlists.circuit import Circuit
from vfcli.models.protocol import Response
from vfcli.options import TimeStep, WriteOptions
from vfcli.support.text import printable
from vfcli.support.units import band_text, loss_text, parse_frequency
from vfcli.verdict.scorecard import for_netlist, read_scorecard, verdict_of
from vfcli.version import __version__

_RUN, _WARNING, _MORE = " run ", " warning: ", "   "


def comments(model: Response, circuit: Circuit, options: WriteOptions, step: TimeStep) -> Iterator[str]:
    pins = [pin for pin, _ in circuit.ports]
    size = f"order {model.order}" + (" with delays" if len(model.delays) else "")
    yield f" vfit {__version__}: {model.parameter} model of {size}, {band_text(*model.band_hz)}"
    if isinstance(source := model.record.get("source"), dict):
        yield f" source: {safe_comment(str(source.get('name')))}"
    yield from scorecard_comments(model.record)
    if isinstance(added := model.record.get("added_loss"), dict) and (told := loss_text(added)):
        yield f" added loss: {told}, for each conductor at the lowest frequency"
    if options.noise:
        warmth = "the simulator's temperature" if options.temperature is None else f"{options.temperature:g} K"
        yield f" It has the thermal noise of its losses, at {warmth}."
    else:
        yield " It is noiseless: its losses make no thermal noise."
    yield f" max_step_s: {step.step:g}"
    yield f" Use a time step {step.describe()}."
    for index, pin in enumerate(pins if model.parameter != "transfer" else []):
        label = f" {safe_comment(model.names[index])}" if model.names else ""
        yield f" {pin}:{label}" + ("" if model.z0 is None else f" (reference {model.z0[index]:g} ohm)")
    for index, name in enumerate(model.names if model.parameter == "transfer" else ()):
        yield f" in{index % model.shape[1] + 1} to out{index // model.shape[1] + 1}: {safe_comment(name)}"
    if is_mixed_mode(model.parameter, model.names):
        yield " These pins are modes, not the physical pins."
    if "run" in model.record:
        yield from _run_lines(dict(model.record["run"]))


def scorecard_comments(record: Mapping[str, Any]) -> Iterator[str]:
    if rows := for_netlist(read_scorecard(record)):
        yield f" verdict: {verdict_of(record.get('verdict') != 'miss', rows)}"
    for row in rows:
        text = safe_comment(f"{row.use}, {row.status}: {row.message}".replace(";", ","), 600)
        yield from textwrap.wrap(text, 115, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False)


def range_comments(parameters: list[tuple[str, Axis]]) -> Iterator[str]:
    for name, axis in parameters:
        yield f" {name}: {safe_comment(axis.name, 30)}, from {axis.low:.6g} to {axis.high:.6g}"
    yield " Outside these ranges the subcircuit is not checked, and may be unstable."


def safe_comment(text: str, longest: int | None = 90) -> str:
    # Some dialects join lines at a backslash, or act on braces and semicolons even in a comment.
    return re.sub(r"[^ A-Za-z0-9_.,:()\[\]<>&=+/%-]", "?", printable(text))[:longest]


def _run_lines(run: dict[str, Any]) -> Iterator[str]:
    """One fact to a line, for people and for --resume."""
    warnings, errors = run.pop("warnings"), {f"error.{metric}": value for metric, value in run.pop("error").items()}
    run.pop("terms")
    for key, value in (run | errors).items():
        yield f"{_RUN}{key}: {value if isinstance(value, str) else json.dumps(value)}"
    for warning in warnings:
        text = safe_comment(warning.replace(";", ",").replace("'", ""), None)
        yield from textwrap.wrap(text, 115, initial_indent=_WARNING, subsequent_indent=_MORE, break_on_hyphens=False)


def read_band(first_line: str) -> tuple[float, ...]:
    """Of a network's netlist that vfit wrote, to four digits. For any other it is empty."""
    found = re.fullmatch(
        r"\* vfit \S+: [SYZ] model of [^,]*, ([0-9]+(?:\.[0-9]+)? [mkMGT]?Hz) to ([0-9]+(?:\.[0-9]+)? [mkMGT]?Hz)",
        first_line,
    )
    return tuple(map(parse_frequency, found.groups())) if found else ()


def read_run(lines: list[str], mark: str) -> Any:
    run: dict[str, Any] = {"error": {}, "warnings": []}
    for comment in takewhile(lambda line: line.startswith(mark), lines):
        line = comment.removeprefix(mark)
        key, _, value = line.removeprefix(_RUN).partition(": ")
        if line.startswith(f"{_RUN}error."):
            run["error"][key.removeprefix("error.")] = float(value)
        elif line.startswith(_RUN):
            run[key] = json.loads(value) if key in ("ok", "order", "passive") else value
        elif line.startswith(_WARNING):
            run["warnings"].append(line.removeprefix(_WARNING))
        elif line.startswith(_MORE) and run["warnings"]:
            run["warnings"][-1] += " " + line.removeprefix(_MORE)
    return run
