"""The tuned path against the reference, and both against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from systems import GHZ, pole_error, random_model, sampled

import vfcli
from sample_data import networks
from vfcli import Samples
from vfcli.data.entries import Entries
from vfcli.data.weighted import WeightedData
from vfcli.engine.least_squares import band_fit
from vfcli.engine.least_squares.basis import Terms, sort_poles, to_complex
from vfcli.engine.least_squares.compression import compress
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.grouping import compress_groups
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.poles.skim import cheapest_first
from vfcli.engine.poles.vector_fitting import vector_fitting_step
from vfcli.support import lapack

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


@pytest.mark.parametrize(("size", "columns"), [(5, 3), (170, 1), (170, 50), (200, 531)])
def test_short_and_long_calls_solve_the_same_equations(size, columns):
    random = np.random.default_rng(size)
    root, right = random.standard_normal((size, 2 * size)), random.standard_normal((columns, size)).T
    upper = lapack.try_cholesky(np.tril(root @ root.T) + np.triu(np.ones((size, size)), 1))
    assert np.allclose(upper, np.linalg.cholesky(root @ root.T).T)
    assert np.allclose(upper @ lapack.solve_upper(upper, right), right)
    assert np.allclose(upper.T @ lapack.solve_upper(np.array(upper, order="C"), right, transposed=True), right)
    assert np.allclose(upper @ lapack.invert_upper(upper), np.eye(size))
    assert lapack.try_cholesky(root @ root.T - size * np.eye(size)) is None


@pytest.mark.parametrize(("kind", "close"), [(np.complex64, 1e-5), (complex, 1e-13)])
def test_squared_gains_are_the_singular_values(kind, close):
    matrices = np.random.default_rng(0).standard_normal((3, 45, 45, 2)) @ [0.05, 0.05j]
    values, vectors = lapack.squared_gains(matrices.astype(kind), vectors=True)
    assert abs(values - np.linalg.svd(matrices)[1][:, ::-1] ** 2).max() < close
    assert abs(matrices.conj().swapaxes(1, 2) @ matrices @ vectors - vectors * values[:, None]).max() < close


def test_a_long_model_is_as_good_by_bands_as_whole(monkeypatch):
    f = np.linspace(1e7, 2e10, 2000)
    samples = vfcli.Samples(f, networks.bus(f, 2, 1.3)[:, 1, 0] + 0.2 * np.exp(-2j * np.pi * f * 2e-8))
    banded = vfcli.fit(samples, tol=1e-3, weight="uniform")
    assert banded.order > 2 * band_fit.PAIRS_IN_A_BAND * 4
    monkeypatch.setattr(band_fit, "PAIRS_IN_A_BAND", 10**6)
    whole = vfcli.fit(samples, tol=1e-3, weight="uniform")
    assert banded.ok and banded.order < 1.05 * whole.order
    assert not np.array_equal(banded.model.poles, whole.model.poles)
    assert np.sqrt(np.mean(abs(banded.model(f) - samples.values) ** 2)) <= 1e-3
