"""Entries by the names that users give them: S21, Z(12,3), Sdd21, or a trace's own name."""

import re
from typing import NamedTuple

from vfcli.data.conversion import convert_samples
from vfcli.data.modes import change_sample_modes, is_mixed_mode, name_modes, pins_of
from vfcli.data.paths import pairs_text, read_layout
from vfcli.data.samples import DEFAULT_Z0, Samples, entry_letter
from vfcli.errors import UsageError
from vfcli.options import Pairs
from vfcli.support.arrays import Complex, Real
from vfcli.support.spelling import spell, spell_option

_NAME = re.compile(r"([syzh])([dc]{2})?(?:(\d)(\d)|\(?(\d{1,9})[,_](\d{1,9})\)?)", re.IGNORECASE)


class EntryName(NamedTuple):
    """`modes` is two letters, or empty. Ports count from 0."""

    letter: str
    modes: str
    row: int
    column: int


class Entry(NamedTuple):
    """`letter` is S, Y, Z or H. `z0` is the output port's reference."""

    f: Real
    values: Complex
    letter: str
    on_diagonal: bool
    z0: float


def parse_entry_name(text: str) -> EntryName | None:
    if not (match := _NAME.fullmatch(text.replace(" ", ""))):
        return None
    row, column = (int(port) - 1 for port in match.groups()[2:] if port)
    return EntryName(match[1].upper(), (match[2] or "").upper(), row, column)


def entry_at(samples: Samples, row: int, column: int) -> Entry:
    z0 = DEFAULT_Z0 if samples.z0 is None else float(samples.z0[row])
    return Entry(samples.f, samples.values[:, row, column], entry_letter(samples.parameter), row == column, z0)


def impedance_of(entry: Entry) -> Complex:
    if entry.letter == "S":
        return entry.z0 * (1 + entry.values) / (1 - entry.values)
    return entry.values if entry.letter == "Z" else (1 if entry.on_diagonal else -1) / entry.values


class NamedEntries:
    """Each conversion of the samples is made once. `option` is the one that gave the names."""

    def __init__(self, samples: Samples, pairs: Pairs, option: str) -> None:
        self._samples, self._pairs, self._option = samples, pairs, option
        self._converted: dict[tuple[str, bool], Samples] = {}

    def __getitem__(self, text: str) -> Entry:
        samples, name = self._samples, parse_entry_name(text)
        traces = [trace.casefold() for trace in samples.names] if samples.parameter == "transfer" else []
        if text.casefold() in traces:
            return entry_at(samples, *divmod(traces.index(text.casefold()), samples.shape[1]))
        option = spell_option(self._option)
        missing = UsageError(f"{samples.source}: {option} names {text!r}, which this data does not have")
        if not name or (name.letter == "H") != (samples.parameter == "transfer"):
            raise missing
        choices = [list(range(count)) for count in samples.shape]
        if name.modes:
            if self._pairs:
                samples = change_sample_modes(samples, name_modes(self._pairs, samples.shape[0], samples.source))
            if not is_mixed_mode(samples.parameter, samples.names):
                shown = (layout := read_layout(samples)) and pairs_text(layout.pairs)
                hint = (
                    f"; its paths suggest {spell(f'--pairs {shown}')}"
                    if shown
                    else f", as in {spell('--pairs 1,3:2,4')}"
                )
                raise UsageError(f"{samples.source}: {text} needs the port pairs{hint}")
            choices = [_places_of_mode(samples.names, mode) for mode in name.modes]
        if not all(0 <= port < len(own) and own[port] >= 0 for port, own in zip((name.row, name.column), choices)):
            raise missing
        if (key := (name.letter, bool(name.modes))) not in self._converted:
            self._converted[key] = samples if name.letter == "H" else convert_samples(samples, name.letter)
        return entry_at(self._converted[key], choices[0][name.row], choices[1][name.column])


def place_of_modes(names: tuple[str, ...], name: EntryName) -> tuple[int, int]:
    """The row and column of an entry that exists among these ports."""
    if not name.modes:
        return name.row, name.column
    return _places_of_mode(names, name.modes[0])[name.row], _places_of_mode(names, name.modes[1])[name.column]


def _places_of_mode(names: tuple[str, ...], mode: str) -> list[int]:
    """For each pair, in the order in which the pairs first appear, where this mode of it is, or −1."""
    pairs = dict.fromkeys(frozenset(pins_of(name)) for name in names if name[0] != "S")
    places = {frozenset(pins_of(name)): at for at, name in enumerate(names) if name[0] == mode}
    return [places.get(pair, -1) for pair in pairs]
