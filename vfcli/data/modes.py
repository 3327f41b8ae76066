"""Mixed-mode ports, and their conversion to and from single-ended ones.

A port's name says what it is, as in Touchstone: D1,2 and C1,2 are the modes of the pair whose positive pin is 1, and
S3 is a pin alone. With v_d = v₁ − v₂, v_c = (v₁ + v₂)/2, i_d = (i₁ − i₂)/2 and i_c = i₁ + i₂, each of S, Y and Z
becomes T H Tᵀ. For S that needs the references 2R and R/2, where both pins have R.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.samples import Samples, add_note
from vfcli.errors import UsageError
from vfcli.options import Pairs
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell

# A mode's reference, over that of its pins.
REFERENCE_RATIO = {"D": 2.0, "C": 0.5, "S": 1.0}
_NAME = re.compile(r"S([1-9]\d{0,4})|[DC]([1-9]\d{0,4}),([1-9]\d{0,4})")


class PortChange(NamedTuple):
    """H becomes matrix H matrixᵀ, once its references are `needed`. It then has the references `z0`."""

    matrix: Real
    needed: Real | None
    z0: Real | None
    names: tuple[str, ...]


def is_mixed_mode(parameter: str, names: Sequence[str]) -> bool:
    return parameter != "transfer" and all(map(_NAME.fullmatch, names)) and any(name[0] in "DC" for name in names)


def pins_of(name: str) -> list[int]:
    """Counted from 0; none if the name is no mode's."""
    match = _NAME.fullmatch(name)
    return [int(pin) - 1 for pin in match.groups() if pin] if match else []


def is_complete(names: Sequence[str]) -> bool:
    """Whether every pin is alone, or in one pair that has both its modes."""
    modes = {kind: sorted(sorted(pins_of(name)) for name in names if name[:1] == kind) for kind in "DCS"}
    pins = sorted(pin for kind in "DS" for mode in modes[kind] for pin in mode)
    return all(map(pins_of, names)) and modes["D"] == modes["C"] and pins == list(range(len(names)))


def pin_references(names: Sequence[str], z0: Real) -> Real:
    """Of complete modes. A pair's is the one that its differential mode implies."""
    references = np.empty(len(names))
    for name, value in zip(names, z0):
        if name[0] != "C":
            references[pins_of(name)] = value / REFERENCE_RATIO[name[0]]
    return references


def mode_references(names: Sequence[str], pins: Real) -> Real:
    return np.array([pins[pins_of(name)[0]] * REFERENCE_RATIO[name[0]] for name in names])


def name_modes(pairs: Pairs, ports: int, source: str) -> tuple[str, ...]:
    """The differential modes, then the common ones, then the pins that are in no pair."""
    paired = {pin for pair in pairs for pin in pair}
    if max(paired) > ports:
        raise UsageError(f"{source}: the pairs name port {max(paired)}, but there are {ports}")
    modes = [f"{kind}{plus},{minus}" for kind in "DC" for plus, minus in pairs]
    return (*modes, *(f"S{pin}" for pin in range(1, ports + 1) if pin not in paired))


def plan_port_change(
    parameter: str, z0: Real | None, names: tuple[str, ...], wanted: tuple[str, ...], ports: int, source: str
) -> PortChange:
    """To the modes `wanted`, or with none to single-ended ports."""
    if parameter == "transfer":
        raise UsageError(f"{source}: a transfer function has no ports to pair; say what it is with {spell('--param')}")
    mixed = is_mixed_mode(parameter, names)
    if incomplete := next((each for each in (names * mixed, wanted) if each and not is_complete(each)), None):
        raise UsageError(f"{source}: the modes {' '.join(incomplete[:8])} are not all those of their pins")
    pins = pin_references(names, z0) if mixed and z0 is not None else z0
    needed = mode_references(names, pins) if mixed and pins is not None else pins
    for name in wanted if pins is not None and parameter == "S" else ():
        if np.ptp(np.asarray(pins)[pins_of(name)]):
            raise UsageError(
                f"{source}: ports {name[1:].replace(',', ' and ')} differ in reference; set one with {spell('--z0')}"
            )
    to_pins = np.linalg.inv(_to_modes(names, parameter)) if mixed else np.eye(ports)
    if not wanted:
        return PortChange(to_pins, needed, pins, ())
    references = None if pins is None else mode_references(wanted, pins)
    return PortChange(_to_modes(wanted, parameter) @ to_pins, needed, references, wanted)


def _to_modes(names: Sequence[str], parameter: str) -> Real:
    matrix = np.zeros((len(names), len(names)))
    for row, name in enumerate(names):
        size = 0.5**0.5 if parameter == "S" else 1.0 if (name[0] == "D") == (parameter == "Z") else 0.5
        matrix[row, pins_of(name)] = {"D": (size, -size), "C": (size, size), "S": (1.0,)}[name[0]]
    return matrix


def change_sample_modes(samples: Samples, wanted: tuple[str, ...]) -> Samples:
    """With no modes `wanted`, single-ended."""
    if wanted == samples.names * is_mixed_mode(samples.parameter, samples.names):
        return samples
    change = plan_port_change(samples.parameter, samples.z0, samples.names, wanted, samples.shape[0], samples.source)
    if samples.parameter == "S":
        samples = convert_samples(samples, "S", change.needed)
    note = f"Converted to the modes {' '.join(wanted)}." if wanted else "Converted to single-ended ports."
    values = change.matrix @ samples.values @ change.matrix.T
    return add_note(samples, note, values=values, z0=change.z0, names=change.names, paths=())
