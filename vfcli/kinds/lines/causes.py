"""What is said of a line's model: the loss that it adds, and whether its table is to blame for a miss."""

import numpy as np

from vfcli.data.line import LineTable
from vfcli.data.samples import Samples
from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real, as_real

# Added loss is told once it is this share of the line's own, and moves S by the second at least.
NOTABLE_SHARE, NOTABLE_CHANGE = 0.1, 1e-7
POLES_IN_A_DECADE = 3


def added_loss(model: Response, truth: Samples) -> dict[str, float]:
    """At the lowest frequency: `series_ohm` in a conductor, and a leak of `shunt_ohm` from one, beyond the table's."""
    assert truth.z0 is not None
    half, z0 = truth.shape[0] // 2, float(truth.z0[0])

    def losses(s: Complex, sign: int) -> Real:
        """Both ends driven alike show the leak, and driven opposite the resistance. They are in units of z0."""
        both, one = sign * s[:half, :half] + s[half:, :half], np.eye(half)
        return 2 * np.linalg.solve(one + both, one - both).diagonal().real

    found = {}
    for key, sign in (("series_ohm", -1), ("shunt_ohm", 1)):
        own = losses(truth.values[0], sign)
        more = losses(model(truth.f[0]), sign) - own
        if (more > np.maximum(NOTABLE_SHARE * own, NOTABLE_CHANGE)).any():
            found[key] = float(f"{z0 * more.max() ** -sign:.3g}")
    return found


def noncausal_error(table: LineTable, length: float) -> float:
    """About the largest change in transmission that the nearest causal Z and Y make, on any conductor."""
    f = np.geomspace(table.f[table.f > 0][0], table.f[-1], 200)
    poles = np.geomspace(f[0] / 30, 30 * f[-1], int(POLES_IN_A_DECADE * np.log10(900 * f[-1] / f[0])))
    basis = np.vstack([1 + 0j * f, 1j * f / f[-1], 1j * f / (1j * f + poles[:, None])])
    changes = []
    for z, y in zip(*(np.diagonal(each, axis1=1, axis2=2).T for each in table.immittances(f))):
        exponent = np.sqrt(z / 1j) * np.sqrt(y / 1j) * 1j * length
        for own in (z, y):
            weight = abs(exponent / own) / 2 * np.exp(-exponent.real)
            rows = as_real(basis * weight).T
            sizes = np.linalg.norm(rows, axis=0) + 1e-300
            amounts = _nonnegative(rows / sizes, as_real(own * weight)) / sizes
            changes.append(float(abs((amounts @ basis - own) * weight).max()))
    return max(changes)


def _nonnegative(rows: Real, wanted: Real) -> Real:
    from scipy.optimize import nnls

    return nnls(rows, wanted, maxiter=100 * rows.shape[1])[0]
