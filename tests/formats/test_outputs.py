"""Model files, state spaces and netlists, read back by others."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT
from skrf.vectorFitting import VectorFitting
from systems import GHZ, peak_gain, random_model, response

import vfcli
from sample_data import networks
from vfcli import Model, Samples
from vfcli.formats.models import state_space as state_space_file
from vfcli.formats.output import open_output

FIXTURES = ROOT / "tests" / "fixtures"
F = np.linspace(1e6, 1.2e9, 13)
MODELS = {
    "S": replace(random_model(0, (3, 3), parameter="S", size=0.15), z0=np.array([50, 75, 10.0])),
    "Y": random_model(1, parameter="Y", size=0.01, slope=True),
    "Z": random_model(2, parameter="Z", size=80, slope=True),
    "transfer": random_model(3, (3, 2), slope=True),
}


@pytest.mark.parametrize("suffix", [".json", ".vfm", ".npz"])
@pytest.mark.parametrize("parameter", MODELS)
def test_a_saved_model_comes_back_bit_for_bit(tmp_path, parameter, suffix):
    model = MODELS[parameter]
    vfcli.save_model(model, tmp_path / f"m{suffix}")
    again = vfcli.load_model(tmp_path / f"m{suffix}")
    for name in ("poles", "residues", "d", "e", "z0", "parameter", "band_hz"):
        assert np.array_equal(getattr(again, name), getattr(model, name))


@pytest.mark.parametrize("name", ["v1.json", "v1.vfm", "v1.npz"])
def test_version_1_files_open_whole(name):
    """These files are frozen: a failure here means that released models no longer open."""
    model, s = vfcli.load_model(FIXTURES / name), 2j * np.pi * 1e8
    pair = (3e9 + 1e9j) / (s + 1e8 - 2e9j) + (3e9 - 1e9j) / (s + 1e8 + 2e9j)
    assert model(1e8)[1, 0] == pytest.approx(2 + 1e-9 * s + pair + 5e8 / (s + 3e8), rel=1e-14)
    assert (model.parameter, model.z0.tolist(), model.band_hz, model.names) == (
        "Z",
        [50, 75],
        (1e6, 1e9),
        ("in", "out"),
    )
    assert model.record["source"]["name"] == "part.z2p" and model.record["passivity"]["passive"] is True


MINIMAL = {"format": "vfit-model", "version": 1, "parameter": "transfer", "z0": None, "band_hz": [0, 1],
           "poles": [[-1, 0]], "residues": [[[[2, 0]]]], "d": [[0.5]], "e": None}  # fmt: skip


def test_a_model_needs_only_its_required_keys(tmp_path):
    (tmp_path / "m.json").write_text(json.dumps(MINIMAL))
    assert vfcli.load_model(tmp_path / "m.json")(0.0) == 2.5


@pytest.mark.parametrize(
    ("change", "message"),
    [({"version": 4}, "newer"), ({"version": 2}, "no .kind"),
     ({"format": "other"}, "not a vfit model"), ({"d": [[1, 2]]}, "shape"),
     ({"poles": [[-1, -1]]}, "imaginary"), ({"d": [[float("nan")]]}, "strict JSON"), ({"parameter": "Q"}, "parameter"),
     ({"residues": "x"}, "regular array"), ({"band_hz": [2, 1]}, "band_hz")],
)  # fmt: skip
def test_bad_model_files_are_refused(tmp_path, change, message):
    (tmp_path / "m.json").write_text(json.dumps(MINIMAL | change))
    with pytest.raises(vfcli.InputError, match=rf"m\.json.*{message}"):
        vfcli.load_model(tmp_path / "m.json")


def state_response(a, arrays, f):
    return [arrays["C"] @ np.linalg.solve(s * np.eye(len(a)) - a, arrays["B"]) + arrays["D"] + s * arrays.get("E", 0)
            for s in 2j * np.pi * f]  # fmt: skip


@pytest.mark.parametrize("parameter", MODELS)
def test_the_state_space_is_real_and_equals_the_model(tmp_path, parameter):
    vfcli.save_model(MODELS[parameter], tmp_path / "m.npz")
    arrays = dict(np.load(tmp_path / "m.npz", allow_pickle=False))
    assert all(arrays[name].dtype == float for name in "ABCD")
    assert np.allclose(state_response(arrays["A"], arrays, F), response(MODELS[parameter], F), rtol=1e-10, atol=0)


def test_the_state_space_is_minimal(tmp_path):
    rank_one = np.outer([1, 2j, 3], [1, 1 + 1j, 2])
    vfcli.save_model(Model([-1 + 5j, -2], [rank_one, np.diag([1, 2, 0])], np.eye(3)), tmp_path / "m.npz")
    assert len(np.load(tmp_path / "m.npz")["A"]) == 4


def test_a_huge_dense_matrix_is_neither_built_unasked_nor_unannounced(tmp_path, monkeypatch):
    monkeypatch.setattr(state_space_file, "LARGE_DENSE", 5)
    monkeypatch.setattr(state_space_file, "LARGEST_DENSE", 10)
    assert "dense=True" in vfcli.save_model(MODELS["S"], tmp_path / "m.npz")[0]
    arrays = dict(np.load(tmp_path / "m.npz"))
    a = np.diag(arrays["A_diagonal"]) + np.diag(arrays["A_coupling"], 1) - np.diag(arrays["A_coupling"], -1)
    assert "A" not in arrays and np.allclose(state_response(a, arrays, F), response(MODELS["S"], F))
    assert "21 states" in vfcli.save_model(MODELS["S"], tmp_path / "m.npz", dense=True)[0]
    assert np.array_equal(np.load(tmp_path / "m.npz")["A"], a)


def test_scikit_rf_opens_the_npz(tmp_path):
    vfcli.save_model(MODELS["Z"], tmp_path / "m.npz")
    theirs = VectorFitting(None)
    theirs.read_npz(str(tmp_path / "m.npz"))
    assert np.allclose(theirs.get_model_response(1, 0, F), response(MODELS["Z"], F)[:, 1, 0])


def test_truncation_saves_states_within_its_stated_error_and_stays_passive(tmp_path):
    f = np.linspace(1e7, 3e9, 150)
    model = vfcli.fit(Samples(f, networks.plane(f, 10), "S")).model
    smaller, change = vfcli.truncate(model, 2e-3)
    states = []
    for each in (model, smaller):
        vfcli.save_model(each, tmp_path / "m.npz")
        states.append(len(np.load(tmp_path / "m.npz")["A"]))
    assert states[1] < 0.7 * states[0] and change <= 2e-3 and "error" not in smaller.record
    assert abs(smaller(f) - model(f)).max() <= 1.05 * change
    assert peak_gain(smaller) <= 1 + 1e-9 and smaller.reciprocal


def port_voltages(model, h, loads):
    """For 1 V behind the first port's load."""
    if model.parameter == "S":
        root, one = np.sqrt(model.z0), np.eye(len(loads))
        h = np.linalg.solve(one - h, one + h) * np.outer(root, root)
    admittance = h if model.parameter == "Y" else np.linalg.inv(h)
    return np.linalg.inv(admittance + np.diag(1 / loads))[..., 0] / loads[0]


@pytest.mark.parametrize("ref_pins", [False, True])
@pytest.mark.parametrize("parameter", "SYZ")
def test_the_netlist_in_ngspice_ac_and_biased_op(ngspice, tmp_path, parameter, ref_pins):
    model = MODELS[parameter]
    vfcli.save_model(model, tmp_path / "dut.cir", ref_pins=ref_pins)
    ports, loads = range(model.shape[0]), np.array([30.0, 200, 5])[: model.shape[0]]
    # With reference pins, each port floats on its own supply.
    low = [f"r{i}" if ref_pins else "0" for i in ports]
    circuit = [".include dut.cir", "X1 " + " ".join(f"n{i} {low[i] * ref_pins}" for i in ports) + " dut"]
    circuit += [f"V1 src {low[0]} DC 3.3 AC 1", *(f"R{i} n{i} {low[i] if i else 'src'} {loads[i]}" for i in ports)]
    circuit += [f"Vr{i} r{i} 0 DC {i + 1} AC {i}" for i in ports if ref_pins]
    probes = " ".join(f"v(n{i},r{i})" if ref_pins else f"v(n{i})" for i in ports)
    table = ngspice(circuit, f"ac lin 13 {F[0]} {F[-1]}", probes)
    assert abs(table[:, 1::2] + 1j * table[:, 2::2] - port_voltages(model, response(model, F), loads)).max() < 1e-9
    bias = ngspice(circuit, "op", probes)[0, 1:]
    assert abs(bias - 3.3 * port_voltages(model, response(model, [0]), loads)).max() < 1e-9


def test_a_transfer_netlist_is_voltage_in_voltage_out(ngspice, tmp_path):
    vfcli.save_model(MODELS["transfer"], tmp_path / "dut.sp")
    circuit = [".include dut.sp", "X1 a b x y z dut", "V1 a 0 AC 1", "V2 b 0 AC 2", "R1 x 0 1"]
    table = ngspice(circuit, f"ac lin 13 {F[0]} {F[-1]}", "v(x) v(y) v(z)")
    assert abs(table[:, 1::2] + 1j * table[:, 2::2] - response(MODELS["transfer"], F) @ [1, 2]).max() < 1e-9


def test_the_netlist_adds_no_noise_of_its_own(ngspice, tmp_path):
    model = Model([GHZ * (-0.01 + 0.5j)], [[[0.005 * GHZ]]], [[0.1]], parameter="S", band_hz=(0, 1e9))
    vfcli.save_model(model, tmp_path / "dut.cir")
    circuit = [".include dut.cir", "X1 a dut", "V1 s 0 AC 1", "R1 s a 50"]
    f, noise = ngspice(circuit, "noise v(a) V1 lin 11 1e6 1e9\nsetplot noise1", "onoise_spectrum").T
    resistor = np.sqrt(4 * 1.380649e-23 * 300.15 * 50)
    assert noise == pytest.approx(resistor * abs(1 + response(model, f).ravel()) / 2, rel=1e-4)


def test_the_netlist_is_flat_and_keeps_names_as_comments(tmp_path):
    model = replace(MODELS["Z"], names=("a\n.end", "µ {x}; \\"), record={"source": {"name": "x\nR9 1 0 1"}})
    vfcli.save_model(model, tmp_path / "3 way (ü).lib")
    lines = [line for line in (tmp_path / "3 way (ü).lib").read_text("ascii").splitlines() if line[0] != "*"]
    assert (lines[0], lines[-1]) == (".subckt m3_way p1 p2", ".ends m3_way")
    assert all(re.fullmatch(r"[RC]\w+ \w+ \w+ [-+.e\d]+|[GE]\w+( \w+){4} [-+.e\d]+", line) for line in lines[1:-1])
    assert len({line.split()[0].lower() for line in lines[1:-1]}) == len(lines) - 2
    assert {line.split()[1] for line in lines if line[0] == "C"} <= {
        line.split()[1] for line in lines if line[0] == "R"
    }


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (tmp_path / "m.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(tmp_path / "m.json") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("m.json", "old")]
