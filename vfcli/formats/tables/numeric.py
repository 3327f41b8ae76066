"""A table whose numbers a format's own parser has already read, so that it gets the same treatment as any other."""

from dataclasses import dataclass, field

import numpy as np

from vfcli.formats.source import Source
from vfcli.formats.tables.grid import Swept, Table
from vfcli.support.arrays import Complex, Real, as_real


@dataclass(eq=False)
class NumericTable(Table):
    """`array` is (rows, columns), and stands in for `rows`."""

    array: Real = field(default_factory=lambda: np.empty((0, 0)))

    @property
    def width(self) -> int:
        return self.array.shape[1]

    def cell(self, row: int, index: int) -> str:
        return repr(self.array[row, index].item())

    def column(self, index: int) -> list[str]:
        return list(map(repr, self.array[:, index].tolist()))

    def numbers(self, source: Source, indices: list[int]) -> list[Real]:
        for index in indices:
            if not (finite := np.isfinite(self.array[:, index])).all():
                raise source.error(
                    f"a value of {self.title(index)} is not a finite number", self.lines[finite.argmin()]
                )
        return [self.array[:, index] for index in indices]


def table_of(axis: str, at: Real, names: list[str], values: Complex, line: int, swept: Swept) -> NumericTable:
    """`values` is (rows, signals), real or complex. `line` is where they start in the file."""
    if np.iscomplexobj(values):
        names, values = [f"{part}({name})" for name in names for part in ("re", "im")], as_real(values)
    label = ", ".join(
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}" for name, value in swept.items()
    )
    array = np.column_stack([at, values])
    return NumericTable(
        lines=[line] * len(at), names=[axis, *names], header_line=line, label=label, swept=swept, array=array
    )
