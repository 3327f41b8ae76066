"""Physical networks, solved by nodal analysis. Each is a function from frequencies in Hz to S at 50 ohm."""

import numpy as np

from vfcli import Samples


def network(ports, branches):
    """`branches` are (node, node, admittance as a function of s). Node 0 is ground, and nodes 1... are the ports."""
    nodes = max(max(a, b) for a, b, _ in branches)

    def scattering(f):
        s = 2j * np.pi * np.asarray(f, float)
        y = np.zeros((len(s), nodes + 1, nodes + 1), complex)
        for a, b, admittance in branches:
            value = admittance(s)
            y[:, a, a] += value
            y[:, b, b] += value
            y[:, a, b] -= value
            y[:, b, a] -= value
        loaded = y[:, 1:, 1:] + np.diag(np.arange(nodes) < ports) / 50
        return np.linalg.inv(loaded)[:, :ports, :ports] / 25 - np.eye(ports)

    return scattering


def series(r, inductance=0.0, c=None):
    return lambda s: 1 / (r + s * inductance) if c is None else s * c / (1 + s * c * (r + s * inductance))


def shunt(c, g=0.0):
    return lambda s: s * c + g


def random_mesh(seed, ports=2, inner=3, loss=2.0):
    """Inductors with `loss` ohms between the nodes, and a capacitor at each. It resonates around 1 GHz."""
    random, nodes = np.random.default_rng(seed), ports + inner
    links = [(node, random.integers(ports, nodes) + 1 if node <= ports else node + 1) for node in range(1, nodes)]
    branches = [(a, b, series(loss * random.uniform(0.5, 2), random.uniform(4e-9, 16e-9))) for a, b in links]
    branches += [(node, 0, shunt(random.uniform(1e-12, 4e-12), loss * 1e-4)) for node in range(1, nodes + 1)]
    return network(ports, branches)


def coupled_bus(lines, sections=2, loss=0.02):
    """Lumped lines side by side, each coupled to the next by a small capacitance."""

    def node(line, at):
        return line + 1 + lines * (at == sections) if at in (0, sections) else line + 1 + lines * (at + 1)

    branches = []
    for line in range(lines):
        for at in range(sections + 1):
            branches.append((node(line, at), 0, shunt(1e-12 * (1 + 0.1 * np.sin(line)))))
            if at < sections:
                branches.append((node(line, at), node(line, at + 1), series(loss, 3e-9)))
            if line:
                branches.append((node(line, at), node(line - 1, at), shunt(0.15e-12)))
    return network(2 * lines, branches)


def star(ports, loss=0.02):
    """Every port joined to one node by its own inductor."""
    arms = [(port, ports + 1, series(loss, 2e-9 * (1 + port / ports))) for port in range(1, ports + 1)]
    return network(ports, [*arms, (ports + 1, 0, shunt(2e-12 * ports))])


def rail_branches(ports, seed=0):
    """A grid of plane cells with a via at each port: (node, node, ohms, henries, farads or None), in series."""
    random, side = np.random.default_rng(seed), 4
    cells = ports + 1 + np.arange(side * side).reshape(side, side)
    links = [pair for grid in (cells, cells.T) for pair in zip(grid[:-1].ravel(), grid[1:].ravel())]
    branches = [(a, b, 1e-3 * random.uniform(0.8, 1.2), 1.2e-10, None) for a, b in links]
    branches += [(cell, 0, 0.05, 0.0, 6e-11) for cell in cells.ravel()]
    vias = zip(random.choice(cells.ravel(), ports), random.uniform(5e-4, 2e-3, ports), random.uniform(1, 4, ports))
    return branches + [(port, cell, r, 1e-10 * own, None) for port, (cell, r, own) in enumerate(vias, 1)]


def rail(ports, seed=0):
    return network(ports, [(a, b, series(*values)) for a, b, *values in rail_branches(ports, seed)])


def measured(system, f, noise=0.0, seed=0):
    values = system(f)
    values = values + noise * np.random.default_rng(seed).standard_normal((*values.shape, 2)) @ [
        0.5**0.5,
        0.5**0.5 * 1j,
    ]
    return Samples(f, values, "S")


def between(f, parts=8):
    """A grid that is this many times as fine."""
    return np.interp(np.arange(parts * (len(f) - 1) + 1) / parts, np.arange(len(f)), f)
