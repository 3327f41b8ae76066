"""When `fit-time` succeeds, its model is the system, and not only a tracing of the record."""

import numpy as np
import pytest
from scipy import signal

import vfcli
from vfcli import Waveform

COUNT = 600


def random_system(random):
    """Stable, of order 1 to 4, with time in samples."""
    poles = []
    for _ in range(random.integers(1, 3)):
        size, angle = 10 ** random.uniform(-2, -0.3), random.choice([0, random.uniform(0.5, 1.5)])
        poles += [-size * np.exp(1j * angle), -size * np.exp(-1j * angle)] if angle else [-size]
    zeros = random.choice([-1, 1]) * 10 ** random.uniform(-2, 0, random.integers(len(poles)))
    return signal.lti(zeros, poles, random.uniform(0.2, 5) * abs(np.prod(poles) / np.prod(zeros)))


def random_input(random, t):
    kind = random.choice(["step", "pulse", "square", "bits", "chirp", "smooth noise", "tones"])
    edge = COUNT + random.choice([1, 2, 30, 100])
    return {
        "step": 1.0 * (t >= edge),
        "pulse": 1.0 * ((t >= edge) & (t < edge + random.integers(5, 200))),
        "square": signal.square(t / random.uniform(5, 60)),
        "bits": np.repeat(random.choice([-1.0, 1.0], len(t)), random.integers(2, 20))[: len(t)],
        "chirp": signal.chirp(t - COUNT, 0, COUNT, random.uniform(0.01, 0.1), phi=-90) * (t >= COUNT),
        "smooth noise": signal.lfilter(*signal.butter(4, random.uniform(0.02, 0.3)), random.standard_normal(len(t))),
        "tones": np.sin(t[:, None] * 10 ** random.uniform(-1.7, -0.3, random.integers(1, 5))).sum(axis=1),
    }[kind]


def random_record(seed):
    """The second half of a run, so a periodic or random input is caught in mid-stream."""
    random = np.random.default_rng(seed)
    system, t = random_system(random), np.arange(2.0 * COUNT)
    inputs = random_input(random, t)
    outputs = signal.lsim(system, inputs, t)[1][COUNT:]
    outputs = outputs + random.choice([0, 1e-3, 1e-2, 1e-1]) * outputs.std() * random.standard_normal(COUNT)
    offsets = random.choice([0, 3]) * random.standard_normal(2)
    return system, Waveform(t[:COUNT], inputs[COUNT:] + offsets[0], outputs + offsets[1])


def distance(system, model):
    """The largest in the stated band, as a share of the response there or of a fifth of its peak."""
    f = np.geomspace(*model.band_hz, 200)
    true = system.freqresp(2 * np.pi * f)[1]
    return (abs(model(f).ravel() - true) / np.maximum(abs(true), 0.2 * abs(true).max())).max()


@pytest.mark.parametrize("seeds", [range(first, first + 8) for first in (0, 64, 160, 310)], ids=str)
def test_success_means_the_true_response_in_the_stated_band(seeds):
    successes = 0
    for seed in seeds:
        system, wave = random_record(seed)
        try:
            result = vfcli.fit_time(wave)
        except vfcli.InputError as error:
            assert "excites too little" in str(error)
            continue
        assert result.model.band_hz[1] < 0.5
        if result.ok:
            assert distance(system, result.model) < 0.15, seed
            successes += 1
    assert successes >= 4


@pytest.mark.parametrize("first_times", [(0, 1), (0, 0)])
def test_a_step_right_at_the_start_gives_the_gain_and_not_a_free_state(tmp_path, first_times):
    """A heater of two lags, read by a sensor of coarse steps."""
    t = np.r_[first_times, np.arange(2, 700)]
    since = np.maximum(t - np.mean(first_times), 0)
    rise = 0.7 * (1 - (120 * np.exp(-since / 120) - 15 * np.exp(-since / 15)) / 105)
    rows = np.column_stack([t, 40.0 * (np.arange(len(t)) > 0), 0.3 * np.round((22 + 40 * rise) / 0.3)])
    np.savetxt(tmp_path / "w.csv", rows, delimiter=",")
    result = vfcli.fit_time(vfcli.read_waveform(tmp_path / "w.csv"))
    assert result.ok and result.initial == "steady" and result.model(0.0).real.item() == pytest.approx(0.7, rel=0.02)


def test_a_record_of_noise_alone_is_no_success():
    random = np.random.default_rng(0)
    wave = Waveform(np.arange(COUNT), np.repeat(random.choice([-1.0, 1.0], 60), 10), random.standard_normal(COUNT))
    result = vfcli.fit_time(wave)
    assert not result.ok and any("does not determine" in warning for warning in result.warnings)
