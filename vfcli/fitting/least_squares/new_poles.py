"""Where new poles go: at the humps of the error.

Source: S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting for equivalent circuit
extraction from noisy frequency responses", 2006.
"""

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.basis import order_of
from vfcli.support.arrays import Complex, Real


def poles_at_peaks(omega: Real, energy: Real, pairs: int, present: Complex) -> Complex:
    """Pairs at the highest humps of the error, each as wide as its hump."""
    count = len(omega)
    reach = max(1, count // (2 * (order_of(present) + 2 * pairs)))
    running = np.concatenate([[0], np.cumsum(energy)])
    index = np.arange(count)
    humps = running[np.minimum(index + reach + 1, count)] - running[np.maximum(index - reach, 0)]
    # Where there is already a pair for every few samples, more would only swing between them.
    centres = np.sort(present.imag[present.imag > 0])
    low, high = (
        omega[np.maximum(index - tuning.CROWD_REACH, 0)],
        omega[np.minimum(index + tuning.CROWD_REACH, count - 1)],
    )
    neighbours = np.searchsorted(centres, high, side="right") - np.searchsorted(centres, low)
    humps[neighbours > 0.5 * tuning.CROWD_REACH] *= tuning.CROWDED_HUMP
    poles = []
    for _ in range(pairs):
        middle = int(np.argmax(humps))
        if humps[middle] < 0:
            break
        first, last = max(middle - reach, 0), min(middle + reach, count - 1)
        near = energy[first : last + 1]
        strong = first + np.flatnonzero(near >= 0.25 * near.max())
        damping = (omega[min(strong[-1] + 1, count - 1)] - omega[max(strong[0] - 1, 0)]) / 3
        poles.append(complex(-damping, max(omega[first + np.argmax(near)], damping / 2)))
        humps[max(middle - 2 * reach, 0) : middle + 2 * reach + 1] = -1
    return np.array(poles)
