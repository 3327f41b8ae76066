"""A check's limits, each drawn over the entry that it bounds, with the stretches that fail in red."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vfcli.checks.findings import CheckResult, Finding
from vfcli.checks.gates import Limit
from vfcli.data.named_entries import Entry
from vfcli.reporting.pictures import views
from vfcli.reporting.pictures.drawing import FAILS, HOLDS, new_figure, place_panels, plain_text, style_axes
from vfcli.reporting.pictures.scene import Scene
from vfcli.support.units import hertz_text


def limit_figure(result: CheckResult, scene: Scene) -> Figure:
    findings, by_entry = {finding.name: finding for finding in result.findings}, dict[str, list[Limit]]()
    for limit in result.gates.limits:
        by_entry.setdefault(limit.entry.casefold(), []).append(limit)
    scene, columns = replace(scene, pairs=result.gates.pairs), min(len(by_entry), 2)
    rows = -(-len(by_entry) // columns)
    figure = new_figure(10, 3.8 * rows)
    for index, limits in enumerate(by_entry.values()):
        axes, [trace] = figure.add_subplot(rows, columns, index + 1), scene.traces(limits[0].entry)
        view = views.draw_view(axes, "magnitude", [trace], [""])
        shown = [_draw_limit(axes, view, trace, limit, findings[limit.text]) for limit in limits]
        views.scale_axis(axes, view, [np.concatenate([view.quantity(trace), *shown])])
        style_axes(axes, "Hz", view.label, log=scene.log).set_title(plain_text(limits[0].entry), fontsize=10)
        axes.legend(fontsize=8, framealpha=0.85)
    return place_panels(figure)


def _draw_limit(axes: Axes, view: views.View, trace: Entry, limit: Limit, finding: Finding) -> np.ndarray:
    """Returns the limit and the worst value, as the axis shows them."""
    assert finding.value is not None and finding.hz is not None
    edges = limit.low or trace.f[0], trace.f[-1] if limit.high is None else limit.high
    level, worst = shown = view.quantity(trace._replace(values=np.array([limit.level, 10 ** (finding.value / 20)])))
    colour, margin = HOLDS if finding.ok else FAILS, finding.more["margin_db"]
    verdict = f"margin {margin:+.2f} dB at {hertz_text(finding.hz)}"
    if not finding.ok and margin >= 0:
        verdict = "a part of its band has no data"
    label = plain_text(f"{limit.text}: {verdict}")
    # The markers point to the side that is allowed.
    axes.plot(edges, [level, level], "--", marker="^" if limit.at_least else "v", color=colour, ms=5, label=label)
    axes.plot(
        finding.hz, worst, "o", color=FAILS if margin < 0 and not finding.ok else HOLDS, mfc="none", ms=9, clip_on=False
    )
    curve, inside = view.quantity(trace), (trace.f >= edges[0]) & (trace.f <= edges[1])
    failing = inside & (abs(trace.values) < limit.level if limit.at_least else abs(trace.values) > limit.level)
    if failing.any() and not finding.ok:
        axes.plot(trace.f, np.where(failing, curve, np.nan), color=FAILS, lw=1.8)
        axes.fill_between(trace.f, curve, level, where=failing.tolist(), color=FAILS, alpha=0.2, lw=0)
    return shown
