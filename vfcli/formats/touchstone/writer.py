"""Samples as Touchstone."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from vfcli.data.conversion import convert_samples, is_mixed_mode
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import UsageError
from vfcli.formats.output import STANDARD_OUTPUT, PathLike
from vfcli.formats.registry import TOUCHSTONE_SUFFIX
from vfcli.formats.source import suffix_of
from vfcli.options import WriteOptions
from vfcli.support.arrays import as_real
from vfcli.support.text import printable
from vfcli.version import __version__


def write(samples: Samples, stream: BinaryIO, path: PathLike, options: WriteOptions) -> list[str]:
    stream.writelines(text.encode() for text in _lines(*_fit_to_name(samples, path, options.touchstone)))
    return []


def _fit_to_name(samples: Samples, path: PathLike, version: int | None) -> tuple[Samples, int]:
    named = TOUCHSTONE_SUFFIX.fullmatch(suffix_of(path))
    ports = samples.shape[0]
    if not (named or suffix_of(path) == ".ts" or path == STANDARD_OUTPUT) or (named and named[1] in "gh"):
        raise UsageError(f"{path}: the name must end in .csv, .s{ports}p, .y{ports}p, .z{ports}p or .ts")
    if samples.parameter == "transfer":
        raise UsageError(
            f"{path}: Touchstone cannot hold a transfer function; write .csv, or say what it is with --param"
        )
    if named and int(named[2]) != ports:
        raise UsageError(f"{path}: the data has {ports} ports, so the name must end in .{named[1]}{ports}p")
    if named and named[1] != "s":
        samples = convert_samples(samples, named[1].upper())
    # Version 1 scales Y and Z by a reference, and readers disagree on how for Y.
    plain = samples.z0 is None or ((samples.z0 == samples.z0[0]).all() and not is_mixed_mode(samples))
    if version == 1 and not (plain and suffix_of(path) != ".ts"):
        raise UsageError(f"{path}: a .ts name, unequal references and mixed-mode ports need Touchstone 2; see --z0")
    return samples, version or (1 if plain and suffix_of(path) != ".ts" else 2)


def _lines(samples: Samples, version: int) -> Iterator[str]:
    ports, values = samples.shape[0], samples.values
    z0 = np.full(ports, DEFAULT_Z0) if samples.z0 is None else samples.z0
    if version == 1 and samples.parameter == "Y":
        # Readers disagree on how version 1 scales Y; at 1 ohm they all give siemens.
        z0 = np.ones(ports)
    if version == 1 and samples.parameter == "Z":
        values = values / z0[0]
    yield f"! Written by vfit {__version__}\n"
    yield "[Version] 2.0\n" * (version == 2) + f"# Hz {samples.parameter} RI R {z0[0].item()!r}\n"
    for port, name in enumerate(samples.names, 1):
        yield f"! Port[{port}] = {printable(name)}\n"
    if version == 2:
        yield f"[Number of Ports] {ports}\n" + "[Two-Port Data Order] 21_12\n" * (ports == 2)
        yield f"[Number of Frequencies] {len(samples.f)}\n"
        yield f"[Reference] {' '.join(map(repr, z0.tolist()))}\n[Network Data]\n"
    counts = [ports**2] if ports <= 2 else [min(4, ports - at) for at in range(0, ports, 4)] * ports
    template = "%r" + "".join(" %r %r" * count + "\n" for count in counts)
    for f, matrix in zip(samples.f.tolist(), values):
        yield template % (f, *as_real(matrix.T if ports == 2 else matrix).ravel().tolist())
    yield "[End]\n" * (version == 2)
