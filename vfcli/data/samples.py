"""A frequency response, as measured or simulated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from vfcli.errors import InputError, input_error
from vfcli.support.arrays import Complex, Real
from vfcli.support.immutable import freeze, freeze_json, set_fields
from vfcli.support.spelling import spell

Parameter = Literal["S", "Y", "Z", "transfer"]
PARAMETERS: tuple[Parameter, ...] = ("S", "Y", "Z", "transfer")
DEFAULT_Z0 = 50.0


def describe_form_guess() -> str:
    remedy = f"{spell('--form')} and {spell('--freq-unit')} change that"
    return f"There is no header, so the columns are taken as Hz, real, imaginary; {remedy}."


def entry_letter(parameter: str) -> str:
    return "H" if parameter == "transfer" else parameter


def entry_name(parameter: str, shape: tuple[int, ...], names: tuple[str, ...], row: int, column: int) -> str:
    """`S21`, `S(12,3)` where digits alone would be ambiguous, or a transfer function's own name."""
    if parameter == "transfer" and names:
        return names[row * shape[1] + column]
    letter = entry_letter(parameter)
    return f"{letter}{row + 1}{column + 1}" if max(shape) < 10 else f"{letter}({row + 1},{column + 1})"


def check_labels(parameter: str, shape: tuple[int, ...], z0: Real | None, names: tuple[str, ...]) -> None:
    """The rules that samples and models share. Raises ValueError."""
    if parameter not in PARAMETERS:
        raise ValueError(f"the parameter must be one of {', '.join(PARAMETERS)}, not {parameter!r}")
    if parameter != "transfer" and shape[0] != shape[1]:
        raise ValueError(f"{parameter}-parameters must be square, not {shape[0]} by {shape[1]}")
    if z0 is not None and (z0.shape != shape[:1] or not (np.isfinite(z0) & (z0 > 0)).all()):
        raise ValueError("z0 must hold one positive resistance for each port")
    if names and len(names) != (shape[0] * shape[1] if parameter == "transfer" else shape[0]):
        raise ValueError("there must be one name for each port, or for each entry of a transfer function")


def reference_resistances(z0: Real | float | None, parameter: str, ports: int) -> Real | None:
    if z0 is None:
        return freeze(np.full(ports, DEFAULT_Z0), float) if parameter == "S" else None
    given = np.asarray(z0, float)
    return freeze(np.full(ports, given.item()) if given.size == 1 else given, float)


@dataclass(frozen=True, eq=False)
class Samples:
    """Responses on an ascending frequency grid.

    f       (K,) in Hz
    values  (K, outputs, inputs), in siemens for Y and ohms for Z; a (K,) array is one response
    z0      the real reference resistance of each port, or None
    names   of the ports; for a transfer function, of its entries row by row
    notes   the reader's decisions and repairs; `warnings` are those that the user should check
    """

    f: Real
    values: Complex
    parameter: Parameter = "transfer"
    z0: Real | None = None
    names: tuple[str, ...] = ()
    source: str = "samples"
    sha256: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    precise_from_hz: float = 0.0
    """Below this, a conversion from S has amplified the file's rounding beyond use."""
    guesses: tuple[str, ...] = ()
    """Those of the notes that changed the numbers, and that the file did not settle."""
    swept: Mapping[str, float | str] = field(default_factory=dict)
    """If this is one run of a sweep, the values of its parameters."""
    steps: tuple[str, ...] = ()
    """What was done to the network, for the comments of a file."""
    paths: tuple[tuple[int, int], ...] = ()
    """The through paths, counted from 0, if the user has named them."""

    def __post_init__(self) -> None:
        try:
            f, values = freeze(self.f, float), freeze(self.values, complex)
            if values.ndim in (1, 2) and values.size:
                values = values.reshape(len(values), -1, 1)
            if f.ndim != 1 or values.ndim != 3 or len(f) != len(values) or not values.size:
                raise ValueError(f"expected values of shape ({f.size}, outputs, inputs), got {values.shape}")
            z0 = reference_resistances(self.z0, self.parameter, values.shape[1])
            check_labels(self.parameter, values.shape[1:], z0, self.names)
        except (ValueError, TypeError) as error:
            raise input_error(self.source, str(error)) from None
        if not (np.isfinite(f).all() and np.isfinite(values).all()):
            raise InputError(f"{self.source}: the data holds NaN or infinity")
        if f[0] < 0 or (np.diff(f) <= 0).any():
            raise InputError(f"{self.source}: frequencies must be ascending and not negative")
        if 2 * len(self.paths) != values.shape[1]:
            set_fields(self, paths=())
        labels = {name: tuple(getattr(self, name)) for name in ("names", "notes", "warnings", "guesses")}
        set_fields(self, f=f, values=values, z0=z0, swept=freeze_json(self.swept), **labels)

    def __repr__(self) -> str:
        return f"<Samples {self.parameter} {self.shape[0]}x{self.shape[1]}, {len(self.f)} points>"

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[1], self.values.shape[2]

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.f[0]), float(self.f[-1])

    def entry_name(self, row: int, column: int) -> str:
        return entry_name(self.parameter, self.shape, self.names, row, column)


def add_note(samples: Samples, note: str, **changes: object) -> Samples:
    return replace(samples, notes=(*samples.notes, note), **changes)  # type: ignore[arg-type]
