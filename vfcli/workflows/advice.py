"""Finding out why a fit fell short, by trying.

Each suspected cause has a repair. Something in the data must point to it, and a quick fit must gain sharply from it.
Then the whole fit is run as the user would run it, and must be better in its error and no worse under load.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from vfcli.data.conversion import convert_samples, from_form
from vfcli.data.interpolation import fastest_turn, group_delays, phase_steps
from vfcli.data.loading import spread_samples
from vfcli.data.networks import UNMEASURED
from vfcli.data.repairs import find_sign_flips, shift_planes
from vfcli.data.samples import Samples, describe_form_guess
from vfcli.data.skin import find_root_loss
from vfcli.data.waves import Waves
from vfcli.engine.fit import Watch, find_model
from vfcli.engine.objective.readings import missed_share
from vfcli.engine.pole_steps import MANY_MISSED
from vfcli.engine.poles.methods import DEFAULT_METHOD
from vfcli.engine.settings import FLOOR_EXPLAINS, USELESS, choose_settings, default_tolerance
from vfcli.errors import VfitError
from vfcli.kinds.delays.fit import is_long, try_delays
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions, Weighting
from vfcli.support.arrays import Complex, power
from vfcli.support.deadline import Budget, Deadline, OutOfTime
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, count_text, engineering_text, hertz_text, listed_text
from vfcli.verdict.request import Request, Solved
from vfcli.verdict.result import Advice, FitResult, StepLog

# Diagnosis takes as many steps as the fit did, and this many more for its quick fits.
QUICK_STEPS = 1500
# A repair must divide the error by this, or by the second if it then meets the aim.
SHARPLY, TO_THE_AIM = 5, 2
# A quick fit sees this many ports and samples at most. Above this order, it is not quick.
QUICK_PORTS, QUICK_SAMPLES, QUICK_ORDER = 2, 300, 40
QUICK_ROUNDS = 8
# Enough unstable poles fit anything, so only a few count as a cause.
UNSTABLE_ORDER = 10
# A device's own delay can hide this much advance from the phase, in periods of the top frequency.
HIDDEN_SHIFT, HALVINGS = 0.8, 6
# A turn of the phase between samples, in radians, that takes nearly as many poles as there are samples.
FAST_TURN = 1.2
# Samples are close where their steps are this many times finer than the widest.
FINER = 8
# Another form of a table must bring the product of its two columns' misfits down to this share.
LIKELIER_FORM = 0.7


@dataclass(frozen=True)
class _Trials:
    solved: Solved
    solve: Callable[[Request, StepLog], Solved]
    budget: Deadline
    on_trial: Callable[[str], None]

    @property
    def options(self) -> FitOptions:
        return self.solved.request.options

    @property
    def samples(self) -> Samples:
        return self.solved.judged.samples

    @property
    def aim(self) -> float:
        return self.options.tol or default_tolerance(self.solved.settings.size)

    @cached_property
    def quick_baseline(self) -> float:
        """A part of the data can be easier than the whole, with no repair at all."""
        error = self.solved.error
        return error if self.samples.shape[0] <= QUICK_PORTS else min(error, self.quick_error(self.samples))

    def is_sharp(self, before: float, after: float) -> bool:
        return before > self.aim and after * (TO_THE_AIM if after <= self.aim else SHARPLY) <= before

    def run(self, words: tuple[str, ...], samples: Samples | None = None, **options: object) -> Solved:
        """The whole fit, as these words would change it."""
        self.on_trial(" ".join(words))
        request = self.solved.request
        changed = replace(request, samples=samples or request.samples, options=replace(self.options, **options))  # type: ignore[arg-type]
        return self.solve(changed, StepLog(self.budget, None))

    def confirm(self, cause: str, seen: str, words: tuple[str, ...], **options: object) -> Advice | None:
        other = self.run(words, None, **options)
        if not self.is_sharp(self.solved.error, other.error) or not self.is_no_worse_under_load(other):
            return None
        return Advice(
            cause, words, other.error, f"{seen} With {spell(' '.join(words))} the error is {other.error:.1e}."
        )

    def is_no_worse_under_load(self, other: Solved) -> bool:
        return missed_share(other.report) <= missed_share(self.solved.report) + 0.01 * (other.error <= self.aim)

    def fit(self, samples: Samples, poles: Complex | None = None, **options: object) -> Misfit[Model]:
        chosen = FitOptions(**{"metric": self.options.metric, "readings": "off", **options})  # type: ignore[arg-type]
        return find_model(choose_settings(samples, chosen, None), chosen, Watch(self.budget), poles).misfit

    def quick_error(self, samples: Samples) -> float:
        return self.quick_fit(samples, self.options.weight).errors[self.options.metric]

    def quick_fit(self, samples: Samples, weight: Weighting | None, max_order: int | None = None) -> Misfit[Model]:
        """Of the plain error, on a part of the data: fewer samples, and the ports of the worst entries."""
        order = self.solved.solution.model.order
        by_entry = self.solved.misfit.by_entry
        ports = np.column_stack(np.unravel_index(np.argsort(-by_entry, axis=None, kind="stable")[:20], by_entry.shape))
        rows = np.sort(list(dict.fromkeys([*ports.ravel(), 0, 1]))[:QUICK_PORTS])
        stride = max(1, min(len(samples.f) // max(QUICK_SAMPLES, 8 * order), int(0.3 / fastest_turn(samples.values))))
        values = samples.values[::stride]
        if samples.shape[0] > QUICK_PORTS and samples.parameter != "transfer":
            samples = Samples(samples.f[::stride], values[:, rows[:, None], rows], samples.parameter)
        else:
            samples = replace(samples, f=samples.f[::stride], values=values)
        passive = self.solved.settings.passive and samples.parameter != "transfer"
        size = self.solved.settings.size
        # A tolerance that is given is pursued at any order, which is not quick.
        tol = None if self.aim >= default_tolerance(size) else max(self.aim, 1e-6 * size)
        return self.fit(samples, passive=passive, weight=weight, max_iter=QUICK_ROUNDS, max_order=max_order, tol=tol)


def find_advice(
    solved: Solved,
    result: FitResult,
    solve: Callable[[Request, StepLog], Solved],
    deadline: Deadline,
    on_trial: Callable[[str], None] | None,
) -> list[Advice]:
    """A trial that outlasts the budget, or the fit's own `deadline`, names nothing."""
    budget = Budget(deadline.steps + QUICK_STEPS, deadline.left())
    trials, flaws = _Trials(solved, solve, budget, on_trial or (lambda words: None)), _describe_flaws(solved)
    found = [Advice(cause, (), None, seen) for cause, seen in flaws.items()]
    if forward := _forward_only(trials.samples):
        return [forward, *found]
    suspects = _suspects(trials)
    if not (flaws or suspects or _may_gain_from_delays(solved)) or (not flaws and _is_beyond_doubt(solved, result)):
        return found
    with suppress(OutOfTime):
        for suspect in suspects:
            # A repair may not apply to this data.
            with suppress(VfitError):
                if advice := suspect(trials):
                    # Other causes may be what looked like bad samples.
                    return [advice, *found] if advice.cause in ("param", "skin-effect") else [advice]
        found = list(_try_repairs(trials, flaws))
        if trials.options.algorithm == DEFAULT_METHOD:
            found += _delays(trials)
    return found


def _is_beyond_doubt(solved: Solved, result: FitResult) -> bool:
    """A floor that is not plain noise may be a flaw that an option mends, and so may a guess at a table's form."""
    errors, aim = solved.misfit.errors, solved.settings.tolerance
    explained = solved.error <= TO_THE_AIM * aim or errors.rms <= FLOOR_EXPLAINS * solved.solution.floor.noise
    return explained and describe_form_guess() not in solved.judged.samples.guesses and result.verdict == "fit"


def _forward_only(samples: Samples) -> Advice | None:
    """An instrument with one source writes zeros for the other direction."""
    if samples.parameter != "S" or samples.shape != (2, 2):
        return None
    sizes = abs(samples.values).max(axis=0)
    if (sizes[:, 1] > UNMEASURED).any() or (sizes[:, 0] <= UNMEASURED).any():
        return None
    command = spell("vfit convert --complete symmetric", 'vfcli.convert(complete="symmetric")')
    message = (
        f"S12 and S22 are zero throughout, so the model is one-way and matched at port 2. {command} fills them in."
    )
    return Advice("forward-only", (), None, message)


def _unstable(trials: _Trials) -> Advice | None:
    """A stable fit mirrors such poles, and then misses the phase."""
    samples, order = trials.samples, trials.solved.solution.model.order
    if samples.shape[0] > QUICK_PORTS or order > QUICK_ORDER:
        return None
    trials.on_trial("unstable poles")
    quick = trials.fit(
        samples, allow_unstable=True, weight=trials.options.weight, max_order=UNSTABLE_ORDER, max_iter=QUICK_ROUNDS
    )
    if quick.model.stable or quick.errors[trials.options.metric] > trials.aim:
        return None
    seen = f"The data is that of an unstable system of order {quick.model.order}."
    return trials.confirm("unstable", seen, ("--allow-unstable",), allow_unstable=True)


def _order_limit(trials: _Trials) -> Advice | None:
    other = trials.run(("a higher order",), max_order=None)
    if not trials.is_sharp(trials.solved.error, other.error):
        return None
    words = ("--max-order", str(other.solution.model.order + 10))
    return trials.confirm("max-order", "The order limit cuts the search short.", words, max_order=int(words[1]))


def _suspects(trials: _Trials) -> list[Callable[[_Trials], Advice | None]]:
    solved, options = trials.solved, trials.options
    if options.algorithm != DEFAULT_METHOD:
        # The quick fits would gain from their method, and not from a repair.
        return []
    short = solved.solution.misfit.errors[options.metric] > TO_THE_AIM * trials.aim and options.order == "auto"
    short = short or solved.misfit.errors.worst > USELESS * solved.settings.strongest
    as_read = not (options.conjugate or options.shift) and describe_form_guess() in trials.samples.guesses
    # The quick fits are rational, and say nothing of a model with delays.
    rational, immittance = not len(solved.solution.model.delays), trials.samples.parameter in ("Y", "Z")
    missing = (immittance or solved.settings.readings is not None) and missed_share(solved.report) > MANY_MISSED
    rough = SHARPLY * solved.solution.floor.noise > solved.misfit.errors.rms
    wanted = {
        _form: as_read and solved.error > trials.aim / SHARPLY,
        _undersampled: short and rational,
        _coarse_stretch: short and rational and rough and not solved.flaws.steps,
        _sign_flips: short or (bool(solved.flaws) and solved.error > SHARPLY * trials.aim),
        _conjugate: short and rational,
        _skin_effect: missing and rational and solved.settings.readings is not None,
        _parameter: (missing or short) and immittance and options.order == "auto" and solved.request.weights is None,
        _shift: short and rational and not solved.flaws.steps,
        _unstable: short and rational and not (options.allow_unstable or options.passive),
        _order_limit: solved.solution.stop == "max-order" and options.max_order is not None,
    }
    return [suspect for suspect, applies in wanted.items() if applies]


def _form(trials: _Trials) -> Advice | None:
    """Errors in different forms can't be compared. So the likelier form is that which misses the columns by less."""
    samples = trials.samples
    first, second = samples.values.real, samples.values.imag
    missed = trials.solved.solution.model(samples.f) - samples.values
    least, chosen = LIKELIER_FORM * missed.real.std() * missed.imag.std(), None
    trials.on_trial("other forms of the columns")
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
    words = ("--form", form, "--angle", angle)
    error = trials.run(words, other).error
    seen = f"{'dB' if form == 'db' else 'magnitude'} and {'degrees' if angle == 'deg' else 'radians'}"
    told = f"The columns fit better as {seen}. With {spell(' '.join(words))} the error is {error:.1e}."
    return Advice("form", words, error, told)


def _undersampled(trials: _Trials) -> Advice | None:
    """The trial takes the delay out of the worst entry. What is left must fit with a few poles."""
    samples, by_entry = trials.samples, trials.solved.misfit.by_entry
    row, column = np.unravel_index(np.argmax(by_entry), by_entry.shape)
    entry, step = samples.values[:, row, column], float(np.diff(samples.f).max())
    delay = float(group_delays(samples.f, entry))
    # A lumped part has a long delay too, but only where the steps are short.
    if (turn := min(2 * np.pi * abs(delay) * step, abs(np.angle(phase_steps(entry[:, None, None]))).max())) < FAST_TURN:
        return None
    # The Z of a series part is mostly noise, which turns at random. A delay shows in S too.
    if samples.parameter in ("Y", "Z") and fastest_turn(Waves.of(samples).s) < FAST_TURN / 2:
        return None
    trials.on_trial("the data without its delay")
    # Of a delay so long that it aliases, two periods stay: the front of the response comes well before its mean.
    advanced = Samples(
        samples.f, entry * np.exp(2j * np.pi * samples.f * (delay - 2 * (delay < 0) / np.ptp(samples.f)))
    )
    turn = turn if delay > 0 else 2 * np.pi - turn
    weight = "uniform" if samples.parameter == "S" else "relative"
    error = trials.fit(advanced, weight=weight, max_order=1 + len(entry) // 4).errors.worst
    if not trials.is_sharp(by_entry[row, column], error):
        return None
    message = (
        f"There are too few samples: the phase of {samples.entry_name(int(row), int(column))} turns by "
        f"{np.degrees(turn):.0f} degrees or more from one to the next, and with that delay taken out it fits to "
        f"{error:.1e}. Sweep again in steps of {hertz_text(float(f'{step / 8:.1g}'))} or less."
    )
    return Advice("undersampled", (), None, message)


def _coarse_stretch(trials: _Trials) -> Advice | None:
    """The trial fits the low end, where the samples are close. Its resonances may be too narrow for the other steps."""
    samples, steps = trials.samples, np.diff(trials.samples.f)
    count, energy = int(np.argmax(steps > steps.max() / FINER)), trials.solved.misfit.by_frequency**2
    if count < 50 or energy[count:].sum() < TO_THE_AIM * energy[:count].sum() or samples.shape[0] > 2 * QUICK_PORTS:
        return None
    trials.on_trial("the finely sampled part alone")
    low = replace(samples, f=samples.f[:count], values=samples.values[:count])
    fitted = trials.fit(low, passive=False, weight=trials.options.weight, tol=trials.aim)
    hz = fitted.model.poles / (2 * np.pi)
    widths = -2 * hz.real[(hz.imag > low.f[-1] / 4) & (hz.imag < low.f[-1])]
    error = fitted.errors[trials.options.metric]
    if len(widths) < 3 or np.median(widths) > steps.max() or not trials.is_sharp(trials.solved.error, error):
        return None
    width = hertz_text(float(f"{np.median(widths):.1g}"))
    message = (
        f"There are too few samples: up to {hertz_text(low.f[-1])} the data fits to {error:.1e}, with resonances about "
        f"{width} wide, and above that the steps grow to {hertz_text(steps.max())}. "
        f"Sweep again in steps of {width} or less."
    )
    return Advice("undersampled", (), None, message)


def _sign_flips(trials: _Trials) -> Advice | None:
    samples, options = trials.samples, trials.options
    flips = find_sign_flips(samples.values)
    if "sign-flips" in options.repair or not flips.any():
        return None
    # Noise flips too, in weak entries. A jump spoils the fit for about as far as its poles are apart.
    solved = trials.solved
    jumps = (
        power(samples.values * flips * (1 if solved.judged.weights is None else solved.judged.weights))
        .sum(axis=0)
        .max()
    )
    if SHARPLY * np.sqrt(jumps / solved.solution.model.order) < solved.misfit.errors.worst:
        return None
    if solved.misfit.errors.rms < 2 * solved.solution.floor.noise < 0.02 * solved.settings.size:
        return None
    row, column = np.unravel_index(np.argmax((flips * power(samples.values)).sum(axis=0)), samples.shape)
    places = np.flatnonzero(flips[:, row, column])
    # A flip that is to blame has much of the error around it. Elsewhere, the whole fit would be run again in vain.
    near = (
        np.convolve(
            flips.any(axis=(1, 2)), np.ones(1 + 2 * (len(flips) // (2 * solved.solution.model.order) + 1)), "same"
        )
        > 0
    )
    energy = solved.misfit.by_frequency**2
    if energy[near[: len(energy)]].sum() < energy.sum() / TO_THE_AIM**2:
        return None
    seen = (
        f"{samples.entry_name(int(row), int(column))} flips its sign {count_text(len(places), 'time')}, first at "
        f"{hertz_text(samples.f[places[0]])}, as when a square root is taken in de-embedding."
    )
    return trials.confirm("sign-flips", seen, ("--repair", "sign-flips"), repair=(*options.repair, "sign-flips"))


def _conjugate(trials: _Trials) -> Advice | None:
    samples, solved = trials.samples, trials.solved
    turns = phase_steps(samples.values)
    lags = (np.angle(turns) * abs(turns)).sum() < 0
    if trials.options.conjugate or (lags and solved.error < USELESS * solved.settings.size):
        return None
    trials.on_trial("the other sign convention")
    if not trials.is_sharp(trials.quick_baseline, trials.quick_error(replace(samples, values=samples.values.conj()))):
        return None
    seen = "The data is in the exp(-iwt) convention of physics, where a delay advances the phase."
    return trials.confirm("conjugate", seen, ("--conjugate",), conjugate=True)


def _shift(trials: _Trials) -> Advice | None:
    """Any data fits a little better behind a line. Only a plane that was moved too far gives a sudden fall in error."""
    solved, samples = trials.solved, trials.samples
    errors, solution, period = solved.misfit.errors, solved.solution, 1 / samples.f[-1]
    if samples.parameter == "transfer" or trials.options.shift or solution.exact or solved.error < SHARPLY * trials.aim:
        return None
    usable = errors.rms < USELESS * solved.settings.size
    if errors.rms < (2 if usable else 1.2) * solution.floor.noise or (usable and solution.model.order > QUICK_ORDER):
        return None

    trials.on_trial("other reference planes")
    turns = phase_steps(samples.values)
    strong = abs(turns).sum(axis=0) > 0.01 * abs(turns).sum(axis=0).max()
    advance = max(0.0, np.angle(turns[:, strong]).sum(axis=0).max()) / (4 * np.pi * np.ptp(samples.f))
    short, enough = 0.0, advance + HIDDEN_SHIFT * period
    longest = trials.quick_fit(shift_planes(samples, (enough,)), trials.options.weight)
    if not trials.is_sharp(trials.quick_baseline, least := longest.errors[trials.options.metric]):
        return None

    def error_at(delay: float) -> float:
        """A shorter line that is still long enough needs no more poles."""
        fitted = trials.quick_fit(shift_planes(samples, (delay,)), trials.options.weight, longest.model.order + 2)
        return fitted.errors[trials.options.metric]

    for _ in range(HALVINGS):
        middle = (short + enough) / 2
        short, enough = (short, middle) if error_at(middle) <= max(trials.aim, 1.3 * least) else (middle, enough)
    if short and not trials.is_sharp(error_at(short / 2), least):
        return None
    word = engineering_text(float(f"{1.05 * enough:.2g}"), "s").replace(" ", "")
    seen = "The response starts before time zero, as when a reference plane is moved too far."
    return trials.confirm("shift", seen, ("--shift", word), shift=word)


def _skin_effect(trials: _Trials) -> Advice | None:
    """A causal loss that grows as √f comes with an equal reactance, which vendors' formulas often leave out."""
    found = find_root_loss(trials.samples)
    if found is None:
        return None
    trials.on_trial("a reactance for the skin effect")
    taken, order = spread_samples(found.f, QUICK_SAMPLES // 5), 1 + int(2 * np.log10(found.f[-1] / found.f[0]))
    poles = -np.geomspace(found.f[0] / found.f[-1], 1, order) + 0j
    before, after = (
        trials.fit(Samples(found.f[taken], z[taken], "Z"), poles, order=order, max_iter=4, passive=False).errors.rms
        for z in (found.impedance, found.impedance + 1j * found.loss)
    )
    if after * SHARPLY > before:
        return None
    message = (
        "The data is not causal: its resistance grows as the root of frequency, without the reactance that such a loss "
        f"brings. With that added, the impedance up to {hertz_text(found.f[-1])} fits to {after:.0e}, not {before:.0e}."
    )
    return Advice("skin-effect", (), None, message)


def _parameter(trials: _Trials) -> Advice | None:
    """S holds every passive network. Y or Z may exist only in the data's last digits."""
    samples, solved = trials.solved.request.samples, trials.solved
    if samples.z0 is None or samples.shape[0] == 1:
        return None
    words = ("--param", "s")
    other = trials.run(words, convert_samples(samples, "S"))
    before, after = missed_share(solved.report), missed_share(other.report)
    if after * TO_THE_AIM <= before > MANY_MISSED:
        told = f", and misses {before:.0%} of the readings. With {spell('--param s')} it misses {after:.0%}."
    elif solved.error > USELESS and other.error * SHARPLY**2 < USELESS and after <= MANY_MISSED:
        told = f". With {spell('--param s')} the error is {other.error:.1e}."
    else:
        return None
    return Advice("param", words, other.error, f"A model of {samples.parameter} cannot hold this network well{told}")


def _describe_flaws(solved: Solved) -> dict[str, str]:
    """These were confirmed when they were found."""
    samples, (outliers, steps), repair = solved.judged.samples, solved.flaws.places, solved.request.options.repair
    found = {}
    if outliers and "outliers" not in repair:
        found["outliers"] = (
            f"{count_text(len(outliers), 'outlier')} at {listed_text([hertz_text(samples.f[at]) for at in outliers])}, "
            "which no resonance explains. The model ignores such samples, but its errors count them."
        )
    if steps and "step" not in repair:
        shares = [100 * solved.flaws.steps[at].share_of(samples.values[at]) for at in steps]
        places = [f"{share:.2g}% from {band_text(*samples.f[at - 1 : at + 1])}" for at, share in zip(steps, shares)]
        found["step"] = (
            f"The data steps by {listed_text(places)}, as at an instrument's band switch. The model ignores "
            "the step, but its errors count it."
        )
    return found


def _try_repairs(trials: _Trials, flaws: dict[str, str]) -> Iterator[Advice]:
    solved, options = trials.solved, trials.options
    error, words = solved.error, tuple(word for name in flaws for word in ("--repair", name))
    if "step" in flaws and error > trials.aim and solved.solution.floor.noise < error / TO_THE_AIM:
        other = trials.run(words, repair=(*options.repair, *flaws))
        error = other.error if trials.is_no_worse_under_load(other) else error
    elif list(flaws) == ["outliers"] and error > trials.aim:
        # The model already ignores them, so it would be this one.
        error = solved.solution.misfit.errors[options.metric]
    helps = error < solved.error / TO_THE_AIM or error <= trials.aim < solved.error
    for cause, seen in flaws.items():
        together = spell(" ".join(words), f"repair={list(flaws)}")
        advised = Advice(cause, ("--repair", cause), error, f"{seen} With {together} the error is {error:.1e}.")
        yield advised if helps else Advice(cause, (), None, seen)


def _may_gain_from_delays(solved: Solved) -> bool:
    options = solved.request.options
    return is_long(solved.solution.model) and not (options.delays or options.proportional or options.loads)


def _delays(trials: _Trials) -> Iterator[Advice]:
    solved = trials.solved
    if _may_gain_from_delays(solved) and (
        tried := try_delays(solved.settings, solved.solution.misfit, trials.budget, lambda: trials.on_trial("--delays"))
    ):
        names, share = tried
        message = (
            f"Most poles only stand for delay. With {spell('--delays')}, a trial fitted {' and '.join(names)} about as "
            f"well with {share:.0%} of the coefficients."
        )
        yield Advice("delays", ("--delays",), None, message)
