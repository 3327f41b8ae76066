"""Checking one input."""

import math
import time
from dataclasses import dataclass, replace

from vfcli.batch.job import Outcome, Watcher
from vfcli.batch.pair_job import PairJob
from vfcli.checks.gates import Gates


@dataclass(frozen=True, kw_only=True)
class CheckJob(PairJob):
    gates: Gates

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.checks.findings import check_subject
        from vfcli.data.samples import Samples

        began = time.perf_counter()
        source = self.source(self.path, watcher.reading)
        selection = self.selection
        gates = replace(
            self.gates, band_hz=(selection.fmin or 0.0, math.inf if selection.fmax is None else selection.fmax)
        )
        if running := self.bench(source):
            from vfcli.checks.simulated import check_netlist

            kind, result = "netlist", check_netlist(running[0], gates, running[1], source.name, watcher.status)
        else:
            subject, against = self.subjects(source)
            kind = "data" if isinstance(subject, Samples) else "model"
            if kind == "model" and (gates.limits or gates.masks or not self.against):
                self.refuse_selection(source.name, "checked", *(("fmin", "fmax") if self.against else ()))
            result = check_subject(subject, gates, against, source.name)
        gains = [finding.ok for finding in result.findings if finding.name in ("passive", "outside")]
        figures = {k: {"value": value, "grade": grade} for k, (value, grade) in (result.ieee370 or {}).items()}
        record = {
            "file": self.path,
            "ok": result.ok,
            "kind": kind,
            **({"subcircuit": result.netlist} if result.netlist else {}),
            "passive": all(gains) if gains else None,
            "checks": [finding.as_json() for finding in result.findings],
            "ieee370": figures or None,
            "warnings": list(result.warnings),
            "seconds": time.perf_counter() - began,
        }
        outcome = Outcome(0 if result.ok else 1, record)
        if self.report:
            from vfcli.reporting.sections import check_section

            return replace(outcome, section=check_section(result, source.name), curves=result.curves)
        return outcome
