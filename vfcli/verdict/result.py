"""What a fit gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.engine.fit import Watch
from vfcli.engine.objective.readings import Reading
from vfcli.engine.order import Iterate, Stop
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.engine.settings import USELESS, default_tolerance
from vfcli.models.dc import DcBasis
from vfcli.models.digital import DigitalFilter
from vfcli.models.misfit import Misfit
from vfcli.models.protocol import LinearModel
from vfcli.models.rational import Model
from vfcli.options import DEFAULT_TOL, FitOptions, changed_options
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.text import file_name
from vfcli.support.threads import manage_threads
from vfcli.verdict.channel import is_channel, pulse_errors
from vfcli.verdict.gaps import Spread
from vfcli.verdict.scorecard import Scorecard, Scored, Use, for_netlist, scorecard_keys
from vfcli.verdict.under_load import UnderLoad, judge_under_load
from vfcli.verdict.uses import between_use, dc_use, loaded_use, passive_use, spread_between

MODE_KEYS = ("modes", "zeros", "dc_gain")
# For causes that no option of a fit mends.
TO_DO = {
    "undersampled": "Sweep again in finer steps, as the warning says.",
    "forward-only": "Measure the other direction, or if the part is symmetric, fill it in as the warning says.",
}


@dataclass(frozen=True)
class Step:
    """One row of the convergence table. `action` is start, add, trim, relocate, polish, enforce, reduce, convert or
    keep.

    `objective` is the number that the search minimises, in units of the tolerances. An initial fit has none.
    """

    action: str
    order: int
    added: int
    skimmed: int
    rms: float
    worst: float
    seconds: float
    objective: float | None = None


@dataclass(frozen=True)
class Advice:
    """A cause that a trial confirmed. `options` are the words to add to the command, and `error` what they reach."""

    cause: str
    options: tuple[str, ...]
    error: float | None
    message: str


Progress = Callable[[Step], None]


class LoadedImpedance(NamedTuple):
    """In ohms, at a port that is counted from 0."""

    port: int
    f: Real
    data: Complex
    model: Complex
    aim: float


class FittedSamples(NamedTuple):
    samples: Samples
    by_entry: Real
    loaded: tuple[LoadedImpedance, ...] = ()
    weights: Real | None = None
    usable: Index | None = None
    origin: tuple[Misfit[Model], Samples] | None = None


class FittedWaves(NamedTuple):
    """`outputs` are the model's, at every sample of the waves in turn."""

    waves: Sequence[Waveform]
    outputs: Real


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Scored):
    """A model, its error and its passivity.

    model         with a sample rate, a digital filter: it can be called, drawn and saved
    error         of `model` against all the samples used, weighted as `weighting` says
    error_before  the same before passivity was enforced, or None if enforcement changed nothing
    ok            the tolerance holds; without one, the error is under a tenth of the data, in the worst entry too
    stop          why the search ended, as a word; `reason` says it as a sentence
    dc            what the model has at DC, if that rests on no sample
    initial       for waveforms, the state that they were taken to start in
    condition     of the last equations, for an algorithm other than the default
    dc_basis      where its DC value comes from
    at_aim        the plain error is within its `aim`, or at the data's floor
    failures      why it is not ok, where its error does not say
    fitted        the data, for plots and reports; not part of the public interface
    """

    model: Model
    error: Errors
    ok: bool
    stop: Stop
    reason: str
    weighting: str
    worst_entry: str
    error_before: Errors | None
    warnings: tuple[str, ...]
    history: tuple[Step, ...]
    seconds: float
    fitted: FittedSamples | FittedWaves = field(repr=False)
    _verdict: Passivity | None = field(default=None, repr=False)
    _readings: Callable[[], tuple[Reading, ...]] = field(default=tuple, repr=False)
    advice: tuple[Advice, ...] = ()
    dc: str | None = None
    initial: str | None = None
    algorithm: str = "vf"
    condition: float | None = None
    dc_basis: DcBasis = "sample"
    aim: float = field(default=DEFAULT_TOL, repr=False)
    at_aim: bool = field(default=True, repr=False)
    failures: tuple[str, ...] = field(default=(), repr=False)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The reader's guesses that changed the numbers."""
        sources = [self.fitted.samples] if isinstance(self.fitted, FittedSamples) else self.fitted.waves
        return tuple(dict.fromkeys(guess for each in sources for guess in each.guesses))

    @property
    def readings(self) -> tuple[Reading, ...]:
        """If they were not fitted, they are worked out on first use."""
        return self._readings()

    @property
    def dc_extrapolated(self) -> bool:
        return self.dc is not None

    def _summary(self) -> str:
        return f"order {self.order}, error {self.error.worst:.1e}" + ", passive" * bool(self.passive)

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def modes(self) -> Any:
        """If they were asked for."""
        return self.model.record.get("modes")

    @cached_property
    def passivity(self) -> Passivity | None:
        """None where it has no meaning. Worked out on first use if enforcement didn't need it."""
        with manage_threads():
            return self._verdict or assess_passivity(self.model)

    @property
    def passive(self) -> bool | None:
        return None if self.passivity is None else self.passivity.passive

    @cached_property
    def under_load(self) -> UnderLoad | None:
        if not isinstance(data := self.fitted, FittedSamples):
            return None
        with manage_threads(), np.errstate(all="ignore"):
            return judge_under_load(data.samples, self.model, data.usable)

    @cached_property
    def _spread(self) -> Spread | None:
        if not isinstance(data := self.fitted, FittedSamples) or isinstance(self.model, DigitalFilter):
            return None
        with manage_threads():
            if data.origin:
                # A converted model has many more poles, and no more freedom, than the one that was fitted.
                return spread_between(data.origin[0].model, data.origin[1], None, data.origin[0].by_entry)
            return spread_between(self.model, data.samples, data.weights, data.by_entry)

    @property
    def next_hz(self) -> float | None:
        """Where one more sample would help most, if the samples do not determine the model between them."""
        spread = self._spread
        return spread.hz if spread and between_use(spread, self.aim, self.error.worst).status != "ok" else None

    @cached_property
    def scorecard(self) -> Scorecard:  # type: ignore[override]
        """Worked out on first use."""
        samples = self.fitted.samples if isinstance(self.fitted, FittedSamples) else None
        channel = samples is not None and is_channel(samples)
        rows = [self._matched_use(samples if channel else None)]
        if samples and self.under_load:
            rows.append(loaded_use(samples, self.under_load, self.readings, channel=channel))
        if not isinstance(self.model, DigitalFilter):
            rows.append(dc_use(self.model, self.dc_basis, samples))
        if self._spread:
            rows.append(between_use(self._spread, self.aim, self.error.worst))
        return (*rows, *passive_use(self.model, self.passivity, samples))

    def _matched_use(self, channel: Samples | None) -> Use:
        """A cause that spoils the fit is told in a warning, and its remedy here."""
        kind = {"uniform": "", "time": "", "quadrature": "weighted "}.get(self.weighting, f"{self.weighting} ")
        told = f"{kind}error {self.error.worst:.1e}" + f" in {self.worst_entry}" * (self.model.shape != (1, 1))
        told += f", within {self.aim:.3g}" if self.error.worst <= self.aim else ""
        if channel:
            with manage_threads():
                pulses = pulse_errors(channel, self.model)
            told += "; a pulse is off by " + ", ".join(f"{100 * own:.1g}% {name}" for name, own in pulses.items())
        told += (
            ""
            if self.stop == "tolerance" or (self.stop == "stalled" and self.error.worst <= self.aim)
            else f". {self.reason.removesuffix('.')}"
        )
        words = " ".join(word for each in self.advice if each.cause != "delays" for word in each.options)
        to_do = next((TO_DO[each.cause] for each in self.advice if each.cause in TO_DO), None)
        to_do = f"Fit again with {spell(words)}." if words else to_do
        return Use.judged("matched", self.ok and self.at_aim and not to_do, self.error.worst, told, to_do)


class StepLog:
    """Keeps the steps of a fit, and passes each on as it happens."""

    def __init__(
        self, deadline: Deadline, progress: Progress | None, status: Callable[[str], None] | None = None
    ) -> None:
        self.deadline, self._progress, self._status = deadline, progress, status
        self.steps: list[Step] = []

    @property
    def watch(self) -> Watch:
        return Watch(self.deadline, self.report, self._status or (lambda text: None))

    def report(self, iterate: Iterate) -> None:
        value = None if math.isnan(iterate.score.value) else iterate.score.value
        self.note(iterate.action, iterate.order, iterate.score.errors, iterate.added, iterate.skimmed, value)

    def note(
        self, action: str, order: int, errors: Errors, added: int = 0, skimmed: int = 0, objective: float | None = None
    ) -> None:
        self.steps.append(
            Step(action, order, added, skimmed, errors.rms, errors.worst, self.deadline.elapsed(), objective)
        )
        if self._progress:
            self._progress(self.steps[-1])


def build_result(
    model: Model | DigitalFilter,
    fitted: FittedSamples | FittedWaves,
    options: FitOptions,
    log: StepLog,
    *,
    error: Errors,
    error_before: Errors | None,
    size: float,
    strongest: float,
    weighting: str,
    worst_entry: str,
    stop: Stop,
    reason: str,
    warnings: Sequence[str],
    dc: str | None = None,
    doubts: Sequence[str] = (),
    initial: str | None = None,
    dc_basis: DcBasis | None = None,
) -> FitResult:
    """The one place that decides success, and what a model's record says.

    `size` is the data's weighted RMS, and `strongest` that of its largest entry. `doubts` are warnings that fail the
    fit however small its error.
    """
    share, of_what = error.rms / size, "The error is {:.0%} of the data's RMS"
    if options.metric != "rms" and error.worst / strongest > share:
        share, of_what = error.worst / strongest, "The worst entry's error is {:.0%} of the largest entry's RMS"
    ok = error[options.metric] <= options.tol if options.tol else share <= USELESS
    if not ok and not options.tol:
        warnings = [f"{of_what.format(share)}: this model is not usable.", *warnings]
    origin = fitted.samples if isinstance(fitted, FittedSamples) else fitted.waves[0]
    record = {
        "source": {"name": file_name(origin.source), "sha256": origin.sha256},
        "options": changed_options(options),
        "weighting": weighting,
        "error": asdict(error),
        "stop": stop,
        "dc_basis": (dc_basis := dc_basis or ("unknown" if dc else "sample")),
        **{key: model.record[key] for key in MODE_KEYS if key in model.record},
    }
    return FitResult(
        model=cast(Model, model.with_record(record)),
        error=error,
        ok=bool(ok) and not doubts,
        stop=stop,
        reason=reason,
        weighting=weighting,
        worst_entry=worst_entry,
        error_before=error_before,
        warnings=(*doubts, *warnings),
        history=tuple(log.steps),
        seconds=log.deadline.elapsed(),
        fitted=fitted,
        dc=dc,
        initial=initial,
        algorithm=options.algorithm,
        failures=tuple(doubts),
        dc_basis=dc_basis,
        aim=(aim := options.tol or default_tolerance(size)),
        at_aim=error[options.metric] <= aim or stop == "floor",
    )


def with_scorecard(subject: LinearModel | FitResult, *, netlist: bool) -> LinearModel:
    """The model. That of a fit has its scorecard in its record."""
    if not isinstance(subject, FitResult):
        return subject
    keys = scorecard_keys(subject.ok, for_netlist(subject.scorecard, netlist))
    return subject.model.with_record({**subject.model.record, **keys})


def with_verdict(subject: LinearModel | FitResult, *, netlist: bool = False) -> LinearModel:
    """The model, with its passivity in its record. What a file said of that, or of its run, is not believed."""
    model = with_scorecard(subject, netlist=netlist)
    verdict = subject.passivity if isinstance(subject, FitResult) else assess_passivity(model)
    return model.with_record({**without_verdict(model).record, "passivity": verdict and verdict.as_json()})


def without_verdict(model: LinearModel) -> LinearModel:
    return model.with_record({key: value for key, value in model.record.items() if key not in ("passivity", "run")})
