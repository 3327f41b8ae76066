"""What was asked of a fit, and what came of it before anything is said."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.flaws import Flaws
from vfcli.data.repairs import conjugate, shift_planes, undo_sign_flips, with_dc_sample
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine.fit import Solution
from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.objective.readings import Deviations
from vfcli.engine.poles.methods import METHODS
from vfcli.engine.settings import FitSettings, supported_order
from vfcli.errors import UsageError
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.spelling import spell


@dataclass(frozen=True)
class Request:
    """start       poles in rad/s, one for each pair
    dc_from     data whose lowest sample is the one at DC, or a word or resistors that say what DC is
    load_files  the 1-ports that the loads name, by path
    """

    samples: Samples
    options: FitOptions
    weights: ArrayLike | None = None
    start: Complex | None = None
    dc_from: Samples | str | None = None
    load_files: Mapping[str, Samples] = field(default_factory=dict)

    def __post_init__(self) -> None:
        options = self.options
        if self.dc_from and self.dc_from != "free" and options.dc is False:
            raise UsageError(f"{spell('--dc-from')} and {spell('--no-dc')} exclude each other")
        if self.start is not None and not METHODS[options.algorithm].iterates:
            method = spell(f"--algorithm {options.algorithm}")
            raise UsageError(f"{method} has no starting poles, so {spell('--start')} does not apply")
        if self.start is not None and options.sample_rate:
            raise UsageError(f"{spell('--sample-rate')} cannot be combined with {spell('--start')}")

    def repaired(self) -> "Request":
        """With the changes to the data that the options ask for."""
        samples, options, weights = self.samples, self.options, self.weights
        samples = conjugate(samples) if options.conjugate else samples
        samples = undo_sign_flips(samples) if "sign-flips" in options.repair else samples
        samples = shift_planes(samples, options.shift) if options.shift else samples
        if self.dc_from == "free":
            options = replace(options, dc=False)
        elif self.dc_from:
            if weights is not None and samples.f[0] > 0:
                weights = np.concatenate([np.atleast_1d(weights)[:1], np.atleast_1d(weights)])
            samples, options = with_dc_sample(samples, self.dc_from), replace(options, dc=True)
        return replace(self, samples=samples, options=options, weights=weights)

    def starting_poles(self, settings: FitSettings) -> Complex | None:
        """In units of the top frequency."""
        start, options, samples = self.start, self.options, settings.data.samples
        if start is None:
            return None
        order, most = order_of(start), min(supported_order(samples), options.max_order or np.inf)
        if options.order not in ("auto", order):
            raise UsageError(f"{samples.source}: the starting poles are of order {order}, not {options.order}")
        if not 0 < order <= most:
            raise UsageError(f"{samples.source}: the starting poles' order must be from 1 to {most}, not {order}")
        return (start if options.allow_unstable else -abs(start.real) + 1j * start.imag) / settings.data.top


class Solved(NamedTuple):
    """settings  with the outliers set aside
    judged    the data that errors are reported against
    misfit    the model's, against that
    """

    request: Request
    settings: FitSettings
    solution: Solution
    flaws: Flaws
    judged: WeightedData
    misfit: Misfit[Model]
    find_report: Callable[[], list[Deviations]]

    @property
    def report(self) -> list[Deviations]:
        return self.find_report()

    @property
    def error(self) -> float:
        return self.misfit.errors[self.request.options.metric]
