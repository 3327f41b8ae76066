"""From a one-port or two-port to a circuit of positive R, L and C."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.floor import local_noise
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.data.weights import relative_weights
from vfcli.engine.least_squares.basis import Terms, match_residues, sort_poles
from vfcli.engine.objective.readings import report_readings
from vfcli.engine.settings import USELESS
from vfcli.errors import InputError, UsageError
from vfcli.kinds.circuits.dc import dc_of, with_data_dc
from vfcli.kinds.circuits.growth import Style, as_ladder
from vfcli.kinds.circuits.result import CircuitElement, CircuitResult
from vfcli.kinds.circuits.search import Found, find_circuit
from vfcli.kinds.circuits.target import Branches, Target, relative_errors, scales_of
from vfcli.kinds.repair import make_passive
from vfcli.models.lumped import branches_of, chain_of, impedances_of, poles_of, response_of
from vfcli.models.misfit import Misfit
from vfcli.models.parts import Group, Lump, Network, lumps_of
from vfcli.models.rational import Model
from vfcli.models.resolution import grid_around_poles
from vfcli.options import DEFAULT_READINGS, CircuitOptions
from vfcli.support.arrays import Complex, Real, rms
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.text import file_name
from vfcli.support.units import band_text, hertz_text
from vfcli.verdict.misses import list_readings
from vfcli.verdict.scorecard import Use, scorecard_keys
from vfcli.verdict.under_load import judge_under_load
from vfcli.verdict.uses import dc_use, loaded_use

STYLES = {
    "nested": (Style(False, nested=True), Style(True, nested=True)),
    "foster-series": (Style(False),),
    "foster-parallel": (Style(True),),
    "rc": (Style(False, "RC"),),
    "rl": (Style(False, "RL"),),
    "cauer": (Style(False, "RC"), Style(False, "RL")),
}
SHOWN = {"one-port": "The port", "series": "The series part", "shunt": "The shunt part"}
SEARCHED_SAMPLES, FINAL_SAMPLES, FEWEST_SAMPLES = 200, 3000, 4
# After a gross miss, the lower half of the samples is tried, so many times.
HALVINGS = 5
# So near a lossless pole, rounding decides the response.
OFF_POLE = 1e-7
# A tee is tried before a pi only if its branches are this many times nearer to passive.
RARER = 3
# A value is determined if its standard error is under this share of it.
DETERMINED = 0.3


class _Attempt(NamedTuple):
    found: Found
    shape: str
    final: Target


def fit_lumped(given: Samples, options: CircuitOptions) -> CircuitResult:
    deadline, samples, tol = Deadline(options.time_limit), _usable(given), options.aim
    with np.errstate(all="ignore"):
        best, top = _best_attempt(samples, options, deadline), None
        # A part that is no longer lumped at the top of its band spoils the whole fit.
        for count in len(samples.f) >> np.arange(1, HALVINGS + 1) if best.found.error > USELESS else ():
            if count >= SEARCHED_SAMPLES / 8 and not top and not deadline.passed():
                lower = _best_attempt(
                    replace(samples, f=samples.f[:count], values=samples.values[:count]), options, deadline
                )
                best, top = (lower, samples.f[count - 1]) if lower.found.error <= tol else (best, None)
        found, shape, final = best
        dc, basis = dc_of(given, samples)
        network = with_data_dc(Network(shape, found.branches), samples, _branch_data(samples, shape), dc, tol)
        deviations = final.deviations(network.branches)
        wanted = impedances_of(shape, _branch_data(samples, shape))
        fitted = impedances_of(shape, network.values(samples.f))
        errors, bare = (relative_errors(fitted, wanted, scales_of(wanted, each)) for each in (tol, np.inf))
        model = _as_model(network, samples)
        report = report_readings(samples, model, max(DEFAULT_READINGS, 2 * tol))
    elements = tuple(
        CircuitElement(name, lump.kind, lump.value, lump.value * (own if own < 1e6 else 1e6), own < DETERMINED, nodes)
        for name, lump, own, nodes in zip(network.names(), network.lumps, deviations.tolist(), network.nodes("0"))
    )
    weights = None if samples.parameter == "S" else relative_weights(samples)
    error, beyond_noise = Misfit(model, samples, weights).errors, np.sqrt((errors**2).mean(axis=2)).max()
    # Noise is allowed for, but not where it is all that there is.
    noisy = error.rms > 2 * tol or np.median(bare[0, 0]) > max(USELESS, 2 * tol)
    sizes = np.sqrt(((bare if noisy else errors) ** 2).mean(axis=2)).max(axis=1).tolist()
    warnings, ok = [*samples.warnings, *samples.guesses], beyond_noise <= tol and not noisy
    if not ok:
        warnings.insert(0, _describe_miss(errors, samples.f, top, len(elements), options))
    source = {"name": file_name(given.source), "sha256": given.sha256}
    shares = f"{sizes[0]:.2%} in impedance and {sizes[1]:.2%} in resistance" + ", as far as the noise shows" * bool(ok)
    readings, judged = tuple(list_readings(report, samples)), judge_under_load(samples, model)
    scorecard = (
        Use.judged("matched", ok, max(sizes), f"RMS error {shares}"),
        *([loaded_use(samples, judged, readings, channel=False)] if judged else []),
        dc_use(model, basis, advise=False),
        Use.judged("passive", True, None, "every element is positive"),
    )
    record = {"source": source, "error": asdict(error), "elements": [asdict(each) for each in elements]}
    return CircuitResult(
        model=model.with_record(record | {"dc_basis": basis} | scorecard_keys(bool(ok), scorecard)),
        scorecard=scorecard,
        dc_basis=basis,
        elements=elements,
        topology=shape,
        ok=bool(ok),
        impedance_error=sizes[0],
        resistance_error=sizes[1],
        error=error,
        readings=readings,
        warnings=tuple(warnings),
        seconds=deadline.elapsed(),
        network=network,
        shown=(
            samples.f,
            SHOWN.get(shape, "1/Y11, with port 2 shorted"),
            wanted[min(len(wanted) - 1, 1)],
            fitted[min(len(wanted) - 1, 1)],
        ),
    )


def _usable(samples: Samples) -> Samples:
    """Without DC, where an impedance may be infinite. A two-port becomes S."""
    if samples.shape not in ((1, 1), (2, 2)) or (samples.parameter == "transfer" and samples.shape != (1, 1)):
        raise UsageError(
            f"{samples.source}: a circuit needs S, Y or Z of one or two ports; "
            f"see {spell('--ports')} and {spell('--param')}"
        )
    if samples.parameter == "transfer":
        guess = f"The data is taken to be an impedance; {spell('--param')} says if it is not."
        samples = replace(samples, parameter="Z", names=(), guesses=(*samples.guesses, guess))
    kept = (samples.f > 0) & (samples.values.any(axis=(1, 2)) | (samples.parameter == "S"))
    if kept.sum() < FEWEST_SAMPLES:
        raise InputError(f"{samples.source}: a circuit needs {FEWEST_SAMPLES} samples above 0 Hz that are not zero")
    samples = replace(samples, f=samples.f[kept], values=samples.values[kept])
    return (
        samples
        if samples.shape == (1, 1) or samples.parameter == "S"
        else convert_samples(samples, "S", np.full(2, DEFAULT_Z0))
    )


def _best_attempt(samples: Samples, options: CircuitOptions, deadline: Deadline) -> _Attempt:
    attempts = list[_Attempt]()
    for shape in _shapes(samples, options):
        if not any(each.found.error <= options.aim for each in attempts):
            attempts.append(_attempt(shape, samples.f, _branch_data(samples, shape), options, deadline))
    return min(attempts, key=lambda each: each.found.rank(options.aim))


def _branch_data(samples: Samples, shape: str) -> Complex:
    from skrf.network import s2a

    if shape == "one-port":
        return convert_samples(samples, "Z").values.reshape(1, -1)
    values = (samples.values + samples.values.swapaxes(1, 2)) / 2
    return branches_of(shape, s2a(values, np.tile(np.asarray(samples.z0), (len(values), 1))))


def _shapes(samples: Samples, options: CircuitOptions) -> list[str]:
    """Those to try in turn. One element comes first, where the data is that."""
    from skrf.network import a2s

    if samples.shape == (1, 1):
        if options.shapes:
            raise UsageError(f"{samples.source}: {spell(f'--topology {options.shapes[0]}')} needs a two-port")
        return ["one-port"]
    z0 = np.tile(np.asarray(samples.z0), (len(samples.f), 1))
    values = (samples.values + samples.values.swapaxes(1, 2)) / 2
    if not values[:, 0, 1].all():
        raise InputError(f"{samples.source}: nothing passes between the ports; fit each with {spell('--ports')}")
    offers = []
    for shape in options.shapes or ("series", "shunt", "pi", "tee"):
        wanted = _branch_data(samples, shape)
        # No circuit comes nearer than the data's own branches do, with their negative losses taken off.
        floor = rms(a2s(chain_of(shape, np.maximum(wanted.real, 0) + 1j * wanted.imag + 1e-100), z0) - values)
        if len(wanted) > 1 or floor <= options.aim or options.shapes:
            offers.append((len(wanted), np.nan_to_num(floor, nan=np.inf) * (RARER if shape == "tee" else 1), shape))
    offers.sort()
    if options.shapes or offers[0][0] > 1:
        return [shape for *_, shape in offers]
    # Small parasitics that the data does resolve still decide what a port shows with the other open.
    alone = offers[0][1] <= max(options.aim / 10, 2 * rms(local_noise(values.reshape(-1, 4).T)))
    return [shape for count, _, shape in offers if count > 1][: not alone] + [offers[0][2]]


def _attempt(shape: str, f: Real, wanted: Complex, options: CircuitOptions, deadline: Deadline) -> _Attempt:
    impedances, tol = impedances_of(shape, wanted), options.aim
    scales, dual = scales_of(impedances, tol), Network(shape, ()).admittances

    def error_of(branches: Branches) -> float:
        errors = relative_errors(impedances_of(shape, Network(shape, branches).values(f)), impedances, scales)
        return float(np.sqrt((errors**2).mean(axis=2).max()))

    rough, final = (
        Target.of(shape, f, wanted, scales, np.unique(np.linspace(0, len(f) - 1, most).round().astype(int)), dual, tol)
        for most in (SEARCHED_SAMPLES, FINAL_SAMPLES)
    )
    styles: Sequence[Style] = list(dict.fromkeys(own for name in options.styles or ("nested",) for own in STYLES[name]))
    if not (found := find_circuit(rough, styles, error_of, tol, options.max_elements, deadline)):
        # No element helps, so a resistor of the data's size stands in.
        ohms = float(np.clip(np.nan_to_num(np.median(abs(impedances[0]))), 1e-12, 1e15))
        alone: Branches = (Lump("R", ohms), *[Group(dual)] * (len(wanted) - 1))
        return _Attempt(Found(alone, error_of(alone)), shape, final)
    branches = final.polish(found.branches, 60, 1e-6)[0]
    # The least squares give the standard errors their meaning, so they are kept unless that breaks the tolerance.
    if not (error := error_of(branches)) <= max(tol, 1.05 * found.error * (found.error > tol)):
        branches, error = found.branches, found.error
    if "cauer" in options.styles and len(options.styles) == 1:
        branches = tuple(
            as_ladder(each, 2 * np.pi * np.sqrt(f[0] * f[-1])) if lumps_of(each) else each for each in branches
        )
    return _Attempt(Found(branches, error), shape, final)


def _as_model(network: Network, samples: Samples) -> Model:
    """The poles are the circuit's own, so its residues fit it to rounding."""
    kind, z0, top = samples.parameter, samples.z0, 2 * np.pi * samples.f[-1]
    poles = sort_poles(poles_of(network, kind, z0, samples.band_hz)) / top
    low = samples.f[0] / samples.f[-1]
    omega = np.union1d(grid_around_poles(poles, 0.5) if len(poles) else [], np.geomspace(low, 1, 100))
    omega = omega[omega > (0 if kind == "S" else 1e-3 * low)]
    omega = omega[(abs(1j * omega[:, None] - poles) > OFF_POLE * omega[:, None]).all(axis=1)]
    values = response_of(network, omega * samples.f[-1], kind, z0).reshape(len(omega), -1)
    far = abs(response_of(network, np.array([1e12, 1e13]) * max(1, *abs(poles), 1) * top, kind, z0)).max(axis=(1, 2))
    terms = Terms(True, bool(kind != "S" and far[1] > 5 * far[0]))
    weight = np.ones(len(omega)) if kind == "S" else 1 / abs(values[:, 0])
    matched = (each.reshape(-1, *samples.shape) for each in match_residues(omega, poles, terms, values, weight, top))
    residues, rest = ((each + each.swapaxes(1, 2)) / 2 for each in matched)
    d, e = rest[0], rest[1] / top if terms.proportional else None
    return make_passive(Model(poles * top, residues, d, e, kind, z0, samples.band_hz, samples.names))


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
