"""Each recipe in the docs runs as it stands, and its result is held to the physical model behind its data."""

import re
import shutil
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from conftest import ROOT, SAMPLES, run_in_bash

import vfcli
from sample_data import networks

RECIPES = dict(re.findall(r"^## (.*?)\n+```sh\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text(), re.S | re.M))


@pytest.fixture
def cook(tmp_path):
    def run(title):
        (tmp_path / "sample_data").symlink_to(SAMPLES)
        [block] = [block for heading, block in RECIPES.items() if title in heading]
        return " ".join(run_in_bash(block, tmp_path).split())

    return run


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_simulated_pulse_is_that_of_the_channel(cook):
    said = cook("transient")
    t = np.arange(2**14) * 2e-12
    f = np.fft.rfftfreq(len(t), t[1])
    drive = np.interp(t, [0.2e-9, 0.25e-9, 0.4e-9, 0.45e-9], [0, 1, 1, 0])
    through = networks.pairs(np.clip(f, 1e3, 6e10))[:, [1, 3]][:, :, [0, 2]] @ [1, -1] @ [1, -1] / 2
    far = np.fft.irfft(np.fft.rfft(drive) * through * (f < 6e10))
    rising = slice(0, far.argmax())
    delay = np.interp(0.4, np.maximum.accumulate(far[rising]), t[rising]) - 0.225e-9
    measured = {name: float(value) for name, value in re.findall(r"\b(height|delay) = (\S+)", said)}
    assert "FIT FOR USE" in said and float(re.search(r"Time step up to (\S+) ps", said)[1]) >= 2
    assert abs(measured["height"] - far.max()) < 0.01 and abs(measured["delay"] - delay) < 2e-12
    assert "pairs 1,3:2,4:5,7:6,8" in said


def test_the_rail_is_right_at_the_chip_between_its_samples(cook, tmp_path):
    said = cook("power rail")
    f = np.geomspace(1e3, 3e8, 701)
    s = 2j * np.pi * f
    bulk, small = 2 / (5e-3 + s * 0.5e-9 + 1 / (s * 22e-6)), 4 / (20e-3 + s * 0.3e-9 + 1 / (s * 1e-6))
    loads = np.column_stack([1 / (1e-3 + s * 20e-9), *[bulk] * 4, *[small] * 6, 0 * s])[:, None] * np.eye(12)
    model, truth = (
        np.linalg.inv(np.linalg.solve(np.eye(12) + each, np.eye(12) - each) / 50 + loads)[:, 11, 11]
        for each in (vfcli.load_model(tmp_path / "rail.json")(f), networks.rail(f))
    )
    assert "FIT FOR USE" in said and abs(model / truth - 1).max() < 0.01


def test_the_crystals_netlist_has_its_values(cook, tmp_path):
    said = cook("crystal")
    values = dict(re.findall(r"^([RLC][m0]) \S+ \S+ (\S+)", (tmp_path / "crystal.cir").read_text(), re.M))
    assert np.allclose([float(values[name]) for name in ("Rm", "Lm", "Cm", "C0")], [22, 7e-3, 14e-15, 3.2e-12], 0.01, 0)
    assert "FIT FOR USE" in said


def test_the_coil_has_the_inductance_and_q_of_the_part(cook, tmp_path):
    said = cook("inductor")
    f = np.geomspace(1e7, 3e9, 200)
    model, truth = (
        1 / np.linalg.solve(np.eye(2) + each, np.eye(2) - each)[:, 0, 0]
        for each in (vfcli.load_model(tmp_path / "coil.json")(f), networks.inductor(f))
    )
    assert abs(model.imag / truth.imag - 1).max() < 0.005 and abs(model.real / truth.real - 1).max() < 0.02
    assert "FIT FOR USE" in said


def test_the_filter_is_right_at_a_bias_that_no_file_has(cook, tmp_path):
    said = cook("tunable filter")
    between = vfcli.read(tmp_path / "between.s2p")
    assert "FIT FOR USE" in said and abs(between.values - networks.tuned_notch(between.f, 2.7)).max() < 1e-3


def test_the_gate_fails_the_one_unit_that_is_off(cook, tmp_path):
    said = cook("batch")
    suites = ET.parse(tmp_path / "checks.xml").iter("testsuite")
    assert [each.get("name") for each in suites if each.find(".//failure") is not None] == ["clean/unit3.s2p"]
    unit = vfcli.read(tmp_path / "clean" / "unit3.s2p")
    assert "exit code 1" in said and abs(unit.values - networks.unit(unit.f, 57.0))[unit.f <= 8e9].max() < 0.03


def test_the_modes_are_those_of_the_frame(cook, tmp_path):
    said = cook("modes")
    mass, damping, stiffness = networks.FRAME
    roots, vectors = np.linalg.eig(
        np.block([[0 * mass, np.eye(3)], [-np.linalg.solve(mass, np.hstack([stiffness, damping]))]])
    )
    upper = sorted(np.flatnonzero(roots.imag > 0), key=lambda at: abs(roots[at]))
    modes = vfcli.load_model(tmp_path / "frame.json").record["modes"]
    assert "FIT FOR USE" in said and len(modes) == 3
    for mode, root, shape in zip(modes, roots[upper], vectors[:3, upper].T):
        assert abs(mode["hz"] - abs(root) / (2 * np.pi)) < 4 * mode["hz_sigma"]
        assert abs(mode["damping"] + root.real / abs(root)) < 4 * mode["damping_sigma"]
        assert np.allclose(np.array(mode["shape"]) @ [1, 1j], shape / shape[abs(shape).argmax()], atol=0.01)
