"""The readings of a finished model, and a line on the worst that it misses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vfcli.data.samples import Samples, entry_name
from vfcli.engine.objective.readings import Deviations, Reading
from vfcli.support.units import band_text, decibels, engineering_text, hertz_text

MOST_OF_A_KIND = 8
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
    "mixed": ("Zin{port}", "impedance, other ports under various parts"),
    "mixed resistance": ("Re(Zin{port})", "resistance, other ports under various parts"),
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


class Miss(NamedTuple):
    """A reading's `name`, that with its meaning, a sentence on it, and its `band` in Hz."""

    name: str
    title: str
    text: str
    band: tuple[float, float]
    readings: Deviations
    quantity: int
    """Its column in the `readings`."""

    @property
    def kinds(self) -> str:
        return {"entry": "entries", "resistance": "resistances"}.get(self.readings.kind, "impedances")

    @property
    def where(self) -> str:
        low, high = map(hertz_text, self.band)
        return f"at {low}" if low == high else f"from {band_text(*self.band)}"


def worst_miss(report: list[Deviations], samples: Samples) -> Miss | None:
    """The first to be told that misses at least half as often as any."""
    shares = [float(each.missed.sum() / max((each.allowed < np.inf).sum(), 1)) for each in report]
    if not any(shares):
        return None
    often = [each for each, share in zip(report, shares) if share >= max(shares) / 2]
    return _describe(min(often, key=lambda each: list(_KINDS).index(each.name)), samples)


def _ohms_text(value: complex) -> str:
    size, unit = engineering_text(abs(value), "ohm", 3).split()
    scaled = value * float(size) / (abs(value) or 1)
    return f"{scaled.real:.3g}{f'{scaled.imag:+.3g}j' if scaled.imag else ''} {unit}"


def _name(each: Deviations, quantity: int, samples: Samples) -> str:
    at = int(each.rows[quantity]), int(each.columns[quantity])
    return _KINDS[each.name][0].format(
        port=at[0] + 1, **{letter: entry_name(letter, samples.shape, (), *at) for letter in "SYZ"}
    )


def _describe(each: Deviations, samples: Samples) -> Miss:
    missed = each.missed
    badness = each.error * missed
    if each.kind == "entry":
        # A model that is far too low is still only 100% off. And a path matters more than a faint coupling.
        ratio = abs(each.model) / (abs(each.data) + 1e-30) + 1e-30
        badness = (badness + missed * abs(np.log(ratio))) * abs(each.data).max(axis=0) ** 0.5
    place, quantity = np.unravel_index(np.argmax(badness), badness.shape)
    holds = np.flatnonzero(~missed[:, quantity])
    low, high = holds[holds < place].max(initial=-1) + 1, holds[holds > place].min(initial=len(missed)) - 1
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
    text = f"{name} is {each.error[place, quantity]:,.0%} off at {where}: {values}"
    return Miss(_name(each, int(quantity), samples), name, text, (each.f[low], each.f[high]), each, int(quantity))
