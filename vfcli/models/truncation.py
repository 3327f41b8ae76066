"""Fewer states, by dropping the weakest directions of the residues.

A direction σ u vᴴ of a residue adds at most σ |u_i| |v_j| / |Re p| to entry (i, j), at the pole's own frequency.
Directions are ranked by σ / |Re p|, and bisection finds the highest cut whose measured change is within the tolerance.
"""

from dataclasses import replace

import numpy as np

from vfcli.models.rational import Model


def drop_weak_states(model: Model, tolerance: float) -> Model:
    """The model without the weakest directions of its residues, changing no entry by more than `tolerance`."""
    modes = model.realise().modes
    strengths = [np.linalg.norm(left, axis=0) ** 2 / max(abs(pole.real), 1e-300)
                 for pole, left, _ in modes]  # fmt: skip

    def without(cut: float) -> Model:
        dropped = [left[:, s <= cut] @ right[s <= cut] for (_, left, right), s in zip(modes, strengths)]
        residues = model.residues - np.reshape(dropped, model.residues.shape)
        residues[[not (s > cut).any() for s in strengths]] = 0
        return replace(model, residues=(residues + residues.swapaxes(1, 2)) / 2 if reciprocal else residues)

    reciprocal = model.reciprocal
    cuts = np.unique(np.concatenate([[0.0], *strengths]))
    low, high = 0, len(cuts)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if largest_change(model, without(cuts[middle])) <= tolerance else (low, middle)
    return without(cuts[low])


def largest_change(model: Model, other: Model) -> float:
    """The largest difference in any entry between two models with the same poles, within the band."""
    around = (model.poles.imag[:, None] + model.poles.real[:, None] * np.array([-1, -0.4, 0, 0.4, 1])).ravel()
    f = np.unique(np.clip(np.concatenate([around / (2 * np.pi), np.linspace(*model.band_hz, 21)]), *model.band_hz))
    change = replace(model, residues=model.residues - other.residues, d=model.d - other.d, e=None)
    return max(float(abs(change(part)).max()) for part in np.array_split(f, 1 + len(f) // 32))
