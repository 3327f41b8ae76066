"""A sweep's files as arrays of one shape, with extra samples that hold a family where there is no data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.support.arrays import Complex, Index, Real, as_real, power

# Outside the band, a response as large as the data is penalised like this share of the error.
PENALTY = 0.3
ABOVE, BELOW = np.append(np.geomspace(1.1, 10, 12), [30, 1e2, 1e3, 1e5]), np.linspace(0, 1, 5)[:-1]
# The denominator is fitted to this many entries at most.
MOST_LEADING = 10


@dataclass(frozen=True, eq=False)
class Stack:
    """`omega` is (files, samples), in units of the highest frequency. A shorter file is filled up, with no weight.

    values, weights  (entries, files, samples). The weights count an entry's copies, and are 0 on the extra samples
    holds            the weights on the extra samples, for an error of 1
    leading          the entries that differ most from each other
    alike            all entries have the largest one's weights, so that their errors cancel in a reading as they do
    """

    omega: Real
    values: Complex
    weights: Real
    holds: Real
    counts: Index
    leading: list[int]
    dc_held: bool
    alike: bool

    @classmethod
    def of(cls, files: Sequence[WeightedData], gain: float, *, rising: bool, alike: bool) -> Self:
        """A response of `gain` outside the band is held like the error. If `rising`, it grows with frequency there."""
        top, counts = max(each.top for each in files), np.array([len(each.omega) for each in files])
        roots, omegas, values, holds = np.sqrt(files[0].entries.copies)[:, None], [], [], []
        for data, count in zip(files, counts):
            omega, own = data.omega * (data.top / top), data.responses / roots
            own = own if data.dc is None else np.column_stack([data.entries.pick(data.dc), own[:, 1:]])
            filled = np.pad(own, ((0, 0), (0, counts.max() - count + len(ABOVE))))
            omegas.append(
                np.concatenate([np.pad(omega, (0, counts.max() - count), "edge"), omega[-1] * ABOVE, omega[0] * BELOW])
            )
            values.append(np.hstack([filled, own[:, :1].real + 0 * BELOW]))
            # Only S is bounded at DC.
            below = (omega[0] > 0) * BELOW ** (data.samples.parameter != "S")
            edges = data.entry_weights[:, -1:] / ABOVE**rising, data.entry_weights[:, :1] * below
            holds.append(roots * np.hstack(edges) * np.sqrt(count / (len(ABOVE) + len(BELOW))) / gain)
        dc_held = all(each.dc is not None for each in files)
        stack = cls(np.array(omegas), np.stack(values, 1), np.empty(0), np.stack(holds, 1), counts, [], dc_held, alike)
        stack = stack.weighted(files)
        return replace(stack, leading=_leading(stack.values * stack.weights))

    def weighted(self, files: Sequence[WeightedData]) -> Self:
        weights = np.zeros(self.values.shape)
        for own, data in zip(weights.swapaxes(0, 1), files):
            chosen = data.entry_weights.max(axis=0) if self.alike else data.entry_weights
            own[:, : len(data.omega)] = chosen * np.sqrt(data.entries.copies)[:, None]
            if self.dc_held:
                own[:, 0] *= np.sqrt(len(data.omega))
        return replace(self, weights=weights)

    @cached_property
    def size(self) -> float:
        """The weighted RMS of all entries together."""
        return float(np.sqrt(power(self.values * self.weights).sum() / self.counts.sum()))

    @property
    def sampled(self) -> Real:
        return np.arange(self.omega.shape[1]) < self.counts[:, None]

    def held_weights(self, entry: int, level: float) -> Real:
        weights = self.weights[entry].copy()
        weights[:, -self.holds.shape[2] :] = PENALTY * level * self.holds[entry]
        return weights


def _leading(weighted: Complex) -> list[int]:
    """In turn, the entry that those before it explain least."""
    rest, chosen = as_real(weighted.reshape(len(weighted), -1)).copy(), []
    if len(rest) <= MOST_LEADING:
        return list(range(len(rest)))
    for _ in range(MOST_LEADING):
        chosen.append(at := int(np.argmax(power(rest).sum(axis=1))))
        rest -= np.outer(rest @ rest[at] / (rest[at] @ rest[at] + 1e-300), rest[at])
    return sorted(set(chosen))
