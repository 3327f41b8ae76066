"""A model's responses in continuous and in discrete time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from systems import random_model, response, state_space

import vfcli
from sample_data import networks
from vfcli import Model, Samples, Waveform

SECOND_ORDER = Model([-1 + 3j], [[[-5j / 3]]], [[0.25]], band_hz=(0, 5))


def test_step_and_impulse_match_closed_forms():
    step, impulse = vfcli.simulate(SECOND_ORDER, "step"), vfcli.simulate(SECOND_ORDER, "impulse")
    t = step.t
    assert abs(step.values[:, 0] - (1.25 - np.exp(-t) * (np.cos(3 * t) + np.sin(3 * t) / 3))).max() < 1e-12
    assert abs(impulse.values[:, 0] - 10 / 3 * np.exp(-t) * np.sin(3 * t)).max() < 1e-12
    assert impulse.direct.tolist() == [0.25] and abs(step.values[-1, 0] - 1.25) < 2e-3


@pytest.mark.parametrize("dt", [1e-5, 0.013, 2.0])
def test_a_ramp_is_exact_at_any_step(dt):
    result = vfcli.simulate(Model([-2.0], [[[2.0]]], [[0.0]], [[0.1]]), "step", rise=0.37, span=4, dt=dt)

    def ramp(t):
        return np.where(t >= 0, t + np.expm1(-2 * abs(t)) / 2 + 0.1, 0)

    late = abs(result.t - 0.37) > 1e-9
    assert abs(result.values[:, 0] - (ramp(result.t) - ramp(result.t - 0.37)) / 0.37)[late].max() < 1e-10


def test_uneven_steps_and_several_inputs_agree_with_scipy(tmp_path):
    model, random = random_model(0, (3, 2)), np.random.default_rng(0)
    t = np.arange(400) * 2e-11
    knots = np.unique(np.r_[0, random.integers(0, 400, 60), 399])
    inputs = np.column_stack([np.interp(t, t[knots], random.standard_normal(len(knots))) for _ in range(2)])
    ours = vfcli.simulate(model, Waveform(t[knots], inputs[knots], np.empty((len(knots), 0))))
    assert abs(ours.values - signal.lsim(state_space(model, tmp_path), inputs, t)[1][knots]).max() < 1e-10


def test_the_step_response_matches_ngspice(ngspice, tmp_path, board_fit):
    vfcli.save_model(board_fit, tmp_path / "dut.cir")
    circuit = [
        ".include dut.cir",
        "X1 a b c d dut",
        "V1 s 0 PWL(0 0 100p 2)",
        "R1 s a 50",
        "R2 b 0 50",
        "R3 c 0 50",
        "R4 d 0 50",
    ]
    t, *volts = ngspice(circuit, "tran 0.2p 1.5n", "v(b) v(c) v(d)").T
    ours = vfcli.simulate(board_fit.model, "step", rise="100ps", port=1, span="1.5ns", dt="0.2ps")
    assert max(abs(np.interp(t, ours.t, ours.values[:, 1 + i]) - v).max() for i, v in enumerate(volts)) < 1e-3


def test_tdr_shows_the_middle_section():
    f = np.linspace(0, 2e10, 500)
    trace = vfcli.simulate(vfcli.fit(Samples(f, networks.stepped_line(f), "S")).model, "tdr", port=1)
    section = 2 * 0.03 * np.sqrt(3.8) / 3e8
    for start, ohms in ((0, 50), (1, 75)):
        flat = (trace.t > (start + 0.35) * section) & (trace.t < (start + 0.95) * section)
        assert flat.sum() > 20 and abs(trace.values[flat] / ohms - 1).max() < 0.02
    assert trace.warnings == ()


def test_a_fast_input_is_warned_of_and_a_slow_one_is_not(board_fit):
    t = np.arange(2000) * 1e-12
    for rise, warned in ((5e-12, True), (3e-10, False)):
        wave = Waveform(t, np.clip((t - 1e-10) / rise, 0, 1), np.empty((len(t), 0)))
        assert bool(vfcli.simulate(board_fit.model, wave).warnings) is warned
        assert bool(vfcli.simulate(board_fit.model, "step", rise=rise).warnings) is warned


@pytest.mark.parametrize("method", ["zoh", "bilinear"])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3)])
@pytest.mark.parametrize("rate", [1e9, 2e10, 1e12])
def test_discrete_models_agree_with_scipy(tmp_path, method, shape, rate):
    model = random_model(0, shape)
    model = replace(model, d=model.d * (rate != 2e10))
    arrays, _ = vfcli.discretise(model, rate, method=method)
    inputs = np.random.default_rng(0).standard_normal((300, shape[1]))
    expected = signal.dlsim(signal.cont2discrete(state_space(model, tmp_path), 1 / rate, method), inputs)[1]
    assert (
        abs(signal.dlsim((*(arrays[name] for name in "ABCD"), arrays["dt"].item()), inputs)[1] - expected).max() < 1e-9
    )
    if shape == (1, 1):
        assert abs(signal.sosfilt(arrays["sos"], inputs[:, 0]) - expected[:, 0]).max() < 1e-7 * abs(expected).max()


def test_a_proportional_term_needs_the_bilinear_method():
    model = random_model(0, (1, 1), slope=True)
    with pytest.raises(vfcli.UsageError, match="bilinear"):
        vfcli.discretise(model, 1e10)
    h = signal.sosfreqz(vfcli.discretise(model, 1e10, method="bilinear")[0]["sos"], [0.3])[1]
    assert h == pytest.approx(response(model, [1e10 * np.tan(0.15) / np.pi]).ravel())
