"""A model with delays in discrete time. Each output gets one shift register, which its delayed terms enter.

Under a zero-order hold this is exact: a term is read a part of a sample late, and then waits a whole number of them.
Under the bilinear map, a delay is shared between the two nearest samples.
Source: K. Åström and B. Wittenmark, "Computer-Controlled Systems", section 2.3.
"""

from dataclasses import replace

import numpy as np

from vfcli.errors import UsageError
from vfcli.models.protocol import Response
from vfcli.models.state_space import Mode, Realisation
from vfcli.support.arrays import Real
from vfcli.support.spelling import spell

Matrices = tuple[Real, Real, Real, Real]


def with_delay_lines(model: Response, rate: float, method: str, most_states: int) -> Matrices:
    """A, B, C and D."""
    core = model.realise()
    if core.e is not None and core.e.any():
        raise UsageError("a model with delays and a proportional term has no form in discrete time")
    if core.looped and method == "zoh":
        raise UsageError(
            f"the waves inside a line are not held between samples, so it needs {spell('--method bilinear')}"
        )
    targets, lags = np.array([row for row, _ in core.taps]), np.array([delay for _, delay in core.taps]) * rate
    later = np.ceil(lags - 1e-9)
    lengths = {row: later[targets == row].max() for row in np.unique(targets)}
    if (states := core.state_count + sum(lengths.values())) > most_states:
        raise UsageError(
            f"at this rate the delays take {states:,.0f} states, and the limit is {most_states:,}; "
            f"lower {spell('--sample-rate')}"
        )
    ports = model.shape[0]
    if method == "zoh":
        opened, early = _held(core, 1 / rate, (later - lags) / rate).open_at_delays(ports), 0 * lags
    else:
        opened, early = _bilinear(core.open_at_delays(ports), rate), later - lags
    return _close(opened, model.shape, targets, np.maximum(later, 1).astype(int), np.where(later < 1, 1, early))


def _held(core: Realisation, period: float, offsets: Real) -> Realisation:
    modes, d, late = [], core.d.copy(), np.append(np.zeros(len(core.d) - len(offsets)), offsets)[:, None]
    for pole, left, right in core.modes:
        d += (1 + bool(pole.imag)) * ((left * np.expm1(pole * late) / pole) @ right).real
        # A pair must stay one, even if its image is real.
        image = np.exp(pole * period) + 1e-300j * bool(pole.imag)
        modes.append(Mode(image, left * np.exp(pole * late), right * np.expm1(pole * period) / pole))
    return replace(core, modes=modes, d=d)


def _bilinear(matrices: Matrices, rate: float) -> Matrices:
    a, b, c, d = matrices
    inverse = np.linalg.inv(np.eye(len(a)) - a / (2 * rate))
    return 2 * inverse - np.eye(len(a)), inverse @ b / rate, c @ inverse, d + c @ inverse @ b / (2 * rate)


def _close(opened: Matrices, shape: tuple[int, int], targets: Real, lags: Real, early: Real) -> Matrices:
    """Tap k waits `lags[k]` samples, but for the share `early[k]`, which waits one less."""
    (a, b, c, d), (outputs, inputs), taps = opened, shape, np.arange(len(targets))
    _, first, group = np.unique(targets, return_index=True, return_inverse=True)
    lengths = np.array([lags[group == at].max() for at in range(len(first))])
    starts, count = len(a) + np.cumsum(lengths) - lengths, len(a) + lengths.sum()
    # Signals are matrices over all the states, and then the inputs.
    own, given = np.eye(len(a), count + inputs), np.eye(inputs, count + inputs, count)
    arriving, at_once, entering = (
        np.zeros(each) for each in ((len(taps), count + inputs), 2 * [len(taps)], (count, len(taps)))
    )
    arriving[first, starts] = 1
    at_once[first[group], taps] = early * (lags == 1)
    entering[starts[group] + lags - 1, taps] = 1 - early
    entering[starts[group] + np.maximum(lags - 2, 0), taps] += early * (lags > 1)
    known = c @ own + d[:, :inputs] @ given
    loop = np.eye(len(taps)) - at_once @ d[outputs:, inputs:]
    delayed = np.linalg.solve(loop, arriving + at_once @ known[outputs:])
    rows = known + d[:, inputs:] @ delayed
    following = entering @ rows[outputs:]
    following[: len(a)] = a @ own + b[:, :inputs] @ given + b[:, inputs:] @ delayed
    shifted = np.setdiff1d(np.arange(len(a), count), starts + lengths - 1)
    following[shifted, shifted + 1] += 1
    return following[:, :count], following[:, count:], rows[:outputs, :count], rows[:outputs, count:]
