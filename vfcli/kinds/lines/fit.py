"""From a line's R, L, G and C to a model by the method of characteristics, judged by its S-parameters."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from typing import cast

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.line import LineTable, Waves, line_scattering, reflect_waves
from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine.fit import Watch, find_model
from vfcli.engine.order import Limits, select_order
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.engine.passivity.effort import choose_effort
from vfcli.engine.passivity.enforce import enforce_passivity
from vfcli.engine.passivity.scaling import scale_to_passivity
from vfcli.engine.passivity.separable import SeparableSolver
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.settings import USELESS, choose_settings
from vfcli.errors import UsageError
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem
from vfcli.kinds.delays.space import DelayedSpace
from vfcli.kinds.delays.steps import MOST_SHARED_POLES, DelaySteps, delay_limits
from vfcli.kinds.lines.causes import added_loss, noncausal_error
from vfcli.kinds.lines.propagation import modal_delays
from vfcli.models.delayed import DelayedModel
from vfcli.models.line import LineModel
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import DEFAULT_TOL, FitOptions
from vfcli.support.arrays import Real
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.text import file_name
from vfcli.verdict.scorecard import Scorecard, Scored, Use, scorecard_keys
from vfcli.verdict.uses import passive_use

# Shares of the aim: the least loss that the line is given, and the errors in Yc and in P, which that loss must cover.
ADDED_LOSS, ADMITTANCE_SHARE, PROPAGATION_SHARE = 0.35, 0.15, 0.2
# A short line's P is near 1 at the top of the band, and needs far poles to fall without overshoot. The verdict must
# follow the delay out to them, through about this many radians.
FAR_PHASE = 10_000
# Where the table has no rows, the values are a guess, and weigh this much.
GUESSED = 0.03
# In wavelengths at the top of the band: a rational model is tried first up to this, and last up to the second over
# the number of conductors.
SHORT_LINE, LONGEST_RATIONAL = 1.0, 40
# The table is blamed for a miss if its own flaw is this share of the error.
BLAMED_SHARE = 0.1
POINTS_IN_A_DECADE, POINTS_IN_A_TURN, MOST_POINTS = 25, 12, 40_000


@dataclass(frozen=True, eq=False, repr=False)
class LineResult(Scored):
    """`error` is that of S against the telegrapher's equations, over the table's band; `ok` also needs passivity.

    `f` is the table's frequencies. A short line's model may be a plain rational one, with no `delays`.
    """

    model: LineModel | Model
    error: Errors
    ok: bool
    passivity: Passivity
    warnings: tuple[str, ...]
    assumed: tuple[str, ...]
    f: Real
    seconds: float = 0.0

    @property
    def scorecard(self) -> Scorecard:  # type: ignore[override]
        told = f"peak error {self.error.peak:.1e} in S, against the telegrapher's equations"
        return Use.judged("matched", self.ok, self.error.peak, told), *passive_use(self.model, self.passivity, None)

    def _summary(self) -> str:
        return f"order {self.order}, error {self.error.peak:.1e}" + ", passive" * bool(self.passive)

    @property
    def order(self) -> int:
        return self.model.order

    @property
    def delays(self) -> tuple[float, ...]:
        return tuple(self.model.modal_delays.tolist()) if isinstance(self.model, LineModel) else ()

    @property
    def added_loss(self) -> Mapping[str, float]:
        return self.model.record["added_loss"]

    @property
    def passive(self) -> bool:
        return self.passivity.passive


def fit_uniform_line(table: LineTable, length: float, z0: float, tol: float | None, deadline: Deadline) -> LineResult:
    aim, delay = min(tol or DEFAULT_TOL, 0.1), table.delays(length)[-1]
    if not 1e-9 < delay * table.f[-1] < 1e6:
        raise UsageError(f"{table.source}: the line is {delay * table.f[-1]:.1e} wavelengths long; check the units")
    truth, found = _true_scattering(table, length, z0), []
    for model, verdict in _candidates(table, length, truth, aim, deadline):
        errors = Misfit(model, truth, None).errors
        ok = verdict.passive and errors.peak <= (tol or USELESS)
        found.append(LineResult(model, errors, ok, verdict, (), table.guesses, table.f))
        if verdict.passive and (errors.peak <= aim or deadline.passed()):
            break
    best = min(found, key=lambda each: (not each.passive, each.error.peak))
    record = {
        **scorecard_keys(best.ok, best.scorecard),
        "source": {"name": file_name(table.source), "length_m": length},
        "error": asdict(best.error),
        "added_loss": added_loss(best.model, truth),
    }
    warnings = tuple(_warnings(best, aim, table, length, late=deadline.passed()))
    return replace(best, model=best.model.with_record(record), warnings=warnings, seconds=deadline.elapsed())


def _candidates(
    table: LineTable, length: float, truth: Samples, aim: float, deadline: Deadline
) -> Iterator[tuple[LineModel | Model, Passivity]]:
    """A rational model needs poles for each wavelength, and no added loss. So it comes first for a short line."""
    assert truth.z0 is not None
    wavelengths = table.delays(length)[-1] * table.f[-1]
    if wavelengths <= SHORT_LINE:
        yield _fit_rationally(truth, aim, deadline)
    yield from map(_scaled_to_passive, _by_characteristics(table, length, float(truth.z0[0]), aim, deadline))
    if SHORT_LINE < wavelengths <= LONGEST_RATIONAL / table.conductors:
        yield _fit_rationally(truth, aim, deadline)


def _fit_rationally(truth: Samples, aim: float, deadline: Deadline) -> tuple[Model, Passivity]:
    options = FitOptions(tol=aim, metric="peak", passive=True, reciprocal=True)
    solution = find_model(choose_settings(truth, options, None), options, Watch(deadline))
    verdict = solution.verdict or assess_passivity(solution.model)
    assert verdict is not None
    return solution.model, verdict


def _scaled_to_passive(model: LineModel) -> tuple[LineModel, Passivity]:
    verdict = assess_passivity(model)
    assert verdict is not None
    if verdict.passive or not model.stable:
        return model, verdict
    return cast(tuple[LineModel, Passivity], scale_to_passivity(cast(Model, model)))


def _warnings(result: LineResult, aim: float, table: LineTable, length: float, *, late: bool) -> Iterator[str]:
    if result.error.peak > aim:
        missed = f"The error of {result.error.peak:.1e} is above the aim of {aim:.1e}."
        if late:
            missed += f" It reached {spell('--time-limit')}."
        elif (floor := noncausal_error(table, length)) > BLAMED_SHARE * result.error.peak:
            missed += (
                f" The table is not causal: the nearest causal R, L, G and C change S by about {floor:.0e}. L must "
                "fall as R rises, and C as G rises, with enough digits for the line's phase."
            )
        yield missed
    if not result.passive:
        yield "The model is not passive, and may diverge in a transient simulation."


def _true_scattering(table: LineTable, length: float, z0: float) -> Samples:
    """At the table's frequencies, and between them finely enough for the first echo."""
    delay, known = table.delays(length)[-1], table.f[table.f > 0]
    count = int(np.clip(2 * POINTS_IN_A_TURN * delay * known[-1], 200, MOST_POINTS))
    f = np.union1d(table.f, np.append(np.linspace(known[0], known[-1], count), np.geomspace(known[0], known[-1], 200)))
    return Samples(f, line_scattering(*table.waves(f, length, 1e-10 / delay)[:2], z0), "S", np.array(z0))


def _fitting_grid(table: LineTable, length: float, damping: float) -> Real:
    """From DC, and finely enough for the modes' beat. The delay that they share needs no samples."""
    top = table.f[-1]
    low = min(damping / (20 * np.pi), table.f[table.f > 0][0])
    even = np.linspace(
        0, top, int(np.clip(POINTS_IN_A_TURN * np.ptp(table.delays(length)) * top, 100, MOST_POINTS / 4))
    )
    spread = np.geomspace(low, top, int(POINTS_IN_A_DECADE * np.log10(top / low)) + 2)
    return np.union1d(even, spread[spread < even[1] * POINTS_IN_A_DECADE / 2.3])


def _by_characteristics(
    table: LineTable, length: float, z0: float, aim: float, deadline: Deadline
) -> Iterator[LineModel]:
    """The plain fit, then that with no gain in P, and then both with closer fits."""
    impedances = 1 / abs(np.linalg.eigvals(table.waves(table.f[-1:], length, 0).admittance[0]))
    # A mismatch multiplies any loss.
    damping = ADDED_LOSS * aim / (table.delays(length)[-1] * (impedances / z0 + z0 / impedances).max() / 2)
    f, band = _fitting_grid(table, length, damping), (float(table.f[0]), float(table.f[-1]))
    waves = table.waves(f, length, damping)
    trust, scale = np.where((f >= table.f[table.f > 0][0]) | (f == table.f[0]), 1.0, GUESSED), _wave_scale(waves)

    def currents(propagation: Model) -> DelayedModel:
        return cast(
            DelayedModel, replace(propagation, parameter="transfer", z0=None).turned(scale, np.linalg.inv(scale))
        )

    for closer in (aim, aim / 4):
        admittance = _fit_admittance(Samples(f, waves.admittance, "Y"), trust, ADMITTANCE_SHARE * closer, deadline)
        fit = _fit_propagation(f, waves, scale, trust * _sensitivity(waves, z0), PROPAGATION_SHARE * closer, deadline)
        space = DelayedSpace(fit)
        yield LineModel(admittance, currents(space.model(space.best)), z0, band)
        # Beyond the band Yc is nearly real, and the line is passive if P has no gain.
        effort = choose_effort(table.conductors, fit.order)
        enforced = enforce_passivity(SeparableSolver(space, fit.error("rms"), effort), deadline)
        if enforced.free:
            yield LineModel(admittance, currents(enforced.model), z0, band)


def _fit_admittance(samples: Samples, trust: Real, aim: float, deadline: Deadline) -> Model:
    options = FitOptions(tol=aim, metric="peak", passive=True, proportional=False, dc=False, reciprocal=True,
                         max_order=MOST_SHARED_POLES, readings="off")  # fmt: skip
    settings = choose_settings(samples, options, trust / abs(samples.values).max(axis=(1, 2)))
    return find_model(settings, options, Watch(deadline)).model


def _wave_scale(waves: Waves) -> Real:
    """The root of Yc at the top of the band. It turns currents into waves whose squares are power."""
    values, vectors = np.linalg.eigh(waves.admittance[-1].real)
    return (vectors * np.sqrt(abs(values) / abs(values).max())) @ vectors.T


def _sensitivity(waves: Waves, z0: float) -> Real:
    """The most that S moves for a change in P. It is large near DC, where the line's resistance rests on 1 − P."""
    gamma = np.linalg.eigvals(reflect_waves(waves.admittance, waves.propagation, z0)[0])
    passed = np.exp(-waves.exponents.real.min(axis=1, keepdims=True))
    return np.maximum(abs(1 - gamma**2) / (1 - passed * abs(gamma)) ** 2, 1).max(axis=1)


def _fit_propagation(f: Real, waves: Waves, scale: Real, weights: Real, aim: float, deadline: Deadline) -> DelayedFit:
    samples = Samples(f, np.linalg.solve(scale, waves.propagation @ scale), "S")
    data = WeightedData(samples, Entries(samples.shape, False), weights[:, None, None])
    last = int(np.flatnonzero(waves.exponents.real.min(axis=1) < -np.log(10 * aim)).max(initial=1))
    reach = float(np.clip(FAR_PHASE / waves.exponents[-1].imag.max(), 10, 300))
    problem = DelayProblem(data, aim, weights.min(), constant=False, tied=True, reach=reach)
    limits = delay_limits(Limits("peak", aim, MOST_SHARED_POLES, required=True, prunes=False, deadline=deadline))
    steps, delays = DelaySteps(problem), modal_delays(waves.exponents[max(last, 1)], data.omega[max(last, 1)])
    return select_order(steps.start(spread_poles(data.omega, 4), 0.0, limits, delays), steps, limits).best.fit
