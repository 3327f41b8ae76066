"""Fitting a circuit: the one that the user names, or the best of those that are searched for and shipped."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.networks import UNMEASURED, complete_by_symmetry
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.engine.fit import find_model
from vfcli.engine.settings import USELESS, choose_settings
from vfcli.errors import InputError, UsageError
from vfcli.kinds.circuits.dc import dc_of
from vfcli.kinds.circuits.fit import branch_data, search_circuit
from vfcli.kinds.circuits.given import fit_template, refuse_pins
from vfcli.kinds.circuits.result import CircuitResult, Solution, conclude
from vfcli.kinds.circuits.template import Template
from vfcli.options import CircuitOptions, FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.verdict.result import StepLog

FEWEST_SAMPLES, MOST_PORTS = 4, 16
# The shipped circuits that are tried for so many ports.
TRIED = {
    3: ("spiral", "transformer"),
    4: ("choke", "transformer"),
    5: ("transformer",),
    6: ("transformer",),
}
NARROW = 2.0
# After a gross miss, the lower half of the samples is tried, so many times, and down to so many.
HALVINGS, FEWEST_HALVED = 2, 20
# Starts are taken from so many poles of a fit of up to this order, whose Q is above the last.
MOST_RESONANCES, MOST_ORDER, LEAST_Q = 3, 12, 2.0


def fit_circuit_to(
    given: Samples, options: CircuitOptions, named: Template | None, shipped: Callable[[str], Template]
) -> CircuitResult:
    deadline, samples = Deadline(options.time_limit), _usable(given)
    if options.pins and not named:
        raise UsageError(f"{spell('--pins')} needs {spell('--circuit')}")
    with np.errstate(all="ignore"):
        if not named:
            solution = _best_circuit(given, samples, options, shipped, deadline)
        elif own := fit_template(named, samples, options, _resonances, deadline):
            solution = _where_lumped(own, named, samples, options, deadline)
        else:
            raise refuse_pins(named, samples)
    return conclude(solution, samples, options.aim, deadline)


def _best_circuit(
    given: Samples, samples: Samples, options: CircuitOptions, shipped: Callable[[str], Template], deadline: Deadline
) -> Solution:
    found, ports = list[Solution](), samples.shape[0]
    for name in _circuits_to_try(samples, options):
        if any(each.ok for each in found) or (found and deadline.passed()):
            break
        if not name:
            found.append(search_circuit(given, samples, options, deadline))
        elif len((template := shipped(name)).slots) <= options.max_elements or ports > 2:
            own = fit_template(template, samples, options, _resonances, deadline)
            found += [own] if own else []
    if not found:
        raise UsageError(
            f"{samples.source}: no shipped circuit suits its {ports} ports; name one with {spell('--circuit')}, or "
            f"choose one or two ports with {spell('--ports')}"
        )
    named = [each for each in found if each.name]
    if named and not any(each.errors[0] <= USELESS for each in found):
        best = min(named, key=lambda each: each.errors)
        found.append(_where_lumped(best, shipped(str(best.name)), samples, options, deadline))

    def reach(solution: Solution) -> float:
        return np.inf if solution.errors[0] <= USELESS else solution.top_hz or 0.0

    best = min(found, key=lambda each: (not each.ok, -reach(each), max(each.errors)))
    return best._replace(dc_basis=dc_of(given, samples)[1]) if best.name else best


def _where_lumped(
    whole: Solution, template: Template, samples: Samples, options: CircuitOptions, deadline: Deadline
) -> Solution:
    """Windings are no longer lumped above their self-resonance, and what they do there would spoil every value."""
    gross = template.windings and whole.errors[0] > USELESS
    for count in len(samples.f) >> np.arange(1, HALVINGS + 1) if gross else ():
        if count < FEWEST_HALVED or deadline.passed():
            break
        if lower := fit_template(template, samples, options, _resonances, deadline, int(count)):
            return lower
    return whole


def _circuits_to_try(samples: Samples, options: CircuitOptions) -> Sequence[str | None]:
    """The simplest first. None stands for the search."""
    if (ports := samples.shape[0]) > 2:
        if options.topology:
            raise UsageError(f"{samples.source}: {spell('--topology')} needs one or two ports")
        return TRIED.get(ports, ())
    if options.topology:
        return [None]
    # A sweep this narrow is of a resonance, which may be too sharp for the search to find.
    resonator = ["crystal"] * bool(samples.f[-1] < NARROW * samples.f[0])
    coil = ["spiral"] * bool(ports == 2 and branch_data(samples, "series")[0, 0].imag > 0)
    return [*resonator, None, *coil]


def _usable(samples: Samples) -> Samples:
    """Without DC, where an impedance may be infinite. Several ports become S."""
    if samples.parameter == "transfer" and samples.shape != (1, 1):
        raise UsageError(f"{samples.source}: a circuit needs S, Y or Z; say which it is with {spell('--param')}")
    if samples.shape[0] > MOST_PORTS:
        raise UsageError(f"{samples.source}: a circuit is fitted to {MOST_PORTS} ports at most; see {spell('--ports')}")
    if samples.parameter == "transfer":
        guess = f"The data is taken to be an impedance; {spell('--param')} says if it is not."
        samples = replace(samples, parameter="Z", names=(), guesses=(*samples.guesses, guess))
    kept = (samples.f > 0) & (samples.values.any(axis=(1, 2)) | (samples.parameter == "S"))
    if kept.sum() < FEWEST_SAMPLES:
        raise InputError(f"{samples.source}: a circuit needs {FEWEST_SAMPLES} samples above 0 Hz that are not zero")
    samples = replace(samples, f=samples.f[kept], values=samples.values[kept])
    if samples.parameter == "S" and samples.shape == (2, 2) and abs(samples.values[:, :, 1]).max() < 2 * UNMEASURED:
        samples = complete_by_symmetry(samples)
        samples = replace(
            samples, guesses=(*samples.guesses, "S12 and S22 were not measured, and are taken by symmetry.")
        )
    if samples.shape == (1, 1) or samples.parameter == "S":
        return samples
    return convert_samples(samples, "S", np.full(samples.shape[0], DEFAULT_Z0))


def _resonances(samples: Samples) -> Complex:
    options = FitOptions(passive=False, readings="off", max_order=min(MOST_ORDER, len(samples.f) // 2))
    watch = StepLog(Deadline(), None, None).watch
    poles = find_model(choose_settings(samples, options, None), options, watch).model.poles
    quality, hertz = abs(poles) / (-2 * poles.real), abs(poles) / (2 * np.pi)
    kept = (quality > LEAST_Q) & (hertz > samples.f[0]) & (hertz < samples.f[-1])
    return poles[kept][np.argsort(-quality[kept])][:MOST_RESONANCES]
