"""Changes to the data that the user asks for: its convention, its reference planes, its signs and its DC value."""

from dataclasses import replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.samples import Samples, add_note
from vfcli.errors import UsageError
from vfcli.support.arrays import Complex, Index, power
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text, hertz_text

# Around a flip the magnitude changes by less than this factor. Through a null it would change by 3.
STEADY = 1.6
# If more of the samples flip, the phase is simply turning that fast.
MOST_FLIPS = 0.9


def conjugate(samples: Samples) -> Samples:
    return add_note(samples, "Conjugated, from the exp(-iwt) convention.", values=samples.values.conj())


def shift_planes(samples: Samples, delays: tuple[float, ...]) -> Samples:
    """With a matched line of this one-way delay added at every port, or at each."""
    if samples.parameter == "transfer":
        raise UsageError(
            f"{samples.source}: {spell('--shift')} moves ports, so it needs S, Y or Z; "
            f"say which with {spell('--param')}"
        )
    if len(delays) not in (1, samples.shape[0]):
        raise UsageError(
            f"{samples.source}: {spell('--shift')} needs one delay, or one for each of {samples.shape[0]} ports"
        )
    waves = convert_samples(samples, "S")
    lines = np.exp(-2j * np.pi * waves.f[:, None] * np.broadcast_to(delays, samples.shape[:1]))
    shifted = convert_samples(
        replace(waves, values=waves.values * lines[:, :, None] * lines[:, None]), samples.parameter
    )
    note = f"Moved the reference planes out by {', '.join(engineering_text(delay, 's') for delay in delays)}."
    return add_note(samples, note, f=shifted.f, values=shifted.values)


def find_sign_flips(values: Complex) -> Index:
    """A mask, shaped like the values, of the samples at which an entry's phase jumps by a half turn."""
    flips = np.zeros(values.shape, bool)
    if len(values) < 8:
        return flips
    turns = values[1:] * values[:-1].conj()
    # The square of a turn does not see a flip, so it gives the turn that the entry makes anyway.
    usual = np.sqrt((turns**2 / (abs(turns) + 1e-300)).sum(axis=0))
    sizes = np.lib.stride_tricks.sliding_window_view(np.pad(abs(values), ((1, 1), (0, 0), (0, 0)), "edge"), 4, axis=0)
    steady = sizes.max(axis=-1) < STEADY * sizes.min(axis=-1)
    plain = steady & ((turns * usual.conj()).real < -0.7 * abs(turns * usual))
    coherent = power(usual) > 0.5 * abs(turns).sum(axis=0)
    hit = coherent & plain.any(axis=0) & (plain.mean(axis=0) < MOST_FLIPS)
    if hit.any():
        flips[:, hit] = _follow_signs(values[:, hit], usual[hit] / abs(usual[hit]))
    return flips


def _follow_signs(values: Complex, turn: Complex) -> Index:
    """Each sample takes the sign that is nearer to the line through the two before, which also passes a null."""
    level = values * turn.conj() ** np.arange(len(values))[:, None]
    negated = np.zeros(values.shape, bool)
    for at in range(1, len(level)):
        expected = 2 * level[at - 1] - level[max(at - 2, 0)]
        negated[at] = (level[at] * expected.conj()).real < 0
        level[at, negated[at]] *= -1
    return np.diff(negated, axis=0, prepend=False)


def undo_sign_flips(samples: Samples, flips: Index | None = None) -> Samples:
    """Each entry keeps the sign of its first sample."""
    flips = find_sign_flips(samples.values) if flips is None else flips
    note = f"Undid {np.count_nonzero(flips):,} sign flips."
    return add_note(samples, note, values=np.where(np.cumsum(flips, axis=0) % 2, -samples.values, samples.values))


def with_dc_sample(samples: Samples, other: Samples | str) -> Samples:
    """With the lowest sample of `other` as the one at 0 Hz. "open" or "short" says that of every port."""
    if isinstance(other, str):
        if samples.parameter in ("transfer", "Z" if other == "open" else "Y"):
            raise UsageError(
                f"{samples.source}: {spell(f'--dc-from {other}')} needs S or {'Y' if other == 'open' else 'Z'}"
            )
        value = np.eye(samples.shape[0]) * (samples.parameter == "S") * (1 if other == "open" else -1)
        return _with_dc_value(samples, value, f"At DC every port is {other}.")
    if other.parameter == "transfer" and other.values[0].size == samples.values[0].size:
        # A table that does not say what it holds is like the data.
        other = Samples(
            other.f, other.values.reshape(-1, *samples.shape), samples.parameter, samples.z0, source=other.source
        )
    if other.shape != samples.shape or (other.parameter == "transfer") != (samples.parameter == "transfer"):
        kinds = [f"{each.parameter} of {each.shape[0]} by {each.shape[1]}" for each in (other, samples)]
        raise UsageError(
            f"{other.source}: {spell('--dc-from')} holds {kinds[0]}, but {samples.source} holds {kinds[1]}"
        )
    first = int(samples.f[0] == 0)
    if other.f[0] >= samples.f[-1] or other.f[0] > samples.f[first]:
        raise UsageError(
            f"{other.source}: {spell('--dc-from')} starts at {hertz_text(other.f[0])}, "
            f"above {samples.source} itself, so it says nothing of DC"
        )
    lowest = replace(other, f=np.ones(1), values=other.values[:1])
    if samples.parameter != "transfer":
        lowest = convert_samples(lowest, samples.parameter, samples.z0)
    note = f"DC is the sample at {hertz_text(other.f[0])} of {other.source}."
    return _with_dc_value(samples, lowest.values[0], note)


def _with_dc_value(samples: Samples, value: Complex, note: str) -> Samples:
    first = int(samples.f[0] == 0)
    values = np.concatenate([value[None], samples.values[first:]])
    return add_note(samples, note, f=np.append(0.0, samples.f[first:]), values=values)
