"""The impedance at a port while the others have the user's loads."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import PercentFormatter

from vfcli.data.named_entries import Entry
from vfcli.reporting.pictures import views
from vfcli.reporting.pictures.drawing import ERROR, GUIDE, style_axes
from vfcli.reporting.pictures.scene import Scene
from vfcli.verdict.result import LoadedImpedance


def draw_loaded(scene: Scene, loaded: LoadedImpedance, figure: Figure, cell: SubplotSpec) -> None:
    rows = cell.subgridspec(2, 1, height_ratios=[2.2, 1.25])
    size = figure.add_subplot(rows[0])
    error = figure.add_subplot(rows[1], sharex=size)
    traces = [Entry(loaded.f, values, "Z", True, 1.0) for values in (loaded.data, loaded.model)]
    drawn = views.draw_view(size, "impedance", traces, scene.labels)
    style_axes(size, "Hz", drawn.label, log=scene.log).tick_params(labelbottom=False)
    size.set_title(f"Impedance at port {loaded.port + 1}, under the loads", fontsize=10)
    error.plot(loaded.f, abs(loaded.model / loaded.data - 1), color=ERROR, lw=1)
    error.axhline(loaded.aim, color=GUIDE, lw=0.8, ls="--")
    style_axes(error, "Hz", "Error", log=scene.log).set_ylim(
        0, 1.15 * max(loaded.aim, np.max(error.lines[0].get_ydata()))
    )
    error.yaxis.set_major_formatter(PercentFormatter(1))
    size.set_xlim(loaded.f[0], loaded.f[-1])
    figure.align_ylabels([size, error])
