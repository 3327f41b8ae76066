"""The network at DC, read off the lowest samples, and the way there.

Near DC each mode of S either conducts, and is a resistance with an inductance, or blocks, and is a capacitance with at
most a leak. The modes that block without a leak must be groups of ports that float. With the current of a mode that
conducts as its drive, and the voltage of one that blocks, the response is a hybrid matrix that is finite at DC. Its
real part is the DC network, and its imaginary part falls with frequency. If the samples show otherwise, DC is unknown.

A channel's first sample may lie beyond that range, or be too noisy. Its paths are then followed to DC.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from vfcli.data.floor import local_noise
from vfcli.data.paths import find_paths
from vfcli.support.arrays import Complex, Index, Real, adjoint

# The first sample must lie this low in the band, and that of a channel as low as the second.
LOW_IN_THE_BAND, LOW_IN_A_CHANNEL = 0.2, 0.02
# Trends are taken from three runs of samples, which start at least this factor apart.
RUN = 1.4
# A value is significant at this many times the noise.
SIGNIFICANT = 5.0
# Data that is further than this from reciprocal or passive has no modes to read.
ASYMMETRY, GAIN = 0.1, 1.05
# A conductance that grows as less than the first power of frequency is a leak, and as more than the second a loss.
LEAK_SLOPE, LOSS_SLOPE = 0.35, 0.7
# The blocking modes may lie this far from groups of ports.
ROUNDING = 0.4
# The asymptote may miss the next samples by this share of their change.
FOLLOWS = 0.5
# A path conducts if this much of a wave would pass at DC, within this many radians of no phase.
PASSES, IN_PHASE = 0.8, 0.35
_Mode = Literal["conducts", "leaks", "floats"]


class DcNetwork(NamedTuple):
    """`s` is S at DC, and `below` gives S at frequencies from there to the first sample."""

    s: Real
    below: Callable[[Real], Complex]


def infer_dc(f: Real, s: Complex, z0: Real) -> DcNetwork | None:
    """From samples above 0 Hz. None if they are too far from DC to tell."""
    starts = [0]
    for _ in range(3):
        starts.append(max(int(np.searchsorted(f, RUN * f[min(starts[-1], len(f) - 1)])), starts[-1] + 1))
    if starts[-1] > len(f) or f[0] > LOW_IN_THE_BAND * f[-1]:
        return None
    lowest = s[: max(starts[-1], 30)]
    if abs(s[0] - s[0].T).max() > ASYMMETRY or np.linalg.norm(s[0], 2) > GAIN:
        return None
    lowest = (lowest + lowest.swapaxes(1, 2)) / 2
    # Only close samples are averaged, since curvature would pass for loss.
    runs = [slice(start, min(start + 8, int(np.searchsorted(f, 1.05 * f[start], "right")))) for start in starts[:3]]
    runs += [slice(at, at + 1) for at in range(1, starts[2], 1 + starts[2] // 12) if at not in starts]
    hz, values = np.array([f[run].mean() for run in runs]), np.array([lowest[run].mean(axis=0) for run in runs])
    with np.errstate(all="ignore"):
        noise, vectors = _noise(lowest), np.linalg.eig(values[0])[1]
        seen = np.einsum("pm,kpm->mk", vectors.conj(), values[:3] @ vectors)
        if any(_hides_a_resonance(hz[:3], own, SIGNIFICANT * noise) for own in seen):
            return None
        modes = [_read_mode(hz[:3], own, noise) for own in seen]
        return (None if None in modes else _from_modes(hz, values, vectors, modes, noise, z0)) or _from_paths(f, s, z0)


def _noise(lowest: Complex) -> float:
    """In one mode. It is at least rounding."""
    rows = np.diagonal(lowest, axis1=1, axis2=2).T[:8], lowest[:, 0].T[:8]
    rough = local_noise(np.vstack(rows))
    return float(np.sqrt(np.mean(rough.min(axis=1) ** 2)) * np.sqrt(len(lowest[0]))) + 1e-11


def _from_modes(
    hz: Real, values: Complex, vectors: Complex, modes: list[_Mode | None], noise: float, z0: Real
) -> DcNetwork | None:
    """The first three samples show the trends. Any others lie between them."""
    floating = _round_to_groups(vectors[:, [mode == "floats" for mode in modes]], z0)
    if floating is None:
        return None
    leaking = _real_span(vectors[:, [mode == "leaks" for mode in modes]], floating)
    basis = np.linalg.qr(np.hstack([floating, leaking]), mode="complete")[0]
    count, blocking = floating.shape[1], floating.shape[1] + leaking.shape[1]
    signs, identity = np.where(np.arange(len(basis)) < blocking, -1.0, 1.0)[:, None], np.eye(len(basis))
    turned = signs * (basis.T @ values @ basis)
    hybrid = np.linalg.solve((1 + 1e-15) * identity - turned, identity + turned)

    at_dc = np.zeros_like(identity)
    for own in (slice(count, blocking), slice(blocking, None)):
        at_dc[own, own] = _at_dc(hz[:3], hybrid[:3, own, own], noise)
    at_dc[count:blocking, blocking:] = hybrid[0, count:blocking, blocking:].real
    at_dc[blocking:, count:blocking] = -at_dc[count:blocking, blocking:].T

    def scattering(h: Complex) -> Complex:
        s = basis @ (signs * np.linalg.solve(h + identity, h - identity)) @ basis.T
        return (s + s.swapaxes(-1, -2)) / 2

    @np.errstate(all="ignore")
    def below(f: Real) -> Complex:
        x, rest = (f / hz[0])[:, None, None], hybrid - at_dc
        h = at_dc + x * rest[0]
        h[:, :count, :count] = _capacitive(x, hz / hz[0], rest[:, :count, :count], noise)
        # An inductance has its core's loss across it.
        across = np.linalg.pinv(rest[0, blocking:, blocking:], 1e-4)
        h[:, blocking:, blocking:] = at_dc[blocking:, blocking:] + np.linalg.pinv(
            across.real + 1j * across.imag / x, 1e-9
        )
        return scattering(h)

    # Continued upwards, it must follow the samples.
    missed, moved = (abs(each - values[1]).max() for each in (below(hz[1:2])[0], values[0]))
    return DcNetwork(scattering(at_dc).real, below) if missed < FOLLOWS * moved + SIGNIFICANT * noise + 1e-3 else None


def _slope(hz: Real, values: Real) -> float:
    """The power of frequency, at first. A change of sign has none."""
    return float(np.log(values[1] / values[0]) / np.log(hz[1] / hz[0]))


def _read_mode(hz: Real, s: Complex, noise: float) -> _Mode | None:
    clear = SIGNIFICANT * noise
    if abs(1 - s[0]) < clear or s[0].real >= 1:
        return "floats"
    z = (1 + s) / (1 - s + 1e-100)
    if abs(s[0].imag) < clear or s[0].imag > 0:
        return "conducts" if _is_on_asymptote(hz, z, clear) else None
    # A reactance that falls towards DC is a small capacitance across a resistor.
    y, leak = 1 / z, 1 - abs(s[0]) ** 2 > clear
    if not _is_on_asymptote(hz, y, clear):
        return None
    if not leak or abs(_slope(hz, y.imag) + 1) < 0.7 or (slope := _slope(hz, y.real)) > LOSS_SLOPE:
        return "floats"
    return "leaks" if slope < LEAK_SLOPE else None


def _reactive_part(hz: Real, h: Complex) -> Real:
    """As that of a short line, or of one element with a resistor: whichever is most nearly in proportion to f."""
    forms = [np.angle((1 + h) / (1 - h)) % (2 * np.pi), h.imag, -1 / (1 / h).imag]
    return min(forms, key=lambda each: np.nan_to_num(abs(_slope(hz, each) - 1), nan=np.inf))


def _is_on_asymptote(hz: Real, h: Complex, clear: float) -> bool:
    if abs(((h[0] - 1) / (h[0] + 1)).imag) < clear or abs(h[0].imag) < 0.02 * h[0].real:
        return True
    # Beside a resistance, a small reactance may follow the root of frequency.
    return bool(abs(_slope(hz, _reactive_part(hz, h)) - 1) < (0.3 if abs(h[0].imag) > 0.5 * h[0].real else 0.7))


def _hides_a_resonance(hz: Real, s: Complex, clear: float) -> bool:
    """Above a resonance that lies under the band, as a blocking capacitor's, a term in 1/f is left."""
    form, x = _reactive_part(hz, ((1 + s) / (1 - s)) ** np.sign(s[0].imag)), hz / hz[0]
    hidden, _, curved = np.linalg.solve(np.column_stack([-1 / x, x, x**3]), np.nan_to_num(form / form[0]))
    return bool(hidden > 0.02 + 3 * abs(curved) + 3 * clear / abs(s[0].imag))


def _real_span(vectors: Complex, apart_from: Real) -> Real:
    both = np.hstack([vectors.real, vectors.imag])
    return np.linalg.svd(both - apart_from @ (apart_from.T @ both))[0][:, : vectors.shape[1]]


def find_groups(projector: Real) -> list[Index]:
    """The ports that float together, from the projector on the voltages that draw no current."""
    own, groups = projector.diagonal(), list[Index]()
    left = own > 0.3 / len(own)
    while left.any():
        port = int(np.argmax(own * left))
        groups.append(np.flatnonzero(left & (projector[port] > 0.5 * np.sqrt(abs(own[port] * own)))))
        left[groups[-1]] = False
    return groups


def _round_to_groups(vectors: Complex, z0: Real) -> Real | None:
    """A column of waves for each group, or None if these modes are no such groups."""
    span = np.linalg.qr(vectors * np.sqrt(z0)[:, None])[0]
    projector = (span @ adjoint(span)).real
    # A port with a path to ground follows a group a little.
    for least in (0.0, 0.3):
        members = np.zeros((len(z0), len(groups := find_groups(projector * (projector.diagonal() > least)))))
        for column, group in zip(members.T, groups):
            column[group] = len(group) ** -0.5
        if np.linalg.norm(projector - members @ members.T, 2) < ROUNDING:
            waves = members / np.sqrt(z0)[:, None]
            return waves / np.linalg.norm(waves, axis=0)
    return None


def _at_dc(hz: Real, h: Complex, noise: float) -> Real:
    """The real part, less what grows as f² in it. Where that law is in doubt, less a part of what grows as √f."""
    vectors = np.linalg.eigh((h[0] + h[0].T).real)[1]
    modes, x = np.einsum("pm,kpm->km", vectors, h @ vectors), (hz[:, None] / hz[0]) ** 2
    near, far = modes[0].real - (modes[1:] - modes[0]).real / (x[1:] - 1)
    # A line's resistance is magnified by its standing wave.
    absorbed = modes.real * (modes.real + 1) ** 2 / abs(modes + 1) ** 2
    root = absorbed[0] - (absorbed[1] - absorbed[0]) / (x[1] ** 0.25 - 1)
    skin = np.where(abs(modes[0]) < 4, np.clip(root, 0.6 * absorbed[0], absorbed[0]), modes[0].real)
    scatter = noise * abs(modes[0] + 1) ** 2 / 2
    doubt = abs(near - far) + 3 * scatter
    found = np.where(doubt < 0.05 * near, near, np.minimum(np.maximum(near, doubt), skin))
    least = np.minimum(scatter / 3, 0.1 * abs(modes[0]))
    return (vectors * np.maximum(np.minimum(found, modes[0].real), least)) @ vectors.T


def _capacitive(x: Real, known: Real, y: Complex, noise: float) -> Complex:
    """The admittance of the floating groups, as that of R, L and a capacitance of constant phase in series."""
    if np.trace(y[0].imag) < SIGNIFICANT * noise:
        return x * y[0]
    z = np.linalg.pinv(y, 1e-6)
    sizes, scatter = np.trace(z.imag, axis1=1, axis2=2), noise * (1 + abs(np.trace(z[0]))) ** 2 + 1e-4 * abs(z[0]).max()

    def terms(power: float) -> Real:
        return np.column_stack([known**-power, known])

    def misfit(power: float) -> float:
        left = sizes - terms(power) @ np.linalg.pinv(terms(power)) @ sizes
        return float(left @ left / scatter**2 + ((power - 0.99) / 0.01) ** 2)

    power = min(np.linspace(0.95, 1, 26), key=misfit)
    elastance = np.tensordot(np.linalg.pinv(terms(power))[0], z.imag, 1)
    return np.linalg.pinv(z[0].real + 1j * (elastance / x**power + (z[0].imag - elastance) * x), 1e-9)


def _from_paths(f: Real, s: Complex, z0: Real) -> DcNetwork | None:
    if f[0] > LOW_IN_A_CHANNEL * f[-1] or len(f) < 8 or not (paths := find_paths(s)):
        return None
    ends, starts = np.array(paths).T
    count = max(5, int(np.searchsorted(f, 2 * f[0])))
    through, x = s[:count, ends, starts], f[:count] / f[0]
    turning, phase = np.polyfit(x, np.unwrap(np.angle(through), axis=0), 1)
    level = np.exp(np.polyfit(np.sqrt(x), np.log(abs(through)), 1)[1])
    level = np.clip(level, abs(through[0]), np.sqrt(np.minimum(abs(through[0]), 1)))
    if (level < PASSES).any() or (abs(np.angle(np.exp(1j * phase))) > IN_PHASE).any() or (turning >= 0).any():
        return None
    # A short path shows its series resistance apart from its other losses.
    series = ((1 + s[0, starts, starts]) * (1 + s[0, ends, ends]) / through[0] - through[0]).real / 2
    ohms = np.minimum(2 / np.minimum(level, 1) - 2, np.where(turning > -0.5, np.maximum(series, 0), np.inf))
    at_dc = resistor_network([(a, b, own * np.sqrt(z0[a] * z0[b])) for (a, b), own in zip(paths, ohms)], z0)
    level = at_dc[ends, starts]
    lag = turning + np.angle(through[0] * np.exp(-1j * turning))

    def below(low: Real) -> Complex:
        share = low[:, None] / f[0]
        values = at_dc + share[:, :, None] * (s[0] - at_dc)
        values[:, ends, starts] = values[:, starts, ends] = (
            level * (abs(through[0]) / level) ** share * np.exp(1j * lag * share)
        )
        return values

    return DcNetwork(at_dc, below)


def first_out_of_line(f: Real, s: Complex) -> float:
    """The radians by which a long path's first sample alone lies off its phase, a line through the origin. Or 0."""
    if len(f) < 8:
        return 0.0
    strongest, x = s[:8].reshape(8, -1)[:, abs(s[1:8]).min(axis=0).argmax()], f[:8] / f[0]
    slope, start = np.polyfit(x[1:], phases := np.unwrap(np.angle(strongest[1:])), 1)
    off = abs(np.angle(strongest * np.exp(-1j * (start + slope * x))))
    steady = np.ptp(abs(strongest)) < 0.3 * abs(strongest).max() and phases[-1] < phases[0] - 1
    alone = off[0] > max(IN_PHASE, 10 * off[1:].max(), 4 * abs(np.angle(np.exp(1j * start))))
    return float(off[0]) if steady and alone else 0.0


def resistor_network(resistors: list[tuple[int, int, float]], z0: Real) -> Real:
    """S of resistors between ports, counted from 0. Port −1 is ground, and any may be a short."""
    incidence = np.zeros((len(z0) + 1, len(resistors)))
    for column, (one, other, _) in zip(incidence.T, resistors):
        column[[one, other]] = 1, -1
    waves = incidence[:-1] * np.sqrt(z0)[:, None]
    return np.eye(len(z0)) - 2 * waves @ np.linalg.pinv(waves.T @ waves + np.diag([r for *_, r in resistors])) @ waves.T
