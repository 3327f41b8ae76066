"""The kernels of the cost, each against the same thing worked out the slow way."""

import numpy as np
import pytest
from scipy.optimize import nnls

from vfcli.data.loading import view_ports
from vfcli.engine.least_squares.inequalities import solve_nonnegative
from vfcli.engine.objective.rows import impedance_rows, loss_rows


def random_network(random, ports):
    s = random.standard_normal((ports, ports, 2)) @ [1, 1j]
    return 0.8 * s / np.linalg.norm(s, 2)


def impedance(s, port, gamma):
    others = np.arange(len(s)) != port
    rest = np.linalg.solve(np.eye(len(s) - 1) - gamma * s[others][:, others], s[others, port])
    reflection = s[port, port] + gamma * s[port, others] @ rest
    return (1 + reflection) / (1 - reflection)


@pytest.mark.parametrize("gamma", [1.0, -1.0, 0.0])
@pytest.mark.parametrize("seed", range(4))
def test_a_row_gives_the_relative_error_of_an_impedance_and_of_its_resistance(seed, gamma):
    random, ports = np.random.default_rng(seed), 2 + seed
    s, change = random_network(random, ports), 1e-7 * random_network(random, ports)
    whole, real = (
        np.einsum("rij,ij->r", rows.values[0], change) for rows in impedance_rows([view_ports(s[None], gamma)])
    )
    before, after = (np.array([impedance(each, port, gamma) for port in range(ports)]) for each in (s, s + change))
    assert whole == pytest.approx((after - before) / abs(before), rel=1e-4)
    assert real.real == pytest.approx((after - before).real / before.real, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_loss_rows_give_the_relative_change_of_each_modes_loss(seed):
    random, ports = np.random.default_rng(seed), 2 + seed
    s, change = random_network(random, ports), 1e-7 * random_network(random, ports)
    found = np.einsum("rij,ij->r", loss_rows(s[None]).values[0, :ports], change).real
    before, after = (1 - np.linalg.eigvalsh(each.conj().T @ each) for each in (s, s + change))
    assert found == pytest.approx(1 - after / before, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_nonnegative_solver_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.standard_normal((30, 5 + 2 * seed)), random.standard_normal(30)
    matrix /= np.linalg.norm(matrix, axis=0)
    start = random.random(matrix.shape[1]) * (seed % 2)
    found = solve_nonnegative(matrix.T @ matrix, matrix.T @ target, start)
    assert found == pytest.approx(nnls(matrix, target)[0], abs=1e-6)
