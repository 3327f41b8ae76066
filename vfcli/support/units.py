"""Quantities as people type and read them."""

import math
import re
from collections.abc import Mapping

from vfcli.errors import UsageError

PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9,
            "T": 1e12}  # fmt: skip
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"


def frequency_unit(text: str) -> float | None:
    """Hertz in one of this unit, or None. Only `mHz`, spelled exactly so, is millihertz."""
    if text == "mHz":
        return 1e-3
    known = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
    return (known | dict.fromkeys(("rad/s", "rad/sec"), 0.5 / math.pi)).get(text.lower())


def time_unit(text: str) -> float | None:
    """Seconds in one of this unit, or None."""
    text = re.sub("[µμ]|^micro", "u", text.lower())
    text = re.sub("^(femto|pico|nano|milli)", lambda prefix: prefix[0][0], text)
    if match := re.fullmatch(r"([fpnum]?)(?:s|secs?|seconds?)", text):
        return PREFIXES[match[1]]
    longer = {r"min(ute)?s?": 60.0, r"h|hrs?|hours?": 3600.0, r"days?": 86400.0}
    return next((seconds for pattern, seconds in longer.items() if re.fullmatch(pattern, text)), None)


def length_unit(text: str) -> float | None:
    """Metres in one of this unit, or None."""
    metric = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
    imperial = {"in": 0.0254, "inch": 0.0254, "mil": 25.4e-6, "ft": 0.3048, "kft": 304.8, "mi": 1609.344}
    return (metric | imperial).get(re.sub("[µμ]", "u", text.lower()))


def _split(text: str) -> tuple[float, str] | None:
    match = re.fullmatch(rf"\s*({NUMBER})\s*(\S*)\s*", text)
    return (float(match[1]), match[2]) if match and math.isfinite(float(match[1])) else None


def parse_frequency(text: str | float) -> float:
    if parts := _split(str(text)):
        value, unit = parts
        factor = frequency_unit(unit) or (PREFIXES.get(unit) if unit in ("", "k", "M", "G", "T") else None)
        if factor and value >= 0:
            return value * factor
    raise UsageError(f"'{text}' is not a frequency; write it as 2.4GHz or 2.4e9")


def parse_baud(text: str | float, bits: int) -> float:
    """Symbols per second. A rate in bits is shared among the `bits` of a symbol."""
    parts = _split(str(text))
    if parts and (match := re.fullmatch(r"([kMGT]?)(?i:(bps|b/s|bit/s)|bd|baud|hz|)", parts[1])) and parts[0] >= 0:
        return parts[0] * PREFIXES[match[1]] / (bits if match[2] else 1)
    raise UsageError(f"'{text}' is not a rate; write it as 25GBd, 50Gbps or 25e9")


def parse_time(text: str | float) -> float:
    if parts := _split(str(text)):
        value, unit = parts
        factor = time_unit(unit) or time_unit(unit + "s")
        if factor and value >= 0:
            return value * factor
    raise UsageError(f"'{text}' is not a time; write it as 35ps or 3.5e-11")


def parse_length(text: str | float) -> float:
    if (parts := _split(str(text))) and (factor := length_unit(parts[1] or "m")) and parts[0] > 0:
        return parts[0] * factor
    raise UsageError(f"'{text}' is not a length; write it as 10m, 25cm, 43in or 0.1")


def parse_level(text: str | float) -> float:
    """A magnitude, given plain or in dB."""
    if parts := _split(str(text)):
        value, unit = parts
        if unit.lower() == "db" and abs(value) < 6000:
            return 10 ** (value / 20)
        if not unit and value >= 0:
            return value
    raise UsageError(f"'{text}' is not a level; write it as 1e-3 or -60dB")


def engineering_text(value: float, unit: str, digits: int = 4) -> str:
    if math.isinf(value):
        return "infinity"
    rounded = abs(float(f"{value:.{digits}g}"))
    prefix = next((p for p, size in reversed(PREFIXES.items()) if rounded >= size), "")
    return f"{value / PREFIXES[prefix]:.{digits}g} {prefix}{unit}"


def hertz_text(value: float) -> str:
    return engineering_text(value, "Hz")


def band_text(low: float, high: float) -> str:
    return hertz_text(low) if hertz_text(low) == hertz_text(high) else f"{hertz_text(low)} to {hertz_text(high)}"


def loss_text(added: Mapping[str, object]) -> str:
    """The loss that a line's model has beyond its table's, from its record."""
    texts = {"series_ohm": "{} in series", "shunt_ohm": "a leak of {}"}
    known = ((text, added.get(key)) for key, text in texts.items())
    return " and ".join(text.format(engineering_text(own, "ohm", 3)) for text, own in known if isinstance(own, float))


def decibels(magnitude: float) -> float:
    return 20 * math.log10(magnitude) if magnitude > 0 else -math.inf


def count_text(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed_text(items: list[str], most: int = 5) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
