"""The figures. They use no pyplot, so they need no display and keep no state."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.models.protocol import LinearModel
from vfcli.models.transient import Transient
from vfcli.passivity.effort import choose_effort
from vfcli.passivity.sweep import sample_sweep
from vfcli.support.arrays import Complex, Real, power
from vfcli.support.text import printable
from vfcli.workflows.result import Step

DATA, MODEL, ERROR, GUIDE = "#9db4c8", "#0b3c68", "#d1495b", "#666666"
MOST_ENTRIES = 6
MOST_SIGNALS = 10
MOST_CURVES = 32


def render_figure(figure: Figure, kind: str) -> bytes:
    """PNG, SVG or PDF, without dates or random identifiers."""
    stream = io.BytesIO()
    metadata = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "vfit", "agg.path.chunksize": 10_000}):
        # A name in a script that the font lacks is no reason to alarm anyone.
        warnings.simplefilter("ignore", UserWarning)
        figure.savefig(stream, format=kind, dpi=110, metadata=metadata)
    return stream.getvalue()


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
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.xaxis.set_major_formatter(EngFormatter(unit))
    axes.set_ylabel(label, fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(alpha=0.25)
    axes.margins(x=0)
    return axes


def is_logarithmic(f: Real) -> bool:
    """Whether a linear axis would squeeze a large part of the samples against its left edge."""
    positive = f[f > 0]
    return len(positive) > 3 and positive[-1] > 30 * positive[0] and bool(np.mean(positive < 0.1 * positive[-1]) > 0.3)


def to_db(values: Complex) -> Real:
    with np.errstate(divide="ignore"):
        return np.where(values != 0, 20 * np.log10(abs(values)), np.nan)


def choose_entries(samples: Samples, errors: Real | None, mirrored: bool) -> list[tuple[int, int]]:
    """All entries of a small matrix; of a large one the worst fitted, and the strongest of each kind."""
    entries = [(i, j) for i, j in np.ndindex(samples.shape) if i >= j or not mirrored]
    if len(entries) <= MOST_ENTRIES:
        return entries
    strength = power(samples.values[:: 1 + len(samples.f) // 50]).sum(axis=0)
    strongest = sorted(entries, key=lambda at: -strength[at])
    worst = [] if errors is None else sorted(entries, key=lambda at: -errors[at])[:3]
    reflections, paths = [at for at in strongest if at[0] == at[1]], [at for at in strongest if at[0] != at[1]]
    return list(dict.fromkeys([*worst, *paths[:1], *reflections[:1], *strongest]))[:MOST_ENTRIES]


def fit_figure(model: LinearModel, samples: Samples, errors: Real, title: str = "") -> Figure:
    """Magnitude, phase and phase error of each telling entry. `errors` is the RMS error by entry."""
    entries, log = choose_entries(samples, errors, model.reciprocal), is_logarithmic(samples.f)
    kept = samples.f > 0 if log else slice(None)
    f = samples.f[kept]
    # Between the samples too, where a bad model would show a peak that they don't.
    resolved = model.resolving_grid(choose_effort(model.shape[0], model.order).grid_step)
    fine = np.union1d(f, resolved[(resolved > f[0]) & (resolved < f[-1])])
    if len(fine) < 400:
        fine = np.union1d(fine, (np.geomspace if log else np.linspace)(f[0], f[-1], 400))
    columns = 2 if len(entries) == 4 else min(len(entries), 3)
    rows = -(-len(entries) // columns)
    figure = new_figure(max(4.0 * columns, 8), 5.4 if rows == 1 else 4.7 * rows, title)
    grid = figure.add_gridspec(3 * rows, columns, height_ratios=[3, 1.6, 1] * rows)
    for index, (i, j) in enumerate(entries):
        data = samples.values[kept, i, j]
        curve = model.part(slice(i, i + 1), slice(j, j + 1))(fine)[:, 0, 0]
        top, column = 3 * (index // columns), index % columns
        axes = [figure.add_subplot(grid[top + row, column]) for row in range(3)]
        _draw_entry(axes, f, data, fine, curve)
        worst = ", the worst" if (i, j) == max(entries, key=lambda at: errors[at]) and errors.size > 1 else ""
        axes[0].set_title(plain_text(f"{samples.entry_name(i, j)}: RMS error {errors[i, j]:.1e}{worst}"), fontsize=10)
        unit = {"Z": "dB ohm", "Y": "dB S"}.get(samples.parameter, "dB")
        for each, label in zip(axes, (f"Magnitude ({unit})", "Phase (deg)", "Phase\nerror")):
            style_axes(each, "Hz", "" if column else label, log=log).tick_params(labelbottom=each is axes[2])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_entry(axes: list[Axes], f: Real, data: Complex, fine: Real, curve: Complex) -> None:
    at = np.searchsorted(fine, f)
    style: dict[str, Any] = {"marker": "o", "ms": 4, "ls": ""} if len(f) < 80 else {"lw": 3}
    phase, miss = np.unwrap(np.angle(data)), np.angle(curve[at] * data.conj())
    # The model's phase follows the data's turns, so that one slip in a null doesn't part them for good.
    guide = np.interp(fine, f, phase)
    axes[0].plot(f, to_db(data), color=DATA, label="data", **style)
    axes[0].plot(fine, to_db(curve), color=MODEL, lw=1, label="model")
    axes[0].plot(f, to_db(curve[at] - data), color=ERROR, lw=0.7, label="error", zorder=1)
    low, high = axes[0].get_ylim()
    axes[0].set_ylim(max(low, np.nanmin([*to_db(data), high]) - 80), high)
    axes[1].plot(f, np.degrees(phase), color=DATA, **style)
    axes[1].plot(fine, np.degrees(guide + np.angle(curve * np.exp(-1j * guide))), color=MODEL, lw=1)
    axes[2].plot(f, np.degrees(miss), color=ERROR, lw=0.7)


def data_figure(samples: Samples) -> Figure:
    figure, log = new_figure(10, 3.8), is_logarithmic(samples.f)
    axes, kept = figure.add_subplot(), samples.f > 0 if log else slice(None)
    for i, j in choose_entries(samples, None, samples.shape[0] > 2 and samples.parameter != "transfer"):
        axes.plot(samples.f[kept], to_db(samples.values[kept, i, j]), lw=1, label=plain_text(samples.entry_name(i, j)))
    style_axes(axes, "Hz", "Magnitude (dB)", log=log)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def error_map(errors: Real) -> Figure:
    rows, columns = errors.shape
    figure = new_figure(6.4, 5 if rows > 2 else 3.2)
    axes, shown = figure.add_subplot(), np.maximum(errors, 1e-4 * errors.max() + 1e-300)
    norm = LogNorm(min(shown.min(), shown.max() / 10), shown.max())
    image = axes.imshow(shown, cmap="OrRd", norm=norm, extent=(0.5, columns + 0.5, rows + 0.5, 0.5), aspect="auto")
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


def _draw_gains(axes: Axes, f: Real, curves: Real, scattering: bool, colour: str, label: str) -> None:
    """`curves` holds the excess; the one nearest the limit is drawn boldest."""
    values = 1 + curves if scattering else -curves
    axes.plot(f, values[:, : -1 : 1 + curves.shape[1] // MOST_CURVES], color=colour, lw=0.5, alpha=0.45)
    axes.plot(f, values[:, -1], color=colour, lw=1.3, label=label)


def gain_figure(model: LinearModel | None, data: tuple[Real, Real] | None) -> Figure:
    """Singular values, or for Y and Z the Hermitian part's eigenvalues: in the band, and for a model beyond."""
    scattering = model is None or model.parameter == "S"
    figure = new_figure(10, 3.6)
    label = "Singular values" if scattering else "Eigenvalues of the real part"
    panels = list(figure.subplots(1, 2 if model else 1, squeeze=False)[0])
    log = is_logarithmic(data[0]) if data else False
    if data:
        _draw_gains(
            panels[0], data[0], data[1][:, -1:] if model else data[1], scattering, DATA if model else MODEL, "data"
        )
    if model:
        low, high = model.band_hz
        sweep = sample_sweep(
            model,
            np.union1d(
                model.resolving_grid(choose_effort(model.shape[0], model.order).grid_step),
                np.linspace(low, high, 200 if model.d.size < 2000 else 20),
            ),
        )
        inside = (sweep.f >= low) & (sweep.f <= high)
        _draw_gains(panels[0], sweep.f[inside], sweep.curves[inside], scattering, MODEL, "model")
        sizes = abs(model.poles) / (2 * np.pi)
        wide = (sweep.f > min(sizes.min(initial=high), low or high) / 30) & (
            sweep.f < 100 * max(sizes.max(initial=0), high)
        )
        _draw_gains(panels[1], sweep.f[wide], sweep.curves[wide], scattering, MODEL, "model")
        panels[1].axvspan(max(low, sweep.f[wide][0]), high, color=DATA, alpha=0.25, lw=0, label="fitted band")
    for index, axes in enumerate(panels):
        axes.axhline(float(scattering), color=ERROR, lw=0.8, ls="--", label="passive limit")
        style_axes(axes, "Hz", "" if index else label, log=log or bool(index))
        axes.set_title(("In the band", "In and beyond the band")[index], fontsize=10)
        if not scattering:
            axes.set_yscale("symlog", linthresh=max(1e-6 * max(map(abs, axes.get_ylim())), 1e-300))
        axes.legend(fontsize=8, framealpha=0.85)
    return figure


def pole_figure(model: LinearModel) -> Figure:
    figure = new_figure(10, 3.2)
    axes = figure.add_subplot()
    poles = model.poles[model.poles.real != 0]
    f, q = abs(poles) / (2 * np.pi), abs(poles / (2 * poles.real))
    for chosen, marker, label in ((poles.imag > 0, "x", "pairs"), (poles.imag == 0, "o", "real")):
        axes.plot(f[chosen], q[chosen], marker, color=MODEL, ms=5, mfc="none", label=label)
    low, high = model.band_hz
    axes.axvspan(max(low, f.min(initial=high) / 3), high, color=DATA, alpha=0.25, lw=0, label="fitted band")
    axes.set_yscale("log")
    style_axes(axes, "Hz", "Q", log=f.max(initial=high) > 30 * f.min(initial=high)).margins(x=0.03)
    axes.legend(fontsize=8)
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


def transient_figure(transient: Transient, title: str = "") -> Figure:
    shown = np.sort(np.argsort(-np.ptp(transient.values, axis=0), kind="stable")[:MOST_SIGNALS])
    omitted = f" ({len(shown)} largest of {len(transient.names)})" * (len(shown) < len(transient.names))
    figure = new_figure(9, 4.6, title + omitted)
    axes = figure.add_subplot()
    lines = axes.plot(transient.t, transient.values[:, shown], lw=1.2)
    impedance = transient.names[0].endswith("_ohm")
    style_axes(axes, "s", "Impedance (ohm)" if impedance else "Response")
    # An open end runs off to infinity, and would flatten all the rest.
    if impedance and transient.values.max() > 10 * transient.values[0].max():
        axes.set_ylim(0, 10 * transient.values[0].max())
    figure.legend(lines, [plain_text(transient.names[i]) for i in shown], loc="outside right upper", frameon=False)
    return figure


def waveform_figure(waves: Sequence[Waveform], fitted: Real, title: str = "") -> Figure:
    """Inputs, outputs with the model's, and the error, for the first few experiments."""
    count = min(len(waves), 3)
    figure = new_figure(max(8, 4 * count), 6, title)
    grid = figure.subplots(3, count, sharex="col", squeeze=False, height_ratios=[1, 2.4, 1])
    parts = np.split(fitted, np.cumsum([len(wave.t) for wave in waves]))
    for (drive, response, error), wave, model in zip(grid.T, waves, parts):
        drive.plot(wave.t, wave.inputs, lw=1)
        data = response.plot(wave.t, wave.outputs, color=DATA, lw=3)
        curves = response.plot(wave.t, model, color=MODEL, lw=1)
        response.legend([data[0], curves[0]], ["data", "model"], fontsize=8, loc="upper right")
        error.plot(wave.t, model - wave.outputs, color=ERROR, lw=0.7)
        for axes, label in ((drive, "Input"), (response, "Output"), (error, "Error")):
            style_axes(axes, "s", label)
    return figure
