"""What a model does at DC, where a simulator finds its bias point, in an engineer's words."""

from typing import Literal

import numpy as np

from vfcli.data.dc import find_groups
from vfcli.data.modes import is_mixed_mode
from vfcli.data.samples import DEFAULT_Z0
from vfcli.data.waves import to_scattering
from vfcli.models.protocol import LinearModel
from vfcli.support.arrays import Index, Real
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text, hertz_text

DcBasis = Literal["sample", "given", "inferred", "unknown"]
# A first sample counts as DC if it lies this low in the band, and the model has settled there to this share.
NEAR_DC, SETTLED = 1e-6, 1e-3
# A transfer function's DC is its first sample's, if the two differ by less than this share.
LEVEL = 0.05
# In ohms: from this a resistance is no path.
NO_PATH = 1e7
MOST_TOLD = 3
# A pole under this share of the first frequency is an integrator.
AT_ORIGIN = 1e-6


def is_dc_extrapolated(model: LinearModel, band_hz: tuple[float, float]) -> bool:
    low, high = band_hz
    return bool(low) and (low > NEAR_DC * high or not has_settled(model, low, SETTLED))


def has_settled(model: LinearModel, hz: float, share: float = LEVEL) -> bool:
    with np.errstate(all="ignore"):
        dc, first = model(np.array([0, hz]))
    return bool((abs(dc - first) <= share * np.maximum(abs(first), share * abs(first).max())).all())


def warn_of_unknown_dc(model: LinearModel) -> list[str]:
    """For a netlist. A model whose record does not say how DC was found is not known to be in doubt."""
    if model.record.get("dc_basis") != "unknown":
        return []
    return [f"A simulator starts at DC, which is not known from samples that start at {hertz_text(model.band_hz[0])}."]


def unknown_dc_advice(model: LinearModel, *, through: bool) -> str:
    if model.parameter == "transfer":
        return f"Do not rely on its level at DC, or give that with {spell('--dc-from FILE')}."
    likely = f"{spell('--dc-from through')} if its paths conduct" if through else spell("--dc-from short")
    return f"Say what the part is at DC: {likely}, {spell('--dc-from open')}, or resistors or a file."


def has_integrator(model: LinearModel) -> bool:
    slow = abs(model.poles) < AT_ORIGIN * 2 * np.pi * model.band_hz[0]
    return bool(slow.any()) and model.parameter == "transfer"


def describe_dc(model: LinearModel) -> str:
    with np.errstate(all="ignore"):
        dc = model(0.0).real
    if has_integrator(model) or not np.isfinite(dc).all():
        return "a pole at the origin"
    z0 = np.full(len(dc), DEFAULT_Z0) if model.z0 is None else model.z0
    s = dc if model.parameter == "transfer" else to_scattering(dc[None], model.parameter, z0)[0]
    plain = model.parameter == "transfer" or is_mixed_mode(model.parameter, model.names)
    if plain or not np.isfinite(s).all() or abs(s - s.T).max() > 0.02 or np.linalg.norm(s, 2) > 1.02:
        row, column = (int(at) for at in np.unravel_index(np.argmax(abs(dc)), dc.shape))
        return f"{model.entry_name(row, column)} = {dc[row, column]:.4g}"
    return _describe_resistors((s + s.T) / 2, z0)


def _ohms_text(ohms: float) -> str:
    return engineering_text(float(f"{ohms:.2g}"), "ohm") if ohms > 1e-6 else "a short"


def _describe_resistors(s: Real, z0: Real) -> str:
    """Each resistance is that between two ports, or to ground, with the others open."""
    gains, vectors = np.linalg.eigh(s)
    volts, over = vectors * np.sqrt(z0)[:, None], (1 + gains) / np.maximum(1 - gains, 1e-300)
    blocks = over * z0.mean() > NO_PATH
    z = (volts[:, ~blocks] * over[~blocks]) @ volts[:, ~blocks].T
    between = z.diagonal()[:, None] + z.diagonal() - 2 * z
    span = np.linalg.qr(volts[:, blocks])[0]
    floating = find_groups(span @ span.T)
    grounded = np.setdiff1d(np.arange(len(s)), np.concatenate([[], *floating]))
    joined = between < z.diagonal()[:, None] + z.diagonal() - 1e-3 * np.sqrt(abs(np.outer(z.diagonal(), z.diagonal())))

    def path(group: Index) -> str:
        if len(group) == 2:
            return f"{group[0] + 1} to {group[1] + 1}: {_ohms_text(between[group[0], group[1]])}"
        which = f"port {group[0] + 1} and {len(group) - 1} others"
        return f"{which} are joined by up to {_ohms_text(between[group][:, group].max())}"

    pair = [grounded] if len(grounded) == 2 and joined[grounded[0], grounded[1]] else []
    told = [path(group) for group in sorted([*floating, *pair], key=min) if len(group) > 1]
    told += [f"{port + 1} to ground: {_ohms_text(z[port, port])}" for port in grounded]
    told = [*told[:MOST_TOLD], f"and {len(told) - MOST_TOLD} more"] if len(told) > MOST_TOLD + 1 else told
    if not len(grounded):
        return "; ".join([*told, "no path to ground"]) if told else "open"
    return "; ".join(told + ["no other path to ground"] * bool(floating))
