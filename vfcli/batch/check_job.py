"""Checking one input."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from vfcli.batch.job import Job, Outcome, Watcher
from vfcli.checks.gates import Gates
from vfcli.errors import UsageError
from vfcli.formats.source import Source
from vfcli.options import changed_options


@dataclass(frozen=True, kw_only=True)
class CheckJob(Job):
    gates: Gates
    against: str | None = None
    at: tuple[str, ...] | None = None
    extrapolate: bool = False

    def inputs(self) -> list[str]:
        return [self.path, *([self.against] if self.against else [])]

    def _with_ports(self, model: Any) -> Any:
        if not (self.selection.single_ended or self.selection.mixed_mode):
            return model
        from vfcli.workflows.repair import change_model_modes

        return change_model_modes(model, self.selection.mixed_mode)

    def _subjects(self, source: Source) -> tuple[Any, Any]:
        """--at applies to whichever of the two is a family."""
        from vfcli.models.family import Family
        from vfcli.workflows.member import member_if_family

        saved = [self.subject(source), self.subject(self.source(self.against)) if self.against else None]
        chosen = [at for at, each in enumerate(saved) if isinstance(each, Family)] or [0]
        for at in chosen:
            saved[at] = member_if_family(
                saved[at], self.at, (source.name, self.against or "")[at], extrapolate=self.extrapolate
            )
        return saved[0], saved[1]

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.checks.findings import check_subject
        from vfcli.data.samples import Samples

        began = time.perf_counter()
        source = self.source(self.path, watcher.reading)
        subject, against = self._subjects(source)
        selection, gates = self.selection, self.gates
        if not isinstance(subject, Samples):
            subject = self._with_ports(subject)
            unused = [name for name in changed_options(selection) if name not in ("single_ended", "mixed_mode")]
            if gates.limits and self.against:
                unused = [name for name in unused if name not in ("fmin", "fmax")]
            if unused and (gates.limits or not self.against):
                raise UsageError(f"{source.name}: a model is checked whole; --{unused[0]} is for data")
        band = selection.fmin or 0.0, math.inf if selection.fmax is None else selection.fmax
        result = check_subject(subject, replace(gates, band_hz=band), against, source.name)
        figures = {k: {"value": value, "grade": grade} for k, (value, grade) in (result.ieee370 or {}).items()}
        record = {
            "file": self.path,
            "ok": result.ok,
            "kind": "data" if isinstance(subject, Samples) else "model",
            "passive": next((finding.ok for finding in result.findings if finding.name == "passive"), None),
            "checks": [finding.as_json() for finding in result.findings],
            "ieee370": figures or None,
            "warnings": list(result.warnings),
            "seconds": time.perf_counter() - began,
        }
        outcome = Outcome(0 if result.ok else 1, record)
        if self.report:
            from vfcli.reporting.sections import check_section

            return replace(outcome, section=check_section(result, source.name))
        return outcome
