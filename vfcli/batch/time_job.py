"""Fitting one model to the waveforms of one or more files."""

from dataclasses import dataclass
from typing import Any

from vfcli.batch.job import Outcome, Watcher
from vfcli.batch.saving import SavingJob
from vfcli.options import SignalOptions


@dataclass(frozen=True, kw_only=True)
class TimeJob(SavingJob):
    files: tuple[str, ...]
    signals: SignalOptions
    initial: Any

    def inputs(self) -> list[str]:
        return list(self.files)

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.formats.data.tables.waveforms import read_experiments
        from vfcli.kinds.waveforms.fit import fit_waveforms

        self.require_outputs()
        waves = read_experiments([self.source(path) for path in self.files], self.signals)
        result = fit_waveforms(waves, self.fitting, self.selection, self.initial, watcher.step)
        outcome = self.describe(result, waves[0].source, self.save(result, {}))
        read = " ".join(note for note in waves[0].notes if note.startswith(("Time:", "Input:", "Scaled")))
        outcome.rows.insert([label for label, _ in outcome.rows].index("Model"), ("Read", read))
        return outcome
