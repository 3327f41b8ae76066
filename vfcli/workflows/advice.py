"""Finding out why a fit fell short, by trying.

Each suspected cause has a repair. Something in the data must point to it, a quick fit must gain sharply from it, and
then the whole fit is run as the user would run it. Only that confirms a cause, and gives the error to report.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from vfcli.data.conversion import from_form
from vfcli.data.interpolation import group_delays
from vfcli.data.repairs import find_sign_flips, shift_planes, undo_sign_flips
from vfcli.data.samples import Samples, describe_form_guess
from vfcli.errors import VfitError
from vfcli.fitting.methods.table import DEFAULT_METHOD
from vfcli.fitting.order.limits import USELESS
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions, Weighting
from vfcli.support.arrays import Complex, power
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, count_text, engineering_text, hertz_text, listed_text
from vfcli.workflows.attempt import attempt_fit
from vfcli.workflows.delays import try_delays
from vfcli.workflows.finishing import Candidate
from vfcli.workflows.result import Advice, StepLog
from vfcli.workflows.settings import choose_settings, default_aim
from vfcli.workflows.solving import Solved

# A repair must divide the error by this, or by the second if it then meets the aim.
SHARPLY, TO_THE_AIM = 5, 2
# A quick fit sees this many ports and samples at most. Above this order, it is not quick.
QUICK_PORTS, QUICK_SAMPLES, QUICK_ORDER = 4, 300, 40
# A device's own delay can hide this much advance from the phase, in periods of the top frequency.
HIDDEN_SHIFT, HALVINGS = 0.8, 6
# A turn of the phase between samples, in radians, that takes nearly as many poles as there are samples.
FAST_TURN = 1.2
# Another form of a table must bring the product of its two columns' misfits down to this share.
LIKELIER_FORM = 0.7
Solve = Callable[[Samples | None, FitOptions], Solved]


@dataclass(frozen=True)
class _Trials:
    solved: Solved
    options: FitOptions
    solve: Solve
    deadline: Deadline

    @property
    def aim(self) -> float:
        return self.options.tol or default_aim(self.solved.settings.size)

    @property
    def error(self) -> float:
        return self.solved.misfit.errors[self.options.metric]

    @cached_property
    def quick_baseline(self) -> float:
        """A part of the data can be easier than the whole, with no repair at all."""
        whole = self.solved.whole.samples
        return self.error if whole.shape[0] <= QUICK_PORTS else min(self.error, self.quick_error(whole))

    def is_sharp(self, before: float, after: float) -> bool:
        return before > self.aim and after * (TO_THE_AIM if after <= self.aim else SHARPLY) <= before

    def error_with(self, options: FitOptions) -> float:
        return self.solve(None, options).misfit.errors[options.metric]

    def quick_error(self, samples: Samples) -> float:
        return self.quick_fit(samples, self.options.weight).error

    def quick_fit(self, samples: Samples, weight: Weighting | None) -> Candidate:
        """A small search on a part of the data, with no second tries."""
        order = self.solved.attempt.best.model.order
        rows = np.sort(np.argsort(-self.solved.misfit.by_entry.max(axis=1), kind="stable")[:QUICK_PORTS])
        stride = max(1, min(len(samples.f) // max(QUICK_SAMPLES, 8 * order), int(0.3 / _fastest_turn(samples))))
        values = samples.values[::stride]
        if samples.shape[0] > QUICK_PORTS and samples.parameter != "transfer":
            samples = Samples(samples.f[::stride], values[:, rows[:, None], rows], samples.parameter)
        else:
            samples = replace(samples, f=samples.f[::stride], values=values)
        passive = self.solved.settings.passive and samples.parameter != "transfer"
        options = FitOptions(metric=self.options.metric, passive=passive, weight=weight)
        settings = choose_settings(samples, options, None)
        settings = replace(settings, aim=self.aim, effort=settings.effort.for_trials())
        return attempt_fit(settings, options, StepLog(self.deadline, None), has_fallback=True).best


def find_advice(solved: Solved, options: FitOptions, solve: Solve, deadline: Deadline) -> list[Advice]:
    """`solve` runs the whole fit again, with other options or other samples."""
    trials, attempt = _Trials(solved, options, solve, deadline), solved.unsteered
    if options.algorithm != DEFAULT_METHOD:
        # The quick fits would gain from their method, and not from a repair.
        return list(_flaws(trials))
    short = attempt.best.error > TO_THE_AIM * trials.aim and options.order == "auto"
    useless = solved.misfit.errors.worst > USELESS * solved.settings.strongest
    flipped = solved.flaws and trials.error > SHARPLY * trials.aim
    as_read = not (options.conjugate or options.shift) and describe_form_guess() in solved.whole.samples.guesses
    suspects = [_form] if as_read and trials.error > trials.aim / SHARPLY else []
    # The quick fits are rational, and say nothing of a model with delays.
    if (short or useless) and not len(attempt.best.model.delays):
        suspects += [_undersampled, _sign_flips, _conjugate, _shift]
    elif short or useless or flipped:
        suspects.append(_sign_flips)
    for suspect in suspects:
        # A repair may not apply to this data.
        with suppress(VfitError):
            if not deadline.passed() and (advice := suspect(trials)):
                return [advice]
    return [*_flaws(trials), *_delays(trials)]


def _turns(samples: Samples) -> Complex:
    """From each sample to the next: the product whose angle is the turn of the phase, for the first inputs."""
    values = samples.values[:, :, :QUICK_PORTS]
    return (values[1:] * values[:-1].conj()).reshape(len(values) - 1, -1)


def _fastest_turn(samples: Samples) -> float:
    turns = _turns(samples)
    return float((abs(np.angle(turns)) * abs(turns)).sum(axis=0).max() / abs(turns).sum(axis=0).max()) + 1e-6


def _form(trials: _Trials) -> Advice | None:
    """Errors in different forms can't be compared. So the likelier form is that which misses the columns by less."""
    samples = trials.solved.whole.samples
    first, second = samples.values.real, samples.values.imag
    missed = trials.solved.attempt.best.model(samples.f) - samples.values
    least, chosen = LIKELIER_FORM * missed.real.std() * missed.imag.std(), None
    for form, angle in product(("ma", "db") if first.min() >= 0 else ("db",), ("deg", "rad")):
        values = from_form(first, second, form, radians=angle == "rad")
        if not np.isfinite(power(values)).all() or not values.all():
            continue
        other = replace(samples, values=values)
        ratios = trials.quick_fit(other, "relative").model(samples.f) / values
        sizes = (abs(ratios) - 1) * first if form == "ma" else 20 * np.log10(abs(ratios))
        if (miss := sizes.std() * np.angle(ratios, deg=angle == "deg").std()) < least:
            least, chosen = miss, (other, form, angle)
    if chosen is None:
        return None
    other, form, angle = chosen
    words, error = ("--form", form, "--angle", angle), trials.solve(other, trials.options).misfit.errors
    seen = f"{'dB' if form == 'db' else 'magnitude'} and {'degrees' if angle == 'deg' else 'radians'}"
    told = (
        f"The columns fit better as {seen}. "
        f"With {spell(' '.join(words))} the error is {error[trials.options.metric]:.1e}."
    )
    return Advice("form", words, error[trials.options.metric], told)


def _undersampled(trials: _Trials) -> Advice | None:
    """The trial takes the delay out of the worst entry. What is left must fit with a few poles."""
    samples, by_entry = trials.solved.whole.samples, trials.solved.misfit.by_entry
    row, column = np.unravel_index(np.argmax(by_entry), by_entry.shape)
    entry, step = samples.values[:, row, column], float(np.diff(samples.f).max())
    delay = float(group_delays(samples.f, entry))
    if (turn := 2 * np.pi * abs(delay) * step) < FAST_TURN:
        return None
    advanced = Samples(samples.f, entry * np.exp(2j * np.pi * samples.f * delay))
    options = FitOptions(weight="uniform" if samples.parameter == "S" else "relative", max_order=1 + len(entry) // 4)
    error = attempt_fit(choose_settings(advanced, options, None), options, StepLog(trials.deadline, None)).best.error
    if not trials.is_sharp(by_entry[row, column], error):
        return None
    message = (
        f"There are too few samples: the phase of {samples.entry_name(int(row), int(column))} turns by "
        f"{np.degrees(turn):.0f} degrees or more from one to the next, and with that delay taken out it fits to "
        f"{error:.1e}. Sweep again in steps of {hertz_text(float(f'{step / 8:.1g}'))} or less."
    )
    return Advice("undersampled", (), None, message)


def _sign_flips(trials: _Trials) -> Advice | None:
    samples = trials.solved.whole.samples
    flips = find_sign_flips(samples.values)
    if "sign-flips" in trials.options.repair or not flips.any():
        return None
    # Noise flips too. A repair cannot take away more error than it changes the data by.
    change = Misfit(undo_sign_flips(samples, flips), samples, trials.solved.whole.weights).errors[trials.options.metric]
    if TO_THE_AIM * change < trials.error:
        return None
    row, column = np.unravel_index(np.argmax((flips * power(samples.values)).sum(axis=0)), samples.shape)
    places = np.flatnonzero(flips[:, row, column])
    seen = (
        f"{samples.entry_name(int(row), int(column))} flips its sign {count_text(len(places), 'time')}, first at "
        f"{hertz_text(samples.f[places[0]])}, as when a square root is taken in de-embedding."
    )
    return _confirm(trials, "sign-flips", seen, _with_repair(trials.options, "sign-flips"), "--repair", "sign-flips")


def _conjugate(trials: _Trials) -> Advice | None:
    samples = trials.solved.whole.samples
    turns = _turns(samples)
    if (
        trials.options.conjugate
        or (np.angle(turns) * abs(turns)).sum() < 0
        and trials.error < USELESS * trials.solved.settings.size
    ):
        return None
    if not trials.is_sharp(trials.quick_baseline, trials.quick_error(replace(samples, values=samples.values.conj()))):
        return None
    seen = "The data is in the exp(-iwt) convention of physics, where a delay advances the phase."
    return _confirm(trials, "conjugate", seen, replace(trials.options, conjugate=True), "--conjugate")


def _shift(trials: _Trials) -> Advice | None:
    """Any data fits a little better behind a line. Only a plane that was moved too far gives a sudden fall in error."""
    solved, samples = trials.solved, trials.solved.whole.samples
    errors, attempt, period = solved.misfit.errors, solved.unsteered, 1 / samples.f[-1]
    if samples.parameter == "transfer" or trials.options.shift or attempt.exact or trials.error < SHARPLY * trials.aim:
        return None
    if errors.rms < USELESS * solved.settings.size and (
        errors.rms < 2 * attempt.floor.noise or attempt.best.model.order > QUICK_ORDER
    ):
        return None

    def error_at(delay: float) -> float:
        return trials.quick_error(shift_planes(samples, (delay,)))

    turns = _turns(samples)
    strong = abs(turns).sum(axis=0) > 0.01 * abs(turns).sum(axis=0).max()
    advance = max(0.0, np.angle(turns[:, strong]).sum(axis=0).max()) / (4 * np.pi * np.ptp(samples.f))
    short, enough = 0.0, advance + HIDDEN_SHIFT * period
    if not trials.is_sharp(trials.quick_baseline, least := error_at(enough)):
        return None
    for _ in range(HALVINGS):
        middle = (short + enough) / 2
        short, enough = (short, middle) if error_at(middle) <= max(trials.aim, 1.3 * least) else (middle, enough)
    if short and not trials.is_sharp(error_at(short / 2), least):
        return None
    chosen = float(f"{1.05 * enough:.2g}")
    word = engineering_text(chosen, "s").replace(" ", "")
    seen = "The response starts before time zero, as when a reference plane is moved too far."
    return _confirm(trials, "shift", seen, replace(trials.options, shift=word), "--shift", word)


def _with_repair(options: FitOptions, name: str) -> FitOptions:
    return replace(options, repair=(*options.repair, name))


def _confirm(trials: _Trials, cause: str, seen: str, options: FitOptions, *words: str) -> Advice | None:
    error = trials.error_with(options)
    if not trials.is_sharp(trials.error, error):
        return None
    return Advice(cause, words, error, f"{seen} With {spell(' '.join(words))} the error is {error:.1e}.")


def _flaws(trials: _Trials) -> Iterator[Advice]:
    """These were confirmed when they were found. The trial shows what their repair would reach."""
    solved, options = trials.solved, trials.options
    samples, (outliers, steps) = solved.whole.samples, solved.flaws.places
    found = {}
    if outliers and "outliers" not in options.repair:
        found["outliers"] = (
            f"{count_text(len(outliers), 'outlier')} at {listed_text([hertz_text(samples.f[at]) for at in outliers])}: "
            "the samples around show no resonance. The model ignores them, and the errors still count every sample."
        )
    if steps and "step" not in options.repair:
        shares = [100 * solved.flaws.steps[at].share_of(samples.values[at]) for at in steps]
        places = [f"{share:.2g}% from {band_text(*samples.f[at - 1 : at + 1])}" for at, share in zip(steps, shares)]
        found["step"] = (
            f"The data steps by {listed_text(places)}, as at an instrument's band switch. The model does not follow "
            "the step, and the errors still count every sample."
        )
    error, metric = trials.error, options.metric
    best = solved.attempt.best
    promising = not isinstance(best, Candidate) or best.fit.error(metric) < error / TO_THE_AIM
    if solved.attempt.stop == "passivity" and TO_THE_AIM * best.free.errors[metric] < error:
        # Most of the error is the price of passivity, which a step adds to only if it gives the samples gain.
        promising = promising and solved.settings.activity.rms > 0
    if "step" in found and promising and not trials.deadline.passed():
        error = trials.error_with(replace(options, repair=(*options.repair, *found)))
    elif list(found) == ["outliers"] and error > trials.aim:
        error = Misfit(solved.attempt.best.model, solved.settings.data.samples, solved.settings.data.weights).errors[
            metric
        ]
    helps = error < trials.error / TO_THE_AIM or error <= trials.aim < trials.error
    for cause, seen in found.items():
        if helps:
            together = spell(" ".join(f"--repair {name}" for name in found), f"repair={list(found)}")
            yield Advice(cause, ("--repair", cause), error, f"{seen} With {together} the error is {error:.1e}.")
        else:
            yield Advice(cause, (), None, seen)


def _delays(trials: _Trials) -> Iterator[Advice]:
    if not (trials.options.delays or trials.options.proportional) and (
        tried := try_delays(trials.solved, trials.deadline)
    ):
        names, share = tried
        message = (
            f"Most poles only stand for delay. With explicit delays, a trial fitted {' and '.join(names)} as well with "
            f"{share:.0%} of the coefficients; {spell('--delays')} writes such a model, in format version 2."
        )
        yield Advice("delays", ("--delays",), None, message)
