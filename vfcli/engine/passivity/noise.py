"""The thermal noise of a passive model, as further inputs to its own states.

At a temperature T, a passive network sends out noise waves with the correlation kT (I − S Sᴴ); the noise currents of Y,
and the voltages of Z, have 2kT (H + Hᴴ). Write either matrix as W Wᴴ with W = C (sI − A)⁻¹ Bₙ + Dₙ. Then

    Dₙ Dₙᵀ = R,      Bₙ Dₙᵀ = −(X Cᵀ + N),      A X + X Aᵀ + Q + Bₙ Bₙᵀ = 0,

with R = I − D Dᵀ, N = B Dᵀ and Q = B Bᵀ for S, and R = D + Dᵀ, N = −B and Q = 0 for Y and Z.
This Riccati equation is singular at a lossless frequency, so a trace of loss is added: the least that makes it hold.
Poles may lie twenty decades apart, as when DC is held far below the band, and a Schur form then loses the slow ones.
With A diagonal, X follows from Bₙ entry by entry, so Newton's method on Bₙ alone keeps them all. Its time is the cube
of states times ports, so a large model is left to the Schur form.
Source: H. Bosma, "On the theory of linear noisy systems", 1967; B. Anderson and S. Vongpanitlerd, "Network Analysis and
Synthesis", chapters 5 and 7.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vfcli.engine.passivity.assess import assess_passivity
from vfcli.errors import UsageError
from vfcli.models.protocol import Response, sample_band
from vfcli.models.state_space import Mode, Realisation
from vfcli.support.arrays import Complex, Real, adjoint
from vfcli.support.spelling import spell

# The equation takes about half a minute at this size, and its cube beyond.
MOST_STATES = 500
MOST_NEWTON_UNKNOWNS, NEWTON_STEPS, EASING = 600, 40, 0.35
# Shares of 1 for S, and for Y and Z of the least response in the band.
ADDED_LOSSES = 1e-9, 1e-8, 1e-7, 1e-6, 1e-5
# In the band, the noise may be off by this share of itself, beyond the loss that was added.
ALLOWED_ERROR = 1e-3


def with_noise_inputs(model: Response) -> Realisation:
    """The model's equations, with W as one more input for each port. Raises UsageError where there is none."""
    if model.parameter == "transfer" or len(model.delays):
        found = (
            "has delays" if len(model.delays) else f"is a transfer function; {spell('--param')} says if it is S, Y or Z"
        )
        raise UsageError(f"{spell('--noise')} needs a rational model of a network, and this one {found}")
    if not ((verdict := assess_passivity(model)) and verdict.passive):
        raise UsageError(f"{spell('--noise')} needs a passive model: only then does the response say what the noise is")
    core, band = model.realise(), sample_band(model, 60)
    if core.state_count > MOST_STATES:
        size = f"{core.state_count:,} states, and the limit is {MOST_STATES}"
        raise UsageError(
            f"{spell('--noise')} cannot be worked out for {size}; "
            f"{spell('vfit export --truncate', 'vfcli.truncate')} can shrink the model"
        )
    h, scattering = band.values, model.parameter == "S"
    wanted = np.eye(h.shape[1]) - h @ adjoint(h) if scattering else h + adjoint(h)
    sizes = abs(h).max(axis=(1, 2))
    least, largest = (1.0, 1.0) if scattering else (max(sizes.min(), 1e-9 * sizes.max()), float(np.median(sizes)))
    for loss in least * np.array(ADDED_LOSSES):
        with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
            noisy = _spectral_factor(core, loss, largest, scattering=scattering)
            factor = _noise_response(noisy, band.f)
            missed = abs(factor @ adjoint(factor) - wanted).max(axis=(1, 2))
            if (missed <= ALLOWED_ERROR * abs(wanted).max(axis=(1, 2)) + 2 * loss + 1e-12 * sizes).all():
                return noisy
    raise UsageError(
        f"{spell('--noise')} cannot be worked out for this model: its Riccati equation has no accurate solution"
    )


def _spectral_factor(core: Realisation, loss: float, size: float, *, scattering: bool) -> Realisation:
    """It is solved in units of a middling `size` of the response."""
    d, one = core.d / size, np.eye(len(core.d))
    r = one - d @ d.T if scattering else d + d.T
    direct = np.linalg.cholesky((r + r.T) / 2 + loss / size * one)
    solve = _by_newton if core.state_count * len(d) <= MOST_NEWTON_UNKNOWNS else _by_schur
    gains = solve(core, direct, size, scattering=scattering) if core.state_count else [0 * m.right for m in core.modes]
    modes = [mode._replace(right=np.hstack([mode.right, own])) for mode, own in zip(core.modes, gains)]
    e = None if core.e is None else np.hstack([core.e, 0 * one])
    return replace(core, modes=modes, d=np.hstack([core.d, direct * np.sqrt(size)]), e=e)


def _by_newton(core: Realisation, direct: Real, size: float, *, scattering: bool) -> list[Complex]:
    """Bₙ of each mode. Each state is in units of its own pole."""
    mirrored = [Mode(pole.conjugate(), left.conj(), right.conj()) for pole, left, right in core.modes if pole.imag]
    modes = core.modes + mirrored
    poles = np.concatenate([np.full(len(mode.right), mode.pole) for mode in modes])
    root = np.sqrt(abs(poles))[:, None]
    b, c = (np.vstack(parts) / (root * np.sqrt(size)) for parts in zip(*((m.right, m.left.T) for m in modes)))
    cauchy, states = abs(poles) / (poles[:, None] + poles), np.arange(len(poles))
    known = b @ core.d.T / size - (cauchy * (b @ b.T)) @ c if scattering else -b
    gains, final = np.zeros(b.shape, complex), direct @ direct.T
    for step in range(NEWTON_STEPS):
        # Where the network is lossless at infinity, steps from afar overshoot by 1/loss. So the loss starts large.
        direct = np.linalg.cholesky(final + EASING**step * np.eye(len(final)))
        missed = gains @ direct.T + known - (cauchy * (gains @ gains.T)) @ c
        slopes = -np.einsum("ij,ib,ja->iajb", cauchy, gains, c)
        slopes[states, :, states] += direct - np.einsum("ik,kb,ka->iab", cauchy, gains, c)
        gains -= np.linalg.solve(slopes.reshape(b.size, -1), missed.ravel()).reshape(b.shape)
    parts = np.split(gains * root, np.cumsum([len(mode.right) for mode in core.modes]))
    return [own if mode.pole.imag else own.real + 0j for mode, own in zip(core.modes, parts)]


def _by_schur(core: Realisation, direct: Real, size: float, *, scattering: bool) -> list[Complex]:
    """Bₙ of each mode. It is solved in units of a middling pole."""
    from scipy.linalg import solve_continuous_are

    (a, b, c), speed = core.dense(), np.exp(np.log([abs(mode.pole) for mode in core.modes]).mean())
    a, b, c = a / speed, b / np.sqrt(speed * size), c / np.sqrt(speed * size)
    n, q = (b @ core.d.T / size, b @ b.T) if scattering else (-b, 0 * a)
    x = solve_continuous_are(a.T, c.T, q, -direct @ direct.T, s=n)
    gains = -np.linalg.solve(direct, (x @ c.T + n).T).T * np.sqrt(speed)
    parts = np.split(gains, np.cumsum([len(right) * (2 if pole.imag else 1) for pole, _, right in core.modes]))
    return [
        (own[::2] + 1j * own[1::2]) / np.sqrt(2) if mode.pole.imag else own + 0j for mode, own in zip(core.modes, parts)
    ]


def _noise_response(noisy: Realisation, f: Real) -> Complex:
    ports, s = len(noisy.d), 2j * np.pi * f[:, None, None]
    total = noisy.d[:, ports:] + 0 * s
    for pole, left, right in noisy.modes:
        residue = left @ right[:, ports:]
        total += residue / (s - pole) + (residue.conj() / (s - pole.conjugate()) if pole.imag else 0)
    return total
