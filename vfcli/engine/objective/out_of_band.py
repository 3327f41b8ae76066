"""The penalty that holds a model where there are no samples, in the step from one model to the next.

`unsampled.py` gives the frequencies, and the values that they are drawn towards. A firm pull towards those would spend
poles on nothing but lowering a gain of 1, which is natural there. So the pull is firm only towards the last model with
its excess taken off, and slight towards those values. Over the rounds that is a hinge: excess costs, the rest is free.

For Y and Z all this is done in S, linearised at the last model. So a pole may go to zero or to infinity where the
network has one, while the rest of the matrix stays bounded.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.waves import Waves, to_scattering
from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.passivity.effort import THOROUGH
from vfcli.engine.passivity.measure import nearest_passive
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, as_real, power

# The share of its distance from the target that the last model keeps above the band.
KEPT_ABOVE = 0.97
KEPT_BELOW = 0.9
# The firm pull on squared errors, beside the initial fit's, for each port.
FIRMNESS = 4.0
# Y or Z itself is pulled by this share of that.
OWN_PULL = 1e-3
# Below the band, the S of a Y or Z model may stray by this much.
STRAY = 0.05
# Entries from this share of the strongest have a ceiling above the band.
STRONG_ENTRY = 0.2


class OutOfBand:
    def __init__(self, data: WeightedData, problem: Problem, waves: Waves | None, *, passive: bool) -> None:
        self._entries, self._passive, self._omega = data.entries, passive, problem.outside
        self._f = problem.outside * data.samples.f[-1]
        self._waves = waves if passive and waves and waves.parameter != "S" else None
        copies, count = data.entries.copies, len(problem.outside)
        responses = data.responses / np.sqrt(copies)[:, None]
        self._target = problem.outside_values(responses).T
        own = [responses] if len(data.entry_weights) == 1 else responses[:, None]
        weights = [problem.outside_weight(weight, each) for weight, each in zip(data.entry_weights, own)]
        # In the units of the cost, for each entry.
        self._weights = (np.array(weights).T / problem.level) ** 2 * copies / data.samples.values.size
        self._ceilings = problem.ceilings(responses, STRONG_ENTRY).T
        if self._waves:
            scattering = data.entries.average(self._waves.s)
            self._target, self._ceilings = (
                problem.outside_values(scattering).T,
                problem.ceilings(scattering, STRONG_ENTRY).T,
            )
            # Where S has settled at the band's low edge, it must stay so, however poor the fit is elsewhere.
            moving = 3 * abs(scattering[:, 0].imag).max() + STRAY
            self._steadiness = 1 / (moving**2 * max(np.count_nonzero(problem.outside < 1), 1))
            self._unit = float(self._waves.z0.mean() ** (1 if self._waves.parameter == "Z" else -1))
            self._weights = np.tile(problem.penalty**2 * copies / copies.sum() / count, (count, 1))

    def _hinge(self, s: Complex) -> tuple[Complex, Complex, Real]:
        """The values to pull towards, the entries with no gain, and the factor by which those pass their ceilings."""
        clipped = self._entries.pick(nearest_passive(s, "S"))
        over = np.maximum(abs(clipped) / self._ceilings, 1)
        kept = np.where(self._omega > 1, KEPT_ABOVE, KEPT_BELOW)[:, None]
        return self._target + kept * (clipped / over - self._target), clipped, over

    def separable(self, model: Model, problem: Problem) -> Problem:
        """For entries that are solved for apart. Only S has a hinge there."""
        if not (self._passive and model.parameter == "S" and len(self._f)):
            return problem
        firmness = (FIRMNESS * model.shape[0]) ** 0.5 * THOROUGH.penalty / problem.penalty
        return replace(problem, hinge=self._hinge(model(self._f))[0].T, firmness=firmness)

    def coupled(self, model: Model) -> tuple[Complex, Real]:
        """The values and the metric that pull on a model in the step from this one."""
        entries, waves = self._entries, self._waves
        if not self._passive:
            return self._target, _diagonal(self._weights)
        last = entries.pick(s := model(self._f))
        s = to_scattering(s, waves.parameter, waves.z0) if waves else s
        target, clipped, over = self._hinge(s)
        # A ceiling is relative, so the pull on an entry that passes it is too.
        weights = (
            self._weights * FIRMNESS * entries.shape[0] / np.where(over > 1, np.clip(abs(clipped), 1e-9, 1), 1) ** 2
        )
        if not waves:
            return target, _diagonal(weights)
        # Below the band, a first model may be so far off that its own S says little of the way back.
        below = (self._omega < 1)[:, None]
        strayed = power(entries.pick(s) - self._target).sum(axis=1, keepdims=True)
        s = np.where(below[:, :, None], entries.unpack(self._target), s)
        before, after = waves.sensitivities(s)
        wanted = np.where(
            below, -entries.pick(waves.linearised_change(entries.unpack(last), s)), target - entries.pick(s)
        )
        # Linearised at a short, S hardly sees Y fall to nothing, and sees too much of its rise. This corrects both.
        overlooked = np.clip(strayed / (power(wanted).sum(axis=1, keepdims=True) + 1e-12), 0, 1e4)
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
                OWN_PULL * weights / (power(last).max(axis=1, keepdims=True) + self._unit**2),
            )
        )
        return last + np.linalg.solve(metric, pull)[:, :, 0].view(complex), metric


def _diagonal(weights: Real) -> Real:
    return np.repeat(weights, 2, axis=1)[:, :, None] * np.eye(2 * weights.shape[1])
