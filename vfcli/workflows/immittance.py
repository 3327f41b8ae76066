"""A model of a multiport's Y or Z that is as good as one of its S.

Y and Z have sharp poles, and hide small differences between huge entries, so they are much harder to fit and to make
passive. S holds every passive network well, and converts exactly. That gives more poles, each of rank one, for the same
number of states. So a brief direct fit comes first, and stands only if it meets every tolerance.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.loads import apply_loads
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.data.waves import references_of
from vfcli.engine.dc import has_pole_at_dc, with_inferred_dc
from vfcli.engine.fit import OutOfReach, Solution, Watch, find_model
from vfcli.engine.flaws import set_flaws_aside
from vfcli.engine.model_steps import MANY_PORTS
from vfcli.engine.objective.readings import HELD_BY_S, Written
from vfcli.engine.order import Iterate
from vfcli.engine.settings import FitSettings, choose_settings
from vfcli.errors import VfitError
from vfcli.kinds.repair import convert_passive_model
from vfcli.options import changed_options
from vfcli.support.arrays import Real
from vfcli.support.units import count_text
from vfcli.verdict.request import Request

# These options speak of the poles or terms of Y or Z itself.
DIRECT_OPTIONS = {"order", "algorithm", "weight", "constant", "proportional", "modes", "zeros"}
# The converted residues hold this many values at most.
MOST_VALUES = 5e6


def can_fit_as_scattering(settings: FitSettings, request: Request) -> bool:
    """A direct fit serves for one port, unless that has a pole at DC. A long channel would get too high an order."""
    samples, direct = settings.data.samples, DIRECT_OPTIONS & changed_options(request.options).keys()
    given = direct or request.weights is not None or request.start is not None
    fits = settings.passive and settings.has_readings and not settings.is_long and not request.options.delays
    return samples.parameter in ("Y", "Z") and (samples.shape[0] > 1 or has_pole_at_dc(settings)) and fits and not given


def find_immittance_model(settings: FitSettings, request: Request, watch: Watch) -> Solution:
    options = request.options
    if settings.data.samples.shape[0] < MANY_PORTS and not has_pole_at_dc(settings):
        with suppress(OutOfReach):
            brief = find_model(settings, options, watch._replace(deadline=watch.deadline.halfway()), brief=True)
            if brief.met:
                return brief
    try:
        return _by_scattering(settings, request, watch)
    except VfitError:
        return find_model(settings, options, watch)


def _by_scattering(settings: FitSettings, request: Request, watch: Watch) -> Solution:
    options, parameter = replace(request.options, passive=True), request.samples.parameter
    samples = convert_samples(replace(request.samples, z0=_references(settings.real_data.samples)), "S")
    own = set_flaws_aside(choose_settings(samples, options, None), options, None)[1]
    loading = apply_loads(samples, options.loads, request.load_files)
    own = replace(own, loading=loading, written=Written(parameter, settings.tolerance))
    found = find_model(with_inferred_dc(own) if settings.measured else own, options, watch)
    settings = settings.measured or settings

    states = (model := found.model).realise().state_count
    if states > (options.max_order or np.inf) or states * model.d.size > MOST_VALUES:
        raise VfitError("too many states")
    watch.status(f"Converting {states:,} states from S to {parameter}")
    assert samples.z0 is not None and found.verdict
    data, (converted, verdict) = settings.data, convert_passive_model(model, found.verdict, parameter, samples.z0)
    converted = replace(converted, z0=data.samples.z0, band_hz=data.samples.band_hz)

    objective, notes = settings.objective(options.metric, settings.tolerance), tuple[str, ...]()
    score, held = objective.score(converted), _over_references(data.samples, samples.z0) <= HELD_BY_S
    end = "an open" if parameter == "Z" else "a short"
    why = f"where {parameter} is over {HELD_BY_S:.0e} times its reference, and the model is only {end}"
    if held.all() and data.omega[0] == 0 and data.dc is None and options.dc is None:
        # A solver's rounding at an open or a short can be huge and negative.
        held[0], why = False, f"at 0 Hz, which no passive {parameter} is near"
    if score.errors[options.metric] > settings.tolerance and 0.5 < held.mean() < 1:
        weights = held[:, None, None] * (1.0 if data.weights is None else data.weights) / np.sqrt(held.mean())
        score = replace(objective, data=replace(data, weights=weights)).score(converted)
        told = (f"The errors leave out {count_text(int((~held).sum()), 'point')}, {why}.",)
        # A value that was given in a word is no sample.
        notes = () if isinstance(request.dc_from, str) and held[1:].all() else told
    assert score.misfit
    watch.report(Iterate(converted, score, action="convert"))
    stop = "floor" if found.stop == "tolerance" and score.errors[options.metric] > settings.tolerance else found.stop
    return Solution(
        score.misfit, stop, found.floor, verdict=verdict, spikes=found.spikes, notes=notes, missed=score.missed,
        origin=(found.misfit, samples),
    )  # fmt: skip


def _over_references(samples: Samples, z0: Real) -> Real:
    """At each sample, the largest size of a port's own entry."""
    return (abs(np.diagonal(samples.values, axis1=1, axis2=2)) * z0 ** (-1 if samples.parameter == "Z" else 1)).max(
        axis=1
    )


def _references(samples: Samples) -> Real:
    """Z is often normalised to 1 ohm. That is raised towards the usual reference, if S could not hold so large a Z."""
    z0, sizes = references_of(samples), abs(samples.values[samples.f > 0])
    if samples.z0 is None and samples.shape == (1, 1):
        return np.sqrt([sizes.min() * sizes.max()]) ** (1 if samples.parameter == "Z" else -1)
    needed = _over_references(samples, z0).max() / HELD_BY_S if samples.parameter == "Z" else 1.0
    return np.clip(needed * z0, z0, np.maximum(z0, DEFAULT_Z0))
