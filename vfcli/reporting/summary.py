"""A fit, a model or a data set as labelled lines of text, for the terminal and the report alike."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from vfcli.data.conversion import ohms_text
from vfcli.data.samples import Samples
from vfcli.models.digital import DigitalFilter
from vfcli.models.family import Family
from vfcli.models.line import LineModel
from vfcli.models.protocol import LinearModel
from vfcli.options import TimeStep
from vfcli.reporting.labels import label_first
from vfcli.reporting.verdict import Rows, best_found, verdict_rows
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, count_text, decibels, engineering_text, hertz_text, listed_text, loss_text
from vfcli.verdict.result import MODE_KEYS
from vfcli.verdict.scorecard import for_netlist, scorecard_keys

if TYPE_CHECKING:
    from vfcli.kinds.families.result import FamilyResult
    from vfcli.kinds.lines.fit import LineResult
    from vfcli.verdict.result import FitResult

SHOWN_NAMES = 8


def level_text(error: float) -> str:
    return f"{error:.2e} ({decibels(error):.1f} dB)"


def grid_kind(f: np.ndarray) -> str:
    positive = f[f > 0]
    if len(positive) < 3:
        return "linear"
    steps, ratios = np.diff(positive), np.diff(np.log(positive))
    if np.ptp(steps) <= 0.02 * steps.mean():
        return "linear"
    return "logarithmic" if np.ptp(ratios) <= 0.1 * ratios.mean() else "segmented"


def network_text(subject: Samples | LinearModel | Family) -> str:
    rows, columns = subject.shape
    if subject.parameter == "transfer":
        return f"transfer function, {rows} by {columns}"
    reference = f", {ohms_text(subject.z0)}" if subject.z0 is not None and subject.parameter == "S" else ""
    return f"{rows}-port {subject.parameter}{reference}"


def name_rows(subject: Samples | LinearModel | Family) -> Rows:
    shown = "; ".join(subject.names[:SHOWN_NAMES]) + ("; ..." if len(subject.names) > SHOWN_NAMES else "")
    return [("Traces" if subject.parameter == "transfer" else "Ports", shown)] if subject.names else []


def order_text(model: LinearModel) -> str:
    if isinstance(model, LineModel):
        return f"{model.admittance.order} for the admittance, {model.propagation.order} for the propagation"
    pairs = model.order - len(model.poles)
    has = {
        "reciprocal": model.reciprocal and model.shape[0] > 1,
        "unstable": not model.stable,
        "proportional term": model.e is not None,
    }
    traits = [trait for trait, present in has.items() if present]
    return ", ".join([f"{model.order} ({count_text(pairs, 'pair')}, {len(model.poles) - pairs} real)", *traits])


def delay_rows(model: LinearModel) -> Rows:
    if not len(model.delays):
        return []
    if isinstance(model, LineModel):
        return [("Delays", listed_text([engineering_text(delay, "s") for delay in model.modal_delays]))]
    longest = engineering_text(model.delays.max(), "s")
    terms, size = count_text(len(model.delays), "term"), count_text(model.coefficients, "coefficient")
    return [("Delays", f"{terms}, up to {longest}; {size} in all")]


def step_rows(step: TimeStep | None) -> Rows:
    return [("Time step", step.describe())] if step else []


def fit_rows(result: FitResult, *, netlist: bool = False) -> Rows:
    model, error, before = result.model, result.error, result.error_before
    miss = result.failures[0] if result.failures else best_found(f"{error.worst:.1e}")
    kind = {"uniform": "", "quadrature": ", over frequency", "time": " of the output's RMS"}
    errors = f"{level_text(error.rms)}{kind.get(result.weighting, f', {result.weighting}')}; peak {error.peak:.1e}"
    if before and error.rms > 1.1 * before.rms:
        errors += f"; {before.rms:.1e} before enforcement"
    return [
        *verdict_rows(result.ok, for_netlist(result.scorecard, netlist), miss),
        ("Model", f"{network_text(model)}, {band_text(*model.band_hz)}"),
        *name_rows(model),
        *label_first("Assumed", result.assumed),
        ("Order", order_text(model)),
        *delay_rows(model),
        *_method_rows(result),
        ("RMS error", errors),
        *([("Initial", f"{result.initial}; {spell('--initial')} sets another")] if result.initial else []),
    ]


def _method_rows(result: FitResult) -> Rows:
    rows = []
    if isinstance(result.model, DigitalFilter):
        rows.append(("Digital", f"a filter for {hertz_text(result.model.sample_rate)}"))
    if result.algorithm != "vf":
        condition = f"; condition number {result.condition:.1e}" if result.condition else ""
        rows.append(("Algorithm", result.algorithm + condition))
    return rows


def line_rows(result: LineResult) -> Rows:
    model, added = result.model, loss_text(result.added_loss)
    return [
        *verdict_rows(result.ok, result.scorecard, best_found(f"{result.error.peak:.1e} at its peak")),
        ("Line", f"{count_text(model.shape[0] // 2, 'conductor')}, {band_text(*model.band_hz)}"),
        *label_first("Assumed", result.assumed),
        ("Order", order_text(model) + ("" if result.delays else "; a plain rational model is better for this line")),
        *delay_rows(model),
        ("Added loss", f"{added}, for each conductor; a lower {spell('--tol')} adds less" if added else "none"),
        ("RMS error", f"{level_text(result.error.rms)} in S at {ohms_text(np.asarray(model.z0))}"),
    ]


def family_rows(family: Family) -> Rows:
    axes = [
        f"{axis.name}: {axis.low:.6g} to {axis.high:.6g}, degree {degree}" + (" in its log" if axis.log else "")
        for axis, degree in zip(family.axes, family.degrees)
    ]
    delays = f" and {count_text(len(family.delayed.laws), 'delayed term')}" if family.delayed else ""
    return [
        ("Family", f"{network_text(family)}, {band_text(*family.band_hz)}"),
        *name_rows(family),
        *label_first("Parameters", axes),
        ("Order", f"{family.order}, with {count_text(len(family.powers), 'polynomial')}{delays}"),
    ]


def family_fit_rows(result: FamilyResult, *, netlist: bool = False) -> Rows:
    miss = best_found(f"{result.left_out.worst:.1e} between the files")
    return [*verdict_rows(result.ok, for_netlist(result.scorecard, netlist), miss), *family_rows(result.family)]


def family_json(result: FamilyResult, *, netlist: bool = False) -> dict[str, Any]:
    return {
        "ok": result.ok,
        **scorecard_keys(result.ok, for_netlist(result.scorecard, netlist)),
        "dc_basis": result.dc_basis,
        "order": result.order,
        "parameters": result.family.ranges,
        "degrees": result.family.degrees,
        "error": asdict(result.error),
        "left_out": asdict(result.left_out),
        "weighting": result.weighting,
        "stable": result.stable,
        "passive": result.passive,
        "exportable": result.exportable,
        "stop": result.stop,
        "reason": result.reason,
        "readings": [asdict(reading) for reading in result.readings],
        "delays": len(result.family.delayed.laws) if result.family.delayed else 0,
        "next_point": result.next_point,
        "files": [asdict(each) for each in result.files],
        "seconds": result.seconds,
    }


def fit_json(result: FitResult, *, netlist: bool = False) -> dict[str, Any]:
    return {
        "ok": result.ok,
        **scorecard_keys(result.ok, for_netlist(result.scorecard, netlist)),
        "dc_basis": result.dc_basis,
        "order": result.order,
        "delays": len(result.model.delays),
        "error": asdict(result.error),
        "stop": result.stop,
        "passive": result.passive,
        "reason": result.reason,
        "weighting": result.weighting,
        "worst_entry": result.worst_entry,
        "error_before": result.error_before and asdict(result.error_before),
        "passivity": result.passivity and result.passivity.as_json(),
        "readings": [asdict(reading) for reading in result.readings],
        "dc_extrapolated": result.dc_extrapolated,
        "dc": result.dc,
        "next_hz": result.next_hz,
        "initial": result.initial,
        **{key: result.model.record[key] for key in MODE_KEYS if key in result.model.record},
        "algorithm": result.algorithm,
        "condition": result.condition,
        "assumed": list(result.assumed),
        "advice": [asdict(each) | {"options": list(each.options)} for each in result.advice],
        "warnings": list(result.warnings),
    }


def pole_rows(model: LinearModel) -> list[tuple[str, ...]]:
    """By natural frequency: that, Q, and the real and imaginary part in rad/s."""

    def quality(pole: complex) -> str:
        if not pole.imag:
            return "real"
        return f"{abs(pole) / (-2 * pole.real):.4g}" if pole.real else "infinite"

    poles = sorted(model.poles, key=abs)
    return [(hertz_text(abs(p) / (2 * np.pi)), quality(p), f"{p.real:.6e}", f"{p.imag:.6e}") for p in poles]
