"""Where a model with delays must be sampled, to decide its passivity.

Delays make the response ripple at every frequency, so no finite sweep resolves it all. But with U the part with no
delay and B the sum of the sizes of each entry's delayed terms, whatever the phases,

    gain ≤ min(‖U‖ + ‖B‖, ‖|U| + B‖),        least eigenvalue of the Hermitian part ≥ that of U − ‖(B + Bᵀ)/2‖.

That bound is as smooth as the poles. The ripple is sampled only where the bound leaves room for a peak. Far beyond
the band, where that would take too many samples, the bound stands in for the response.
"""

import numpy as np

from vfcli.models.protocol import Response
from vfcli.models.resolution import grid_around_poles, ripple_step
from vfcli.passivity.measure import bound_of_excess, model_excess, ripple_reach
from vfcli.support.arrays import Real

# Between two samples the delayed terms may be larger by this share.
SWELL = 0.05


def sweep_grid(model: Response, step: float) -> Real:
    """Frequencies that resolve every peak of excess that could be a violation, or the worst."""
    if not len(model.delays):
        return model.resolving_grid(step)
    reach, spacing = ripple_reach(model), ripple_step(model.delays, step)
    f = grid_around_poles(np.append(model.poles / (2 * np.pi), -model.band_hz[1]), step)
    f = np.union1d(f, reach * np.array([1, 1.01, 1e6]))
    f = f[~np.isin(2j * np.pi * f, model.poles)]
    room = bound_of_excess(model, f, 1 + SWELL) > min(model_excess(model, f)[:, -1].max(), 0)
    open_ended = (room[:-1] | room[1:]) & (f[1:] <= reach)
    stretches = [
        np.arange(np.ceil(low / spacing), high / spacing) for low, high in zip(f[:-1][open_ended], f[1:][open_ended])
    ]
    return np.union1d(f, spacing * np.concatenate([[0], *stretches]))
