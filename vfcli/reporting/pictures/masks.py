"""A specification's limits, each with the curve of one unit or of many."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from vfcli.checks.margins import Curve
from vfcli.reporting.pictures.drawing import (
    FAILS,
    HOLDS,
    MODEL,
    is_logarithmic,
    new_figure,
    place_panels,
    plain_text,
    style_axes,
)

WIDTH, HEIGHT, COLUMNS = 4.2, 3.0, 3
# An axis in dB reaches at most this far below its mask.
DEPTH = 40
MOST_IN_A_REPORT = 24


def _draw(axes: Axes, curves: Sequence[Curve]) -> None:
    worst = min(curves, key=lambda each: each.margins[each.worst])
    mask, at, colour = worst.mask, worst.worst, HOLDS if worst.ok else FAILS
    for each in sorted(curves, key=lambda each: not each.ok):
        failing = len(curves) > 1 and not each.ok
        dot = "o" if len(each.x) == 1 else ""
        axes.plot(
            each.x,
            each.values,
            color=FAILS if failing else MODEL,
            lw=1,
            marker=dot,
            alpha=max(len(curves) ** -0.3, failing),
        )
    bounds = np.where(np.isfinite([worst.low, worst.high]), [worst.low, worst.high], np.nan)
    axes.plot(worst.x, bounds.T, color="black", lw=1.2, marker="_" if len(worst.x) == 1 else "")
    axes.plot(worst.x[at], worst.values[at], "o", mfc="none", mec=colour, ms=10, mew=1.8, clip_on=False)
    bottom, top = axes.get_ylim()
    if mask.unit == "dB":
        bottom = max(bottom, min(np.nanmin(bounds), worst.values[at]) - DEPTH)
    for bound, edge in zip(bounds, (bottom, top)):
        axes.fill_between(worst.x, bound, edge, color="black", alpha=0.07, lw=0)
    timed = mask.kind == "tdr"
    style_axes(
        axes,
        "s" if timed else "Hz",
        plain_text(mask.of) + " (dB)" * (mask.unit == "dB"),
        log=not timed and is_logarithmic(worst.x),
    )
    if mask.unit not in ("dB", ""):
        axes.yaxis.set_major_formatter(EngFormatter(mask.unit))
    axes.set_ylim(bottom, top)
    axes.set_title(
        f"{plain_text(mask.name)}\n{plain_text(worst.describe().partition(':')[0])}", fontsize=9, color=colour
    )


def nearest_gates(gates: Sequence[Sequence[Curve]]) -> list[Sequence[Curve]]:
    """For a report, in their own order: those that fail, and then those whose margin is the least of their range."""

    def room(at: int) -> float:
        return min(
            np.nan_to_num(each.margins[each.worst] / (np.ptp(each.values) or 1), nan=-np.inf) for each in gates[at]
        )

    with np.errstate(all="ignore"):
        return [gates[at] for at in sorted(sorted(range(len(gates)), key=room)[:MOST_IN_A_REPORT])]


def mask_figure(gates: Sequence[Sequence[Curve]], title: str = "") -> Figure:
    """For each gate, its curve in every unit."""
    columns = 2 if len(gates) == 4 else min(len(gates), COLUMNS)
    rows = -(-len(gates) // columns)
    figure = new_figure(max(WIDTH * columns, 6), HEIGHT * rows + 0.4, title)
    for at, curves in enumerate(gates, 1):
        _draw(figure.add_subplot(rows, columns, at), curves)
    return place_panels(figure)
