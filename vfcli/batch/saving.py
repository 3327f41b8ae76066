"""Writing what a fit gave: its models, its plot and its section of a report."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from vfcli.batch.job import Job, Outcome
from vfcli.formats.output import all_or_none, require_writable
from vfcli.formats.registry import is_netlist_name
from vfcli.options import FitOptions, PlotOptions, TimeStep, WriteOptions
from vfcli.support.text import file_name

if TYPE_CHECKING:
    from vfcli.verdict.result import FitResult

# What each model file keeps of its --json record, so that a skipped input still reports its result.
KEPT_KEYS = ("ok", "order", "error", "stop", "passive", "verdict", "warnings")


class Saved(NamedTuple):
    """The writers' warnings, and the time step if it was wanted."""

    warnings: list[str]
    step: TimeStep | None


@dataclass(frozen=True, kw_only=True)
class SavingJob(Job):
    """A job whose result is a fitted model."""

    fitting: FitOptions
    writing: WriteOptions
    drawing: PlotOptions = PlotOptions()
    models: tuple[str, ...]
    plot: str | None = None
    states_step: bool = False
    """Whether the time step is wanted even with no netlist."""
    require: tuple[str, ...] = ()
    """The uses that must be ok."""

    def outputs(self) -> list[str]:
        return [*self.models, self.plot] if self.plot else list(self.models)

    def require_outputs(self) -> None:
        for path in self.outputs():
            require_writable(self.redirect.get(path, path))

    @property
    def _has_netlist(self) -> bool:
        return any(map(is_netlist_name, self.models))

    def _told(self, result: "FitResult") -> dict[str, Any]:
        from vfcli.reporting.summary import fit_json
        from vfcli.verdict.scorecard import with_requirements

        return with_requirements(fit_json(result, netlist=self._has_netlist), self.require)

    def save(self, result: "FitResult", record: dict[str, Any]) -> Saved:
        """`record` is added to the model's own."""
        from vfcli.formats.files import write_model
        from vfcli.formats.models.header import digest_of_terms
        from vfcli.formats.models.saving import with_time_step
        from vfcli.verdict.result import with_verdict

        told, model, plotted = self._told(result), with_verdict(result, netlist=self._has_netlist), {}
        if self.plot:
            from vfcli.reporting.pictures.drawing import write_figure
            from vfcli.reporting.plots import fit_figure

            path = self.redirect.get(self.plot, self.plot)
            write_figure(fit_figure(result, self.drawing, file_name(self.path)), path)
            plotted = {"plot": digest_of_file(path)}
        if "run" in record and not self.fitting.sample_rate:
            kept = {key: told[key] for key in KEPT_KEYS}
            record = record | {"run": record["run"] | kept | plotted | {"terms": digest_of_terms(model)}}
        model = model.with_record({**model.record, **record})
        paths = self.models
        writing = with_time_step(model, paths, self.writing, always=self.states_step and not self.fitting.sample_rate)
        with all_or_none():
            warnings = [each for path in paths for each in write_model(model, self.redirect.get(path, path), writing)]
        return Saved(warnings, writing.step)

    def describe(self, result: "FitResult", name: str, saved: Saved) -> Outcome:
        """`name` heads the report's section."""
        from vfcli.reporting import summary

        told = self._told(result)
        told["warnings"] = list(dict.fromkeys(told["warnings"] + saved.warnings))
        told["max_step_s"] = saved.step and saved.step.step
        told = {"file": self.path, **told, "outputs": self.outputs(), "seconds": result.seconds}
        rows = summary.fit_rows(result, netlist=self._has_netlist) + summary.step_rows(saved.step)
        outcome = Outcome(0 if told["ok"] else 1, told, rows, summary.pole_rows(result.model))
        if self.report:
            from vfcli.reporting.sections import fit_section

            outcome.section = fit_section(result, name, self.drawing, netlist=self._has_netlist)
        return outcome


def digest_of_file(path: str) -> str:
    """Empty for a pipe or a device, which cannot be read back."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()[:16] if os.path.isfile(path) else ""
