"""What the fit of a family gives back, and its rule for success."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.sweep import SweptSamples, from_unit, point_text
from vfcli.fitting.order.limits import USELESS
from vfcli.models.family import Family
from vfcli.options import FitOptions, changed_options
from vfcli.passivity.over_range import RangeVerdict
from vfcli.search.settings import FitSettings
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.units import hertz_text
from vfcli.workflows.result import Step, StepLog


@dataclass(frozen=True)
class FileError:
    """`error` is that of the member at this file's point, and `left_out` that of a fit which never saw the file."""

    file: str
    point: dict[str, float]
    error: Errors
    left_out: Errors | None


@dataclass(frozen=True, eq=False)
class FamilyResult:
    """error, left_out  the worst of the files
    stable, passive  of the family itself, over its whole range; a member is mended if need be
    exportable       no member needs mending, so there is a parametric netlist
    next_point       where one more file would help most
    """

    family: Family
    error: Errors
    left_out: Errors
    ok: bool
    stable: bool
    passive: bool | None
    exportable: bool
    range_text: str
    files: tuple[FileError, ...]
    next_point: dict[str, float]
    weighting: str
    warnings: tuple[str, ...]
    history: tuple[Step, ...]
    seconds: float
    swept: SweptSamples = field(repr=False)

    @property
    def order(self) -> int:
        return self.family.order


def describe_range(family: Family, verdict: RangeVerdict) -> str:
    def at(unit: Real) -> str:
        return point_text(dict(zip(family.ranges, from_unit(family.axes, unit))), 4)

    if verdict.unstable_at is not None:
        return f"unstable at {at(verdict.unstable_at)}"
    if not verdict.peaks:
        return f"stable at all {verdict.points} points sampled"
    peak = verdict.peaks[0]
    worst = (
        f"largest gain {1 + peak.excess:.6f}"
        if family.parameter == "S"
        else f"least real part {-peak.excess * peak.size:.3g}"
    )
    passive = "and passive" if verdict.passive else "but not passive"
    return f"stable {passive}, by {verdict.points} points sampled: {worst} at {hertz_text(peak.hz)}, {at(peak.unit)}"


def judge_family(
    family: Family,
    verdict: RangeVerdict,
    swept: SweptSamples,
    settings: Sequence[FitSettings],
    fitted: Sequence[Errors],
    left_out: dict[int, Errors],
    next_point: Real,
    options: FitOptions,
    log: StepLog,
) -> FamilyResult:
    """The tolerance must hold on the files left out too."""
    error, unseen = (
        Errors(*np.max([[each.rms, each.worst, each.peak] for each in own], axis=0).tolist())
        for own in (fitted, left_out.values())
    )
    files = [
        FileError(run.source, swept.point(point), own, left_out.get(at))
        for at, (run, point, own) in enumerate(zip(swept.runs, swept.points, fitted))
    ]
    shares = [own.rms / settings[at].size for at, own in (*enumerate(fitted), *left_out.items())]
    ok = max(error[options.metric], unseen[options.metric]) <= options.tol if options.tol else max(shares) <= USELESS
    warnings = [
        *swept.warnings,
        *dict.fromkeys(warning for run in swept.runs for warning in (*run.warnings, *run.guesses)),
    ]
    if options.passive is None and (
        active := [run.source for run, own in zip(swept.runs, settings) if own.activity.active]
    ):
        warnings.append(
            f"The data is active in {len(active)} of the files, such as {active[0]}, so members are not made passive."
        )
    if not swept.inner:
        warnings.append("Few files lie between others, so the error on those left out includes extrapolation.")
    if (share := max(shares[: len(fitted)])) > USELESS and not options.tol:
        warnings.append(f"The error is up to {share:.0%} of a file's RMS: this family is not usable.")
    elif not ok and not options.tol:
        warnings.append(
            f"Files left out are missed by up to {max(shares):.0%} of their RMS, so nothing confirms the family "
            "between the files. More values of a parameter would."
        )
    if not verdict.passes(family):
        warnings.append(
            f"The family fails in part of its range, so {spell('--at')} corrects each member, "
            "and it has no parametric netlist."
        )
    record = {
        "source": {"name": swept.source.replace("\\", "/").rpartition("/")[2], "files": len(files)},
        "options": changed_options(options),
        "weighting": settings[0].weighting,
        "error": asdict(error),
        "left_out": asdict(unseen),
    }
    return FamilyResult(
        family=family.with_record(record),
        error=error,
        left_out=unseen,
        ok=bool(ok),
        stable=verdict.unstable_at is None,
        passive=None if family.parameter == "transfer" else verdict.passive,
        exportable=verdict.passes(family),
        range_text=describe_range(family, verdict),
        files=tuple(files),
        next_point=swept.point(next_point),
        weighting=settings[0].weighting,
        warnings=tuple(warnings),
        history=tuple(log.steps),
        seconds=log.deadline.elapsed(),
        swept=swept,
    )
