"""Netlists and Verilog-A in three real simulators, and their thermal noise."""

import numpy as np
import pytest
from conftest import ROOT, SAMPLES
from systems import GHZ, random_model

import vfcli
from sample_data.networks import scattering, tuned_notch
from vfcli import Model, Samples, Waveform

BOLTZMANN, KELVIN = 1.380649e-23, 300.15
F = np.linspace(1e8, 3e9, 120)
CORNERS, LEVELS = [0, 2e-10, 6e-10, 1.5e-9, 1.9e-9, 8e-9], [0, 0, 1, 1, 0, 0]


def model_of(kind):
    if kind == "delayed":
        return vfcli.load_model(ROOT / "tests" / "fixtures" / "v2_delayed.json")
    model = random_model(3, parameter=kind, size={"Y": 4e-3, "Z": 10}.get(kind, 0.2))
    return model if kind == "transfer" else vfcli.enforce_passivity(model)


def behind_fifty_ohm(model):
    """The gain from a source behind 50 ohm to the second port under 50 ohm, or to a second output."""
    if model.parameter == "transfer":
        return lambda f: model(f)[:, 1, 0]
    return lambda f: vfcli.evaluate(model, f, param="s", z0=50).values[:, 1, 0] / 2


@pytest.fixture(params=["ngspice", "gnucap", "vacask", "verilog-a"])
def simulator(request, tmp_path):
    """Gives the frequencies and gains of an AC sweep, and the times and volts of a pulse's response."""
    tool = request.getfixturevalue(request.param.replace("verilog-a", "vacask"))

    def run(model):
        vfcli.save_model(model, tmp_path / (name := "m.va" if request.param == "verilog-a" else "m.cir"))
        pins = "a 0 c b" if model.parameter == "transfer" else "a b"
        points = [value for pair in zip(CORNERS, LEVELS) for value in pair]
        if request.param in ("ngspice", "gnucap"):
            circuit = [".include m.cir", f"X1 {pins} m", f"V1 in 0 DC 0 AC 1 PWL({' '.join(map(str, points))})",
                       "R1 in a 50", "R2 b 0 50"]  # fmt: skip
            f, real, imaginary = tool(circuit, "ac lin 12 1e7 1e9", "vr(b) vi(b)").T
            steps = "tran 1p 8n 0 1p" if request.param == "ngspice" else "tran 1p 8n 0 dtmax=1p"
            return f, real + 1j * imaginary, *tool(circuit, steps, "v(b)").T
        circuit = [f"x1 ({pins}) m", f'v1 (in 0) vsource dc=0 mag=1 type="pwl" wave={points}',
                   "r1 (in a) resistor r=50", "r2 (b 0) resistor r=50"]  # fmt: skip
        ac = tool(name, circuit, 'ac from=1e7 to=1e9 mode="lin" points=11')
        tran = tool(name, circuit, "tran step=1e-12 stop=8e-9 maxstep=1e-12")
        return ac["frequency"].real, ac["b"], tran["time"].real, tran["b"].real

    run.name = request.param
    return run


@pytest.mark.parametrize("kind", ["S", "Y", "Z", "transfer", "delayed"])
def test_each_simulator_agrees_in_frequency_and_in_time(simulator, kind):
    if (simulator.name, kind) == ("vacask", "delayed"):
        pytest.skip("VACASK reads no lossless line from a SPICE netlist; its Verilog-A has the delays")
    model = model_of(kind)
    f, gains, t, volts = simulator(model)
    assert abs(gains - behind_fifty_ohm(model)(f)).max() < 1e-6
    if kind in ("Y", "Z"):
        wide = np.linspace(0, 2e10, 2000)
        model = vfcli.fit(vfcli.evaluate(model, wide, param="s", z0=50), tol=1e-7, passive=False).model
    t, first = np.unique(t, return_index=True)
    knots = np.union1d(t, CORNERS)
    wave = Waveform(knots, np.interp(knots, CORNERS, LEVELS), np.empty((len(knots), 0)))
    expected = vfcli.simulate(model, wave, port=1).values[:, 1] * (1 if kind == "transfer" else 0.5)
    assert abs(volts[first] - np.interp(t, knots, expected)).max() < 2e-3 * abs(expected).max()


def series_inductor(f):
    z = 0.02 + 2j * np.pi * f * 5e-9
    return np.array([[z, 100 + 0 * z], [100 + 0 * z, z]]).transpose(2, 0, 1) / (z + 100)[:, None, None]


def pad(f):
    arm = 16.6 + 2j * np.pi * f[:, None, None] * 2e-10
    return scattering(66.9 + arm * np.eye(2))


def output_noise(ngspice, circuit, nodes):
    """In V²/Hz, with the frequencies."""
    table = ngspice(
        [".include m.cir", *circuit], f"noise v({nodes}) V1 lin 15 2e8 2.9e9\nsetplot noise1", "onoise_spectrum"
    )
    return table[:, 0], table[:, 1] ** 2


@pytest.mark.parametrize("param", ["s", "y", "z"])
@pytest.mark.parametrize(
    "network", [pad, lambda f: tuned_notch(f, 2.2), series_inductor], ids=["pad", "filter", "coil"]
)
def test_the_noise_figure_is_the_available_loss(network, param, ngspice, tmp_path):
    if network is series_inductor and param == "z":
        pytest.skip("a series part has no Z")
    model = vfcli.fit(Samples(F, network(F), "S"), tol=1e-6, param=param).model
    vfcli.save_model(model, tmp_path / "m.cir", noise=True)
    circuit = ["X1 a b m", "V1 in 0 DC 0 AC 1", "R1 in a 50", "G2 b 0 b 0 0.02"]
    f, noise = output_noise(ngspice, circuit, "b")
    s = network(f)
    factor, loss = (
        noise / (BOLTZMANN * KELVIN * 50 * abs(s[:, 1, 0]) ** 2),
        (1 - abs(s[:, 1, 1]) ** 2) / abs(s[:, 1, 0]) ** 2,
    )
    assert abs(10 * np.log10(factor / loss)).max() < 0.005 and factor - 1 == pytest.approx(loss - 1, rel=0.01)
    f, real, imaginary = ngspice([".include m.cir", *circuit], "ac lin 9 2e8 3e9", "v(b)").T
    assert abs(real + 1j * imaginary - behind_fifty_ohm(model)(f)).max() < 1e-9


def test_a_rail_of_milliohms_has_the_noise_of_its_real_part(ngspice, tmp_path):
    model = vfcli.fit(vfcli.read(SAMPLES / "pdn.csv")).model
    vfcli.save_model(model, tmp_path / "m.cir", noise=True, temperature=77)
    circuit = [".include m.cir", "X1 a m", "V1 in 0 DC 0 AC 1", "G1 a 0 in 0 1", ".temp 125"]
    f, noise = ngspice(circuit, "noise v(a) V1 dec 5 100 1e9\nsetplot noise1", "onoise_spectrum").T
    assert noise**2 == pytest.approx(4 * BOLTZMANN * 77 * model(f).ravel().real, rel=5e-3, abs=0)


@pytest.mark.parametrize("celsius", [-40, 125])
def test_noise_follows_the_simulators_temperature(celsius, ngspice, tmp_path):
    vfcli.save_model(Model([], np.empty((0, 1, 1)), [[0.2]], None, "S"), tmp_path / "m.cir", noise=True)
    _, noise = output_noise(ngspice, ["X1 a m", "V1 in 0 DC 0 AC 1", "G1 a 0 in 0 1", f".temp {celsius}"], "a")
    assert noise == pytest.approx(4 * BOLTZMANN * (273.15 + celsius) * 75, rel=1e-4, abs=0)


def test_gnucap_reads_a_noisy_netlist(gnucap, tmp_path):
    vfcli.save_model(model := model_of("S"), tmp_path / "m.cir", noise=True, temperature=77)
    circuit = [".include m.cir", "X1 a b m", "V1 in 0 DC 0 AC 1", "R1 in a 50", "R2 b 0 50"]
    f, real, imaginary = gnucap(circuit, "ac lin 5 1e7 1e9", "vr(b) vi(b)").T
    assert abs(real + 1j * imaginary - behind_fifty_ohm(model)(f)).max() < 1e-6


@pytest.mark.parametrize("parameter", ["S", "Y", "Z"])
def test_the_noise_of_two_ports_has_the_right_correlation(parameter, ngspice, tmp_path):
    """The model is not reciprocal, so the correlation is complex. A line between the ports shows its imaginary part."""
    model = model_of(parameter)
    model = (
        Model(model.poles, model.residues, model.d, None, parameter, [50, 75], model.band_hz)
        if parameter == "S"
        else model
    )
    vfcli.save_model(model, tmp_path / "m.cir", noise=True)
    circuit = [
        "X1 a b m",
        "V1 in 0 DC 0 AC 1",
        "G1 a 0 in 0 1",
        "E1 c 0 b 0 1",
        "T1 c 0 d 0 Z0=1 TD=0.3n",
        "G2 d 0 d 0 1",
    ]
    for nodes, delay in (("a,b", 0), ("a,d", 3e-10)):
        f, noise = output_noise(ngspice, circuit, nodes)
        z, probe = (
            vfcli.evaluate(model, f, param="z").values,
            np.column_stack([1 + 0 * f, -np.exp(-2j * np.pi * f * delay)]),
        )
        expected = 4 * BOLTZMANN * KELVIN * np.einsum("fi,fij,fj->f", probe, z, probe.conj()).real
        assert noise == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("name", ["m.cir", "m.va"])
@pytest.mark.parametrize("kelvin", [None, 600])
def test_vacask_has_the_noise_too(name, kelvin, vacask, tmp_path):
    model = vfcli.fit(Samples(F, pad(F), "S"), tol=1e-6).model
    vfcli.save_model(model, tmp_path / name, noise=True, temperature=kelvin)
    circuit = ["x1 (a b) m", "v1 (in 0) vsource dc=0 mag=1", "r1 (in a) resistor r=50", "r2 (b 0) resistor r=50"]
    found = vacask(name, circuit, 'noise out="b" in="v1" from=2e8 to=2e9 mode="lin" points=4')
    own, s = (found["onoise"] - found["n(r1)"] - found["n(r2)"]).real, pad(found["frequency"].real)
    assert own == pytest.approx(
        BOLTZMANN * (kelvin or KELVIN) * 50 * (1 - (abs(s[:, 1]) ** 2).sum(axis=1)), rel=1e-3, abs=0
    )


def test_reference_pins_float_in_verilog_a(vacask, tmp_path):
    vfcli.save_model(model := model_of("S"), tmp_path / "m.va", ref_pins=True)
    circuit = ["x1 (a 0 b low) m", "v1 (in 0) vsource dc=0 mag=1", "v2 (low 0) vsource dc=3 mag=0.7",
               "r1 (in a) resistor r=50", "r2 (b low) resistor r=50"]  # fmt: skip
    found = vacask("m.va", circuit, 'ac from=1e7 to=1e9 mode="lin" points=5')
    assert abs(found["b"] - found["low"] - behind_fifty_ohm(model)(found["frequency"].real)).max() < 1e-9


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: random_model(0, parameter="S", size=3), "needs a passive model"),
        (lambda: model_of("transfer"), "transfer function"),
        (lambda: model_of("delayed"), "has delays"),
        (
            lambda: Model(-GHZ * np.geomspace(0.1, 9, 51), [1e6 * np.eye(10)] * 51, np.zeros((10, 10)), None, "S"),
            "510 states",
        ),
    ],
)
def test_noise_is_refused_with_its_cause_and_no_file(model, cause, tmp_path):
    with pytest.raises(vfcli.UsageError, match=cause):
        vfcli.save_model(model(), tmp_path / "m.cir", noise=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".cir", ".va"])
def test_lines_are_short_and_the_header_tells_of_noise(suffix, tmp_path):
    names = tuple("long name " * 30 + str(port) for port in range(40))
    model = Model([-GHZ], [0.1 * GHZ * np.eye(40)], np.zeros((40, 40)), None, "S", names=names)
    for noise, words in ((False, "It is noiseless"), (True, "thermal noise of its losses")):
        vfcli.save_model(model, tmp_path / f"m{suffix}", name="n" * 80, ref_pins=True, noise=noise)
        text = (tmp_path / f"m{suffix}").read_text()
        assert words in text and max(map(len, text.splitlines())) <= 132


def test_the_command_writes_noise_and_resumes_verilog_a(vfit, tmp_path):
    words = "fit", SAMPLES / "pdn.csv", "-o", "m.va", "--noise", "--resume", "--json"
    assert vfit(*words).code == 0 and "white_noise" in (tmp_path / "m.va").read_text()
    assert vfit(*words).record["skipped"]
    assert vfit("fit", SAMPLES / "pdn.csv", "--noise").code == 2


def test_a_fit_whose_noise_is_refused_writes_nothing(vfit, tmp_path):
    run = vfit("fit", SAMPLES / "amplifier.s2p", "-o", "m.cir", "-o", "m.json", "--noise")
    assert run.code == 2 and run.says("needs a passive model")
    assert not list(tmp_path.iterdir())
