"""A specification's limit held against data or a model: the curve, its bounds, and where it is nearest to them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.checks.formula import evaluate_formula
from vfcli.checks.quantities import MOST_POINTS, by_frequency, in_db, step_impedance
from vfcli.checks.spec import Bound, Mask, blaming
from vfcli.data.interpolation import find_holes, in_band
from vfcli.data.named_entries import Entry, NamedEntries, parse_entry_name
from vfcli.data.samples import Samples
from vfcli.models.protocol import LinearModel, sample_model
from vfcli.options import Pairs
from vfcli.support.arrays import Real
from vfcli.support.units import band_text, engineering_text

# A model is sampled on an even grid, and around its poles in steps of this share of their width.
EVEN_POINTS, GRID_STEP = 2001, 0.05


class Curve(NamedTuple):
    """`x` is in Hz, or for a TDR in seconds. A bound is infinite where there is none."""

    mask: Mask
    x: Real
    values: Real
    low: Real
    high: Real

    @property
    def margins(self) -> Real:
        """A value that does not exist, such as the L of a capacitor, fails."""
        return np.where(np.isnan(self.values), -np.inf, np.fmin(self.values - self.low, self.high - self.values))

    @property
    def worst(self) -> int:
        return int(np.argmin(self.margins))

    @property
    def limit(self) -> float:
        at = self.worst
        return float(
            self.low[at] if self.values[at] - self.low[at] < self.high[at] - self.values[at] else self.high[at]
        )

    @property
    def ok(self) -> bool:
        return bool(self.margins[self.worst] >= -1e-9 * (1 if self.mask.unit == "dB" else abs(self.limit)) > -np.inf)

    def value_text(self, value: float) -> str:
        unit = self.mask.unit
        return f"{value:.3f} dB" if unit == "dB" else engineering_text(value, unit) if unit else f"{value:.4g}"

    def describe(self) -> str:
        margin, at = float(self.margins[self.worst]), self.worst
        where = engineering_text(self.x[at], "s" if self.mask.kind == "tdr" else "Hz")
        if np.isnan(self.values[at]):
            return f"{self.mask.of} has no positive value at {where}"
        found = f"{self.value_text(self.values[at])} at {where}; limit {self.value_text(self.limit)}"
        return f"margin {'+' * (margin >= 0)}{self.value_text(margin)}: {found}"


def _span_of(mask: Mask, whole: tuple[float, float], key: str) -> tuple[float, float]:
    bounds = [each for each in (mask.low, mask.high) if each]
    if all(each.points for each in bounds):
        whole = min(each.points[0][0] for each in bounds), max(each.points[-1][0] for each in bounds)
        if any(edge is not None and not whole[0] <= edge <= whole[1] for edge in mask.span):
            raise mask.error(key, "it reaches beyond the mask's points")
    return whole[0] if mask.span[0] is None else mask.span[0], whole[1] if mask.span[1] is None else mask.span[1]


def _bound_at(bound: Bound | None, x: Real, absent: float) -> Real:
    """At a step in a mask, the stricter side counts."""
    if not bound:
        return np.full(len(x), absent)
    if bound.formula is not None:
        values = evaluate_formula(bound.formula, x / 1e9)
        return in_db(values) if bound.linear else values
    places, levels = np.array(bound.points).T
    sides = [np.interp(x * (1 + side), places, levels, np.nan, np.nan) for side in (-1e-12, 0, 1e-12)]
    values = (np.fmin if absent > 0 else np.fmax).reduce(sides)
    return np.where(np.isnan(values), absent, in_db(values) if bound.linear else values)


def _sampled(model: LinearModel, mask: Mask, low: float, high: float) -> Samples:
    first, last = model.band_hz
    if mask.kind == "tdr":
        count = np.clip(last * max(8 * high, 2 * model.settling_time(1e-3)), 200, MOST_POINTS)
        return sample_model(model, np.linspace(0, last, int(count)))
    f = np.linspace(max(low, first), min(high, last), EVEN_POINTS)
    if mask.kind != "ild":
        f = np.concatenate([f, np.linspace(first, last, EVEN_POINTS), model.resolving_grid(GRID_STEP)])
    return sample_model(model, np.unique(f[(f >= first) & (f <= last)]))


def _driven_differentially(named: NamedEntries, texts: tuple[str, ...], entries: list[Entry]) -> list[Entry]:
    """What each line of a pair receives while the other carries the opposite signal.

    Alone, a coupled line passes its signal over to the other, and its phase jumps at that null.
    """
    one, other = map(parse_entry_name, texts)
    if not (one and other) or {one[:2], other[:2]} != {("S", "")} or len({*one[2:], *other[2:]}) < 4:
        return entries
    crossing = [named[f"S({own.row + 1},{its.column + 1})"] for own, its in ((one, other), (other, one))]
    return [entry._replace(values=entry.values - cross.values) for entry, cross in zip(entries, crossing)]


def curve_of(subject: Samples | LinearModel, mask: Mask, pairs: Pairs, name: str) -> Curve:
    """Data is taken to be straight between its samples, in the limit's own unit."""
    timed, (first, last) = mask.kind == "tdr", subject.band_hz
    key = "window" if timed else "band" if mask.span != (None, None) else "min" if mask.low else "max"
    low, high = _span_of(mask, (0.0, 0.0) if timed else subject.band_hz, key)
    corners = [place for each in (mask.low, mask.high) if each for place, _ in each.points]
    reach = (low, high, *corners * (mask.span == (None, None)))
    if not timed and (min(reach) * (1 + 1e-9) < first or max(reach) * (1 - 1e-9) > last):
        raise mask.error(
            key, f"it asks for {band_text(min(reach), max(reach))}, and {name} covers {band_text(first, last)}"
        )
    samples = subject if isinstance(subject, Samples) else replace(_sampled(subject, mask, low, high), source=name)
    holes = [at for at in find_holes(samples.f) if samples.f[at] < high and samples.f[at + 1] > low]
    if holes and samples is subject and not timed:
        raise mask.error(key, f"{name} has no samples from {band_text(*samples.f[holes[0] : holes[0] + 2])}")
    with np.errstate(all="ignore"), blaming(mask.place, "of"):
        named = NamedEntries(samples, pairs, "spec")
        entries = [named[each] for each in mask.entries]
        if mask.kind == "skew":
            entries = _driven_differentially(named, mask.entries, entries)
        # A conversion may have left out 0 Hz, where an impedance shows no L, C or Q either.
        if mask.kind in ("l", "c", "q") and not samples.f[-1]:
            raise ValueError(f"{mask.of} needs a frequency above 0 Hz, and {name} has none")
        start = max(each.f[int(mask.kind in ("l", "c", "q") and not each.f[0])] for each in entries)
        entries = [each._replace(f=each.f[each.f >= start], values=each.values[each.f >= start]) for each in entries]
        own = entries[0].f
        try:
            inside = in_band(own, (low, high))
            own, values = (
                step_impedance(entries[0], mask.rise, high)
                if timed
                else (own, by_frequency(mask.kind, entries, inside))
            )
        except ValueError as error:
            raise ValueError(f"{mask.of} of {name} cannot be judged: {error}") from None
    x = np.concatenate([own, corners, [low, high]])
    x = np.unique(np.clip(x, min(max(low, own[0]), high), high))
    with np.errstate(all="ignore"):
        bounds = _bound_at(mask.low, x, -np.inf), _bound_at(mask.high, x, np.inf)
    for side, bound in zip(("min", "max"), bounds):
        if np.isnan(bound).any() or (getattr(mask, "low" if side == "min" else "high") and np.isinf(bound).all()):
            raise mask.error(side, "it has no value in a part of the band")
    return Curve(mask, x, np.interp(x, own, values), *bounds)
