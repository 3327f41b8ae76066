"""The linear devices of a deck, from ngspice's own listing of it with subcircuits and parameters worked out."""

import re

from vfcli.checks.stability import Device, NotJudged
from vfcli.support.spice_expression import parse_spice_number

# The nodes, and then the names of other devices, that stand before the value.
_FIELDS = {"R": (2, 0), "L": (2, 0), "C": (2, 0), "K": (0, 2), "V": (2, 0), "I": (2, 0), "E": (4, 0), "G": (4, 0),
           "F": (2, 1), "H": (2, 1), "T": (4, 0)}  # fmt: skip


def read_devices(listing: str) -> list[Device]:
    """Sources of current are left out. Parameters that only move a value are not read, so the caller checks it."""
    devices = []
    for text in re.findall(r"(?m)^ *\d+ : ([^.*].*)", listing)[1:]:
        name, *fields = re.sub(r"\s*=\s*", "=", text).split()
        if (kind := name[0].upper()) != "I":
            devices.append(_device(kind, name, fields))
    known = {each.name: each.kind for each in devices}
    if not all(known.get(own, "?") in ("L" if each.kind == "K" else "VLEH") for each in devices for own in each.refers):
        raise NotJudged("it senses the current of something that is no source")
    return devices


def _device(kind: str, name: str, fields: list[str]) -> Device:
    nodes, others = _FIELDS.get(kind, (len(fields), 0))
    pins, refers = tuple("0" if each == "gnd" else each for each in fields[:nodes]), fields[nodes : nodes + others]
    rest = (each.rpartition("=") for each in fields[nodes + others :])
    given = {key or "value": parse_spice_number(text) for key, _, text in rest}
    value = given.get("z0", given.get("zo")) if kind == "T" else given.get(kind.lower(), given.get("value"))
    if kind == "V":
        return Device(kind, name, pins, 0.0)
    if value is None or (kind in "RT" and not value) or (kind == "T" and not given.get("td")):
        raise NotJudged(f"{name.rpartition('.')[2].upper()} is not a plain linear element")
    copies = given.get("m") or 1.0
    value = value * copies if kind in "CGF" else value / copies if kind in "RL" else value
    return Device(kind, name, pins, value, tuple(refers), given.get("td") or 0.0)
