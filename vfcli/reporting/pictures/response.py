"""The picture of a frequency response: a block of panels for each kind of view that was asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from vfcli.data.modes import is_mixed_mode
from vfcli.data.named_entries import NamedEntries, parse_entry_name
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.options import TIME_VIEWS, PlotOptions
from vfcli.reporting.pictures import choice, views
from vfcli.reporting.pictures.drawing import GUIDE, MODEL, new_figure, place_panels, plain_text, style_axes
from vfcli.reporting.pictures.loaded import draw_loaded
from vfcli.reporting.pictures.scene import Scene
from vfcli.reporting.pictures.time_views import TimeViews
from vfcli.reporting.pictures.whole import draw_gains, draw_poles
from vfcli.reporting.pictures.worst import draw_worst
from vfcli.support.spelling import spell
from vfcli.support.units import hertz_text

# In inches: a panel's width, and the heights of a stack's first view, of its others, and of a view that stands alone.
WIDTH, FIRST_HEIGHT, HEIGHT, LONE_HEIGHT = 4.2, 2.2, 1.25, 4.0
MOST_LOADED = 6
NETWORK_VIEWS = {*views.ELEMENT_VIEWS, "smith", "singular-values", "tdr"}


class Block(NamedTuple):
    """Panels in rows of up to three. Each is drawn by a function that is given its place."""

    panels: list[Callable[[Figure, SubplotSpec], None]]
    height: float

    @property
    def columns(self) -> int:
        return 2 if len(self.panels) == 4 else min(len(self.panels), 3)

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // self.columns)


def require_drawable(samples: Samples, options: PlotOptions) -> None:
    """What can be known from the data, so that a wrong name costs no fit."""
    _require_network(samples.parameter, options)
    named = NamedEntries(replace(samples, f=samples.f[-1:], values=samples.values[-1:]), options.pairs, "entries")
    for name in options.entries:
        named[name]
    if options.entries and set(options.view) & set(views.ELEMENT_VIEWS):
        _with_impedance(options.entries)
    if options.entries and "smith" in options.view:
        _scattering(options.entries)


def _require_network(parameter: str, options: PlotOptions) -> None:
    if parameter == "transfer" and (view := next((name for name in options.view if name in NETWORK_VIEWS), None)):
        raise UsageError(f"the {view} view needs S, Y or Z; say what the data is with {spell('--param')}")


def _with_impedance(names: Sequence[str]) -> list[str]:
    parsed = ((text, parse_entry_name(text)) for text in names)
    kept = [text for text, name in parsed if name and (name.letter != "S" or name.row == name.column)]
    if not kept:
        raise UsageError(f"{names[0]} is no impedance; name Y21 for a part in series, or Z21 for one across the line")
    return kept


def _scattering(names: Sequence[str]) -> list[str]:
    if not (kept := [name for name in names if name[0] in "sS"]):
        raise UsageError(f"a Smith chart shows S-parameters, and {names[0]} is none")
    return kept


def response_figure(scene: Scene, options: PlotOptions, title: str = "") -> Figure:
    scene = replace(scene, pairs=options.pairs, paths=options.paths)
    blocks = _choose_blocks(scene, options)
    heights = [block.rows * block.height for block in blocks]
    width = max(WIDTH * max(block.columns for block in blocks), 2 * WIDTH)
    figure = new_figure(width, max(sum(heights), LONE_HEIGHT) + 0.6, title)
    grid = figure.add_gridspec(len(blocks), height_ratios=heights)
    for at, block in enumerate(blocks):
        cells = grid[at].subgridspec(block.rows, block.columns)
        for index, draw in enumerate(block.panels):
            draw(figure, cells[divmod(index, block.columns)])
    if len(scene.subjects) > 1:
        lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
        labels = [label for label in map(plain_text, scene.labels) if label in lines]
        figure.legend([lines[label] for label in labels], labels, loc="lower center", ncols=2, frameon=False)
    return place_panels(figure, 0.35 * len(figure.legends))


def _choose_blocks(scene: Scene, options: PlotOptions) -> list[Block]:
    wanted = options.view or ("magnitude", "phase", "error")[: 1 + len(scene.subjects)]
    _require_network(scene.frame.parameter, options)
    if "error" in wanted and len(scene.subjects) < 2:
        raise UsageError(f"the error view needs something to compare with; give it as {spell('--against')}")
    if "poles" in wanted and not scene.model:
        raise UsageError("data has no poles; fit it, and draw the model")
    for name in options.entries:
        scene.traces(name)
    blocks = []
    if scene.loaded:
        panels = [partial(draw_loaded, scene, each) for each in scene.loaded[:MOST_LOADED]]
        blocks.append(Block(list(panels), FIRST_HEIGHT + HEIGHT + 0.4))
    elif scene.worst and not (options.view or options.entries):
        blocks.append(Block([partial(draw_worst, scene)], FIRST_HEIGHT + HEIGHT + 0.4))
    if stack := [name for name in wanted if name in views.RESPONSE_VIEWS]:
        blocks.append(_stacks(scene, stack, options.entries or choice.telling_entries(scene)))
    if stack := [name for name in wanted if name in views.ELEMENT_VIEWS]:
        names = _with_impedance(options.entries) if options.entries else choice.element_entries(scene)
        blocks.append(_stacks(scene, stack, names))
    if stack := [name for name in wanted if name in TIME_VIEWS]:
        blocks.append(Block(TimeViews(scene, options).panels(stack), 0.9 * LONE_HEIGHT))
    if "smith" in wanted:
        names = _scattering(options.entries) if options.entries else choice.reflections(scene)
        blocks.append(Block([partial(_draw_smith, scene, name) for name in names], LONE_HEIGHT))
    if "singular-values" in wanted:
        blocks.append(Block([partial(draw_gains, scene)], 0.85 * LONE_HEIGHT))
    if "poles" in wanted and scene.model:
        blocks.append(Block([partial(draw_poles, scene.model)], LONE_HEIGHT))
    return blocks


def _stacks(scene: Scene, stack: list[str], names: Sequence[str]) -> Block:
    heights = [HEIGHT if view in ("phase", "error") and index else FIRST_HEIGHT for index, view in enumerate(stack)]
    return Block([partial(_draw_stack, scene, name, dict(zip(stack, heights))) for name in names], sum(heights) + 0.4)


def _draw_stack(scene: Scene, name: str, heights: dict[str, float], figure: Figure, cell: SubplotSpec) -> None:
    """One entry's views over one frequency axis."""
    traces, rows = scene.traces(name), cell.subgridspec(len(heights), 1, height_ratios=list(heights.values()))
    stack: list[Axes] = []
    for row, view in enumerate(heights):
        stack.append(axes := figure.add_subplot(rows[row], sharex=stack[0] if stack else None))
        if view == "error":
            drawn = views.draw_error(axes, *scene.on_one_grid(name), relative=scene.relative)
        else:
            drawn = views.draw_view(axes, view, traces, scene.labels)
        style_axes(axes, "Hz", drawn.label, log=scene.log).tick_params(labelbottom=row == len(heights) - 1)
    if len(traces[0].f) > 1:
        stack[0].set_xlim(traces[0].f[0], traces[0].f[-1])
    figure.align_ylabels(stack)
    if next(iter(heights)) in views.ELEMENT_VIEWS:
        stack[0].set_title(plain_text(views.describe_impedance(name, traces[0], scene.frame.shape[0])), fontsize=10)
    else:
        stack[0].set_title(plain_text(_title(scene, name)), fontsize=10)


def _title(scene: Scene, name: str) -> str:
    frame, place = scene.frame, scene.place_of(name)
    if place and is_mixed_mode(frame.parameter, frame.names):
        name = f"{name} ({frame.names[place[1]]} to {frame.names[place[0]]})"
    if scene.errors is None or place is None:
        return name
    is_worst = scene.errors.size > 1 and np.ravel_multi_index(place, scene.errors.shape) == np.argmax(scene.errors)
    return f"{name}: {'relative ' * scene.relative}RMS error {scene.errors[place]:.2e}" + (
        ", the worst" if is_worst else ""
    )


def _draw_smith(scene: Scene, name: str, figure: Figure, cell: SubplotSpec) -> None:
    from skrf.plotting import smith

    axes, traces = figure.add_subplot(cell), scene.traces(name)
    reach = 1.2 * max(1.0, *(abs(trace.values).max() for trace in traces))
    smith(ax=axes, draw_labels=True)
    for circle in axes.patches:
        circle.set(edgecolor="#c8c8c8", linewidth=0.7)
    for label in axes.texts:
        label.set(fontsize=7, color=GUIDE, visible=reach < 2)
    for trace, style in zip(traces, views.line_styles(traces, scene.labels)):
        axes.plot(trace.values.real, trace.values.imag, **style)
    last = traces[-1]
    for end, marker in ((0, "o"), (-1, "s")):
        point = last.values[end]
        axes.plot(point.real, point.imag, marker, color=MODEL, mfc="white", ms=5, label=hertz_text(last.f[end]))
    axes.legend(handles=axes.lines[-2:], fontsize=7, loc="lower left", frameon=False, borderaxespad=0, handletextpad=0)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set_title(plain_text(f"{name}, {last.z0:g} {views.OHM}"), fontsize=10)
