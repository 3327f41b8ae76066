"""Removing a remaining violation outright, by a change that moves every curve of a sweep alike."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.passivity.assess import (
    Passivity,
    excess_at_infinity,
    is_violated,
    make_verdict,
    search_between_crossings,
)
from vfcli.engine.passivity.effort import Effort, choose_effort
from vfcli.engine.passivity.measure import excess_of, nearest_passive
from vfcli.engine.passivity.sweep import Sweep, sample_sweep, sweep_grid
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real, rms

# A peak is known only to a tenth of its height, so that much more is removed.
SAFETY = 1.1
# A held DC value may move by this much.
DC_SHIFT = 1e-8
# The excess is known, so a second attempt is rare.
ATTEMPTS = 40


class Removal(NamedTuple):
    """`excess` is what S is scaled down by, and `error` the weighted RMS of the loss that is added to Y or Z.

    `dc_shift` is 0 unless DC is held.
    """

    model: Model
    sweep: Sweep
    error: float
    dc_shift: float
    excess: float = 0.0


def remove_evenly(model: Model, excess: float) -> Model:
    """Lower the excess at every frequency: scale S, or add the same loss to each port of Y or Z."""
    if model.parameter == "S":
        return model.divided(1 + excess)
    return replace(model, d=model.d + excess * np.eye(len(model.d)))


def scale_to_passivity(
    model: Model, effort: Effort | None = None, sweep: Sweep | None = None, data: WeightedData | None = None
) -> tuple[Model, Passivity]:
    """The least scaling or added loss that passes the full test. The proportional term must be passive already.

    `sweep` is that test's, if it is known. With `data`, the loss goes where it changes those samples least.
    """
    effort = effort or choose_effort(model.shape[0], model.order)
    for attempt in range(ATTEMPTS):
        if sweep is None:
            sweep = search_between_crossings(model, sample_sweep(model, sweep_grid(model, effort.grid_step)), effort)
        if data and is_violated(model, sweep) and attempt < ATTEMPTS / 2:
            model, sweep, *_ = scale_or_add_loss(model, sweep, data, SAFETY * 1.5**attempt)
            sweep = search_between_crossings(model, sweep, effort)
            continue
        if (verdict := make_verdict(model, sweep, effort)).passive:
            break
        excess = verdict.worst - 1 if model.parameter == "S" else -verdict.worst
        model, sweep = remove_evenly(model, excess * (1 + min(1e-6 * 10**attempt, 1))), None
    return model, verdict


def scale_or_add_loss(model: Model, sweep: Sweep, data: WeightedData, factor: float = SAFETY) -> Removal:
    """Take off `factor` times the excess. A proportional term that isn't passive cannot be mended so."""
    far, far_violates = excess_at_infinity(model)
    if model.parameter == "S":
        excess = factor * max(sweep.excess[sweep.violating].max(initial=0), far if far_violates else 0)
        model = remove_evenly(model, excess)
        sweep = replace(sweep, curves=(1 + sweep.curves) / (1 + excess) - 1)
        return Removal(model, sweep, 0.0, 0.0 if data.dc is None else excess, excess)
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
