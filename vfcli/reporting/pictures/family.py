"""A picture of a family: how its response moves with each parameter, and its error on every file."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from vfcli.data.sweep import from_unit, to_unit
from vfcli.kinds.families.result import FamilyResult
from vfcli.kinds.families.take import take_member
from vfcli.reporting.pictures.drawing import (
    DATA,
    ERROR,
    MODEL,
    is_logarithmic,
    new_figure,
    plain_text,
    style_axes,
    to_db,
)

MOST_ENTRIES, BETWEEN = 2, 9


def family_figure(result: FamilyResult, title: str = "") -> Figure:
    """A row for each parameter, along the line of files that is nearest the middle of the others."""
    family, swept = result.family, result.swept
    places, first = to_unit(family.axes, swept.points), swept.runs[0]
    entries = _moving_entries(result)
    figure = new_figure(4.4 * len(entries) + 4, 3.3 * len(family.axes) + 0.6, title)
    grid = figure.subplots(len(family.axes), len(entries) + 1, squeeze=False)
    for at, (axis, row) in enumerate(zip(family.axes, grid)):
        others = np.delete(places, at, axis=1)
        centre = int(np.argmin(np.linalg.norm(others, axis=1)))
        on_line = np.flatnonzero(abs(others - others[centre]).max(axis=1, initial=0) < 1e-9)
        colours = ScalarMappable((LogNorm if axis.log else Normalize)(axis.low, axis.high), colormaps["viridis"])
        shown = on_line[np.argsort(places[on_line, at])][:: 1 + len(on_line) // 8]
        steps = places[shown, at] if len(shown) > 1 else np.union1d(np.linspace(-1, 1, BETWEEN), places[shown, at])
        for step in np.union1d(steps, (steps[1:] + steps[:-1]) / 2):
            point = from_unit(family.axes, np.where(np.arange(places.shape[1]) == at, step, places[centre]))
            f = (np.geomspace if is_logarithmic(first.f) else np.linspace)(
                first.f[first.f > 0][0], family.band_hz[1], 600
            )
            values = take_member(family, swept.point(point))(f)
            for axes, (i, j) in zip(row, entries):
                axes.plot(
                    f, to_db(values[:, i, j]), color=colours.to_rgba(point[at]), lw=1, ls="-" if step in steps else "--"
                )
        held = ", ".join(
            f"{name} = {value:.4g}" for name, value in swept.point(swept.points[centre]).items() if name != axis.name
        )
        for axes, (i, j) in zip(row, entries):
            for run in (swept.runs[each] for each in shown):
                axes.plot(run.f[run.f > 0], to_db(run.values[run.f > 0, i, j]), color=DATA, lw=4, zorder=0)
            style_axes(axes, "Hz", "Magnitude (dB)", log=is_logarithmic(first.f))
            axes.set_title(plain_text(first.entry_name(i, j) + (f" at {held}" if held else "")), fontsize=10)
        figure.colorbar(colours, ax=row[-2]).set_label(plain_text(axis.name), fontsize=9)
        _draw_errors(row[-1], result, axis.name, log=axis.log)
    figure.supxlabel("Grey: the files. Solid: the family there. Dashed: the family between them.", fontsize=9)
    return figure


def _moving_entries(result: FamilyResult) -> list[tuple[int, int]]:
    sizes = np.array([[abs(part).mean(axis=0) for part in np.array_split(run.values, 2)] for run in result.swept.runs])
    movement, symmetric = np.ptp(sizes, axis=0).max(axis=0), result.family.numerators[0].reciprocal
    entries = sorted(
        ((i, j) for i, j in np.ndindex(movement.shape) if i >= j or not symmetric), key=lambda at: -movement[at]
    )
    paths, reflections = ([at for at in entries if (at[0] == at[1]) == own] for own in (False, True))
    return list(dict.fromkeys([*paths[:1], *reflections[:1], *entries]))[:MOST_ENTRIES]


def _draw_errors(axes: Axes, result: FamilyResult, name: str, *, log: bool) -> None:
    axes.plot(
        [each.point[name] for each in result.files],
        [each.error.rms for each in result.files],
        "o",
        color=MODEL,
        label="fitted",
    )
    unseen = [(each.point[name], each.left_out.rms) for each in result.files if each.left_out]
    axes.plot(*zip(*unseen), "x", color=ERROR, label="left out")
    axes.axvline(result.next_point[name], color=DATA, ls=":", label="next file")
    errors = [each.error.rms for each in result.files] + [error for _, error in unseen]
    axes.set_ylim(max(min(errors), 1e-16) / 4, 4 * max(*errors, 1e-16))
    axes.set(yscale="log", xscale="log" if log else "linear", xlabel=plain_text(name))
    axes.set_title("RMS error of each file", fontsize=10)
    axes.tick_params(labelsize=8, which="both")
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
