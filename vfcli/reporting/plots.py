"""The picture of each kind of result."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from vfcli.checks.compare import Subject
from vfcli.checks.margins import curve_of
from vfcli.checks.spec import Mask
from vfcli.errors import UsageError
from vfcli.kinds.circuits.result import CircuitResult
from vfcli.kinds.families.result import FamilyResult
from vfcli.models.transient import Transient
from vfcli.options import PlotOptions, Selection, changed_options
from vfcli.reporting.pictures.family import family_figure
from vfcli.reporting.pictures.masks import mask_figure
from vfcli.reporting.pictures.response import response_figure
from vfcli.reporting.pictures.scene import Gap, Missed, Scene, scene_of
from vfcli.reporting.pictures.signals import transient_figure, waveform_figure
from vfcli.support.spelling import spell
from vfcli.verdict.misses import worst_miss
from vfcli.verdict.result import FitResult, FittedSamples


def fit_scene(result: FitResult) -> Scene:
    model, data = result.model, result.fitted
    if isinstance(data, FittedSamples):
        return Scene(
            (data.samples, model),
            ("data", "model"),
            data.samples.band_hz,
            data.by_entry,
            loaded=data.loaded,
            worst=_worst(result, data),
            relative=result.weighting == "relative",
        )
    return Scene((model,), ("model",), model.band_hz)


def _worst(result: FitResult, data: FittedSamples) -> Missed | Gap | None:
    """The entries lead anyway where the plain error is the trouble."""
    doubted = [row.use for row in sorted(result.scorecard, key=lambda row: not row.decides) if row.status == "care"]
    if doubted[:1] == ["between"] and result.next_hz:
        after = int(np.searchsorted(data.samples.f, result.next_hz))
        return Gap(result.worst_entry, (data.samples.f[after - 1], data.samples.f[after]))
    if doubted[:1] == ["loaded"] and result.under_load and (miss := worst_miss(result.under_load.report, data.samples)):
        own, at = miss.readings, miss.quantity
        return Missed(
            miss.title, own.f, own.data[:, at], own.model[:, at], miss.band, "" if own.kind == "entry" else "ohm"
        )
    return None


def fit_figure(result: FitResult, options: PlotOptions, title: str = "") -> Figure:
    if isinstance(data := result.fitted, FittedSamples) or changed_options(options):
        return response_figure(fit_scene(result), options, title)
    return waveform_figure(data.waves, data.outputs, title)


def subject_figure(
    subject: Subject, against: Subject | None, names: Sequence[str], band: Selection, options: PlotOptions, title: str
) -> Figure:
    return response_figure(scene_of(subject, against, names, band.fmin, band.fmax), options, title)


def spec_figure(subject: Subject, masks: Sequence[Mask], options: PlotOptions, name: str, title: str) -> Figure:
    if options.view or options.entries:
        raise UsageError(
            f"{spell('--spec')} draws its own limits, so it takes no {spell('--view')} or {spell('--entries')}"
        )
    return mask_figure([[curve_of(subject, mask, options.pairs, name)] for mask in masks], title)


def other_figure(result: CircuitResult | FamilyResult | Transient, title: str) -> Figure:
    if isinstance(result, CircuitResult):
        from vfcli.reporting.pictures.schematic import circuit_figure

        return circuit_figure(result, title)
    return family_figure(result, title) if isinstance(result, FamilyResult) else transient_figure(result, title)
