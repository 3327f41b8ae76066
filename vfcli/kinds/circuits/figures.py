"""What users read off a fitted circuit: a resonator's frequencies and Q, and a winding's L, Q and coupling."""

from itertools import combinations

import numpy as np

from vfcli.data.samples import Samples
from vfcli.kinds.circuits.wiring import find_windings
from vfcli.models.nodal import Nodal, poles_of, response_of
from vfcli.models.parts import GROUND
from vfcli.support.arrays import Real

# A resonance is told if its Q is above this, and it lies within the second factor of the band.
LEAST_Q, NEAR = 1.0, 1.5
POINTS = 600
# A winding's reactance is at least this share of its resistance somewhere in the band.
INDUCTIVE = 0.5


def resonances(part: Nodal, band: tuple[float, float]) -> dict[str, float]:
    """Of a one-port: the sharpest resonance with its port shorted, and that with it open."""
    figures: dict[str, float] = {}
    for parameter, name in (("Y", "series"), ("Z", "parallel")):
        poles = poles_of(part, parameter, np.ones(1), band) / (2 * np.pi)  # type: ignore[arg-type]
        poles = poles[(abs(poles) > band[0] / NEAR) & (abs(poles) < band[1] * NEAR)]
        if len(poles) and (quality := abs(poles) / (-2 * poles.real)).max() > LEAST_Q:
            figures |= {f"{name}_hz": float(abs(poles[quality.argmax()])), f"{name}_q": float(quality.max())}
    return figures


def inductances(circuit: Nodal, samples: Samples) -> dict[str, float]:
    """Across each winding, with all else open. L and k are read a decade under the peak of Q, within the band."""
    ports, z0 = samples.shape[0], np.asarray(samples.z0)
    ends = [tuple(range(ports))] * (ports <= 2)
    if 2 < ports <= 6:
        ends = [each.ends for each in next(iter(find_windings(samples, 1) or find_windings(samples, 2)), ())]
    if not ends or "L" not in circuit.kinds:
        return {}
    f, across = np.geomspace(*samples.band_hz, POINTS), np.zeros((ports, len(ends)))
    for column, own in zip(across.T, ends):
        column[list(own)] = [1, -1][: len(own)]
    across *= np.sqrt(z0)[:, None]
    inverse = np.linalg.inv((1 + 1e-12) * np.eye(ports) - response_of(circuit, f, "S", z0))
    z, figures, read_at = across.T @ (2 * inverse - np.eye(ports)) @ across, {}, []
    for at, own in enumerate(z.diagonal(axis1=1, axis2=2).T):
        coil = np.logical_and.accumulate(own.imag > 0)
        quality: Real = np.where(coil, own.imag / abs(own.real), 0)
        if not quality.max() > INDUCTIVE:
            return {}
        number, peak = str(at + 1) * (len(ends) > 1), int(quality.argmax())
        read_at.append(low := int(np.searchsorted(f, f[peak] / 10)))
        figures[f"l{number}_h"], figures[f"l{number}_hz"] = own.imag[low] / (2 * np.pi * f[low]), f[low]
        figures[f"peak_q{number}"], figures[f"peak_q{number}_hz"] = quality[peak], f[peak]
        if not coil.all():
            pair = slice(coil.sum() - 1, coil.sum() + 1)
            figures[f"srf{number}_hz"] = np.interp(0, (1 / own[pair]).imag, f[pair])
    for one, other in combinations(range(len(ends)), 2):
        reactances = z[min(read_at)].imag
        figures["k"] = abs(reactances[one, other]) / np.sqrt(reactances[one, one] * reactances[other, other])
    return {name: float(value) for name, value in figures.items()}


def figures_of(circuit: Nodal, samples: Samples, part: Nodal | None) -> dict[str, float]:
    """`samples` are S. `part` is the circuit as a one-port, if it has two terminals."""
    if not part:
        return inductances(circuit, samples)
    ohms = float(np.median(abs(response_of(part, samples.f[:: 1 + len(samples.f) // 20], "Z", np.ones(1)))))
    alone = Samples(samples.f[[0, -1]], np.zeros(2), "S", np.array([ohms]))
    coil = inductances(part, alone) if samples.f[-1] > 2 * samples.f[0] else {}
    return coil or resonances(part, samples.band_hz)


def as_one_port(circuit: Nodal, shape: str) -> Nodal | None:
    if shape not in ("one-port", "series", "shunt"):
        return None
    if shape != "series":
        return Nodal(circuit.lumps, circuit.ports[:1])
    far = {circuit.ports[1][0]: GROUND}
    lumps = (each.moved(far) for each in circuit.lumps)
    return Nodal(tuple(lumps), circuit.ports[:1])
