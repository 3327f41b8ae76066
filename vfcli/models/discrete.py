"""A model in discrete time. Both methods map each partial fraction to one in z, so no matrix exponential is needed.

zero-order hold   R/(s − p)  ->  R (q − 1)/p / (z − q),           q = exp(p T)
bilinear          R/(s − p)  ->  R g + R g (1 + q) / (z − q),     g = 1/(2/T − p),  q = (2/T + p) g
"""

import numpy as np

from vfcli.errors import UsageError
from vfcli.models.rational import Model
from vfcli.support.arrays import Complex, Real
from vfcli.support.spelling import spell


def map_to_z(model: Model, rate: float, method: str) -> Model:
    """Poles, residues and d of H(z), held in a `Model` only for its realisation; it is not to be called."""
    poles, copies, d = model.poles, np.where(model.poles.imag, 2, 1), model.d
    slope = model.e if model.e is not None and model.e.any() else None
    if method == "zoh":
        if slope is not None:
            raise UsageError(
                f"a zero-order hold cannot represent the proportional term; use {spell('--method bilinear')}"
            )
        mapped = np.exp(poles / rate)
        gains = np.where(poles == 0, 1 / rate, np.expm1(poles / rate) / np.where(poles == 0, 1, poles))
    else:
        g = 1 / (2 * rate - poles)
        mapped = (2 * rate + poles) * g
        gains, d = g * (1 + mapped), d + np.tensordot(g * copies, model.residues, 1).real
    residues = model.residues * gains[:, None, None]
    # A pair beyond the Nyquist frequency can fold into the lower half-plane, or onto the real axis.
    residues[mapped.imag < 0] = residues[mapped.imag < 0].conj()
    residues[mapped.imag == 0] = (residues.real * copies[:, None, None])[mapped.imag == 0]
    mapped = mapped.real + 1j * abs(mapped.imag)
    if slope is not None:
        mapped, residues, d = (
            np.append(mapped, -1),
            np.concatenate([residues, [-4 * rate * slope]]),
            d + 2 * rate * slope,
        )
    return Model(mapped, residues, d)


def _response(digital: Model, z: Complex) -> Complex:
    residues, pair = digital.residues[:, 0, 0], digital.poles.imag > 0
    direct, mirror = 1 / (z[:, None] - digital.poles), pair / (z[:, None] - digital.poles.conj())
    return direct @ residues + mirror @ residues.conj() + digital.d[0, 0]


def second_order_sections(digital: Model) -> tuple[Real, float]:
    """Second-order sections for `scipy.signal.sosfilt`, and their largest error as a share of the response."""
    from scipy.linalg import eigvals
    from scipy.signal import sosfreqz, zpk2sos

    a, b, c = digital.realise().dense()
    size, poles = len(a), np.linalg.eigvals(a)
    angles = np.unique(np.concatenate([np.linspace(0.01, 3.1, 64), np.geomspace(1e-6, 1, 32)]))
    wanted = _response(digital, np.exp(1j * angles))
    # Oversampled poles crowd at z = 1, so the zeros are found as offsets from it, at the poles' own scale.
    spread, peak = abs(poles - 1).max(initial=1e-300), abs(wanted).max() or 1.0
    root = np.sqrt(spread * peak)
    pencil = np.block([[(a - np.eye(size)) / spread, b / root], [c / root, digital.d / peak]])
    zeros = 1 + spread * eigvals(pencil, np.diag([1.0] * size + [0.0]))[: size + 1]
    zeros = zeros[abs(zeros) < 1e12]
    zeros = np.concatenate([zeros[zeros.imag == 0], zeros[zeros.imag > 0], zeros[zeros.imag > 0].conj()])
    # zpk2sos makes up for missing zeros at the origin, which would lose their delay.
    sos = np.vstack([zpk2sos(zeros, poles, 1.0), *[[0, 1, 0, 1, 0, 0]] * (size - len(zeros))])
    shape = np.ones(len(angles), complex)
    for section in sos:
        shape *= sosfreqz(section[None], angles)[1]
        level = abs(shape).max()
        section[:3], shape = section[:3] / level, shape / level
    gain = np.vdot(shape, wanted).real / np.vdot(shape, shape).real
    sos[-1, :3] *= gain
    return sos, float(abs(gain * shape - wanted).max() / peak)
