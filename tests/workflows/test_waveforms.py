from dataclasses import replace

import numpy as np
import pytest
from conftest import SAMPLES
from scipy import signal
from systems import GHZ, pole_error, random_model, response, rms, state_space

import vfcli
from vfcli import Model, Waveform

SYSTEM = Model(
    1e6 * np.array([-0.2 + 3j, -0.5 + 11j, -1.5]), 1e6 * np.array([0.3 - 0.2j, 0.8 + 0.4j, 1])[:, None, None], [[0.1]]
)
T = np.arange(1500) * 4e-9


def recorded(model, inputs, tmp_path, t=T, state=None):
    """Simulated by SciPy, not by vfit."""
    return Waveform(t, inputs, signal.lsim(state_space(model, tmp_path), inputs, t, state)[1])


def bits(seed, length=T.size):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1.0], length // 10), 10)


@pytest.mark.parametrize("options", [{"order": 5}, {}])
@pytest.mark.parametrize("drive", ["step", "step at once", "bits", "chirp", "mid-stream"])
def test_poles_come_back_from_a_record_that_still_rings(tmp_path, drive, options):
    inputs = {"step": 1.0 * (T > 1e-7), "step at once": np.ones(len(T)), "chirp": np.sin(2e12 * T**2)}.get(
        drive, bits(0)
    )
    wave = recorded(SYSTEM, inputs, tmp_path, state=np.arange(5) * 1e-3 if drive == "mid-stream" else None)
    result = vfcli.fit_time(wave, **options)
    assert result.ok and result.order == 5 and pole_error(result.model.poles, SYSTEM.poles) < 1e-6
    assert abs(result.model([1e5, 1e6]) - response(SYSTEM, [1e5, 1e6])).max() < 1e-5


@pytest.mark.parametrize("seed", range(5))
def test_noise_does_not_raise_the_order(tmp_path, seed):
    wave = recorded(SYSTEM, bits(seed), tmp_path)
    noise = 0.01 * rms(wave.outputs) * np.random.default_rng(seed).standard_normal(wave.outputs.shape)
    result = vfcli.fit_time(replace(wave, outputs=wave.outputs + noise))
    assert result.ok and 5 <= result.order <= 6 and pole_error(result.model.poles, SYSTEM.poles) < 0.05
    assert result.error.rms == pytest.approx(0.01, rel=0.1)


def test_offsets_before_the_trigger_are_no_part_of_the_system(tmp_path):
    wave = recorded(SYSTEM, 1.0 * (T > 2e-7), tmp_path)
    result = vfcli.fit_time(Waveform(T - 2e-7, wave.inputs + 1.2, wave.outputs - 0.7))
    assert pole_error(result.model.poles, SYSTEM.poles) < 1e-6


def test_several_experiments_give_one_multiport_model(tmp_path):
    model, t = random_model(1, (3, 2)), np.arange(600) * 2e-11
    waves = [recorded(model, np.outer(bits(i, 600), np.eye(2)[i]), tmp_path, t) for i in range(2)]
    fitted = vfcli.fit_time(waves, tol=1e-6).model
    assert abs(fitted([1e8, 7e8]) - response(model, [1e8, 7e8])).max() < 1e-6
    with pytest.raises(vfcli.InputError, match="excites too little"):
        vfcli.fit_time(waves[0])


def test_the_band_is_what_the_input_excited(tmp_path):
    chirp = vfcli.fit_time(recorded(SYSTEM, np.sin(2 * np.pi * 1e7 * T**2 / (2 * T[-1])), tmp_path))
    assert 0.8e7 < chirp.model.band_hz[1] < 1.1e7


def test_a_passive_impedance_is_fitted_passive(tmp_path):
    impedance = Model([GHZ * (-0.05 + 0.5j)], [[[GHZ * (5 + 0.5j)]]], [[0.0]])
    wave = recorded(impedance, bits(0, 800), tmp_path, np.arange(800) * 4e-11)
    noisy = replace(wave, outputs=wave.outputs + 0.2 * np.random.default_rng(0).standard_normal((800, 1)))
    result = vfcli.fit_time(noisy, param="z")
    assert result.passive and result.error.rms < 0.01


@pytest.mark.parametrize(
    ("inputs", "outputs", "cause"),
    [(0 * T, np.sin(1e6 * T), "zero"), (0 * T + 1, 0 * T + 2, "never changes"), (T, T**2, "no faster"),
     (np.sin(2e7 * T), np.cos(2e7 * T), "steady tone")],
)  # fmt: skip
def test_an_input_that_excites_too_little_is_refused(inputs, outputs, cause):
    with pytest.raises(vfcli.InputError, match=f"excites too little.*{cause}"):
        vfcli.fit_time(Waveform(T, inputs, outputs))


def test_an_rlc_circuit_is_identified_from_ngspice_output(ngspice, vfit, tmp_path):
    circuit = ["V1 in 0 PULSE(0 1 20n 10n 10n 1 2)", "R1 in a 10", "L1 a out 1u", "C1 out 0 1n"]
    ngspice(circuit, "unset wr_singlescale\ntran 0.5n 400n", "v(in) v(out)")
    assert vfit("fit-time", "out.txt", "--json").record["order"] == 2
    assert pole_error(vfcli.load_model(tmp_path / "out.vfit.json").poles, [-5e6 + 1j * np.sqrt(1e15 - 25e12)]) < 1e-3


@pytest.mark.parametrize(
    "header",
    ["Model,X\nSample Interval,1e-3\nTIME,CH1,CH2\n", "x-axis,1,2\nsecond,Volt,Volt\n", "", "Time (s),in,out\n"],
)
def test_oscilloscope_headers(tmp_path, header):
    (tmp_path / "w.csv").write_text(header + "-0.001,0,5\n0,1,6\n0.001,1,7\n0.002,1,8\n")
    wave = vfcli.read_waveform(tmp_path / "w.csv")
    assert np.column_stack([wave.t, wave.inputs, wave.outputs])[0].tolist() == [-0.001, 0, 5]


def test_named_columns_units_and_pages(tmp_path):
    page = "Index   time(ns)   v(a)   v(b)   v(c)\n------------------\n"
    (tmp_path / "w.txt").write_text(f"{page}0\t0\t1\t2\t3\n1\t1\t4\t5\t6\n\f\n{page}2\t3\t7\t8\t9\n")
    wave = vfcli.read_waveform(tmp_path / "w.txt", inputs="v(b)")
    assert wave.t == pytest.approx([0, 1e-9, 3e-9]) and wave.outputs[2].tolist() == [7, 9]
    with pytest.raises(vfcli.InputError, match="`inputs"):
        vfcli.read_waveform(tmp_path / "w.txt")


def test_the_commands_write_time_first_csv_plots_and_sections(vfit, tmp_path):
    assert vfit("fit-time", SAMPLES / "rlc_step.csv", "-o", "m.json", "--plot", "m.svg").code == 0
    run = vfit(
        "simulate", "m.json", "--input", SAMPLES / "rlc_step.csv", "--inputs", "2", "-o", "y.csv", "--plot", "y.pdf"
    )
    ours, given = (
        np.loadtxt(tmp_path / "y.csv", delimiter=",", skiprows=1),
        vfcli.read_waveform(SAMPLES / "rlc_step.csv"),
    )
    assert run.code == 0 and abs(ours - np.column_stack([given.t, given.outputs])).max() < 1e-7
    assert (tmp_path / "y.pdf").read_bytes().startswith(b"%PDF") and "<svg" in (tmp_path / "m.svg").read_text()
    assert vfit("simulate", "m.json", "--impulse", "-o", "h.csv").says("Direct term")
    assert vfit("simulate", "m.json", "--tdr", "-o", "z.csv").code == 2
    assert vfit("export", "m.json", "--sample-rate", "1GHz", "-o", "z.npz").code == 0
    assert signal.sosfilt(np.load(tmp_path / "z.npz")["sos"], np.ones(5000))[-1] == pytest.approx(1, abs=1e-6)
