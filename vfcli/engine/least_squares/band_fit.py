"""Working on a long fit a band at a time.

A sharp pole acts on its neighbours alone. So poles can be moved and dropped in short bands, side by side, for far less
than the cube of the whole order. A band's data is the residual plus the terms of its own poles. A few poles on each
side are pinned: their residues are free, so that the band joins on smoothly, but they stay where they are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.basis import Terms, pair_count
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit
from vfcli.engine.least_squares.problem import Problem, WeightGroup
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.threads import parallel_map

PAIRS_IN_A_BAND = 55
# On each side of a band.
PINNED_PAIRS = 10
# A band is polished or trimmed for this many steps before its neighbours' moves reach it.
BAND_STEPS = 4


@dataclass(frozen=True, kw_only=True)
class _Band(Problem):
    """Its samples include those of the whole problem's penalty, and the whole problem limits its poles."""

    whole: Problem
    pinned: Complex

    @cached_property
    def precise(self) -> bool:
        return self.whole.precise

    def least_damping(self, omega: Real) -> Real:
        return self.whole.least_damping(omega)


class BandFit(FrequencyFit):
    problem: _Band

    def error(self, metric: Metric) -> float:
        """A band knows only its share of the cost."""
        return self.cost**0.5

    @property
    def is_expensive(self) -> bool:
        return True

    def pinned(self) -> Index:
        return (self.poles[:, None] == self.problem.pinned).any(axis=1)


def band_count(fit: PoleFit) -> int:
    """Zero for a fit that is quicker to work on whole, as one of under four bands is."""
    count = pair_count(fit.poles) // PAIRS_IN_A_BAND
    return count if type(fit) is FrequencyFit and count >= 4 else 0


def work_by_bands(fit: Fit, work: Callable[[BandFit], BandFit], *, staggered: bool) -> Fit:
    """The fit at the poles that `work` leaves in each band. `staggered` bands meet in the middles of the others."""
    assert isinstance(fit, FrequencyFit)
    edges = np.linspace(0, pair_count(fit.poles), band_count(fit) + 1)
    if staggered:
        edges = np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])

    def free_poles(between: tuple[int, int]) -> Complex:
        band = work(_cut_band(fit, *between))
        return band.poles[~band.pinned()]

    return fit.at(np.concatenate(parallel_map(free_poles, pairwise(edges.round().astype(int)))))


def _cut_band(fit: FrequencyFit, start: int, stop: int) -> BandFit:
    """The pairs from `start` to `stop`. The first band has the real poles too."""
    whole, poles, pairs = fit.problem, fit.poles, pair_count(fit.poles)
    first, last = max(start - PINNED_PAIRS, 0), min(stop + PINNED_PAIRS, pairs)
    low, high = poles[first].imag if first else 0, poles[last - 1].imag if last < pairs else np.inf
    taken = np.flatnonzero((whole.frequencies >= low) & (whole.frequencies <= high))
    near = np.r_[first:last, pairs : pairs if start else len(poles)]
    groups = tuple(
        WeightGroup(target.weight[taken], group.responses._replace(combinations=values), group.copies)
        for group, target, values in zip(whole.groups, whole.targets, fit.left_to(near, taken))
    )
    band = _Band(whole.frequencies[taken], groups, Terms(False, False), whole.level, whole.aim, whole=whole,
                 pinned=poles[np.r_[first:start, stop:last]])  # fmt: skip
    return BandFit(band, poles[near])
