"""DC without a sample there: read off the lowest samples, given, or said to be unknown."""

import numpy as np
import pytest
from circuits import measured, network, series, shunt

import vfcli
from sample_data import networks

F = np.geomspace(1e5, 1e9, 161)
RAIL = network(2, [(1, 3, series(1e-3, 2e-10)), (3, 2, series(1e-3, 3e-10)), (3, 0, series(4e-3, 5e-10, 2e-5)),
                   (2, 0, series(2e-2, 3e-10, 1e-7))])  # fmt: skip
BLOCK = network(2, [(1, 2, series(0.05, 5e-10, 1e-7)), (1, 0, shunt(1e-13)), (2, 0, shunt(1e-13))])
TEE = network(3, [(1, 2, series(0.1, 3e-10, 1e-9)), (3, 2, series(0.8, 2e-6)), (3, 2, series(2e3)),
                  (3, 0, series(0.05, 5e-10, 1e-9))])  # fmt: skip


@pytest.fixture
def operating_point(ngspice, tmp_path):
    """1 V at one pin and resistors from the others to ground: the current drawn, and each pin's voltage."""

    def run(result, driven, loads):
        assert vfcli.save_model(result, tmp_path / "m.cir", name="m") == []
        pins = [f"p{port}" for port in range(1, result.model.shape[0] + 1)]
        deck = [".include m.cir", f"X1 {' '.join(pins)} m", f"V1 p{driven} 0 1"]
        deck += [f"R{port} p{port} 0 {ohms}" for port, ohms in loads.items()]
        _, amps, *volts = ngspice(deck, "op", "i(V1) " + " ".join(f"v({pin})" for pin in pins))[0]
        return -amps, *volts

    return run


@pytest.mark.parametrize("seed", range(2))
def test_a_rail_draws_nothing_and_drops_what_its_copper_does(operating_point, seed):
    result = vfcli.fit(measured(RAIL, F, 1e-7, seed))
    assert result.dc_basis == "inferred" and result.passive
    assert abs(operating_point(result, 1, {})[0]) < 1e-6
    amps, _, volts = operating_point(result, 1, {2: 0.1})
    assert (1 - volts) / amps == pytest.approx(2e-3, rel=0.1)


def test_a_capacitor_blocks(operating_point):
    result = vfcli.fit(measured(BLOCK, F, 1e-4))
    assert abs(operating_point(result, 1, {2: 50})[2]) < 1e-5 and result.verdict == "fit"


def test_a_bias_tee_feeds_one_port_and_blocks_the_other(operating_point):
    _, blocked, fed, _ = operating_point(vfcli.fit(measured(TEE, F, 1e-5)), 3, {1: 50, 2: 10})
    assert abs(blocked) < 1e-5 and fed == pytest.approx(10 / 10.8, abs=3e-3)


def test_a_leak_that_the_samples_show_stays(operating_point):
    leaky = network(1, [(1, 0, series(0.1, 1e-9, 1e-10)), (1, 0, series(2e3))])
    assert operating_point(vfcli.fit(measured(leaky, F, 1e-6)), 1, {})[0] == pytest.approx(5e-4, rel=0.02)


def test_without_the_reading_a_noisy_rail_leaks():
    samples = measured(RAIL, F, 1e-5)
    held, free = (vfcli.fit(samples, dc_from=given).model(0.0).real.sum(axis=1) for given in (None, "free"))
    assert abs(held - 1).max() < 1e-6 < 1e-4 < abs(free - 1).max()


@pytest.mark.parametrize("param", ["s", "y", "z"])
def test_typed_resistors_are_held_in_every_parameter(param):
    f, values = np.linspace(2e9, 6e9, 120), networks.stepped_line
    result = vfcli.fit(vfcli.Samples(f, values(f), "S"), param=param, dc_from="1-2=0.5ohm,2-0=1kohm")
    expected = network(2, [(1, 2, series(0.5)), (2, 0, series(1e3))])([0.0])[0]
    assert result.dc_basis == "given" and result.model.parameter == param.upper()
    assert abs(vfcli.convert_model(result, "s")(0.0) - expected).max() < 1e-5


def test_a_band_far_from_dc_is_unknown_and_only_a_netlist_minds(vfit, tmp_path):
    f = np.linspace(4e9, 9e9, 150)
    networks.write_touchstone(tmp_path / "a.s2p", f, networks.noisy(networks.stepped_line(f), 1e-4), "a line")
    plain, netlist = vfit("fit", "a.s2p", "--json").record, vfit("fit", "a.s2p", "-o", "a.cir")
    assert (plain["dc_basis"], plain["verdict"], plain["warnings"]) == ("unknown", "fit", [])
    assert netlist.code == 0 and netlist.says("USE WITH CARE", "--dc-from through")
    assert vfit("export", "a.vfit.json", "-o", "b.cir").says("DC, which is not known")
    given = vfit("fit", "a.s2p", "--dc-from", "through", "-o", "c.cir", "-o", "c.json", "--json").record
    assert (given["dc_basis"], given["verdict"], given["warnings"]) == ("given", "fit", [])
    assert vfcli.load_model(tmp_path / "c.json")(0.0)[1, 0].real > 0.98


def test_a_fitted_circuit_has_the_dc_path_of_the_part():
    f = np.geomspace(1e6, 1e9, 120)
    s = 2j * np.pi * f
    bead, capacitor = 0.1 + 1 / (1 / 300 + 1 / (s * 1e-6) + s * 1e-12), 0.02 + s * 1e-9 + 1 / (s * 1e-8)
    for z, (low, high) in ((bead, (1e-4, 2)), (capacitor, (1e7, np.inf))):
        model = vfcli.fit_circuit(vfcli.Samples(f, z * (1 + networks.noisy(0 * z, 3e-3)), "Z")).model
        assert low < abs(vfcli.evaluate(model, [1e-3], param="z").values.item()) < high


def test_a_family_of_blocking_capacitors_blocks_between_its_files():
    def run(nf):
        values = network(2, [(1, 2, series(0.05, 5e-10, nf * 1e-9))])(F)
        return vfcli.Samples(F, networks.noisy(values, 1e-5, int(nf)), "S", swept={"nf": nf})

    family = vfcli.fit_family([run(nf) for nf in (4.0, 5.0, 6.0, 7.0, 8.0)]).family
    assert abs(vfcli.member(family, {"nf": 5.5})(0.0)[1, 0]) < 1e-3


def test_check_judges_the_operating_point_by_the_same_reading(ngspice, tmp_path):
    samples, passed = measured(RAIL, F, 1e-6), []
    for given in (None, "open"):
        vfcli.save_model(vfcli.fit(samples, dc_from=given), tmp_path / "m.cir")
        findings = vfcli.check(vfcli.read_netlist(tmp_path / "m.cir"), against=samples).findings
        passed += [each.ok for each in findings if each.name == "operating-point"]
    assert passed == [True, False]
