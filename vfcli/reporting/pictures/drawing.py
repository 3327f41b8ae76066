"""What every figure shares: colours, axes and the way to a file."""

import io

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


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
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
