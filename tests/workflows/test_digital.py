"""Digital filters, judged by running the file that is written in SciPy."""

import numpy as np
import pytest
from scipy import signal
from systems import rms

import vfcli
from vfcli import Samples, Waveform

RATE = 48e3
ELLIPTIC = signal.ellip(8, 0.5, 60, 9e3, fs=RATE, output="sos")


def of_sections(sos, f):
    return signal.sosfreqz(sos, f, fs=RATE)[1]


def of_state_space(arrays, f):
    z = np.exp(2j * np.pi * f * arrays["dt"])[:, None, None]
    return arrays["C"] @ np.linalg.solve(z * np.eye(len(arrays["A"])) - arrays["A"], arrays["B"][None]) + arrays["D"]


@pytest.mark.parametrize("order", [8, "auto"])
def test_an_elliptic_filter_is_recovered(tmp_path, order):
    f, between = np.linspace(0, RATE / 2, 401), np.linspace(7, RATE / 2, 1000)
    result = vfcli.fit(Samples(f, of_sections(ELLIPTIC, f)), order=order, sample_rate="48kHz")
    assert result.order == 8 and "Left out 1 point" in result.warnings[0]
    assert vfcli.save_model(result, tmp_path / "z.npz") == []
    written, true = np.load(tmp_path / "z.npz"), of_sections(ELLIPTIC, between)
    for found in of_sections(written["sos"], between), of_state_space(written, between), result.model(between):
        assert abs(found.ravel() - true).max() < 1e-7
    with pytest.raises(vfcli.UsageError, match="continuous time"):
        vfcli.simulate(result)


def test_near_nyquist_it_is_far_closer_to_an_analogue_response_than_a_converted_model():
    f = np.linspace(20, 0.42 * RATE, 400)
    h = signal.freqs(*signal.cheby1(6, 1, 2 * np.pi * 14e3, analog=True), 2 * np.pi * f)[1]
    data, high = Samples(f, h), f > 0.3 * RATE
    analogue, digital = (vfcli.fit(data, order=6, weight="uniform", sample_rate=rate) for rate in (None, RATE))

    def error(result, method="zoh"):
        return rms((of_sections(vfcli.discretise(result, RATE, method=method)[0]["sos"], f) - h)[high])

    assert error(digital) < min(error(analogue, "zoh"), error(analogue, "bilinear")) / 10


def test_a_multiport_filter_is_passive_on_the_whole_circle_and_its_error_is_the_files(vfit, tmp_path, board):
    vfcli.save_samples(board, tmp_path / "b.s4p")
    run = vfit("fit", "b.s4p", "--sample-rate", "40GHz", "--json", "--report", "r.html")
    record, written = run.record, np.load(tmp_path / "b.vfit.npz")
    assert run.code == 0 and record["passive"] and abs(np.linalg.eigvals(written["A"])).max() < 1
    assert record["error"]["rms"] == pytest.approx(rms(of_state_space(written, board.f) - board.values), rel=1e-4)
    assert np.linalg.svd(of_state_space(written, np.linspace(0, 2e10, 1500)), compute_uv=False).max() <= 1 + 1e-9
    assert vfit("fit", "b.s4p", "--sample-rate", "40GHz", "-o", "b.cir").says("must end in .npz")


@pytest.mark.parametrize(("skipped", "noise", "limit"), [(0, 0, 1e-7), (100, 0, 1e-7), (0, 1e-3, 2e-3)])
def test_an_elliptic_filter_is_recovered_from_its_sequences(skipped, noise, limit):
    drive, extra = np.random.default_rng(0).standard_normal((2, 3000))
    output = signal.sosfilt(ELLIPTIC, drive) + noise * extra
    wave = Waveform(np.arange(3000 - skipped) / RATE, drive[skipped:], output[skipped:])
    result = vfcli.fit_time(wave, sample_rate=RATE, order="auto" if noise else 8, initial="free" if skipped else "rest")
    sos, f = vfcli.discretise(result, RATE)[0]["sos"], np.linspace(0, RATE / 2, 500)
    assert result.ok and result.order == 8 and abs(of_sections(sos, f) - of_sections(ELLIPTIC, f)).max() < limit
    if noise:
        assert result.error.rms == pytest.approx(rms(signal.sosfilt(sos, drive) - output) / rms(output), rel=1e-3)


def test_fit_time_writes_the_filter_and_refuses_another_rate(vfit, tmp_path):
    drive = np.r_[np.zeros(20), np.random.default_rng(1).standard_normal(800)]
    output = signal.sosfilt(signal.butter(3, 5e3, fs=RATE, output="sos"), drive)
    np.savetxt(
        tmp_path / "w.csv",
        np.c_[np.arange(820) / RATE, drive, output],
        delimiter=",",
        header="time,in,out",
        comments="",
    )
    run = vfit("fit-time", "w.csv", "--sample-rate", "48kHz", "--tol", 1e-8, "--poles")
    assert run.code == 0 and run.says("a filter for 48 kHz")
    assert abs(signal.sosfilt(np.load(tmp_path / "w.vfit.npz")["sos"], drive) - output).max() < 1e-7
    other = vfit("fit-time", "w.csv", "--sample-rate", "96kHz")
    assert other.code == 2 and other.says("w.csv: the record is sampled at 48 kHz")
