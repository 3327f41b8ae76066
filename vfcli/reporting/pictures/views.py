"""The quantities that can be drawn of one entry, each on an axis that suits it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from vfcli.data.named_entries import Entry, impedance_of
from vfcli.reporting.pictures.drawing import DATA, ERROR, MODEL, plain_text, say_empty, to_db
from vfcli.support.arrays import Real

OHM = "\N{GREEK CAPITAL LETTER OMEGA}"
# In degrees from one sample to the next: beyond this, their phase is no guide.
FOLLOWED_STEP = 60
# Fewer samples than this are drawn as dots.
DOTS_BELOW = 80


class View(NamedTuple):
    """scale   linear; log; or either, by the range of the values
    spiky   the quantity has poles or much noise, so its extremes may lie off the axis
    absent  what to say if it has no value in the band
    depth   the most dB that the axis spans, where one exact value such as that at DC could lie far lower
    """

    label: str
    quantity: Callable[[Entry], Real]
    unit: str = ""
    scale: str = "linear"
    spiky: bool = False
    absent: str = "zero"
    depth: float = np.inf


def describe_impedance(name: str, entry: Entry, ports: int) -> str:
    if entry.letter == "S":
        return f"Impedance from {name}" + (", other ports terminated" if ports > 1 else "")
    formula = name if entry.letter == "Z" else f"1/{name}" if entry.on_diagonal else f"-1/{name}"
    if not entry.on_diagonal:
        return f"{formula}, the {'transfer impedance' if entry.letter == 'Z' else 'element in series'}"
    return formula if ports == 1 else f"{formula}, other ports {'open' if entry.letter == 'Z' else 'shorted'}"


def _positive(values: Real) -> Real:
    return np.where(values > 0, values, np.nan)


def _phase(entry: Entry) -> Real:
    return np.unwrap(np.angle(entry.values))


def _group_delay(entry: Entry) -> Real:
    return -np.gradient(_phase(entry), 2 * np.pi * entry.f) if len(entry.f) > 1 else np.full(len(entry.f), np.nan)


def _inductance(entry: Entry) -> Real:
    return _positive(impedance_of(entry).imag / (2 * np.pi * entry.f))


def _capacitance(entry: Entry) -> Real:
    return _positive(-1 / (2 * np.pi * entry.f * impedance_of(entry).imag))


def _quality(entry: Entry) -> Real:
    impedance = impedance_of(entry)
    return abs(impedance.imag) / _positive(impedance.real)


RESPONSE_VIEWS = {
    "magnitude": View("Magnitude (dB)", lambda entry: to_db(entry.values), depth=140),
    "phase": View("Phase (deg)", lambda entry: np.degrees(_phase(entry))),
    "group-delay": View("Group delay", _group_delay, "s", spiky=True, absent="too few samples"),
    "error": View("Error (dB)", lambda entry: to_db(entry.values), absent="no difference", depth=60),
}
ELEMENT_VIEWS = {
    "impedance": View("Impedance", lambda entry: _positive(abs(impedance_of(entry))), OHM, "log"),
    "l": View("Inductance", _inductance, "H", "either", spiky=True, absent="not inductive in this band"),
    "c": View("Capacitance", _capacitance, "F", "either", spiky=True, absent="not capacitive in this band"),
    "q": View("Q", _quality, "", "either", spiky=True, absent="no loss"),
    "esr": View("ESR", lambda entry: _positive(impedance_of(entry).real), OHM, "log", absent="no loss"),
}


def view_for(name: str, entry: Entry) -> View:
    """Y and Z are read in their own units, and their error as a share."""
    if name == "magnitude" and entry.letter in "YZ":
        return View("Magnitude", lambda each: _positive(abs(each.values)), OHM if entry.letter == "Z" else "S", "log")
    if name == "error" and entry.letter in "YZ":
        return View(
            "Relative error", lambda each: _positive(abs(each.values)), "", "log", absent="no difference", depth=80
        )
    return (RESPONSE_VIEWS | ELEMENT_VIEWS)[name]


def line_styles(traces: Sequence[Entry], labels: Sequence[str]) -> list[dict[str, Any]]:
    """A reference is wide and pale, under the other trace."""
    styles: list[dict[str, Any]] = [{"color": DATA, "lw": 3.5}, {"color": MODEL, "lw": 1.1}][-len(traces) :]
    for style, trace, label in zip(styles, traces, labels):
        style["label"] = plain_text(label)
        if len(trace.f) < DOTS_BELOW:
            style.update(marker="o", ms=4 if style["color"] == DATA else 2.5, lw=0 if len(traces) > 1 else 1)
    return styles


def draw_view(axes: Axes, name: str, traces: Sequence[Entry], labels: Sequence[str]) -> View:
    view = view_for(name, traces[0])
    with np.errstate(all="ignore"):
        curves = [view.quantity(trace) for trace in traces]
    if name == "phase" and len(traces) > 1 and len(traces[0].f):
        # Unwrapped alone, the two would differ by whole turns after a null.
        guide = np.interp(traces[1].f, traces[0].f, curves[0])
        # But a model that turns more than the samples show must not be drawn as if it agreed.
        if abs(np.diff(curves[0])).mean() < FOLLOWED_STEP or len(traces[1].f) <= len(traces[0].f):
            curves[1] = guide + (curves[1] - guide + 180) % 360 - 180
    for trace, curve, style in zip(traces, curves, line_styles(traces, labels)):
        axes.plot(trace.f, np.where(np.isfinite(curve), curve, np.nan), **style)
    scale_axis(axes, view, curves)
    return view


def draw_error(axes: Axes, reference: Entry, other: Entry, *, relative: bool = False) -> View:
    """A fit with `relative` weights shows that error, as Y and Z do."""
    view, error = (
        view_for("error", reference._replace(letter="Z") if relative else reference),
        other.values - reference.values,
    )
    with np.errstate(all="ignore"):
        curve = view.quantity(reference._replace(values=error / reference.values if view.scale == "log" else error))
    axes.plot(reference.f, np.where(np.isfinite(curve), curve, np.nan), color=ERROR, lw=0.8)
    scale_axis(axes, view, [curve])
    return view


def scale_axis(axes: Axes, view: View, curves: Sequence[Real]) -> None:
    """To the curves alone. The first sets the lower end, since a model between samples may dip without limit."""
    finite = [curve[np.isfinite(curve)] for curve in curves if np.isfinite(curve).any()]
    if not finite:
        say_empty(axes, view.absent)
        return
    low, high = np.quantile(finite[0], [0.02, 0.98]) if view.spiky else (finite[0].min(), finite[0].max())
    log = view.scale == "log" or (view.scale == "either" and high > 30 * np.median(finite[0]))
    everything = np.concatenate(finite)
    low, high, least, most = map(np.log if log else float, (low, high, everything.min(), everything.max()))
    room = 0.3 * (high - low)
    low, high = max(least, low - room), min(most, high + room) if view.spiky else most
    low = max(low, high - view.depth * (np.log(10) / 20 if log else 1))
    # A constant trace gets an axis too, on which rounding does not show.
    margin = max(0.05 * (high - low), 1e-4 * (1 if log else max(abs(low), abs(high))) or 1.0)
    axes.set_yscale("log" if log else "linear")
    axes.set_ylim(*(np.exp([low - margin, high + margin]) if log else (low - margin, high + margin)))
    if log and high - low < np.log(100):
        few = high - low < np.log(4)
        axes.yaxis.set_major_locator(MaxNLocator(4) if few else LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if view.unit:
        axes.yaxis.set_major_formatter(EngFormatter(view.unit))
    elif not log:
        axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
