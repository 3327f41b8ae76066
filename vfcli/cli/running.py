"""What `fit` and `check` share: running a lot, and reporting each outcome as it comes."""

import os
import shlex
import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field

from vfcli.batch.job import Job, Outcome
from vfcli.batch.lot import STEM, fill_stem, run_lot
from vfcli.cli import progress, terminal
from vfcli.errors import OutputError
from vfcli.formats.output import require_distinct, require_writable
from vfcli.formats.registry import require_suffix
from vfcli.options import require_positive
from vfcli.reporting.html import read_sections, write_report
from vfcli.support.streams import StdoutError


@dataclass(frozen=True)
class Running:
    jobs: int
    scheduler: str | None
    json: bool
    quiet: bool
    report: str | None
    has_junit: bool = False
    outcomes: list[Outcome] = field(default_factory=list)
    """Those known so far. They are kept if the run fails."""

    @property
    def verbose(self) -> bool:
        return not (self.json or self.quiet)

    def prepare(self, jobs: Sequence[Job], *, junit: str | None = None, folder: str | None = None) -> None:
        """Refuse, before any work, outputs that collide or would replace an input; then make their folder."""
        require_positive("jobs", self.jobs, whole=True, most=1024)
        outputs = [(path, job.path) for job in jobs for path in job.outputs()]
        if self.report:
            require_suffix(self.report, "--report", (".html", ".htm"))
            outputs += [(fill_stem(job.path, self.report), job.path) for job in jobs if STEM in self.report]
        once = [path for path in (junit, self.report) if path and STEM not in path]
        require_distinct(outputs + [(path, "the lot") for path in once], [p for job in jobs for p in job.inputs()])
        try:
            os.makedirs(folder or ".", exist_ok=True)
        except OSError as error:
            raise OutputError(f"{folder}: the folder cannot be made: {error.strerror}") from None
        for path in once:
            require_writable(path)

    def run(self, jobs: Sequence[Job]) -> list[Outcome]:
        single, outcomes, cut_off = len(jobs) == 1, self.outcomes, None
        with (
            progress.watch_work(self.verbose and single) as watcher,
            progress.count_lot(len(jobs), not (self.quiet or single)) as advance,
            closing(
                run_lot(jobs, workers=self.jobs, scheduler=self.scheduler, watcher=watcher, advance=advance)
            ) as lot,
        ):
            for outcome in lot:
                outcomes.append(self._with_own_report(outcome))
                if len(outcomes) == len(jobs):
                    self._write_lot_report()
                try:
                    if self.json:
                        terminal.emit(outcomes[-1].record)
                except StdoutError as error:
                    if not (self.has_junit or self.report):
                        raise
                    cut_off = error
        for outcome in outcomes:
            if "message" in outcome.record:
                terminal.error(outcome.record["message"])
            elif self.verbose:
                terminal.warn(outcome.record["warnings"], None if single else outcome.record["file"])
        if cut_off:
            raise cut_off
        return outcomes

    def _with_own_report(self, outcome: Outcome) -> Outcome:
        if not self.report or "message" in outcome.record:
            return outcome
        path = fill_stem(outcome.record["file"], self.report)
        if STEM in self.report and outcome.section and not outcome.record.get("skipped"):
            try:
                write_report([outcome.section], path, _command())
            except OutputError as error:
                return Outcome.failed(outcome.record["file"], str(error), error.exit_code)
        outcome.section = None if STEM in self.report else outcome.section
        outcome.record.setdefault("outputs", []).append(path)
        return outcome

    def _write_lot_report(self) -> None:
        outcomes = self.outcomes
        if not self.report or STEM in self.report or (len(outcomes) == 1 and "message" in outcomes[0].record):
            return
        if not all(each.record.get("skipped") for each in outcomes) or len(read_sections(self.report)) != len(outcomes):
            overview = None
            if len(outcomes) > 1 and any("checks" in each.record for each in outcomes):
                from vfcli.reporting.overview import overview_section

                overview = overview_section([(each.record, each.curves) for each in outcomes])
            write_report([outcome.as_section() for outcome in outcomes], self.report, _command(), overview)


def _command() -> str:
    return shlex.join(["vfit", *sys.argv[1:]])
