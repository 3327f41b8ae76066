"""Changing a finished model: making it passive or smaller, pairing its ports, or converting it."""

from dataclasses import replace

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.modes import is_mixed_mode, name_modes, plan_port_change
from vfcli.data.samples import DEFAULT_Z0, Parameter
from vfcli.data.weighted import WeightedData
from vfcli.data.weights import relative_weights
from vfcli.engine.least_squares.basis import Terms
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.residues import ResidueSpace
from vfcli.engine.passivity.assess import Passivity, assess_passivity
from vfcli.engine.passivity.effort import choose_effort
from vfcli.engine.passivity.enforce import enforce_passivity
from vfcli.engine.passivity.measure import nearest_passive
from vfcli.engine.passivity.scaling import SAFETY, remove_evenly, scale_to_passivity, with_passive_slope
from vfcli.engine.passivity.separable import SeparableSolver
from vfcli.errors import UsageError
from vfcli.kinds.delays.least_squares import DelayProblem
from vfcli.kinds.delays.space import DelayedSpace, refit_delayed
from vfcli.models.conversion import convert_model
from vfcli.models.delayed import DelayedModel
from vfcli.models.line import LineModel
from vfcli.models.misfit import Misfit
from vfcli.models.protocol import sample_band, sample_model
from vfcli.models.rational import Model
from vfcli.models.truncation import drop_weak_states, largest_change
from vfcli.options import Pairs
from vfcli.support.arrays import Complex, Real, rms
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell

# Outside the band a change matters this much less, but must cost something or the problem has no one answer.
OUTSIDE_WEIGHT = 1e-4
# Poles this close, as a share of their damping, are one.
REPEATED = 1e-7
# Any mend changes the worst point as much as the plain one does, so the nearest model needs a little more room.
PEAK_CHANGE = 1.1


def make_passive(model: Model) -> Model:
    """The nearest passive model over the band, or the plainly scaled or lossy one if that changes less."""
    if model.parameter == "transfer" or not model.stable:
        raise UsageError("only a stable S, Y or Z model can be made passive")
    if (verdict := assess_passivity(model)) is None or verdict.passive:
        return model
    if isinstance(model, LineModel):
        return _with_verdict(scale_to_passivity(model)[0], model)
    if isinstance(model, DelayedModel):
        return _with_verdict(_passive_with_delays(model), model)
    band, merged = sample_band(model), merge_repeated_poles(model)
    sloped = with_passive_slope(merged)
    plain, verdict = scale_to_passivity(sloped)
    most = Misfit(plain, band, None).errors
    # Relative weights spare a milliohm minimum beside a megohm peak, but may change the peak more than plain loss.
    for power in (0.0,) if model.parameter == "S" else (1.0, 0.5, 0.0):
        nearest = _refit_passive(merged, power)
        change = Misfit(nearest, band, None).errors
        if change.rms < most.rms and change.peak > PEAK_CHANGE * most.peak:
            # A blend of two passive models is passive, and its changes are at most the blend of theirs.
            nearest = _blend(nearest, plain, (change.peak - PEAK_CHANGE * most.peak) / (change.peak - most.peak))
        if change.rms < most.rms and (judged := assess_passivity(nearest)) and judged.passive:
            plain, verdict = nearest, judged
            break
    return plain.with_record(_lineage(model) | {"passivity": verdict.as_json()})


def _with_verdict(changed: Model, original: Model) -> Model:
    verdict = assess_passivity(changed)
    return changed.with_record(_lineage(original) | {"passivity": verdict and verdict.as_json()})


def _passive_with_delays(model: DelayedModel) -> Model:
    """The model's own terms are refitted to its response. One that vfit did not fit may have none that suit."""
    sloped, band = with_passive_slope(model), sample_band(model)
    found = [scale_to_passivity(sloped)[0]]
    if len(model.poles) and model.e is None and not model.delayed.d.any():
        entries = Entries(model.shape, model.reciprocal)
        dc = entries.unpack(entries.pick(nearest_passive(band.values[:1].real, model.parameter)))[0]
        data, size = WeightedData(band, entries, None, None if band.f[0] else dc), rms(band.values)
        space = DelayedSpace(refit_delayed(model, DelayProblem(data, OUTSIDE_WEIGHT * size, size)))
        effort = choose_effort(model.shape[0], model.order)
        enforced = enforce_passivity(SeparableSolver(space, OUTSIDE_WEIGHT * size, effort), Deadline())
        found.append(replace(enforced.model, band_hz=model.band_hz))
    return min(found, key=lambda each: Misfit(each, band, None).errors.rms)


def merge_repeated_poles(model: Model) -> Model:
    """One pole for each cluster, in the order of a basis. The response moves by REPEATED of a cluster's own size."""
    order = np.lexsort((-model.poles.real, model.poles.imag, model.poles.imag == 0))
    poles, residues = model.poles[order], model.residues[order]
    repeats = (abs(poles[:, None] - poles) <= REPEATED * abs(poles.real)) & (
        (poles.imag == 0) == (poles.imag == 0)[:, None]
    )
    first, cluster = np.unique(np.argmax(repeats, axis=1) if len(poles) else np.empty(0, int), return_inverse=True)
    summed = np.zeros((len(first), *model.shape), complex)
    np.add.at(summed, cluster, residues)
    return replace(model, poles=poles[first], residues=summed)


def _refit_passive(model: Model, power: float) -> Model:
    """The model refitted to its own response, with weights of its size to this negative power."""
    (low, high), effort = model.band_hz, choose_effort(model.shape[0], model.order)
    f = np.union1d(model.resolving_grid(effort.grid_step), np.linspace(low, high, 200))
    samples = sample_model(model, f)
    weights = np.where((f >= low) & (f <= high), 1.0, OUTSIDE_WEIGHT)[:, None, None]
    if power:
        weights = weights * relative_weights(samples) ** power
    if model.e is not None:
        weights = weights / np.maximum(1, f / high)[:, None, None] ** (2 if model.parameter == "S" else 1 - power)
    entries = Entries(model.shape, model.reciprocal)
    dc = entries.unpack(entries.pick(nearest_passive(samples.values[:1].real, model.parameter)))[0]
    data = WeightedData(samples, entries, weights, dc if low == 0 else None)
    terms = Terms(True, model.e is not None and model.parameter != "S")
    problem = Problem(data.omega, (), terms, level=1.0, aim=1.0, reference=True)
    space = ResidueSpace(data, problem, model.poles / data.top)
    error = Misfit(space.model(space.best), samples, weights).errors.rms + 1e-7 * rms(samples.values * weights)
    enforced = enforce_passivity(SeparableSolver(space, error, effort), Deadline())
    return replace(enforced.model, poles=model.poles, band_hz=model.band_hz)


def _blend(one: Model, other: Model, share: float) -> Model:
    """`share` of the other, which has the same poles."""

    def mix(ours: Complex, theirs: Complex) -> Complex:
        return ours + share * (theirs - ours)

    e = None if one.e is None or other.e is None else mix(one.e, other.e)
    return replace(one, residues=mix(one.residues, other.residues), d=mix(one.d, other.d), e=e)


def truncate_states(model: Model, tol: float) -> tuple[Model, float]:
    """The cut is eased until the model, passive again if it was before, is within `tol`."""
    if isinstance(model, LineModel):
        raise UsageError(
            f"a line's states lie in a loop, so none can be dropped alone; fit it with a looser {spell('--tol')}"
        )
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


def change_model_modes(model: Model, pairs: Pairs | None) -> Model:
    """To the modes of these pairs, or with none to single-ended ports."""
    wanted = name_modes(pairs, model.shape[0], "the model") if pairs else ()
    if wanted == model.names * is_mixed_mode(model.parameter, model.names):
        return model
    change = plan_port_change(model.parameter, model.z0, model.names, wanted, model.shape[0], "the model")
    if model.parameter == "S" and not np.allclose(np.asarray(change.needed), np.asarray(model.z0), rtol=1e-12, atol=0):
        raise UsageError("the model's modes do not have twice and half their pins' reference; convert the data instead")
    if isinstance(model, LineModel):
        ports = change.matrix @ np.asarray(model.ports)
        return replace(model, ports=ports, references=change.z0, names=change.names, record=_lineage(model))
    return replace(
        model.turned(change.matrix, change.matrix.T), z0=change.z0, names=change.names, record=_lineage(model)
    )


def convert_passive_model(model: Model, verdict: Passivity, parameter: Parameter, z0: Real) -> tuple[Model, Passivity]:
    """A lossless mode becomes a pole on the axis, and rounding could put that on either side."""
    within = model.divided(max(verdict.worst, 1) + 1e-15) if model.parameter == "S" else model
    converted = convert_model(within, parameter, z0)
    poles = converted.poles
    damping = np.maximum(abs(poles.real), 1e-15 * abs(poles) + 1e-22 * model.band_hz[1])
    converted = with_passive_slope(replace(converted, poles=-damping + 1j * poles.imag))
    low, high = model.band_hz
    band = sample_model(converted, np.geomspace(max(low, 1e-9 * high), high, 60))
    return scale_to_passivity(converted, data=WeightedData(band, Entries(model.shape, False), relative_weights(band)))


def change_parameter(model: Model, parameter: Parameter) -> Model:
    """Y or Z that has no references gets the usual one. A passive model stays so, whatever rounding does."""
    if model.parameter == "transfer":
        raise UsageError(f"a transfer function has no ports, and so no {parameter}-parameters")
    if parameter == model.parameter:
        return model
    if isinstance(model, LineModel | DelayedModel):
        raise UsageError(
            f"as {parameter}, a model's delays would lie in a loop, which no sum of terms holds; "
            f"fit the data with {spell(f'--param {parameter.lower()}')}"
        )
    z0 = np.full(model.shape[0], DEFAULT_Z0) if model.z0 is None else model.z0
    verdict = assess_passivity(model)
    if not (verdict and verdict.passive):
        return _with_verdict(convert_model(model, parameter, z0), model)
    converted, verdict = convert_passive_model(model, verdict, parameter, z0)
    return converted.with_record(_lineage(model) | {"passivity": verdict.as_json()})


def _lineage(model: Model) -> dict[str, object]:
    """What stays true of a changed model: where it came from, but not its error or its verdict."""
    return {key: value for key, value in model.record.items() if key in ("source", "options", "added_loss", "dc_basis")}
