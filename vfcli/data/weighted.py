"""The data as the engine sees it: distinct entries, their weights, and the DC value to hold."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vfcli.data.entries import Entries, measure_asymmetry
from vfcli.data.samples import Samples
from vfcli.support.arrays import Complex, Real


@dataclass(frozen=True)
class WeightedData:
    """`weights` broadcasts against the samples' values, and `dc` is a real matrix.

    The first `inferred` samples were not measured. They hold the model from DC up to the band.
    """

    samples: Samples
    entries: Entries
    weights: Real | None = None
    dc: Real | None = None
    inferred: int = 0

    @property
    def top(self) -> float:
        """The unit of frequency inside the engine, in rad/s."""
        return float(2 * np.pi * self.samples.f[-1])

    @cached_property
    def omega(self) -> Real:
        return self.samples.f / self.samples.f[-1]

    @cached_property
    def responses(self) -> Complex:
        """(entries, K), each scaled by the root of its copies so that squared errors add up."""
        responses = self.entries.average(self.samples.values)
        responses *= np.sqrt(self.entries.copies)[:, None]
        return responses

    @cached_property
    def entry_weights(self) -> Real:
        """(entries, K), or (1, K) if all entries are weighted alike."""
        if self.weights is None:
            return np.ones((1, len(self.omega)))
        if self.weights[0].size == 1:
            return self.weights.reshape(1, -1)
        return np.sqrt(self.entries.average(self.weights**2))

    def reweighted(self, entry_weights: Real) -> "WeightedData":
        """With these weights, of shape (entries, K) or (1, K). The responses are shared."""
        shared = len(entry_weights) == 1
        other = replace(
            self, weights=entry_weights.reshape(-1, 1, 1) if shared else self.entries.unpack(entry_weights.T)
        )
        vars(other).update(responses=self.responses, entry_weights=entry_weights)
        return other

    @cached_property
    def asymmetry(self) -> Real:
        """The weighted energy by which each entry differs from the symmetric matrix that is fitted."""
        if not self.entries.symmetric:
            return np.zeros(len(self.entries.copies))
        energy = measure_asymmetry(self.samples.values, self.weights)[0]
        return self.entries.pick(energy + energy.T)
