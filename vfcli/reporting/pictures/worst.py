"""What the worst row of a scorecard rests on: data against model, with the band marked."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import PercentFormatter

from vfcli.data.named_entries import Entry
from vfcli.reporting.pictures import views
from vfcli.reporting.pictures.drawing import ERROR, GUIDE, plain_text, style_axes
from vfcli.reporting.pictures.scene import Gap, Missed, Scene
from vfcli.support.units import band_text
from vfcli.verdict.under_load import MISSED

# A gap is shown with this many samples on each side.
AROUND = 4


def draw_worst(scene: Scene, figure: Figure, cell: SubplotSpec) -> None:
    assert scene.worst
    if isinstance(scene.worst, Missed):
        _draw_missed(scene, scene.worst, figure, cell)
    else:
        _draw_gap(scene, scene.worst, figure, cell)


def _draw_missed(scene: Scene, missed: Missed, figure: Figure, cell: SubplotSpec) -> None:
    rows = cell.subgridspec(2, 1, height_ratios=[2.2, 1.25])
    size = figure.add_subplot(rows[0])
    error = figure.add_subplot(rows[1], sharex=size)
    letter, view = ("Z", "impedance") if missed.unit else ("S", "magnitude")
    traces = [Entry(missed.f, values + 0j, letter, True, 1.0) for values in (missed.data, missed.model)]
    label = views.draw_view(size, view, traces, scene.labels).label
    # A miss at the low end of a wide band needs a logarithmic axis to be seen.
    log = scene.log or missed.band[1] < 0.03 * missed.f[-1]
    style_axes(size, "Hz", views.OHM if np.isrealobj(missed.data) else label, log=log).tick_params(labelbottom=False)
    size.set_title(plain_text(f"{missed.name} misses at {band_text(*missed.band)}"), fontsize=10)
    shares = abs(missed.model - missed.data) / (abs(missed.data) + 1e-100)
    error.plot(missed.f, shares, color=ERROR, lw=1)
    error.axhline(MISSED, color=GUIDE, lw=0.8, ls="--")
    inside = (missed.f >= missed.band[0]) & (missed.f <= missed.band[1])
    style_axes(error, "Hz", "Error", log=log).set_ylim(0, 1.3 * shares[inside].max())
    error.yaxis.set_major_formatter(PercentFormatter(1))
    first, last = np.flatnonzero(inside)[[0, -1]]
    for axes in (size, error):
        axes.axvspan(
            missed.f[max(first - 1, 0)], missed.f[min(last + 1, len(inside) - 1)], color=ERROR, alpha=0.15, lw=0
        )
    size.set_xlim(missed.f[0], missed.f[-1])
    figure.align_ylabels([size, error])


def _draw_gap(scene: Scene, gap: Gap, figure: Figure, cell: SubplotSpec) -> None:
    data, model, place = scene.data, scene.model, scene.place_of(gap.name) or (0, 0)
    assert data and model
    after, axes = int(np.searchsorted(data.f, gap.band[1])), figure.add_subplot(cell)
    near = slice(max(after - AROUND, 0), after + AROUND)
    f = np.linspace(data.f[near][0], data.f[near][-1], 800)
    curves = (data.f[near], data.values[near, *place]), (f, model(f)[:, *place])
    traces = [Entry(own, values, data.parameter[0].upper(), False, 1.0) for own, values in curves]
    style_axes(axes, "Hz", views.draw_view(axes, "magnitude", traces, scene.labels).label, log=False)
    axes.lines[0].set(linestyle="", marker="o", markersize=5)
    axes.axvspan(*gap.band, color=ERROR, alpha=0.15, lw=0)
    axes.set_title(plain_text(f"{gap.name} is not determined from {band_text(*gap.band)}"), fontsize=10)
