"""The tuned path against the reference, and both against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from systems import GHZ, pole_error, random_model, sampled

from sample_data import networks
from vfcli import Samples
from vfcli.data.entries import Entries
from vfcli.data.weighted import WeightedData
from vfcli.fitting.least_squares.basis import Terms, sort_poles, to_complex
from vfcli.fitting.least_squares.compression import compress
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.grouping import compress_groups
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.methods.vector_fitting import vector_fitting_step
from vfcli.fitting.order.skim import cheapest_first

POLES = np.array([-0.03 + 0.2j, -0.05 + 0.45j, -0.02 + 0.7j, -0.3 + 1.4j, -0.15, -0.9])
TERMS = [Terms(), Terms(True, True), Terms(False, False), Terms(False, True)]


def fits(seed, terms=TERMS[0], penalty=0.3):
    data = sampled(random_model(seed))
    data = replace(data, values=networks.noisy(data.values, 1e-3, seed))
    weights = np.random.default_rng(seed).uniform(0.5, 2, (len(data.f), 1, 1))
    data = WeightedData(data, Entries((2, 2), False), weights)
    problem = Problem(data.omega, compress_groups(data, 1e-9, per_entry=False), terms, 1e-3, 1e-3, penalty)
    return FrequencyFit(problem, POLES), FrequencyFit(replace(problem, reference=True), POLES)


@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("seed", range(3))
def test_tuned_path_agrees_with_the_qr_form(seed, terms):
    tuned, reference = fits(seed, terms)
    assert not tuned.problem.precise and reference.problem.precise
    assert tuned.cost == pytest.approx(reference.cost, rel=1e-9)
    assert pole_error(vector_fitting_step(tuned)[0], vector_fitting_step(reference)[0]) < 1e-5
    for ours, theirs in zip(tuned.gauss_newton(), reference.gauss_newton()):
        assert abs(ours - theirs).max() < 1e-7 * abs(theirs).max()


def test_relocation_solves_the_whole_relaxed_system():
    fit = fits(0, penalty=0.0)[0]
    [target], s = fit.problem.targets, 1j * fit.problem.omega[:, None]
    weight, responses = target.weight, target.values
    pairs, reals = POLES[:4], POLES[4:]
    upper, lower = 1 / (s - pairs), 1 / (s - pairs.conj())
    phi = np.hstack([upper + lower, 1j * (upper - lower), 1 / (s - reals), s**0])
    blocks = np.kron(np.eye(len(responses)), weight[:, None] * phi)
    rows = np.hstack([blocks, np.vstack([-(weight * h)[:, None] * phi for h in responses])])
    mean = np.r_[np.zeros(blocks.shape[1]), phi.real.mean(axis=0)]
    matrix = np.vstack([rows.real, rows.imag, mean])
    sigma = np.linalg.lstsq(matrix, np.eye(len(matrix))[-1])[0][-phi.shape[1] :]
    residues = np.r_[sigma[:4] + 1j * sigma[4:8], sigma[:4] - 1j * sigma[4:8], sigma[8:10]]
    zeros = np.linalg.eigvals(np.diag(np.r_[pairs, pairs.conj(), reals]) - residues / sigma[-1])
    assert pole_error(vector_fitting_step(fit)[0], -abs(zeros.real) + 1j * abs(zeros.imag)) < 1e-6


def test_slope_is_the_gradient_of_the_cost():
    fit = fits(1)[0]
    slope, step = fit.gauss_newton()[1], 1e-7
    for index, unit in enumerate(np.eye(fit.order)):
        move = step * to_complex(unit, fit.poles)
        change = fit.at(fit.poles + move).cost - fit.at(fit.poles - move).cost
        assert change / (2 * step) == pytest.approx(-2 * slope[index], rel=1e-4, abs=1e-5)


def test_skimming_predicts_the_exact_cost_of_each_drop():
    fit, dropped = fits(2)[0], []
    for pole, cost in cheapest_first(fit):
        dropped.append(pole)
        assert fit.at(np.delete(fit.poles, dropped)).cost == pytest.approx(cost, rel=1e-7)
    assert len(dropped) == len(POLES) - 1


@pytest.mark.parametrize("ports", [3, 14])
def test_compression_finds_the_rank_and_accounts_for_all_energy(ports):
    model = random_model(0, (ports, ports), pairs=2, reals=1)
    responses = sampled(model).values.reshape(240, -1).T.copy()
    combinations, mix, tail = compress(responses, np.ones(240), 1e-16)
    assert len(combinations) == model.order + 1
    assert abs(mix @ combinations - responses).max() < 1e-10
    combinations, mix, tail = compress(responses, np.ones(240), 0.2 * (abs(responses) ** 2).sum())
    assert len(combinations) <= model.order
    assert (abs(combinations) ** 2).sum() + tail.sum() == pytest.approx((abs(responses) ** 2).sum())


def test_one_relocation_finds_the_poles_of_exact_data():
    model = random_model(5, pairs=4, reals=2)
    data = sampled(model)
    data = WeightedData(Samples(data.f, data.values), Entries((2, 2), False))
    problem = Problem(data.omega, compress_groups(data, 1e-16, per_entry=False), Terms(), 1e-12, 1e-12)
    assert (
        pole_error(vector_fitting_step(FrequencyFit(problem, sort_poles(POLES)))[0], model.poles / (1.2 * GHZ)) < 1e-9
    )
