"""A job on data or a model, which may be held against another."""

from dataclasses import dataclass
from typing import Any

from vfcli.batch.job import Job
from vfcli.errors import UsageError
from vfcli.formats.source import Source
from vfcli.options import changed_options


@dataclass(frozen=True, kw_only=True)
class PairJob(Job):
    against: str | None = None
    at: tuple[str, ...] | None = None
    extrapolate: bool = False

    def inputs(self) -> list[str]:
        return [self.path, self.against] if self.against else [self.path]

    def subjects(self, source: Source) -> tuple[Any, Any]:
        """--at applies to whichever of the two is a family."""
        from vfcli.data.samples import Samples
        from vfcli.models.family import Family
        from vfcli.workflows.member import member_if_family

        saved: list[Any] = [self.subject(source), self.subject(self.source(self.against)) if self.against else None]
        chosen = [at for at, each in enumerate(saved) if isinstance(each, Family)]
        for at in chosen or [0]:
            name = (source.name, self.against or "")[at]
            saved[at] = member_if_family(saved[at], self.at, name, extrapolate=self.extrapolate)
        if not isinstance(saved[0], Samples) and (self.selection.single_ended or self.selection.mixed_mode):
            from vfcli.workflows.repair import change_model_modes

            saved[0] = change_model_modes(saved[0], self.selection.mixed_mode)
        return saved[0], saved[1]

    def refuse_selection(self, name: str, verb: str, *allowed: str) -> None:
        """For a model, which has no samples to select from."""
        for option in changed_options(self.selection):
            if option not in ("single_ended", "mixed_mode", *allowed):
                raise UsageError(f"{name}: a model is {verb} whole; --{option} is for data")
