"""Frequencies that resolve a model everywhere, from DC to far beyond its last pole.

A partial fraction changes little over a step that is short beside the distance to its pole, and all the poles
together turn the phase at the rate Σ |Re p| / |jω − p|². The larger of those two rates is the density of the
grid, whose points are evenly spaced in its integral.
"""

import numpy as np

from vfcli.support.arrays import Complex, Real, block_slices

_OFFSETS = np.sinh(0.7 * np.arange(1, 56))
# Beyond this factor from the outermost poles, a model is its asymptote.
ASYMPTOTE_REACH = 1e4


def grid_around_poles(poles: Complex, step: float) -> Real:
    """Ascending frequencies from 0, in the poles' unit, `step` times the model's local length scale apart.

    That scale is the distance to the nearest pole, or less where many poles turn the phase together.
    """
    poles = poles[np.argsort(poles.imag)] if len(poles) else np.array([-1.0 + 0j])
    centre = poles.imag
    sizes = abs(poles)[abs(poles) > 0] if poles.any() else np.ones(1)
    low, high = sizes.min(), sizes.max()
    # A pole at zero has no scale of its own, and takes that of the slowest other.
    width = np.where(poles == 0, low, np.maximum(abs(poles.real), 1e-15 * abs(poles)))
    fine = [centre, np.geomspace(low / 2, 4 * high, 2 + int(6 * np.log(8 * high / low))), np.zeros(1)]
    for side, gap in ((-1, np.diff(centre, prepend=0)), (1, np.diff(centre, append=4 * high))):
        offsets = width[:, None] * _OFFSETS
        fine.append((centre[:, None] + side * offsets)[offsets < gap[:, None]])
    omega = np.unique(np.concatenate(fine))
    density = np.empty(len(omega))
    for part in block_slices(len(omega), len(poles)):
        nearness = 1 / ((omega[part, None] - centre) ** 2 + width**2 + (1e-15 * low) ** 2)
        density[part] = np.maximum(np.sqrt(nearness.max(axis=1)), nearness @ width)
    length = np.concatenate([[0], np.cumsum(np.diff(omega) * np.sqrt(density[1:] * density[:-1]))])
    body = np.interp(np.linspace(0, length[-1], 2 + int(length[-1] / step)), length, omega)
    tail = np.geomspace(1, ASYMPTOTE_REACH, 2 + int(3 / step))[1:]
    return np.unique(np.concatenate([body[1] / tail, body, body[-1] * tail, centre[width < 1e-3 * centre]]))


def ripple_step(delays: Real, step: float) -> float:
    """In Hz: the longest delay then turns the phase by twice `step`, as a pole does at its own frequency."""
    return step / (np.pi * float(delays.max()))
