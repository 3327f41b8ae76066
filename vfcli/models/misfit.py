"""How far a model, or other samples, lie from the data."""

from copy import copy
from typing import Generic, TypeVar

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.models.digital import DigitalFilter
from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real, block_slices, power
from vfcli.support.threads import parallel_map

Subject = TypeVar("Subject", bound=Response | DigitalFilter | Samples)


class Misfit(Generic[Subject]):
    """The weighted error of a model, or of other samples on the same grid, by entry and by frequency."""

    def __init__(self, model: Subject, samples: Samples, weights: Real | None) -> None:
        def measure(part: slice) -> tuple[Real, Real, float]:
            values: Complex = model.values[part] if isinstance(model, Samples) else model(samples.f[part])
            error = values - samples.values[part]
            energy = power(error if weights is None else error * weights[part])
            return energy.sum(axis=0), energy.mean(axis=(1, 2)), energy.max()

        self.model, count = model, len(samples.f)
        width = max(samples.values[0].size, 0 if isinstance(model, Samples) else len(model.poles))
        parts = parallel_map(measure, block_slices(count, width, 1 << 19))
        self.by_entry: Real = np.sqrt(sum(part[0] for part in parts) / count)
        self.by_frequency: Real = np.sqrt(np.concatenate([part[1] for part in parts]))
        self.errors = Errors(
            rms=float(np.sqrt(np.mean(self.by_entry**2))),
            worst=float(self.by_entry.max()),
            peak=float(np.sqrt(max(part[2] for part in parts))),
        )

    def of(self, same: Subject) -> "Misfit[Subject]":
        """For another model with the same response."""
        other = copy(self)
        other.model = same
        return other
