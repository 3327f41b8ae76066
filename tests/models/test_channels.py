"""Pulses, TDRs and eyes of data and models, against closed forms and ngspice."""

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli
from vfcli import Model, Samples

TAU = 4e-11
LOW_PASS = Model([-1 / TAU], [[[0, 1 / TAU], [1 / TAU, 0]]], np.zeros((2, 2)), parameter="S", band_hz=(0, 2e11))


def delayed(f, delay=1e-9):
    return Samples(f, LOW_PASS(f) * np.exp(-2j * np.pi * f * delay)[:, None, None], "S")


@pytest.mark.parametrize("f", [np.linspace(0, 1e11, 1001), np.linspace(3e5, 1e11, 1001), np.geomspace(1e6, 1e11, 4000)])
def test_the_pulse_of_data_is_that_of_its_system(f):
    found = vfcli.simulate(delayed(f), pulse="100ps", rise="20ps", port=1, span="2ns")

    def ramp(start):
        return (t := np.maximum(found.t - 1e-9 - start, 0)) + TAU * np.expm1(-t / TAU)

    true = (ramp(0) - ramp(2e-11) - ramp(1e-10) + ramp(1.2e-10)) / 2e-11
    assert found.names == ("S11", "S21") and abs(found.values[:, 1] - true).max() < 3e-3 and not found.warnings


def test_samples_too_far_apart_and_an_unknown_dc_are_told():
    assert "too far apart" in vfcli.simulate(delayed(np.linspace(0, 1e11, 120)), "step", rise="20ps").warnings[0]
    assert "do not show DC" in vfcli.simulate(delayed(np.linspace(3e10, 1e11, 701)), "step", rise="20ps").warnings[0]


@pytest.mark.parametrize("stimulus", [{"stimulus": "tdr"}, {"rise": "100ps"}, {"pulse": "300ps"}])
def test_data_and_its_model_share_one_edge_and_origin(board, board_fit, stimulus):
    data, model = (
        vfcli.simulate(each, **stimulus, pairs="1,2:3,4", span="2ns", dt="5ps") for each in (board, board_fit)
    )
    assert data.names == model.names and data.names[0] in ("Zd1_ohm", "Sdd11")
    assert abs(data.values - model.values).max() < 0.02 * abs(model.values).max()


@pytest.mark.parametrize("pam4", [False, True])
def test_the_eye_of_one_pole_has_its_closed_form(pam4):
    left, steps = np.exp(-1e-10 / TAU), 3 if pam4 else 1
    eye = vfcli.simulate(LOW_PASS, eye="20Gbps" if pam4 else "10GBd", rise=0, pam4=pam4).eye
    assert eye.height == pytest.approx((1 - left) / steps - left, abs=1e-4) == eye.worst_height
    assert pam4 or eye.width == pytest.approx(1e-10 + TAU * np.log(1 - left), rel=3e-3)
    assert vfcli.simulate(LOW_PASS, eye="100GBd", pam4=pam4).eye.height == 0


def test_crosstalk_takes_its_own_swing_from_the_eye():
    through = np.array([[0.8, 0.05], [0.05, 0.8]])
    bus = Model([], np.zeros((0, 4, 4)), np.kron(through, [[0, 1], [1, 0]]), parameter="S", band_hz=(0, 1e11))
    heights = [vfcli.simulate(bus, eye=1e10, crosstalk=each).eye.height for each in (False, True)]
    assert heights == pytest.approx([0.8, 0.75])


def test_the_eye_of_the_data_is_that_of_a_prbs_transient_in_ngspice(board, board_fit, ngspice, tmp_path):
    baud, count = 8e9, 300
    found = vfcli.simulate(board, eye=baud, rise="100ps")
    bits = found.values[31::32, 0][:count]
    corners = np.column_stack([np.arange(count), np.arange(count) + 0.8]).ravel() / baud
    levels = np.column_stack([np.append(0, bits[:-1]), bits]).ravel()
    vfcli.save_model(board_fit, tmp_path / "m.cir")
    source = " ".join(f"{t:.9g} {2 * v:.3g}" for t, v in zip(corners, levels))
    circuit = [
        ".include m.cir",
        f"V1 d 0 PWL({source})",
        "R1 d a 50",
        "X1 a b c e m",
        "R2 b 0 50",
        "R3 c 0 50",
        "R4 e 0 50",
    ]
    t, far = ngspice(circuit, f"tran 4p {count / baud} 0 4p", "v(c)").T
    settled = np.arange(20, count - 10)
    offsets = np.linspace(-1, 1, 401) / baud
    traces = np.interp(settled[:, None] / baud + found.eye.delay + offsets, t, far) * np.sign(bits[settled])[:, None]
    assert 2 * traces.min(axis=0).max() == pytest.approx(found.eye.height, abs=0.02)
    assert (traces.min(axis=0) > 0).mean() * 2 / baud == pytest.approx(found.eye.width, abs=3e-12)


def test_the_command_takes_data_and_the_report_of_a_channel_has_its_eye(vfit, tmp_path):
    run = vfit("simulate", SAMPLES / "pairs.s8p", "--eye", "10GBd", "--pairs", "1,3:2,4", "--port", "2", "--json")
    assert run.record["signals"] == ["input", "Sdd12"] and 0.4 < run.record["eye"]["height"] < 0.7
    assert vfit("simulate", SAMPLES / "channel.s2p", "--eye", "1GBd").says("no equaliser")
    assert vfit("check", SAMPLES / "pairs.s8p", "--report", "r.html").code == 0
    assert "In time" in (tmp_path / "r.html").read_text()
