"""Data in the place of a model, for responses in time."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.interpolation import fastest_turn, group_delays, interpolate
from vfcli.data.regridding import Below, below_the_band, even_step, harmonic_grid
from vfcli.data.samples import Parameter, Samples
from vfcli.data.spectrum import StepTable, step_table
from vfcli.errors import InputError
from vfcli.support.arrays import Complex, Real
from vfcli.support.units import engineering_text, hertz_text

# An uneven sweep is interpolated onto so many points at most.
MOST_POINTS = 1 << 15
# An input is followed on this many points at most.
MOST_TIMES = 1 << 23
# A response has outlasted the period if it still moves by this share of its size in the last quarter.
UNSETTLED = 0.02
# A phase that turns by more than this between samples, in radians, has a delay of nearly half the period.
FASTEST_TURN = 2.8


@dataclass(frozen=True, eq=False)
class SampledResponse:
    """It has the members of `LinearModel` that responses in time use. Its grid is the multiples of `step`."""

    samples: Samples
    step: float
    below: Below
    stable: bool = True
    e: None = None
    delays: Real = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, samples: Samples) -> "SampledResponse":
        f = samples.f
        if len(f) < 8:
            raise InputError(f"{samples.source}: a response in time needs at least 8 frequencies")
        grid = harmonic_grid(f, max(even_step(f) or np.diff(f).min(), f[-1] / max(MOST_POINTS, 4 * len(f))))
        return cls(samples, float(grid[1]), below_the_band(samples, grid[grid < f[0] * (1 - 1e-9)]))

    @property
    def parameter(self) -> Parameter:
        return self.samples.parameter

    @property
    def z0(self) -> Real | None:
        return self.samples.z0

    @property
    def names(self) -> tuple[str, ...]:
        return self.samples.names

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.shape

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.samples.band_hz

    @property
    def d(self) -> Real:
        """A limited band shows no direct term."""
        return np.zeros(self.shape)

    def entry_name(self, row: int, column: int) -> str:
        return self.samples.entry_name(row, column)

    def __call__(self, f: ArrayLike) -> Complex:
        return interpolate(self.samples.f, self.samples.values, np.asarray(f, float))[0]

    def part(self, rows: slice, columns: slice) -> "SampledResponse":
        own = Samples(self.samples.f, self.samples.values[:, rows, columns], source=self.samples.source)
        return replace(self, samples=own, below=self.below._replace(values=self.below.values[:, rows, columns]))

    def _table(self, row: int, column: int) -> StepTable:
        f, known = self.samples.f, self.samples.values[:, row, column, None, None]
        inside = interpolate(f, known, harmonic_grid(f, self.step)[len(self.below.values) :])[0]
        return step_table(self.step, np.append(self.below.values[:, row, column], inside))

    @cached_property
    def _strongest(self) -> list[StepTable]:
        """Of the largest reflection and the largest other entry, which stand for all in how long a response lasts."""
        sizes, own = abs(self.samples.values).mean(axis=0), np.eye(*self.shape)
        places = {divmod(int((sizes * mask).argmax()), self.shape[1]) for mask in (own, 1 - own)}
        return [self._table(*place) for place in sorted(places)]

    def settling_time(self, level: float) -> float:
        """When the step response last moves by `level` within a period of the top frequency."""
        period, end = 1 / self.band_hz[1], 0.9 * self._strongest[0].t[-1]
        moving = [
            each.t[(abs(each.values - each(each.t - period)) > level) & (each.t < end)] for each in self._strongest
        ]
        return float(min(1.2 * np.concatenate(moving).max(initial=0), end))

    @property
    def warnings(self) -> tuple[str, ...]:
        told, f, values = list(self.samples.warnings), self.samples.f, self.samples.values
        if not self.below.known:
            told.append(f"The samples start at {hertz_text(f[0])} and do not show DC, so the level is a guess.")
        size = max(abs(each.values).max() for each in self._strongest)
        late = max(np.ptp(each.values[-len(each.t) // 4 :]) for each in self._strongest)
        rising = -2 * np.pi * self.step * group_delays(f, values).flat[abs(values).sum(axis=0).argmax()] > 0.3
        if late > UNSETTLED * size or rising or fastest_turn(values) > FASTEST_TURN:
            period = engineering_text(1 / self.step, "s", 3)
            told.append(
                f"The samples are too far apart for this response, which may outlast the {period} that they can "
                "show. What comes later folds back into it; a fitted model has no such limit."
            )
        return tuple(told)

    def respond(self, t: Real, inputs: Real, *, settled: bool = False) -> Real:
        from scipy.fft import irfft, next_fast_len, rfft

        outputs = np.zeros((len(t), self.shape[0]))
        for row, column in np.ndindex(self.shape):
            table, signal = self._table(row, column), inputs[:, column]
            step = max(table.t[1] - table.t[0], (t[-1] - t[0]) / MOST_TIMES)
            lead, count = int(-table.t[0] / step) + 1, int((t[-1] - t[0]) / step) + 2
            fine = t[0] + step * np.arange(count + lead)
            # Each small rise of the input starts a step response, in the middle of its interval.
            rises = np.diff(np.interp(fine, t, signal))
            steps, length = table((np.arange(-lead, count) - 0.5) * step), next_fast_len(2 * len(fine))
            summed = irfft(rfft(rises, length) * rfft(steps, length), length)[lead : lead + count]
            start = table.values[-1] if settled else table(t - t[0])
            outputs[:, row] += np.interp(t, fine[:count], summed) + signal[0] * start
        return outputs

    def impulse(self, t: Real) -> Real:
        tables = (self._table(*place) for place in np.ndindex(self.shape))
        slopes = [np.interp(t, each.t, np.gradient(each.values, each.t), right=0.0) for each in tables]
        return np.column_stack(slopes).reshape(len(t), *self.shape)
