"""A model's modes, with how sure each is; and for one response, its zeros and its gain at DC."""

from dataclasses import replace
from typing import Any

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares.basis import Terms, basis_order, build_basis
from vfcli.engine.least_squares.few_zeros import FewZeros, fit_with_zeros
from vfcli.engine.least_squares.uncertainty import Evidence, evidence_in_frequency, pole_covariance
from vfcli.errors import UsageError
from vfcli.models.dc import has_integrator
from vfcli.models.delayed import DelayedModel
from vfcli.models.handover import zeros_of
from vfcli.models.rational import Model
from vfcli.support.arrays import Real, as_real, power
from vfcli.support.spelling import spell

# The standard errors rest on this many of the strongest entries at most.
MOST_ENTRIES = 40
# A mode stands out of the noise if its frequency and damping are so many standard errors, squared, from zero. Noise
# alone gives about one for each response, which is added.
STANDS_OUT = 9.0
# A zero this many times above the band is at infinity.
FAR_ZERO = 1e6


# A pole that the data does not see has no finite standard error.
@np.errstate(all="ignore")
def describe_modes(
    model: Model, covariance: Real | None, responses: int = 1, zeros: int | None = None
) -> dict[str, Any]:
    """The keys of a model's record. `covariance` is of its poles in rad/s, in the order of a basis."""
    modes, count = [], len(model.poles)
    for at, index in enumerate(basis_order(model.poles)):
        pole = complex(model.poles[index])
        size = abs(pole) or 1e-300
        hz, damping = abs(pole) / (2 * np.pi), -pole.real / size
        mode: dict[str, Any] = {"hz": hz, "damping": damping, "q": 0.5 / damping if pole.imag and damping else None}
        mode |= dict.fromkeys(["hz_sigma", "damping_sigma", "q_sigma", "significant"])
        if covariance is not None:
            own, (x, y) = [at, count + at][: 1 + bool(pole.imag)], (pole.real / size, pole.imag / size)
            slopes = np.array([[x / (2 * np.pi), y / (2 * np.pi)], [-y * y / size, x * y / size]])[:, : len(own)]
            sigmas = np.sqrt(abs(np.diag(slopes @ covariance[np.ix_(own, own)] @ slopes.T)))
            hz_sigma, sigma = np.nan_to_num(sigmas, nan=1e100, posinf=1e100).tolist()
            stands = max(hz_sigma / (hz or 1e-300), sigma / abs(damping or 1e-300)) < (STANDS_OUT + responses) ** -0.5
            mode |= {"hz_sigma": hz_sigma, "damping_sigma": sigma, "significant": stands}
            mode["q_sigma"] = mode["q"] and min(abs(mode["q"] * sigma / damping), 1e100)
        if model.shape[0] > 1 and not len(model.delays):
            shape = np.linalg.svd(model.residues[index], full_matrices=False)[0][:, 0]
            mode["shape"] = as_real(shape / shape[np.argmax(abs(shape))]).reshape(-1, 2).round(6).tolist()
        modes.append(mode)
    return {"modes": sorted(modes, key=lambda mode: mode["hz"])} | _zeros_and_gain(model, zeros)


def _zeros_and_gain(model: Model, count: int | None) -> dict[str, Any]:
    """Zeros are in rad/s, one of each pair. A sum of paths with different delays has infinitely many."""
    if model.shape != (1, 1):
        return {}
    with np.errstate(all="ignore"):
        gain = float(model(0.0).real.item())
    keys = {"dc_gain": gain if np.isfinite(gain) and not has_integrator(model) else None}
    if isinstance(model, DelayedModel):
        if len(model.delays) > 1 or model.residues.any() or model.d.any():
            return keys
        model = replace(model.undelayed, residues=model.delayed.residues.T[:, None], d=model.delayed.d[None])
    top, zeros = 2 * np.pi * model.band_hz[1], zeros_of(model)[:count]
    return keys | {"zeros": as_real(top * zeros[(abs(zeros) < FAR_ZERO) & (zeros.imag >= 0)]).reshape(-1, 2).tolist()}


def modes_in_frequency(model: Model, data: WeightedData, constant: bool) -> dict[str, Any]:
    if not len(model.poles):
        return describe_modes(model, None)
    order, (rows, columns), samples = basis_order(model.poles), data.entries.positions, data.samples
    fitted, values = data.entries.pick(model(samples.f)).T, data.entries.average(samples.values)
    weights, responses = np.broadcast_to(data.entry_weights, values.shape), []
    for at in np.argsort(-power(values * weights).sum(axis=1), kind="stable")[:MOST_ENTRIES]:
        paths = [(0.0, model.residues[order, rows[at], columns[at]] / data.top)]
        if isinstance(model, DelayedModel):
            own = model.delayed.pick((model.delayed.outputs == rows[at]) & (model.delayed.inputs == columns[at]))
            paths = paths * bool(paths[0][1].any() or not len(own.delays))
            paths += zip(own.delays * data.top, own.residues[:, order] / data.top)
        terms, weight = Terms(constant, model.e is not None), weights[at] * np.sqrt(data.entries.copies[at])
        responses.append(
            evidence_in_frequency(
                data.omega, model.poles[order] / data.top, paths, terms, values[at], fitted[at], weight
            )
        )
    return describe_modes(model, pole_covariance(responses, data.top), len(responses))


def require_zeros(model: Model, zeros: int) -> None:
    if model.shape != (1, 1):
        raise UsageError(f"{spell('--zeros')} is for one response; {spell('--trace')} or {spell('--ports')} picks one")
    if not 0 < model.order >= zeros:
        raise UsageError(
            f"{spell(f'--zeros {zeros}')} needs as many poles, and there are {model.order}; see {spell('--order')}"
        )


def with_zeros_in_frequency(model: Model, data: WeightedData, zeros: int) -> tuple[Model, dict[str, Any]]:
    """The model refitted with so many zeros, and its modes."""
    require_zeros(model, zeros)
    values, weights = data.samples.values[:, 0, 0], data.entry_weights[0]
    found = fit_with_zeros(
        lambda poles: as_real(build_basis(data.omega, poles, Terms()) * weights).T,
        as_real(values * weights),
        model.poles[basis_order(model.poles)] / data.top,
        zeros,
    )
    model = with_found_terms(model, found, data.top, 1.0)
    sizes, twice = np.repeat([abs(model(data.samples.f)[:, 0, 0]) * weights, weights], 2, axis=1)
    evidence = Evidence(found.slopes, found.residual, sizes, twice, zeros + 1)
    return model, describe_modes(model, pole_covariance([evidence], data.top), 1, zeros)


def with_found_terms(model: Model, found: FewZeros, top: float, scale: float) -> Model:
    residues = found.residues[:, None, None] * top * scale
    return replace(model, poles=found.poles * top, residues=residues, d=np.array([[found.d * scale]]), e=None)
