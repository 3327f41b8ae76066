"""Fewer states, by dropping the weakest directions of the residues.

A direction σ u vᴴ of a residue adds at most σ |u_i| |v_j| / |Re p| to entry (i, j), at the pole's own frequency.
Directions are ranked by σ / |Re p|, and bisection finds the highest cut whose measured change is within the tolerance.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vfcli.models.delayed import DelayedModel, with_delayed_terms
from vfcli.models.protocol import sample_band
from vfcli.models.rational import Model
from vfcli.support.arrays import Real

Weakness = tuple[list[Real], Callable[[float], Model]]
"""The strengths of a model's parts, and the model without those up to a strength."""


def drop_weak_states(model: Model, tolerance: float) -> Model:
    """The model without the weakest directions of its residues, changing no entry by more than `tolerance`."""
    strengths, without = _delayed_terms(model) if isinstance(model, DelayedModel) else _directions(model)
    cuts = np.unique(np.concatenate([[0.0], *strengths]))
    low, high = 0, len(cuts)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if largest_change(model, without(cuts[middle])) <= tolerance else (low, middle)
    return without(cuts[low])


def _directions(model: Model) -> Weakness:
    modes, reciprocal = model.realise().modes, model.reciprocal
    strengths = [np.linalg.norm(left, axis=0) ** 2 / max(abs(pole.real), 1e-300) for pole, left, _ in modes]

    def without(cut: float) -> Model:
        dropped = [left[:, s <= cut] @ right[s <= cut] for (_, left, right), s in zip(modes, strengths)]
        residues = model.residues - np.reshape(dropped, model.residues.shape)
        residues[[not (s > cut).any() for s in strengths]] = 0
        return replace(model, residues=(residues + residues.swapaxes(1, 2)) / 2 if reciprocal else residues)

    return strengths, without


def _delayed_terms(model: DelayedModel) -> Weakness:
    """Such a model has few states, and its size lies in its terms."""
    s = 2j * np.pi * np.linspace(*model.band_hz, 400)[:, None]
    peaks = abs(model.delayed.factors(model.poles, s, s - model.poles)).max(axis=0)
    return [peaks], lambda cut: with_delayed_terms(model, model.delayed.pick(peaks > cut))


def largest_change(model: Model, other: Model) -> float:
    """The largest difference in any entry between two models with the same poles, within the band."""
    if len(model.delays):
        band = sample_band(model)
        return float(abs(other(band.f) - band.values).max())
    around = (model.poles.imag[:, None] + model.poles.real[:, None] * np.array([-1, -0.4, 0, 0.4, 1])).ravel()
    f = np.unique(np.clip(np.concatenate([around / (2 * np.pi), np.linspace(*model.band_hz, 21)]), *model.band_hz))
    change = replace(model, residues=model.residues - other.residues, d=model.d - other.d, e=None)
    return max(float(abs(change(part)).max()) for part in np.array_split(f, 1 + len(f) // 32))
