"""Models with delays: found from data, passive, and the same in every form."""

import json
import random

import numpy as np
import pytest
from circuits import measured
from conftest import ROOT, SAMPLES
from scipy.linalg import svdvals
from systems import rms

import vfcli
from vfcli import Samples, Waveform

F = np.linspace(0, 5e9, 1500)
FIXTURES = ROOT / "tests" / "fixtures"


def line(delay, f=F):
    """Of 42 ohm, with the same loss at any length."""
    s = 2j * np.pi * f
    z, y = 2 + 2e-4 * np.sqrt(s) + s * 42 * delay, 1e-6 + s * delay / 42
    own, passed = np.sqrt(z / y), np.exp(-y * np.sqrt(z / y))
    echo = (own - 50) / (own + 50)
    near, far = np.array([echo * (1 - passed**2), passed * (1 - echo**2)]) / (1 - (echo * passed) ** 2)
    return Samples(f, np.array([[near, far], [far, near]]).transpose(2, 0, 1), "S")


def by_the_format(document, f):
    """The response, from the file's own words."""
    s = 2j * np.pi * np.asarray(f, float)

    def rational(poles, residues, d):
        pairs = zip(np.reshape(poles, (-1, 2)) @ [1, 1j], residues)
        return d + sum(r / (s - p) + (np.conj(r) / (s - p.conjugate()) if p.imag else 0) for p, r in pairs) + 0 * s

    h = np.zeros((len(s), *np.shape(document["d"])), complex)
    for i, j in np.ndindex(h.shape[1:]):
        residues = [complex(*each[i][j]) for each in document["residues"]]
        h[:, i, j] = rational(document["poles"], residues, document["d"][i][j])
    for term in document["delayed"]:
        own = rational(term["poles"], [complex(*each) for each in term["residues"]], term["d"])
        h[:, term["output"], term["input"]] += own * np.exp(-s * term["delay_s"])
    return h


def document_of(model, tmp_path):
    vfcli.save_model(model, tmp_path / "d.json")
    return json.loads((tmp_path / "d.json").read_text())


def true_gain(model, tmp_path):
    f = np.linspace(0, 12 * model.band_hz[1], int(400 * model.band_hz[1] * model.delays.max()))
    return np.linalg.norm(by_the_format(document_of(model, tmp_path), f), 2, axis=(1, 2)).max()


def loaded(tmp_path, terms, parameter="S", d=((0, 0), (0, 0)), **keys):
    """`terms` are (output, input, delay, gain, corner in Hz); with no corner, the gain never falls."""
    listed = [
        {"output": i, "input": j, "delay_s": delay, "d": 0 if corner else gain,
         "poles": [[-2 * np.pi * corner, 0]] * bool(corner),
         "residues": [[2 * np.pi * corner * gain, 0]] * bool(corner)}
        for i, j, delay, gain, corner in terms
    ]  # fmt: skip
    document = {"format": "vfit-model", "version": 2, "kind": "delayed", "parameter": parameter, "z0": [50] * len(d),
                "band_hz": [0, 1e9], "poles": [], "residues": [], "d": d, "e": None, "delayed": listed}  # fmt: skip
    (tmp_path / "m.json").write_text(json.dumps(document | keys))
    return vfcli.load_model(tmp_path / "m.json")


@pytest.fixture(scope="module")
def fitted():
    return vfcli.fit(line(3e-9), delays=True, tol=1e-3)


def test_delays_come_back_and_length_costs_nothing(fitted, tmp_path):
    long = vfcli.fit(line(3e-8), delays=True, tol=1e-3)
    for result, delay in ((fitted, 3e-9), (long, 3e-8)):
        model, terms = result.model, document_of(result, tmp_path)["delayed"]
        assert min(t["delay_s"] for t in terms if t["output"] != t["input"]) == pytest.approx(delay, rel=0.01)
        assert min(abs(model.delays / (2 * delay) - 1)) < 0.01
        assert result.ok and result.passive and model.reciprocal and true_gain(model, tmp_path) <= 1 + 1e-9
        assert abs(model(0.0) - line(delay).values[0]).max() < 1e-7
        between = F[1:] - F[1] / 2
        assert rms(by_the_format(document_of(model, tmp_path), between) - line(delay, between).values) < 1.2e-3
    assert long.model.coefficients <= 2 * fitted.model.coefficients


@pytest.mark.parametrize("f", [np.geomspace(1e-3, 3, 150), np.linspace(0, 3, 200)], ids=["log", "linear"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_plant_gives_its_dead_time_and_its_order(f, noise):
    s, scatter = 2j * np.pi * f, np.random.default_rng(0).standard_normal((len(f), 2)) @ [1, 1j]
    samples = Samples(f, 2 * np.exp(-1.7 * s) / ((1 + 5 * s) * (1 + 0.4 * s)) * (1 + noise * scatter))
    model = vfcli.fit(samples, delays=True).model
    assert model.delays == pytest.approx([1.7], rel=2e-3) and sorted(model.poles.real) == pytest.approx(
        [-2.5, -0.2], rel=0.03
    )


@pytest.mark.parametrize("seed", range(4))
def test_random_lossless_echoes_end_passive(seed, tmp_path):
    """A chain of lines and shunt capacitors has a gain of exactly 1, so any error is a violation."""
    rng, s, chain = np.random.default_rng(seed), 2j * np.pi * F[1::2], np.eye(2)
    for _ in range(2):
        angle, z, y = s * rng.uniform(2e-9, 6e-9), rng.uniform(0.85, 1.2), s * rng.uniform(2e-12, 8e-12)
        section = np.array([[np.cosh(angle), z * np.sinh(angle)], [np.sinh(angle) / z, np.cosh(angle)]]).transpose(
            2, 0, 1
        )
        chain = chain @ section @ np.array([[1 + 0 * y, 0 * y], [y, 1 + 0 * y]]).transpose(2, 0, 1)
    (a, b), (c, d) = chain.transpose(1, 2, 0)
    values = np.array([[a + b - c - d, 2 + 0 * a], [2 + 0 * a, d + b - c - a]]) / (a + b + c + d)
    result = vfcli.fit(Samples(F[1::2], values.transpose(2, 0, 1), "S"), delays=True, tol=3e-3, readings="off")
    assert result.ok and result.passive and len(result.model.delays) and true_gain(result.model, tmp_path) <= 1 + 1e-9


def test_where_delays_do_not_pay_the_model_is_rational(tmp_path):
    result = vfcli.fit(vfcli.read(SAMPLES / "order10.csv"), delays=True)
    assert result.ok and "Delays do not help" in result.warnings[0] and document_of(result, tmp_path)["version"] == 1


def test_a_plain_fit_that_falls_short_advises_delays_that_then_pay():
    samples = vfcli.read(SAMPLES / "channel.s2p")
    samples = measured(lambda _: samples.values, samples.f, 7e-4)
    plain = vfcli.fit(samples, tol=3e-4)
    assert [(each.cause, each.options) for each in plain.advice] == [("delays", ("--delays",))]
    delayed = vfcli.fit(samples, tol=1e-3, delays=True)
    assert delayed.ok and not delayed.advice and delayed.model.coefficients < 0.4 * plain.model.coefficients


@pytest.mark.parametrize(
    ("terms", "worst"),
    [
        ([(1, 0, 1e-9, 1, 0), (0, 1, 1e-9, 1, 0)], 1),
        ([(0, 0, 1e-9, 0.5, 1e12), (0, 0, 1.01e-9, -0.502, 1e12)], 1.0007),
        ([(0, 0, 1e-9, 0.5, 1e11), (0, 0, 1.01e-9, -0.502, 1e11)], 0.9035),
    ],
    ids=["ideal line", "peak fifty bands out", "bound above 1, gain below"],
)
def test_the_verdict_follows_the_ripple_far_beyond_the_band(tmp_path, terms, worst):
    verdict = vfcli.check_passivity(model := loaded(tmp_path, terms))
    true = svdvals(by_the_format(document_of(model, tmp_path), np.linspace(0, 1e11, 4001))).max()
    assert true == pytest.approx(worst, abs=2e-3) and verdict.worst == pytest.approx(true, abs=1e-6)
    assert verdict.passive == (worst <= 1)


@pytest.mark.parametrize("parameter", ["S", "Y"])
def test_a_saved_model_can_be_made_passive(tmp_path, parameter):
    terms = [(1, 0, 1e-9, 1.02, 3e9), (0, 1, 1e-9, 1.02, 3e9)]
    model = loaded(tmp_path, terms, parameter, np.eye(2).tolist() if parameter == "Y" else ((0, 0), (0, 0)))
    passive = vfcli.enforce_passivity(model)
    h = by_the_format(document_of(passive, tmp_path), np.linspace(0, 5e10, 20001))
    assert svdvals(h).max() <= 1 + 1e-9 if parameter == "S" else np.linalg.eigvalsh(h.real).min() >= -1e-12
    assert not vfcli.check_passivity(model).passive and abs(passive(F[:300]) - model(F[:300])).max() < 0.03


@pytest.mark.parametrize(
    "name", [f"v2_delayed{release}.{end}" for release in ("", "_0.2") for end in ("json", "vfm", "npz")]
)
def test_version_2_fixtures_open_whole(name):
    document = json.loads((FIXTURES / "v2_delayed.json").read_text())
    model = vfcli.load_model(FIXTURES / name)
    assert abs(model(F) - by_the_format(document, F)).max() < 1e-13 and model.record["error"] == document["error"]


def test_the_state_space_has_its_delays_and_scikit_rf_refuses_it(fitted, tmp_path):
    from skrf import Network
    from skrf.vectorFitting import VectorFitting

    vfcli.save_model(fitted, tmp_path / "m.npz")
    saved, s, h = np.load(tmp_path / "m.npz"), 2j * np.pi * 1.234e9, np.zeros((2, 2), complex)
    rows = saved["C"] @ np.linalg.solve(s * np.eye(len(saved["A"])) - saved["A"], saved["B"]) + saved["D"]
    np.add.at(h, saved["output"], rows * np.exp(-s * saved["delay_s"])[:, None])
    assert abs(h - fitted.model(1.234e9)).max() < 1e-12
    with pytest.raises(ValueError):
        VectorFitting(Network(f=F, s=line(3e-9).values.copy(), f_unit="Hz")).read_npz(str(tmp_path / "m.npz"))


def test_time_responses_are_exact_at_any_step(tmp_path):
    model, corner = loaded(tmp_path, [(1, 0, 1.234e-9, 0.7, 2e8), (1, 0, 2e-9, -0.1, 0)]), 2 * np.pi * 2e8
    step = vfcli.simulate(model, "step", port=1, span=5e-9, dt=3.7e-10)
    late = np.maximum(step.t - 1.234e-9, 0)
    assert step.values[:, 1] == pytest.approx(0.7 * -np.expm1(-corner * late) - 0.1 * (step.t >= 2e-9), abs=1e-12)
    impulse = vfcli.simulate(model, "impulse", port=1, span=5e-9, dt=3.7e-10)
    assert (
        impulse.values[:, 1] == pytest.approx(0.7 * corner * np.exp(-corner * late) * (late > 0)) and impulse.warnings
    )
    steady = vfcli.simulate(model, Waveform(step.t, 0 * late + 2, np.empty((len(late), 0))), settled=True)
    assert steady.values[:, 1] == pytest.approx(1.2)


def test_ngspice_agrees_at_dc_in_frequency_and_in_a_mismatched_transient(fitted, ngspice, tmp_path):
    vfcli.save_model(fitted, tmp_path / "m.cir")
    circuit = [
        ".include m.cir",
        "X1 a b m",
        "V1 in 0 DC 1 AC 1 PWL(0 0 1n 0 1.4n 1 3n 1 3.4n 0)",
        "R1 in a 20",
        "R2 b 0 200",
    ]

    def loaded_gain(f):
        s, echoes = fitted.model(f), np.array([-30 / 70, 150 / 250])
        waves = np.linalg.solve(np.eye(2) - echoes[:, None] * s, [50 / 70, 0])[..., None]
        return (waves + s @ waves)[..., 1, 0]

    assert ngspice(circuit, "op", "v(b)")[0, -1] == pytest.approx(loaded_gain(0.0).real, abs=1e-9)
    f, real, imaginary = ngspice(circuit, "ac lin 30 1meg 5g", "v(b)").T
    assert abs(real + 1j * imaginary - loaded_gain(f)).max() < 1e-9
    t, volts = ngspice(circuit, "tran 2p 25n 0 2p", "v(b)").T
    grid = np.arange(1 << 17) * 5e-12
    pulse = np.fft.rfft(np.interp(grid, [1e-9, 1.4e-9, 3e-9, 3.4e-9], [0, 1, 1, 0]))
    expected = np.fft.irfft(pulse * loaded_gain(np.fft.rfftfreq(len(grid), 5e-12)))
    assert abs(volts - np.interp(t, grid, expected)).max() < 2e-3


def test_modes_truncation_and_discrete_time(fitted):
    model, turn = fitted.model, np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    modes = vfcli.change_ports(model, mixed_mode="1,2")
    assert modes.reciprocal and abs(modes(F) - turn @ model(F) @ turn.T).max() < 1e-12
    smaller, change = vfcli.truncate(model, 0.2)
    assert smaller.coefficients < model.coefficients and abs(smaller(F) - model(F)).max() <= 1.02 * change < 0.2
    a, b, c, d = (vfcli.discretise(model, 3.3e9, dense=True)[0][name] for name in "ABCD")
    t, state, stepped = np.arange(150) / 3.3e9, np.zeros(len(a)), []
    for _ in t:
        stepped.append(c @ state + d[:, 0])
        state = a @ state + b[:, 0]
    assert abs(stepped - model.respond(t, np.eye(2)[:1] + 0 * t[:, None])).max() < 1e-9


def test_damaged_terms_are_refused_or_usable(tmp_path):
    document, refused = json.loads((FIXTURES / "v2_delayed.json").read_text()), 0
    for seed in range(120):
        pick, terms = random.Random(seed), [dict(term) for term in document["delayed"]]
        odd = pick.choice([None, -1, 0, 7, 1e300, 1e-300, 10**30, "x", [], [[1]], [[1, -2]], [[-1e9, 0]], {}, True])
        pick.choice(terms)[pick.choice(list(terms[0]))] = odd
        (tmp_path / "m.json").write_text(json.dumps(document | {"delayed": terms}))
        try:
            assert np.isfinite(vfcli.load_model(tmp_path / "m.json")(F)).all()
        except vfcli.InputError as error:
            assert "m.json" in str(error)
            refused += 1
    assert refused > 80


def test_a_delay_is_no_longer_than_the_coarsest_part_of_the_grid_shows():
    """Most steps are fine, so the median step would admit delays that match the samples and nothing between them."""
    f = np.append(np.linspace(1e6, 2e8, 500), np.linspace(2.2e8, 5e9, 240))
    result, between = vfcli.fit(line(4e-9, f), delays=True), np.linspace(2e8, 5e9, 2001)
    assert 0 < result.model.delays.max() < 5e-8 and rms(result.model(between) - line(4e-9, between).values) < 2e-3


def test_delays_take_a_load_and_the_readings():
    def shorted(s):
        own = s[:, 0, 0] - s[:, 0, 1] ** 2 / (1 + s[:, 1, 1])
        return (1 + own) / (1 - own)

    data = line(4e-9, F[1::2])
    errors = []
    for options in ({"readings": "off"}, {"load": "2=short"}):
        model = vfcli.fit(data, delays=True, tol=1e-2, **options).model
        assert len(model.delays)
        errors.append(rms(shorted(model(data.f)) / shorted(data.values) - 1))
    assert errors[1] < min(0.01, errors[0] / 2)


def test_active_data_with_delays_keeps_its_gain_bound(tmp_path):
    data = line(4e-9, F[1::2])
    model = vfcli.fit(Samples(data.f, 1.2 * data.values, "S"), delays=True, tol=4e-3).model
    assert len(model.delays) and 1.15 < true_gain(model, tmp_path) < 1.4


def test_a_dead_time_needs_no_constant():
    response = np.exp(-2j * np.pi * F * 6e-9) / (1 + 1j * F / 1e9)
    result = vfcli.fit(Samples(F, response[:, None, None]), delays=True, constant=False)
    assert result.ok and not result.model.d.any() and result.model.delays == pytest.approx([6e-9], rel=0.02)


def test_the_dead_time_of_a_step_response_is_found():
    t = np.arange(0, 400.0)
    step, lagged = 1.0 * (t >= 20), -2 * np.expm1(-np.maximum(t - 19.5 - 37, 0) / 50)
    noisy = lagged + 2e-3 * np.random.default_rng(0).normal(size=len(t))
    model = vfcli.fit_time(Waveform(t, step[:, None], noisy[:, None]), delays=True).model
    assert model.order == 1 and model.delays == pytest.approx([37], abs=0.3)
    assert model(0.0) == pytest.approx(2, rel=0.01) and model.poles == pytest.approx([-0.02], rel=0.02)


def test_a_sample_that_differs_by_rounding_is_no_neighbour():
    """Beside such a twin, a sample on a slope passes for a peak, and the true one is never refined."""
    from vfcli.engine.passivity.sweep import sample_sweep

    model = vfcli.load_model(FIXTURES / "v2_delayed.json")
    sweep = sample_sweep(model, F[1:50]).extend(model, np.append(np.nextafter(F[1:50], np.inf), 1.5 * F[1]))
    assert np.array_equal(sweep.f, np.union1d(F[1:50], [1.5 * F[1]]))
