"""Which of a table's traces are the data. One is left out only if its values say nothing new."""

import re
from collections import Counter
from dataclasses import replace
from itertools import permutations

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import InputError, UsageError
from vfcli.formats.source import Source, quote_excerpt
from vfcli.formats.tables.traces import Trace, matrix_order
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
    known = ", ".join(f"{number} {quote_excerpt(trace.name)}" for number, trace in enumerate(traces[:20], 1))
    raise UsageError(f"{source.name}: {spell('--trace')} {wanted!r} is not among the traces: {known}")


def find_references(traces: list[Trace]) -> list[Trace]:
    """Beside S-parameters, the traces that hold the ports' reference impedances."""
    return (
        [t for t in traces if t.quantity != "S" and _REFERENCE.search(t.title)]
        if any(t.quantity == "S" for t in traces)
        else []
    )


def drop_redundant(source: Source, values: Values, z0: Real | None) -> Values:
    kept: Values = {}
    for trace, own in values.items():
        # Entries of one matrix may well be equal.
        others = (other for other in kept if trace.entry == other.entry)
        if not any(_equal(own, kept[other], SAME if trace.form == other.form else SAME_OTHERWISE) for other in others):
            kept[trace] = own
    first = next((trace for trace in kept if trace.quantity in ("S", "Y", "Z") and kept[trace].any()), None)
    main = [
        trace for trace in kept if first and trace.quantity == first.quantity and (trace.entry or kept[trace].any())
    ]
    if main and matrix_order(main) is not None:
        kept = {trace: own for trace, own in kept.items() if trace in main or trace not in _derived(main, kept, z0)}
    if left := [trace.name or "a repeat" for trace in values if trace not in kept]:
        source.notes.append(
            f"Left out as repeated or derived: {listed_text(left, 6)}; {spell('--trace')} picks others."
        )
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
