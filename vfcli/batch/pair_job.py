"""A job on data or a model, which may be held against another."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vfcli.batch.job import Job
from vfcli.errors import UsageError
from vfcli.formats.registry import is_netlist
from vfcli.formats.source import Source
from vfcli.options import NetlistOptions, changed_options, parse_point

if TYPE_CHECKING:
    from vfcli.formats.netlists.bench import NgspiceBench


@dataclass(frozen=True, kw_only=True)
class PairJob(Job):
    against: str | None = None
    at: tuple[str, ...] | None = None
    extrapolate: bool = False
    running: NetlistOptions = NetlistOptions()

    def inputs(self) -> list[str]:
        return [self.path, *filter(None, [self.against]), *self.selection.inputs]

    def bench(self, source: Source) -> "tuple[NgspiceBench, Any] | None":
        """If the input is a netlist: that in a simulator, and the reference. --at then sets its parameters."""
        if not is_netlist(source):
            return None
        from vfcli.formats.netlists.bench import NgspiceBench
        from vfcli.formats.netlists.subcircuit import read_subcircuit
        from vfcli.kinds.families.take import member_if_family
        from vfcli.models.family import Family

        subcircuit = read_subcircuit(source, self.running, parse_point(self.at or ()))
        against: Any = self.subject(self.source(self.against)) if self.against else None
        if isinstance(against, Family):
            against = member_if_family(against, self.at, self.against or "", extrapolate=self.extrapolate)
        if against is None:
            self.refuse_selection(source.name, "run", "fmin", "fmax", "z0")
        return NgspiceBench(subcircuit, against, self.selection), against

    def subjects(self, source: Source) -> tuple[Any, Any]:
        """--at applies to whichever of the two is a family."""
        from vfcli.data.samples import Samples
        from vfcli.kinds.families.take import member_if_family
        from vfcli.models.family import Family

        if self.against and is_netlist(self.source(self.against)):
            raise UsageError(f"{self.against}: a netlist comes first, and the data or the model after --against")
        saved: list[Any] = [self.subject(source), self.subject(self.source(self.against)) if self.against else None]
        chosen = [at for at, each in enumerate(saved) if isinstance(each, Family)]
        for at in chosen or [0]:
            name = (source.name, self.against or "")[at]
            saved[at] = member_if_family(saved[at], self.at, name, extrapolate=self.extrapolate)
        if not isinstance(saved[0], Samples) and (self.selection.single_ended or self.selection.mixed_mode):
            from vfcli.kinds.repair import change_model_modes

            saved[0] = change_model_modes(saved[0], self.selection.mixed_mode)
        return saved[0], saved[1]

    def refuse_selection(self, name: str, verb: str, *allowed: str) -> None:
        """For a model, which has no samples to select from."""
        for option in changed_options(self.selection):
            if option not in ("single_ended", "mixed_mode", *allowed):
                raise UsageError(f"{name}: a model is {verb} whole; --{option} is for data")
