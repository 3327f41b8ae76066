"""A network of parts seen from its ports: its chain matrix, its impedances, and the rational model that equals it."""

import numpy as np
from numpy.polynomial import Polynomial

from vfcli.data.samples import Parameter
from vfcli.models.parts import Network, ratio_of
from vfcli.support.arrays import Complex, Real

# A pole with no loss gets this share of its frequency as damping; one at DC, of the lowest frequency.
LEAST_DAMPING = 1e-11


def chain_of(shape: str, values: Complex) -> Complex:
    """(frequencies, 2, 2) from `Network.values`."""
    middle, first, last = (1 / values[0], *values[1:]) if len(values) == 3 else (values[0], 0, 0)
    a, b, c, d = 1 + middle * last, middle, first + last + middle * first * last, 1 + middle * first
    rows = (a, b, c, d) if shape in ("pi", "series") else (d, c, b, a)
    return np.stack(np.broadcast_arrays(*rows), axis=-1).reshape(-1, 2, 2)


def branches_of(shape: str, chain: Complex) -> Complex:
    """The inverse of `chain_of`, for a reciprocal two-port."""
    (a, b), (c, d) = chain.transpose(1, 2, 0)
    forms = {
        "series": [b],
        "shunt": [c],
        "pi": [1 / b, (d - 1) / b, (a - 1) / b],
        "tee": [1 / c, (a - 1) / c, (d - 1) / c],
    }
    return np.array(forms[shape])


def impedances_of(shape: str, values: Complex) -> Complex:
    """(readings, frequencies): the middle branch, and for a pi or tee each port with the other shorted and open."""
    middle = 1 / values[0] if shape in ("pi", "shunt") else values[0]
    if len(values) == 1:
        return middle[None]
    (a, b), (c, d) = chain_of(shape, values).transpose(1, 2, 0)
    return np.array([middle, b / d, b / a, a / c, d / c])


def response_of(network: Network, f: Real, parameter: Parameter, z0: Real | None) -> Complex:
    """A two-port's is always S."""
    from skrf.network import a2s

    values = network.values(f)
    if network.shape != "one-port":
        return a2s(chain_of(network.shape, values), np.tile(np.asarray(z0), (len(f), 1)))
    own = values.T[:, :, None]
    return (own - z0) / (own + z0) if z0 is not None and parameter == "S" else 1 / own if parameter == "Y" else own


def poles_of(network: Network, parameter: Parameter, z0: Real | None, band: tuple[float, float]) -> Complex:
    """In rad/s, one of each pair."""
    omega = 2 * np.pi * np.sqrt(band[0] * band[1])
    polynomial = _characteristic(network, parameter, z0, omega).trim()
    at_dc = int(np.flatnonzero(polynomial.coef)[0])
    polynomial = Polynomial(polynomial.coef[at_dc:])
    roots = np.roots(polynomial.coef[::-1]).astype(complex)
    for _ in range(2):
        step = np.nan_to_num(polynomial(roots) / polynomial.deriv()(roots))
        roots -= step * (abs(step) < 1e-3 * abs(roots))
    poles = omega * roots[roots.imag >= 0]
    poles = np.minimum(poles.real, -LEAST_DAMPING * abs(poles)) + 1j * poles.imag
    return np.append(poles, [-LEAST_DAMPING * 2 * np.pi * band[0]] * (at_dc > 0 and parameter != "S"))


def _characteristic(network: Network, parameter: Parameter, z0: Real | None, omega: float) -> Polynomial:
    ratios = [ratio_of(each, omega)[:: -1 if network.admittances else 1] for each in network.branches]
    above, below = ratios[0]
    if parameter != "S" or z0 is None:
        return above if parameter == "Y" else below
    loads = 1 / z0 if network.admittances else z0
    if len(ratios) == 1:
        return above + float(loads.sum()) * below
    (one, under_one), (two, under_two) = (
        (top + float(load) * under, under) for (top, under), load in zip(ratios[1:], loads)
    )
    return one * two * below + above * (one * under_two + two * under_one)
