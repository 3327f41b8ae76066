"""Views in time of a scene: TDR, step, pulse and eye, as `simulate` computes them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from vfcli.data.conversion import convert_samples
from vfcli.data.modes import is_mixed_mode
from vfcli.data.named_entries import NamedEntries, parse_entry_name, place_of_modes
from vfcli.data.paths import halves
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.models import transient
from vfcli.models.channel import choose_lanes, eye_response, layout_of
from vfcli.models.eye import SAMPLES_IN_A_SYMBOL
from vfcli.models.transient import Ports, Timed, Transient
from vfcli.options import PlotOptions
from vfcli.reporting.pictures.drawing import DATA, ERROR, MODEL, plain_text, style_axes
from vfcli.reporting.pictures.scene import Scene
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text
from vfcli.workflows.simulation import as_timed, in_modes, layout_in_modes

Panel = Callable[[Figure, SubplotSpec], None]
EYE_TRACES = 1500
# Where no rate is given, a path passes this much at the Nyquist frequency, so that its eye is open.
AT_NYQUIST = 0.5
# A curve is drawn for as long as it moves by this share of its fastest.
MOVING = 0.01
LABELS = {"tdr": "Impedance (\N{GREEK CAPITAL LETTER OMEGA})", "step": "Step response", "pulse": "Pulse response"}


class TimeViews:
    def __init__(self, scene: Scene, options: PlotOptions) -> None:
        self.scene, self.options, self._timed = scene, options, dict[bool, list[Timed]]()
        self._subjects = [scene.data or scene.subjects[0], *scene.subjects[1:]]
        if all(isinstance(each, Samples) and each.parameter != "transfer" for each in self._subjects):
            first = convert_samples(self._subjects[0], "S")  # type: ignore[arg-type]
            self._subjects = [convert_samples(each, "S", first.z0) for each in self._subjects]  # type: ignore[arg-type]
        self._top = min(each.band_hz[1] for each in self._subjects)

    def _in_time(self, modes: bool) -> list[Timed]:
        if modes not in self._timed:
            self._timed[modes] = [as_timed(in_modes(each, self.scene.pairs * modes)) for each in self._subjects]
        return self._timed[modes]

    def _locate(self, text: str) -> tuple[list[Timed], int, int]:
        name = parse_entry_name(text)
        timed = self._in_time(bool(name and name.modes))
        if timed[0].parameter == "transfer" and (place := self.scene.place_of(text)):
            return timed, *place
        NamedEntries(self.scene.overview, self.scene.pairs, "entries")[text]
        if not name or name.letter != timed[0].parameter:
            raise UsageError(
                f"a view in time shows {timed[0].parameter} here, and {text} is none; see {spell('--param')}"
            )
        return timed, *place_of_modes(timed[0].names, name)

    @cached_property
    def _defaults(self) -> tuple[str, str]:
        """The first path, and the reflection at its start."""
        frame, paths = self._subjects[0], self.scene.layout and self.scene.layout.paths
        if frame.parameter == "transfer":
            return (frame.entry_name(0, 0),) * 2
        if self.scene.pairs:
            modes = in_modes(frame, self.scene.pairs)
            layout = layout_in_modes(self.scene.layout, modes, self.scene.pairs)
            start, end = layout.paths[0] if layout and max(layout.paths[0]) < len(self.scene.pairs) else (0, 0)
            return tuple(
                f"{frame.parameter}dd{row + 1}{',' * (max(start, end) > 8)}{start + 1}" for row in (end, start)
            )  # type: ignore[return-value]
        start, end = (paths or halves(frame.shape[0]) or ((0, 0),))[0]
        return frame.entry_name(end, start), frame.entry_name(start, start)

    def panels(self, views: Sequence[str]) -> list[Panel]:
        found: list[Panel] = []
        for view in views:
            names = list(self.options.entries or [self._defaults[view == "tdr"]])
            if view in ("tdr", "eye") and self.scene.frame.parameter != "transfer":
                places = {name: self._locate(name)[1:] for name in names}
                names = [name for name in names if (places[name][0] == places[name][1]) == (view == "tdr")]
                if not names:
                    wanted = "a reflection, such as S11" if view == "tdr" else "a through path, such as S21"
                    raise UsageError(f"the {view} view needs {wanted}; name one in {spell('--entries')}")
            draw = self._draw_eye if view == "eye" else partial(self._draw_curve, view)
            found += [partial(draw, name) for name in names]
        return found

    def _baud(self) -> float:
        asked = self.options.stimulus
        if asked.eye or asked.pulse:
            return asked.eye or 1 / asked.pulse
        path = self.scene.traces(self._defaults[0])[0]
        sizes = abs(path.values)
        faded = path.f[(sizes < AT_NYQUIST * sizes.max()) & (path.f > path.f[sizes.argmax()])]
        return float(f"{min(2 * faded.min(initial=np.inf), self._top / 2):.2g}")

    def _draw_curve(self, view: str, name: str, figure: Figure, cell: SubplotSpec) -> None:
        (timed, row, column), asked = self._locate(name), self.options.stimulus
        width = asked.pulse or 1 / self._baud()
        rise = transient.pulse_rise(timed[0], width if view == "pulse" else np.inf, asked.rise)
        asked, entry = replace(asked, rise=rise, pulse=width), Ports([row], [column], lambda *_: name)
        first = transient.RESPONSES[view](timed[0], entry, asked)
        if asked.span is None:
            slopes = abs(
                np.diff(first.values[:, 0] if view != "tdr" else 1 / (first.values[:, 0] + first.values[0, 0]))
            )
            last = first.t[1:][slopes > MOVING * slopes.max()].max(initial=0)
            asked = replace(asked, span=max(1.15 * last, 10 * rise))
        asked = replace(asked, dt=max(min(rise / 8 or np.inf, asked.span / 500), asked.span / 20_000))
        curves = [transient.RESPONSES[view](each, entry, asked) for each in timed]
        rows = cell.subgridspec(len(curves), 1, height_ratios=[2.2, 1][: len(curves)])
        axes, t = figure.add_subplot(rows[0]), curves[0].t
        styles = [(DATA, 3.5), (MODEL, 1.1)][-len(curves) :]
        for curve, (colour, thickness), label in zip(curves, styles, self.scene.labels):
            axes.plot(t, curve.values[:, 0], color=colour, lw=thickness, label=plain_text(label))
        style_axes(axes, "s", LABELS[view]).tick_params(labelbottom=len(curves) == 1)
        # An open end has no finite impedance, and would set the scale of the whole axis.
        ceiling = 10 * curves[0].values[0, 0] if view == "tdr" else np.inf
        if curves[0].values.max() > ceiling:
            axes.set_ylim(0, ceiling)
        what = {"tdr": "TDR", "step": "step", "pulse": f"{engineering_text(width, 's', 3)} pulse"}[view]
        axes.set_title(plain_text(f"{name}: {what}, {engineering_text(rise, 's', 3)} edge"), fontsize=10)
        if len(curves) > 1:
            below = figure.add_subplot(rows[1], sharex=axes)
            one, other = (np.minimum(each.values[:, 0], ceiling) for each in curves)
            below.plot(t, other - one, color=ERROR, lw=0.8)
            figure.align_ylabels([axes, style_axes(below, "s", "Difference")])

    def _draw_eye(self, name: str, figure: Figure, cell: SubplotSpec) -> None:
        (timed, row, column), asked = self._locate(name), replace(self.options.stimulus, eye=self._baud(), span=None)
        modes = self.scene.pairs * is_mixed_mode(timed[0].parameter, timed[0].names)
        layout = layout_in_modes(self.scene.layout, in_modes(self._subjects[0], modes), modes) if modes else None
        lanes = choose_lanes(timed[0], layout or self.scene.layout or layout_of(self._subjects[0]), column + 1)[0]
        eyes = [eye_response(each, ((column, row), *lanes[1:]), asked, name) for each in timed]
        draw_eyes(figure.add_subplot(cell), eyes, self.scene.labels)


def draw_eyes(axes: Axes, eyes: Sequence[Transient], labels: Sequence[str]) -> None:
    """Two symbols around the first one's best instant."""
    first, count, told = eyes[0].eye, SAMPLES_IN_A_SYMBOL, []
    assert first
    offsets = np.arange(-count, count + 1)
    at = count * np.arange(EYE_TRACES)[:, None] + offsets + round(first.delay * first.baud * count)
    styles = [(DATA, 2.0, 0.3), (MODEL, 0.5, 0.12)][-len(eyes) :]
    for each, (colour, thickness, alpha), label in zip(eyes, styles, labels):
        traces = np.stack(np.broadcast_arrays(offsets / (count * first.baud), each.values[at, 1]), axis=2)
        axes.add_collection(LineCollection(list(traces), colors=colour, lw=thickness, alpha=alpha, rasterized=True))
        axes.plot([], [], color=colour, lw=2 * thickness, label=plain_text(label))
        assert each.eye
        told.append(f"{label}: " * (len(eyes) > 1) + each.eye.describe())
    axes.autoscale_view()
    style_axes(axes, "s", "Output, for a swing of 1").set_xlabel("\n".join(map(plain_text, told)), fontsize=9)
    axes.set_title(plain_text(f"{eyes[0].names[1]}: {first.describe_signal()}"), fontsize=10)
