"""Physical models that give synthetic data for the samples, the tests and the benchmarks.

Every function takes frequencies in Hz and returns (frequencies, ports, ports). S is referred to 50 ohm.
All are causal, and all the networks but the amplifier are passive and reciprocal.
"""

import numpy as np

Z0 = 50.0
LIGHT = 299_792_458.0
MU0 = 1.25663706e-6
COPPER_OHM_METRES = 1.72e-8


def laminate(s, er=3.8, loss=0.012):
    """Relative permittivity with a nearly constant loss tangent from 10 kHz to 1 THz (Djordjevic-Sarkar)."""
    spread = np.log((2 * np.pi * 1e12 + s) / (2 * np.pi * 1e4 + s))
    return er * (1 + 2 * loss / np.pi * (spread - np.log(1e3)))


def scattering(z):
    identity = np.eye(z.shape[-1])
    return identity - 2 * np.linalg.inv(z / Z0 + identity)


def _blocks(a, b, c, d):
    return np.concatenate([np.concatenate(row, axis=-1) for row in ((a, b), (c, d))], axis=-2)


def _from_chain(chain):
    """S from a chain (ABCD) matrix: the near ends are the first ports, the far ends the last."""
    n = chain.shape[-1] // 2
    a, b, c, d = chain[:, :n, :n], chain[:, :n, n:] / Z0, chain[:, n:, :n] * Z0, chain[:, n:, n:]
    one = np.broadcast_to(np.eye(n), a.shape)
    return np.linalg.solve(_blocks(one, -(a + b), -one, -(c + d)), _blocks(-one, a - b, -one, c - d))


def _lumped(series, shunt, lines):
    """An L section in every line: a series impedance, then a shunt admittance."""
    z, y, one = (np.multiply.outer(value, np.eye(lines)) for value in (series, shunt, np.ones(len(series))))
    return _blocks(one + z @ y, z, y, one)


def _coupled(s, length, impedance, lines=1, coupling=0.0, er=3.8, loss=0.012, ohms=6.0, skin=4e-4, places=None):
    """The chain matrix of equal microstrips side by side. They decouple in the modes of their coupling."""
    places = np.arange(lines) if places is None else np.array(places)
    distance = abs(np.subtract.outer(places, places))
    strength, modes = np.linalg.eigh(coupling**distance)
    speed = LIGHT / np.sqrt(er)
    series = s[:, None] * impedance / speed * strength + (ohms + skin * np.sqrt(s))[:, None]
    # Part of the electric field is in air, so it couples less than the magnetic one: far-end crosstalk.
    shunt = (s * laminate(s, er, loss) / er)[:, None] / (impedance * speed) / strength**0.75
    angle = np.sqrt(series * shunt) * length
    per_length = np.sinc(1j * angle / np.pi) * length
    parts = np.cosh(angle), series * per_length, shunt * per_length, np.cosh(angle)
    return _blocks(*((modes * part[:, None, :]) @ modes.T for part in parts))


def stepped_line(f, impedances=(50, 75, 50), length=0.03):
    """Sections of nearly lossless line in a row."""
    s = 2j * np.pi * np.asarray(f, float)
    chain = np.eye(2)
    for impedance in impedances:
        chain = chain @ _coupled(s, length, impedance, loss=1e-4, ohms=0.1, skin=1e-5)
    return _from_chain(chain)


def bus(f, ports, length=0.05):
    """ports / 2 coupled lossy traces; port i leads to port i + ports / 2."""
    return _from_chain(_coupled(2j * np.pi * np.asarray(f, float), length, 53.0, ports // 2, 0.12))


def board(f, length=0.04):
    """Two coupled lossy traces that change layer, with a via at each end; 1 leads to 3, and 2 to 4."""
    s = 2j * np.pi * np.asarray(f, float)
    via = _lumped(0.02 + s * 0.28e-9, s * 0.16e-12, 2)
    first, second = _coupled(s, 0.6 * length, 52.0, 2, 0.14), _coupled(s, 0.4 * length, 47.0, 2, 0.09)
    return _from_chain(via @ first @ via @ second @ via)


def plane(f, ports, seed=0, via_ohms=0.04, via_henry=0.25e-9):
    """A power and ground plane pair, 75 by 55 mm, as a sum of cavity modes seen through scattered vias."""
    width, depth, gap = 0.075, 0.055, 1.8e-4
    places = np.random.default_rng(seed).uniform(0.04, 0.96, (ports, 2))
    orders = np.array([(m, n) for m in range(22) for n in range(17)])
    shapes = np.cos(np.pi * places[:, None, :] * orders).prod(axis=2) * np.sqrt(2.0 ** (orders > 0).sum(axis=1))
    wavenumbers = ((np.pi * orders / (width, depth)) ** 2).sum(axis=1)
    result = np.empty((len(f), ports, ports), complex)
    for index, s in enumerate(2j * np.pi * np.asarray(f, float)):
        sheet = s * MU0 * gap + 2 * np.sqrt(s * MU0 * COPPER_OHM_METRES)
        admittance = s * laminate(s, 4.1, 0.02) / (MU0 * LIGHT**2 * gap)
        modal = 1 / (width * depth * (admittance + wavenumbers / sheet))
        result[index] = scattering((shapes * modal) @ shapes.T + (via_ohms + s * via_henry) * np.eye(ports))
    return result


def rail(f):
    """A bare power plane, with many vias at each of twelve ports."""
    return plane(f, 12, 2, 3e-4, 2e-11)


def pdn(f):
    """The impedance of a supply rail: a regulator, three banks of capacitors and the plane, in parallel."""
    s = 2j * np.pi * np.asarray(f, float)
    banks = ((6e-3, 2.5e-9, 660e-6), (1.5e-3, 0.15e-9, 44e-6), (4e-3, 0.04e-9, 2e-6), (20e-3, 5e-12, 8e-9))
    admittance = 1 / (1e-3 + s * 30e-9) + sum(s * c / (1 + s * c * (r + s * henry)) for r, henry, c in banks)
    return (1 / admittance + s * 20e-12)[:, None, None]


def inductor(f):
    """A 10 nH chip inductor in series between the ports: skin loss, its winding's capacitance, and two pads."""
    s = 2j * np.pi * np.asarray(f, float)
    coil = 1 / (1 / (0.12 + 1e-5 * np.sqrt(s) + s * 10e-9) + 1 / (4 + 1 / (s * 0.08e-12)))
    pad = 1 / (2 + 1 / (s * 0.04e-12))
    return _from_chain(_lumped(0 * s, pad, 1) @ _lumped(coil, pad, 1))


def crystal(f):
    """A 16 MHz crystal in series between the ports: 22 ohm, 7 mH and 14 fF, with 3.2 pF across them."""
    s = 2j * np.pi * np.asarray(f, float)
    return _from_chain(_lumped(1 / (1 / (22 + s * 7e-3 + 1 / (s * 14e-15)) + s * 3.2e-12), 0 * s, 1))


def amplifier(f):
    """A transistor with shunt feedback, as a hybrid-pi circuit between two bond wires."""
    s = 2j * np.pi * np.asarray(f, float)
    feedback, gain = 1 / 450 + s * 0.06e-12, 0.18 / (1 + s * 6e-12)
    y = np.array([[1 / 600 + s * 1.1e-12 + feedback, -feedback], [gain - feedback, 1 / 400 + s * 0.3e-12 + feedback]])
    return scattering(np.linalg.inv(y.transpose(2, 0, 1)) + np.multiply.outer(1.0 + s * 0.5e-9, np.eye(2)))


def noisy(values, level, seed=0):
    """With complex Gaussian noise of this RMS."""
    random = np.random.default_rng(seed)
    return values + level / np.sqrt(2) * (random.standard_normal((*values.shape, 2)) @ [1, 1j])


# The order-10 example of P. Triverio, "Vector Fitting", Handbook on Model Order Reduction. In rad/s.
ORDER_10_CONSTANT = 0.1059
ORDER_10_TERMS = (
    (-1.3578, -0.2808),
    (-1.2679, 0.1166),
    (-1.4851 + 0.2443j, 0.9569 - 0.7639j),
    (-0.8487 + 2.9019j, 0.9357 - 0.7593j),
    (-0.8587 + 3.1752j, 0.4579 - 0.7406j),
    (-0.2497 + 6.5369j, 0.2405 - 0.7437j),
)


def order_10(f):
    s = 2j * np.pi * np.asarray(f, float)
    terms = [*ORDER_10_TERMS, *((p.conjugate(), r.conjugate()) for p, r in ORDER_10_TERMS if p.imag)]
    return (ORDER_10_CONSTANT + sum(r / (s - p) for p, r in terms))[:, None, None]


_MASS, _STIFFNESS = np.diag([5.0, 4.0, 3.0]), 4e5 * np.array([[2.2, -1, 0], [-1, 1.8, -0.8], [0, -0.8, 0.8]])
FRAME = _MASS, 3 * _MASS + 4e-5 * _STIFFNESS, _STIFFNESS


def frame(f):
    """Acceleration over force, in m/s^2 per N, at the three levels of a frame that is struck at the top."""
    s = 2j * np.pi * np.asarray(f, float)[:, None, None]
    mass, damping, stiffness = FRAME
    return (s**2 * np.linalg.inv(s**2 * mass + s * damping + stiffness))[:, :, 2:]


def write_touchstone(path, f, s, title, digits=9):
    ports = s.shape[1]
    pair = f" %.{digits}g %.{digits}g"
    row = "".join(pair * min(4, ports - start) + "\n" for start in range(0, ports, 4))
    record = "%.12g" + (pair * 4 + "\n" if ports == 2 else row * ports)
    with open(path, "w", encoding="ascii", newline="\n") as stream:
        stream.write(f"! Synthetic data, not a measurement: {title}\n# Hz S RI R {Z0:g}\n")
        for frequency, matrix in zip(f, s):
            entries = (matrix.T if ports == 2 else matrix).ravel()
            stream.write(record % (frequency, *entries.view(float).tolist()))


def pair_per_metre(f):
    """Z and Y for one metre of two unequal coupled traces, with skin effect and a lossy laminate."""
    s = 2j * np.pi * np.asarray(f, float)[:, None, None]
    inductance = np.array([[320e-9, 60e-9], [60e-9, 350e-9]])
    capacitance = np.array([[120e-12, -14e-12], [-14e-12, 110e-12]])
    skin = 3e-4 * np.sqrt(s) * np.array([[1, 0.1], [0.1, 1.2]])
    return np.diag([4.0, 5.0]) + skin + s * inductance, s * capacitance * laminate(s, 1.0, 0.002)


def channel(f):
    """Three lossy lines in a row, long enough for their echoes to stand apart."""
    s = 2j * np.pi * np.asarray(f, float)
    return _from_chain(_coupled(s, 0.1, 50) @ _coupled(s, 0.35, 62) @ _coupled(s, 0.15, 45))


def pairs(f, length=0.25):
    """Two differential pairs side by side, with a via at each end. 1 leads to 2 and 3 to 4; 5 to 6 and 7 to 8."""
    s = 2j * np.pi * np.asarray(f, float)
    via = _lumped(0.02 + s * 0.25e-9, s * 0.16e-12, 4)
    trace = _coupled(s, length, 54.0, 4, 0.1, places=(0, 1, 2.6, 3.6), skin=6e-4)
    order = np.arange(8).reshape(2, 4).T.ravel()
    return _from_chain(via @ trace @ via)[:, order[:, None], order]


def unit(f, ohms):
    """5 cm of line of this impedance."""
    return _from_chain(_coupled(2j * np.pi * np.asarray(f, float), 0.05, ohms))


def in_fixture(f, ohms=None):
    """The unit between the launches and leads of a test board. With no unit it is the board's 2x-thru."""
    s = 2j * np.pi * np.asarray(f, float)
    lead, coil, pad = _coupled(s, 0.04, 50.0), _lumped(s * 0.15e-9, 0 * s, 1), _lumped(0 * s, s * 0.1e-12, 1)
    device = _coupled(s, 0.05, ohms) if ohms else np.eye(2)
    return _from_chain(coil @ pad @ lead @ device @ lead @ pad @ coil)


def tuned_notch(f, c_pf, r_ohm=1.5):
    """A series resonator across a line, between two small inductors. Its capacitor moves the notch."""
    s = 2j * np.pi * np.asarray(f, float)
    trap = 1 / (r_ohm + s * 6e-9 + 1 / (s * c_pf * 1e-12))
    return _from_chain(_lumped(0.3 + s * 1.5e-9, trap, 1) @ _lumped(0.3 + s * 2e-9, s * 0.4e-12, 1))
