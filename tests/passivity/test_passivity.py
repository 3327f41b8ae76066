from dataclasses import replace

import numpy as np
import pytest
from conftest import SAMPLES
from scipy.optimize import minimize
from systems import GHZ, least_real, peak_gain, random_model, response, rms, sampled

import vfcli
from sample_data import networks
from vfcli import Model, Samples
from vfcli.engine.passivity import hamiltonian
from vfcli.engine.passivity.effort import THOROUGH
from vfcli.engine.passivity.sweep import refine_peaks, sample_sweep

BAND = (0, 1e9)


def one_port(poles, residues, d, parameter="S", e=None):
    return Model(poles, np.reshape(residues, (-1, 1, 1)), [[d]], e and [[e]], parameter, band_hz=BAND)


@pytest.fixture(params=["hamiltonian", "sampling"])
def assess(request, monkeypatch):
    """Every verdict must hold with the exact test, and with the sampling that large models get alone."""
    if request.param == "sampling":
        monkeypatch.setattr(hamiltonian, "AFFORDABLE_SIZE", 0)
    return vfcli.check_passivity


def test_gain_in_one_direction_only(assess):
    verdict = assess(Model([-GHZ], [[[0, 0], [3 * GHZ, 0]]], np.zeros((2, 2)), parameter="S", band_hz=BAND))
    assert not verdict.passive and verdict.worst == pytest.approx(3)
    assert verdict.bands_hz == ((0, pytest.approx(np.sqrt(8) * 1e9, rel=1e-5)),)


def test_a_very_narrow_peak_far_outside_the_band(assess):
    pole = 1000 * GHZ * (1j - 1e-7)
    verdict = assess(one_port([-GHZ, pole], [0.2 * GHZ, -0.6 * pole.real], 0.5))
    assert not verdict.passive
    assert (verdict.worst, verdict.worst_hz) == pytest.approx((1.1, 1e12), rel=1e-6)


def test_gain_only_at_infinity(assess):
    verdict = assess(one_port([-1e6 * GHZ], [-0.5e6 * GHZ], 1 + 1e-6))
    assert not verdict.passive and verdict.worst_hz == verdict.bands_hz[-1][1] == np.inf


def test_a_violation_only_at_dc(assess):
    verdict = assess(one_port([-1e-3, -GHZ], [1e-3 * (0.5 + 1e-7), 0.5 * GHZ], 0.0))
    assert not verdict.passive and verdict.worst_hz == 0 and verdict.bands_hz[0][1] < 1e-5


@pytest.mark.parametrize(
    ("parameter", "e", "passive"),
    [
        ("Z", [[1, 0], [0, 0]], True),
        ("Z", [[1, 2], [2, 1]], False),
        ("Y", [[1, 0.1], [0, 1]], False),
        ("S", [[1, 0], [0, 1]], False),
    ],
)
def test_proportional_terms(assess, parameter, e, passive):
    model = Model([-GHZ], [0.1 * GHZ * np.eye(2)], 0.1 * np.eye(2), 1e-15 * np.array(e), parameter, band_hz=BAND)
    assert assess(model).passive is passive


def test_lossless_models_pass(assess):
    pole = GHZ * (-1e-3 + 1j)
    assert assess(one_port([pole], [2 * pole.real * pole / (1j * pole.imag)], 1.0)).passive
    assert assess(Model([], np.empty((0, 2, 2)), [[0, 1], [1, 0]], parameter="S", band_hz=BAND)).passive
    assert assess(one_port([], [], 0.0, "Z", e=1e-9)).passive


def test_a_tiny_negative_resistance_is_seen_beside_a_huge_impedance(assess):
    assert not assess(one_port([-1.0], [1e9], -1e-3, "Z")).passive


def test_an_unstable_model_is_not_passive(assess):
    verdict = assess(one_port([GHZ], [0.1 * GHZ], 0.0))
    assert (verdict.passive, verdict.test) == (False, "stability")


@pytest.mark.parametrize("seed", range(10))
def test_the_worst_gain_is_that_of_a_dense_sweep(assess, seed):
    model = random_model(seed, (3, 3), parameter="S", symmetric=seed % 2, size=0.22)
    verdict = assess(model)
    assert peak_gain(model) - 1e-8 <= verdict.worst <= peak_gain(model) + 1e-4
    assert verdict.passive == (verdict.worst <= 1)


@pytest.mark.parametrize("parameter", ["S", "Y"])
def test_hamiltonian_eigenvalues_give_the_band_edges(parameter):
    model = random_model(0, parameter=parameter)
    edges = [edge for band in vfcli.check_passivity(model).bands_hz for edge in band if 0 < edge < np.inf]
    crossings = hamiltonian.crossings(model, 0.0)
    assert edges and all(abs(crossings / edge - 1).min() < 1e-5 for edge in edges)


@pytest.mark.parametrize("seed", range(36))
def test_random_models_are_enforced_and_then_left_alone(seed):
    parameter, ports, symmetric = "SYZ"[seed % 3], 1 + seed // 3 % 3, bool(seed // 9 % 2)
    model = random_model(seed, (ports, ports), parameter=parameter, symmetric=symmetric, size=0.9, slope=seed >= 27)
    if seed % 2:
        model = replace(model, band_hz=(1e7, 1.2e9))
    passive = vfcli.enforce_passivity(model)
    assert peak_gain(passive) <= 1 + 1e-9 if parameter == "S" else least_real(passive) >= -1e-11
    assert passive.reciprocal or not symmetric
    assert np.allclose(np.sort_complex(passive.poles), np.sort_complex(model.poles))
    assert vfcli.enforce_passivity(passive) is passive


def test_enforcement_reaches_the_constrained_optimum():
    model = one_port([GHZ * (-0.1 + 0.5j), -0.3 * GHZ], [0.09 * GHZ, 0.1 * GHZ], 0.2)
    data, grid = sampled(model), np.r_[np.linspace(0, 2e9, 400), 1e13]

    def built(x):
        return one_port(model.poles, GHZ * np.array([x[0] + 1j * x[1], x[2]]), x[3])

    optimum = minimize(
        lambda x: 1e3 * rms(response(built(x), data.f) - data.values) ** 2, np.zeros(4) + 0.01, method="SLSQP",
        constraints={"type": "ineq", "fun": lambda x: 1 - abs(response(built(x), grid).ravel()) ** 2},
    )  # fmt: skip
    best = np.sqrt(optimum.fun / 1e3)
    assert best > 0.01
    assert rms(response(vfcli.enforce_passivity(model), data.f) - data.values) < 1.05 * best


def test_enforcement_keeps_dc_and_reciprocity():
    f = np.linspace(0, 8e9, 300)
    values = networks.stepped_line(f) * (1 + 0.004 * np.sin(np.pi * f / 8e9))[:, None, None]
    result = vfcli.fit(Samples(f, values, "S"), readings="off")
    assert result.error_before and result.error.rms < 4e-3
    assert peak_gain(result.model) <= 1 + 1e-9 and result.model.reciprocal
    assert abs(result.model(0.0) - values[0]).max() < 1e-7


@pytest.mark.parametrize("parameter", ["y", "z"])
def test_immittance_fits_are_positive_real(parameter):
    f = np.linspace(5e7, 6e9, 300)
    result = vfcli.fit(Samples(f, networks.noisy(networks.board(f), 1e-5), "S"), param=parameter, tol=5e-3)
    assert result.ok and result.passive and least_real(result.model) >= -1e-11


@pytest.mark.parametrize("ports", [8, 32, 100])
def test_nearly_lossless_planes_end_passive_within_the_aim(ports):
    f = np.linspace(1e7, 3e9, 150)
    result = vfcli.fit(Samples(f, networks.plane(f, ports), "S"), readings="off" if ports > 32 else None)
    sweep = np.r_[np.linspace(0, 6e9, 600), np.geomspace(6e9, 1e14, 100)]
    assert result.error.worst <= 1e-3 and result.passive
    assert np.linalg.svd(response(result.model, sweep), compute_uv=False).max() <= 1 + 1e-9


def test_active_data_stays_active_unless_forced():
    data = vfcli.read(SAMPLES / "amplifier.s2p")
    free, forced = vfcli.fit(data), vfcli.fit(data, passive=True)
    assert free.passive is False and free.ok and "active" in free.warnings[0]
    assert peak_gain(forced.model) <= 1 + 1e-9 and not forced.ok


def test_an_impossible_tolerance_is_reported_with_both_errors_the_band_and_the_cause():
    model = one_port([GHZ * (-0.03 + 0.5j)], [0.0165 * GHZ], 0.5)
    result = vfcli.fit(sampled(model), tol=1e-4)
    assert (result.ok, result.stop, result.passive) == (False, "passivity", True)
    assert result.error_before.rms < 0.5 * result.error.rms
    assert any("raised the error" in w and " MHz" in w and "samples themselves" in w for w in result.warnings)


def test_a_milliohm_impedance_hidden_in_s_is_warned_of_and_can_be_fitted():
    f = np.geomspace(100, 1e9, 300)
    s = 2j * np.pi * f
    z = 1 / (s * 2e-4) + 1.5e-3 + 1e-7 * np.sqrt(s) + s * 4e-10
    series = Samples(
        f, np.array([[z, 100 + 0 * z], [100 + 0 * z, z]]).transpose(2, 0, 1) / (z + 100)[:, None, None], "S"
    )
    assert "(series resistance)" in vfcli.fit(series, max_order=4).scorecard[1].message
    for readings, within in ((None, 0.03), ("1%", 0.01)):
        y = vfcli.evaluate(vfcli.fit(series, readings=readings), f, param="y").values
        assert abs(-1 / y[:, 1, 0] / z - 1).max() < within
    result = vfcli.fit(series, param="y")
    assert result.passive and abs(-1 / result.model(f)[:, 1, 0] / z - 1).max() < 0.01


def test_a_model_that_diverges_under_a_passive_load_is_bounded_once_enforced(ngspice, tmp_path):
    # S = 1.2 at 500 MHz is a resistance of -550 ohm, which outweighs a 2 kohm load.
    active = one_port([GHZ * (-0.05 + 0.5j)], [0.06 * GHZ], 0.0)
    peaks = []
    for model in (active, vfcli.enforce_passivity(active)):
        vfcli.save_model(model, tmp_path / "dut.cir")
        circuit = [".include dut.cir", "X1 a dut", "R1 a 0 2k", "I1 0 a PULSE(0 1m 0 0.1n 0.1n 0.5n 1)"]
        t, v = ngspice(circuit, "tran 10p 300n", "v(a)").T
        peaks.append(abs(v[t > 250e-9]).max())
    assert peaks[0] > 1e3 and peaks[1] < 0.1


def test_the_rounding_of_huge_terms_is_not_refined_without_end():
    pole = GHZ * (-0.3 + 0.5j)
    model = one_port([pole] * 3, abs(pole) * 1e10 * np.array([0.7, 0.6, -1.3]), 1.0)
    sweep = refine_peaks(model, sample_sweep(model, np.linspace(0, 2e9, 2000)), THOROUGH)
    assert 2000 < len(sweep.f) < 10_000 and sweep.violating.any()
