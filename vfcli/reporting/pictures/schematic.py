"""A circuit's branches, drawn beside the impedance and the resistance that it was fitted to."""

from collections.abc import Iterator

import numpy as np
import schemdraw
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from schemdraw import elements

from vfcli.kinds.circuits.result import CircuitElement, CircuitResult
from vfcli.models.parts import UNITS, Lump, Network, Part, lumps_of
from vfcli.reporting.circuit_summary import element_rows
from vfcli.reporting.pictures.drawing import (
    DATA,
    ERROR,
    FAILS,
    MODEL,
    is_logarithmic,
    new_figure,
    plain_text,
    style_axes,
)
from vfcli.support.units import engineering_text

SYMBOLS = {"R": elements.Resistor, "L": elements.Inductor2, "C": elements.Capacitor}
# An element's cell, in the drawing's units, and the inches of one unit.
WIDTH, HEIGHT, INCHES = 2.6, 1.5, 0.42
PLOT_WIDTH, LEAST_HEIGHT = 5.0, 6.0


def _cells(part: Part) -> tuple[int, int]:
    if isinstance(part, Lump):
        return 1, 1
    widths, heights = zip(*map(_cells, part.parts))
    return (max(widths), sum(heights)) if part.parallel else (sum(widths), max(heights))


def _draw(
    drawing: schemdraw.Drawing, part: Part, left: float, right: float, top: float, listed: Iterator[CircuitElement]
) -> None:
    if isinstance(part, Lump):
        element = next(listed)
        label = f"{element.name} {engineering_text(element.value, UNITS[element.kind], 3)}".replace("ohm", "Ω")
        symbol = SYMBOLS[part.kind]().endpoints((left, top), (right, top))
        drawing.add(
            symbol.label(label + "?" * (not element.determined), color="black" if element.determined else FAILS)
        )
        return
    share, y = (right - left) / _cells(part)[0], top
    for each in part.parts:
        columns, rows = _cells(each)
        if part.parallel:
            for x in (left, right) * (y < top):
                drawing.add(elements.Line().endpoints((x, top), (x, y)))
            _draw(drawing, each, left, right, y, listed)
            y -= rows * HEIGHT
        else:
            # A gap keeps two parallel groups from sharing a wire.
            gap, end = 0.15, left + columns * share
            for ends in ((left, left + gap), (end - gap, end)):
                drawing.add(elements.Line().endpoints(*((x, top) for x in ends)))
            _draw(drawing, each, left + gap, end - gap, top, listed)
            left = end


def _draw_branches(axes: Axes, result: CircuitResult, network: Network, width: float) -> None:
    drawing, listed, top = schemdraw.Drawing(canvas=axes, show=False), iter(result.elements), 0.0
    drawing.config(fontsize=8, lw=1.2)
    for branch, ends in zip(network.branches, network.ends("ground")):
        if lumps_of(branch):
            _draw(drawing, branch, 0, width, top, listed)
            for name, inner, outer, side in zip(ends, (0, width), (-0.6, width + 0.6), ("left", "right")):
                drawing.add(elements.Line().endpoints((inner, top), (outer, top)))
                joined = "p1 = p2" if result.topology == "shunt" and name == "p1" else name
                drawing.add(elements.Dot(open=True).at((outer, top)).label(joined, loc=side))
            top -= (_cells(branch)[1] + 0.3) * HEIGHT
    drawing.draw(show=False)
    axes.set(xlim=(-2, width + 2), ylim=(top + 0.5 * HEIGHT, HEIGHT), aspect="equal")
    axes.axis("off")


def _list_values(axes: Axes, result: CircuitResult) -> None:
    """A netlist says nothing of where its elements lie."""
    rows = [(plain_text(name), value, error) for name, _, value, error, _ in element_rows(result)]
    if rows:
        table = axes.table(rows, colLabels=("Name", "Value", "Standard error"), loc="upper center", edges="open")
        table.auto_set_font_size(False)
        for (row, _), cell in table.get_celld().items():
            doubted = row and not result.elements[row - 1].determined
            cell.set_text_props(size=8, ha="right", color=FAILS if doubted else "black", weight=400 if row else 700)
    axes.set_title(plain_text(result.circuit or ""), fontsize=10)
    axes.axis("off")


def circuit_figure(result: CircuitResult, title: str) -> Figure:
    name, f, data, fitted, network = result.drawing
    cells = (
        [_cells(each) for each in network.branches if lumps_of(each)] if network else [(2, len(result.elements) // 4)]
    )
    width, height = WIDTH * max(columns for columns, _ in cells), HEIGHT * sum(rows + 0.6 for _, rows in cells)
    figure = new_figure(PLOT_WIDTH + INCHES * (width + 4), max(INCHES * height + 0.8, LEAST_HEIGHT), title)
    grid = figure.add_gridspec(3, 2, width_ratios=[PLOT_WIDTH, INCHES * (width + 4)], height_ratios=[2, 2, 1.2])
    if network:
        _draw_branches(figure.add_subplot(grid[:, 1]), result, network, width)
    else:
        _list_values(figure.add_subplot(grid[:, 1]), result)
    panels = [figure.add_subplot(grid[at, 0]) for at in range(3)]
    for axes, (ours, theirs) in zip(panels, ((fitted, data), (fitted.real, data.real))):
        axes.plot(f, abs(theirs), color=DATA, lw=3, label="data")
        axes.plot(f, abs(ours), color=MODEL, lw=1, label="circuit")
        axes.set_yscale("log" if theirs.any() else "linear")
    with np.errstate(all="ignore"):
        panels[2].plot(f, abs(fitted / data - 1), color=ERROR, lw=1)
    for axes, label in zip(panels, ("Impedance (Ω)", "Resistance (Ω)", "Error in impedance")):
        style_axes(axes, "Hz", label, log=is_logarithmic(f))
    panels[2].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_title(name, fontsize=10)
    panels[0].legend(frameon=False, fontsize=8)
    return figure
