"""From data and a named circuit to its values, and how well it follows."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.floor import local_noise
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.engine.objective.readings import NOISE_REACH, find_readings
from vfcli.engine.settings import USELESS
from vfcli.errors import InputError, UsageError
from vfcli.kinds.circuits.fit import SHOWN, branch_data, shape_floor
from vfcli.kinds.circuits.named import Fitted, Wired, fit_values
from vfcli.kinds.circuits.result import Drawing, Solution, Written, list_elements
from vfcli.kinds.circuits.target import NOISE_ROOM
from vfcli.kinds.circuits.template import Template
from vfcli.kinds.circuits.wiring import is_two_terminal, wirings
from vfcli.models.nodal import Nodal
from vfcli.models.parts import GROUND, Kind, Lump
from vfcli.options import CircuitOptions
from vfcli.support.arrays import Complex, Real, rms
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, count_text, hertz_text

Resonances = Callable[[Samples], Complex]
"""The sharpest poles of a rational fit to S."""


def fit_template(
    template: Template,
    samples: Samples,
    options: CircuitOptions,
    resonances: Resonances,
    deadline: Deadline,
    count: int | None = None,
) -> Solution | None:
    """None if the circuit's pins do not suit the data's ports.

    With a `count`, only so many of the lowest samples are fitted, and it is None if they too are a gross miss.
    """
    shape, seen = "one-port" if samples.shape == (1, 1) else "netlist", samples
    if is_two_terminal(template) and samples.shape == (2, 2) and not options.pins:
        shape = min(options.shapes or ("series", "shunt"), key=lambda each: shape_floor(samples, each))
        part = branch_data(samples, shape)[0]
        seen = Samples(samples.f, part if shape == "series" else 1 / part, "Z")
    if set(options.shapes) - {shape} - ({"series", "shunt"} if seen is not samples else set()) or options.styles:
        raise UsageError(f"with {spell('--circuit')}, {spell('--topology')} only says if a part is series or shunt")
    waves = Waves.of(seen)
    seen = Samples(waves.f, waves.s, "S", waves.z0)
    if not (offers := wirings(template, seen, options.pins)):
        return None
    lower = replace(seen, f=seen.f[:count], values=seen.values[:count])
    sharpest = cache(lambda: resonances(lower))
    tried = [(each, own) for each in offers if (own := fit_values(each, lower, options.aim, sharpest, deadline))]
    if not tried:
        raise InputError(f"{template.name} cannot be solved; is a part of it joined to no port?")
    wired, fitted = min(tried, key=lambda each: each[1].objective)
    response = wired.scattering(fitted.free, seen)
    (errors, where), top = _errors(seen, response, options.aim), None
    detail = f"Most of the error lies at {where}; {spell('--fmin')} and {spell('--fmax')} narrow the band."
    if count:
        if (within := _errors(lower, response[:count], options.aim)[0][0]) > USELESS:
            return None
        detail = (
            f"Its values are fitted up to {hertz_text(top := float(lower.f[-1]))}, where its impedances are within "
            f"{within:.1%} RMS; {spell('--fmax')} leaves out the rest."
        )
    told = f"This circuit does not follow the data to {options.aim * 100:g}%. {detail}"
    circuit, written = _placed(template, wired, fitted, shape)
    values, slopes = _parameters(wired.template, fitted.free, written)
    data, found = (_impedance(each, waves.z0) for each in (seen.values, response))
    drawing = Drawing(SHOWN.get(shape, "1/Y11, with the other ports shorted"), seen.f, data, found)
    ok, elements = max(errors) <= options.aim, list_elements(values, slopes, fitted.covariance)
    return Solution(
        circuit, written, shape, elements, errors, ok, "given", drawing, () if ok else (told,), template.name, top
    )


def refuse_pins(template: Template, samples: Samples) -> UsageError:
    ports = count_text(samples.shape[0], "port")
    if template.windings:
        return UsageError(
            f"{samples.source}: at their lowest frequency its {ports} are not the windings of a {template.name}; "
            f"{spell('--pins')} places them, from {', '.join(node for each in template.windings for node in each)}"
        )
    return UsageError(
        f"{samples.source}: it has {ports}, and {template.name} has {count_text(len(template.pins), 'pin')}; "
        f"see {spell('--pins')} and {spell('--ports')}"
    )


def _impedance(s: Complex, z0: Real) -> Complex:
    return z0[0] / (2 * np.linalg.pinv(np.eye(len(z0)) + s)[:, 0, 0] - 1)


def _errors(samples: Samples, response: Complex, tol: float) -> tuple[tuple[float, float], str]:
    """The RMS of the worst impedance and of the worst resistance, each relative to itself or to its noise."""
    readings = find_readings(samples, Entries(samples.shape, True), tol, passive=True, fewest=len(samples.f))
    worst: dict[str, Real] = {}
    for each, term in zip(readings.report(response[readings.taken]), readings.terms) if readings else ():
        if each.kind in ("impedance", "resistance") and (resolved := each.allowed < np.inf).any():
            noise = term.uncertainty / NOISE_REACH / (abs(term.part(term.quantity.data)) + 1e-100)
            squares = np.where(resolved, each.error / np.maximum(1, NOISE_ROOM * noise / tol), 0) ** 2
            own = squares / np.maximum(resolved.sum(axis=0), len(resolved) / 10)
            worst[each.kind] = max(worst.get(each.kind, 0 * own[:, 0]), own[:, own.sum(axis=0).argmax()], key=np.sum)
    found, data = (_impedance(each, np.ones(samples.shape[0])) for each in (response, samples.values))
    # Noise is allowed for, but not where it is all that there is.
    if not readings or "impedance" not in worst or np.median(abs(found / data - 1)) > max(USELESS, 2 * tol):
        of_resistance = (found - data).real / np.maximum(abs(data.real), USELESS * abs(data))
        return (max(rms(found / data - 1), tol * 1e-9), rms(of_resistance)), band_text(*samples.band_hz)
    shares = np.cumsum(sum(worst.values()))
    edges = samples.f[readings.taken][
        np.searchsorted(shares, np.array([0.1, 0.9]) * shares[-1]).clip(0, len(shares) - 1)
    ]
    impedance, resistance = (float(np.sqrt(np.sum(worst.get(kind, 0)))) for kind in ("impedance", "resistance"))
    # The readings take a barely sampled resonance for noise. An impedance is off by at least twice as much as S.
    white = NOISE_ROOM * local_noise(samples.values.T).T / (tol / 2)
    return (max(impedance, 2 * rms((response - samples.values) / np.maximum(white, 1))), resistance), band_text(*edges)


def _placed(template: Template, wired: Wired, fitted: Fitted, shape: str) -> tuple[Nodal, Written]:
    """The circuit between the data's ports, and as it is written."""
    lumps, ports = wired.template.lumps(fitted.free), wired.ports
    if shape in ("series", "shunt"):
        first, last = template.pins
        lumps = template.lumps(fitted.free) if shape == "series" else lumps
        ports = ((first, GROUND), (last if shape == "series" else first, GROUND))
    circuit = Nodal(lumps, ports)
    if template.own_pins:
        pins = dict.fromkeys([*template.pins, *(node for pair in ports for node in pair if node != GROUND)])
        return circuit, Written(tuple(pins), template.lumps(fitted.free))
    names = {node: f"p{at}" for at, (node, _) in reversed(list(enumerate(ports, 1)))}
    moved = (each.moved(names) for each in lumps)
    pins = dict.fromkeys(f"p{at + 1}" for at in range(len(ports)))
    return circuit, Written(tuple(pins), tuple(moved), (("p1", "p2"),) * (shape == "shunt"))


def _parameters(template: Template, free: Real, written: Written) -> tuple[list[Lump], Real]:
    """Each as a lump under the user's name, and its slope by its variable."""
    stepped, nodes = template.parameters(free + 1e-30j), {each.name: each.nodes for each in written.lumps}
    values = [
        Lump(cast(Kind, kind), value, name, nodes[lump.name] if lump else ())
        for name, value, (kind, lump) in zip(template.starts, stepped.real.tolist(), template.roles)
    ]
    return values, stepped.imag / 1e-30
