"""What the fit of a family gives back, and its rule for success."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import NamedTuple

from vfcli.data.metrics import Errors, Metric
from vfcli.data.sweep import SweptSamples, from_unit, point_text
from vfcli.engine.objective.readings import Reading, missed_share, report_readings
from vfcli.engine.order import Stop
from vfcli.engine.settings import USELESS, FitSettings
from vfcli.kinds.families.assess import RangeVerdict
from vfcli.kinds.families.search import Written
from vfcli.models.dc import DcBasis
from vfcli.models.family import Family
from vfcli.options import DEFAULT_READINGS, FitOptions, changed_options
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.text import file_name
from vfcli.support.units import count_text, hertz_text
from vfcli.verdict.channel import is_channel
from vfcli.verdict.conclusion import NEAR_THE_AIM, plain_reason
from vfcli.verdict.misses import list_readings
from vfcli.verdict.result import Step, StepLog
from vfcli.verdict.scorecard import Scorecard, Scored, Use, scorecard_keys
from vfcli.verdict.under_load import judge_under_load
from vfcli.verdict.uses import dc_use, loaded_use

# The error between the files can be told from this many files more than there are parameters.
FEWEST_SPARE = 3
# A file left out doubles its gap, so its error may be this many times the aim.
LEFT_OUT_BESIDE_AIM = 20


@dataclass(frozen=True)
class FileError:
    """`error` is that of the member at this file's point, and `left_out` that of a fit which never saw the file."""

    file: str
    point: dict[str, float]
    error: Errors
    left_out: Errors | None


@dataclass(frozen=True, eq=False, repr=False)
class FamilyResult(Scored):
    """error            the worst of the files
    left_out         the most that is expected between them
    readings         each at the file where it is worst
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
    readings: tuple[Reading, ...] = ()
    stop: Stop = "tolerance"
    reason: str = ""
    scorecard: Scorecard = ()
    dc_basis: DcBasis = "unknown"

    def _summary(self) -> str:
        return f"order {self.order}, error {self.error.worst:.1e}" + ", passive" * bool(self.passive)

    @property
    def order(self) -> int:
        return self.family.order


class Assessed(NamedTuple):
    """A family's errors by file, and the most that is expected `between` the files."""

    written: Written
    fitted: list[Errors]
    left_out: dict[int, Errors]
    between: Errors
    next_point: Real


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


def _read_members(
    assessed: Assessed, swept: SweptSamples, settings: Sequence[FitSettings]
) -> tuple[list[Reading], list[Use]]:
    """Each reading at its worst, and the row for the file that misses most."""
    report = [
        report_readings(own.data.samples, model, own.readings or DEFAULT_READINGS)
        for own, model in zip(settings, assessed.written.members)
    ]
    every = [reading for each, own in zip(report, settings) for reading in list_readings(each, own.data.samples)]
    worst = {each.name: each for each in sorted(every, key=lambda each: (not each.ok, each.error))}
    at = max(range(len(report)), key=lambda at: missed_share(report[at]))
    samples, rows = settings[at].data.samples, list[Use]()
    if judged := judge_under_load(samples, assessed.written.members[at]):
        row, point = loaded_use(samples, judged, (), channel=is_channel(samples)), swept.point(swept.points[at])
        rows = [row if row.status == "ok" else replace(row, message=f"at {point_text(point, 4)}, {row.message}")]
    return sorted(worst.values(), key=lambda each: each.name), rows


def _between_use(assessed: Assessed, swept: SweptSamples, aim: float, metric: Metric) -> Use:
    """One file that is left out and found again may be luck, since the form was chosen by that."""
    unseen, fitted = assessed.between[metric], Errors.worst_of(assessed.fitted)[metric]
    to_do = f"Add a file at {point_text(swept.point(assessed.next_point), 4)}, and fit again."
    if len(swept.runs) < len(swept.axes) + FEWEST_SPARE or not swept.inner:
        return Use("between", "unknown", True, None, f"{len(swept.runs)} files are too few to tell", to_do)
    told = f"error {unseen:.1e} on {count_text(len(assessed.left_out), 'file')} left out"
    return Use.judged("between", unseen <= max(LEFT_OUT_BESIDE_AIM * aim, 3 * fitted), unseen, told, to_do)


def _why_it_stopped(stop: Stop, error: float, between: float, aim: float, options: FitOptions) -> tuple[Stop, str]:
    if between <= aim:
        return "tolerance", f"The error is within {aim:.3g}, also on files left out."
    if stop == "tolerance" and error <= aim and not options.tol:
        return stop, f"The error is within {aim:.3g} at the files, and by estimate between them."
    if stop in ("time-limit", "max-iter"):
        return stop, plain_reason(stop, aim) or ""
    if stop == "floor" and between < 2 * error:
        return stop, "The error is near the data's noise."
    gaps = " on files left out, which is far above that on the files fitted" if between > 3 * error else ""
    return "stalled", f"No other order or degree that was tried lowers the error{gaps}."


def _netlist_warning(assessed: Assessed, rival: Assessed | None, metric: Metric) -> list[str]:
    def errors(own: Assessed) -> str:
        return f"{Errors.worst_of(own.fitted)[metric]:.2g} fitted and {own.between[metric]:.2g} left out"

    if assessed.written.exportable:
        return (
            [f"Without {spell('--exportable')} the error is {errors(rival)}, but there is no netlist."] if rival else []
        )
    fails = f"The family fails in part of its range, so {spell('--at')} corrects each model that it takes, "
    fails += "and it has no parametric netlist."
    if not rival:
        return [f"{fails} None of those tried has one."]
    return [f"{fails} {spell('--exportable')} gives one that has, with an error of {errors(rival)}."]


def _notes_on_data(swept: SweptSamples, settings: Sequence[FitSettings], options: FitOptions) -> list[str]:
    notes, active = [], [run.source for run, own in zip(swept.runs, settings) if own.activity.active]
    if active and options.passive is None:
        notes.append(f"{len(active)} of the files are active, such as {active[0]}, so the family is not made passive.")
    if not swept.inner:
        notes.append("Few files lie between others, so the error on those left out includes extrapolation.")
    of_files = dict.fromkeys(warning for run in swept.runs for warning in (*run.warnings, *run.guesses))
    return [*notes, *swept.warnings, *of_files]


def judge_family(
    assessed: Assessed,
    rival: Assessed | None,
    stop: Stop,
    swept: SweptSamples,
    settings: Sequence[FitSettings],
    options: FitOptions,
    log: StepLog,
    dc_basis: DcBasis,
) -> FamilyResult:
    """The tolerance must hold on the files left out too. The `rival` differs in whether it has a netlist."""
    (family, verdict, *_), fitted, left_out, unseen, next_point = assessed
    error, (readings, loaded) = Errors.worst_of(fitted), _read_members(assessed, swept, settings)
    stop, reason = _why_it_stopped(
        stop, error[options.metric], unseen[options.metric], min(each.tolerance for each in settings), options
    )
    files = [
        FileError(run.source, swept.point(point), own, left_out.get(at))
        for at, (run, point, own) in enumerate(zip(swept.runs, swept.points, fitted))
    ]
    shares = [own.rms / settings[at].size for at, own in (*enumerate(fitted), *left_out.items())]
    ok = max(error[options.metric], unseen[options.metric]) <= options.tol if options.tol else max(shares) <= USELESS
    warnings = []
    if (share := max(shares[: len(fitted)])) > USELESS and not options.tol:
        warnings.append(f"The error is up to {share:.0%} of a file's RMS: this family is not usable.")
    elif not ok and not options.tol:
        warnings.append(
            f"Files left out are missed by up to {max(shares):.0%} of their RMS, so nothing confirms the family "
            "between the files. More values of a parameter would."
        )
    warnings += [*_netlist_warning(assessed, rival, options.metric), *_notes_on_data(swept, settings, options)]
    aim, members = min(each.tolerance for each in settings), assessed.written.members
    at_aim = (
        error[options.metric] <= aim or stop == "floor" or (stop == "stalled" and error.worst <= NEAR_THE_AIM * aim)
    )
    told = f"error {error.worst:.1e} in the worst of {len(files)} files" + f". {reason[:-1]}" * (stop != "tolerance")
    one_by_one = f"Take one model at a time from it, with {spell('--at')}."
    scorecard = (
        Use.judged("matched", at_aim and (ok or error[options.metric] <= aim), error.worst, told),
        *loaded,
        dc_use(members[len(members) // 2], dc_basis, advise=False),
        _between_use(assessed, swept, aim, options.metric),
        Use.judged("passive", verdict.passes(family), None, describe_range(family, verdict), one_by_one),
    )
    record = {
        **scorecard_keys(bool(ok), scorecard),
        "dc_basis": dc_basis,
        "source": {"name": file_name(swept.source), "files": len(files)},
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
        readings=tuple(readings),
        stop=stop,
        reason=reason,
        scorecard=scorecard,
        dc_basis=dc_basis,
    )
