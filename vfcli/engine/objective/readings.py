"""The readings' part of the cost.

Over readings and short blocks of samples, it sums log(1 + mean square / aim²), and each kind of reading has the same
total. That is the likelihood of noise of unknown local size. So a reading that the data cannot give fades by itself,
and a flaw in S11 does not stop the fit of S21. Its least is found by weighting each block by 1 / (aim² + mean square).
While a kind is far from its aim, the aim is taken to be nearer, so that no block is pinned before the others are close.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.loading import GRACE, LOADED_AIM, Loading, PortView, spread_samples, view_ports
from vfcli.data.waves import Waves
from vfcli.engine import tuning
from vfcli.engine.objective.rows import Rows, entry_scales, impedance_rows, impedance_scales, loss_rows, steady_size
from vfcli.support.arrays import Complex, Index, Real, as_real, median_of_five, power

# The fourth difference of white noise has this many times its power.
FOURTH_DIFFERENCE = 70
# A block has this many samples at least, and a reading has this many blocks at most.
BLOCK, MOST_BLOCKS = 8, 125
# The noise is at most this many times what the data's own roughness gives.
DATA_NOISE = 2.0
# A missed reading counts as 1, plus this times the logarithm of its miss, so that coming nearer shows as progress.
LOG_SHARE = 0.1
# Limits on the samples that are read: the elements of all rows, and for many ports the operations of the inverses.
MOST_ROW_ELEMENTS, MOST_INVERSIONS = 6e6, 1e7
# A long model takes only smooth weights from its readings, for which this many samples are enough.
LONG_SAMPLES = 1000
# Of many ports, this many are read.
PORTS_READ = 16
Misses = Callable[[Index], Complex]
"""Gives a model's error at these samples, as (samples, entries)."""


class Marks(NamedTuple):
    """How a model does on the readings.

    weights    (blocks, readings) for the next least-squares fit
    missed     about the share of the readings that are beyond their aim and their noise
    shortfall  the worst one's error, over what is allowed
    by_sample  the cost at each sample that is read
    quadratic  for each block, this model's weighted squares
    """

    weights: Real
    missed: float
    shortfall: float
    by_sample: Real
    quadratic: Real


class Readings(ABC):
    """The readings at the samples `taken`, in units of their aims."""

    _strength: Real
    """(samples, readings): the square of each reading's error, for errors of size 1 in the entries."""

    def __init__(self, taken: Index, count: int, kinds: list[tuple[int, float]]) -> None:
        """`count` is that of all the samples. Each kind has a number of readings, and a total worth."""
        self.taken, self._count = taken, count
        sizes, worth = np.array([size for size, _ in kinds]), np.array([worth for _, worth in kinds])
        self._kind = np.repeat(np.arange(len(kinds)), sizes)
        self._worth = (worth / sizes)[self._kind]
        length = min(max(BLOCK, count // MOST_BLOCKS) * len(taken) // count, len(taken) // 5)
        edges = np.linspace(0, len(taken), len(taken) // max(length, 1) + 1).round().astype(int)
        self._starts, self._lengths = edges[:-1], np.diff(edges)
        self._block = np.repeat(np.arange(len(self._starts)), self._lengths)

    @abstractmethod
    def _squares(self, *errors: Complex) -> list[Real]:
        """For each of the entries' errors at the samples that are read: (samples, readings)."""

    def emphasis(self, marks: Marks, plain: Real) -> Real:
        """At each sample that is read: the readings' quadratic form over the `plain` one, for this model's errors."""
        return (marks.quadratic / (self._by_block(plain[:, None])[:, 0] + 1e-300))[self._block]

    def _by_block(self, values: Real) -> Real:
        return np.add.reduceat(values, self._starts) / self._lengths[:, None]

    def look_at(self, values: Misses) -> None:
        """The data's own roughness bounds its noise too, where a model with many poles has a rough error."""
        self._data_noise = self._noise(*self._squares(self._roughness(values))) * DATA_NOISE

    def mark(self, misses: Misses) -> Marks:
        squares, rough = self._squares(misses(self.taken), self._roughness(misses))
        mean = self._by_block(squares)
        excess = np.maximum(
            squares / (GRACE**2 + tuning.NOISE_REACH**2 * np.minimum(self._noise(rough), self._data_noise)), 1e-30
        )
        beyond = np.log(np.maximum(excess, 1)).mean(axis=0)
        by_kind = np.bincount(self._kind, beyond) / np.bincount(self._kind)
        shares = np.bincount(self._kind, (1 - 1 / np.maximum(excess, 1)).mean(axis=0)) / np.bincount(self._kind)
        shares += LOG_SHARE * by_kind
        worth = np.bincount(self._kind, self._worth)
        # In a mean of roots, a kind that no model can meet does not hide the progress of the others.
        roots = np.sqrt(shares + tuning.FEW_MISSED)
        nearer = np.exp(tuning.EASING * by_kind)[self._kind]
        weights = self._worth / (nearer + mean) / len(self.taken)
        return Marks(
            weights=weights,
            quadratic=(weights * mean).sum(axis=1),
            missed=max(float(roots @ worth / worth.sum()) ** 2 - tuning.FEW_MISSED, 0.0),
            shortfall=float(np.sqrt(excess.max())),
            by_sample=(np.log1p(mean) @ self._worth)[self._block],
        )

    def _roughness(self, misses: Misses) -> Complex:
        if self._count < 10:
            return 0 * misses(self.taken)
        at = np.clip(self.taken, 2, self._count - 3)
        return misses(at - 2) + misses(at + 2) - 4 * (misses(at - 1) + misses(at + 1)) + 6 * misses(at)

    def _noise(self, rough: Real) -> Real:
        """Each reading's variance, from the squares of the model's roughness in its direction."""
        by_block = self._by_block(rough / self._strength) / FOURTH_DIFFERENCE
        last = len(by_block) - 1
        around = abs(last - abs(last - abs(np.arange(last + 1)[:, None] + np.arange(-2, 3)))) % (last + 1)
        return median_of_five(*by_block[around.T])[self._block] * self._strength


class AllReadings(Readings):
    """Every reading as a row. A complex one has two real rows."""

    def __init__(
        self, waves: Waves, entries: Entries, taken: Index, aim: float | None, loading: Loading | None
    ) -> None:
        parts, owners, kinds = [], [], list[tuple[int, float]]()
        for rows, own_aim, worth in _kinds(waves, taken, entries, aim, loading):
            folded = entries.fold(waves.rows_by_own_parameter(rows.values, taken)).conj() / own_aim
            for part in (folded,) if rows.real else (folded, 1j * folded):
                parts.append(as_real(part))
                owners.append(sum(size for size, _ in kinds) + np.arange(folded.shape[1]))
            kinds.append((folded.shape[1], worth))
        super().__init__(taken, len(waves.f), kinds)
        self._rows, self._owner = np.concatenate(parts, axis=1), np.concatenate(owners)
        # Each reading's first and last row.
        self._first = np.unique(self._owner, return_index=True)[1]
        self._second = len(self._owner) - 1 - np.unique(self._owner[::-1], return_index=True)[1]
        self._paired = self._first != self._second
        if waves.unphysical is not None:
            # No passive model can give a reading that making the data passive moves far.
            (moved,) = self._squares(entries.pick(waves.unphysical(taken)))
            self._rows /= np.sqrt(1 + tuning.UNPHYSICAL * steady_size(moved))[:, self._owner, None]
        self._strength = self._pooled(np.einsum("krv,krv->kr", self._rows, self._rows)) + 1e-300

    def _pooled(self, by_row: Real) -> Real:
        return by_row.take(self._first, axis=1) + by_row.take(self._second, axis=1) * self._paired

    def _squares(self, *errors: Complex) -> list[Real]:
        # The rows are many, so they are read once for all the errors.
        products = np.stack([as_real(each) for each in errors], axis=1) @ self._rows.swapaxes(1, 2)
        products *= products
        return [self._pooled(products[:, at]) for at in range(len(errors))]

    def diagonal(self, marks: Marks) -> Real:
        """(samples, entries) of the metric: the mean of that on the real and on the imaginary part."""
        both = np.einsum("kr,krv,krv->kv", marks.weights[self._block][:, self._owner], self._rows, self._rows)
        return (both[:, ::2] + both[:, 1::2]) / 2

    def metric(self, marks: Marks, at: Index) -> Real:
        """At these positions among the samples that are read."""
        rows = self._rows[at]
        return (rows * marks.weights[self._block[at]][:, self._owner, None]).swapaxes(1, 2) @ rows


class PortReadings(Readings):
    """For many ports: the most sensitive impedances and resistances, which set one weight for all entries."""

    def __init__(
        self, waves: Waves, entries: Entries, taken: Index, aim: float | None, loading: Loading | None
    ) -> None:
        s, self._entries = waves.s[taken], entries
        chosen = [(view_ports(s, gamma), aim, 1.0) for gamma in (1.0, -1.0) if aim]
        if loading:
            chosen.append((_loaded_view(s, taken, loading), LOADED_AIM / GRACE, tuning.LOAD_WORTH))
        self._probes, kinds, strengths = [], [], []
        for view, own_aim, worth in chosen:
            left, right = waves.vectors_by_own_parameter(view.left, view.right, taken)
            reach = power(left).sum(axis=1) * power(right).sum(axis=1)
            scales = np.array(impedance_scales(view)) / own_aim
            ports = np.argsort(-np.log(power(scales[1]) * reach + 1e-300).sum(axis=0), kind="stable")[:PORTS_READ]
            self._probes.append((left[..., ports], right[..., ports], scales[..., ports]))
            kinds += [(len(ports), worth)] * 2
            strengths += list(power(scales[..., ports]) * reach[:, ports])
        super().__init__(taken, len(waves.f), kinds)
        self._strength = np.hstack(strengths) + 1e-300

    def _squares(self, *errors: Complex) -> list[Real]:
        return [self._squares_of(each) for each in errors]

    def _squares_of(self, errors: Complex) -> Real:
        matrices, squares = self._entries.unpack(errors), []
        for left, right, scales in self._probes:
            impedance, resistance = scales * (left * (matrices @ right)).sum(axis=1)
            squares += [power(impedance), resistance.real**2]
        return np.hstack(squares)


def choose_readings(
    waves: Waves, entries: Entries, usable: Index, aim: float | None, loading: Loading | None, *, long: bool
) -> Readings:
    """On as many of the `usable` samples as time and memory allow. A `long` model needs fewer."""
    ports = entries.shape[0]
    few = ports <= tuning.FEW_PORTS
    most = MOST_ROW_ELEMENTS / (len(entries.copies) * ports * (4 * ports + 20)) if few else MOST_INVERSIONS / ports**3
    most = min(most, LONG_SAMPLES) if long and not loading else most
    return (AllReadings if few else PortReadings)(
        waves, entries, usable[spread_samples(waves.f[usable], most)], aim, loading
    )


def _loaded_view(s: Complex, taken: Index, loading: Loading) -> PortView:
    return view_ports(s, loading.reflections[taken]).of_ports(loading.watched)


def _kinds(
    waves: Waves, taken: Index, entries: Entries, aim: float | None, loading: Loading | None
) -> Iterator[tuple[Rows, float, float]]:
    """Each kind's rows, aim and worth."""
    s, ports = waves.s[taken], entries.shape[0]
    s = (s + s.swapaxes(1, 2)) / 2 if entries.symmetric else s
    if loading:
        yield next(impedance_rows([_loaded_view(s, taken, loading)])), LOADED_AIM / GRACE, tuning.LOAD_WORTH
    if aim is None:
        return
    for rows in impedance_rows([view_ports(s, gamma) for gamma in (1.0, -1.0, 0.0)[: 3 if ports > 1 else 1]]):
        yield rows, aim, 1.0
    if ports > 1 and tuning.LOSS_WORTH:
        yield loss_rows(s), aim, tuning.LOSS_WORTH
    if ports > 1 or waves.parameter == "S":
        units = np.zeros((len(entries.copies), ports, ports), complex)
        units[np.arange(len(units)), *entries.positions] = 1
        yield Rows(entries.pick(entry_scales(s))[:, :, None, None] * units, False), aim, 1.0
