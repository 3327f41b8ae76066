"""IEEE 370's 2x-thru, on any even grid. scikit-rf splits the thru, and needs multiples of one frequency."""

from typing import Any

import numpy as np

from vfcli.data.regridding import even_step, harmonic_grid, on_grid
from vfcli.data.samples import DEFAULT_Z0, Samples
from vfcli.data.spectrum import step_table
from vfcli.support.arrays import Complex, Real
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text

MOST_POINTS = 20_000
# To see what the end of the band does, the work is repeated on this share of it. An error over the second is told.
TRIAL_BAND, NOTABLE = 0.8, 0.01
# IEEE 370 asks the impedances of a fixture and its thru to agree within 2.5% for its best class.
MISMATCH = 0.025


def _harmonic(f: Real) -> Real:
    return harmonic_grid(f, max(even_step(f) or float(np.median(np.diff(f))), f[-1] / MOST_POINTS))


def remove_halves(f: Real, whole: Complex, thru: Complex, *, correct_impedance: bool) -> Complex:
    """All are S at the usual reference, with the left ports first."""
    from skrf import Network
    from skrf.calibration import deembedding

    def network(hz: Real, values: Complex) -> Any:
        return Network(f=hz, f_unit="Hz", s=values.copy(), z0=DEFAULT_Z0)

    grid = _harmonic(f)[1:]
    # scikit-rf tests its grid for exact multiples, and resamples it if rounding fails that test.
    exact = float(np.float32(grid[0])) * np.arange(1, len(grid) + 1)
    given = [network(exact, on_grid(Samples(f, each, "S"), grid)) for each in (thru, whole)[: 1 + correct_impedance]]
    single = whole.shape[1] == 2
    method = getattr(deembedding, f"IEEEP370_{'SE' if single else 'MM'}_{'ZC' if correct_impedance else 'NZC'}_2xThru")
    split = method(*given, z0=DEFAULT_Z0)
    sides = (split.s_side1, split.s_side2) if single else (split.se_side1, split.se_side2)
    left, right = (network(f, on_grid(Samples(grid, each.s, "S"), f)) for each in sides)
    # Interpolated apart, the halves would no longer add up to the thru.
    right = right.flipped() if correct_impedance else left.inv ** network(f, thru)
    return (left.inv ** network(f, whole) ** right.inv).s


def warn_of_band_top(f: Real, whole: Complex, thru: Complex, found: Complex, *, correct_impedance: bool) -> list[str]:
    """A narrower band ends where the whole one is still right, so their difference is the error near an end."""
    count = int(TRIAL_BAND * len(f))
    if count < 10:
        return []
    trial = remove_halves(f[:count], whole[:count], thru[:count], correct_impedance=correct_impedance)
    off = abs(trial - found[:count]).max(axis=(1, 2))
    notable = np.flatnonzero((off > max(NOTABLE, off.max() / 4)) & (f[:count] > f[count - 1] / 2))
    if not len(notable):
        return []
    start = f[-1] - (f[count - 1] - f[notable[0]])
    return [
        f"Do not rely on the result above {engineering_text(start, 'Hz', 3)}: a 2x-thru fails at the top of its band. "
        f"In a trial on a narrower band, the top was off by {off[notable].max():.2g}."
    ]


def warn_of_mismatch(f: Real, whole: Complex, thru: Complex) -> list[str]:
    """From the TDR of each port, over the middle of the fixture."""
    grid, ports, shown = _harmonic(f), np.arange(whole.shape[1]), []
    both = [on_grid(Samples(f, each, "S"), grid) for each in (whole, thru)]
    passing = step_table(grid[1], both[1][:, len(ports) // 2, 0])
    # The echo of the fixture's end returns when a wave has passed the whole thru.
    end = passing.t[abs(np.diff(passing.values)).argmax()]
    if end * f[-1] < 2:
        return []
    times = np.linspace(0.3 * end, end - max(0.3 * end, 1 / f[-1]), 50)
    for port in ports:
        echoes = np.array([step_table(grid[1], each[:, port, port])(times).mean() for each in both])
        shown.append(DEFAULT_Z0 * (1 + echoes) / (1 - echoes))
    fixture, own = max(shown, key=lambda pair: abs(pair[0] / pair[1] - 1))
    if abs(fixture / own - 1) <= MISMATCH:
        return []
    return [
        f"The fixture shows {fixture:.1f} ohm where the 2x-thru shows {own:.1f} ohm, and the difference stays in the "
        f"result. {spell('--correct-impedance')} takes the fixture's own impedance."
    ]
