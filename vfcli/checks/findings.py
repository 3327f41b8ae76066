"""Passing or failing data, or a model, against a set of gates."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from vfcli.checks.compare import Difference, compare, convert_like
from vfcli.checks.gates import Gates, Limit, verdict_word
from vfcli.checks.margins import Curve, curve_of
from vfcli.checks.masks import describe_position, margin_of
from vfcli.checks.quality import Quality, assess_quality
from vfcli.data.paths import warn_of_pairs
from vfcli.data.samples import Samples
from vfcli.engine.objective.readings import report_readings
from vfcli.engine.passivity.assess import assess_passivity
from vfcli.errors import UsageError
from vfcli.models.channel import samples_for_paths
from vfcli.models.protocol import LinearModel, sample_band
from vfcli.options import DEFAULT_READINGS, DEFAULT_THRESHOLDS
from vfcli.support.arrays import Complex, Real
from vfcli.support.immutable import freeze_json, set_fields
from vfcli.support.notebook import as_html
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, engineering_text, hertz_text
from vfcli.verdict.misses import list_readings, worst_miss

# A comparison that passes is warned of from this difference in dB.
LARGE_DB = 10


@dataclass(frozen=True)
class Finding:
    """One check. It fails the file only if it is `required`; `ok` is None where it could not be judged."""

    name: str
    ok: bool | None
    required: bool
    detail: str
    value: float | None = None
    limit: float | None = None
    hz: float | None = None
    more: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        set_fields(self, more=freeze_json(self.more))

    @property
    def verdict(self) -> str:
        return verdict_word(self.ok, self.required)

    def as_json(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if key != "more"} | self.more
        return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in fields.items()}


class PulseTraces(NamedTuple):
    """What a pulse at one port should give and what it gave, as (times, outputs)."""

    t: Real
    expected: Real
    found: Real
    names: tuple[str, ...]
    height: float

    @property
    def errors(self) -> Real:
        return abs(self.found - self.expected) / self.height


@dataclass(frozen=True)
class CheckResult:
    """`ieee370` maps passivity, reciprocity and causality to (percent, grade); it is None but for data.

    The fields after `warnings` are for reports, and not part of the public interface.
    """

    findings: tuple[Finding, ...]
    ieee370: dict[str, tuple[float, str]] | None
    warnings: tuple[str, ...]
    subject: Samples | LinearModel = field(repr=False)
    against: Samples | LinearModel | None = field(repr=False)
    gates: Gates = field(repr=False)
    netlist: str | None = None
    outside: Samples | None = field(default=None, repr=False)
    pulse: PulseTraces | None = field(default=None, repr=False)
    curves: tuple[Curve, ...] = field(default=(), repr=False)

    @property
    def ok(self) -> bool:
        return all(finding.ok for finding in self.findings if finding.required)

    def __repr__(self) -> str:
        failed = ", ".join(each.name for each in self.findings if each.required and not each.ok)
        return f"<CheckResult fails: {failed}>" if failed else "<CheckResult passes>"

    def _repr_html_(self) -> str:
        rows = ((each.name, each.verdict, each.detail) for each in self.findings)
        return as_html("Passes" if self.ok else "Fails", rows, self.warnings)


def check_subject(
    subject: Samples | LinearModel,
    gates: Gates,
    against: Samples | LinearModel | None,
    name: str,
    *,
    anything: bool = False,
) -> CheckResult:
    """With `anything`, the caller has checks of its own to add."""
    warnings = list(subject.warnings if isinstance(subject, Samples) else ())
    findings, quality = [], None
    is_model, asked = not isinstance(subject, Samples), gates.required.keys() - gates.optional
    if subject.parameter == "transfer":
        if impossible := sorted(asked - ({"causal"} if is_model else set())):
            raise UsageError(
                f"{name}: a transfer function cannot be judged {' or '.join(impossible)}. That needs a whole S, Y or Z "
                f"matrix; if it is one, say so with {spell('--param')}"
            )
        if not (is_model or gates.limits or gates.masks or anything) and against is None:
            raise UsageError(
                f"{name}: a transfer function has only {spell('--limit')} and {spell('--against')} to check; "
                f"see {spell('--param')}"
            )
    if not isinstance(subject, Samples):
        findings += _judge_model(subject, gates, name)
    elif subject.parameter != "transfer":
        quality = assess_quality(subject)
        findings += _judge_data(quality, gates)
    if gates.pairs:
        warnings += warn_of_pairs(samples_for_paths(subject), gates.pairs)
    for limit in gates.limits:
        findings.append(judge_limit(subject, limit, gates, name))
        warnings += filter(None, [describe_position(subject, limit)])
    curves = tuple(curve_of(subject, mask, gates.pairs, name) for mask in gates.masks)
    findings += map(judge_curve, curves)
    if against is not None:
        difference = compare(subject, against, name, gates.tol, gates.band_hz, gates)
        findings.append(_judge_levels(difference, gates) if gates.tol_db else _judge_difference(difference, gates))
        if findings[-1].ok and not gates.tol_db and (levels := difference.levels).db > LARGE_DB:
            warnings.append(
                f"The comparison passes, but {levels.entry} differs by {levels.db:.0f} dB at {hertz_text(levels.hz)}, "
                f"where it is small. {spell('--metric db')} bounds that."
            )
    if gates.readings:
        findings.append(judge_readings(against, subject, gates, name))
    grades = freeze_json(quality.ieee370) if quality else None
    return CheckResult(tuple(findings), grades, tuple(warnings), subject, against, gates, curves=curves)


def _judge_threshold(
    name: str, gates: Gates, value: float, detail: str, hz: float | None = None, **more: Any
) -> Finding:
    threshold = gates.required.get(name)
    limit = DEFAULT_THRESHOLDS[name] if threshold is None else threshold
    return Finding(
        name, value <= limit + 1e-12, name in gates.required, f"{detail}; limit {limit:.6g}", value, limit, hz, more
    )


def _judge_data(quality: Quality, gates: Gates) -> list[Finding]:
    gain, causality = quality.gain, quality.causality
    findings = [
        _judge_threshold(
            "passive", gates, gain.value, f"largest gain {gain.value:.6g} at {hertz_text(gain.hz)}", gain.hz
        ),
        _judge_asymmetry(quality, gates),
    ]
    if causality is None:
        detail = "cannot be judged: it needs 24 evenly spaced points, or a grid fine enough to give them"
        return [*findings, Finding("causal", None, "causal" in gates.required, detail)]
    detail = f"non-causal part {causality.worst:.1e} RMS in {causality.entry}"
    return [
        *findings,
        _judge_threshold("causal", gates, causality.worst, detail, energy=causality.share, error=causality.error),
    ]


def _judge_asymmetry(quality: Quality, gates: Gates) -> Finding:
    odd = quality.asymmetry
    detail = (
        f"{odd.entry} differs from its mirror by {odd.value:.2g} at {hertz_text(odd.hz)}" if odd.value else "exactly"
    )
    return _judge_threshold("reciprocal", gates, odd.value, detail, odd.hz)


def _judge_model(model: LinearModel, gates: Gates, name: str) -> list[Finding]:
    unstable = int((model.poles.real >= 0).sum())
    detail = f"{count_text(unstable, 'pole')} not in the left half-plane" if unstable else "so it is causal too"
    findings = [Finding("stable", model.stable, True, detail, float(model.poles.real.max(initial=-math.inf)), 0.0)]
    if verdict := assess_passivity(model):
        allowed = gates.required.get("passive")
        if model.parameter != "S" and allowed is not None and allowed < 1:
            raise UsageError(f"{name}: a {model.parameter} model has no gain to hold under 1; check an S model")
        allowed = allowed if model.parameter == "S" else None
        ok = verdict.passive if allowed is None else model.stable and verdict.worst <= allowed + 1e-9
        limit = float(model.parameter == "S") if allowed is None else allowed
        more = {key: value for key, value in verdict.as_json().items() if key in ("bands_hz", "test")}
        detail = verdict.describe(model.parameter)
        findings.append(
            Finding("passive", ok, "passive" in gates.required, detail, verdict.worst, limit, verdict.worst_hz, more)
        )
        if "reciprocal" in gates.required:
            findings.append(_judge_asymmetry(assess_quality(sample_band(model)), gates))
    return findings


def judge_limit(subject: Samples | LinearModel, limit: Limit, gates: Gates, name: str) -> Finding:
    margin = margin_of(subject, limit, gates.pairs, name)
    unit = {"Z": "ohm", "Y": "S"}.get(limit.entry[0].upper()) if "db" not in limit.text.lower() else None
    value = engineering_text(10 ** (margin.value_db / 20), unit) if unit else f"{margin.value_db:.3f} dB"
    detail = f"margin {margin.db:+.3f} dB: {value} at {hertz_text(margin.hz)}"
    if margin.unjudged:
        detail += f"; but {margin.unjudged}"
    ok = not margin.unjudged and margin.db >= -1e-9
    return Finding(
        limit.text, ok, True, detail, margin.value_db, 20 * math.log10(limit.level), margin.hz, {"margin_db": margin.db}
    )


def judge_readings(
    data: Samples | LinearModel | None, subject: Samples | LinearModel, gates: Gates, name: str
) -> Finding:
    """They decide only if an aim was given. Samples must be on the data's grid."""
    if not isinstance(data, Samples) or "transfer" in (data.parameter, subject.parameter):
        raise UsageError(
            f"{name}: {spell('--readings')} needs S, Y or Z data to compare with, from {spell('--against')}"
        )
    data, aim = convert_like(data, subject), gates.readings or DEFAULT_READINGS
    if isinstance(subject, Samples) and not np.isin(data.f, subject.f).all():
        raise UsageError(f"{name}: {spell('--readings')} compares two sets of data only on the same frequencies")

    def response(f: Real) -> Complex:
        return subject.values[np.searchsorted(subject.f, f)] if isinstance(subject, Samples) else subject(f)

    report = report_readings(data, response, aim)
    if not (readings := list(list_readings(report, data))):
        return Finding("readings", None, bool(gates.readings), "cannot be judged: the data resolves none")
    worst = max(readings, key=lambda each: (not each.ok, each.error))
    detail = (
        f"{miss.text}. It misses {miss.where}."
        if (miss := worst_miss(report, data))
        else f"all {len(readings)} hold, as far as the data's noise shows"
    )
    more = {"readings": [asdict(each) for each in readings]}
    return Finding("readings", worst.ok, bool(gates.readings), detail, worst.error, aim, worst.hz, more)


def judge_curve(curve: Curve) -> Finding:
    at, mask = curve.worst, curve.mask
    margin, x, timed = float(curve.margins[at]), float(curve.x[at]), mask.kind == "tdr"
    more = {"of": mask.of, "unit": mask.unit, "margin": margin if math.isfinite(margin) else None}
    more |= {"time_s": x} if timed else {"margin_db": more["margin"]} if mask.unit == "dB" else {}
    return Finding(
        mask.name, curve.ok, True, curve.describe(), float(curve.values[at]), curve.limit, None if timed else x, more
    )


def _judge_levels(difference: Difference, gates: Gates) -> Finding:
    (db, entry, hz), floor = difference.levels, f"{20 * math.log10(gates.floor or 1e-300):.4g} dB"
    detail = f"{entry} differs by {db:.3f} dB at {hertz_text(hz)}; limit {gates.tol_db:g} dB, above {floor}"
    unjudged = difference.unjudged if entry else f"nothing lies above the floor, {floor}"
    if unjudged:
        detail = f"{unjudged}. Elsewhere, {detail}" if entry else unjudged
    return Finding("against", db <= (gates.tol_db or 0) and not unjudged, True, detail, db, gates.tol_db, hz)


def _judge_difference(difference: Difference, gates: Gates) -> Finding:
    errors = difference.errors
    detail = (
        f"{'relative ' if difference.relative else ''}difference {errors.rms:.2e} RMS, "
        f"{errors.worst:.2e} in the worst entry ({difference.entry}), {errors.peak:.2e} peak; "
        f"most at {hertz_text(difference.hz)}; {gates.metric} limit {gates.tol:.6g}"
    )
    if difference.unjudged:
        detail = f"{difference.unjudged}. Elsewhere, {detail}"
    value = errors[gates.metric]
    ok = value <= gates.tol and not difference.unjudged
    return Finding("against", ok, True, detail, value, gates.tol, difference.hz, {"error": asdict(errors)})
