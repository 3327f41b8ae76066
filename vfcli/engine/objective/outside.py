"""The part of the cost that holds a model where there are no samples, for a fit that couples the entries.

`unsampled.py` gives the frequencies, and calm values at them. A firm pull towards those would spend poles on nothing
but lowering a gain of 1, which is natural there. So the pull is firm only towards the last model with its excess taken
off, and slight towards the calm values. Over the rounds that acts as a hinge: excess costs, and the rest is free.

For Y and Z all this is done in S, linearised at the last model. So a pole may go to zero or to infinity where the
network has one, while the rest of the matrix stays calm.
"""

from collections.abc import Callable

import numpy as np

from vfcli.data.waves import Waves, to_scattering
from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.problem import Problem
from vfcli.support.arrays import Complex, Real, as_real, power

# The share of its distance from the calm value that the last model keeps: above the band, and below it.
KEPT_ABOVE, KEPT_BELOW = 0.97, 0.9
# The firm pull, beside the survey's for each port. Y or Z itself is held by the second share of that.
HOLD, OWN_HOLD = 4.0, 1e-3
# Below the band, the S of a Y or Z model may stray by this much. The pull on it rises by the second at most.
SETTLED, MOST_OVERLOOKED = 0.05, 1e4
# Entries from this share of the strongest have a ceiling, which a hinge lets them pass by the second factor.
STRONG_ENTRY, HINGE_SLACK = 0.2, 1.12

Clip = Callable[[Complex], Complex]
"""Gives the nearest S matrices that have no gain."""


class Outside:
    def __init__(self, data: WeightedData, problem: Problem, waves: Waves | None, clip: Clip | None) -> None:
        self._entries, self._clip, self._omega = data.entries, clip, problem.outside
        self._waves = waves if waves and clip and waves.parameter != "S" else None
        copies, count = data.entries.copies, len(problem.outside)
        responses = data.responses / np.sqrt(copies)[:, None]
        self._calm = problem.outside_values(responses).T
        own = [responses] if len(data.entry_weights) == 1 else responses[:, None]
        weights = [problem.outside_weight(weight, each) for weight, each in zip(data.entry_weights, own)]
        # In the units of the cost, for each entry.
        self._weights = (np.array(weights).T / problem.level) ** 2 * copies / data.samples.values.size
        self._ceilings = problem.ceilings(responses, STRONG_ENTRY).T
        if self._waves:
            scattering = data.entries.average(self._waves.s)
            self._calm, self._ceilings = (
                problem.outside_values(scattering).T,
                problem.ceilings(scattering, STRONG_ENTRY).T,
            )
            # Where S has settled at the band's low edge, it must stay so, however poor the fit is elsewhere.
            moving = 3 * abs(scattering[:, 0].imag).max() + SETTLED
            self._steadiness = 1 / (moving**2 * max(np.count_nonzero(problem.outside < 1), 1))
            self._unit = float(self._waves.z0.mean() ** (1 if self._waves.parameter == "Z" else -1))
            self._weights = np.tile(problem.penalty**2 * copies / copies.sum() / count, (count, 1))

    def excess(self, last: Complex) -> float:
        """The factor by which these entries pass their ceilings, beyond what the hinge leaves."""
        return (
            float((abs(last) / self._ceilings).max(initial=0)) / HINGE_SLACK if self._clip and not self._waves else 0.0
        )

    def hold(self, last: Complex) -> tuple[Complex, Real]:
        """The values and the metric that pull on a model, given the last one's entries at these frequencies."""
        entries, waves = self._entries, self._waves
        if not self._clip:
            return self._calm, _diagonal(self._weights)
        s = entries.unpack(last)
        s = to_scattering(s, waves.parameter, waves.z0) if waves else s
        clipped = entries.pick(self._clip(s))
        over = np.maximum(abs(clipped) / self._ceilings, 1)
        kept = np.where(self._omega > 1, KEPT_ABOVE, KEPT_BELOW)[:, None]
        target = self._calm + kept * (clipped / over - self._calm)
        # A ceiling is relative, so the pull on an entry that passes it is too.
        weights = self._weights * HOLD * entries.shape[0] / np.where(over > 1, np.clip(abs(clipped), 1e-9, 1), 1) ** 2
        if not waves:
            return target, _diagonal(weights)
        # Below the band, a first model may be so far off that its own S says little of the way back.
        below = (self._omega < 1)[:, None]
        strayed = power(entries.pick(s) - self._calm).sum(axis=1, keepdims=True)
        s = np.where(below[:, :, None], entries.unpack(self._calm), s)
        before, after = waves.sensitivities(s)
        wanted = np.where(
            below, -entries.pick(waves.linearised_change(entries.unpack(last), s)), target - entries.pick(s)
        )
        # Linearised at a short, S hardly sees Y fall to nothing, and sees too much of its rise. This corrects both.
        overlooked = np.clip(strayed / (power(wanted).sum(axis=1, keepdims=True) + 1e-12), 0, MOST_OVERLOOKED)
        weights = np.where(below, np.maximum(self._weights, self._steadiness * overlooked), weights)
        rows, columns = entries.positions
        slopes = entries.fold(before[:, rows, :, None] * after.swapaxes(1, 2)[:, columns, None, :]).conj()
        real = as_real(np.stack([slopes, 1j * slopes], axis=2)).reshape(len(s), 2 * len(rows), -1)
        real = real * np.sqrt(np.repeat(weights, 2, axis=1))[:, :, None]
        metric = real.swapaxes(1, 2) @ real
        pull = real.swapaxes(1, 2) @ (np.sqrt(np.repeat(weights, 2, axis=1)) * as_real(wanted))[:, :, None]
        # Where S has come to an open or a short, a step towards its target would be without bound.
        metric += _diagonal(
            np.maximum(
                1e-10 * np.diagonal(metric, axis1=1, axis2=2)[:, ::2],
                OWN_HOLD * weights / (power(last).max(axis=1, keepdims=True) + self._unit**2),
            )
        )
        return last + np.linalg.solve(metric, pull)[:, :, 0].view(complex), metric


def _diagonal(weights: Real) -> Real:
    return np.repeat(weights, 2, axis=1)[:, :, None] * np.eye(2 * weights.shape[1])
