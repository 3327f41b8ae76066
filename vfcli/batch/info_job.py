"""Describing one input."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vfcli.batch.job import Job, Outcome, Watcher
from vfcli.errors import WaveformError
from vfcli.formats.source import Source
from vfcli.options import SignalOptions
from vfcli.reporting.labels import label_first
from vfcli.support.units import band_text, count_text, engineering_text, listed_text

if TYPE_CHECKING:
    from vfcli.data.samples import Samples
    from vfcli.models.family import Family
    from vfcli.models.protocol import LinearModel


@dataclass(frozen=True, kw_only=True)
class InfoJob(Job):
    modes: bool = False

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.data.samples import Samples
        from vfcli.models.channel import layout_of
        from vfcli.models.family import Family

        source = self.source(self.path, watcher.reading)
        try:
            subject = self.subject(source)
        except WaveformError:
            return _describe_waveform(source, self.reading.run)
        outcome = _describe_data(subject) if isinstance(subject, Samples) else _describe_model(subject)
        layout = None if isinstance(subject, Family) else layout_of(subject, self.selection.paths or ())
        if layout and subject.shape[0] > 2:
            at = next(at for at, row in enumerate(outcome.rows) if row[0] in ("Data", "Model"))
            outcome.rows.insert(at + 1, ("Paths", layout.describe()))
        outcome.record = {
            "file": self.path,
            "ok": True,
            "parameter": subject.parameter,
            "shape": list(subject.shape),
            "z0": None if subject.z0 is None else subject.z0.tolist(),
            "names": list(subject.names),
            "band_hz": list(subject.band_hz),
            "paths": layout and [[left + 1, right + 1] for left, right in layout.paths],
            "pairs": layout and (list(map(list, layout.pairs)) or None),
            **outcome.record,
            **(_modes_of(subject) if self.modes else {}),
        }
        return outcome


def _modes_of(subject: object) -> dict[str, Any]:
    """The standard errors are those that its fit stored, if they belong to these poles."""
    from vfcli.models.rational import Model
    from vfcli.verdict.modes import describe_modes

    if not isinstance(subject, Model):
        return {}
    asked = subject.record.get("options")
    zeros = asked.get("zeros") if isinstance(asked, dict) else None
    told = describe_modes(subject, None, 1, zeros if type(zeros) is int else None)
    with suppress(KeyError, TypeError, ValueError):
        for mode, stored in zip(told["modes"], subject.record["modes"], strict=True):
            if abs(stored["hz"] - mode["hz"]) <= 1e-9 * mode["hz"]:
                sigmas = {key: stored[key] and float(stored[key]) for key in ("hz_sigma", "damping_sigma", "q_sigma")}
                mode |= sigmas | {"significant": bool(stored["significant"])}
    return told


def _describe_waveform(source: Source, run: int | None) -> Outcome:
    from vfcli.formats.data.tables.waveforms import read_recording

    source.notes.clear()
    source.guesses.clear()
    recording = read_recording(source, SignalOptions(run=run))
    t, table = recording.t, recording.table
    names = [table.title(index).strip("'") for index in recording.signals]
    span = f"{engineering_text(t[0], 's')} to {engineering_text(t[-1], 's')}"
    rows = [
        ("Waveform", f"{count_text(len(names), 'signal')}: {listed_text(names, 8)}; vfit fit-time fits it"),
        ("Time", f"{span}, {count_text(len(t), 'point')}"),
        *label_first("Read", list(dict.fromkeys(source.notes))),
    ]
    record = {"file": source.path, "ok": True, "kind": "waveform", "names": names, "points": len(t)}
    more = {
        "time_s": [t[0].item(), t[-1].item()],
        "swept": table.swept,
        "notes": source.notes,
        "warnings": source.warnings,
    }
    return Outcome(0, record | more, rows)


def _describe_data(samples: "Samples") -> Outcome:
    from vfcli.reporting import summary

    grid = summary.grid_kind(samples.f)
    rows = [
        ("Data", summary.network_text(samples)),
        *summary.name_rows(samples),
        ("Band", f"{band_text(*samples.band_hz)}, {count_text(len(samples.f), 'point')}, {grid}"),
        *label_first("Read", samples.notes),
    ]
    record = {
        "kind": "data",
        "points": len(samples.f),
        "grid": grid,
        "sha256": samples.sha256,
        "swept": dict(samples.swept),
    }
    return Outcome(0, record | {"notes": list(samples.notes), "warnings": list(samples.warnings)}, rows)


def _describe_model(model: "LinearModel | Family") -> Outcome:
    from vfcli.models.family import Family
    from vfcli.reporting import summary
    from vfcli.reporting.verdict import verdict_rows
    from vfcli.verdict.scorecard import read_scorecard

    record: dict[str, object] = {"kind": "model", "order": model.order}
    if isinstance(model, Family):
        rows, poles = summary.family_rows(model), []
        record |= {"kind": "family", "parameters": model.ranges, "degrees": model.degrees}
    else:
        rows = [
            ("Model", f"{summary.network_text(model)}, {band_text(*model.band_hz)}"),
            *summary.name_rows(model),
            ("Order", summary.order_text(model)),
            *summary.delay_rows(model),
        ]
        poles = summary.pole_rows(model)
        record |= {"stable": model.stable, "reciprocal": model.reciprocal, "delays": len(model.delays)}
    stored = {key: value for key, value in model.record.items() if key != "run"}
    if scorecard := read_scorecard(stored):
        rows += verdict_rows(stored.get("verdict") != "miss", scorecard, "it did not reach its aim")
    for key, value in stored.items():
        if key == "passivity" and isinstance(value, dict):
            value = f"{'passive' if value.get('passive') else 'NOT passive'}, as stored; vfit check recomputes it"
        elif isinstance(value, dict):
            value = ", ".join(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in value.items())
        if value and not isinstance(value, list | tuple) and key not in ("dc_gain", "verdict", "dc_basis"):
            rows.append((key[:12].capitalize().replace("_", " "), str(value)[:400]))
    return Outcome(0, record | {"record": stored, "warnings": []}, rows, poles)
