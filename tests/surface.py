"""What scripts can depend on, as sets of plain lines. `fixtures/surface.txt` holds those that are released."""

import dataclasses
import inspect
import json

from conftest import SAMPLES
from typer.main import get_command

import vfcli
from vfcli.cli.main import make_app

BOARD, WAVE = SAMPLES / "board.s4p", SAMPLES / "rlc_step.csv"
RUNS = {
    "fit": ["fit", BOARD, "-o", "m.json", "--resume"],
    "fit, skipped": ["fit", BOARD, "-o", "m.json", "--resume"],
    "fit, missed": ["fit", BOARD, "-o", "miss.json", "--tol", "1e-3", "--max-order", "4"],
    "fit, wrong usage": ["fit", BOARD, "--order", "900"],
    "fit, no input": ["fit", "absent.s2p"],
    "fit-time": ["fit-time", WAVE],
    "fit, modes": ["fit", SAMPLES / "frame.csv", "--poles"],
    "fit-circuit": ["fit-circuit", SAMPLES / "inductor.s2p"],
    "fit-family": ["fit-family", SAMPLES / "notch" / "family.csv"],
    "fit-line": ["fit-line", SAMPLES / "pair_rlgc.csv", "--length", "25cm", "--tol", "1e-2"],
    "export": ["export", "m.json", "-o", "m.cir"],
    "check, specification": ["check", BOARD, "--spec", SAMPLES / "board.toml"],
    "check data": ["check", BOARD, "--limit", "S11<=0dB", "--against", "m.json"],
    "check model": ["check", "m.json"],
    "check, failed": ["check", SAMPLES / "amplifier.s2p"],
    "info data": ["info", BOARD],
    "info model": ["info", "m.json"],
    "simulate": ["simulate", "m.json", "--step", "-o", "step.csv"],
    "simulate, eye": ["simulate", BOARD, "--eye", "5GBd"],
    "fit-circuit, named": ["fit-circuit", SAMPLES / "crystal.s2p", "--circuit", "Rm+Lm+Cm|C0"],
}


def commands():
    for name, command in get_command(make_app()).commands.items():
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                yield from (f"vfit {name} {form}" for form in ["FILE", "FILES"][: 1 + (parameter.nargs == -1)])
                continue
            # An option that may be repeated may be given once too.
            forms = [""] if parameter.is_flag else [" VALUE", " VALUE..."][: 1 + parameter.multiple]
            need = " (required)" if parameter.required else ""
            yield from (
                f"vfit {name} {flag}{form}{need}"
                for flag in (*parameter.opts, *parameter.secondary_opts)
                for form in forms
            )


def _keys(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            # The first may change between releases, and the second holds the user's own options.
            yield from () if key in ("run", "options") else _keys(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _keys(item, path)


def outputs(vfit, folder):
    for name, words in RUNS.items():
        done = vfit(*words, "--json")
        yield f"{name}: exit {done.code}"
        yield from _keys(done.record, f"{name}: json")
    yield from _keys(json.loads((folder / "m.json").read_text()), "model file: json")


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"vfcli.{name}({parameter.name}{default})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"vfcli.{name}({parameter.name} at {place})"


def _attributes(name, value):
    yield from (
        f"{name}.{each}" for each in {*dir(value), *(f.name for f in dataclasses.fields(value))} if each[0] != "_"
    )


def library():
    for name in vfcli.__all__:
        yield f"vfcli.{name}"
        value = getattr(vfcli, name)
        if inspect.isfunction(value) or name in ("Model", "Samples", "Waveform"):
            yield from _parameters(name, value)
        elif name.endswith("Error"):
            yield from (f"vfcli.{name} is {base.__name__}" for base in value.__mro__[1:-2])
    samples = vfcli.read(BOARD)
    result, checked = vfcli.fit(samples), vfcli.check(samples)
    values = {
        "Samples": samples,
        "Model": result.model,
        "Waveform": vfcli.read_waveform(WAVE),
        "FitResult": result,
        "FitResult.error": result.error,
        "FitResult.history": result.history[0],
        "check_passivity()": result.passivity,
        "check()": checked,
        "check().findings": checked.findings[0],
        "simulate()": vfcli.simulate(result.model),
    }
    for name, value in values.items():
        yield from _attributes(name, value)
