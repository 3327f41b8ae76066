"""The least-squares problem that the poles are fitted to: the data, and what holds the model outside it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.basis import Terms, sort_poles
from vfcli.engine.least_squares.compression import Compressed
from vfcli.engine.least_squares.factor import WeightedBlock
from vfcli.engine.least_squares.unsampled import Unsampled, wide_gaps
from vfcli.support.arrays import Complex, Index, Real, power

# Away from the samples, a pole's damping is at least this share of its distance.
OUTSIDE_DAMPING = 0.1
# Only accurate data can prove a resonance between two samples. So a pole's half-width is at least this many sample
# spacings times the relative error, up to half a spacing.
BLUNTNESS = 3.0
# A far pole may stand in for a term that rises as f. It stays within this many times the distance that the error
# needs. Further out it only cancels digits against d, which a netlist then loses.
FAR_POLE_REACH = 10
# The Gram form resolves errors down to this share of the data, and weights that span this ratio.
GRAM_PRECISION = 1e-6
GRAM_WEIGHT_RANGE = 1e4
# A pole further out than this would overflow the products of the basis.
FARTHEST_POLE = 1e9
# No pole is damped by less than this share of its frequency, unless the samples themselves are as close.
SHARPEST = 1e-9
# In a matrix of Y or Z, a pole nearer to DC than this share of the first frequency would take the digits of all the
# other terms there.
NEAREST_TO_DC = 1e-5
# The cached properties of a problem that do not depend on its level.
_AT_ANY_LEVEL = {"entries", "size", "_held", "_wide_gaps", "_unsampled", "frequencies", "term_rows", "_outside_targets"}


@dataclass(frozen=True)
class WeightGroup:
    """Responses that share one weight at each frequency, and how many entries each of them stands for.

    They are the `members` of the data's entries, each times its `scale`.
    """

    weight: Real
    responses: Compressed
    copies: Real
    dc: Real | None = None
    members: slice | Index | None = None
    scale: Real | None = None


class ExtraSamples(NamedTuple):
    """`values` is (entries, frequencies)."""

    omega: Real
    weight: Real
    values: Complex


@dataclass(frozen=True)
class Problem:
    """Frequencies are in units of the highest one.

    level    the weighted RMS error that the penalty and the limits on the poles are sized for
    aim      the lowest that `level` goes
    penalty  the error charged for being off by `gain` where there are no samples, as a share of `level`
    bounded  the response stays finite outside the band, as S does; Y and Z may grow as f or 1/f
    proven   if given, the only frequencies near which a pole may be narrower than the gap between samples
    held     if given, a mask of the samples whose weight is enough to hold the model
    hinge    if given, what the penalty pulls each entry (a row) towards, with `firmness` times its weight
    pulls    stand in for the passivity constraints, while the poles move
    data     if given, the data under weights that stress some samples, and say nothing of those beside them
    spare    the error in the worst entry, under those weights, that the objective does not notice
    local    each pole fits a short stretch of the band, as a long channel's do, so its own weights span little
    """

    omega: Real
    groups: tuple[WeightGroup, ...]
    terms: Terms
    level: float
    aim: float
    penalty: float = 0.0
    gain: float = 1.0
    bounded: bool = True
    stable: bool = True
    reference: bool = False
    proven: tuple[float, ...] | None = None
    held: Index | None = None
    data: WeightedData | None = None
    hinge: Complex | None = None
    firmness: float = 1.0
    pulls: ExtraSamples | None = None
    spare: float = 0.0
    local: bool = False

    @cached_property
    def entries(self) -> int:
        return int(sum(group.copies.sum() for group in self.groups))

    @cached_property
    def size(self) -> float:
        """The weighted RMS of the data."""
        energy = sum((power(g.responses.combinations) @ g.weight**2).sum() for g in self.groups)
        return float(np.sqrt(energy / (len(self.omega) * self.entries))) or 1.0

    @cached_property
    def precise(self) -> bool:
        wide = any(g.weight.max() > GRAM_WEIGHT_RANGE * g.weight[g.weight > 0].min() for g in self.groups)
        return self.reference or (wide and not self.local) or not self.stable or self.level < GRAM_PRECISION * self.size

    @cached_property
    def _held(self) -> Index:
        return np.arange(len(self.omega)) if self.held is None or self.held.sum() < 2 else np.flatnonzero(self.held)

    @cached_property
    def _unsampled(self) -> Unsampled | None:
        return Unsampled(self.omega, self._held, self._wide_gaps, bounded=self.bounded) if self.penalty else None

    @property
    def outside(self) -> Real:
        """The frequencies of the penalty."""
        return self._unsampled.omega if self._unsampled else np.empty(0)

    def outside_weight(self, weight: Real, responses: Complex) -> Real:
        return self._outside_shape(weight, responses) * self.level * self.firmness

    def _outside_shape(self, weight: Real, responses: Complex) -> Real:
        if not self._unsampled:
            return np.empty(0)
        if self.data:
            measured = weight[self.data.inferred :]
            weight = np.full(len(weight), measured[measured > 0].min())
        return self._unsampled.weights(weight, responses) * (self.penalty / self.gain)

    def outside_values(self, responses: Complex) -> Complex:
        return self._unsampled.values(responses) if self._unsampled else responses[:, :0]

    @cached_property
    def frequencies(self) -> Real:
        """The samples, then the penalty frequencies, then DC if it is held, then any pulls."""
        dc = [0.0] if self.groups[0].dc is not None else []
        return np.concatenate([self.omega, self.outside, dc, self.pulls.omega if self.pulls else []])

    @cached_property
    def term_rows(self) -> Complex:
        return self.terms.rows(self.frequencies)

    @cached_property
    def _outside_targets(self) -> list[tuple[Real, Complex]]:
        """Each group's weight at a `level` of 1, and its values, at the frequencies of the penalty."""
        combinations = [(group.weight, group.responses.combinations) for group in self.groups]
        return [(self._outside_shape(weight, each), self.outside_values(each)) for weight, each in combinations]

    @cached_property
    def targets(self) -> list[WeightedBlock]:
        """Each group's weight and combinations at `frequencies`."""
        targets = []
        for group, (outside_weight, outside) in zip(self.groups, self._outside_targets):
            if self.hinge is not None:
                assert group.scale is not None
                outside = group.responses.mix.T @ (self.hinge[group.members] * group.scale[:, None])
            weights, values = (
                [group.weight, outside_weight * self.level * self.firmness],
                [group.responses.combinations, outside],
            )
            if group.dc is not None:
                # A weight above that of all the samples together is enough for the search for poles.
                weights.append(group.weight[:1] * np.sqrt(10 * len(self.omega)))
                values.append((group.dc @ group.responses.mix)[:, None])
            if self.pulls:
                weights.append(self.pulls.weight)
                values.append(group.responses.mix.T @ self.pulls.values)
            targets.append(WeightedBlock(np.concatenate(weights), np.concatenate(values, axis=1), self.term_rows))
        return targets

    @cached_property
    def _wide_gaps(self) -> Index:
        return wide_gaps(self.omega[self._held])

    @cached_property
    def _damping_limit(self) -> tuple[Real, Real]:
        """The corners of the least damping, which is piecewise linear in frequency."""
        omega = self.omega[self._held]
        low, high, far, steps = omega[0], omega[-1], 1e10, np.diff(omega)
        share = min(0.5, BLUNTNESS * self.level / self.size)
        shares = np.full(len(steps), share if self.proven is None else 0.5)
        for gap in np.searchsorted(omega, self.proven or ()):
            shares[max(gap - 2, 0) : gap + 1] = share
        least = np.maximum(shares * steps, np.minimum(SHARPEST * omega[1:], 0.1 * steps))
        # Away from the samples a sharp pole could lie between the penalty frequencies.
        slope = max(OUTSIDE_DAMPING * (self.penalty > 0.1), 0.1 * share)
        below = least[0] + low * np.array([0.0, 0.1 * share, 0.9 * slope, 0])
        # A real pole makes no peak, so it may lie far below the first gap: the further, the larger DC is.
        first, second = np.sqrt(sum(power(g.responses.combinations[:, :2]).sum(axis=0) for g in self.groups)) + 1e-150
        below[: 1 if low else 4] = 0.01 * share * omega[int(not low)] * (1 if low else np.clip(second / first, 1e-9, 1))
        if low and not self.bounded and self.entries > 1:
            below = np.maximum(below, NEAREST_TO_DC * low)
        wide = self._wide_gaps
        least[wide] = np.maximum(least[wide], slope * steps[wide] / 2)
        corners = [[0, 0.09 * low, 0.1 * low, low], (omega[1:] + omega[:-1]) / 2, [high, far]]
        return np.concatenate(corners), np.concatenate([below, least, [least[-1], slope * far]])

    def least_damping(self, omega: Real) -> Real:
        return np.interp(omega, *self._damping_limit) + 1e-15 * omega

    def confine(self, poles: Complex, least_damping: Callable[[Real], Real] | None = None) -> Complex:
        reach = min(FAR_POLE_REACH * max(self.size / self.level, 100), FARTHEST_POLE)
        poles = np.multiply(poles, reach / np.maximum(abs(poles), reach), dtype=complex)
        real, centre = poles.real, poles.imag
        damping = np.maximum(abs(real), (least_damping or self.least_damping)(centre))
        # As a pair closes on the real axis, the Gram form loses its second basis function to cancellation.
        np.maximum(centre, (1e-9 if self.precise else 0.02) * damping, out=centre, where=centre > 0)
        poles.real = np.where(real > 0, damping, -damping)
        return sort_poles(poles)

    def for_error(self, error: float) -> "Problem":
        """This problem, resized if `error` is far from what it was sized for."""
        level = max(error, self.aim)
        if 0.7 * self.level <= level <= 2 * self.level:
            return self
        return self.at_level(level)

    def at_level(self, level: float) -> "Problem":
        resized = replace(self, level=level)
        vars(resized).update({name: known for name, known in vars(self).items() if name in _AT_ANY_LEVEL})
        return resized

    def ceilings(self, responses: Complex, weakest: float = 0.0) -> Real:
        """For each response (a row), the size that it should not pass at the frequencies of the penalty."""
        return self._unsampled.ceilings(responses, weakest) if self._unsampled else abs(responses[:, :0])

    def part(self, kept: Index) -> "Problem":
        """The same problem on some of its samples."""

        def of(group: WeightGroup) -> WeightGroup:
            combinations, mix, tail = group.responses
            responses = Compressed(combinations.take(kept, axis=1), mix, tail * len(kept) / len(self.omega))
            return replace(group, weight=group.weight[kept], responses=responses, dc=None if kept[0] else group.dc)

        held = None if self.held is None else self.held[kept]
        return replace(self, omega=self.omega[kept], groups=tuple(map(of, self.groups)), held=held)
