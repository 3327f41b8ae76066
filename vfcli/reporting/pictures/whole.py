"""Views of a whole network or fit: gains, poles, the error of each entry, and the course of the search."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.ticker import EngFormatter, MaxNLocator, ScalarFormatter, SymmetricalLogLocator

from vfcli.data.samples import Samples
from vfcli.engine.passivity.effort import choose_effort
from vfcli.engine.passivity.measure import sample_excess
from vfcli.engine.passivity.sweep import sample_sweep
from vfcli.models.protocol import LinearModel
from vfcli.reporting.pictures.drawing import (
    DATA,
    ERROR,
    FAILS,
    GUIDE,
    MODEL,
    new_figure,
    place_panels,
    plain_text,
    style_axes,
)
from vfcli.reporting.pictures.scene import Scene
from vfcli.support.arrays import Real
from vfcli.verdict.result import Step

MOST_CURVES = 32
# Data is decomposed at as many frequencies as this many P³ allow.
GAIN_EFFORT = 2e8


def draw_gains(
    scene: Scene, figure: Figure, cell: SubplotSpec, limit: float | None = None, failed_at: float | None = None
) -> None:
    """Singular values, or for Y and Z the Hermitian part's eigenvalues: in the band, and for a model beyond it.

    A check gives its own `limit`, and the frequency of the worst value if that failed.
    """
    model, data, scattering = scene.model, scene.data, scene.frame.parameter == "S"
    cells = cell.subgridspec(1, 2 if model else 1)
    panels = [figure.add_subplot(cells[index]) for index in range(cells.ncols)]
    level, worst = float(scattering) if limit is None else limit, [] if failed_at is None else [failed_at]

    def draw(axes: Axes, f: Real, excess: Real, colour: str, label: str) -> None:
        values = 1 + excess if scattering else -excess
        axes.plot(f, values[:, : -1 : 1 + values.shape[1] // MOST_CURVES], color=colour, lw=0.5, alpha=0.45)
        axes.plot(f, values[:, -1], color=colour, lw=3 if colour == DATA else 1.3, label=plain_text(label))
        beyond = values[:, -1] > level if scattering else values[:, -1] < level
        if worst and beyond.any():
            axes.plot(f, np.where(beyond, values[:, -1], np.nan), ".-", color=FAILS, ms=4, label="fails")

    if data:
        kept = np.arange(0, len(data.f), 1 + int(len(data.f) * data.shape[0] ** 3 / GAIN_EFFORT))
        kept = np.union1d(kept, np.flatnonzero(np.isin(data.f, worst)))
        excess = sample_excess(data.values[kept], data.parameter)
        draw(panels[0], data.f[kept], excess[:, -1:] if model else excess, DATA if model else MODEL, scene.labels[0])
    if model:
        (low, high), sizes = model.band_hz, abs(model.poles) / (2 * np.pi)
        lowest, highest = min(sizes.min(initial=high), low or high) / 30, 100 * max(sizes.max(initial=0), high)
        count = 200 if model.d.size < 2000 else 20
        grids = [np.linspace(low, high, count), np.geomspace(lowest or 1e-9 * high, highest, count), worst]
        f = np.concatenate([model.resolving_grid(choose_effort(model.shape[0], model.order).grid_step), *grids])
        sweep = sample_sweep(model, np.unique(f[np.isfinite(f)]))
        inside, wide = (sweep.f >= low) & (sweep.f <= high), (sweep.f >= lowest) & (sweep.f <= highest) & (sweep.f > 0)
        for axes, shown in zip(panels, (inside, wide)):
            draw(axes, sweep.f[shown], sweep.curves[shown], MODEL, scene.labels[-1])
        panels[1].axvspan(max(low, sweep.f[wide][0]), high, color=DATA, alpha=0.25, lw=0, label="fitted band")
    label = "Singular values" if scattering else "Eigenvalues of the real part"
    for index, axes in enumerate(panels):
        axes.axhline(level, color=GUIDE, lw=0.8, ls="--", label=f"limit, {level:g}")
        style_axes(axes, "Hz", "" if index else label, log=scene.log or bool(index))
        axes.set_title(("In the band", "In and beyond the band")[index], fontsize=10)
        if scattering:
            axes.yaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        else:
            least = min(np.nanmin(line.get_ydata(), initial=0) for line in axes.lines)
            linear = max(1e-6 * max(map(abs, axes.get_ylim())), 1e-300)
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(linear)))
            axes.set_ylim(min(2 * least, -linear), 2 * max(axes.get_ylim()[1], linear))
        axes.legend(fontsize=8, framealpha=0.85)


def draw_poles(model: LinearModel, figure: Figure, cell: SubplotSpec) -> None:
    """The s-plane, in Hz. Each axis is logarithmic away from 0 if the poles lie decades apart along it."""
    axes, poles = figure.add_subplot(cell), model.poles / (2 * np.pi)
    poles, (low, high) = np.concatenate([poles, poles[poles.imag > 0].conj()]), model.band_hz
    for chosen, colour, label in ((poles.real < 0, MODEL, "stable"), (poles.real >= 0, FAILS, "not stable")):
        if chosen.any():
            axes.plot(poles[chosen].real, poles[chosen].imag, "x", color=colour, ms=5, label=f"{chosen.sum()} {label}")
    axes.axhspan(low, high, color=DATA, alpha=0.25, lw=0, label="fitted band")
    axes.axhspan(-high, -low, color=DATA, alpha=0.25, lw=0)
    axes.axvline(0, color=GUIDE, lw=0.8)
    for axis, set_scale, parts in (
        (axes.xaxis, axes.set_xscale, poles.real),
        (axes.yaxis, axes.set_yscale, np.append(poles.imag, high)),
    ):
        sizes = abs(parts[parts != 0])
        if len(sizes) and sizes.max() > 20 * np.median(sizes):
            linear = 10 ** np.floor(np.log10(max(sizes.min(), 1e-9 * sizes.max())))
            set_scale("symlog", linthresh=linear)
            axis.set_major_locator(locator := SymmetricalLogLocator(linthresh=linear, base=10))
            locator.set_params(numticks=9)
        axis.set_major_formatter(EngFormatter("Hz"))
    axes.autoscale_view()
    axes.set_xlabel("Real part / 2\N{GREEK SMALL LETTER PI}", fontsize=9)
    axes.set_ylabel("Imaginary part / 2\N{GREEK SMALL LETTER PI}", fontsize=9)
    axes.set_title("Poles in the s-plane", fontsize=10)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.legend(fontsize=8)


def outside_figure(inside: Samples, outside: Samples, limit: float) -> Figure:
    """The largest singular value of a sweep in the band, and of one around it."""
    f = np.concatenate([inside.f, outside.f])
    gains = np.concatenate([1 + sample_excess(each.values, "S")[:, -1] for each in (inside, outside)])
    kept, figure = np.argsort(f)[np.count_nonzero(f == 0) :], new_figure(9, 3.4)
    axes = figure.add_subplot()
    axes.plot(f[kept], gains[kept], color=MODEL, lw=1.3)
    axes.plot(f[gains > limit], gains[gains > limit], ".", color=FAILS, ms=4)
    axes.axhline(limit, color=GUIDE, lw=0.8, ls="--", label=f"limit, {limit:g}")
    axes.axvspan(max(inside.f[0], f[kept[0]]), inside.f[-1], color=DATA, alpha=0.25, lw=0, label="the data's band")
    style_axes(axes, "Hz", "Largest singular value", log=True).legend(fontsize=8)
    return figure


def gain_figure(scene: Scene, limit: float | None = None, failed_at: float | None = None) -> Figure:
    figure = new_figure(10, 3.6)
    draw_gains(scene, figure, figure.add_gridspec()[0], limit, failed_at)
    return place_panels(figure)


def pole_figure(model: LinearModel) -> Figure:
    figure = new_figure(10, 4)
    draw_poles(model, figure, figure.add_gridspec()[0])
    return place_panels(figure)


def error_map(errors: Real) -> Figure:
    rows, columns = errors.shape
    figure = new_figure(6.4, 5 if rows > 2 else 3.2)
    axes, shown = figure.add_subplot(), np.maximum(errors, 1e-4 * errors.max() + 1e-300)
    norm = LogNorm(min(shown.min(), shown.max() / 10), shown.max())
    image = axes.imshow(shown, cmap="Blues", norm=norm, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), aspect="auto")
    for (i, j), error in np.ndenumerate(errors if max(rows, columns) <= 8 else np.empty((0, 0))):
        colour = "white" if norm(shown[i, j]) > 0.7 else "black"
        axes.text(
            j + 1, i + 1, f"{error:.1e}", ha="center", va="center", fontsize=10 if columns < 6 else 7, color=colour
        )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="Input", ylabel="Output")
    figure.colorbar(image, label="RMS error")
    return figure


def convergence_figure(history: Sequence[Step]) -> Figure:
    figure = new_figure(10, 3.2)
    errors, orders = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    steps = np.arange(1, len(history) + 1)
    errors.semilogy(steps, [s.worst + 1e-18 for s in history], "o-", color=ERROR, ms=3, label="worst entry")
    errors.semilogy(steps, [s.rms + 1e-18 for s in history], "o-", color=MODEL, ms=3, label="RMS")
    errors.legend(fontsize=8)
    orders.plot(steps, [s.order for s in history], "o-", color=GUIDE, ms=3)
    for axis in (orders.xaxis, orders.yaxis):
        axis.set_major_locator(MaxNLocator(8 if axis is orders.xaxis else 3, integer=True, min_n_ticks=1))
    errors.set_ylabel("Error")
    orders.set(xlabel="Step", ylabel="Order")
    for axes in (errors, orders):
        axes.grid(alpha=0.25)
    return figure
