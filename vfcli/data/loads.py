"""The impedance of a load that a user named, and the reflections that loads give at the ports."""

from collections.abc import Iterable, Mapping

import numpy as np

from vfcli.data.loading import Loading
from vfcli.data.samples import Samples
from vfcli.data.waves import references_of, to_scattering
from vfcli.errors import UsageError
from vfcli.support.arrays import Complex, Real
from vfcli.support.load_text import Circuit, Load
from vfcli.support.spelling import spell
from vfcli.support.units import band_text

# Stand-ins for zero and infinity, whose sums and reciprocals stay finite.
SHORT, OPEN = 1e-100, 1e100


def load_impedance(circuit: Circuit, f: Real, files: Mapping[str, Samples]) -> Complex:
    s = 2j * np.pi * f + SHORT
    match circuit:
        case ("series", parts):
            return sum(load_impedance(part, f, files) for part in parts) + SHORT + 0 * s
        case ("parallel", parts):
            return 1 / (sum(1 / load_impedance(part, f, files) for part in parts) + SHORT + 0 * s)
        case ("copies", (count, part)):
            return load_impedance(part, f, files) / count
        case ("file", path):
            return _measured_impedance(files[path], f)
        case ("ohm", value):
            return value + SHORT + 0 * s
        case ("H", value):
            return s * value + SHORT
        case ("F", value):
            return 1 / (s * value + SHORT)
    return (OPEN if circuit[0] == "open" else SHORT) + 0 * s


def _measured_impedance(load: Samples, f: Real) -> Complex:
    """Between its samples, an impedance is smoothest in its logarithm. DC is never read, so it needs no sample."""
    if load.shape != (1, 1) or load.parameter == "transfer":
        raise UsageError(f"{load.source}: a load must be the S, Y or Z of one port")
    own, wanted = load.f > 0, f[f > 0]
    if not own.any() or wanted[0] < load.f[own][0] * (1 - 1e-9) or wanted[-1] > load.f[-1] * (1 + 1e-9):
        raise UsageError(
            f"{load.source}: this load covers {band_text(*load.band_hz)}, and the data "
            f"{band_text(wanted[0], wanted[-1])}; narrow the band with {spell('--fmin')} and {spell('--fmax')}"
        )
    z0 = references_of(load)
    s = to_scattering(load.values[own], load.parameter, z0)[:, 0, 0]
    z = z0[0] * (1 + s) / (1 - s + SHORT) + SHORT
    logs = np.log(abs(z)) + 1j * np.unwrap(np.angle(z))
    return np.exp(np.interp(np.log(np.maximum(f, wanted[0])), np.log(load.f[own]), logs))


def apply_loads(samples: Samples, loads: Iterable[Load], files: Mapping[str, Samples]) -> Loading | None:
    """The ports that have no load are left open, and their impedances are watched."""
    loads, ports, option = list(loads), samples.shape[0], spell("--load")
    if not loads:
        return None
    if samples.parameter == "transfer":
        raise UsageError(f"{samples.source}: {option} needs S, Y or Z data; say which with {spell('--param')}")
    if (last := max(load.port for load in loads)) > ports:
        raise UsageError(f"{samples.source}: {option} names port {last}, and there are only {ports}")
    if len(loads) == ports:
        raise UsageError(f"{samples.source}: {option} must leave a port free, at which to read the impedance")
    reflections, z0 = np.ones((len(samples.f), ports), complex), references_of(samples)
    for port, circuit in loads:
        z = load_impedance(circuit, samples.f, files)
        reflections[:, port - 1] = (z - z0[port - 1]) / (z + z0[port - 1])
    return Loading(reflections, [port for port in range(ports) if port + 1 not in {load.port for load in loads}])
