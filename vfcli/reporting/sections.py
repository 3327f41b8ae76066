"""What a plot or a report shows of each kind of result."""

import base64

import numpy as np
from matplotlib.figure import Figure

from vfcli.checks.findings import CheckResult
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.formats.output import PathLike, open_output
from vfcli.formats.registry import PICTURE_SUFFIXES, require_suffix
from vfcli.formats.source import suffix_of
from vfcli.models.protocol import LinearModel
from vfcli.models.transient import Transient
from vfcli.passivity.measure import sample_excess
from vfcli.reporting import figures, summary
from vfcli.reporting.family_figure import family_figure
from vfcli.reporting.html import Panel, Section, write_report
from vfcli.reporting.labels import POLE_HEADS, fit_headline
from vfcli.support.units import band_text, count_text
from vfcli.workflows.family_result import FamilyResult
from vfcli.workflows.result import FitResult, FittedSamples

WORST_LISTED = 5


def save_plot(result: FitResult | FamilyResult | Transient, path: PathLike, *, title: str = "") -> None:
    """Draw a fit, a family or a time response as `.png`, `.svg` or `.pdf`."""
    require_suffix(str(path), "--plot", PICTURE_SUFFIXES)
    if isinstance(result, FamilyResult):
        figure = family_figure(result, title)
    else:
        figure = (
            figures.transient_figure(result, title) if isinstance(result, Transient) else _fit_figure(result, title)
        )
    with open_output(path) as stream:
        stream.write(figures.render_figure(figure, suffix_of(path)[1:]))


def save_report(result: FitResult | CheckResult, path: PathLike, *, title: str = "vfit", command: str = "") -> None:
    """Write one self-contained HTML page on a fit or a check."""
    if not isinstance(result, FitResult | CheckResult):
        raise UsageError("a report is made from the result of a fit or a check")
    write_report(
        [fit_section(result, title) if isinstance(result, FitResult) else check_section(result, title)], path, command
    )


def _fit_figure(result: FitResult, title: str = "") -> Figure:
    data = result.fitted
    if isinstance(data, FittedSamples):
        return figures.fit_figure(result.model, data.samples, data.by_entry, title)
    return figures.waveform_figure(data.waves, data.outputs, title)


def _panel(title: str, figure: Figure, caption: str = "", **table: object) -> Panel:
    return Panel(title, caption, base64.b64encode(figures.render_figure(figure, "png")).decode(), **table)  # type: ignore[arg-type]


def _gain_panel(model: LinearModel | None, samples: Samples | None) -> Panel:
    data = None
    if samples:
        taken = slice(None, None, 1 + int(len(samples.f) * samples.shape[0] ** 3 / 2e8))
        data = samples.f[taken], sample_excess(samples.values[taken], samples.parameter)
    scattering = (model or samples).parameter == "S"  # type: ignore[union-attr]
    caption = "Passive means that no curve " + ("rises above 1." if scattering else "falls below 0.")
    return _panel("Singular values" if scattering else "Real part", figures.gain_figure(model, data), caption)


def _pole_panel(model: LinearModel) -> Panel:
    return _panel("Poles", figures.pole_figure(model), heads=POLE_HEADS, rows=summary.pole_rows(model), folded=True)


def fit_section(result: FitResult, name: str) -> Section:
    model, data = result.model, result.fitted
    samples = data.samples if isinstance(data, FittedSamples) else None
    chosen = "The worst fitted entries, then the strongest." if model.d.size > 9 else ""
    panels = [_panel("Fit", _fit_figure(result), chosen)]
    if isinstance(data, FittedSamples) and model.d.size > 1:
        worst = np.unravel_index(np.argsort(-data.by_entry, axis=None, kind="stable")[:WORST_LISTED], model.shape)
        rows = [(model.entry_name(int(i), int(j)), summary.level_text(data.by_entry[i, j])) for i, j in zip(*worst)]
        panels.append(
            _panel("Errors by entry", figures.error_map(data.by_entry), heads=("Worst entries", "RMS error"), rows=rows)
        )
    if model.parameter != "transfer":
        panels.append(_gain_panel(model, samples))
    panels += [_pole_panel(model), _panel("Convergence", figures.convergence_figure(result.history))]
    headline = fit_headline(result.order, result.error.rms, result.passive)
    notes = list(samples.notes) if samples else []
    return Section(name, result.ok, headline, summary.fit_rows(result), panels, list(result.warnings), notes)


def check_section(result: CheckResult, name: str) -> Section:
    subject = result.subject
    failed = [finding.name for finding in result.findings if finding.required and not finding.ok]
    headline = f"Failed: {', '.join(failed)}" if failed else "Every required check holds"
    checks = [(finding.name, finding.verdict, finding.detail) for finding in result.findings]
    panels = [Panel("Checks", heads=("Check", "Result", "Detail"), rows=checks)]
    rows = [("Network", f"{summary.network_text(subject)}, {band_text(*subject.band_hz)}"), *summary.name_rows(subject)]
    if result.ieee370:
        grades = [(figure, f"{value:.2f}%", grade) for figure, (value, grade) in result.ieee370.items()]
        caption = "These are averages, which one bad sample passes; the checks above use the worst value."
        panels.append(Panel("IEEE 370 quality", caption, heads=("Figure", "Value", "Grade"), rows=grades))
    if not isinstance(subject, Samples):
        rows.append(("Order", summary.order_text(subject)))
        panels += [_gain_panel(subject, None)] if subject.parameter != "transfer" else []
        return Section(name, result.ok, headline, rows, [*panels, _pole_panel(subject)], list(result.warnings))
    rows.append(("Grid", f"{count_text(len(subject.f), 'point')}, {summary.grid_kind(subject.f)}"))
    panels.append(_panel("Response", figures.data_figure(subject), "The strongest entries." * (subject.shape[0] > 3)))
    panels += [_gain_panel(None, subject)] if subject.parameter == "S" else []
    return Section(name, result.ok, headline, rows, panels, list(result.warnings), list(subject.notes))
