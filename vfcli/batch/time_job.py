"""Fitting one model to the waveforms of one or more files."""

from dataclasses import dataclass
from typing import Any

from vfcli.batch.job import Outcome, Watcher
from vfcli.batch.saving import SavingJob


@dataclass(frozen=True, kw_only=True)
class TimeJob(SavingJob):
    files: tuple[str, ...]
    columns: dict[str, Any]
    initial: Any

    def inputs(self) -> list[str]:
        return list(self.files)

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.formats.tables.waveforms import read_waveform
        from vfcli.workflows.waveforms import fit_waveforms

        self.require_outputs()
        waves = [read_waveform(self.source(path), **self.columns) for path in self.files]
        result = fit_waveforms(waves, self.fitting, self.selection, self.initial, watcher.step)
        outcome = self.save(result, waves[0].source, {})
        outcome.rows.insert(0, ("Read", waves[0].notes[-1]))
        return outcome
