"""What a waveform can show before any fit: how it starts, and the band that its input excites."""

from collections.abc import Sequence

import numpy as np

from vfcli.data.excitation import excited_band, find_tones, noise_level
from vfcli.data.waveform import Waveform
from vfcli.errors import InputError, UsageError, input_error
from vfcli.kinds.waveforms.least_squares import Experiment, InitialState
from vfcli.options import FitOptions, Selection
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.units import hertz_text

FEWEST_TIMES = 12
# The band ends at this share of the sample rate at most.
HIGHEST_SHARE = 0.45
# A record is at a sample rate if no time is further than this many steps from that clock.
RATE_SLACK = 0.25


def require_usable(waves: Sequence[Waveform], options: FitOptions, selection: Selection) -> None:
    if not waves:
        raise UsageError("there are no waveforms to fit")
    shape = waves[0].outputs.shape[1], waves[0].inputs.shape[1]
    for wave in waves:
        if (wave.outputs.shape[1], wave.inputs.shape[1]) != shape or not all(shape):
            raise input_error(
                wave.source, "every experiment needs the same inputs and outputs, and one of each at least"
            )
        if len(wave.t) < FEWEST_TIMES:
            raise input_error(wave.source, f"{len(wave.t)} samples are too few; a fit needs {FEWEST_TIMES}")
    most = sum(len(wave.t) for wave in waves) // (shape[1] + 3)
    if options.order != "auto" and options.order > most:
        raise UsageError(f"{waves[0].source}: the samples cannot support order {options.order}; use {most} or less")
    for wave in waves if options.sample_rate else ():
        ticks = (wave.t - wave.t[0]) * options.sample_rate
        if abs(ticks - np.arange(len(ticks))).max() > RATE_SLACK:
            steps = np.diff(wave.t)
            found = f"at {hertz_text(1 / steps.mean())}" if np.ptp(steps) < 0.01 * steps.mean() else "unevenly"
            raise UsageError(
                f"{wave.source}: the record is sampled {found}, not at {spell('--sample-rate')}. "
                "For another rate, fit it without that option, "
                f"and then use {spell('vfit export --sample-rate', 'vfcli.discretise')}"
            )
    if selection.param and shape[0] != shape[1]:
        raise UsageError(f"{spell('--param')} needs as many outputs as inputs")
    if (options.passive or selection.z0) and not selection.param:
        raise UsageError(
            f"{spell('--passive')} and {spell('--z0')} need {spell('--param')}, "
            "to say whether the signals give S, Y or Z"
        )


def _lead_in(wave: Waveform) -> int | None:
    """The number of samples before the input moves, or None if it never does."""
    swing = np.ptp(wave.inputs, axis=0)
    noise = np.array([noise_level(signal) for signal in wave.inputs.T])
    noise[noise > 0.05 * swing] = 0
    moved = (abs(wave.inputs - wave.inputs[0]) > 6 * noise + 1e-9 * swing).any(axis=1)
    return max(1, int(np.argmax(moved)) - (2 if noise.any() else 0)) if moved.any() else None


def _is_quiet(wave: Waveform, signals: Real, level: Real) -> bool:
    allowance = 6 * np.array([noise_level(signal) for signal in wave.outputs.T]) + 1e-3 * np.ptp(wave.outputs, axis=0)
    return bool((abs(signals - level) <= allowance).all())


def likely_start(wave: Waveform) -> InitialState:
    """A flat lead-in means a steady state; a start from zero, or a constant input, means rest.

    If all that the input does is one early step, only a steady start can tell the system from its state.
    """
    lead, inputs, outputs = _lead_in(wave), wave.inputs, wave.outputs
    if lead is None:
        return "rest"
    quiet = _is_quiet(wave, outputs[:lead], outputs[:lead].mean(axis=0))
    if lead > 2 and quiet:
        return "steady"
    if not inputs[0].any() and _is_quiet(wave, outputs[:lead], 0 * outputs[0]):
        return "rest"
    return "steady" if quiet and is_one_step(wave) else "free"


def is_one_step(wave: Waveform) -> bool:
    later = wave.inputs[(_lead_in(wave) or 0) + max(3, len(wave.t) // 50) :]
    return bool(len(later) and (later.std(axis=0) <= 0.05 * np.ptp(wave.inputs, axis=0)).all())


def start_offset(wave: Waveform) -> float:
    """How far from zero the outputs start, beyond their noise, as a share of their range."""
    noise = np.array([noise_level(signal) for signal in wave.outputs.T])
    return float(((abs(wave.outputs[0]) - 4 * noise) / (np.ptp(wave.outputs, axis=0) + 1e-300)).max())


def prepare_experiment(wave: Waveform, start: InitialState, rate: float | None) -> Experiment:
    """With a `rate`, for a digital filter."""
    inputs, outputs, lead = wave.inputs, wave.outputs, _lead_in(wave) or 1
    if start == "steady":
        inputs, outputs = inputs - inputs[:lead].mean(axis=0), outputs - outputs[:lead].mean(axis=0)
    elif start == "free" and np.ptp(inputs, axis=0).all():
        inputs = inputs - inputs.mean(axis=0)
    t = np.arange(len(wave.t)) / rate if rate else wave.t - wave.t[0]
    return Experiment(t, inputs, outputs, start, digital=bool(rate))


def common_band(waves: Sequence[Waveform], records: list[Experiment]) -> tuple[float, float]:
    """What every input excites, in one experiment or another. Too little is refused."""

    def refuse(cause: str) -> InputError:
        return input_error(waves[0].source, f"the input excites too little: {cause}; use a step, pulse, chirp or noise")

    responding = any(np.ptp(y) > 12 * noise_level(y) for record in records for y in record.outputs.T)
    lows, highs = [], []
    for channel in range(records[0].inputs.shape[1]):
        active = [(r.t, r.inputs[:, channel]) for r in records if r.inputs[:, channel].any()]
        if not active or (
            not responding and all(np.ptp(u) <= 12 * noise_level(u) < 0.1 * abs(u).max() for _, u in active)
        ):
            raise refuse("it never changes" if active else "it is zero or constant throughout")
        found = [find_tones(t, u, 2) for t, u in active]
        if all(found) and len(lines := {hertz_text(float(f"{f:.2g}")) for each in found for f in each}) <= 2:
            raise refuse(f"it is a steady tone near {' and '.join(sorted(lines))}, which shows no other frequency")
        bands = [excited_band(t, u) for t, u in active]
        if all(high * t[-1] < 1.5 for (_, high), (t, _) in zip(bands, active)):
            raise refuse("it changes no faster than the record is long")
        lows.append(min(low for low, _ in bands))
        highs.append(max(high for _, high in bands))
    stacked = np.vstack([record.inputs for record in records])
    if np.linalg.svd(stacked / np.linalg.norm(stacked, axis=0), compute_uv=False)[-1] < 1e-3:
        raise input_error(waves[0].source, "the input excites too little: the inputs move together, so their effects "
                      "cannot be told apart; add an experiment that drives them differently")  # fmt: skip
    top = min(*highs, HIGHEST_SHARE / min(float(np.median(np.diff(record.t))) for record in records))
    return min(max(lows), top / 2), top
