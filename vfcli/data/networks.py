"""Joining networks and taking them apart. scikit-rf does the algebra, and is loaded only when it is needed.

The first half of a network's ports is its left side. Each result records its steps.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.interpolation import fastest_turn, group_delays, in_band, interpolate
from vfcli.data.loads import load_impedance
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.errors import InputError, UsageError
from vfcli.support.arrays import Complex, Real
from vfcli.support.filtering import filtering
from vfcli.support.load_text import Load
from vfcli.support.spelling import spell
from vfcli.support.text import file_name
from vfcli.support.units import band_text, hertz_text

# S is interpolated only if it turns by less than this between samples, in radians, and is then this sure.
FASTEST_TURN, MOST_DOUBT = 2.0, 0.01
# A phase that rises by this from sample to sample has turned too far to follow.
ALIASED_TURN = 0.3
# Sweeps that differ by more than this where they overlap get a warning.
LARGE_STEP = 0.01
# Instruments write zero, or this, for what they did not measure.
UNMEASURED = 1e-10


def add_step(samples: Samples, step: str, *, warn: bool = False, **changes: Any) -> Samples:
    told: dict[str, Any] = {"steps": (*samples.steps, step), "notes": (*samples.notes, step)}
    return replace(samples, **told, warnings=samples.warnings + (step,) * warn, **changes)


def _as_waves(samples: Samples, z0: Real | None = None) -> Samples:
    if samples.parameter == "transfer":
        raise UsageError(f"{samples.source}: this needs S, Y or Z data; say which it is with {spell('--param')}")
    return convert_samples(samples, "S", z0)


def _resampled(waves: Samples, f: Real) -> tuple[Complex, float | None]:
    """And the likely error, if any frequency is new."""
    if (
        len(waves.f) < 2
        or np.isclose(waves.f[np.minimum(np.searchsorted(waves.f, f * (1 - 1e-9)), len(waves.f) - 1)], f, 1e-9, 0).all()
    ):
        return interpolate(waves.f, waves.values, f)[0], None
    values, doubt = interpolate(waves.f, waves.values, f)
    strongest = abs(waves.values).sum(axis=0).argmax()
    lead = -2 * np.pi * group_delays(waves.f, waves.values).flat[strongest] * np.median(np.diff(waves.f))
    if not doubt.max() <= MOST_DOUBT or fastest_turn(waves.values) > FASTEST_TURN or lead > ALIASED_TURN:
        raise InputError(
            f"{waves.source}: its grid differs, and is too coarse or too noisy to interpolate the phase, most of all "
            f"near {hertz_text(f[doubt.max(axis=(1, 2)).argmax()])}; measure on one grid, or give a model of it"
        )
    return values, float(doubt.max())


def _combine(main: Samples, others: Sequence[Samples], work: Callable[..., Any], step: str, z0: Real) -> Samples:
    """`work` gets scikit-rf's networks, on one grid and one reference. `z0` is the result's references."""
    from skrf import Network

    for each in others:
        if each.shape != main.shape:
            raise UsageError(f"{each.source}: it has {each.shape[0]} ports, and {main.source} has {main.shape[0]}")
        kept = in_band(main.f, each.band_hz)
        if not kept.any():
            raise InputError(f"{each.source}: it covers {band_text(*each.band_hz)}, where {main.source} has no sample")
        if not kept.all():
            cut = f"Kept only {band_text(*main.f[kept][[0, -1]])}, which {file_name(each.source)} covers too."
            main = add_step(main, cut, warn=True, f=main.f[kept], values=main.values[kept])
    common = np.full(main.shape[0], DEFAULT_Z0)
    values = [_as_waves(main, common).values]
    for each in others:
        own, doubt = _resampled(_as_waves(each, common), main.f)
        values.append(own)
        if doubt is not None:
            main = add_step(main, f"Interpolated {file_name(each.source)} onto this grid, to about {doubt:.0e}.")
        if each.parameter == "S" and not np.array_equal(np.asarray(each.z0), np.asarray(main.z0)):
            main = add_step(main, f"Renormalised {file_name(each.source)}, whose references differ.")
        main = replace(main, warnings=main.warnings + each.warnings)
    try:
        with filtering("ignore"):
            found = work(*(Network(f=main.f, f_unit="Hz", s=own.copy(), z0=DEFAULT_Z0) for own in values)).s
        if found.shape != values[0].shape or not np.isfinite(found).all():
            raise ValueError("the result is not finite")
    except (np.linalg.LinAlgError, ValueError, IndexError) as error:
        raise InputError(
            f"{main.source}: this step failed: {step} A fixture must pass every frequency ({error})"
        ) from None
    return convert_samples(add_step(main, step, values=found, parameter="S", z0=common), "S", z0)


def _halves(samples: Samples, option: str) -> tuple[Real, Real]:
    """The references of each side."""
    if samples.shape[0] % 2:
        raise UsageError(f"{samples.source}: {spell(option)} needs as many ports on the left as on the right")
    z0 = np.asarray(_as_waves(samples).z0)
    return z0[: len(z0) // 2], z0[len(z0) // 2 :]


def cascade(left: Samples, right: Samples) -> Samples:
    z0 = np.append(_halves(left, "--cascade")[0], _halves(right, "--cascade")[1])
    return _combine(left, [right], lambda one, two: one**two, f"Cascaded {file_name(right.source)} on the right.", z0)


def remove_fixtures(whole: Samples, left: Samples | None, right: Samples | None) -> Samples:
    """Each stands as it does in the chain, and gives the side that it leaves its inner references."""
    for fixture, side in ((left, 0), (right, 1)):
        if fixture:
            z0 = list(_halves(whole, "--deembed"))
            z0[side] = _halves(fixture, "--deembed")[1 - side]
            step = f"Removed {file_name(fixture.source)} from the {'right' if side else 'left'}."
            work = (lambda rest, own: rest**own.inv) if side else (lambda rest, own: own.inv**rest)
            whole = _combine(whole, [fixture], work, step, np.concatenate(z0))
    return whole


def remove_thru_halves(whole: Samples, thru: Samples) -> Samples:
    from skrf.calibration.deembedding import IEEEP370_MM_NZC_2xThru, IEEEP370_SE_NZC_2xThru

    f = whole.f[in_band(whole.f, thru.band_hz) & (whole.f > 0)]
    if whole.shape[0] not in (2, 4) or len(f) < 10 or abs(f / f[0] - np.arange(1, len(f) + 1)).max() > 1e-3:
        raise UsageError(
            f"{whole.source}: {spell('--deembed-2x')} needs 2 or 4 ports, and at least ten frequencies that are the "
            "multiples of the lowest"
        )
    if not whole.f[0]:
        whole = add_step(whole, "Left out 0 Hz, which a 2x-thru extrapolates.", f=whole.f[1:], values=whole.values[1:])

    def work(rest: Any, own: Any) -> Any:
        if rest.nports == 2:
            return IEEEP370_SE_NZC_2xThru(dummy_2xthru=own, z0=DEFAULT_Z0).deembed(rest)
        return IEEEP370_MM_NZC_2xThru(dummy_2xthru=own, z0=DEFAULT_Z0, port_order="second").deembed(rest)

    step = f"Removed the halves of the 2x-thru {file_name(thru.source)}, by IEEE 370."
    return _combine(whole, [thru], work, step, np.asarray(_as_waves(whole).z0))


def remove_pads(whole: Samples, opened: Samples, shorted: Samples) -> Samples:
    from skrf.calibration.deembedding import OpenShort

    if np.array_equal(opened.values, shorted.values):
        raise UsageError(f"{shorted.source}: the short is the same as the open")
    step = f"Removed pads and leads, by the open {file_name(opened.source)} and the short {file_name(shorted.source)}."
    z0 = np.asarray(_as_waves(whole).z0)
    return _combine(whole, [opened, shorted], lambda rest, *dummies: OpenShort(*dummies).deembed(rest), step, z0)


def terminate(samples: Samples, loads: Iterable[Load], files: Mapping[str, Samples], texts: Sequence[str]) -> Samples:
    from skrf.network import connect_s

    waves, loads, count = _as_waves(samples), sorted(loads, key=lambda load: -load.port), samples.shape[0]
    if loads[0].port > count or len(loads) == count:
        raise UsageError(f"{samples.source}: {spell('--terminate')} must name some of its {count} ports, and leave one")
    values, z0 = waves.values, np.asarray(waves.z0)
    for port, circuit in loads:
        z = load_impedance(circuit, waves.f, files)
        values = connect_s(values, port - 1, ((z - z0[port - 1]) / (z + z0[port - 1]))[:, None, None], 0)
    kept = np.delete(np.arange(count), [load.port - 1 for load in loads])
    names = tuple(waves.names[at] for at in kept) if waves.names else ()
    step = f"Terminated and removed {'; '.join(f'port {text}' for text in texts)}."
    return convert_samples(add_step(waves, step, values=values, z0=z0[kept], names=names), samples.parameter)


def merge(first: Samples, other: Samples) -> Samples:
    """Where they overlap, the first one's samples are kept."""
    if other.shape != first.shape or (other.parameter == "transfer") != (first.parameter == "transfer"):
        raise UsageError(f"{other.source}: it cannot be merged with {first.source}, whose ports or kind differ")
    if first.parameter != "transfer":
        other = convert_samples(other, first.parameter, first.z0)
    inside, name = in_band(other.f, first.band_hz), file_name(other.source)
    step, size = f"Merged {name}, adding {np.count_nonzero(~inside):,} points; the sweeps do not overlap.", 0.0
    if inside.any():
        values, doubt = interpolate(first.f, first.values, other.f[inside])
        scale = 1.0 if first.parameter == "S" else abs(values).max(axis=(1, 2), keepdims=True) + 1e-300
        steps = (np.maximum(abs(other.values[inside] - values) - doubt, 0) / scale).max(axis=(1, 2))
        size, where = float(steps.max()), hertz_text(other.f[inside][steps.argmax()])
        step = f"{step.rpartition(';')[0]}; where the sweeps overlap, there is a step of up to {size:.2g}, at {where}."
    f = np.append(first.f, other.f[~inside])
    values = np.concatenate([first.values, other.values[~inside]])[np.argsort(f)]
    return add_step(first, step, warn=size > LARGE_STEP, f=np.sort(f), values=values)


def complete_by_symmetry(samples: Samples) -> Samples:
    """The right side is taken to be the mirror image of the left."""
    left, right = _halves(samples, "--complete")
    if samples.parameter != "S" or not np.array_equal(left, right):
        raise UsageError(f"{samples.source}: {spell('--complete')} needs S, with the same references on both sides")
    forward, half = samples.values[:, :, : len(left)], len(left)
    step = "Filled the reverse direction from the forward one, by symmetry"
    measured = bool((abs(samples.values[:, :, half:]) > 1.01 * UNMEASURED).any())
    samples = replace(samples, warnings=tuple(each for each in samples.warnings if "not measured" not in each))
    values = np.concatenate([forward, np.roll(forward, half, axis=1)], axis=2)
    return add_step(
        samples, step + (", over values that were not zero." if measured else "."), warn=measured, values=values
    )
