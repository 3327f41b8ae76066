"""The default fit, judged against the true network in the circuits that it goes into."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import between, measured, network, random_mesh, series, shunt
from systems import peak_gain
from typer.testing import CliRunner

import vfcli
from sample_data import networks
from vfcli import Samples
from vfcli.cli.main import make_app
from vfcli.data.conversion import convert_samples
from vfcli.workflows import frequency


def impedances(s, loads):
    """At each port in turn, with the others ended in `loads` ohms."""
    identity = np.eye(s.shape[-1])
    y = np.linalg.solve(identity + s, identity - s) / 50
    return np.transpose(
        [np.linalg.inv(y + np.diag((1 - own) / loads))[:, own == 1, own == 1][:, 0] for own in identity]
    )


def as_scattering(model, f):
    own = model(f) * (50 if model.parameter == "Y" else 1 / 50)
    identity, sign = np.eye(own.shape[-1]), -1 if model.parameter == "Y" else 1
    return sign * np.linalg.solve(own + identity, own - identity)


def converted(samples, parameter):
    return convert_samples(replace(samples, z0=np.full(samples.shape[0], 50.0)), parameter)


@pytest.mark.parametrize("seed", range(8))
def test_a_low_loss_part_is_right_under_random_loads(seed):
    random, f = np.random.default_rng(seed), np.geomspace(1e6, 1.5e9, 300)
    system = random_mesh(seed, ports=2 + seed % 3, loss=0.05)
    result, f = vfcli.fit(measured(system, f, 1e-8, seed)), between(f, 2)
    for _ in range(5):
        loads = 10 ** random.uniform(-2, 4, result.model.shape[0])
        found, true = impedances(result.model(f), loads), impedances(system(f), loads)
        assert np.mean(abs(found / true - 1) > 0.05) < 0.005 and np.mean(abs(found.real / true.real - 1) > 0.1) < 0.01
    assert result.passive


@pytest.mark.parametrize("seed", range(10))
def test_rounding_and_the_order_of_the_ports_leave_the_order_alone(seed):
    ports = 2 + seed % 4
    samples = measured(random_mesh(seed, ports, loss=0.5), np.linspace(1e7, 2e9, 150), (0, 1e-5, 3e-4)[seed % 3], seed)
    turned = np.roll(np.arange(ports), 1)
    variants = samples.values, samples.values * (1 - 1e-12), samples.values[:, turned][:, :, turned]
    assert len({vfcli.fit(replace(samples, values=values)).order for values in variants}) == 1


def test_naming_the_default_tolerance_changes_nothing(board, board_fit):
    assert np.array_equal(vfcli.fit(board, tol=1e-3).model.residues, board_fit.model.residues)
    assert all(reading.ok for reading in board_fit.readings)


def test_the_order_does_not_start_again(board_fit):
    assert [step.action for step in board_fit.history].count("start") == 1
    grown = [step.order for step in board_fit.history if step.action == "add"]
    assert grown == sorted(grown)


def test_a_fixed_order_is_as_good_as_the_search():
    f = np.linspace(2e7, 2e10, 600)
    samples = Samples(f, networks.stepped_line(f, length=0.12), "S")
    searched = vfcli.fit(samples, readings="off")
    assert vfcli.fit(samples, order=searched.order).error.worst < 1.25 * searched.error.worst


@pytest.mark.parametrize("parameter", ["Y", "Z"])
def test_a_small_coil_keeps_its_inductance_and_its_dc_path_as_y_or_z(parameter):
    def winding(s):
        return 1 / (0.3 + s * 1.2e-10 + 0.9 * s / (s + 3e10))

    substrate = series(400, 0, 3e-14)
    system, f = network(2, [(1, 2, winding), (1, 0, substrate), (2, 0, substrate)]), np.linspace(2e8, 4e10, 200)
    result = vfcli.fit(converted(measured(system, f, 1e-9), parameter))
    found, true = (impedances(s, np.full(2, 1e-6))[:, 0] for s in (as_scattering(result.model, f), system(f)))
    assert abs(found / true - 1).max() < 0.03 and result.passive
    assert abs(as_scattering(result.model, np.array([1e3]))[0, 1, 0]) > 0.98


def test_a_rail_fitted_as_z_feeds_its_load_in_ngspice(ngspice, tmp_path):
    system = network(2, [(1, 3, series(2e-3, 1e-9)), (2, 3, series(2e-3, 5e-10)), (3, 0, shunt(2e-9))])
    result = vfcli.fit(converted(measured(system, np.geomspace(1e4, 1e9, 200)), "Z"))
    vfcli.save_model(result, tmp_path / "rail.cir", name="rail")
    circuit = ['.include "rail.cir"', "X1 a b rail", "V1 in 0 DC 1", "R1 in a 1m", "I1 b 0 DC 1"]
    assert ngspice(circuit, "op", "v(b)")[0, -1] == pytest.approx(0.995, abs=2e-4)


def test_a_form_that_cannot_hold_the_network_names_one_that_can():
    with pytest.raises(vfcli.InputError, match=r"no Z-parameters.*\by\b"):
        converted(measured(network(2, [(1, 2, series(1, 1e-9))]), np.linspace(1e8, 1e9, 20)), "Z")


def chip_inductor(causal):
    def winding(s):
        return 1 / (0.1 + s * 3e-8 + 1.2e-4 * np.sqrt(abs(s) / (2 * np.pi)) * (1 + 1j * causal)) + s * 6e-14

    return measured(
        network(2, [(1, 2, winding), (1, 0, shunt(3e-14)), (2, 0, shunt(3e-14))]), np.geomspace(1e6, 5e9, 300)
    )


def test_a_skin_loss_without_its_reactance_is_named_and_its_resistance_kept():
    samples = chip_inductor(causal=False)
    result = vfcli.fit(samples)
    found, true = (impedances(s, np.full(2, 1e-6))[:, 0].real for s in (result.model(samples.f), samples.values))
    assert [each.cause for each in result.advice] == ["skin-effect"] and np.median(abs(found / true - 1)) < 0.05
    assert not vfcli.fit(chip_inductor(causal=True)).advice


def test_data_that_no_y_model_follows_still_conducts_at_dc():
    model = vfcli.fit(converted(chip_inductor(causal=False), "Y")).model
    assert abs(as_scattering(model, np.array([1.0]))[0, 1, 0]) > 0.95


def test_a_flaw_in_a_strong_entry_does_not_hide_a_weak_resonance():
    f = np.linspace(1e9, 3e9, 800)
    tank = [(3, 0, lambda s: s * 2e-12 + 1 / (s * 3e-9) + 2e-4)]
    system = network(2, [(1, 3, shunt(1e-14)), (2, 3, shunt(1e-14)), (1, 0, series(900)), (2, 0, series(900)), *tank])
    values = measured(system, f, 1e-5).values.copy()
    values[:, 0, 0] *= 1 + 0.01 * np.sign(np.sin(f / 7e7))
    found, true = (abs(s[:, 1, 0]).max() for s in (vfcli.fit(Samples(f, values, "S")).model(f), system(f)))
    assert true < 0.02 and abs(20 * np.log10(found / true)) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_poles_are_not_spent_on_noise_in_a_short_line(seed):
    f = np.linspace(2e8, 1.1e11, 500)
    values = networks.noisy(networks.stepped_line(f, (48, 48), 2e-4), 4e-3, seed)
    assert vfcli.fit(Samples(f, values, "S")).order <= 8


@pytest.mark.parametrize("delay", [0.4e-9, 1.1e-9])
def test_a_pad_has_no_peak_above_the_band(delay):
    f = np.linspace(2e7, 1e10, 500)
    turn = np.exp(-2j * np.pi * f * delay)
    back, across = 0.04 * turn**2 * (1j * f / (1e10 + 1j * f)), 0.316 * turn
    model = vfcli.fit(Samples(f, np.transpose([[back, across], [across, back]], (2, 0, 1)), "S")).model
    assert abs(model(np.geomspace(1e10, 1e12, 4000))[:, 1, 0]).max() < 0.316 * 10 ** (3 / 20)


@pytest.mark.parametrize("seed", range(3))
def test_an_active_model_has_about_the_gain_of_its_data(seed):
    f = np.linspace(5e4, 9e8, 101)
    drifting = measured(network(1, [(1, 0, series(0.5, 4e-8))]), f, 3e-3, seed).values[:, 0, 0] * (
        1 + 0.25 * (f / 9e8) ** 2
    )
    result = vfcli.fit(Samples(f, drifting, "S"))
    assert result.passive is False and peak_gain(result.model) < 1.15 * abs(drifting).max() and result.error.rms < 0.03


def test_a_digital_filter_is_calm_up_to_half_the_sample_rate():
    f = np.geomspace(10, 2e4, 120)
    s = 1j * f
    response = 1.5e8 * s**4 / ((s + 20) ** 2 * (s + 110) * (s + 740) * (s + 12000) ** 2)
    # The peak depends on rounding, so the data is tried at several roundings.
    models = (vfcli.fit(Samples(f, response * (1 - at * 1e-12)), sample_rate=48e3).model for at in range(5))
    assert np.median([abs(each(np.linspace(2e4, 2.4e4, 2000))).max() for each in models]) < 2 * abs(response).max()


def test_a_log_sweep_that_steps_over_resonances_is_called_undersampled():
    def fitted(f):
        return vfcli.fit(Samples(f, networks.stepped_line(f, (20, 90, 20), 0.5), "S"))

    assert "undersampled" in [each.cause for each in fitted(np.geomspace(1e5, 3e9, 200)).advice]


def test_the_model_is_written_before_diagnosis_starts(tmp_path, monkeypatch):
    def look(*arguments):
        written.append(vfcli.load_model(tmp_path / "m.json").order)
        return []

    written = []
    monkeypatch.setattr(frequency, "find_advice", look)
    vfcli.save_samples(measured(random_mesh(0), np.linspace(1e7, 2e9, 100)), tmp_path / "m.s2p")
    CliRunner().invoke(make_app("fit"), ["fit", str(tmp_path / "m.s2p"), "-o", str(tmp_path / "m.json")])
    assert written == [vfcli.load_model(tmp_path / "m.json").order]


def test_a_capacitor_that_barely_shows_is_warned_of_and_can_be_blocked(vfit, ngspice, tmp_path):
    capacitor = measured(network(2, [(1, 2, series(0.02, 4e-10, 1e-7))]), np.linspace(1e8, 6e9, 60))
    vfcli.save_samples(replace(capacitor, values=capacitor.values.round(5)), tmp_path / "cap.s2p")
    assert vfit("fit", "cap.s2p", "-o", "cap.cir").says("DC, which is not known", "--dc-from open")
    assert not vfit("fit", "cap.s2p", "-o", "cap.cir", "--dc-from", "open").says("not known")
    circuit = ['.include "cap.cir"', "X1 a b cap", "V1 a 0 DC 1", "R1 b 0 50"]
    assert abs(ngspice(circuit, "op", "v(b)")[0, -1]) < 1e-6


def test_an_outlier_loses_no_other_warning(tmp_path):
    system = network(2, [(1, 3, series(2e-3, 1e-9)), (2, 3, series(2e-3, 5e-10)), (3, 0, shunt(2e-11))])
    samples = measured(system, np.geomspace(1, 1e9, 300))
    values = samples.values.copy()
    values[250] *= 1.05
    networks.write_touchstone(tmp_path / "rail.s2p", samples.f, values, "a rail")
    warnings = vfcli.fit(vfcli.read(tmp_path / "rail.s2p", param="z")).warnings
    assert any("Left out" in each for each in warnings) and any("outlier" in each for each in warnings)


def test_straps_between_nearly_shorted_ports_are_passive_and_right():
    straps = [(a, a + 1, series(2e-3 * a, 1e-9 * a)) for a in range(1, 5)]
    system = network(5, [*straps, *((port, 0, shunt(1e-13)) for port in range(1, 6))])
    result = vfcli.fit(measured(system, np.geomspace(1e5, 5e8, 120)))
    assert result.passive and all(reading.ok for reading in result.readings) and result.order <= 12


@pytest.mark.parametrize("algorithm", ["iv", "orthonormal"])
def test_another_algorithm_can_fit_the_readings_too(algorithm):
    system, f = random_mesh(1, loss=0.05), np.geomspace(1e6, 1.5e9, 200)
    result = vfcli.fit(measured(system, f, 1e-8), algorithm=algorithm, readings="2%")
    found, true = (impedances(s, np.full(2, 1e-3)).real for s in (result.model(f), system(f)))
    assert result.passive and np.mean(abs(found / true - 1) > 0.1) < 0.01
