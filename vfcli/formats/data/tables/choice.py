"""Which of a table's traces are the data: a complete S matrix, or else all whose values say something new."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import InputError, UsageError
from vfcli.formats.data.tables.traces import Trace, matrix_order
from vfcli.formats.source import Source, quote_excerpt
from vfcli.support.arrays import Complex, Real
from vfcli.support.spelling import spell
from vfcli.support.units import listed_text

Values = dict[Trace, Complex]
# Copies differ by their rounding, and by more if they are written in another form, or worked out from rounded values.
SAME, SAME_OTHERWISE = 1e-4, 5e-3
_REFERENCE = re.compile(r"(?i)\bref(erence)?\b.*imp|^(re\()?reference\)?$|port\W*(z|imp)|\bz_?[0o]\b|\bz_?ref")


def pick_named(source: Source, traces: list[Trace], wanted: str) -> Trace:
    for number, trace in enumerate(traces, 1):
        if wanted.casefold() in (trace.name.casefold(), trace.columns[0].label, str(number)):
            return trace
    # As Qucs and MATLAB write an entry.
    if entry := re.fullmatch(r"\s*(\w)\[(\d+),\s*(\d+)\]\s*", wanted):
        return pick_named(
            source, traces, ("{}{}{}" if len(entry[2] + entry[3]) == 2 else "{}({},{})").format(*entry.groups())
        )
    known = ", ".join(f"{number} {quote_excerpt(trace.name)}" for number, trace in enumerate(traces[:20], 1))
    raise UsageError(f"{source.name}: {spell('--trace')} {wanted!r} is not among the traces: {known}")


def find_references(traces: list[Trace]) -> list[Trace]:
    """Beside network parameters, the traces that hold the ports' reference impedances."""
    found = [t for t in traces if t.quantity != "S" and not t.columns[0].formula and _REFERENCE.search(t.title)]
    return found if any(t.quantity == "S" or (t.entry and t not in found) for t in traces) else []


def first_matrix(traces: list[Trace], quantity: str) -> list[Trace]:
    """The first trace of each entry of this quantity, if they are complete."""
    firsts = list({t.entry: t for t in reversed(traces) if t.entry and t.quantity == quantity}.values())[::-1]
    return firsts if firsts and matrix_order(firsts) else []


def choose_values(source: Source, traces: list[Trace], read: Callable[[Trace], Complex], z0: Real | None) -> Values:
    """Only those that may be used are read, so that a flaw in another stops nothing."""
    for quantity in dict.fromkeys(["S", *(str(trace.quantity) for trace in traces if trace.quantity in ("Y", "Z"))]):
        matrix, own = first_matrix(traces, quantity), [t for t in traces if t.entry and t.quantity == quantity]
        if own and not any(read(trace).any() for trace in own):
            continue
        if len(matrix) > 1 or (matrix and quantity == "S"):
            kept = _distinct({trace: read(trace) for trace in own})
            # Two readings of a 1-port have as good a claim as each other.
            if len(kept) > len(matrix) == 1:
                break
            if again := sorted(trace.name for trace in kept.keys() - matrix):
                source.warnings.append(f"{listed_text(again)}: there twice with other values, and the first is read.")
            _note_left_out(source, f"beside the complete {quantity} matrix", traces, set(matrix))
            return {trace: kept[trace] for trace in matrix}
        if own:
            break
    return _drop_redundant(source, {trace: read(trace) for trace in traces}, z0)


def _note_left_out(source: Source, why: str, traces: list[Trace], kept: set[Trace]) -> None:
    if left := [trace.name or "a repeat" for trace in traces if trace not in kept]:
        source.notes.append(f"Left out {why}: {listed_text(left, 6)}; {spell('--trace')} picks others.")


def _distinct(values: Values) -> Values:
    """Entries of one matrix may well be equal, so only traces of the same entry are compared."""
    by_entry: dict[tuple[str, str] | None, list[Trace]] = {}
    for trace, own in values.items():
        others = by_entry.setdefault(trace.entry, [])
        if not any(
            _equal(own, values[other], SAME if trace.form == other.form else SAME_OTHERWISE) for other in others
        ):
            others.append(trace)
    kept = {trace for own in by_entry.values() for trace in own}
    return {trace: own for trace, own in values.items() if trace in kept}


def _drop_redundant(source: Source, values: Values, z0: Real | None) -> Values:
    kept = _distinct(values)
    first = next((trace for trace in kept if trace.quantity in ("S", "Y", "Z") and kept[trace].any()), None)
    main = [
        trace for trace in kept if first and trace.quantity == first.quantity and (trace.entry or kept[trace].any())
    ]
    if main and matrix_order(main) is not None:
        derived = _derived(main, kept, z0)
        kept = {trace: own for trace, own in kept.items() if trace not in derived}
    _note_left_out(source, "as repeated or derived", list(values), set(kept))
    if main and matrix_order(list(kept)) is None and (len(main) < len(kept) or len({t.name for t in main}) < len(main)):
        names = [trace.name for trace in with_distinct_names(kept)]
        source.warnings.append(
            f"The traces {listed_text(names)} differ, so all are read, as one transfer function; "
            f"{spell('--trace')} picks some."
        )
    return kept


def with_distinct_names(values: Values) -> Values:
    uses, renamed = Counter[str](), {}
    for trace, own in values.items():
        uses[trace.name] += 1
        again = trace.name and uses[trace.name] > 1
        renamed[replace(trace, name=f"{trace.name} #{uses[trace.name]}") if again else trace] = own
    return renamed


def _equal(one: Complex, other: Complex, share: float) -> bool:
    return bool((abs(one - other) <= share * abs(other)).all())


def _derived(main: list[Trace], values: Values, z0: Real | None) -> set[Trace]:
    """The same network in other parameters, the voltage and current behind an impedance, and unused channels."""
    others = [trace for trace in values if trace not in main]
    derived = {trace for trace in others if not trace.entry and not values[trace].any()}

    def as_waves(traces: list[Trace], parameter: str) -> Complex | None:
        order = matrix_order(traces) or [[0]]
        matrices = np.array([values[trace] for trace in traces]).T[:, order]
        references = z0 if z0 is not None and len(z0) in (1, len(order)) else np.array(DEFAULT_Z0)
        try:
            samples = Samples(1.0 + np.arange(len(matrices)), matrices, parameter, references)  # type: ignore[arg-type]
            return convert_samples(samples, "S").values
        except InputError:
            return None

    truth = as_waves(main, str(main[0].quantity))
    for parameter in "SYZ":
        groups = [[trace] for trace in others] if len(main) == 1 else [[t for t in others if t.quantity == parameter]]
        for group in (group for group in groups if len(group) == len(main) and (len(main) == 1 or matrix_order(group))):
            waves = as_waves(group, parameter) if parameter != main[0].quantity else None
            # Near a short or an open, S is ±1 whatever the impedance, so the distance from those must agree.
            if waves is None or truth is None:
                continue
            if (abs(waves - truth) <= SAME_OTHERWISE * abs(1 - truth**2) + 1e-6).all():
                derived.update(group)
    for volts, amps in permutations(others if len(main) == 1 and len(others) < 20 else (), 2):
        if values[amps].all() and _equal(values[volts] / values[amps], values[main[0]], SAME_OTHERWISE):
            derived.update((volts, amps))
    return derived
