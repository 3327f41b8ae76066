"""The same network in other parameters or references.

Each column of S, Y or Z is one excitation of the ports, which gives their voltages V and currents I. Any other
description is a ratio of those: Z = V I⁻¹, Y = I V⁻¹, and S = (V/√r − √r I)(V/√r + √r I)⁻¹ for references r.
Source: K. Kurokawa, "Power waves and the scattering matrix", 1965.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.samples import DEFAULT_Z0, Samples, add_note
from vfcli.errors import InputError
from vfcli.support.arrays import Complex, Real, block_slices
from vfcli.support.immutable import seal
from vfcli.support.spelling import spell
from vfcli.support.units import hertz_text

# A conversion that amplifies rounding by more than this has no meaningful result.
SINGULAR = 1e14
LAST_DIGITS = 1e7


def convert_samples(samples: Samples, parameter: str, z0: Real | None = None) -> Samples:
    """The same network as S, Y or Z, with new references if `z0` is given."""
    old = np.full(samples.shape[0], DEFAULT_Z0) if samples.z0 is None else samples.z0
    new = old if z0 is None else np.asarray(z0, float)
    if parameter == samples.parameter and (parameter != "S" or np.array_equal(old, new)):
        return samples if z0 is None else replace(samples, z0=new)
    values, exists = np.empty_like(samples.values), np.empty(len(samples.f), bool)
    for part in block_slices(len(values), values[0].size):
        volts, amps = _port_quantities(samples.values[part], samples.parameter, old)
        values[part], exists[part] = _ratio(volts, amps, parameter, new)
    what = f"{parameter}-parameters"
    if not exists[int(samples.f[0] == 0) :].all() or not exists.any():
        raise InputError(
            f"{samples.source}: this network has no {what} at {hertz_text(samples.f[~exists][-1])} (the matrix is "
            f"singular, as Z is for a series element and Y for a shunt one); "
            f"{_forms_that_hold(samples, parameter, old)}"
        )
    if not exists[0]:
        samples = replace(samples, warnings=(*samples.warnings, f"There are no {what} at 0 Hz; it is left out."))
    note = f"Converted from {samples.parameter} to {parameter}."
    if parameter == "S":
        note = f"{'Renormalised' if samples.parameter == 'S' else note[:-1] + ', referred'} to {ohms_text(new)}."
    kept = slice(int(not exists[0]), None)
    f, values = samples.f[kept], seal(values[kept])
    precise = _precise_from(f, values, parameter, old) if samples.parameter == "S" else 0.0
    return add_note(samples, note, f=f, values=values, parameter=parameter, z0=new, precise_from_hz=precise)


def _forms_that_hold(samples: Samples, refused: str, z0: Real) -> str:
    """The dual of a Y or Z that is singular mostly exists, and is named if it does."""
    dual, above = {"Y": "Z", "Z": "Y"}.get(refused), samples.f > 0
    holds = (
        dual
        and above.any()
        and _ratio(*_port_quantities(samples.values[above][:1000], samples.parameter, z0), dual, z0)[1].all()
    )
    other = "S" if refused != "S" else samples.parameter
    forms = [dual, other] if holds else [other]
    return " or ".join(spell(f"--param {str(each).lower()}") for each in forms) + " can hold it"


def _precise_from(f: Real, values: Complex, parameter: str, z0: Real) -> float:
    """Where Z or Y stops being so far above the reference that S holds it in its last digits alone."""
    if parameter == "S":
        return 0.0
    ratio = (abs(np.diagonal(values, axis1=1, axis2=2)) * z0 ** (-1 if parameter == "Z" else 1)).max(axis=1)
    first = int(np.argmax(ratio < LAST_DIGITS))
    return float(f[first]) if 0 < first < len(f) / 2 else 0.0


def ohms_text(z0: Real) -> str:
    shown = z0[:1] if (z0 == z0[0]).all() else z0[:8]
    return ", ".join(f"{value:.6g}" for value in shown) + (", ..." if 1 < len(shown) < len(z0) else "") + " ohm"


def _port_quantities(values: Complex, parameter: str, z0: Real) -> tuple[Complex, Complex]:
    """Port voltages and currents, with one independent excitation in each column."""
    identity, root = np.broadcast_to(np.eye(len(z0)), values.shape), np.sqrt(z0)[:, None]
    if parameter == "S":
        return root * (identity + values), (identity - values) / root
    return (values, identity) if parameter == "Z" else (identity, values)


def _response_and_drive(volts: Complex, amps: Complex, parameter: str, z0: Real) -> tuple[Complex, Complex]:
    root = np.sqrt(z0)[:, None]
    if parameter == "S":
        return volts / root - amps * root, volts / root + amps * root
    return (volts, amps) if parameter == "Z" else (amps, volts)


def nearness_to_singular(samples: Samples, parameter: str) -> Real:
    """At each frequency, a measure that falls without bound where the network has none of these parameters."""
    z0 = np.full(samples.shape[0], DEFAULT_Z0) if samples.z0 is None else samples.z0
    drive = _response_and_drive(*_port_quantities(samples.values, samples.parameter, z0), parameter, z0)[1]
    return np.linalg.slogdet(drive)[1]


def _ratio(volts: Complex, amps: Complex, parameter: str, z0: Real) -> tuple[Complex, Real]:
    response, drive = _response_and_drive(volts, amps, parameter, z0)
    singular = np.linalg.svd(drive, compute_uv=False)
    exists = singular[:, -1] * SINGULAR > singular[:, 0]
    drive = np.where(exists[:, None, None], drive, np.eye(len(z0)))
    return np.linalg.solve(drive.swapaxes(1, 2), response.swapaxes(1, 2)).swapaxes(1, 2), exists


def from_form(first: Real, second: Real, form: str, *, radians: bool = False) -> Complex:
    """Complex values from real/imaginary (ri), magnitude/angle (ma) or dB/angle (db) pairs."""
    if form == "ri":
        return first + 1j * second
    with np.errstate(over="ignore", invalid="ignore"):
        magnitude = 10 ** (first / 20) if form == "db" else first
        return magnitude * np.exp(1j * (second if radians else second * np.pi / 180))
