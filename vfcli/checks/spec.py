"""A specification: options of `check`, and limits with masks. Parsed up front, with no numerical library."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from vfcli.checks.formula import Formula, parse_formula
from vfcli.errors import UsageError
from vfcli.support.units import NUMBER, PREFIXES, parse_frequency, parse_time

# Each function's unit, and how many entries it takes; None is any number.
FUNCTIONS = {"ild": ("dB", 1), "sum": ("dB", None), "delay": ("s", 1), "skew": ("s", 2), "tdr": ("ohm", 1),
             "l": ("H", 1), "c": ("F", 1), "q": ("", 1), "esr": ("ohm", 1)}  # fmt: skip
LIMIT_KEYS = ("name", "of", "band", "min", "max", "rise", "window")
# A larger time, inductance or capacitance with no unit was surely not meant in seconds, henries or farads.
LARGEST_PLAIN = 0.01
_ENTRY = re.compile(r"(?i)([syz])[dc]{0,2}[\d(][\d\s,_)]*")
Span = tuple[float | None, float | None]


class Bound(NamedTuple):
    """A formula, or straight lines between points. If `linear`, it is a magnitude that is compared in dB."""

    formula: Formula | None
    points: tuple[tuple[float, float], ...]
    linear: bool


@dataclass(frozen=True)
class Mask:
    """One [[limit]]. `kind` is entry, difference or a function; `span` is in Hz, or for a TDR in seconds."""

    place: str
    name: str
    of: str
    kind: str
    entries: tuple[str, ...]
    unit: str
    span: Span
    low: Bound | None
    high: Bound | None
    rise: float | None

    def error(self, key: str, cause: str) -> UsageError:
        return UsageError(f"{self.place}, key {key!r}: {cause}")


@contextmanager
def blaming(place: str, key: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, OverflowError, UsageError) as error:
        raise UsageError(f"{place}, key {key!r}: {error}") from None


def parse_mask(table: Mapping[str, Any], place: str) -> Mask:
    for key in table.keys() - set(LIMIT_KEYS):
        raise UsageError(f"{place}: there is no key {key!r}; the keys are {', '.join(LIMIT_KEYS)}")
    if not isinstance(table.get("of"), str) or not table.keys() & {"min", "max"}:
        raise UsageError(f"{place}: it needs the key 'of', as text, and 'min' or 'max'")
    with blaming(place, "of"):
        kind, entries = _quantity(table["of"])
    timed, unit = kind == "tdr", FUNCTIONS.get(kind, ("dB",))[0]
    for key in table.keys() & ({"band"} if timed else {"rise", "window"}):
        raise UsageError(f"{place}: the key {key!r} does not apply to {table['of']}")
    position, span_key = (parse_time, "window") if timed else (parse_frequency, "band")
    with blaming(place, span_key):
        span = _span(table.get(span_key, ":"), position)
    bounds, units = [], _units_of(kind, entries)
    for key in ("min", "max"):
        with blaming(place, key):
            bounds.append(_bound(table[key], kind, units, position) if key in table else None)
    if timed and span[1] is None and not all(each.points for each in bounds if each):
        raise UsageError(f"{place}: a TDR needs the key 'window', as \"100ps:2ns\"")
    with blaming(place, "rise"):
        if (rise := parse_time(table["rise"]) if "rise" in table else None) == 0:
            raise ValueError("it must be above zero")
    name = str(table.get("name") or table["of"])
    return Mask(place, name, table["of"], kind, entries, unit, span, bounds[0], bounds[1], rise)


def _quantity(text: str) -> tuple[str, tuple[str, ...]]:
    if (call := re.fullmatch(r"\s*(\w+)\s*\((.*)\)\s*", text)) and call[1].lower() in FUNCTIONS:
        kind, entries = call[1].lower(), tuple(each.strip() for each in re.split(r",(?![^(]*\))", call[2]))
        if (count := FUNCTIONS[kind][1]) and len(entries) != count:
            raise ValueError(f"{kind} takes {'one entry' if count == 1 else 'two entries'}")
        return kind, entries
    parts = tuple(each.strip() for each in text.split("-"))
    return ("difference", parts) if len(parts) == 2 else ("entry", (text.strip(),))


def _units_of(kind: str, entries: tuple[str, ...]) -> tuple[str, ...]:
    """That in which it is compared, and then those that a magnitude may have."""
    if kind not in ("entry", "sum"):
        return (FUNCTIONS.get(kind, ("dB",))[0],)
    letters = {found[1].upper() if (found := _ENTRY.fullmatch(each)) else "H" for each in entries}
    return "dB", *(unit for letter, unit in (("Z", "ohm"), ("Y", "S")) if letters <= {letter, "H"})


def _span(text: Any, position: Callable[[Any], float]) -> Span:
    first, colon, last = str(text).partition(":")
    low, high = (position(each) if each.strip() else None for each in (first, last if colon else first))
    if low is not None and high is not None and low > high:
        raise ValueError("it must ascend")
    return low, high


def _level(value: Any, kind: str, units: tuple[str, ...]) -> tuple[float, bool] | None:
    """And whether it is a magnitude. None if it is no number with a unit."""
    if not (match := re.fullmatch(rf"\s*({NUMBER})\s*([A-Za-zµΩ]*)\s*", str(value))):
        return None
    unit = units[0]
    number, written = float(match[1]), match[2].replace("µ", "u").replace("Ω", "ohm")
    if not math.isfinite(number):
        raise ValueError(f"{value!r} is not finite")
    if unit == "dB" and (written.lower() == "db" or (not written and (number <= 0 or kind not in ("entry", "sum")))):
        return number, False
    if unit in ("s", "H", "F") and not written and abs(number) >= LARGEST_PLAIN:
        raise ValueError(f"{value!r} needs its unit, as {number:g}n{unit} or {number:g}{unit}")
    wanted = " or ".join(units) or "plain numbers"
    units = ("", *units[1:]) if kind in ("entry", "sum") else ("", unit) * (unit != "dB")
    sizes = {prefix + each: size for each in units for prefix, size in PREFIXES.items() if each or not prefix}
    if written not in sizes or (unit == "dB" and number <= 0):
        raise ValueError(f"{value!r} is not a value in {wanted}")
    return number * sizes[written], unit == "dB"


def _bound(value: Any, kind: str, units: tuple[str, ...], position: Callable[[Any], float]) -> Bound:
    unit = units[0]
    if not isinstance(value, list):
        if level := _level(value, kind, units):
            return Bound(level[0], (), level[1])
        if unit != "dB" or not isinstance(value, str):
            raise ValueError(f"{value!r} is not a value in {unit or 'plain numbers'}; a formula gives only dB")
        return Bound(parse_formula(value), (), False)
    if len(value) < 2 or not all(isinstance(each, list) and len(each) == 2 for each in value):
        raise ValueError('a mask is two or more points, as [["1GHz", "-1dB"], ["5GHz", "-4dB"]]')
    places, levels = [position(each[0]) for each in value], [_level(each[1], kind, units) for each in value]
    known = [each for each in levels if each]
    if len(known) < len(levels) or len({linear for _, linear in known}) > 1 or places != sorted(places):
        raise ValueError("a mask's points must ascend, and be all in dB or all not")
    return Bound(None, tuple(zip(places, (own for own, _ in known))), known[0][1])
