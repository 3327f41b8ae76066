"""A reader keeps each record whole, and honours the units and references that a file states."""

import numpy as np
import pytest
from scipy.io import savemat

import vfcli

F = np.linspace(1e8, 1e9, 20)
S = 0.5 * np.exp(-1j * F / 3e8)


@pytest.fixture
def mat(tmp_path):
    def read(**variables):
        savemat(tmp_path / "d.mat", variables, do_compression=True)
        return vfcli.read(tmp_path / "d.mat")

    return read


def test_two_structures_are_not_mixed(mat):
    found = mat(sim={"f": F, "S": S}, meas={"f": 2 * F, "S": -S, "z0": 75.0})
    assert found.z0 == 50 and np.allclose(found.values.ravel(), S) and "'meas'" in found.warnings[0]
    assert mat(f=F, data={"S": S, "z0": 75.0}).z0 == 75


def test_the_frequency_and_its_stated_unit_are_found(mat):
    assert np.allclose(mat(W=np.arange(1.0, 21), f=F, S=S).f, F)
    assert np.allclose(mat(Frequency=F / 1e6, FrequencyUnit="MHz", ResponseData=S).f, F)
    assert np.allclose(mat(Frequency=2 * np.pi * F, FrequencyUnit="rad/TimeUnit", TimeUnit="seconds", H=S).f, F)
    with pytest.raises(vfcli.InputError, match="furlongs"):
        mat(Frequency=F, FrequencyUnit="furlongs", H=S)


@pytest.mark.parametrize("ports", [1, 2])
def test_a_reference_for_each_frequency_is_used(ports, mat):
    z0, z = np.linspace(60, 90, 20), 20 + 1j * F / 1e7
    found = mat(f=F, S=(np.eye(ports)[:, :, None] * (z - z0) / (z + z0)).squeeze(), z0=z0)
    assert np.allclose(found.values[:, 0, 0], (z - 50) / (z + 50))


def test_too_many_points_are_refused_before_they_become_a_table(mat):
    with pytest.raises(vfcli.InputError, match="limit of 5,000,000"):
        mat(f=np.zeros(5_000_001, np.int8), S=np.zeros(5_000_001, np.int8))


def test_an_axis_in_rpm_is_converted(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    function = {"type": 58, "func_type": 4, "rsp_node": 1, "rsp_dir": 3, "ref_node": 1, "ref_dir": 3, "data": S}
    axis = {
        "x": 600.0 * np.arange(1, 21),
        "abscissa_spacing": 1,
        "orddenom_spec_data_type": 13,
        "abscissa_axis_units_lab": "rpm",
    }
    pyuff.UFF(str(tmp_path / "d.uff")).write_sets(function | axis, mode="overwrite")
    assert np.allclose(vfcli.read(tmp_path / "d.uff").f, 10 * np.arange(1, 21))


def test_the_equations_of_a_qucs_dataset_are_left_out(vfit, tmp_path):
    blocks = {"dBS21_3rd": "-3\n-4", **{f"S[{i},{j}]": f"+0.{i}{j}-j0.1\n+0.5+j0.1" for i in (1, 2) for j in (1, 2)}}
    text = "".join(f"<dep {name} frequency>\n{values}\n</dep>\n" for name, values in blocks.items())
    (tmp_path / "d.dat").write_text(f"<Qucs Dataset 0.0.19>\n<indep frequency 2>\n1e6\n2e6\n</indep>\n{text}")
    found = vfcli.read(tmp_path / "d.dat")
    assert found.shape == (2, 2) and any("dBS21_3rd" in each for each in found.notes)
    assert vfit("convert", "d.dat", "--trace", "S[2,1]", "-o", "-").says("0.21,-0.1")


@pytest.mark.parametrize(
    ("of", "limit"), [("S11", '"5ohm"'), ("Z11", '"1mS"'), ("delay(S21)", "900"), ("l(Z11)", "3"), ("l(Z11)", '"3nH"')]
)
def test_a_limit_that_means_nothing_is_an_error(of, limit, tmp_path):
    (tmp_path / "s.toml").write_text(f'[[limit]]\nof = "{of}"\nmax = {limit}')
    f = np.zeros(1) if "nH" in limit else F
    with pytest.raises(vfcli.UsageError, match="s.toml"):
        vfcli.check(vfcli.Samples(f, np.full((len(f), 2, 2), 0.3), "S"), spec=tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (1e80 * np.eye(2), "fit --dc-from open --json"),
        (np.full((1, 1), 2.0), "fit --param y --json"),
        (1 - np.eye(2), "fit --poles"),
        (1 - np.eye(2), "simulate --eye 1GBd"),
        (np.zeros((2, 2)), "simulate --eye 1GBd"),
        (np.eye(2), "plot --view tdr,step,pulse,eye -o p.png"),
        (-np.eye(2), "convert --terminate 2=short -o x.s1p"),
        (-np.eye(1), "fit-circuit --circuit R+L"),
    ],
)
def test_degenerate_data_gives_a_result_or_a_refusal_and_no_warning_from_numpy(values, words, vfit, tmp_path):
    vfcli.save_samples(vfcli.Samples(F, np.tile(values, (20, 1, 1)), "S"), tmp_path / "d.ts")
    assert vfit(words.split()[0], "d.ts", *words.split()[1:]).code < 4


@pytest.mark.parametrize("ports", [1, 3])
def test_a_negative_resistor_that_cancels_its_reference_gets_a_verdict(ports, vfit, tmp_path):
    vfcli.save_samples(vfcli.Samples(F, np.tile(-50 * np.eye(ports), (20, 1, 1)), "Z"), tmp_path / "d.ts")
    record = vfit("fit", "d.ts", "-o", "m.json", "-o", "m.cir", "--json").record
    right = np.allclose(vfcli.load_model(tmp_path / "m.json")(F), -50 * np.eye(ports), atol=0.1)
    assert (tmp_path / "m.cir").exists() and (right or record["verdict"] == "miss")
