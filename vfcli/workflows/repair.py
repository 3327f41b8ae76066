"""Changing a finished model: making it passive, or smaller."""

from dataclasses import replace

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.data.weights import relative_weights
from vfcli.errors import UsageError
from vfcli.fitting.least_squares.basis import Terms, sort_poles
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.least_squares.residues import ResidueSpace
from vfcli.models.misfit import Misfit
from vfcli.models.protocol import LinearModel, sample_model
from vfcli.models.rational import Model
from vfcli.models.truncation import drop_weak_states, largest_change
from vfcli.passivity.assess import assess_passivity
from vfcli.passivity.effort import choose_effort
from vfcli.passivity.enforce import SAFETY, enforce
from vfcli.passivity.loss import remove_evenly
from vfcli.passivity.measure import nearest_passive
from vfcli.support.arrays import rms
from vfcli.support.deadline import Deadline

# Outside the band a change matters this much less, but must cost something or the problem has no one answer.
OUTSIDE_WEIGHT = 1e-4


def sample_band(model: LinearModel, points: int = 200) -> Samples:
    """The model over its band, finely enough to show every resonance."""
    low, high = model.band_hz
    grid = model.resolving_grid(choose_effort(model.shape[0]).grid_step)
    f = np.union1d(grid[(grid >= low) & (grid <= high)], np.linspace(low, high, points))
    return sample_model(model, f)


def make_passive(model: Model) -> Model:
    """The model is refitted to its own response, with the poles fixed."""
    if model.parameter == "transfer" or not model.stable:
        raise UsageError("only a stable S, Y or Z model can be made passive")
    verdict = assess_passivity(model)
    if verdict and verdict.passive:
        return model
    low, high = model.band_hz
    effort = choose_effort(model.shape[0])
    f = np.union1d(model.resolving_grid(effort.grid_step), np.linspace(low, high, 200))
    samples = Samples(f, model(f), model.parameter, model.z0, model.names)
    weights = np.where((f >= low) & (f <= high), 1.0, OUTSIDE_WEIGHT)[:, None, None]
    if model.parameter != "S":
        weights = weights * relative_weights(samples)
    elif model.e is not None:
        weights = weights / np.maximum(1, f / high)[:, None, None] ** 2
    entries = Entries(model.shape, model.reciprocal)
    dc = entries.unpack(entries.pick(nearest_passive(samples.values[:1].real, model.parameter)))[0]
    data = WeightedData(samples, entries, weights, dc if low == 0 else None)
    terms = Terms(True, model.e is not None and model.parameter != "S")
    problem = Problem(data.omega, (), terms, level=1.0, aim=1.0, reference=True)
    space = ResidueSpace(data, problem, sort_poles(model.poles) / data.top)
    error = Misfit(space.model(space.best), samples, weights).errors.rms + 1e-7 * rms(samples.values * weights)
    enforced = enforce(space, error, effort, Deadline())
    record = _lineage(model) | {"passivity": enforced.verdict.as_json()}
    return replace(enforced.model, band_hz=model.band_hz, record=record)


def truncate_states(model: Model, tol: float) -> tuple[Model, float]:
    """The cut is eased until the model, passive again if it was before, is within `tol`."""
    verdict = assess_passivity(model)
    for share in (1.0, 0.5, 0.2, 0.05):
        smaller = replace(drop_weak_states(model, share * tol), record=_lineage(model))
        after = assess_passivity(smaller)
        if verdict and verdict.passive and after and not after.passive:
            # Enforcing on the residues would restore their rank, so the gain is taken off as a whole.
            smaller = remove_evenly(smaller, SAFETY * (after.worst - 1 if model.parameter == "S" else -after.worst))
            if not (after := assess_passivity(smaller)) or not after.passive:
                continue
        if (change := largest_change(model, smaller)) <= tol:
            record = {**smaller.record, "truncation": change, "passivity": after and after.as_json()}
            return replace(smaller, record=record), change
    return model, 0.0


def _lineage(model: Model) -> dict[str, object]:
    """What stays true of a changed model: where it came from, but not its error or its verdict."""
    return {key: value for key, value in model.record.items() if key in ("source", "options")}
