"""Every kind of model against every command, output and library function: a right result, or a refusal.

All the kinds model one cable, so one truth judges them all.
"""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import vfcli
from vfcli import Samples, Waveform

F = np.linspace(0, 2e9, 201)
METRES, TIMES = 0.5, np.arange(2000) * 2e-11
KINDS = ["rational", "delayed", "line", "family", "delayed family", "waveform"]
# The docs' table, as the words of each refusal.
REFUSED = {
    "noise": {"delayed": "delays", "line": "delays", "delayed family": "delays", "waveform": "delays"},
    "truncate": {"line": "loop"},
    "zoh": {"line": "bilinear"},
    "passive": {"waveform": "S, Y or Z"},
    "modes": {"waveform": "there are 1"},
}


def per_metre(f):
    s = 2j * np.pi * f
    return 2 + s * 2.2e-7 + 60 * s / (s + 6e9), 1e-4 + s * 1.1e-10


def cable(f, metres=METRES):
    z, y = per_metre(f)
    own, passed = np.sqrt(z / y), np.exp(-metres * y * np.sqrt(z / y))
    echo = (own - 50) / (own + 50)
    near, far = np.array([echo * (1 - passed**2), passed * (1 - echo**2)]) / (1 - (echo * passed) ** 2)
    return np.array([[near, far], [far, near]]).transpose(2, 0, 1)


def pulse(t):
    return np.exp(-(((t - 3e-9) / 8e-10) ** 2))


def passed_pulse():
    f = np.fft.rfftfreq(1 << 14, TIMES[1])
    return np.fft.irfft(np.fft.rfft(pulse(np.arange(1 << 14) * TIMES[1])) * cable(f)[:, 1, 0])[: len(TIMES)]


@dataclass
class Fitted:
    result: object
    model: object
    at: tuple = ()

    def is_right(self, values, f=F, within=6e-3):
        return abs(values - (cable(f) if values.shape[1] == 2 else cable(f)[:, 1:, :1])).max() < within


@cache
def fitted(kind):
    if "family" in kind:
        lengths = np.linspace(0.4, 0.6, 6) if kind == "delayed family" else np.linspace(0.48, 0.52, 6)
        runs = [Samples(F, cable(F, each), "S", swept={"len": each}) for each in lengths]
        result = vfcli.fit_family(runs, delays=kind != "family")
        return Fitted(result, vfcli.member(result, {"len": METRES}), ("--at", f"len={METRES}"))
    if kind == "line":
        f = np.geomspace(1e3, 2e9, 80)
        z, y = per_metre(f)
        result = vfcli.fit_line((f, z.real, z.imag / (2 * np.pi * f), y.real, y.imag / (2 * np.pi * f)), METRES)
    elif kind == "waveform":
        result = vfcli.fit_time(Waveform(TIMES, pulse(TIMES)[:, None], passed_pulse()[:, None]), delays=True)
    else:
        result = vfcli.fit(Samples(F, cable(F), "S"), delays=kind == "delayed")
    return Fitted(result, result.model)


def band(kind):
    """The pulse holds nothing above this."""
    return F[:40] if kind == "waveform" else F


def or_refusal(feature, kind, call):
    if kind not in REFUSED[feature]:
        return call()
    with pytest.raises(vfcli.UsageError, match=REFUSED[feature][kind]):
        call()
    return None


@pytest.mark.parametrize("kind", KINDS)
def test_the_library_takes_every_kind(kind, tmp_path):
    own, f = fitted(kind), band(kind)
    subject = own.model if own.at else own.result
    assert own.result.ok and bool(len(own.model.delays)) == (kind not in ("rational", "family"))
    assert own.is_right(vfcli.evaluate(subject, f).values, f)
    for suffix in ("json", "vfm", "npz"):
        vfcli.save_model(subject, tmp_path / f"m.{suffix}")
        assert abs(vfcli.load_model(tmp_path / f"m.{suffix}")(f) - own.model(f)).max() < 1e-12
    vfcli.save_plot(own.result, tmp_path / "m.svg")
    assert "<svg" in (tmp_path / "m.svg").read_text() and 1e-13 < vfcli.max_step(own.result) < 1e-8
    truth = Samples(f, cable(f), "S") if kind != "waveform" else Samples(f, cable(f)[:, 1:, :1])
    assert vfcli.check(subject, against=truth, tol=5e-3).ok and not vfcli.check(subject, against=truth, tol=1e-12).ok
    driven = vfcli.simulate(subject, Waveform(TIMES, pulse(TIMES)[:, None], np.empty((len(TIMES), 0))), port=1)
    assert abs(np.interp(TIMES, driven.t, driven.values[:, -1]) - passed_pulse()).max() < 3e-3

    if passive := or_refusal("passive", kind, lambda: vfcli.enforce_passivity(subject)):
        assert vfcli.check_passivity(subject).passive and own.is_right(passive(f))
    if modes := or_refusal("modes", kind, lambda: vfcli.change_ports(subject, mixed_mode="1,2")):
        assert abs(modes(f)[:, 0, 0] - (cable(f)[:, 0, 0] - cable(f)[:, 1, 0])).max() < 1e-2
    if smaller := or_refusal("truncate", kind, lambda: vfcli.truncate(subject, 0.02)):
        assert own.is_right(smaller[0](f), f, 0.03)
    if or_refusal("noise", kind, lambda: [vfcli.save_model(subject, tmp_path / "n.cir", noise=True)]):
        assert "noise" in (tmp_path / "n.cir").read_text()
    else:
        assert not list(tmp_path.glob("*.cir"))


@pytest.mark.parametrize("method", ["zoh", "bilinear"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_runs_in_discrete_time(kind, method):
    def discretise():
        return vfcli.discretise(fitted(kind).model, 1 / TIMES[1], method=method, dense=True)[0]

    if arrays := or_refusal("zoh", kind, discretise) if method == "zoh" else discretise():
        a, b, c, d = (arrays[name] for name in "ABCD")
        state, passed = np.zeros(len(a)), []
        # A held input lags by half a sample.
        for value in pulse(TIMES[:600] + TIMES[1] / 2 * (method == "zoh")):
            passed.append(c[-1] @ state + d[-1, 0] * value)
            state = a @ state + b[:, 0] * value
        assert abs(passed - passed_pulse()[:600]).max() < 6e-3


@pytest.mark.parametrize("kind", KINDS)
def test_the_commands_take_every_kind(kind, vfit, ngspice, tmp_path):
    own, f = fitted(kind), band(kind)
    vfcli.save_model(own.result, tmp_path / "m.json")
    assert vfit("info", "m.json", "--json").record["order"] == own.result.order
    name = "e.csv" if kind == "waveform" else "e.s2p"
    assert vfit("eval", "m.json", *own.at, "--freq", f"0:{f[-1]}:{len(f)}", "-o", name).code == 0
    assert own.is_right(vfcli.read(tmp_path / name).values, f)
    assert vfit("check", "m.json", *own.at, "--against", name, "--tol", "1e-8", "--report", "r.html").code == 0
    assert vfit("simulate", "m.json", *own.at, "--step", "--port", 1, "-o", "y.csv").code == 0
    settled = np.loadtxt(tmp_path / "y.csv", delimiter=",", skiprows=1)[-1, -1]
    assert settled == pytest.approx(cable(F)[0, 1, 0].real, abs=5e-3)
    assert vfit("plot", "m.json", *own.at, "-o", "p.svg").code == 0

    # A family is written whole, and the simulator takes the member.
    assert vfit("export", "m.json", "-o", "x.cir", "-o", "x.va", "-o", "x.json").code == 0
    assert json.loads((tmp_path / "x.json").read_text())["band_hz"] and "endmodule" in (tmp_path / "x.va").read_text()
    circuit = [".include x.cir", "V1 in 0 AC 1", "R1 in a 50", "R2 b 0 50", f"X1 a b x {' '.join(own.at[1:])}"]
    at, real, imaginary = ngspice(circuit, f"ac lin 30 1meg {f[-1]}", "v(b)").T
    assert abs((real + 1j * imaginary) * (1 if kind == "waveform" else 2) - own.model(at)[:, -1, 0]).max() < 1e-7

    if own.at or kind in REFUSED["noise"]:
        refused = vfit("export", "m.json", "--noise", "-o", "n.json", "-o", "n.cir")
        assert refused.code == 2 and refused.says("--noise") and not [*tmp_path.glob("n.*"), *tmp_path.glob(".vfit*")]


def test_noise_with_delays_is_refused_before_the_data_is_read(vfit, tmp_path):
    run = vfit("fit", "missing.s2p", "--delays", "--noise", "-o", "m.json", "-o", "m.cir")
    assert run.code == 2 and run.says("no finite circuit") and not list(tmp_path.iterdir())
