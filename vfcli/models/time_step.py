"""The largest time step at which a simulator gets a model right.

With a step h, the trapezoidal rule answers at a frequency f as the rational parts do at tan(π f h)/(π h), and explicit
delays stay as they are. So the error of a ramp's response has the spectrum (H(warped) − H) U, and needs no simulator.
It is transformed along a line right of the axis, so that what outlasts the window does not fold back into it.
"""

import math
from collections.abc import Callable

import numpy as np

from vfcli.data.loading import invert
from vfcli.data.samples import DEFAULT_Z0
from vfcli.models.protocol import Response
from vfcli.options import TimeStep
from vfcli.support.arrays import Complex, Real

ALLOWED_ERROR = 0.01
# The spectrum is followed to this many times 1/rise, where a ramp's has fallen by over 40 dB. A slow ramp's is
# followed further, up to the second figure, to take in the band's resonances.
SPECTRUM_REACH = 4, 64
FREQUENCIES = 64, 8192
# The window lasts until no part of the response is above this share of the allowed error.
SETTLED = 0.3
# What outlasts the window folds back e to this power smaller.
DAMPING = 3.0
MOST_PORTS, SCREENING_POINTS, MOST_TRIALS = 12, 24, 12
Laplace = Callable[[Complex, Complex], Complex]


def find_time_step(model: Response, rise: float | None = None, height: float | None = None) -> TimeStep:
    """S is held to 1% of the ramp, and a transfer function to 1% of `height`: by default, of its largest response.

    Y and Z are read as S, both at their references and at their own size.
    """
    rise = rise or 1 / model.band_hz[1]
    longest = float(min(rise, model.delays.min(initial=rise)))
    with np.errstate(all="ignore"):
        model = _most_sensitive_ports(model, rise)
        laplace, size = _as_waves(model)
        s = _frequencies(model, rise, size)
        exact, ramp = laplace(s, s), (-np.expm1(-s * rise) / (rise * s**2))[:, None]
        allowed = ALLOWED_ERROR * (height or (_peak(exact * ramp, s) if model.parameter == "transfer" else 1.0))

        def excess(step: float) -> float:
            return _peak((laplace(2 / step * np.tanh(s * step / 2), s) - exact) * ramp, s) / (allowed or 1.0)

        return TimeStep(_rounded_down(_solve_step(excess, longest)), rise)


def _frequencies(model: Response, rise: float, size: float) -> Complex:
    top = float(np.clip(1.5 * model.band_hz[1], SPECTRUM_REACH[0] / rise, SPECTRUM_REACH[1] / rise))
    span = model.settling_time(SETTLED * ALLOWED_ERROR * size) + 4 * rise
    count = int(np.clip(span * top, *FREQUENCIES))
    return top / count * (DAMPING + 2j * np.pi * np.arange(count))


def _peak(spectra: Complex, s: Complex) -> float:
    """The largest value in time. The window's end is left out, where the damping magnifies the transform's ripple."""
    count = 4 * len(s)
    signals = np.fft.irfft(spectra, count, axis=0)[: count * 7 // 8]
    growth = np.exp(DAMPING * np.arange(len(signals)) / count)
    return float((abs(signals).max(axis=1) * growth).max() * count * s[1].imag / (2 * np.pi))


def _solve_step(excess: Callable[[float], float], longest: float) -> float:
    """The error grows about as the square of the step, until it is as large as the signal."""
    good, bad, step, power = 0.0, math.inf, longest / 8, 2.0
    last: tuple[float, float] | None = None
    for _ in range(MOST_TRIALS):
        found = float(np.nan_to_num(excess(step), nan=1e6, posinf=1e6)) + 1e-12
        good, bad = (step, bad) if found <= 1 else (good, step)
        if good == longest or 0.93 < found <= 1 or bad < 1.03 * good:
            break
        if last and last[0] != step:
            power = float(np.clip(math.log(found / last[1]) / math.log(step / last[0]), 1, 2))
        last, step = (step, found), min(step * (0.97 / found) ** (1 / power), longest)
        if not good < step < bad:
            step = math.sqrt(good * bad)
    return good or step


def _rounded_down(value: float) -> float:
    """To two digits."""
    power = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**power + 1e-9)}e{power}")


def _as_waves(model: Response) -> tuple[Laplace, float]:
    """The responses that are judged, as (frequencies, responses), and the model's own size."""
    low, high = model.band_hz
    s = 2j * np.pi * np.geomspace(max(low, 1e-6 * high), high, 9)
    size = 1.0 if model.parameter == "S" else float(np.median(abs(model.laplace(s, s)).max(axis=(1, 2)))) or 1.0
    z0 = np.full(model.shape[0], DEFAULT_Z0) if model.z0 is None else model.z0
    units = size, np.sqrt(np.outer(z0, z0)) ** (1 if model.parameter == "Z" else -1)

    def laplace(s: Complex, delayed: Complex) -> Complex:
        values = model.laplace(s, delayed)
        if model.parameter in ("Y", "Z"):
            # S is ±(I − this).
            values = np.hstack([2 * invert(np.eye(len(z0)) + values / unit) for unit in units])
        elif model.e is not None:
            # A proportional term answers a ramp with a jump, which no step resolves.
            values = values - s[:, None, None] * model.e
        return values.reshape(len(s), -1)

    return laplace, size


def _most_sensitive_ports(model: Response, rise: float) -> Response:
    """Of many ports, those with the entries whose spectra a step moves most."""
    if model.d.size <= MOST_PORTS**2:
        return model
    moved: Real = np.zeros(model.shape)
    for s in 2j * np.pi * np.linspace(0.05, 1, SCREENING_POINTS)[:, None] * model.band_hz[1]:
        moved += abs(model.laplace(s * (1 + 1e-6), s) - model.laplace(s, s))[0] * min(abs(s[0]) * rise, 2) * abs(s[0])
    rows, columns = np.unravel_index(np.argsort(-moved, axis=None)[: MOST_PORTS**2], moved.shape)
    if model.parameter != "transfer":
        rows = columns = np.column_stack([rows, columns]).ravel()
    rows, columns = (np.array(list(dict.fromkeys(each))[:MOST_PORTS]) for each in (rows, columns))
    return model.subnetwork(rows, columns)
