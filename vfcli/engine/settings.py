"""The choices that a fit makes from the data where the options leave them open."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.entries import Entries, measure_asymmetry
from vfcli.data.floor import Floor, local_noise, noise_energy
from vfcli.data.loading import Loading
from vfcli.data.metrics import Errors, Metric
from vfcli.data.quadrature import quadrature_weights
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.data.weighted import WeightedData
from vfcli.data.weights import relative_weights
from vfcli.engine.least_squares.basis import Terms
from vfcli.engine.least_squares.grouping import WEIGHT_GROUPS, compress_groups
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.objective.objective import Objective
from vfcli.engine.objective.readings import NOISE_REACH, Readings, Written, find_readings
from vfcli.engine.passivity.effort import THOROUGH, Effort, choose_effort
from vfcli.engine.passivity.measure import MEASUREMENT_ERROR, Activity, measure_activity, nearest_passive, sample_excess
from vfcli.engine.poles.start import LONG_CHANNEL, order_from_phase
from vfcli.errors import InputError, UsageError
from vfcli.options import DEFAULT_READINGS, DEFAULT_TOL, FitOptions
from vfcli.support.arrays import Index, Real, power, rms
from vfcli.support.deadline import Deadline
from vfcli.support.immutable import Deferred
from vfcli.support.size_limits import MAX_ORDER
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, hertz_text

# An error within this many times the estimated floor is put down to it.
FLOOR_EXPLAINS = 2
# Without a tolerance, a model fails only if its error is above this share of the data.
USELESS = 0.1
# No amplifier has this gain.
MOST_GAIN = 1e15
# Without passivity, the weight on gain where there are no samples.
FREE_PENALTY = 0.003
# A sample holds the model if the user's weight on it, times its size, is this share of the largest.
HOLDING_WEIGHT = 1e-3
# An active model's bound is this many times the data's gain.
GAIN_HEADROOM = 1.1
AUTOMATIC_ORDER_LIMIT = 1500
# On small enough data a model of nothing would meet the default aim, so that is at most this share of it.
SMALLEST_SHARE = 0.03
# A 0 Hz sample further than this from a real, passive value is taken to be a wrong extrapolation.
PLAUSIBLE_DC = 0.1
# An asymmetry below this share of the aim is not worth a model that isn't reciprocal.
NEGLIGIBLE_ASYMMETRY = 0.3
# Above this share of the data, an asymmetry is never put down to noise.
NOISY_ASYMMETRY = 0.05
# An amplifier's gain at DC is taken to be at most this many times that of its first sample.
MOST_RISE = 20
# With hundreds of ports, readings are taken at so many samples: if they are fitted, and if they are only reported.
FEWEST_FITTED, FEWEST_REPORTED = 16, 4


class Levelled(NamedTuple):
    """Samples with their steps taken out, and the error that this may leave."""

    samples: Samples
    error: float


@dataclass(frozen=True)
class FitSettings:
    """tolerance     the weighted error to reach
    size, peak    the weighted RMS of the data, and the most that a sensible model of it reaches
    strongest     the weighted RMS of its largest entry
    activity      the data's distance from passive, where that was measured
    held          if the user gave weights, a mask of the samples that they leave enough
    readings      their aim, if they are part of the cost
    gain          the bound on an active model's gain, or 1
    per_entry     the aim is for each entry, and not for their mean
    bounded       the response stays finite outside the band
    rough_order   a low estimate, from the phase
    free_penalty  the weight on gain there, if the model is not passive
    measured      these settings without the inferred samples, if there are any
    """

    data: WeightedData
    terms: Terms
    weighting: str
    tolerance: float
    size: float
    peak: float
    strongest: float
    passive: bool
    activity: Activity
    effort: Effort
    held: Index | None
    max_order: int
    warnings: tuple[str, ...]
    readings: float | None
    gain: float
    stable: bool
    per_entry: bool
    bounded: bool
    free_penalty: float
    rough_order: int = 0
    loading: Loading | None = None
    written: Written | None = None
    stepped: bool = False
    levelled: Levelled | None = None
    scaled_from: "FitSettings | None" = None
    measured: "FitSettings | None" = None

    @property
    def has_readings(self) -> bool:
        return bool(self.readings or self.loading)

    @property
    def is_long(self) -> bool:
        return self.rough_order > LONG_CHANNEL

    @property
    def shares_weights(self) -> bool:
        """Few weights will do for a long model, and for first poles that later rounds move under the whole cost."""
        return self.is_long or (self.has_readings and len(self.data.entries.copies) > WEIGHT_GROUPS)

    def level_steps(self) -> "FitSettings":
        if not self.levelled:
            return self
        data, aim = replace(self.data, samples=self.levelled.samples), max(self.tolerance, self.levelled.error)
        return replace(
            self,
            data=data,
            tolerance=aim,
            readings=self.readings
            and self.readings * aim / max(self.tolerance, min(aim, default_tolerance(self.size))),
        )

    def problem(self, aim: float, like: Problem | None = None, *, reference: bool = False) -> Problem:
        """The plain least-squares problem, compressed for this aim."""
        aim *= (self.effort if self.passive else THOROUGH).aim_share
        samples = self.data.samples
        resolution = max(aim, min(self.tolerance, self.size) * (1e-12 if samples.values[0].size <= 100 else 1e-3))
        groups = compress_groups(self.data, resolution, per_entry=self.per_entry, few=self.shares_weights)
        if like:
            return replace(like, groups=groups, aim=aim, level=min(like.level, aim * 10))
        return Problem(
            omega=self.data.omega,
            groups=groups,
            terms=self.terms,
            level=min(max(aim, self.tolerance), self.size),
            aim=aim,
            penalty=self.effort.penalty if self.passive else self.free_penalty,
            gain=self.peak,
            bounded=self.bounded,
            stable=self.stable,
            reference=reference,
            held=self.held,
            local=self.is_long,
        )

    def reweighted(self, problem: Problem, weighted: WeightedData) -> Problem:
        """The problem under other weights."""
        groups = compress_groups(weighted, min(problem.aim, problem.level), per_entry=True, few=self.is_long)
        return replace(problem, groups=groups, data=weighted)

    @property
    def real_data(self) -> WeightedData:
        """Without the samples that were inferred."""
        return (self.measured or self).data

    @cached_property
    def find_readings(self) -> Callable[[], Readings | None]:
        """Those that a report lists. If they are not fitted, they take a large part of a small fit's time to find."""
        data = self.data
        if self.scaled_from:
            return self.scaled_from.find_readings
        return Deferred(
            find_readings,
            data.samples,
            data.entries,
            self.readings or DEFAULT_READINGS,
            passive=self.passive,
            loading=self.loading,
            usable=(data.entry_weights.min(axis=0) > 0) & (np.arange(len(data.omega)) >= data.inferred),
            written=self.written,
            fewest=FEWEST_FITTED if self.has_readings else FEWEST_REPORTED,
        )

    def objective(self, metric: Metric, tolerance: float) -> Objective:
        if not (self.has_readings and (readings := self.find_readings())):
            return Objective(self.data, metric, tolerance)
        if not self.readings:
            readings = replace(readings, terms=tuple(term for term in readings.terms if term.kind == "loaded"))
        return Objective(self.data, metric, tolerance, readings, self.gain if self.scaled_from else 1.0)

    def least_error(self, floor: Floor) -> float:
        """The RMS error that the data's flaws, and its gain, are estimated to leave."""
        return float(np.hypot(floor.total, self.activity.rms * self.passive))

    def is_at_floor(self, errors: Errors, floor: Floor) -> bool:
        return errors.rms <= FLOOR_EXPLAINS * self.least_error(floor)

    def search_deadline(self, deadline: Deadline) -> Deadline:
        """A search whose models are not yet passive leaves half of the time to make one so."""
        return deadline.halfway() if self.passive else deadline

    def within_unit_gain(self) -> "FitSettings":
        """Active data over its bound is passive. The weights grow as it shrinks, so errors keep their values."""
        if self.gain == 1:
            return self
        data = self.data
        scaled = WeightedData(
            replace(data.samples, values=data.samples.values / self.gain),
            data.entries,
            self.gain * (np.ones((len(data.omega), 1, 1)) if data.weights is None else data.weights),
            None if data.dc is None else data.dc / self.gain,
        )
        return replace(self, data=scaled, passive=True, activity=Activity(), scaled_from=self)


def choose_settings(samples: Samples, options: FitOptions, weights: ArrayLike | None) -> FitSettings:
    if samples.parameter == "S" and (gain := abs(samples.values[:: 1 + len(samples.f) // 50]).max()) > MOST_GAIN:
        raise InputError(f"{samples.source}: S reaches {gain:.0e}, so no impedance has a digit left; check its format")
    warnings: list[str] = []
    lost = int(np.searchsorted(samples.f, samples.precise_from_hz))
    if lost and weights is None and not options.dc:
        left_out = (
            f"Left out {count_text(lost, 'point')} below {hertz_text(samples.f[lost])}, where {samples.parameter} is "
            "so large that S holds it only in its last digits."
        )
        samples = replace(
            samples, f=samples.f[lost:], values=samples.values[lost:], warnings=(*samples.warnings, left_out)
        )
    _require_content(samples, options)
    usual = "uniform" if samples.parameter == "S" or weights is not None else "relative"
    weighting = options.weight or usual
    combined = _combine_weights(samples, weighting, weights)
    passive, activity = _decide_passivity(samples, options, warnings)
    terms = Terms(options.constant, _needs_proportional(samples, options, passive))
    stride = slice(None, None, 1 + samples.values.size // 2_000_000)
    weighted = samples.values[stride] * (1 if combined is None else combined[stride])
    size, scattering = rms(weighted) or 1.0, samples.parameter == "S" and combined is None
    aim = options.tol or default_tolerance(size)
    negligible = NEGLIGIBLE_ASYMMETRY * (aim if options.order == "auto" else min(aim, 1e-6 * size))
    entries = Entries(samples.shape, _is_reciprocal(samples, options, combined, negligible, size))
    dc = _choose_dc(samples, options, entries, passive, warnings)
    max_order = options.max_order or max(1, min(AUTOMATIC_ORDER_LIMIT, 3 * len(samples.f) // 4))
    order = rough_order(samples)
    return FitSettings(
        data=WeightedData(samples, entries, combined, dc),
        terms=terms,
        weighting=weighting if weights is None else "weighted",
        tolerance=aim,
        size=size,
        peak=max(float(abs(weighted).max()), 1.0 if scattering else size),
        strongest=float(np.sqrt(power(weighted).mean(axis=0).max())) or 1.0,
        passive=passive,
        activity=activity,
        readings=_readings_aim(samples, options, weights),
        gain=_gain_bound(samples) if activity.active and not (passive or terms.proportional) else 1.0,
        bounded=samples.parameter == "S",
        free_penalty=FREE_PENALTY,
        stable=not options.allow_unstable,
        per_entry=options.metric != "rms",
        held=None if weights is None or combined is None else _find_held(samples, combined),
        effort=choose_effort(samples.shape[0], order, activity.lossless_share),
        rough_order=order,
        max_order=min(max_order, supported_order(samples)),
        warnings=tuple(warnings),
    )


def _readings_aim(samples: Samples, options: FitOptions, weights: ArrayLike | None) -> float | None:
    if samples.parameter == "transfer" or options.readings == "off":
        return None
    if options.readings is not None:
        return options.readings
    if options.order != "auto" or options.algorithm != "vf" or options.weight or weights is not None:
        return None
    return DEFAULT_READINGS * max(1.0, (options.tol or 0) / DEFAULT_TOL)


def _gain_bound(samples: Samples) -> float:
    """A little over the largest gain of S. An amplifier's may go on rising below the band, as its phase then shows."""
    if samples.parameter != "S":
        return 1.0
    gains = 1 + sample_excess(samples.values, "S")[:, -1]
    later = min(int(np.searchsorted(samples.f, 1.5 * samples.f[0])), len(gains) - 1)
    if gains[0] < max(gains.max(), 1.02 * gains[later]):
        return float(GAIN_HEADROOM * gains.max())
    # A response with one pole has the gain |H| / cos(phase) at DC.
    phase = np.angle(samples.values[0].flat[np.argmax(abs(samples.values[0]))])
    return float(GAIN_HEADROOM * gains[0] / max(abs(np.cos(phase)), 1 / MOST_RISE))


def default_tolerance(size: float) -> float:
    return min(DEFAULT_TOL, SMALLEST_SHARE * size)


def supported_order(samples: Samples) -> int:
    """K samples give 2K real equations; one response of order N has 2N + 1 unknowns."""
    return min(len(samples.f) - 1, MAX_ORDER)


def _require_content(samples: Samples, options: FitOptions) -> None:
    if len(samples.f) < 2:
        raise InputError(f"{samples.source}: there is only one frequency, and a fit needs at least two")
    if not samples.values.any():
        raise InputError(f"{samples.source}: every value is zero, so there is nothing to fit")
    if not 1e-100 < rms(samples.values) < 1e100:
        raise InputError(f"{samples.source}: the values are too large or too small to be a physical response")
    if samples.f[samples.f > 0][0] < 1e-30 * max(samples.f[-1], 1) or samples.f[-1] > 1e30:
        raise InputError(f"{samples.source}: the frequencies lie outside any physical range")
    if options.order != "auto" and options.order > supported_order(samples):
        raise UsageError(
            f"{samples.source}: {count_text(len(samples.f), 'point')} cannot support order {options.order}; "
            f"use {spell(f'--order {supported_order(samples)}')} or less, or {spell('--order auto')}"
        )


def _combine_weights(samples: Samples, weighting: str, given: ArrayLike | None) -> Real | None:
    own = relative_weights(samples) if weighting == "relative" else None
    if weighting == "quadrature":
        own = quadrature_weights(samples.f)[:, None, None]
    if given is None:
        return own
    weights, count = np.asarray(given, float), len(samples.f)
    if weights.shape[:1] != (count,) or weights.size not in (count, samples.values.size):
        raise UsageError(f"{samples.source}: give one weight for each of the {count} frequencies, or each value")
    weights = weights.reshape((count, 1, 1) if weights.size == count else samples.values.shape)
    if not (np.isfinite(weights) & (weights >= 0)).all() or (np.count_nonzero(weights, axis=0) < 2).any():
        raise UsageError(f"{samples.source}: weights must be finite, not negative, and not all zero")
    return weights if own is None else weights * own


def rough_order(samples: Samples) -> int:
    """From the phase of the first input's strongest responses."""
    responses = samples.values[:, :, 0].T
    # The phase of Y or Z swings back between its resonances, while that of S goes on turning.
    if samples.parameter in ("Y", "Z") and 1 < samples.shape[0] <= 10:
        responses = Waves.of(samples).s[:, :, 0].T
    strongest = responses[np.argsort(-power(responses).sum(axis=1))[:4]]
    return max(20, order_from_phase(strongest, np.ones(len(samples.f)), DEFAULT_TOL * abs(strongest).max()))


def _find_held(samples: Samples, weights: Real) -> Index:
    """Where the user's weights are nearly zero, the model is as free as where there are no samples."""
    sizes = 1.0 if samples.parameter == "S" else abs(samples.values).max(axis=(1, 2), keepdims=True)
    influence = weights * sizes
    return (influence >= HOLDING_WEIGHT * influence.max(axis=0)).all(axis=(1, 2))


def _decide_passivity(samples: Samples, options: FitOptions, warnings: list[str]) -> tuple[bool, Activity]:
    if samples.parameter == "transfer":
        if options.passive:
            raise UsageError(
                f"{samples.source}: {spell('--passive')} has no meaning for a transfer function; "
                f"say what the data is with {spell('--param s')}, y or z"
            )
        return False, Activity()
    if options.passive is False or options.allow_unstable:
        return False, Activity()
    activity = measure_activity(samples)
    if not activity.active or _is_noise_as_scattering(samples):
        return True, activity
    found = f"The data is active: an entry lies {activity.worst:.2g} RMS from passive, beyond measurement error. "
    if options.passive:
        warnings.append(found + "A passive model cannot follow it.")
    else:
        warnings.append(found + f"It is fitted as it is; {spell('--passive')} would force a passive model.")
    return bool(options.passive), activity


def _is_noise_as_scattering(samples: Samples) -> bool:
    """The noise of a measured S is huge in its Y or Z, wherever the network is nearly singular."""
    if samples.parameter == "S" or samples.z0 is None:
        return False
    waves = replace(samples, values=Waves.of(samples).s, parameter="S")
    noise = np.median(local_noise(np.diagonal(waves.values, axis1=1, axis2=2).T), axis=1).max()
    return measure_activity(waves).worst <= min(NOISE_REACH * noise, MEASUREMENT_ERROR)


def _needs_proportional(samples: Samples, options: FitOptions, passive: bool) -> bool:
    """By default, whether a port's Y or Z ends the band rising in proportion to frequency."""
    if options.proportional and passive and samples.parameter == "S":
        raise UsageError(f"{samples.source}: a passive S model has no proportional term; add {spell('--no-passive')}")
    if options.proportional is not None or samples.parameter not in ("Y", "Z") or len(samples.f) < 8:
        return bool(options.proportional)
    earlier = min(int(np.searchsorted(samples.f, 0.7 * samples.f[-1])), len(samples.f) - 2)
    last, before = (np.diagonal(samples.values[at]) * samples.f[other] for at, other in ((-1, earlier), (earlier, -1)))
    return bool(((last.imag > 3 * abs(last.real)) & (abs(last - before) < 0.25 * abs(last))).any())


def _is_reciprocal(samples: Samples, options: FitOptions, weights: Real | None, negligible: float, size: float) -> bool:
    """Whether the data is symmetric but for noise, or for a `negligible` difference."""
    values = samples.values
    square = samples.shape[0] == samples.shape[1]
    if options.reciprocal and not square:
        raise UsageError(f"{samples.source}: only a square matrix can be reciprocal")
    if options.reciprocal is not None or not square:
        return bool(options.reciprocal)
    energy, peak = measure_asymmetry(values, weights)
    squared = {"rms": energy.mean() / len(values), "worst": energy.max() / len(values), "peak": peak}
    if squared[options.metric] <= negligible**2:
        return True
    # A sharp one-way resonance looks like noise too, but is not small; and noise may still break a tolerance.
    if (
        squared["worst"] > (NOISY_ASYMMETRY * size) ** 2
        or squared[options.metric] > (0.8 * (options.tol or np.inf)) ** 2
    ):
        return False
    i, j = np.unravel_index(np.argmax(energy), energy.shape)
    weight = np.broadcast_to(1.0 if weights is None else weights, values.shape)[:, i, j]
    return bool(
        energy[i, j] <= 1.5 * len(values) * noise_energy((values[None, :, i, j] - values[None, :, j, i]) / 2, weight)
    )


def _choose_dc(
    samples: Samples, options: FitOptions, entries: Entries, passive: bool, warnings: list[str]
) -> Real | None:
    """The nearest value to the 0 Hz sample that the model can have."""
    if options.dc and samples.f[0] > 0:
        raise UsageError(f"{samples.source}: {spell('--dc')} needs a sample at 0 Hz, and there is none")
    if options.dc is False or samples.f[0] > 0:
        return None
    sample = samples.values[:1]
    value = entries.unpack(entries.average(sample.real).T)
    if passive:
        value = entries.unpack(entries.pick(nearest_passive(value, samples.parameter)))
    size = 1.0 if samples.parameter == "S" else float(abs(samples.values[:2]).max())
    change = float(abs(value - sample).max()) / (size or 1.0)
    kind = "real, passive" if passive else "real"
    if change > PLAUSIBLE_DC and not options.dc:
        warnings.append(
            f"The 0 Hz sample is {change:.2g} from any {kind} value, so DC is not held; {spell('--dc')} would."
        )
        return None
    if change > 1e-6:
        warnings.append(f"DC is held at the nearest {kind} value, which differs from the sample by {change:.2g}.")
    return value[0]
