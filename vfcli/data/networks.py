"""Joining networks and taking them apart. scikit-rf does the algebra, and is loaded only when it is needed.

scikit-rf takes the first half of the ports as the left side, so each network is put in that order by its own paths.
A result has the first network's numbering, and records its steps.
"""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from vfcli.data import two_x_thru
from vfcli.data.conversion import convert_samples
from vfcli.data.interpolation import fastest_turn, group_delays, in_band, interpolate
from vfcli.data.loads import load_impedance
from vfcli.data.paths import halves, paths_text, read_layout
from vfcli.data.regridding import below_the_band, even_step, read_dc
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.data.waves import Waves, from_scattering, references_of
from vfcli.errors import InputError, UsageError
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.filtering import filtering
from vfcli.support.load_text import Load
from vfcli.support.size_limits import MAX_VALUES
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


def _sides(samples: Samples, option: str) -> tuple[Samples, Index]:
    """With a note of its paths; and its left ports, then the right ones that they lead to."""
    ports, name = samples.shape[0], file_name(samples.source)
    if ports % 2:
        raise UsageError(f"{samples.source}: {spell(option)} needs as many ports on the left as on the right")
    layout = read_layout(_as_waves(samples))
    paths = layout.paths if layout else halves(ports)
    if ports > 2 and not layout:
        told = (
            f"No through paths stand out in {name}, so they are taken as {paths_text(paths)}; see {spell('--paths')}."
        )
        samples = add_step(samples, told, warn=True)
    elif not samples.paths and paths != halves(ports):
        samples = add_step(samples, f"The paths of {name} are {paths_text(paths)}.")
    # Later steps keep them, even if these leave the data in doubt.
    return replace(samples, paths=paths), np.array(paths).T.ravel()


def _reordered(samples: Samples, order: Index) -> Samples:
    waves = _as_waves(samples)
    return replace(waves, values=waves.values[:, order[:, None], order], z0=np.asarray(waves.z0)[order])


def _align(main: Samples, others: Sequence[Samples]) -> tuple[Samples, list[Complex]]:
    """The first with all that must be told; and the S of each, on its grid and at the usual reference."""
    for each in others:
        kept = in_band(main.f, each.band_hz)
        if not kept.any():
            raise InputError(f"{each.source}: it covers {band_text(*each.band_hz)}, where {main.source} has no sample")
        if not kept.all():
            cut = f"Kept only {band_text(*main.f[kept][[0, -1]])}, which {file_name(each.source)} covers too."
            main = add_step(main, cut, warn=True, f=main.f[kept], values=main.values[kept])
    values = [_as_waves(main, np.full(main.shape[0], DEFAULT_Z0)).values]
    for each in others:
        own, doubt = _resampled(_as_waves(each, np.full(each.shape[0], DEFAULT_Z0)), main.f)
        values.append(own)
        for step in (step for step in each.steps if step not in main.steps and " paths " in step):
            main = add_step(main, step)
        if doubt is not None:
            main = add_step(main, f"Interpolated {file_name(each.source)} onto this grid, to about {doubt:.0e}.")
        if each.parameter == "S" and set(np.asarray(each.z0)) != set(np.asarray(_as_waves(main).z0)):
            main = add_step(main, f"Renormalised {file_name(each.source)}, whose references differ.")
        main = replace(main, warnings=tuple(dict.fromkeys(main.warnings + each.warnings)))
    return main, values


def _attempt(main: Samples, step: str, work: Callable[[], Complex]) -> Complex:
    try:
        with filtering("ignore"):
            found = work()
        if len(found) != len(main.f) or not np.isfinite(found).all():
            raise ValueError("the result is not finite")
    except (np.linalg.LinAlgError, ValueError, IndexError) as error:
        raise InputError(
            f"{main.source}: this step failed: {step} A fixture must pass every frequency ({error})"
        ) from None
    return found


def _result(main: Samples, step: str, values: Complex, z0: Real) -> Samples:
    names = main.names * (len(z0) == main.shape[0])
    found = add_step(main, step, values=values, parameter="S", z0=np.full(len(z0), DEFAULT_Z0), names=names)
    return convert_samples(found, "S", z0)


def _combine(main: Samples, others: Sequence[Samples], work: Callable[..., Any], step: str, z0: Real) -> Samples:
    """`work` gets scikit-rf's networks, on one grid and one reference. `z0` is the result's references."""
    from skrf import Network

    main, values = _align(main, others)
    networks = (Network(f=main.f, f_unit="Hz", s=own.copy(), z0=DEFAULT_Z0) for own in values)
    return _result(main, step, _attempt(main, step, lambda: work(*networks).s), z0)


def _require_ports(main: Samples, other: Samples, *allowed: int) -> None:
    if other.shape[0] not in (main.shape[0], *allowed):
        raise UsageError(f"{other.source}: it has {other.shape[0]} ports, and {main.source} has {main.shape[0]}")


def _references(samples: Samples) -> list[Real]:
    """Of each side, once the left ports are first."""
    return np.split(np.asarray(samples.z0), 2)


def cascade(left: Samples, right: Samples) -> Samples:
    """A network of half as many ports is a load, and the left ports remain."""
    left, order = _sides(left, "--cascade")
    _require_ports(left, right, len(order) // 2)
    left, step = _reordered(left, order), f"Cascaded {file_name(right.source)} on the right."
    if right.shape != left.shape:
        return _combine(left, [right], operator.pow, step, _references(left)[0])
    right = _reordered(*_sides(right, "--cascade"))
    z0 = np.append(_references(left)[0], _references(right)[1])
    return _reordered(_combine(left, [right], operator.pow, step, z0), np.argsort(order))


def remove_fixture(whole: Samples, fixture: Samples, *, right: bool) -> Samples:
    """It stands as it does in the chain, and gives the side that it leaves its inner references.

    One with twice the ports, as a cable before a one-port, lies before all of them.
    """
    _require_ports(whole, fixture, 2 * whole.shape[0])
    fixture = _reordered(*_sides(fixture, "--deembed"))
    step = f"Removed {file_name(fixture.source)} from the {'right' if right else 'left'}."
    inner = _references(fixture)[not right]
    if fixture.shape != whole.shape:
        return _combine(whole, [fixture], lambda rest, own: (own.flipped() if right else own).inv ** rest, step, inner)
    whole, order = _sides(whole, "--deembed")
    z0 = _references(whole := _reordered(whole, order))
    z0[right] = inner
    work = (lambda rest, own: rest**own.inv) if right else (lambda rest, own: own.inv**rest)
    return _reordered(_combine(whole, [fixture], work, step, np.concatenate(z0)), np.argsort(order))


def remove_thru_halves(whole: Samples, thru: Samples, correct_impedance: bool) -> Samples:
    _require_ports(whole, thru)
    if whole.shape[0] not in (2, 4) or np.count_nonzero(in_band(whole.f, thru.band_hz) & (whole.f > 0)) < 10:
        raise UsageError(f"{whole.source}: {spell('--deembed-2x')} needs 2 or 4 ports, and at least ten frequencies")
    if not whole.f[0]:
        whole = add_step(whole, "Left out 0 Hz, which a 2x-thru extrapolates.", f=whole.f[1:], values=whole.values[1:])
    whole, order = _sides(whole, "--deembed-2x")
    whole, values = _align(_reordered(whole, order), [_reordered(*_sides(thru, "--deembed-2x"))])
    f = whole.f
    if not (step_hz := even_step(f)):
        raise UsageError(f"{whole.source}: {spell('--deembed-2x')} needs an even grid; {spell('--resample')} makes one")
    told = []
    if f[0] > 2 * step_hz and not read_dc(Samples(f, values[1], "S")):
        told.append(f"A 2x-thru is split in time, so all below the first sample, at {hertz_text(f[0])}, is a guess.")
    how = "IEEE 370" + " with impedance correction" * correct_impedance
    step = f"Removed the halves of the 2x-thru {file_name(thru.source)}, by {how}."
    found = _attempt(whole, step, lambda: two_x_thru.remove_halves(f, *values, correct_impedance=correct_impedance))
    with filtering("ignore"):
        told += [] if correct_impedance else two_x_thru.warn_of_mismatch(f, *values)
        told += two_x_thru.warn_of_band_top(f, values[0], values[1], found, correct_impedance=correct_impedance)
    result = _reordered(_result(whole, step, found, np.asarray(whole.z0)), np.argsort(order))
    return reduce(partial(add_step, warn=True), told, result)


def resample(samples: Samples, f: Real) -> Samples:
    option, low = spell("--resample"), ~in_band(f, samples.band_hz)
    if f[-1] > samples.f[-1] * (1 + 1e-9):
        raise UsageError(f"{samples.source}: {option} reaches above the band, {band_text(*samples.band_hz)}")
    if len(f) * samples.values[0].size > MAX_VALUES:
        raise UsageError(f"{samples.source}: {option} asks for more than the limit of {MAX_VALUES:,} values")
    if samples.parameter == "transfer":
        scale = abs(samples.values).max() or 1.0
        waves = replace(samples, values=samples.values / scale)
    else:
        waves = Samples(samples.f, Waves.of(samples).s, "S", references_of(samples), samples.names, samples.source)
    below = below_the_band(waves, f[low]) if len(samples.f) > 1 or not low.any() else None
    if not below or not below.known:
        raise UsageError(
            f"{samples.source}: its lowest samples do not show DC, so {option} cannot start below "
            f"{hertz_text(samples.f[0])}"
        )
    inside, doubt = _resampled(waves, f[~low])
    values = np.concatenate([below.values, inside])
    step = f"Resampled to {len(f):,} points" + (f", to about {doubt:.0e}" if doubt else "")
    step += f"; below {hertz_text(samples.f[0])} they are inferred." if low.any() else "."
    values = values * scale if samples.parameter == "transfer" else from_scattering(values, samples)
    return add_step(samples, step, f=f, values=values)


def remove_pads(whole: Samples, opened: Samples, shorted: Samples) -> Samples:
    from skrf.calibration.deembedding import OpenShort

    for each in (opened, shorted):
        _require_ports(whole, each)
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
        # A short on a short is singular, and scikit-rf warns as it solves that rightly.
        with filtering("ignore"):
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
    samples, order = _sides(samples, "--complete")
    left, right = _references(_reordered(samples, order))
    if samples.parameter != "S" or not np.array_equal(left, right):
        raise UsageError(f"{samples.source}: {spell('--complete')} needs S, with the same references on both sides")
    samples = _reordered(samples, order)
    forward, half = samples.values[:, :, : len(left)], len(left)
    step = "Filled the reverse direction from the forward one, by symmetry"
    measured = bool((abs(samples.values[:, :, half:]) > 1.01 * UNMEASURED).any())
    samples = replace(samples, warnings=tuple(each for each in samples.warnings if "not measured" not in each))
    values = np.concatenate([forward, np.roll(forward, half, axis=1)], axis=2)
    step += ", over values that were not zero." if measured else "."
    return _reordered(add_step(samples, step, warn=measured, values=values), np.argsort(order))
