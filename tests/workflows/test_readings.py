"""With no options, a model is right in what an engineer reads from it, or says that it is not."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import measured, network, series, shunt, star

import vfcli
from vfcli import Samples


def admittance(s):
    identity = np.eye(s.shape[-1])
    return np.linalg.solve(identity + s, identity - s) / 50


def inductor(seed):
    """Its DC resistance, and its S. Two shorted turns give it a skin effect."""
    random = np.random.default_rng(seed)
    r, henries = 10 ** random.uniform(-1.7, -0.5), 10 ** random.uniform(-8.7, -7.7)

    def winding(s):
        skin = sum(k * r * s / (s + 2 * np.pi * hz) for k, hz in ((3, 1.5e8), (12, 1.2e9)))
        return 1 / (r + s * henries + skin) + s * 5e-14

    return r, network(2, [(1, 2, winding), (1, 0, shunt(2e-14)), (2, 0, shunt(2e-14))])


def rounded(samples, digits=9):
    return replace(samples, values=samples.values.round(digits))


@pytest.mark.parametrize("seed", range(6))
def test_an_inductor_has_its_resistance_at_every_frequency(seed):
    f = np.linspace(2e7, 4e9, 200) if seed % 2 else np.geomspace(1e6, 4e9, 200)
    system = inductor(seed)[1]
    result = vfcli.fit(rounded(measured(system, f)))
    found, true = ((1 / admittance(s)[:, 0, 0]).real for s in (result.model(f), system(f)))
    assert abs(found / true - 1).max() < 0.03 and result.order <= 10 and result.passive
    assert all(reading.ok for reading in result.readings) and not result.advice and not result.warnings
    assert result.weighting == "uniform"
    assert result.error.peak == pytest.approx(abs(result.model(f) - system(f).round(9)).max(), rel=1e-3, abs=1e-14)


def test_the_bias_point_in_ngspice_has_the_dc_resistance(ngspice, tmp_path):
    r, system = inductor(1)
    result = vfcli.fit(rounded(measured(system, np.linspace(2e7, 4e9, 200))))
    vfcli.save_model(result, tmp_path / "coil.cir", name="coil")
    circuit = ['.include "coil.cir"', "X1 a b coil", "I1 0 a DC 1", "V1 b 0 DC 0"]
    assert ngspice(circuit, "op", "v(a)")[0, -1] == pytest.approx(r, rel=0.01)
    assert result.dc_extrapolated and f"{1e3 * r:.2g}"[:2] in result.dc and "mohm; no path to ground" in result.dc


def capacitor():
    branches = [(1, 2, series(r, 4e-10 * k, c)) for r, k, c in ((3e-3, 1, 1e-4), (0.4, 5, 1e-5), (9, 20, 8e-6))]
    return measured(network(2, branches), np.geomspace(1e2, 3e9, 301))


def test_a_capacitor_has_its_esr():
    samples = capacitor()
    found, true = (-1 / admittance(s)[:, 1, 0] for s in (vfcli.fit(samples).model(samples.f), samples.values))
    assert (abs(found - true) / true.real).max() < 0.03


def test_with_readings_off_the_model_is_smaller_and_the_miss_is_told(vfit, tmp_path):
    samples = capacitor()
    vfcli.save_samples(samples, tmp_path / "c.s2p")
    run = vfit("fit", "c.s2p", "--readings", "off", "--json")
    told = next(reading for reading in run.record["readings"] if reading["name"] == "-1/Y21")
    fitted = vfcli.load_model(tmp_path / "c.vfit.json")(samples.f)
    misses = abs(admittance(samples.values)[:, 1, 0] / admittance(fitted)[:, 1, 0] - 1)
    assert run.code == 0 and run.record["order"] <= 3 and not told["ok"]
    assert told["error"] == pytest.approx(misses.max(), rel=1e-3) and told["hz"] == samples.f[misses.argmax()]
    assert run.record["scorecard"][1]["status"] == "care" and run.record["verdict"] == "care"


def test_a_weak_coupling_is_within_half_a_decibel():
    f = np.linspace(1e7, 1e10, 200)
    s = 1j * f / 1e10
    back, across = 0.2 * s / (1 + s), 1e-3 * s / (0.1 + s) * np.exp(-2j * np.pi * f * 0.6e-9)
    result = vfcli.fit(Samples(f, np.transpose([[back, across], [across, back]], (2, 0, 1)), "S"))
    assert abs(20 * np.log10(abs(result.model(f)[10:, 1, 0] / across[10:]))).max() < 0.5


def test_data_that_is_already_right_costs_no_more_poles():
    samples = measured(network(2, [(1, 2, series(40, 3e-9)), (1, 0, shunt(1e-12, 0.01))]), np.linspace(1e7, 5e9, 100))
    assert vfcli.fit(samples).order == vfcli.fit(samples, readings="off").order


def test_a_resistance_lost_in_the_noise_is_not_chased():
    system, f = inductor(0)[1], np.geomspace(1e6, 4e9, 200)
    result = vfcli.fit(measured(system, f, 5e-4))
    assert result.order <= 6 and not result.warnings


def test_readings_are_watched_above_64_ports():
    result = vfcli.fit(measured(star(70, loss=0.002), np.geomspace(1e6, 1e9, 30)), order=1, passive=False)
    assert any(not reading.ok and reading.name.startswith("Re(1/Y(") for reading in result.readings)


def dc_block():
    return network(2, [(1, 2, series(0.4, 1e-9, 1e-7)), (1, 0, shunt(2e-13))])


def test_dc_is_called_extrapolated_and_can_be_given(vfit, tmp_path):
    vfcli.save_samples(rounded(measured(dc_block(), np.linspace(1e8, 5e9, 50)), 4), tmp_path / "lane.s2p")
    vfcli.save_samples(Samples([0.0], [np.eye(2)], "S"), tmp_path / "dc.s2p")
    assert vfit("fit", "lane.s2p").says("DC", "1 to 2:")
    run = vfit("fit", "lane.s2p", "--dc-from", "dc.s2p", "--json")
    model = vfcli.load_model(tmp_path / "lane.vfit.json")
    assert run.code == 0 and run.record["dc_extrapolated"] is False and run.record["error"]["worst"] <= 1e-3
    assert abs(model(0.0) - np.eye(2)).max() < 1e-7 and run.record["passive"]


def test_a_dc_file_in_other_terms_is_converted_and_a_wrong_one_refused():
    system = network(1, [(1, 0, series(0.3, 5e-9))])
    samples = measured(system, np.linspace(1e8, 2e9, 40))
    model = vfcli.fit(samples, dc_from=Samples([1.0], [0.25], "Z")).model
    assert 50 * (1 + model(0.0).real) / (1 - model(0.0).real) == pytest.approx(0.25, rel=1e-5)
    with pytest.raises(vfcli.UsageError, match="2 by 2"):
        vfcli.fit(samples, dc_from=Samples([0.0], [np.eye(2)], "S"))


@pytest.mark.parametrize("options", [{}, {"tol": 2e-3}, {"order": 41}])
@pytest.mark.parametrize("parameter", ["Z", "transfer"])
@pytest.mark.parametrize("seed", range(2))
def test_a_loudspeaker_is_extrapolated_calmly(seed, parameter, options):
    f, random = np.geomspace(10, 2e4, 150), np.random.default_rng(seed)
    s = 2j * np.pi * f
    z = 5.8 + 4e-4 * s / (1 + s / 2e5) + 1 / (1 / 30 + s * 4e-4 + 1 / (s * 0.025))
    drift = np.convolve(random.standard_normal((len(f), 2)) @ [1, 1j], np.ones(4), "same")
    model = vfcli.fit(Samples(f, z * (1 + 2e-3 * drift), parameter), **options).model
    below = abs(model(np.linspace(0, 10, 200)))
    assert below.min() > 5.8 / 1.25 and below.max() < 1.25 * 6.1


@pytest.mark.parametrize("seed", range(3))
def test_a_vendors_circuit_of_a_capacitor_is_right_in_its_impedance(seed):
    random = np.random.default_rng(seed)
    slow, fast = np.geomspace(3e2, 3e5, 5) * random.uniform(0.7, 1.4, 5), np.geomspace(2e6, 1e9, 5)

    def impedance(s):
        dielectric = sum(2 / hz**0.8 / (1 + s / (2 * np.pi * hz)) for hz in slow)
        skin = sum(1e-7 * hz**0.8 * s / (s + 2 * np.pi * hz) for hz in fast)
        return 1.2e-3 + 1 / (s * 1.5e-4) + dielectric + skin + 1 / (1 / (s * 3e-10) + 1 / 60 + s * 1e-12)

    f = np.geomspace(1e2, 6e9, 401)
    result = vfcli.fit(measured(network(2, [(1, 2, lambda s: 1 / impedance(s))]), f))
    true = impedance(2j * np.pi * f)
    assert result.passive and (abs(-1 / admittance(result.model(f))[:, 1, 0] - true) < 0.03 * abs(true)).all()
