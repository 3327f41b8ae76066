"""What every figure shares: colours, axes and the way to a file."""

import io
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, MaxNLocator, NullFormatter

from vfcli.formats.output import PathLike, open_output
from vfcli.formats.source import suffix_of
from vfcli.support.arrays import Complex, Real
from vfcli.support.filtering import filtering
from vfcli.support.text import printable

# Red is kept for what fails.
DATA, MODEL, ERROR, GUIDE, HOLDS, FAILS = "#9db4c8", "#0b3c68", "#6b5b95", "#666666", "#1e7a46", "#d1202f"
# In inches: the margins beside a panel, under its ticks and between two; a line of text, and the figure's title.
LEFT, RIGHT, TICKS, GAP, LINE, TITLE = 0.85, 0.28, 0.28, 0.05, 0.17, 0.35


class Picture(Figure):
    """A notebook shows a plain figure only once pyplot is loaded."""

    def _repr_png_(self) -> bytes:
        return render_figure(self, "png")


def render_figure(figure: Figure, kind: str) -> bytes:
    """PNG, SVG or PDF, without dates or random identifiers."""
    stream = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with filtering("ignore", UserWarning), rc_context({"svg.hashsalt": "vfit", "agg.path.chunksize": 10_000}):
        # The font may lack the letters of a user's name for a file or a port.
        figure.savefig(stream, format=kind, dpi=110, metadata=metadata)
    return stream.getvalue()


def write_figure(figure: Figure, path: PathLike) -> None:
    with open_output(path) as stream:
        stream.write(render_figure(figure, suffix_of(path)[1:]))


def plain_text(text: str) -> str:
    return printable(text if len(text) < 90 else "..." + text[-85:]).replace("$", r"\$")


def place_panels(figure: Figure, legend: float = 0.0) -> Figure:
    """Fixed margins around each panel of a grid, and `legend` inches under all.

    Matplotlib's own layout lays out every label three more times, which is most of the time of a report.
    """
    figure.set_layout_engine(None)
    (width, height), titled = figure.get_size_inches(), bool(figure.get_suptitle())
    room = height - legend - TITLE * titled
    if titled:
        figure.suptitle(figure.get_suptitle(), fontweight="bold", y=1 - 0.08 / height)
    for axes in figure.axes:
        left, bottom, right, top = _cell_of(axes.get_subplotspec())
        ticked = axes.xaxis.get_tick_params().get("labelbottom", axes.xaxis.get_tick_params().get("labelleft", True))
        above, below = (LINE * len(text.splitlines()) for text in (axes.get_title(), axes.get_xlabel()))
        x = left * width + LEFT, right * width - RIGHT
        y = (
            legend + bottom * room + below + (TICKS if ticked else GAP),
            legend + top * room - above - GAP - TICKS / 3 * bool(above),
        )
        # A title and a label that have their place are not measured against the ticks.
        axes.set_title(axes.get_title(), y=1, fontsize=axes.title.get_fontsize(), color=axes.title.get_color())
        axes.yaxis.set_label_coords((LINE + GAP - LEFT) / (x[1] - x[0]), 0.5)
        axes.xaxis.set_label_coords(0.5, -TICKS / (y[1] - y[0]))
        axes.set_position((x[0] / width, y[0] / height, (x[1] - x[0]) / width, (y[1] - y[0]) / height))
    return figure


def _cell_of(spec: Any) -> tuple[float, float, float, float]:
    """Left, bottom, right and top as shares of the figure, with no space between cells."""
    grid = spec.get_gridspec()
    # Matplotlib offers only the topmost parent of a nested grid.
    left, bottom, right, top = _cell_of(parent) if (parent := vars(grid).get("_subplot_spec")) else (0, 0, 1, 1)
    across, down = (np.cumsum([0, *own]) / sum(own) for own in (grid.get_width_ratios(), grid.get_height_ratios()))
    across, down = left + (right - left) * across, top - (top - bottom) * down
    return across[spec.colspan.start], down[spec.rowspan.stop], across[spec.colspan.stop], down[spec.rowspan.start]


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Picture(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(plain_text(title), fontweight="bold")
    return figure


def style_axes(axes: Axes, unit: str, label: str, *, log: bool = False) -> Axes:
    if log:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(numticks=6))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(EngFormatter(unit))
    axes.set_ylabel(label, fontsize=9)
    axes.tick_params(labelsize=8, which="both")
    axes.grid(alpha=0.25)
    axes.margins(x=0)
    return axes


def say_empty(axes: Axes, reason: str) -> None:
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GUIDE, fontsize=9)
    axes.set_yticks([])


def is_logarithmic(f: Real) -> bool:
    """Whether a large part of the samples would lie at the left edge of a linear axis."""
    positive = f[f > 0]
    return len(positive) > 3 and positive[-1] > 30 * positive[0] and bool(np.mean(positive < 0.1 * positive[-1]) > 0.3)


def to_db(values: Complex) -> Real:
    with np.errstate(divide="ignore"):
        return np.where(values != 0, 20 * np.log10(abs(values)), np.nan)
