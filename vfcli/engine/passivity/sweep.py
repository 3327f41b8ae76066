"""The search for a model's peaks of excess, by sampling that refines itself where a peak could hide.

Where a model with delays must be sampled, to decide its passivity.

Delays make the response ripple at every frequency, so no finite sweep resolves it all. But with U the part with no
delay and B the sum of the sizes of each entry's delayed terms, whatever the phases,

    gain ≤ min(‖U‖ + ‖B‖, ‖|U| + B‖),        least eigenvalue of the Hermitian part ≥ that of U − ‖(B + Bᵀ)/2‖.

That bound is as smooth as the poles. The ripple is sampled only where the bound leaves room for a peak. Far beyond
the band, where that would take too many samples, the bound stands in for the response.
"""

from dataclasses import dataclass

import numpy as np

from vfcli.engine.passivity.effort import Effort
from vfcli.engine.passivity.measure import SUM_ROUNDING, bound_of_excess, model_excess, ripple_reach, rounding_allowance
from vfcli.models.protocol import Response
from vfcli.models.resolution import grid_around_poles, ripple_step
from vfcli.support.arrays import Index, Real

REFINEMENTS, TWINS = 30, 2e-15
# Where huge terms cancel, rounding makes a peak of every other sample. Only the highest of those are refined.
MOST_ROUNDING_PEAKS = 50


@dataclass(frozen=True)
class Sweep:
    """`curves` is (frequencies, ports) of excess, the largest last; `allowed` is what rounding explains."""

    f: Real
    curves: Real
    allowed: Real

    @property
    def excess(self) -> Real:
        return self.curves[:, -1]

    @property
    def violating(self) -> Index:
        return self.excess > self.allowed

    def peaks(self) -> Index:
        """Positions of the violating local maxima."""
        padded = np.pad(self.excess, 1, constant_values=-np.inf)
        return np.flatnonzero(self.violating & (self.excess >= padded[:-2]) & (self.excess > padded[2:]))

    def extend(self, model: Response, f: Real) -> "Sweep":
        f = np.unique(f)
        # Beside a twin that differs only by rounding, a sample could pass for a peak and hide the true one.
        after = np.searchsorted(self.f, f)
        gaps = abs(self.f[np.clip([after - 1, after], 0, len(self.f) - 1)] - f).min(axis=0)
        f = f[gaps > TWINS * abs(f)]
        if not len(f):
            return self
        new = sample_sweep(model, f)
        order = np.argsort(np.concatenate([self.f, f]))
        pairs = ((self.f, f), (self.curves, new.curves), (self.allowed, new.allowed))
        return Sweep(*(np.concatenate(pair)[order] for pair in pairs))


def sample_near_limit(model: Response, sweep: Sweep, effort: Effort) -> Sweep:
    """The sweep on a much finer grid wherever it comes near the limit.

    Enforcement holds a model just under the limit at the very frequencies that it samples, so a peak between
    them does not show at them, above all among many singular values.
    """
    is_near = sweep.excess > -effort.near_limit * (1 if model.parameter == "S" else sweep.allowed / SUM_ROUNDING)
    f = sweep_grid(model, effort.fine_step)
    f = f[(f > sweep.f[1]) & (f < sweep.f[-1]) & (f < 10 * abs(model.poles).max(initial=0) / (2 * np.pi))]
    after = np.searchsorted(sweep.f, f)
    return sweep.extend(model, f[is_near[after - 1] | is_near[after]])


def sample_sweep(model: Response, f: Real) -> Sweep:
    curves = model_excess(model, f)
    return Sweep(f, curves, rounding_allowance(model, f, curves[:, -1]))


def refine_peaks(model: Response, sweep: Sweep, effort: Effort, negligible: float | None = None) -> Sweep:
    """Halve the intervals around each peak until it is known to pass, or its height is known to a tenth.

    Every singular value is watched, not the largest alone: a lower one can rise through it between samples.
    Given a `negligible` excess, only what is needed to go on enforcing is refined; without, the worst peak too.
    """
    for _ in range(REFINEMENTS):
        f, curves = sweep.f, sweep.curves
        steps = np.diff(f)[:, None]
        slopes = np.diff(curves, axis=0) / steps
        # Twice what a parabola through three samples could rise above the middle one.
        rise = (slopes[:-1] - slopes[1:]) / (steps[:-1] + steps[1:]) * np.maximum(steps[:-1], steps[1:]) ** 2 / 2
        is_peak = (slopes[:-1] >= 0) & (slopes[1:] <= 0)
        reach = np.where(is_peak, curves[1:-1] + rise, -np.inf).max(axis=1)
        seen, allowed = sweep.excess[1:-1], sweep.allowed[1:-1]
        unsure = reach > np.maximum(allowed, 1.1 * seen)
        if negligible is not None:
            unsure &= reach > max(negligible, 0.3 * sweep.excess.max())
        else:
            worst = sweep.excess.max()
            near = effort.precision + effort.relative_precision * abs(worst)
            unsure |= reach > worst + (
                near if model.parameter == "S" else np.maximum(effort.precision * abs(worst), allowed / 100)
            )
        at = 1 + np.flatnonzero(unsure & (steps[1:, 0] > 1e-14 * f[1:-1]))
        if not len(at):
            break
        if len(at) > MOST_ROUNDING_PEAKS:
            change = np.maximum(*(abs(sweep.excess[at + side] - sweep.excess[at]) for side in (-1, 1)))
            noise = at[change < SUM_ROUNDING / 100 * model.summed_sizes(f[at])]
            at = np.setdiff1d(at, noise[np.argsort(-reach[noise - 1])[MOST_ROUNDING_PEAKS:]])
        sweep = sweep.extend(model, np.concatenate([f[at - 1] + f[at], f[at] + f[at + 1]]) / 2)
    return sweep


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
