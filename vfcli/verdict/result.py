"""What a fit gives back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.waveform import Waveform
from vfcli.engine.fit import Watch
from vfcli.engine.objective.readings import Reading
from vfcli.engine.order import Iterate, Stop
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.engine.settings import USELESS
from vfcli.models.digital import DigitalFilter
from vfcli.models.protocol import LinearModel
from vfcli.models.rational import Model
from vfcli.options import FitOptions, changed_options
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.text import file_name
from vfcli.support.threads import manage_threads

MODE_KEYS = ("modes", "zeros", "dc_gain")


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


class FittedWaves(NamedTuple):
    """`outputs` are the model's, at every sample of the waves in turn."""

    waves: Sequence[Waveform]
    outputs: Real


@dataclass(frozen=True, eq=False)
class FitResult:
    """A model, its error and its passivity.

    model         with a sample rate, a digital filter: it can be called, drawn and saved
    error         of `model` against all the samples used, weighted as `weighting` says
    error_before  the same before passivity was enforced, or None if enforcement changed nothing
    ok            the tolerance holds; without one, the error is under a tenth of the data, in the worst entry too
    stop          why the search ended, as a word; `reason` says it as a sentence
    dc            what the model has at DC, if that rests on no sample
    initial       for waveforms, the state that they were taken to start in
    condition     of the last equations, for an algorithm other than the default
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
    readings: tuple[Reading, ...] = ()
    advice: tuple[Advice, ...] = ()
    dc: str | None = None
    initial: str | None = None
    algorithm: str = "vf"
    condition: float | None = None
    missed: float = field(default=0.0, repr=False)
    failures: tuple[str, ...] = field(default=(), repr=False)

    @property
    def assumed(self) -> tuple[str, ...]:
        """The reader's guesses that changed the numbers."""
        sources = [self.fitted.samples] if isinstance(self.fitted, FittedSamples) else self.fitted.waves
        return tuple(dict.fromkeys(guess for each in sources for guess in each.guesses))

    @property
    def dc_extrapolated(self) -> bool:
        return self.dc is not None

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
    )


def with_verdict(subject: LinearModel | FitResult) -> LinearModel:
    """The model, with its passivity in its record. What a file said of that, or of its run, is not believed."""
    model = subject.model if isinstance(subject, FitResult) else subject
    verdict = subject.passivity if isinstance(subject, FitResult) else assess_passivity(model)
    return model.with_record({**without_verdict(model).record, "passivity": verdict and verdict.as_json()})


def without_verdict(model: LinearModel) -> LinearModel:
    return model.with_record({key: value for key, value in model.record.items() if key not in ("passivity", "run")})
