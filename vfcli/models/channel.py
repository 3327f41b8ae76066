"""A channel's lanes, of data or a model, and the eye at the end of one."""

from dataclasses import replace

import numpy as np

from vfcli.data.modes import is_mixed_mode
from vfcli.data.paths import Layout, Paths, declared_paths, halves, paths_text, read_layout
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.models.eye import PERIOD, SAMPLES_IN_A_SYMBOL, measure_eye, send_pattern, symbols
from vfcli.models.protocol import Response, sample_model
from vfcli.models.transient import Timed, Transient, pulse_rise, pulse_values, require_finite, settling_span, too_fast
from vfcli.options import Pairs, Stimulus
from vfcli.support.spelling import spell
from vfcli.support.units import count_text

# A model's paths are read off this many samples.
POINTS = 2000
# The response to one symbol is followed for so many.
FEWEST_SYMBOLS, MOST_SYMBOLS = 16, 4096


def samples_for_paths(subject: Samples | Response, given: Pairs = ()) -> Samples:
    """A model's band is sampled as data would be. `given` is the user's paths."""
    if not isinstance(subject, Samples):
        low, high = subject.band_hz
        points = int(np.clip(4e6 // subject.d.size, 16, POINTS))
        with np.errstate(all="ignore"):
            subject = sample_model(subject, np.unique(np.linspace(low or 1e-4 * high, high, points)))
    return replace(subject, paths=declared_paths(given, subject.shape[0], subject.source)) if given else subject


def layout_of(subject: Samples | Response, given: Pairs = ()) -> Layout | None:
    return None if subject.parameter == "transfer" else read_layout(samples_for_paths(subject, given))


def choose_lanes(subject: Timed, layout: Layout | None, port: int | None) -> tuple[Paths, tuple[str, ...]]:
    """From driver to receiver, with the victim first; and what had to be assumed."""
    outputs, inputs = subject.shape
    if port is not None and not 1 <= port <= inputs:
        raise UsageError(f"{spell('--port')} must be from 1 to {inputs}")
    if subject.parameter == "transfer":
        if outputs > 1:
            raise UsageError(f"an eye needs one output, and this has {outputs}; choose one with {spell('--trace')}")
        return tuple(sorted(((each, 0) for each in range(inputs)), key=lambda lane: lane[0] + 1 != port)), ()
    if subject.parameter != "S":
        raise UsageError(f"an eye needs S, and this is {subject.parameter}; convert it with {spell('--param s')}")
    if inputs % 2:
        raise UsageError(f"an eye needs ports that pair off into paths, and this has {count_text(inputs, 'port')}")
    paths = layout.paths if layout else _halves_by_mode(subject)
    if port and port - 1 not in dict(paths):
        paths = tuple((right, left) for left, right in paths)
    told = () if layout else (f"No through paths stand out, so they are taken as {paths_text(paths)}.",)
    return tuple(sorted(paths, key=lambda path: path[0] + 1 != port)), told


def _halves_by_mode(subject: Timed) -> Paths:
    """A signal is meant to stay in its mode."""
    count = subject.shape[1]
    kinds = [name[0] for name in subject.names] if is_mixed_mode(subject.parameter, subject.names) else ["S"] * count
    groups = [[port for port in range(count) if kinds[port] == kind] for kind in dict.fromkeys(kinds)]
    if any(len(own) % 2 for own in groups):
        return halves(count)
    return tuple((own[left], own[right]) for own in groups for left, right in halves(len(own)))


def eye_response(subject: Timed, lanes: Paths, asked: Stimulus, name: str) -> Transient:
    """The signals are the victim's input and its output, over one period of the pattern."""
    baud, levels, receiver = asked.eye, 4 if asked.pam4 else 2, lanes[0][1]
    rise, drivers = pulse_rise(subject, 1 / baud, asked.rise), [lane[0] for lane in lanes]
    if rise * baud > 1:
        raise UsageError(f"{spell('--rise')} is longer than a symbol")
    if not asked.crosstalk:
        drivers = drivers[:1]
    elif is_mixed_mode(subject.parameter, subject.names):
        drivers = [each for each in drivers if subject.names[each][0] != "C" or each == drivers[0]]
    parts = [subject.part(slice(receiver, receiver + 1), slice(each, each + 1)) for each in drivers]
    count = int(np.clip((asked.span or 2 * settling_span(parts[0])) * baud + 2, FEWEST_SYMBOLS, MOST_SYMBOLS))
    t = np.arange(PERIOD * SAMPLES_IN_A_SYMBOL) / (SAMPLES_IN_A_SYMBOL * baud)
    pulses = np.hstack([pulse_values(each, t[: count * SAMPLES_IN_A_SYMBOL], 1 / baud, rise) for each in parts])
    warnings = require_finite(subject, Transient(t[: len(pulses)], pulses, (), None, too_fast(subject, rise))).warnings
    if asked.crosstalk and len(drivers) == 1:
        warnings += (f"There is no other path, so {spell('--crosstalk')} adds nothing.",)
    output, sent = send_pattern(pulses, levels), symbols(levels)
    edge = np.minimum(t[:SAMPLES_IN_A_SYMBOL] / rise, 1) if rise else np.ones(SAMPLES_IN_A_SYMBOL)
    drive = np.outer(sent, edge) + np.outer(np.roll(sent, 1), 1 - edge)
    eye = measure_eye(pulses, output, baud, levels)
    return Transient(t, np.column_stack([drive.ravel(), output]), ("input", name), None, warnings, eye)
