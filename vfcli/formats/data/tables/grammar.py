"""One grammar for column names.

A name is a set of words, in any order. Some say which part of a value the column holds (real, dB, phase), some give its
unit, one may name a matrix entry or a quantity, and the rest label the trace.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

from vfcli.formats.data.tables.formulas import split_formula
from vfcli.support.units import PREFIXES, frequency_unit, time_unit

_PARTS = {
    "re": ("re", "real", "resistance", "conductance"),
    "im": ("im", "img", "imag", "imaginary", "reactance", "susceptance"),
    "phase": ("phase", "pha", "phs", "phz", "ph", "phi", "angle", "ang", "arg", "cang", "theta", "θ", "φ", "ϕ"),
    "db": ("db", "dbm", "dbv", "db20", "logmag", "log"),
    "mag": ("mag", "magnitude", "abs", "mod", "modulus", "amplitude", "ampl", "amp", "gain", "lin", "linear"),
}
_ANGLES = dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), "deg") | dict.fromkeys(
    ("rad", "radian", "radians"), "rad"
)
_QUANTITIES = {
    "Z": ("z", "impedance", "resistance", "reactance"),
    "Y": ("y", "admittance", "conductance", "susceptance"),
}
_FILLER = ("in", "part", "of", "value", "unwrapped", "wrapped", "o", "u")
_PART_WORDS = "|".join(sorted((word for words in _PARTS.values() for word in words), key=len, reverse=True))
_PORT = r"\s*([^(),\s][^(),]*?)\s*"
_ENTRY = re.compile(
    rf"(?<![a-z])([syzh])(?:t?\({_PORT},{_PORT}\)|\[(\d+)\]\[(\d+)\]|\[(\d+),\s*(\d+)\]|_?(\d+)[_,](\d+)(?!st|nd|rd|th)|_?(\d)(\d))(?!\d)"
)
_SYMBOL = re.compile(rf"{_ENTRY.pattern}|(?<![\w(])[zy](?![\w(])|(?<=\w\w\()[zy](?=\))")
_FORM_WORDS = {*_FILLER, *_ANGLES, *(word for words in _PARTS.values() for word in words)}
_KNOWN_WORDS = _FORM_WORDS | {word for words in _QUANTITIES.values() for word in words}


@dataclass(frozen=True)
class Column:
    """part      re, im, mag, db, phase, or None if the name doesn't say
    quantity  S, Y, Z or H, where the name gives one
    entry     the two ports of a matrix entry, as written
    label     the remaining words, which tell one trace from another
    scale     takes the numbers to ohms or siemens, with the name's sign
    run       the sweep variables that field solvers append
    formula   as written, if the name is one
    """

    part: str | None
    quantity: str | None
    entry: tuple[str, str] | None
    label: str
    scale: float
    angle: str | None
    run: str
    tags: dict[str, str]
    formula: str = ""


def _words(name: str) -> list[str]:
    return re.findall(r"rad/s(?:ec)?|[^\W_]+|°", name, re.IGNORECASE)


def frequency_scale(name: str) -> tuple[float, bool] | None:
    """For a frequency column: hertz in its unit, and whether the name gives that unit."""
    words = _words(re.sub(r"(?i)(freq|frequency)(?=[kmgt]?hz)", r"\1 ", name))
    units = [frequency_unit(word) for word in words]
    unit = next((unit for unit in units if unit), None)
    others = [word.lower() for word, unit in zip(words, units) if not unit and word.lower() != "in"]
    if len(others) > 3 or {"log", "log10", "lg"} & set(others):
        return None
    if {"omega", "ω", "angular"} & set(others) or others == ["w"]:
        return unit or frequency_unit("rad/s") or 1.0, True
    if any(word.startswith(("freq", "fréq", "frec")) for word in others) or others in (["f"], ["stimulus"]):
        return unit or 1.0, unit is not None
    return (unit, True) if unit and others in ([], ["x"]) else None


def time_scale(name: str) -> float | None:
    """For a time column: seconds in its unit."""
    words = _words(name)
    unit = next((unit for unit in map(time_unit, words) if unit), None)
    others = [word.lower() for word in words if not time_unit(word) and word.lower() != "in"]
    others = [word for word in others if word not in ("elapsed", "relative", "rel")]
    is_time = others in (["t"], ["time"], ["zeit"], ["temps"], ["x", "axis"]) or (unit and others == ["x"])
    return unit or 1.0 if is_time or (unit and unit <= 1 and not others) else None


def unit_in_brackets(name: str) -> str:
    found = re.search(r"[(\[]([^()\[\]]*)[)\]]+\s*$", name)
    return found[1].strip() if found else ""


def signal_scale(name: str) -> float:
    """Volts or amperes in a channel's unit. In v(mv) the brackets hold a node, and no unit."""
    unit = re.search(r"(?<!^[vViI]\()(?<=[(\[/_ ])([pnuµμmk])(?:V|A|[Vv]olts?)[)\]]*\s*$", name)
    return PREFIXES[re.sub("[µμ]", "u", unit[1])] if unit else 1.0


def signal_role(name: str) -> str | None:
    """Whether a channel's name says that it is the input or the output."""
    words = [word.lower() for word in re.findall(r"[^\W\d_]+", re.sub(r"(?i) in (?=[a-z]+\s*$)", " ", name))]
    inputs = any(re.fullmatch(r"[viu]?in(put)?|stimulus|excitation|drive", word) for word in words)
    outputs = any(re.fullmatch(r"[viu]?out(put)?|response", word) for word in words)
    # The control engineer's letters count only on their own, since U is also a voltage.
    inputs, outputs = inputs or bool(re.fullmatch(r"u\d*", name)), outputs or bool(re.fullmatch(r"y\d*", name))
    return None if inputs == outputs else "input" if inputs else "output"


@lru_cache(maxsize=1 << 14)
def parse_column(name: str) -> Column:
    tags = dict(re.findall(r"\{(\w+)=([^{}]*)\}", name))
    name, _, run = re.sub(r"\{\w+=[^{}]*\}", "", name).partition(" - ")
    if "=" not in run:
        name, run = f"{name} - {run}" if run else name, ""
    name, negated = re.subn(r"(?i)^\s*-|\b(?:neg(?:ative|ated)?|minus)\b\.?", " ", name)
    scale = -1.0 if negated else 1.0
    name, unit_quantity, unit_scale = _without_unit(name)
    name, formula = split_formula(name, _SYMBOL, _FORM_WORDS)
    # Pull apart what is written as one word: reS11, Zreal, S21dB, ReZ, Z''.
    text = re.sub(r"(?<=[zy])\s*(''|\"|″|′′)", " im ", name.lower().replace("º", "°").replace("˚", "°"))
    text = re.sub(r"(?<=[zy])\s*['′]", " re ", text)
    text = re.sub(rf"(?<![a-z])({_PART_WORDS})(?=[szyh](?![a-z])|st\(|(?<!db)\d)", r"\1 ", text)
    text = re.sub(rf"(?<![a-z])([zyh]|[szyh]\d\d)({_PART_WORDS}|deg|rad)(?![a-z])", r"\1 \2", text)
    # A simulator's node may be called anything: V(z) is no impedance.
    text = re.sub(r"(?<![a-z])([vi])\(([^()]*)\)", lambda probe: probe[1] + re.sub(r"[\W_]", "", probe[2]), text)
    text = re.sub(r"(?<![\w.])(\w+)\.([vi])(?![\w.(])", r"\2\1", text)
    quantity, entry = None, None
    if match := _ENTRY.search(text):
        ports = [group for group in match.groups()[1:] if group]
        quantity, entry, text = match[1].upper(), (ports[0], ports[1]), text.replace(match[0], " ")
    words = _words(text)
    if unit_quantity and (short := {"r": "re", "rs": "re", "x": "im", "xs": "im", "g": "re", "b": "im"}).keys() & set(
        words
    ):
        words = [short.get(word, word) for word in words]
    named = next((letter for letter, names in _QUANTITIES.items() if set(names) & set(words)), None)
    angle = next((_ANGLES[word] for word in words if word in _ANGLES), None)
    part = next((part for part, names in _PARTS.items() if set(names) & set(words)), None)
    if angle and part not in ("re", "im"):
        part = "phase"
    elif part is None and ("|" in name or named or unit_quantity):
        part = "mag"
    label = "".join(formula.lower().split()) or " ".join(word for word in words if word not in _KNOWN_WORDS)
    quantity = quantity or named or unit_quantity
    return Column(part, quantity, entry, label, scale * unit_scale, angle, run.strip(), tags, formula)


def _without_unit(name: str) -> tuple[str, str | None, float]:
    """The name less any unit of impedance or admittance, the quantity that implies, and its size."""
    admittance = r"(?i:ohms?\^?-1|1/ohms?|siemens|mho)|(?<=[(\[/])([muµμn]?)S(?=\s*[)\]]?\s*$)"
    if match := re.search(admittance, name):
        return (
            name.replace(match[0], " ") if match[1] is None else name[: match.start()],
            "Y",
            PREFIXES[re.sub("[µμ]", "u", match[1] or "")],
        )
    if match := re.search(r"(?<![a-zA-Z])([uµμmkKMG]?)(?i:ohms?|[ΩΩ])(?![a-zA-Z])", name):
        return name.replace(match[0], " "), "Z", PREFIXES[re.sub("[µμ]", "u", match[1]).replace("K", "k")]
    return name, None, 1.0
