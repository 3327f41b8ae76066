"""Pictures over time: a model's response, and a fit to waveforms."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from vfcli.checks.findings import PulseTraces
from vfcli.data.waveform import Waveform
from vfcli.models.transient import Transient
from vfcli.reporting.pictures.drawing import DATA, ERROR, MODEL, new_figure, plain_text, style_axes
from vfcli.reporting.pictures.time_views import draw_eyes
from vfcli.support.arrays import Real

MOST_SIGNALS, MOST_PULSES = 10, 4


def transient_figure(transient: Transient, title: str = "") -> Figure:
    if transient.eye:
        figure = new_figure(7, 4.8, title)
        draw_eyes(figure.add_subplot(), [transient], [""])
        return figure
    shown = np.sort(np.argsort(-np.ptp(transient.values, axis=0), kind="stable")[:MOST_SIGNALS])
    omitted = f" ({len(shown)} largest of {len(transient.names)})" if len(shown) < len(transient.names) else ""
    figure = new_figure(9, 4.6, title + omitted)
    axes = figure.add_subplot()
    lines = axes.plot(transient.t, transient.values[:, shown], lw=1.2)
    impedance = transient.names[0].endswith("_ohm")
    style_axes(axes, "s", "Impedance (ohm)" if impedance else "Response")
    # An open end has no finite impedance, and would set the scale of the whole axis.
    if impedance and transient.values.max() > 10 * transient.values[0].max():
        axes.set_ylim(0, 10 * transient.values[0].max())
    figure.legend(lines, [plain_text(transient.names[i]) for i in shown], loc="outside right upper", frameon=False)
    return figure


def pulse_figure(traces: PulseTraces) -> Figure:
    """The outputs that are furthest off. A response that runs away leaves the picture."""
    shown = np.sort(np.argsort(-traces.errors.max(axis=0), kind="stable")[:MOST_PULSES])
    figure = new_figure(9, 5)
    response, error = figure.subplots(2, sharex=True, height_ratios=[2.4, 1])
    found = np.clip(traces.found, -1e3 * traces.height, 1e3 * traces.height)
    expected = response.plot(traces.t, traces.expected[:, shown], color=DATA, lw=3)
    response.set_ylim(1.2 * np.array(response.get_ylim()))
    lines = response.plot(traces.t, found[:, shown], lw=1)
    labels = [f"{plain_text(traces.names[at])}, simulated" for at in shown]
    response.legend([expected[0], *lines], ["expected", *labels], fontsize=8, loc="upper right")
    error.plot(traces.t, 100 * (found - traces.expected)[:, shown] / traces.height, lw=0.8)
    style_axes(response, "s", "Response")
    style_axes(error, "s", "Error (%)")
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
