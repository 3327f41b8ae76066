"""Responses in time, of a model or of data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vfcli.data.excitation import excited_band
from vfcli.data.waveform import Waveform
from vfcli.errors import UsageError
from vfcli.models.eye import Eye
from vfcli.models.protocol import LinearModel
from vfcli.models.sampled import SampledResponse
from vfcli.options import Stimulus
from vfcli.support.arrays import Real
from vfcli.support.immutable import freeze, seal, set_fields
from vfcli.support.size_limits import MAX_TIME_STEPS
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, engineering_text, hertz_text

STEPS_PER_PERIOD = 20
DEFAULT_STEPS = (500, 20_000)
# The default span lets every pole's part of the step response decay to this share of the model's size.
SETTLED = 1e-3
# The fastest rise time that a band supports is about this over its top frequency.
RISE_BANDWIDTH = 0.35
# The share of a raised cosine that lies between 10% and 90%.
COSINE_RISE = 0.5903
Timed = LinearModel | SampledResponse


@dataclass(frozen=True, eq=False)
class Transient:
    """`values` is (times, signals). `direct` is the weight of the Dirac impulse at t = 0 in each signal, if any."""

    t: Real
    values: Real
    names: tuple[str, ...]
    direct: Real | None = None
    warnings: tuple[str, ...] = ()
    eye: Eye | None = None

    def __post_init__(self) -> None:
        direct = None if self.direct is None else freeze(self.direct, float)
        set_fields(self, t=freeze(self.t, float), values=freeze(self.values, float), direct=direct)

    def __repr__(self) -> str:
        return f"<Transient of {len(self.names)} signals, {len(self.t)} times to {self.t[-1]:.3g} s>"


class Ports(NamedTuple):
    """The outputs that are read and the inputs that may be driven. The first `pairs` of them are differential."""

    rows: list[int]
    columns: list[int]
    name: Callable[[int, int], str]
    pairs: int = 0

    @classmethod
    def of(cls, model: Timed) -> "Ports":
        return cls(list(range(model.shape[0])), list(range(model.shape[1])), model.entry_name)

    def driven(self, port: int | None) -> list[int]:
        if port is not None and not 1 <= port <= len(self.columns):
            raise UsageError(f"{spell('--port')} must be from 1 to {len(self.columns)}")
        return self.columns if port is None else [self.columns[port - 1]]

    def names(self, columns: list[int]) -> tuple[str, ...]:
        return tuple(self.name(row, column) for row in self.rows for column in columns)

    def part(self, model: Timed, column: int) -> tuple[Timed, list[int]]:
        """One input's entries, and which of their outputs are read."""
        first = min(self.rows)
        rows = slice(first, max(self.rows) + 1)
        return model.part(rows, slice(column, column + 1)), [row - first for row in self.rows]


def settling_span(model: Timed) -> float:
    top = model.band_hz[1]
    size = abs(model(np.geomspace(max(model.band_hz[0], 1e-6 * top), top, 30))).max() or 1.0
    return max(model.settling_time(SETTLED * size), 2 / top)


def _times(model: Timed, span: float | None, dt: float | None, rise: float, signals: int) -> Real:
    top, fewest, most = model.band_hz[1], *DEFAULT_STEPS
    fine = min(1 / (STEPS_PER_PERIOD * top), rise / 10 or np.inf)
    span = span or settling_span(model) + 2 * rise
    dt = dt or float(np.clip(fine, span / most, span / fewest))
    if span / dt * signals > MAX_TIME_STEPS or span < dt:
        raise UsageError(
            f"a span of {engineering_text(span, 's')} in steps of {engineering_text(dt, 's')} must give from 1 to "
            f"{MAX_TIME_STEPS // signals:,} steps; "
            f"change {spell('--span')} or {spell('--dt')}, or drive one input with {spell('--port')}"
        )
    return np.arange(int(span / dt + 1e-6) + 1) * dt


def _resolving_times(model: Timed, asked: Stimulus, rise: float, signals: int, width: float = 0.0) -> Real:
    """If the response settles slowly, its default span is cut, so that the steps still show the edge."""
    t = _times(model, asked.span or settling_span(model) + 2 * rise + width, asked.dt, rise, signals)
    step = max(rise / 4, width / 2000)
    if asked.span is None and asked.dt is None and t[1] > step > 0:
        return np.arange(DEFAULT_STEPS[1] + 1) * step
    return t


def too_fast(model: Timed, rise: float) -> tuple[str, ...]:
    least = RISE_BANDWIDTH / model.band_hz[1]
    if rise >= least:
        return ()
    advised = engineering_text(1.01 * least, "s", 3).replace(" ", "")
    what = f"A rise time of {engineering_text(rise, 's')}" if rise else "An ideal step"
    band = "data's" if isinstance(model, SampledResponse) else "fitted"
    return (
        f"{what} is faster than the {band} band supports, so the first moments are extrapolated; "
        f"the band to {hertz_text(model.band_hz[1])} supports {spell(f'--rise {advised}')} or more.",
    )


def require_finite(model: Timed, transient: Transient) -> Transient:
    if not np.isfinite(transient.values).all():
        raise UsageError(f"the model is unstable and its response overflows; shorten {spell('--span')}")
    if model.stable:
        return transient
    return replace(
        transient, warnings=(*transient.warnings, "The model is unstable, so its response grows without end.")
    )


def _ramp(t: Real, rise: float) -> Real:
    return np.clip(t / rise, 0, 1) if rise else 1.0 * (t >= 0)


def pulse_rise(model: Timed, width: float, given: float | None) -> float:
    return min(1 / model.band_hz[1], width / 2) if given is None else given


def pulse_values(model: Timed, t: Real, width: float, rise: float) -> Real:
    """For one input. The pulse is a step, less the same step `width` later."""
    # An ideal edge falls within a rounding error.
    knots = np.union1d(t, [rise, width, width + (rise or 1e-9 * width)])
    drive = _ramp(knots, rise) - _ramp(knots - width, rise or 1e-9 * width)
    return model.respond(knots, drive[:, None])[np.searchsorted(knots, t)]


def _each_entry(model: Timed, ports: Ports, columns: list[int], respond: Callable[[Timed], Real]) -> Real:
    parts = (ports.part(model, column) for column in columns)
    values = np.stack([respond(part)[:, rows] for part, rows in parts], axis=2)
    return seal(values.reshape(len(values), -1))


def step_response(model: Timed, ports: Ports, asked: Stimulus) -> Transient:
    """The response of each entry to a unit step at t = 0, which ramps straight over `rise`."""
    columns, rise = ports.driven(asked.port), asked.rise or 0.0
    t = _times(model, asked.span, asked.dt, rise, len(ports.rows) * len(columns))
    knots = np.union1d(t, [rise])
    ramp, kept = _ramp(knots, rise)[:, None], np.searchsorted(knots, t)
    values = _each_entry(model, ports, columns, lambda part: part.respond(knots, ramp)[kept])
    direct = model.e[np.ix_(ports.rows, columns)].ravel() if model.e is not None and not rise else None
    return require_finite(model, Transient(t, values, ports.names(columns), direct, too_fast(model, rise)))


def pulse_response(model: Timed, ports: Ports, asked: Stimulus) -> Transient:
    """The response of each entry to a pulse of height 1, whose width is that at half its height."""
    columns, rise = ports.driven(asked.port), pulse_rise(model, asked.pulse, asked.rise)
    if rise > asked.pulse:
        raise UsageError(f"{spell('--rise')} is longer than the pulse")
    t = _resolving_times(model, asked, rise or asked.pulse / 2, len(ports.rows) * len(columns), asked.pulse)
    values = _each_entry(model, ports, columns, lambda part: pulse_values(part, t, asked.pulse, rise))
    return require_finite(model, Transient(t, values, ports.names(columns), None, too_fast(model, rise)))


def impulse_response(model: Timed, ports: Ports, asked: Stimulus) -> Transient:
    """The smooth part of the impulse response; d multiplies a Dirac impulse, and is given apart."""
    columns = ports.driven(asked.port)
    t = _times(model, asked.span, asked.dt, 0.0, len(ports.rows) * len(columns))
    values = _each_entry(model, ports, columns, lambda part: part.impulse(t)[:, :, 0])
    told: list[str] = []
    if model.e is not None:
        told.append("The proportional term adds a derivative of an impulse, which is left out.")
    if not isinstance(model, SampledResponse) and len(model.delays):
        core = model.realise()
        if core.d[len(core.d) - len(core.taps) :].any():
            told.append("The constants of the delayed terms add Dirac impulses at their delays, which are left out.")
    direct = model.d[np.ix_(ports.rows, columns)].ravel()
    return require_finite(model, Transient(t, values, ports.names(columns), direct, tuple(told)))


def tdr_response(model: Timed, ports: Ports, asked: Stimulus) -> Transient:
    """The impedance that each port shows against round-trip time, with the others matched.

    The edge is a raised cosine, which unlike a ramp puts almost nothing outside the band. `rise` is 10% to 90%.
    """
    if model.parameter != "S" or model.z0 is None:
        raise UsageError(f"a TDR needs an S model, and this one is {model.parameter}; fit it with {spell('--param s')}")
    rise, driven = 1 / model.band_hz[1] if asked.rise is None else asked.rise, ports.driven(asked.port)
    t = _resolving_times(model, asked, rise, len(driven))
    length = rise / COSINE_RISE
    knots = np.union1d(t, np.linspace(0, length, 65))
    edge = np.sin(np.pi / 2 * _ramp(knots, length))[:, None] ** 2
    echoes = np.hstack([model.part(slice(i, i + 1), slice(i, i + 1)).respond(knots, edge) for i in driven])
    reflection = np.minimum(echoes[np.searchsorted(knots, t)], 1 - 1e-9)
    warnings = too_fast(model, rise)
    if model.band_hz[0] > 0.05 * model.band_hz[1]:
        warnings += (
            f"The band starts at {hertz_text(model.band_hz[0])}, so the trace's level rests on extrapolation to DC.",
        )
    numbers = (i + 1 - ports.pairs * (i >= ports.pairs) for i in driven)
    names = tuple(f"Z{'d' * (i < ports.pairs)}{number}_ohm" for i, number in zip(driven, numbers))
    return require_finite(
        model, Transient(t, model.z0[driven] * (1 + reflection) / (1 - reflection), names, None, warnings)
    )


RESPONSES = {"step": step_response, "impulse": impulse_response, "tdr": tdr_response, "pulse": pulse_response}


def driven_response(model: Timed, ports: Ports, wave: Waveform, asked: Stimulus) -> Transient:
    """The response to given inputs, at their own times unless `span` or `dt` says otherwise."""
    span, dt = asked.span, asked.dt
    count = wave.inputs.shape[1]
    columns = ports.driven(1 if asked.port is None and count == 1 else asked.port)
    if count != len(columns):
        raise UsageError(
            f"{wave.source}: there are {count} signals for {count_text(len(columns), 'input')}; "
            f"choose with {spell('--inputs')}"
        )
    t = wave.t
    if span is not None or dt is not None:
        length = span or t[-1] - t[0]
        t = t[0] + _times(model, length, dt or min(float(np.median(np.diff(t))), length), 0.0, model.shape[0])
    knots = np.union1d(t, wave.t[wave.t < t[-1]])
    first = min(columns)
    inputs = np.zeros((len(knots), max(columns) + 1 - first))
    inputs[:, np.array(columns) - first] = np.column_stack([np.interp(knots, wave.t, each) for each in wave.inputs.T])
    used = model if inputs.shape[1] == model.shape[1] > 1 else model.part(slice(None), slice(first, max(columns) + 1))
    values = used.respond(knots, inputs, settled=asked.settled)[np.searchsorted(knots, t)][:, ports.rows]
    top = max((excited_band(wave.t, signal)[1] for signal in wave.inputs.T if np.ptp(signal)), default=0.0)
    warnings: tuple[str, ...] = ()
    if top > model.band_hz[1]:
        warnings = (
            f"The input is faster than the fitted band supports: it reaches {hertz_text(top)}, and the band ends at "
            f"{hertz_text(model.band_hz[1])}. Beyond that the response is extrapolated.",
        )
    names = ports.names(columns) if model.names and model.parameter == "transfer" and count == 1 else ()
    names = names or tuple(f"out{row + 1}" for row in range(len(ports.rows)))
    return require_finite(model, Transient(t, seal(values), names, None, warnings))
