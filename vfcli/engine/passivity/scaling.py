"""Removing a remaining violation outright, by a change that moves every curve of a sweep alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.passivity.assess import Passivity, assess_passivity, excess_at_infinity
from vfcli.engine.passivity.measure import excess_of, nearest_passive
from vfcli.engine.passivity.sweep import Sweep
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, rms


class Removal(NamedTuple):
    """`error` is about the weighted RMS change of a port's own entry; `dc_shift` is 0 unless DC is held."""

    model: Model
    sweep: Sweep
    error: float
    dc_shift: float


def remove_evenly(model: Model, excess: float) -> Model:
    """Lower the excess at every frequency: scale S, or add the same loss to each port of Y or Z."""
    if model.parameter == "S":
        return model.divided(1 + excess)
    return replace(model, d=model.d + excess * np.eye(len(model.d)))


def mend_evenly(model: Model, verdict: Passivity) -> tuple[Model, Passivity]:
    """The least scaling, or the least even loss, that passes. The proportional term must be passive already."""
    for attempt in range(20):
        if verdict.passive:
            break
        excess = verdict.worst - 1 if model.parameter == "S" else -verdict.worst
        model = remove_evenly(model, excess * (1 + 1e-6 * 10**attempt))
        verdict = assess_passivity(model) or verdict
    return model, verdict


def scale_or_add_loss(model: Model, sweep: Sweep, data: WeightedData, factor: float) -> Removal:
    """Take off `factor` times the excess. A proportional term that isn't passive cannot be mended so."""
    far, far_violates = excess_at_infinity(model)
    if model.parameter == "S":
        excess = factor * max(sweep.excess[sweep.violating].max(initial=0), far if far_violates else 0)
        model = remove_evenly(model, excess)
        sweep = replace(sweep, curves=(1 + sweep.curves) / (1 + excess) - 1)
        shared = len(data.entry_weights) == 1 and model.d.size > 1
        # No entry of S is above 1. Only weights by entry need a closer look, which takes a copy of the data.
        size = (
            rms(data.entry_weights)
            if shared or data.weights is None
            else float(abs(data.samples.values * data.weights).max())
        )
        return Removal(model, sweep, excess * size, 0.0 if data.dc is None else excess)
    removal = _add_loss(model, sweep, data, factor)
    return removal if np.isfinite(far) else removal._replace(error=np.inf)


def _add_loss(model: Model, sweep: Sweep, data: WeightedData, factor: float) -> Removal:
    """Add loss to every port of a Y or Z model.

    A constant that mends a megohm peak would be far larger than a milliohm minimum. So each violation gets the
    passive term, on one of the model's own poles, that changes the samples least.
    """
    poles, count = model.poles, len(model.poles)
    pair = poles.imag > 0
    # A band-pass for each pair and a low-pass for each real pole; then 1 less each of those; then a constant.
    own = np.where(pair, -poles.real * poles / (1j * np.where(pair, poles.imag, 1)), -poles.real)
    constants = np.concatenate([np.zeros(count), np.ones(count + 1)])

    def terms(f: Real) -> Complex:
        s = 2j * np.pi * f[:, None]
        each = own / (s - poles) + pair * own.conj() / (s - poles.conj())
        return np.hstack([each, 1 - each, np.ones_like(s)])

    weight = data.entry_weights.max(axis=0)
    # The costs only rank the terms, so a few samples for each pole are enough.
    stride = 1 + len(weight) // (500 + 3 * count)
    changes = terms(data.samples.f[::stride]) * weight[::stride, None]
    at_dc = np.concatenate([~pair, pair, [True]]) * (0.0 if data.dc is None else weight[0])
    costs = np.linalg.norm(changes, axis=0) * stride**0.5 + 1e4 * at_dc + 1e-150
    gains = np.vstack([np.maximum(terms(sweep.f).real, 0), constants])
    far = excess_of(model.d, model.parameter)[-1] * excess_at_infinity(replace(model, e=None))[1]
    amounts, needed = np.zeros(len(costs)), factor * np.append(sweep.excess * sweep.violating, far)
    for at in np.argsort(-needed)[: np.count_nonzero(needed)]:
        best = int(np.argmax(gains[at] / costs))
        amounts[best] += max(needed[at] - gains[at] @ amounts, 0) / gains[at, best]
    identity = np.eye(len(model.d))
    lossy = replace(
        model,
        residues=model.residues + ((amounts[:count] - amounts[count:-1]) * own)[:, None, None] * identity,
        d=model.d + amounts @ constants * identity,
    )
    sweep = replace(sweep, curves=sweep.curves - (gains[:-1] @ amounts)[:, None])
    return Removal(lossy, sweep, rms(changes @ amounts), float(at_dc @ amounts))


def with_passive_slope(model: Model) -> Model:
    if model.e is None or np.isfinite(excess_at_infinity(model)[0]):
        return model
    if model.parameter == "S":
        return replace(model, e=None)
    slope = nearest_passive((model.e + model.e.T)[None] / 2, "Z")[0]
    return replace(model, e=(slope + slope.T) / 2)
