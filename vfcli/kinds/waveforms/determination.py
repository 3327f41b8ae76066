"""How well a record determines the response that was fitted to it.

A model of low order looks certain even where the input held nothing, since it has few unknowns. So the record is
fitted again with more freedom: a twin beside each pole, which stands for moving it, and a broad pair in every octave.
The doubt is how far that response lies from the model's, plus its standard error from the misfit.
"""

import numpy as np

from vfcli.kinds.waveforms.least_squares import TimeFit
from vfcli.kinds.waveforms.order import correlation_length
from vfcli.support.arrays import Complex, Index, Real

DEVIATIONS = 2
# The response is determined where the doubt is under this share of it; or of the second share of its peak in the band.
MOST_DOUBT, SMALLEST_SIZE = 0.15, 0.2
MOST_OCTAVES = 12
# An exact record still has rounding, which must not count as information.
LEAST_NOISE = 1e-6
# A pole must decay by this much in the record, in nepers, for its damping to be seen.
LEAST_DECAY = 0.3


def determined_stretch(fit: TimeFit, omega: Real) -> slice:
    """The widest run of these frequencies, as a ratio, in which every entry is determined. It may be empty."""
    room = (len(fit.residual) // 2 - 2 * fit.unknown_count) // (2 * fit.inputs)
    count = int(np.clip(min(2.2 + np.log2(omega[-1] / omega[0]), room), 0, MOST_OCTAVES))
    sizes = abs(fit.response(omega))
    doubt = _doubt(fit, omega, np.geomspace(omega[0] / 1.5, 1.5 * omega[-1], count) * (-0.5 + 1j))
    run = slice(0, len(omega))
    # A narrower band has a lower peak, which asks for more.
    while not (known := _is_small(doubt[run], sizes[run])).all():
        runs = run.start + np.flatnonzero(np.diff(np.pad(known, 1))).reshape(-1, 2)
        run = slice(*max(runs, key=lambda ends: omega[ends[1] - 1] / omega[ends[0]], default=(0, 0)))
    return run


def has_determined_dc(fit: TimeFit, omega: Real) -> bool:
    """If the model's form is taken for granted. `omega` spans the band."""
    omega = np.append(0, omega)
    return bool(_is_small(_doubt(fit, omega, np.empty(0, complex)), abs(fit.response(omega)))[0])


def is_vaguer(new: TimeFit, old: TimeFit, omega: Real) -> bool:
    return not dies_away(new) or (has_determined_dc(old, omega) and not has_determined_dc(new, omega))


def dies_away(fit: TimeFit) -> bool:
    return bool(-fit.poles.real.max() * max(record.t[-1] for record in fit.records) > LEAST_DECAY)


def _is_small(doubt: Real, sizes: Real) -> Index:
    peaks = sizes.max(axis=(0, 2), keepdims=True, initial=0)
    return (doubt <= MOST_DOUBT * np.maximum(sizes, SMALLEST_SIZE * peaks)).all(axis=(1, 2))


def _doubt(fit: TimeFit, omega: Real, extra: Complex) -> Real:
    """(frequencies, outputs, inputs)."""
    free = fit.at(np.concatenate([fit.poles, fit.poles + 0.2 * fit.poles.real, extra]))
    noise = np.sqrt((free.residual**2).mean(axis=0) * correlation_length(free.residual) / max(free.freedom(), 0.05))
    gains = abs(fit.response(omega)).max(axis=(0, 2)) + 1e-150
    found = (free.plausible_change(*each, omega) for each in zip(fit.residual.T, np.maximum(noise, LEAST_NOISE), gains))
    return np.stack([change + DEVIATIONS * spread for change, spread in found], axis=1)
