"""Known systems, and judgements that don't use vfit's own code."""

import numpy as np

import vfcli
from vfcli import Model, Samples

GHZ = 2 * np.pi * 1e9


def random_model(seed, shape=(2, 2), pairs=3, reals=1, parameter="transfer", symmetric=False, size=0.5, slope=False):
    """Stable, with its resonances between 0.1 and 1 GHz."""
    random = np.random.default_rng(seed)
    centres = np.linspace(0.1, 0.9, pairs) + random.uniform(0, 0.08, pairs)
    poles = GHZ * np.r_[centres * (1j - random.uniform(0.02, 0.15, pairs)), -np.linspace(0.1, 0.7, reals)]

    def matrices(*lead):
        values = random.standard_normal((*lead, *shape))
        return (values + values.swapaxes(-1, -2)) / 2 if symmetric else values

    residues = matrices(len(poles)) + 1j * matrices(len(poles)) * (poles.imag > 0)[:, None, None]
    residues *= size * -poles.real[:, None, None]
    e = size * matrices() / GHZ if slope else None
    return Model(poles, residues, 0.5 * size * matrices(), e, parameter, band_hz=(0, 1.2e9))


def response(model, f):
    s = 2j * np.pi * np.asarray(f, float)[:, None, None]
    total = model.d + s * (0 if model.e is None else model.e)
    for pole, residue in zip(model.poles, model.residues):
        total = total + residue / (s - pole) + (residue.conj() / (s - pole.conjugate()) if pole.imag else 0)
    return total


def sampled(model, f=None):
    f = np.linspace(5e6, 1.2e9, 240) if f is None else f
    return Samples(f, response(model, f), model.parameter, model.z0)


def dense_sweep(model):
    sizes = abs(model.poles) / (2 * np.pi)
    around = model.poles.imag[:, None] + model.poles.real[:, None] * np.tan(np.linspace(-1.55, 1.55, 301))
    wide = np.geomspace(sizes.min() / 1e4, sizes.max() * 1e5, 4000)
    return np.r_[abs(around.ravel()) / (2 * np.pi), wide, np.linspace(0, 2 * model.band_hz[1], 4000)]


def peak_gain(model):
    return np.linalg.svd(response(model, dense_sweep(model)), compute_uv=False).max()


def least_real(model):
    """As a share of the largest response in the band."""
    h = response(model, dense_sweep(model))
    size = abs(response(model, np.linspace(*model.band_hz, 100))).max()
    return np.linalg.eigvalsh(h + h.conj().swapaxes(1, 2)).min() / 2 / size


def pole_error(found, true):
    """The largest relative distance from a true pole to the nearest one found."""
    return (abs(np.asarray(true)[:, None] - found).min(axis=1) / abs(np.asarray(true))).max()


def rms(values):
    return np.sqrt(np.mean(abs(values) ** 2))


def state_space(model, tmp_path):
    vfcli.save_model(model, tmp_path / "m.npz")
    arrays = np.load(tmp_path / "m.npz")
    return tuple(arrays[name] for name in "ABCD")


def resistances_missed(model, system, f, beyond):
    """The share that is so far off, at each port with the others shorted."""
    identity = np.eye(model.shape[0])
    found, true = (
        (1 / np.diagonal(np.linalg.solve(identity + s, identity - s), axis1=1, axis2=2)).real
        for s in (model(f), system(f))
    )
    return np.mean(abs(found / true - 1) > beyond)
