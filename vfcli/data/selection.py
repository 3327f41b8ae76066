"""The part of the data that the user asked for: its band, ports, references and parameters."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.modes import change_sample_modes, name_modes
from vfcli.data.paths import declared_paths, warn_of_pairs
from vfcli.data.samples import Samples, add_note
from vfcli.errors import UsageError
from vfcli.options import Selection
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell
from vfcli.support.units import band_text, count_text


def select_samples(samples: Samples, selection: Selection, load_files: Mapping[str, Samples] | None = None) -> Samples:
    """Band first; then modes, loads and ports, in the data's own parameters; then references and parameters."""
    if selection.fmin is not None or selection.fmax is not None:
        samples = _keep_band(samples, *band_of(selection))
    if selection.param and samples.parameter == "transfer":
        samples = _declare_parameter(samples, selection)
    if selection.single_ended:
        samples = change_sample_modes(samples, ())
    if selection.mixed_mode:
        told = warn_of_pairs(samples, selection.mixed_mode, "--mixed-mode")
        samples = change_sample_modes(samples, name_modes(selection.mixed_mode, samples.shape[0], samples.source))
        samples = replace(samples, warnings=(*samples.warnings, *told))
    if selection.terminate:
        from vfcli.data.networks import terminate

        samples = terminate(samples, selection.loads, load_files or {}, selection.terminate)
    if selection.ports:
        # Ports keep the numbers that they had before any was terminated.
        gone = np.searchsorted(sorted(load.port for load in selection.loads), selection.ports)
        samples = _keep_ports(samples, np.array(selection.ports) - 1 - gone)
    if selection.z0 and samples.parameter == "transfer":
        raise UsageError(f"{samples.source}: {spell('--z0')} needs S, Y or Z data; say which with {spell('--param')}")
    if selection.z0 and len(selection.z0) not in (1, samples.shape[0]):
        raise UsageError(
            f"{samples.source}: {spell('--z0')} needs one resistance, or one for each of {samples.shape[0]} ports"
        )
    if selection.param or selection.z0:
        z0 = None if selection.z0 is None else np.broadcast_to(selection.z0, samples.shape[:1])
        samples = convert_samples(samples, selection.param or samples.parameter, z0)
    if selection.paths:
        samples = replace(samples, paths=declared_paths(selection.paths, samples.shape[0], samples.source))
    return samples


def band_of(selection: Selection) -> tuple[float, float]:
    """A limit typed in other units than the file's must not lose its own sample to rounding."""
    low, high = selection.fmin or 0.0, np.inf if selection.fmax is None else selection.fmax
    return low * (1 - 1e-12), high * (1 + 1e-12) + 1e-300


def _keep_band(samples: Samples, low: float, high: float) -> Samples:
    kept = slice(*np.searchsorted(samples.f, [low, high]))
    if not len(samples.f[kept]):
        covered = band_text(*samples.band_hz)
        raise UsageError(
            f"{samples.source}: no sample lies between {spell('--fmin')} and {spell('--fmax')}; "
            f"the data covers {covered}"
        )
    note = f"Kept {len(samples.f[kept]):,} of {count_text(len(samples.f), 'point')}, by band."
    return add_note(samples, note, f=samples.f[kept], values=samples.values[kept])


def _declare_parameter(samples: Samples, selection: Selection) -> Samples:
    ports = round(np.sqrt(samples.values[0].size))
    if ports**2 != samples.values[0].size:
        raise UsageError(
            f"{samples.source}: {count_text(samples.values[0].size, 'trace')} cannot be a square matrix of "
            f"{selection.param}-parameters; choose traces with {spell('--trace')}, or leave out {spell('--param')}"
        )
    note = f"Taken as {selection.param}-parameters{', row by row' if ports > 1 else ''}, as {spell('--param')} says."
    return add_note(samples, note, parameter=selection.param, values=samples.values.reshape(-1, ports, ports), names=())


def _keep_ports(samples: Samples, ports: Real) -> Samples:
    if samples.parameter == "transfer":
        raise UsageError(f"{samples.source}: a transfer function has no ports; choose traces with {spell('--trace')}")
    if ports.max() >= samples.shape[0]:
        raise UsageError(f"{samples.source}: there is no port {ports.max() + 1}; it has {samples.shape[0]}")
    rest = {"S": "matched", "Y": "shorted", "Z": "open"}[samples.parameter]
    return add_note(
        samples,
        f"Kept ports {', '.join(str(port + 1) for port in ports)}; any others are {rest}.",
        values=samples.values[:, ports[:, None], ports],
        z0=None if samples.z0 is None else samples.z0[ports],
        names=tuple(samples.names[port] for port in ports) if samples.names else (),
    )
