"""The objective: a function of the model and the data alone, whose kernels agree with the slow way."""

import numpy as np
import pytest
from circuits import measured, random_mesh
from scipy.optimize import nnls

import vfcli
from vfcli.engine.fit import Watch, find_model
from vfcli.engine.least_squares.inequalities import solve_nonnegative
from vfcli.engine.objective.quantities import ElementImpedance, ModalLosses, PortImpedances
from vfcli.engine.objective.readings import missed_share
from vfcli.engine.settings import choose_settings
from vfcli.options import FitOptions
from vfcli.support.deadline import Deadline
from vfcli.verdict.request import Request
from vfcli.verdict.result import StepLog
from vfcli.workflows.frequency import solve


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
def test_a_port_impedance_and_its_change_are_those_of_the_loaded_network(seed, gamma):
    random, ports = np.random.default_rng(seed), 2 + seed
    s, change = random_network(random, ports), 1e-7 * random_network(random, ports)
    quantity = PortImpedances(s[None], np.arange(1), gamma, np.arange(ports))
    before, after = (np.array([impedance(each, port, gamma) for port in range(ports)]) for each in (s, s + change))
    assert quantity.data[0] == pytest.approx(before)
    assert quantity.changes(change[None])[0] == pytest.approx(after - before, rel=1e-4)
    assert np.einsum("rij,ij->r", quantity.gradients(np.arange(1))[0], change) == pytest.approx(
        after - before, rel=1e-4
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(3))
def test_an_element_and_its_change_are_those_of_z21_or_y21(seed, sign):
    def element(s):
        z = np.linalg.solve(np.eye(2) - s, np.eye(2) + s)
        return z[1, 0] if sign > 0 else -1 / np.linalg.inv(z)[1, 0]

    random = np.random.default_rng(seed)
    s, change = random_network(random, 2), 1e-7 * random_network(random, 2)
    quantity = ElementImpedance(s[None], sign)
    assert quantity.data.item() == pytest.approx(element(s))
    assert quantity.changes(change[None]).item() == pytest.approx(element(s + change) - element(s), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_change_of_each_modes_loss_is_that_of_its_singular_value(seed):
    random, ports = np.random.default_rng(seed), 2 + seed
    s, change = random_network(random, ports), 1e-7 * random_network(random, ports)
    found = ModalLosses(s[None]).changes(change[None])[0]
    before, after = (1 - np.linalg.eigvalsh(each.conj().T @ each) for each in (s, s + change))
    assert found == pytest.approx((after - before)[::-1], rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_the_nonnegative_solver_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.standard_normal((30, 5 + 2 * seed)), random.standard_normal(30)
    matrix /= np.linalg.norm(matrix, axis=0)
    start = random.random(matrix.shape[1]) * (seed % 2)
    found = solve_nonnegative(matrix.T @ matrix, matrix.T @ target, start)
    assert found == pytest.approx(nnls(matrix, target)[0], abs=1e-6)


def noisy_mesh(seed, ports=2):
    return measured(random_mesh(seed, ports, loss=0.05), np.geomspace(1e6, 1.5e9, 200), 1e-4, seed)


def objective_of(samples):
    return choose_settings(samples, FitOptions(), None).objective("worst", 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_score_does_not_depend_on_what_was_scored_before(seed):
    samples = noisy_mesh(seed, 1 + seed)
    models = [vfcli.fit(samples, max_order=order, readings="off").model for order in (2, 5, 8, 30)]
    alone, shared = [objective_of(samples).score(model)[:4] for model in models], objective_of(samples)
    assert len({score[0] for score in alone}) > 2
    for at in np.random.default_rng(seed).integers(len(models), size=12):
        shared.linearise(score := shared.score(models[at]), 10.0)
        assert score[:4] == alone[at]


@pytest.mark.parametrize("seed", range(3))
def test_the_model_that_is_returned_has_the_score_that_the_search_gave_it(seed):
    samples, seen = noisy_mesh(seed), []
    solution = find_model(choose_settings(samples, FitOptions(), None), FitOptions(), Watch(Deadline(), seen.append))
    assert objective_of(samples).score(solution.model).value == pytest.approx(seen[-1].score.value, rel=1e-6)


@pytest.mark.parametrize("most", [4, 7, None])
@pytest.mark.parametrize("seed", range(3))
def test_the_report_misses_the_share_that_the_objective_does(seed, most):
    samples = noisy_mesh(seed, 2 + seed)
    solved = solve(Request(samples, FitOptions(max_order=most)), StepLog(Deadline(), None))
    assert missed_share(solved.report) == solved.solution.missed
    assert most != 4 or solved.solution.missed > 0.1


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_a_nearly_lossless_part_does_not_hang_on_rounding(seed):
    f = np.geomspace(1e6, 1.5e9, 250)
    samples = measured(random_mesh(seed, 1 + seed % 3, loss=1e-3), f, 1e-6 * (seed % 2), seed)
    orders = [vfcli.fit(vfcli.Samples(f, samples.values * (1 - nudge), "S")).order for nudge in (0, 1e-12, 3e-12)]
    assert max(orders) - min(orders) <= max(2, 0.1 * max(orders))
