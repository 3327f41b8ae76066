"""Limits on an entry's magnitude over a band."""

import re
from dataclasses import dataclass

import numpy as np

from vfcli.checks.gates import Limit
from vfcli.data.conversion import convert_samples, to_mixed_mode
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.support.arrays import Complex

_ENTRY = re.compile(r"([syzh])([dc]{2})?(?:(\d)(\d)|\(?(\d{1,9})[,_](\d{1,9})\)?)", re.IGNORECASE)


@dataclass(frozen=True)
class Margin:
    """By how many dB the limit holds at its worst frequency, and whether the data spans its whole band."""

    db: float
    value_db: float
    hz: float
    covered: bool


def margin_of(samples: Samples, limit: Limit, pairs: tuple[tuple[int, int], ...]) -> Margin:
    f, magnitude = _entry(samples, limit, pairs)
    low, high = f[0] if limit.low is None else limit.low, f[-1] if limit.high is None else limit.high
    inside = (f >= low * (1 - 1e-9)) & (f <= high * (1 + 1e-9))
    at = f[inside] if inside.any() else np.clip([low, high], f[0], f[-1])
    levels = 20 * np.log10(np.maximum(np.interp(at, f, abs(magnitude)), 1e-300))
    margins = (levels - 20 * np.log10(limit.level)) * (1 if limit.at_least else -1)
    worst = int(np.argmin(margins))
    covered = f[0] <= min(low, high) * (1 + 1e-9) and max(low, high) * (1 - 1e-9) <= f[-1]
    return Margin(float(margins[worst]), float(levels[worst]), float(at[worst]), bool(covered))


def _entry(samples: Samples, limit: Limit, pairs: tuple[tuple[int, int], ...]) -> tuple[Complex, Complex]:
    names = [name.casefold() for name in samples.names] if samples.parameter == "transfer" else []
    if limit.entry.casefold() in names:
        return samples.f, samples.values.reshape(len(samples.f), -1)[:, names.index(limit.entry.casefold())]
    match = _ENTRY.fullmatch(limit.entry.replace(" ", ""))
    missing = UsageError(f"{samples.source}: --limit names {limit.entry!r}, which this data does not have")
    if not match or (match[1].upper() == "H") != (samples.parameter == "transfer"):
        raise missing
    if samples.parameter != "transfer":
        samples = convert_samples(samples, match[1].upper())
    ports, values = [int(port) - 1 for port in match.groups()[2:] if port], samples.values
    choices = [list(range(size)) for size in samples.shape]
    if match[2] and pairs:
        values = to_mixed_mode(samples, pairs)
        choices = [[len(pairs) * (mode == "c") + i for i in range(len(pairs))] for mode in match[2].lower()]
    elif match[2]:
        choices = [
            [i for i, n in enumerate(samples.names) if re.fullmatch(rf"{m}\d+,\d+", n)] for m in match[2].upper()
        ]
        if not all(choices):
            raise UsageError(f"{samples.source}: {limit.entry} needs the port pairs, as in --pairs 1,3:2,4")
    if not all(0 <= port < len(choice) for port, choice in zip(ports, choices)) or (match[2] and match[1] not in "sS"):
        raise missing
    return samples.f, values[:, choices[0][ports[0]], choices[1][ports[1]]]
