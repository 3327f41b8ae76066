"""Holding a model to the DC network that the lowest samples show.

That network becomes a sample at 0 Hz, which is held exactly. A few light samples on the way from there to the band keep
the model on its asymptote. None of them counts in an error that is reported.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.dc import DcNetwork, first_out_of_line
from vfcli.data.loading import Loading
from vfcli.data.regridding import read_dc
from vfcli.data.samples import Samples
from vfcli.data.waves import from_scattering
from vfcli.data.weighted import WeightedData
from vfcli.data.weights import relative_weights
from vfcli.engine.passivity.measure import nearest_passive
from vfcli.engine.settings import FitSettings, Levelled
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import hertz_text

# The inferred samples are this factor apart, from half of the first frequency down to where S is this near to DC.
SPACING, SETTLED = 3.0, 0.01
FEWEST, MOST = 3, 18
# To be off by this much at all of them costs as much as the tolerance.
LEEWAY = 0.1
# Y or Z that is this many times as large at DC as at the first sample has a pole there.
POLE = 1e5


def hold_dc(settings: FitSettings, network: DcNetwork) -> FitSettings:
    data, samples = settings.data, settings.data.samples
    low = samples.f[0] / 2 / SPACING ** np.arange(MOST)
    below = network.below(low[: MOST if samples.shape[0] < 100 else 2 * FEWEST])
    count = max(np.count_nonzero(abs(below - network.s).max(axis=(1, 2)) > SETTLED) + 1, FEWEST)
    s = np.concatenate([network.s[None], nearest_passive(np.nan_to_num(below[:count][::-1]), "S")])
    f, values = np.append(0, low[: len(s) - 1][::-1]), from_scattering(s, samples)
    values = data.entries.unpack(data.entries.pick(values))

    def extended(own: Samples) -> Samples:
        return replace(own, f=np.append(f, own.f), values=np.concatenate([values, own.values]), precise_from_hz=0.0)

    whole = extended(samples)
    given = np.ones((len(samples.f), 1, 1)) if data.weights is None else data.weights
    first = given[given.any(axis=(1, 2))][:1]
    own = relative_weights(whole)[: len(f)] if settings.weighting == "relative" else np.repeat(first, len(f), axis=0)
    own[1:] *= settings.tolerance / LEEWAY * np.sqrt(len(samples.f) / len(f))
    # The added samples must not dilute the error of the others.
    weights = (
        np.concatenate([own, np.broadcast_to(given, (len(given), *own.shape[1:]))]) * (len(whole.f) / len(given)) ** 0.5
    )
    loading, levelled = settings.loading, settings.levelled
    return replace(
        settings,
        data=WeightedData(whole, data.entries, weights, values[0].real, inferred=len(f)),
        held=None if settings.held is None else _padded(settings.held, len(f), True),
        loading=loading and Loading(_padded(loading.reflections, len(f), 1), loading.watched),
        levelled=levelled and Levelled(extended(levelled.samples), levelled.error),
        measured=settings,
    )


def _padded(values: Complex, count: int, value: float) -> Real:
    return np.concatenate([np.full((count, *values.shape[1:]), value, values.dtype), values])


def with_inferred_dc(settings: FitSettings) -> FitSettings:
    """As they are if DC is unknown. An active network has no modes to read."""
    samples, good = settings.data.samples, settings.data.entry_weights.min(axis=0) > 0
    if samples.parameter == "S" and samples.f[0] and (off := first_out_of_line(samples.f, samples.values)):
        told = (
            f"The first sample, at {hertz_text(samples.f[0])}, is {np.degrees(off):.0f} degrees out of line with the "
            "rest. The model follows it, but DC is read without it."
        )
        settings = replace(settings, warnings=(*settings.warnings, told))
    network = None if settings.activity.active else read_dc(samples, good)
    return hold_dc(settings, network) if network else settings


def has_pole_at_dc(settings: FitSettings) -> bool:
    """Whether the held value is that of an open in Z, or of a short in Y. No direct fit finds so slow a pole surely."""
    data = settings.data
    first = data.samples.values[max(data.inferred, 1)]
    return data.dc is not None and data.samples.parameter in ("Y", "Z") and abs(data.dc).max() > POLE * abs(first).max()
