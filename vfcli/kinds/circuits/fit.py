"""Searching for a circuit of positive R, L and C that follows a one-port or a two-port."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.floor import local_noise
from vfcli.data.samples import Samples
from vfcli.data.waves import references_of
from vfcli.data.weights import relative_weights
from vfcli.engine.settings import USELESS
from vfcli.errors import InputError, UsageError
from vfcli.kinds.circuits.dc import dc_of, with_data_dc
from vfcli.kinds.circuits.growth import Style, as_ladder
from vfcli.kinds.circuits.result import Drawing, Solution, Written, list_elements
from vfcli.kinds.circuits.search import Found, find_circuit, without_idle
from vfcli.kinds.circuits.target import Branches, Target, relative_errors, scales_of
from vfcli.models.lumped import branches_of, chain_of, impedances_of
from vfcli.models.misfit import Misfit
from vfcli.models.nodal import Nodal, response_of, values_of
from vfcli.models.parts import GROUND, Group, Lump, Network, lumps_of
from vfcli.options import CircuitOptions
from vfcli.support.arrays import Complex, Real, rms
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, hertz_text

STYLES = {
    "nested": (Style(False, nested=True), Style(True, nested=True)),
    "foster-series": (Style(False),),
    "foster-parallel": (Style(True),),
    "rc": (Style(False, "RC"),),
    "rl": (Style(False, "RL"),),
    "cauer": (Style(False, "RC"), Style(False, "RL")),
}
SHOWN = {"one-port": "The port", "series": "The series part", "shunt": "The shunt part"}
SEARCHED_SAMPLES, FINAL_SAMPLES = 200, 3000
# After a gross miss, the lower half of the samples is tried, so many times.
HALVINGS = 5
# A tee is tried before a pi only if its branches are this many times nearer to passive.
RARER = 3
# What white noise in S does to an impedance is averaged over so many draws.
DRAWS = 12


class _Attempt(NamedTuple):
    found: Found
    shape: str
    final: Target


def search_circuit(given: Samples, samples: Samples, options: CircuitOptions, deadline: Deadline) -> Solution:
    """`samples` are those of the `given` ones that a circuit is fitted to."""
    best, top, tol = _best_attempt(samples, options, deadline), None, options.aim
    # A part that is no longer lumped at the top of its band spoils the whole fit.
    for count in len(samples.f) >> np.arange(1, HALVINGS + 1) if best.found.error > USELESS else ():
        if count >= SEARCHED_SAMPLES / 8 and not top and not deadline.passed():
            lower = replace(samples, f=samples.f[:count], values=samples.values[:count])
            # No circuit does better than the data's own branches.
            if (
                shape_floor(lower, best.shape) <= tol
                and (own := _attempt(best.shape, lower, options, deadline)).found.error <= tol
            ):
                best, top = own, samples.f[count - 1]
    (found, shape, final), (dc, basis) = best, dc_of(given, samples)
    network = with_data_dc(Network(shape, found.branches), samples, branch_data(samples, shape), dc, tol)
    wanted, noise = impedances_of(shape, branch_data(samples, shape)), _white_noise(samples, shape)
    fitted = impedances_of(shape, network.values(samples.f))
    errors, bare = (relative_errors(fitted, wanted, scales_of(wanted, each, noise)) for each in (tol, np.inf))
    lumps, pins = network.wired(), ("p1", "p2")[: samples.shape[0]]
    joined = len(pins) == 2 and not any("p2" in each.nodes for each in lumps)
    circuit = Nodal(lumps, tuple(("p1" if joined else pin, GROUND) for pin in pins))
    response = replace(samples, values=response_of(circuit, samples.f, samples.parameter, references_of(samples)))
    plain = Misfit(response, samples, None if samples.parameter == "S" else relative_weights(samples)).errors.rms
    # Noise is allowed for, but not where it is all that there is.
    noisy = plain > 2 * tol or np.median(bare[0, 0]) > max(USELESS, 2 * tol)
    impedance, resistance = np.sqrt(((bare if noisy else errors) ** 2).mean(axis=2)).max(axis=1).tolist()
    ok, shown = max(impedance, resistance) <= tol and not noisy, min(len(wanted) - 1, 1)
    return Solution(
        circuit,
        Written(pins, lumps, (("p1", "p2"),) * joined),
        shape,
        list_elements(lumps, values_of(lumps)[0], final.covariance(network.branches)),
        (impedance, resistance),
        bool(ok),
        basis,
        Drawing(SHOWN.get(shape, "1/Y11, with port 2 shorted"), samples.f, wanted[shown], fitted[shown], network),
        () if ok else (_describe_miss(errors, samples.f, top, len(lumps), options),),
        top_hz=top,
    )


def _white_noise(samples: Samples, shape: str) -> Real | float:
    """In each impedance. Near a resonance it grows too fast to be read off the impedance's own neighbours."""
    if samples.parameter != "S":
        return 0.0
    level = np.quantile(local_noise(samples.values.T), 0.2, axis=-1).T / np.sqrt(2)
    draws = level * (np.random.default_rng(0).normal(size=(DRAWS, 1, *samples.shape, 2)) @ [1, 1j])
    moved = [impedances_of(shape, branch_data(replace(samples, values=samples.values + each), shape)) for each in draws]
    return np.nan_to_num(np.std(moved, axis=0))


def shape_floor(samples: Samples, shape: str) -> float:
    """No circuit comes nearer in S than the data's own branches do, with their negative losses taken off."""
    from skrf.network import a2s

    if shape == "one-port":
        return 0.0
    wanted, z0 = branch_data(samples, shape), np.tile(np.asarray(samples.z0), (len(samples.f), 1))
    nearest = a2s(chain_of(shape, np.maximum(wanted.real, 0) + 1j * wanted.imag + 1e-100), z0)
    return float(np.nan_to_num(rms(nearest - (samples.values + samples.values.swapaxes(1, 2)) / 2), nan=np.inf))


def _best_attempt(samples: Samples, options: CircuitOptions, deadline: Deadline) -> _Attempt:
    attempts = list[_Attempt]()
    for shape in _shapes(samples, options):
        if not any(each.found.error <= options.aim for each in attempts):
            attempts.append(_attempt(shape, samples, options, deadline))
    return min(attempts, key=lambda each: each.found.rank(options.aim))


def branch_data(samples: Samples, shape: str) -> Complex:
    from skrf.network import s2a

    if shape == "one-port":
        return convert_samples(samples, "Z").values.reshape(1, -1)
    values = (samples.values + samples.values.swapaxes(1, 2)) / 2
    return branches_of(shape, s2a(values, np.tile(np.asarray(samples.z0), (len(values), 1))))


def _shapes(samples: Samples, options: CircuitOptions) -> list[str]:
    """Those to try in turn. One element comes first, where the data is that."""
    if samples.shape == (1, 1):
        if options.shapes:
            raise UsageError(f"{samples.source}: {spell(f'--topology {options.shapes[0]}')} needs a two-port")
        return ["one-port"]
    values = (samples.values + samples.values.swapaxes(1, 2)) / 2
    if not values[:, 0, 1].all():
        raise InputError(f"{samples.source}: nothing passes between the ports; fit each with {spell('--ports')}")
    offers = []
    for shape in options.shapes or ("series", "shunt", "pi", "tee"):
        count, floor = 3 if shape in ("pi", "tee") else 1, shape_floor(samples, shape)
        if count > 1 or floor <= options.aim or options.shapes:
            offers.append((count, floor * (RARER if shape == "tee" else 1), shape))
    offers.sort()
    if options.shapes or offers[0][0] > 1:
        return [shape for *_, shape in offers]
    # Small parasitics that the data does resolve still decide what a port shows with the other open.
    alone = offers[0][1] <= max(options.aim / 10, 2 * rms(local_noise(values.reshape(-1, 4).T)))
    return [shape for count, _, shape in offers if count > 1][: not alone] + [offers[0][2]]


def _attempt(shape: str, samples: Samples, options: CircuitOptions, deadline: Deadline) -> _Attempt:
    f, wanted = samples.f, branch_data(samples, shape)
    impedances, tol = impedances_of(shape, wanted), options.aim
    scales, dual = scales_of(impedances, tol, _white_noise(samples, shape)), Network(shape, ()).admittances

    def error_of(branches: Branches) -> float:
        errors = relative_errors(impedances_of(shape, Network(shape, branches).values(f)), impedances, scales)
        return float(np.sqrt((errors**2).mean(axis=2).max()))

    rough, final = (
        Target.of(shape, f, wanted, scales, np.unique(np.linspace(0, len(f) - 1, most).round().astype(int)), dual, tol)
        for most in (int(SEARCHED_SAMPLES / len(wanted) ** 0.5), FINAL_SAMPLES)
    )
    styles: Sequence[Style] = list(dict.fromkeys(own for name in options.styles or ("nested",) for own in STYLES[name]))
    if not (found := find_circuit(rough, styles, error_of, tol, options.max_elements, deadline)):
        # No element helps, so a resistor of the data's size stands in.
        ohms = float(np.clip(np.nan_to_num(np.median(abs(impedances[0]))), 1e-12, 1e15))
        alone: Branches = (Lump("R", ohms), *[Group(dual)] * (len(wanted) - 1))
        return _Attempt(Found(alone, error_of(alone)), shape, final)
    found = without_idle(rough, found, error_of, tol)
    branches = final.polish(found.branches, 60, 1e-6)[0]
    # The least squares give the standard errors their meaning, so they are kept unless that breaks the tolerance.
    if not (error := error_of(branches)) <= max(tol, 1.05 * found.error * (found.error > tol)):
        branches, error = found.branches, found.error
    if "cauer" in options.styles and len(options.styles) == 1:
        branches = tuple(
            as_ladder(each, 2 * np.pi * np.sqrt(f[0] * f[-1])) if lumps_of(each) else each for each in branches
        )
    return _Attempt(Found(branches, error), shape, final)


def _describe_miss(errors: Real, f: Real, top: float | None, count: int, options: CircuitOptions) -> str:
    shares = np.cumsum((errors**2).sum(axis=(0, 1)))
    low, high = f[np.minimum(np.searchsorted(shares, np.array([0.1, 0.9]) * shares[-1]), len(f) - 1)]
    detail = f"Most of the error lies at {band_text(low, high)}."
    if top:
        detail = f"This one does up to {hertz_text(top)}; {spell('--fmax')} leaves out the rest."
    elif (errors**2).mean(axis=2).max() <= options.aim**2:
        detail = "What this one leaves is rough, like noise."
    within = f" within {spell('--max-elements')}" * (count + 3 > options.max_elements)
    return (
        f"No circuit of positive elements was found{within} that follows the data to {options.aim * 100:g}%. {detail} "
        f"{spell('vfit fit', 'vfcli.fit')} makes a model of any form."
    )
