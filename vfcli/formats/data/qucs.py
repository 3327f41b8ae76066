"""Qucs datasets: `<indep name count>` blocks, and `<dep name axes>` blocks whose first axis changes fastest."""

import re
from collections.abc import Iterator

import numpy as np

from vfcli.data.samples import Samples
from vfcli.formats.data.tables.cells import parse_numbers
from vfcli.formats.data.tables.grid import Table
from vfcli.formats.data.tables.numeric import swept_tables
from vfcli.formats.data.tables.reader import samples_from
from vfcli.formats.source import Source
from vfcli.options import ReadOptions
from vfcli.support.arrays import Complex
from vfcli.support.units import listed_text

_OPENING = re.compile(r"<(indep|dep)\s+(\S+)((?:\s+[^\s>]+)*)\s*>")
_VALUE = re.compile(r"(.*?)(?:([-+])[ij]([\d.n].*|inf))?")
# Qucs leaves out an imaginary part of zero, so only the name tells these from the real results of equations.
_PHASOR = re.compile(r"(?i)(?:ac\.)?(?:[syz](?:\[\d+,\d+\]|_\d+_\d+)|[vi]\(.*\)|.+\.[vi])")


def read(source: Source, options: ReadOptions) -> Samples:
    return samples_from(source, tables(source), options)


def tables(source: Source) -> list[Table]:
    source.notes.append("A Qucs dataset.")
    blocks = list(_blocks(source))
    vectors = {name: values for name, _, values, _ in blocks}
    groups: dict[tuple[str, ...], tuple[int, list[tuple[str, Complex]]]] = {}
    for name, axes, values, line in blocks:
        if missing := [axis for axis in axes if axis not in vectors]:
            raise source.error(f"the dataset does not hold {missing[0]!r}, which this depends on", line)
        if axes and len(values) != (count := np.prod([len(vectors[axis]) for axis in axes], dtype=float)):
            raise source.error(f"this block has {len(values):,} values, but its sweep has {count:,.0f}", line)
        if axes and np.iscomplexobj(values) | bool(_PHASOR.fullmatch(name)):
            values = values.astype(complex)
        groups.setdefault(axes, (line, []))[1].append((name, values))
    for axes, (_, signals) in groups.items():
        # Beside a complex response, real signals over frequency are what equations made of it.
        derived = [name for name, own in signals if not np.iscomplexobj(own)]
        if any("freq" in axis.lower() for axis in axes) and 0 < len(derived) < len(signals):
            source.notes.append(f"Left out the real results of equations: {listed_text(derived)}.")
            signals[:] = [each for each in signals if each[0] not in derived]
    found: list[Table] = [
        table
        for axes, (line, signals) in groups.items()
        for table in swept_tables({axis: vectors[axis].real for axis in axes[::-1]}, signals, line)
    ]
    if not found:
        raise source.error("this dataset holds no AC, S-parameter or transient analysis")
    return found


def _blocks(source: Source) -> Iterator[tuple[str, tuple[str, ...], Complex, int]]:
    """Each one's name, axes, values and line."""
    opening, start = None, 0
    for number, line in enumerate(map(str.strip, source.lines), 1):
        if not line.startswith("<") or line.startswith("<Qucs"):
            continue
        if not opening and (opening := _OPENING.fullmatch(line[:2000])):
            start = number
            continue
        if not opening or line != f"</{opening[1]}>":
            raise source.error("expected <indep> or <dep> and its end, in turn", number)
        values, words = _values(source, start, number - 1, opening[2]), tuple(opening[3].split())
        if opening[1] == "indep" and words != (str(len(values)),):
            raise source.error(f"this block has {len(values):,} values, which is not what it states", start)
        yield opening[2], words if opening[1] == "dep" else (), values, start
        opening = None
    if opening:
        raise source.error("the file is cut off: this block has no end", start)


def _values(source: Source, start: int, end: int, name: str) -> Complex:
    numbered = [(at, text.strip()) for at, text in enumerate(source.lines[start:end], start + 1) if text.strip()]
    if not numbered:
        raise source.error("this block has no values", start)
    parts = [match.groups("") for _, text in numbered if (match := _VALUE.fullmatch(text))]
    lines = [at for at, _ in numbered]
    real = parse_numbers(source, [first for first, _, _ in parts], lines, ".", name, finite=False)
    if not any(sign for _, sign, _ in parts):
        return real
    imaginary = parse_numbers(source, [sign + rest or "0" for _, sign, rest in parts], lines, ".", name, finite=False)
    return np.column_stack([real, imaginary]).view(complex)[:, 0]
