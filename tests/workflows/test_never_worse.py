"""Asking for more never gives less, and a model that is called passive is passive."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import between, coupled_bus, measured, random_mesh, star
from systems import GHZ, least_real, peak_gain, response, rms

import vfcli
from vfcli import Model, Samples
from vfcli.engine.passivity.effort import BRISK, FRUGAL, THOROUGH, choose_effort


def worst(model, samples):
    return np.sqrt((abs(response(model, samples.f) - samples.values) ** 2).mean(axis=0)).max()


def lossy_without_dispersion(seed):
    """As many solvers give it: a loss in proportion to frequency and no phase for it, which no causal model has."""
    f = np.linspace(1e7, 2e9, 100)
    samples = measured(random_mesh(seed, loss=1e-3), f)
    return replace(samples, values=samples.values * np.exp(-0.02 * f / f[-1])[:, None, None])


@pytest.mark.parametrize("seed", range(2))
def test_asking_for_more_never_gives_less(seed):
    samples = lossy_without_dispersion(seed)
    first = vfcli.fit(samples, tol=1e-3)
    least = worst(first.model, samples)
    weights = np.where(samples.f < 1e9, 1.0, 1e-6)
    for options in ({"tol": 1e-4}, {"tol": 1e-6}, {"order": 3 * first.order}):
        result = vfcli.fit(samples, **options)
        assert peak_gain(result.model) <= 1 + 1e-9, options
        assert worst(result.model, samples) <= 1.25 * least, options
        assert abs(result.model(between(samples.f))).max() <= 1
    weighted = vfcli.fit(samples, weights=weights, tol=1e-6)
    assert peak_gain(weighted.model) <= 1 + 1e-9
    assert weighted.error.rms <= 1.25 * rms((first.model(samples.f) - samples.values) * weights[:, None, None])


def test_a_wide_gap_in_the_band_holds_no_peak():
    system, f = random_mesh(2, inner=2), np.r_[np.linspace(1e7, 2e8, 60), np.linspace(1.5e9, 2e9, 100)]
    result = vfcli.fit(measured(system, f, 3e-4), order=24, passive=False)
    assert abs(result.model(np.linspace(0, 2e9, 4000))).max() < 3


@pytest.mark.parametrize(
    ("system", "ports", "effort"),
    [(coupled_bus(5), 10, THOROUGH), (coupled_bus(14), 28, BRISK), (star(104), 104, FRUGAL)],
)  # fmt: skip
def test_nearly_lossless_multiports_at_each_effort(system, ports, effort):
    assert choose_effort(ports, 20) is effort
    f = np.linspace(2e7, 3e9, 60)
    result = vfcli.fit(measured(system, f, 1e-5))
    fine = between(f, 3)
    assert result.ok and result.passive and abs(result.model(fine) - system(fine)).max() < 1e-2
    sizes = abs(result.model.poles) / (2 * np.pi)
    sweep = np.r_[fine, np.linspace(0, 2e7, 20), np.linspace(3e9, 9e9, 100), sizes, np.geomspace(9e9, 1e14, 40)]
    assert np.linalg.norm(result.model(sweep), 2, axis=(1, 2)).max() <= 1 + 1e-9


@pytest.mark.parametrize("ports", [2, 32])
def test_one_active_path_counts_the_same_among_any_number_of_ports(ports):
    f = np.linspace(1e7, 1e9, 60)
    values = np.zeros((len(f), ports, ports), complex)
    values[:, np.arange(ports), np.arange(ports) ^ 1] = (0.8 / (1 + 1j * f / 2e9))[:, None]
    values[:, 1, 0] *= 1.22 / 0.8
    result = vfcli.fit(Samples(f, values, "S"))
    assert result.error.worst < 1e-3 and result.passive is False and "active" in result.warnings[0]


def test_success_is_judged_on_the_worst_entry():
    f = np.linspace(1e7, 1e9, 60)
    values = np.tile(0.9 * np.eye(32, dtype=complex), (len(f), 1, 1))
    values[:, 0, 0] = 0.9 * np.exp(-2j * np.pi * f * 2e-9) * np.exp(1j * f / 1e9) * 0.4
    result = vfcli.fit(Samples(f, values, "S"), order=1)
    assert result.error.rms < 0.1 * rms(values) and not result.ok


def slightly_active_line():
    f = np.linspace(75e9, 110e9, 200)
    delay = np.exp(-2j * np.pi * f * 0.4e-9)
    values = np.array([[0.1 * delay**2, delay], [delay, -0.1 * delay**2]]).transpose(2, 0, 1)
    values *= 1.2 / np.linalg.norm(values, 2, axis=(1, 2)).max()
    # A reference plane a little too far out, which a model can follow only with gain beyond the band.
    values[:, 0, 0] += 0.03 * np.exp(2j * np.pi * f * 15e-12)
    return measured(lambda f: values, f, 3e-3)


def test_active_data_gets_no_more_gain_than_its_own(ngspice, tmp_path):
    samples = slightly_active_line()
    result, free = vfcli.fit(samples), vfcli.fit(samples, passive=False)
    assert peak_gain(result.model) < 1.4 < peak_gain(free.model)
    assert result.error.worst <= 1.15 * free.error.worst and result.passivity.worst > 1.19
    vfcli.save_model(result, tmp_path / "line.cir", name="line")
    circuit = ['.include "line.cir"', "X1 a b line", "V1 in 0 PULSE(0 1 0 3p 3p 1)", "R1 in a 47", "R2 b 0 47"]
    assert abs(ngspice(circuit, "tran 0.5p 4n", "v(a) v(b)")[:, 1:]).max() < 1.5


@pytest.mark.parametrize("parameter", ["Y", "Z", "transfer"])
@pytest.mark.parametrize("kind", ["zero trace", "singular", "constant", "huge at DC"])
def test_degenerate_data_gives_a_model(parameter, kind):
    f = np.linspace(0, 2e9, 40)
    s = 1j * f / 1e9
    own, other = 1 + 1 / (s + 0.3), 0.2 + s / (s + 1)
    matrix = {
        "zero trace": [[own, 0 * s], [0 * s, 0 * s]],
        "singular": [[own, own], [own, own]],
        "constant": [[2 + 0 * s, 1 + 0 * s], [1 + 0 * s, 2 + 0 * s]],
        "huge at DC": [[other + 1 / (s + 1e-5), 0 * s], [0 * s, own]],
    }[kind]
    for options in ({}, {"order": 12}, {"tol": 1e-12}):
        result = vfcli.fit(Samples(f, np.transpose(matrix, (2, 0, 1)), parameter), **options)
        assert result.error.worst < 2e-3, options


@pytest.mark.parametrize("q", [1e9, 1e13])
def test_a_slight_gain_at_a_very_sharp_pole_is_found(q):
    pole = GHZ * (1j - 0.5 / q)
    # The response draws a circle about 0.5 + r, of radius r, which reaches 0.5 + 2 r.
    for reach, passive in ((1.0003, False), (0.9997, True)):
        model = Model([pole], [[[-pole.real * (reach - 0.5)]]], [[0.5]], parameter="S", band_hz=(0, 2e9))
        assert vfcli.check_passivity(model).passive is passive
        assert vfcli.check_passivity(model).worst == pytest.approx(reach, abs=1e-6)


def test_repeated_poles_are_mended_by_no_more_than_their_excess():
    pole = GHZ * (1j - 0.1)
    shares = np.array([1e3, -1e3, 1.0])[:, None, None]
    single = Model([pole], [[[-0.4 * pole.real]]], [[0.5]], parameter="S", band_hz=(0, 2e9))
    scale = (1 + 1e-7) / vfcli.check_passivity(single).worst
    model = replace(single, poles=[pole] * 3, residues=scale * shares * single.residues, d=scale * single.d)
    mended, f = vfcli.enforce_passivity(model), np.linspace(0, 2e9, 2001)
    assert mended.order == 2 and peak_gain(mended) <= 1 + 1e-9 and abs(mended(f) - model(f)).max() < 1.2e-7


def test_a_slightly_negative_resistance_beside_a_tall_peak_costs_only_that_loss():
    pole = GHZ * (1j - 1e-6)
    model = Model([pole], [[[-1e6 * pole.real * (1 + 1e-6j)]]], [[-0.02]], parameter="Z", band_hz=(1e7, 2e9))
    mended, f = vfcli.enforce_passivity(model), np.r_[np.linspace(1e7, 2e9, 2000), 1e9]
    assert least_real(mended) >= -1e-12 and abs(mended(f) - model(f)).max() <= 1.11 * 0.02
