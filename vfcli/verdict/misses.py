"""The readings of a finished model, and a line for each kind that it misses."""

from collections.abc import Iterator

import numpy as np

from vfcli.data.samples import Samples, entry_name
from vfcli.engine.objective.readings import Deviations, Reading
from vfcli.support.units import band_text, decibels, engineering_text, hertz_text

MOST_OF_A_KIND, MOST_LINES = 8, 3
# Each kind's name, given its entry, and what an engineer calls it. They are in the order in which they are told.
_KINDS = {
    "loaded": ("{Z} loaded", ""),
    "entry": ("{S}", ""),
    "series": ("-1/{Y}", "series impedance"),
    "series resistance": ("Re(-1/{Y})", "series resistance"),
    "shunt": ("{Z}", "shunt impedance"),
    "shunt resistance": ("Re({Z})", "shunt resistance"),
    "shorted": ("1/{Y}", "impedance, other ports shorted"),
    "open": ("{Z}", "impedance{open}"),
    "shorted resistance": ("Re(1/{Y})", "resistance, other ports shorted"),
    "open resistance": ("Re({Z})", "resistance{open}"),
    "matched": ("Zin{port}", "impedance, other ports matched"),
    "matched resistance": ("Re(Zin{port})", "resistance, other ports matched"),
    "loss": ("Loss of mode {port}", "share of the power absorbed"),
}


def list_readings(report: list[Deviations], samples: Samples) -> Iterator[Reading]:
    """The worst few quantities of each kind, each at its worst place."""
    for each in report:
        shown = np.where(np.isfinite(each.allowed), each.error, -1)
        missed = each.missed
        worst = np.where(missed.any(axis=0), (each.error * missed).argmax(axis=0), shown.argmax(axis=0))
        errors = shown[worst, np.arange(len(worst))]
        listed = np.lexsort((-errors, ~missed.any(axis=0)))[:MOST_OF_A_KIND]
        for quantity in np.sort(listed[errors[listed] >= 0]):
            name = _name(each, quantity, samples)
            yield Reading(name, float(errors[quantity]), float(each.f[worst[quantity]]), not missed[:, quantity].any())


def describe_misses(report: list[Deviations], samples: Samples) -> list[str]:
    """A resistance is not told if its impedance is, nor a port's impedance if the part is one element."""
    missed = {each.name: each for each in report if each.missed.any()}
    covered = {f"{kind} resistance" for kind in missed}
    for element, port in (("series", "shorted"), ("shunt", "open")):
        covered |= {kind.replace(element, port) for kind in (*missed, *covered) if kind.startswith(element)}
    if len(missed) > 1:
        covered |= {
            "loss",
            *(("matched", "matched resistance") if missed.keys() - {"matched", "matched resistance", "loss"} else ()),
        }
    told = [kind for kind in _KINDS if kind in missed and kind not in covered][:MOST_LINES]
    return [_describe(missed[kind], samples) for kind in told]


def _ohms_text(value: complex) -> str:
    size, unit = engineering_text(abs(value), "ohm", 3).split()
    scaled = value * float(size) / (abs(value) or 1)
    return f"{scaled.real:.3g}{f'{scaled.imag:+.3g}j' if scaled.imag else ''} {unit}"


def _name(each: Deviations, quantity: int, samples: Samples) -> str:
    at = int(each.rows[quantity]), int(each.columns[quantity])
    return _KINDS[each.name][0].format(
        port=at[0] + 1, **{letter: entry_name(letter, samples.shape, (), *at) for letter in "SYZ"}
    )


def _describe(each: Deviations, samples: Samples) -> str:
    missed = each.missed
    badness = each.error * missed
    if each.kind == "entry":
        # A model that is far too low is still only 100% off. And a path matters more than a faint coupling.
        ratio = abs(each.model) / (abs(each.data) + 1e-30) + 1e-30
        badness = (badness + missed * abs(np.log(ratio))) * abs(each.data).max(axis=0) ** 0.5
    place, quantity = np.unravel_index(np.argmax(badness), badness.shape)
    holds = np.flatnonzero(~missed[:, quantity])
    low, high = holds[holds < place].max(initial=-1) + 1, holds[holds > place].min(initial=len(missed)) - 1
    band = band_text(each.f[low], each.f[high])
    model, data, name = each.model[place, quantity], each.data[place, quantity], _name(each, int(quantity), samples)
    where = hertz_text(each.f[place])
    if each.kind == "entry":
        values = f"{decibels(abs(model)):.1f} dB, not {decibels(abs(data)):.1f} dB"
        if abs(abs(model / data) - 1) < 0.5 * each.error[place, quantity]:
            values += ", mostly in phase"
    else:
        texts = (f"{own:.3g}" if each.kind == "loss" else _ohms_text(complex(own)) for own in (model, data))
        values = ", not ".join(texts)
        meaning = _KINDS[each.name][1].format(open=", other ports open" if samples.shape[0] > 1 else "")
        name += f" ({meaning})" if meaning else ""
    extent = f" It misses from {band}." if low < high else ""
    return f"{name} is {each.error[place, quantity]:,.0%} off at {where}: {values}.{extent}"
