"""What a report shows of a fit, and of a check."""

import base64
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from vfcli.checks.findings import CheckResult, Finding
from vfcli.data.samples import Samples
from vfcli.models.channel import samples_for_paths
from vfcli.models.protocol import LinearModel
from vfcli.options import TIME_VIEWS, PlotOptions
from vfcli.reporting import summary
from vfcli.reporting.html import Panel, Section
from vfcli.reporting.labels import POLE_HEADS, fit_headline
from vfcli.reporting.pictures import whole
from vfcli.reporting.pictures.choice import distinct_places
from vfcli.reporting.pictures.drawing import render_figure
from vfcli.reporting.pictures.limits import limit_figure
from vfcli.reporting.pictures.masks import mask_figure, nearest_gates
from vfcli.reporting.pictures.response import response_figure
from vfcli.reporting.pictures.scene import Scene, scene_of
from vfcli.reporting.pictures.signals import pulse_figure
from vfcli.reporting.plots import fit_figure, fit_scene
from vfcli.support.units import band_text, count_text
from vfcli.verdict.channel import is_channel
from vfcli.verdict.result import FitResult

WORST_LISTED = 5


def picture_panel(title: str, figure: Figure, caption: str = "", **table: object) -> Panel:
    return Panel(title, caption, base64.b64encode(render_figure(figure, "png")).decode(), **table)  # type: ignore[arg-type]


def _gain_panel(scene: Scene, finding: Finding | None = None) -> Panel:
    failed_at = finding.hz if finding and finding.required and not finding.ok else None
    if scene.frame.parameter == "S":
        figure = whole.gain_figure(scene, finding.limit if finding else None, failed_at)
        return picture_panel("Singular values", figure, "Passive means that no curve rises above 1.")
    return picture_panel(
        "Real part", whole.gain_figure(scene, None, failed_at), "Passive means that no curve falls below 0."
    )


def _pole_panel(model: LinearModel) -> Panel:
    return picture_panel(
        "Poles", whole.pole_figure(model), heads=POLE_HEADS, rows=summary.pole_rows(model), folded=True
    )


def _channel_panels(scene: Scene, options: PlotOptions) -> list[Panel]:
    scene = replace(scene, paths=options.paths)
    if not is_channel(samples_for_paths(scene.data or scene.frame)) or not scene.layout:
        return []
    # A pair has modes only if its pins have one reference.
    pairs = options.pairs or scene.layout.pairs * (not np.ptp(np.asarray(scene.frame.z0)))
    plain = replace(scene, loaded=(), worst=None)
    figure = response_figure(plain, PlotOptions(view=TIME_VIEWS, pairs=pairs, paths=options.paths))
    return [picture_panel("In time", figure, f"Paths {scene.layout.describe()}. The eye has no equaliser.")]


def fit_section(result: FitResult, name: str, options: PlotOptions, *, netlist: bool = False) -> Section:
    model, scene = result.model, fit_scene(result)
    caption = "The worst fitted entries, then the strongest." if model.d.size > 9 and not options.entries else ""
    panels = [picture_panel("Fit", fit_figure(result, options), caption)]
    panels += _channel_panels(scene, options)
    if scene.errors is not None and model.d.size > 1:
        worst = distinct_places(scene.overview, scene.errors, reciprocal=model.reciprocal)[:WORST_LISTED]
        rows = [(model.entry_name(*place), summary.level_text(scene.errors[place])) for place in worst]
        heads = "Worst entries", "RMS error"
        panels.append(picture_panel("Errors by entry", whole.error_map(scene.errors), heads=heads, rows=rows))
    if model.parameter != "transfer":
        panels.append(_gain_panel(scene))
    panels += [_pole_panel(model), picture_panel("Convergence", whole.convergence_figure(result.history))]
    headline = fit_headline(result.order, result.error.rms, result.passive)
    notes = list(scene.data.notes) if scene.data else []
    return Section(
        name, result.ok, headline, summary.fit_rows(result, netlist=netlist), panels, list(result.warnings), notes
    )


def check_section(result: CheckResult, name: str) -> Section:
    subject = result.subject
    failed = [finding.name for finding in result.findings if finding.required and not finding.ok]
    headline = f"Failed: {', '.join(failed)}" if failed else "Every required check holds"
    rows = [("Network", f"{summary.network_text(subject)}, {band_text(*subject.band_hz)}"), *summary.name_rows(subject)]
    if result.netlist:
        rows.append(("Subcircuit", f"{result.netlist}, run in ngspice"))
    if isinstance(subject, Samples):
        rows.append(("Grid", f"{count_text(len(subject.f), 'point')}, {summary.grid_kind(subject.f)}"))
    else:
        rows.append(("Order", summary.order_text(subject)))
    notes = list(subject.notes) if isinstance(subject, Samples) else []
    return Section(name, result.ok, headline, rows, _check_panels(result, name), list(result.warnings), notes)


def _check_panels(result: CheckResult, name: str) -> list[Panel]:
    subject, scene = result.subject, scene_of(result.subject, None, [name], None, None)
    checks = [(finding.name, finding.verdict, finding.detail) for finding in result.findings]
    panels = [Panel("Checks", heads=("Check", "Result", "Detail"), rows=checks)]
    if result.gates.limits:
        panels.append(
            picture_panel("Limits", limit_figure(result, scene), "A ring marks the least margin of each limit.")
        )
    if result.curves:
        gates = nearest_gates([[each] for each in result.curves])
        some = f" These are the {len(gates)} that are nearest to failing." * (len(gates) < len(result.curves))
        panels.append(
            picture_panel("Specification", mask_figure(gates), f"A ring marks the least margin of each limit.{some}")
        )
    if result.against is None and not (result.curves and result.ok):
        panels.append(picture_panel("Response", response_figure(scene, PlotOptions(view=("magnitude",)))))
    elif result.against is not None:
        both = scene_of(subject, result.against, ["checked", "reference"], None, None)
        panels.append(
            picture_panel("Against the reference", response_figure(both, PlotOptions(view=("magnitude", "error"))))
        )
    panels += _channel_panels(scene if result.against is None else both, PlotOptions(pairs=result.gates.pairs))
    if passive := next((finding for finding in result.findings if finding.name == "passive"), None):
        panels.append(_gain_panel(scene, passive))
    if result.outside and isinstance(subject, Samples) and subject.parameter == "S":
        limit = next(finding.limit for finding in result.findings if finding.name == "outside")
        panels.append(
            picture_panel("Gain outside the band", whole.outside_figure(subject, result.outside, limit or 1.0))
        )
    if result.pulse:
        panels.append(
            picture_panel("Pulse", pulse_figure(result.pulse), "The simulator's transient, for the port that is worst.")
        )
    if result.ieee370:
        grades = [(figure, f"{value:.2f}%", grade) for figure, (value, grade) in result.ieee370.items()]
        caption = "These are averages, which one bad sample passes; the checks above use the worst value."
        panels.append(Panel("IEEE 370 quality", caption, heads=("Figure", "Value", "Grade"), rows=grades))
    return panels if isinstance(subject, Samples) else [*panels, _pole_panel(subject)]
