"""Weights and sampling points that turn the sum of squared errors into the H2 integral (QuadVF).

With f = L tan θ, the integral of |e|² over all frequencies is that of |e|² L / cos² θ over 0 < θ < π/2. For an error
that decays, this is smooth and periodic, so the midpoint rule on even steps of θ converges faster than any power.
On other grids the same rule has uneven steps, and integrates over the sampled band.
Source: Z. Drmač, S. Gugercin and C. Beattie, "Quadrature-based vector fitting for discretized H2 approximation", 2015.
"""

import numpy as np

from vfcli.support.arrays import Real


def quadrature_nodes(count: int, centre: float) -> Real:
    """Half of them lie below `centre`, which is L."""
    return centre * np.tan((np.arange(count) + 0.5) * np.pi / (2 * count))


def cell_widths(f: Real) -> Real:
    """The stretch of frequency that each sample stands for. L is the middle of the samples."""
    centre = np.exp(np.median(np.log(f[f > 0])))
    x = f / centre
    steps = np.arctan2(np.diff(x), 1 + x[1:] * x[:-1])
    below, above = min(steps[0] / 2, np.arctan(x[0])), min(steps[-1] / 2, np.arctan2(1, x[-1]))
    return (np.append(below, steps / 2) + np.append(steps / 2, above)) * centre * (1 + x**2)


def quadrature_weights(f: Real) -> Real:
    """Their mean square is 1, so that on an even grid the error keeps its value."""
    widths = cell_widths(f)
    return np.sqrt(widths / widths.mean())
