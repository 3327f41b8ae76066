"""A model's responses in time."""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.data.excitation import excited_band
from vfcli.data.waveform import Waveform
from vfcli.errors import UsageError
from vfcli.models.protocol import LinearModel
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


@dataclass(frozen=True, eq=False)
class Transient:
    """`values` is (times, signals). `direct` is the weight of the Dirac impulse at t = 0 in each signal, if any."""

    t: Real
    values: Real
    names: tuple[str, ...]
    direct: Real | None = None
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        direct = None if self.direct is None else freeze(self.direct, float)
        set_fields(self, t=freeze(self.t, float), values=freeze(self.values, float), direct=direct)


def _times(model: LinearModel, span: float | None, dt: float | None, rise: float, signals: int) -> Real:
    top, fewest, most = model.band_hz[1], *DEFAULT_STEPS
    fine = min(1 / (STEPS_PER_PERIOD * top), rise / 10 or np.inf)
    if span is None:
        size = abs(model(np.geomspace(max(model.band_hz[0], 1e-6 * top), top, 30))).max() or 1.0
        span = max(model.settling_time(SETTLED * size), 2 / top) + 2 * rise
    dt = dt or float(np.clip(fine, span / most, span / fewest))
    if span / dt * signals > MAX_TIME_STEPS or span < dt:
        raise UsageError(
            f"a span of {engineering_text(span, 's')} in steps of {engineering_text(dt, 's')} must give from 1 to "
            f"{MAX_TIME_STEPS // signals:,} steps; "
            f"change {spell('--span')} or {spell('--dt')}, or drive one input with {spell('--port')}"
        )
    return np.arange(int(span / dt + 1e-6) + 1) * dt


def _driven_inputs(model: LinearModel, port: int | None) -> list[int]:
    if port is not None and not 1 <= port <= model.shape[1]:
        raise UsageError(f"{spell('--port')} must be from 1 to {model.shape[1]}")
    return list(range(model.shape[1])) if port is None else [port - 1]


def _one_input(model: LinearModel, column: int, rows: slice = slice(None)) -> LinearModel:
    return model.part(rows, slice(column, column + 1))


def _entry_names(model: LinearModel, columns: list[int]) -> tuple[str, ...]:
    return tuple(model.entry_name(row, column) for row in range(model.shape[0]) for column in columns)


def _too_fast(model: LinearModel, rise: float) -> tuple[str, ...]:
    least = RISE_BANDWIDTH / model.band_hz[1]
    if rise >= least:
        return ()
    advised = engineering_text(1.01 * least, "s", 3).replace(" ", "")
    what = f"A rise time of {engineering_text(rise, 's')}" if rise else "An ideal step"
    return (
        f"{what} is faster than the fitted band supports, so the first moments are extrapolated; "
        f"the band to {hertz_text(model.band_hz[1])} supports {spell(f'--rise {advised}')} or more.",
    )


def _require_finite(model: LinearModel, transient: Transient) -> Transient:
    if not np.isfinite(transient.values).all():
        raise UsageError(f"the model is unstable and its response overflows; shorten {spell('--span')}")
    if model.stable:
        return transient
    return replace(
        transient, warnings=(*transient.warnings, "The model is unstable, so its response grows without end.")
    )


def step_response(
    model: LinearModel, *, rise: float, port: int | None, span: float | None, dt: float | None
) -> Transient:
    """The response of each entry to a unit step at t = 0, which ramps straight over `rise`."""
    columns = _driven_inputs(model, port)
    t = _times(model, span, dt, rise, model.shape[0] * len(columns))
    knots = np.union1d(t, [rise])
    ramp = (np.minimum(knots / rise, 1) if rise else np.ones(len(knots)))[:, None]
    values = np.stack([_one_input(model, j).respond(knots, ramp) for j in columns], axis=2)
    direct = model.e[:, columns].ravel() if model.e is not None and not rise else None
    values = values[np.searchsorted(knots, t)].reshape(len(t), -1)
    return _require_finite(
        model, Transient(t, seal(values), _entry_names(model, columns), direct, _too_fast(model, rise))
    )


def impulse_response(model: LinearModel, *, port: int | None, span: float | None, dt: float | None) -> Transient:
    """The smooth part of the impulse response; d multiplies a Dirac impulse, and is given apart."""
    columns = _driven_inputs(model, port)
    t = _times(model, span, dt, 0.0, model.shape[0] * len(columns))
    values = (model if port is None else _one_input(model, columns[0])).impulse(t).reshape(len(t), -1)
    doublet: tuple[str, ...] = (
        () if model.e is None else ("The proportional term adds a derivative of an impulse, which is left out.",)
    )
    if len(model.delays) and (core := model.realise()).d[len(core.d) - len(core.taps) :].any():
        doublet += ("The constants of the delayed terms add Dirac impulses at their delays, which are left out.",)
    return _require_finite(
        model, Transient(t, seal(values), _entry_names(model, columns), model.d[:, columns].ravel(), doublet)
    )


def tdr_response(
    model: LinearModel, *, rise: float | None, port: int | None, span: float | None, dt: float | None
) -> Transient:
    """The impedance that each port shows against round-trip time, with the others matched.

    The edge is a raised cosine, which unlike a ramp puts almost nothing outside the band. `rise` is 10% to 90%.
    """
    if model.parameter != "S" or model.z0 is None:
        raise UsageError(f"a TDR needs an S model, and this one is {model.parameter}; fit it with {spell('--param s')}")
    rise, ports = 1 / model.band_hz[1] if rise is None else rise, _driven_inputs(model, port)
    t = _times(model, span, dt, rise, len(ports))
    if span is None and dt is None and t[1] > rise / 4 > 0:
        t = np.arange(DEFAULT_STEPS[1] + 1) * rise / 4
    length = rise / COSINE_RISE
    knots = np.union1d(t, np.linspace(0, length, 65))
    edge = (np.sin(np.pi / 2 * np.minimum(knots / length, 1)) ** 2 if rise else np.ones(len(knots)))[:, None]
    echoes = np.hstack([_one_input(model, i, slice(i, i + 1)).respond(knots, edge) for i in ports])
    reflection = np.minimum(echoes[np.searchsorted(knots, t)], 1 - 1e-9)
    warnings = _too_fast(model, rise)
    if model.band_hz[0] > 0.05 * model.band_hz[1]:
        warnings += (
            f"The band starts at {hertz_text(model.band_hz[0])}, so the trace's level rests on extrapolation to DC.",
        )
    names = tuple(f"Z{i + 1}_ohm" for i in ports)
    return _require_finite(
        model, Transient(t, model.z0[ports] * (1 + reflection) / (1 - reflection), names, None, warnings)
    )


def driven_response(
    model: LinearModel, wave: Waveform, *, port: int | None, span: float | None, dt: float | None, settled: bool
) -> Transient:
    """The response to given inputs, at their own times unless `span` or `dt` says otherwise."""
    count = wave.inputs.shape[1]
    columns = _driven_inputs(model, 1 if port is None and count == 1 else port)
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
    inputs = np.column_stack([np.interp(knots, wave.t, signal) for signal in wave.inputs.T])
    used = model if len(columns) > 1 else _one_input(model, columns[0])
    values = used.respond(knots, inputs, settled=settled)[np.searchsorted(knots, t)]
    top = max((excited_band(wave.t, signal)[1] for signal in wave.inputs.T if np.ptp(signal)), default=0.0)
    warnings: tuple[str, ...] = ()
    if top > model.band_hz[1]:
        warnings = (
            f"The input is faster than the fitted band supports: it reaches {hertz_text(top)}, and the band ends at "
            f"{hertz_text(model.band_hz[1])}. Beyond that the response is extrapolated.",
        )
    names = _entry_names(model, columns) if model.names and model.parameter == "transfer" and count == 1 else ()
    names = names or tuple(f"out{row + 1}" for row in range(model.shape[0]))
    return _require_finite(model, Transient(t, seal(values), names, None, warnings))
