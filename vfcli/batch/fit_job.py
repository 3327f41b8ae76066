"""Fitting one frequency response, unless its outputs are up to date."""

import hashlib
import os
import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from vfcli.batch.job import Outcome, Watcher
from vfcli.batch.saving import KEPT_KEYS, Saved, SavingJob, digest_of_file
from vfcli.errors import UsageError
from vfcli.formats.registry import model_format
from vfcli.options import changed_options, is_dc_word
from vfcli.reporting.html import Section, read_sections
from vfcli.reporting.labels import fit_headline
from vfcli.support.spelling import spell
from vfcli.version import __version__

if TYPE_CHECKING:
    from vfcli.data.samples import Samples
    from vfcli.verdict.result import FitResult


@dataclass(frozen=True, kw_only=True)
class FitJob(SavingJob):
    weights: str | None = None
    sigma: str | None = None
    start: str | None = None
    dc_from: str | None = None
    resume: bool = False
    report_path: str | None = None

    def inputs(self) -> list[str]:
        return [self.path, *(path for path in self._other_inputs() if path)]

    def _other_inputs(self) -> list[str | None]:
        dc = None if self._has_dc_word() else self.dc_from
        return [self.weights, self.sigma, self.start, dc, *self.fitting.inputs, *self.selection.inputs]

    def _has_dc_word(self) -> bool:
        return is_dc_word(self.dc_from) and self.dc_from not in self.contents

    def work(self, watcher: Watcher) -> Outcome:
        from vfcli.formats.data.tables.weight_table import read_weights
        from vfcli.formats.files import read_load, read_samples
        from vfcli.formats.models.reader import read_model
        from vfcli.verdict.request import Request
        from vfcli.workflows.frequency import fit_samples

        began = time.perf_counter()
        self.require_outputs()
        samples = read_samples(self.source(self.path, watcher.reading), self.reading, self.selection, self.source)
        if self.writing.noise and samples.parameter == "transfer":
            raise UsageError(
                f"{self.path}: a transfer function has no thermal noise; {spell('--param')} says if it is S, Y or Z"
            )
        if changed_options(self.drawing).keys() - {"paths"}:
            from vfcli.data.paths import warn_of_pairs
            from vfcli.reporting.pictures.response import require_drawable

            require_drawable(samples, self.drawing)
            samples = replace(samples, warnings=(*samples.warnings, *warn_of_pairs(samples, self.drawing.pairs)))
        table, start = self.weights or self.sigma, read_model(self.source(self.start)).poles if self.start else None
        weights = read_weights(self.source(table), samples, deviations=bool(self.sigma)) if table else None
        dc: Samples | str | None = self.dc_from
        if self.dc_from and not self._has_dc_word():
            dc = read_samples(self.source(self.dc_from), self.reading, self.selection.for_dc(), self.source)
        loads = {path: read_load(self.source(path)) for path in self.fitting.load_paths}
        options = changed_options(self.reading) | changed_options(self.selection) | changed_options(self.fitting)
        fingerprint, saved = self._fingerprint(samples.sha256), list[Saved]()

        def save(result: "FitResult") -> None:
            saved.append(self.save(result, {"options": options, "run": {"fingerprint": fingerprint}}))

        result = fit_samples(
            Request(samples, self.fitting, weights, start, dc, loads), watcher.step, save, watcher.trial, watcher.status
        )
        outcome = self.describe(result, samples.source, saved[0])
        outcome.section = outcome.section and replace(outcome.section, key=self._section_key(fingerprint))
        outcome.record["seconds"] = time.perf_counter() - began
        return outcome

    def _fingerprint(self, digest: str | None) -> str:
        """Of all that decides the model: content and options, but no names or times."""
        others = (
            [
                path and (os.path.isfile(path) or path in self.contents) and self.source(path).sha256
                for path in self._other_inputs()
            ]
            + [self.dc_from] * self._has_dc_word()
            + list(self.require)
        )
        everything = __version__, digest, others, self.reading, self.selection, self.fitting, self.writing, self.drawing
        return hashlib.sha256(repr(everything).encode()).hexdigest()[:32]

    def _section_key(self, fingerprint: str) -> str:
        return hashlib.sha256(repr((fingerprint, self.path)).encode()).hexdigest()[:32]

    def already_done(self) -> Outcome | None:
        """Only if every output is whole, and was made from this content with these options."""
        if not self.resume or not all(map(os.path.isfile, [self.path, *self.outputs()])):
            return None
        # A netlist keeps only plain characters of the warnings.
        models = sorted(self.models, key=lambda path: not model_format(path).reader)
        try:
            fingerprint = self._fingerprint(self.source(self.path).sha256)
            runs = [model_format(path).function("read_run")(path) for path in models]
            if any(run["fingerprint"] != fingerprint for run in runs):
                return None
            if self.plot and runs[0]["plot"] != digest_of_file(self.plot):
                return None
            record = {"file": self.path, **{key: runs[0][key] for key in KEPT_KEYS}, "outputs": self.outputs()}
            headline = fit_headline(record["order"], record["error"]["rms"], record["passive"])
            outcome = Outcome(0 if record["ok"] else 1, record | {"seconds": 0.0, "skipped": True})
            if self.report_path:
                key = self._section_key(fingerprint)
                outcome.section = Section(
                    self.path, record["ok"], headline, key=key, html=read_sections(self.report_path)[key]
                )
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return outcome
