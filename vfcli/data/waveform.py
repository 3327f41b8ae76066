"""Sampled inputs and outputs of one experiment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from vfcli.errors import input_error
from vfcli.support.arrays import Real
from vfcli.support.immutable import freeze, freeze_json, set_fields


@dataclass(frozen=True, eq=False)
class Waveform:
    """t is (L,) in seconds, ascending in even or uneven steps; signals are (L,) or (L, channels).

    Signals are taken to be straight between samples.
    """

    t: Real
    inputs: Real
    outputs: Real
    source: str = "waveform"
    sha256: str | None = None
    notes: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()
    swept: Mapping[str, float | str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        t = freeze(self.t, float)
        if t.ndim != 1 or len(t) < 2 or not np.isfinite(t).all() or (np.diff(t) <= 0).any():
            raise input_error(self.source, "time must ascend, over two samples or more")
        set_fields(self, t=t, notes=tuple(self.notes), guesses=tuple(self.guesses), swept=freeze_json(self.swept))
        for name in ("inputs", "outputs"):
            signals = freeze(getattr(self, name), float)
            if signals.ndim > 2 or len(signals) != len(t) or not np.isfinite(signals).all():
                raise input_error(self.source, f"the {name} must hold finite values, one row for each time")
            set_fields(self, **{name: signals[:, None] if signals.ndim == 1 else signals})

    def __repr__(self) -> str:
        return f"<Waveform {self.outputs.shape[1]}x{self.inputs.shape[1]}, {len(self.t)} times>"
