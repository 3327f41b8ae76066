"""Families are judged between their files, by the true response."""

import itertools
import json
import random
import shutil
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from conftest import ROOT, SAMPLES
from numpy.polynomial.chebyshev import chebval
from systems import least_real, peak_gain, rms

import vfcli
from sample_data.networks import noisy, tuned_notch
from vfcli import Samples

F = np.linspace(2e8, 3e9, 100)
NOTCH = SAMPLES / "notch" / "family.csv"
FIXTURE = ROOT / "tests" / "fixtures" / "v2_family.json"
DELAYED = FIXTURE.with_name("v3_family.json")


def sweep(response, points, names, noise=0.0, parameter="S"):
    """Every run has its own frequency grid."""
    grids = [np.linspace(F[0], F[-1], 80 + at % 7) for at in range(len(points))]
    return [
        Samples(f, noisy(response(f, *point), noise, at), parameter, swept=dict(zip(names, map(float, point))))
        for at, (f, point) in enumerate(zip(grids, points))
    ]


def tank(f, c_pf, l_nh=5.0, r_ohm=1.0):
    s = 2j * np.pi * f
    return (2 + 1 / (s * c_pf * 1e-12 + 1e-3 + 1 / (r_ohm + s * l_nh * 1e-9)))[:, None, None]


def reflection(f, *values):
    return (tank(f, *values) - 50) / (tank(f, *values) + 50)


def moving_echo(f, mm):
    return 0.8 * np.exp(-2j * np.pi * f * mm * 1e-11)[:, None, None] / (1 + 1j * f / 5e9)[:, None, None]


def members(result, count=6):
    rng = np.random.default_rng(1)
    for _ in range(count):
        point = {name: rng.uniform(*limits) for name, limits in result.family.ranges.items()}
        yield list(point.values()), vfcli.member(result, point)


@pytest.fixture(scope="module")
def notch():
    return vfcli.fit_family(NOTCH)


def test_a_moving_notch_is_right_between_the_files(notch):
    assert notch.ok and notch.exportable and notch.left_out.rms == pytest.approx(2e-4, rel=0.25)
    for point, model in members(notch):
        assert rms(model(F) - tuned_notch(F, *point)) < 1.5e-4 and peak_gain(model) <= 1 + 1e-9 and model.reciprocal
    assert 3.3 < notch.next_point["c_pf"] < 4.7


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize("layout", ["grid", "scattered"])
def test_three_parameters_on_a_grid_or_scattered(layout, noise):
    ranges = (1, 3), (3, 8), (0.5, 4)
    points = list(itertools.product(*(np.linspace(*each, count) for each, count in zip(ranges, (4, 4, 3)))))
    if layout == "scattered":
        points = np.random.default_rng(0).uniform(*np.transpose(ranges), (30, 3))
    result = vfcli.fit_family(sweep(reflection, points, ["c", "l", "r"], noise))
    assert result.ok and result.stable and result.passive
    for point, model in members(result):
        assert rms(model(F) - reflection(F, *point)) < 1e-5 + noise and peak_gain(model) <= 1 + 1e-9


def test_an_impedance_is_right_relative_to_its_size_and_passive():
    result = vfcli.fit_family(sweep(tank, np.geomspace(1, 10, 5)[:, None], ["c"], parameter="Z"))
    assert result.ok and result.weighting == "relative" and result.exportable
    for point, model in members(result):
        assert abs(model(F) / tank(F, *point) - 1).max() < 1e-3 and least_real(model) >= -1e-12


def test_too_coarse_a_grid_is_not_passed_because_its_slices_repeat():
    """Each file has twins at the same length, which predict it perfectly and say nothing of other lengths."""
    points = list(itertools.product([10, 40, 70], [0.8, 0.9, 1.0]))
    result = vfcli.fit_family(sweep(lambda f, mm, gain: gain * moving_echo(f, mm), points, ["mm", "gain"]), tol=1e-2)
    true = rms(vfcli.member(result, "mm=25,gain=1")(F) - moving_echo(F, 25))
    assert not result.ok and result.left_out.rms > true > 0.1


def test_the_error_left_out_is_no_less_than_the_true_one_and_members_stay_passive():
    result = vfcli.fit_family(sweep(moving_echo, np.linspace(10, 20, 5)[:, None], ["mm"]))
    for point, model in members(result):
        assert rms(model(F) - moving_echo(F, *point)) < max(result.left_out.rms, result.error.rms)
        assert model.stable and peak_gain(model) <= 1 + 1e-9
    far = vfcli.member(result, {"mm": 45}, extrapolate=True)
    assert far.stable and peak_gain(far) <= 1 + 1e-9


def test_order_and_degrees_can_be_set_and_a_network_set_is_taken():
    from skrf import Network
    from skrf.networkSet import NetworkSet

    networks = [Network(f=F, f_unit="Hz", s=tuned_notch(F, c), name=f"c{c}", params={"c": c}) for c in range(1, 6)]
    result = vfcli.fit_family(NetworkSet(networks), order=5, degree=2)
    assert (result.order, result.family.degrees) == (5, (2,))
    assert rms(vfcli.member(result, {"c": 2.5})(F) - tuned_notch(F, 2.5)) < 1e-4
    with pytest.raises(vfcli.UsageError, match="too few for this `degree"):
        vfcli.fit_family(networks, degree=4)


def test_a_swept_file_needs_no_table(tmp_path):
    blocks = []
    for c_pf in (1, 2, 3, 4):
        rows = "\n".join(f"{f} {h.real} {h.imag}" for f, h in zip(F, reflection(F, c_pf).ravel()))
        blocks.append(f"VAR c(real) = {c_pf}\nVAR t(real) = 25\nBEGIN SP\n% freq(real) S[1,1](complex)\n{rows}\nEND\n")
    (tmp_path / "sweep.mdf").write_text("".join(blocks))
    result = vfcli.fit_family(tmp_path / "sweep.mdf")
    assert result.family.ranges == {"c": (1, 4)} and rms(vfcli.member(result, "c=1.5")(F) - reflection(F, 1.5)) < 1e-5


@pytest.mark.parametrize("parameter", ["S", "Z", "Y", "transfer"])
def test_the_parametric_subcircuit_agrees_with_each_member(parameter, ngspice, tmp_path):
    response = {"S": reflection, "Y": lambda *values: 1 / tank(*values)}.get(parameter, tank)
    points = list(itertools.product([1, 2, 4, 8], [3, 5, 7]))
    result = vfcli.fit_family(sweep(response, points, ["C (pF)", "m"], parameter=parameter), degree="2,1")
    assert vfcli.save_model(result, tmp_path / "f.cir")[:2] == [
        "In the netlist, C (pF) is called C_pF.",
        "In the netlist, m is called p2_m.",
    ]
    values, pins = [(1, 7), (2.7, 3.3), (8, 5)], "a{0} b{0}" if parameter == "transfer" else "a{0}"
    circuit = [".include f.cir", "V1 in 0 AC 1"]
    for at, (c, m) in enumerate(values):
        circuit += [f"X{at} {pins.format(at)} f C_pF={c} p2_m={m}", f"R{at} in a{at} 50"]
    table = ngspice(circuit, "ac lin 20 200meg 3g", " ".join(f"v({pins.format(at).split()[-1]})" for at in range(3)))
    for at, (c, m) in enumerate(values):
        h = vfcli.member(result, {"C (pF)": c, "m": m})(table[:, 0]).ravel()
        expected = {"S": (1 + h) / 2, "Z": h / (h + 50), "Y": 1 / (1 + 50 * h), "transfer": h}[parameter]
        assert abs((table[:, 1 + 2 * at] + 1j * table[:, 2 + 2 * at]) / expected - 1).max() < 1e-6


def test_every_command_takes_a_member(vfit, tmp_path):
    run = vfit("fit-family", NOTCH, "-o", "f.json", "--plot", "f.png", "--json")
    assert run.code == 0 and run.record["passive"] and (tmp_path / "f.png").stat().st_size > 10_000
    assert run.record["stop"] == "tolerance" and all(reading["ok"] for reading in run.record["readings"])
    assert vfit("export", "f.json", "--at", "c_pf=2.7", "-o", "m.json").code == 0
    assert json.loads((tmp_path / "m.json").read_text())["version"] == 1
    assert rms(vfcli.load_model(tmp_path / "m.json")(F) - tuned_notch(F, 2.7)) < 1.5e-4
    assert vfit("check", NOTCH.parent / "c2.s2p", "--against", "f.json", "--at", "c_pf=2.2", "--tol", "1e-3").code == 0
    assert vfit("simulate", "f.json", "--at", "c_pf=2", "--step", "-o", "y.csv").code == 0
    outside = vfit("eval", "f.json", "--at", "c_pf=5", "--freq", "1G:2G:3", "-o", "-")
    assert outside.code == 2 and outside.says("outside the range 1 to 4.7", "--extrapolate")
    assert vfit("info", "f.json", "--json").record["parameters"] == {"c_pf": [1, 4.7]}


@pytest.mark.parametrize("at", [None, "c=2", "c_pf=2,x=1", "c_pf=", "c_pf=2,c_pf=3", "c_pf=nan"])
def test_a_member_needs_one_value_for_each_parameter(at):
    with pytest.raises(vfcli.UsageError, match="`at"):
        vfcli.load_model(FIXTURE, at=at)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("c0.s2p,1\nc1.s2p,\nc2.s2p,3", "line 3: the value of 'c' is missing"),
        ("c0.s2p,1\nc1.s2p,2\nc2.s2p,1.0", "line 4: this point is repeated from line 2"),
        ("c0.s2p,1\nnone.s2p,2\nc2.s2p,3", "line 3: .*none.s2p: cannot be read"),
        ("c0.s2p,1\nc1.s2p,2pF\nc2.s2p,3", "line 3: expected a plain number"),
        ("c0.s2p,1\nc1.s2p,2", "2 files are too few"),
        ("c0.s2p,1\nboard.s4p,2\nc2.s2p,3", "board.s4p: it is 4 by 4 S, but .*c0.s2p is 2 by 2 S"),
    ],
)
def test_a_bad_table_names_its_cause(tmp_path, rows, message):
    shutil.copytree(NOTCH.parent, tmp_path, dirs_exist_ok=True)
    shutil.copy(SAMPLES / "board.s4p", tmp_path)
    (tmp_path / "t.csv").write_text(f"file,c\n{rows}\n")
    with pytest.raises(vfcli.InputError, match=message):
        vfcli.fit_family(tmp_path / "t.csv")


def test_the_fixture_opens_and_means_what_the_format_says(tmp_path):
    document, s = json.loads(FIXTURE.read_text()), 2j * np.pi * F[:, None, None]
    low, high = document["parameters"][0]["range"]

    def total(part):
        summed = 0
        for term in document["terms"]:
            value = np.array(term[part]["d"]) + 0 * s
            for pole, residue in zip(np.array(document["poles"]) @ [1, 1j], np.array(term[part]["residues"]) @ [1, 1j]):
                value = value + residue / (s - pole) + (np.conj(residue) / (s - pole.conj()) if pole.imag else 0)
            summed = summed + chebval((2 * 2.7 - low - high) / (high - low), np.eye(9)[term["degrees"][0]]) * value
        return summed

    assert abs(vfcli.load_model(FIXTURE, at="c_pf=2.7")(F) - total("numerator") / total("denominator")).max() < 1e-9
    vfcli.save_model(vfcli.load_family(FIXTURE), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == document


def test_version_3_means_what_the_format_says(tmp_path):
    document, s = json.loads(DELAYED.read_text()), 2j * np.pi * F
    poles, (low, high) = np.array(document["poles"]) @ [1, 1j], np.log(document["parameters"][0]["range"])
    weights = [
        chebval((2 * np.log(150) - low - high) / (high - low), np.eye(9)[term["degrees"][0]])
        for term in document["terms"]
    ]

    def fractions(residues):
        mixed = zip(poles, weights @ (np.array(residues) @ [1, 1j]))
        return sum(r / (s - p) + (np.conj(r) / (s - p.conj()) if p.imag else 0) for p, r in mixed)

    below = [term["denominator"] for term in document["terms"]]
    below = fractions([each["residues"] for each in below]) + np.dot(weights, [each["d"] for each in below])
    paths = [path for path in document["paths"] if (path["output"], path["input"]) == (1, 0)]
    above = sum(
        fractions(path["residues"]) * np.exp(-s * (path["delay_s"] + 150 * path["slopes_s"][0])) for path in paths
    )
    assert abs(vfcli.load_model(DELAYED, at="a=150")(F)[:, 1, 0] - above / below).max() < 1e-9
    vfcli.save_model(vfcli.load_family(DELAYED), tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == document


@pytest.mark.parametrize(("fixture", "at", "count"), [(FIXTURE, "c_pf=2", 150), (DELAYED, "a=150", 60)])
def test_a_damaged_family_is_refused_or_gives_a_member(fixture, at, count, tmp_path):
    refused = 0
    for seed in range(count):
        pick, holder = random.Random(seed), (document := json.loads(fixture.read_text()))
        key = pick.choice(["parameters", "terms", list(document)[-1], "poles", "band_hz"])
        while isinstance(holder[key], dict | list) and holder[key] and pick.random() < 0.8:
            holder = holder[key]
            key = pick.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        holder[key] = pick.choice([None, -1, 0, 99, 1e300, 10**30, "x", [], [[1]], {}, True])
        (tmp_path / "f.json").write_text(json.dumps(document))
        try:
            assert vfcli.load_model(tmp_path / "f.json", at=at).stable
        except vfcli.VfitError:
            refused += 1
    assert count * 2 / 3 < refused < count


def matrix(*rows):
    return np.stack(np.broadcast_arrays(*rows), axis=-1).reshape(-1, 2, 2)


def scattering(*sections):
    (a, b), (c, d) = reduce(np.matmul, sections).transpose(1, 2, 0)
    b, c = b / 50, c * 50
    return matrix(a + b - c - d, 2, 2, b - a - c + d) / (a + b + c + d)[:, None, None]


def coil(f, size, width=10.0):
    """With skin effect and a substrate. At DC nothing leaks to ground."""
    s, henry, ohm = 2j * np.pi * f, 3e-10 * (size / 100) ** 1.3 * (10 / width) ** 0.2, 0.08 * size / width
    series = 1 / (ohm + s * henry + 1 / (0.4 / ohm + 1 / (0.15 * s * henry + 1e-30))) + s * size * 2e-17
    oxide, bulk = s * size * width * 4e-17, size / 4e4 + s * 1e-14
    shunt = oxide * bulk / (oxide + bulk)
    return scattering(matrix(1, 0, shunt, 1), matrix(1, 1 / series, 0, 1), matrix(1, 0, 1.1 * shunt, 1))


def band_pass(f, c_pf, loss=0.15):
    s = 2j * np.pi * f
    tank, gaps = matrix(1, 0, s * c_pf * 1e-12 + 1 / (s * 4e-9 + loss), 1), [1.0, 0.3, 0.3, 1.0]
    return scattering(*[part for gap in gaps for part in (matrix(1, 1e12 / (s * gap), 0, 1), tank)][:-1])


def trace(f, mm):
    s = 2j * np.pi * f
    angle = mm * (s * 6e-12 + 3e-4 * s / (s + 2e10) + 2e-5)
    return scattering(matrix(np.cosh(angle), 44 * np.sinh(angle), np.sinh(angle) / 44, np.cosh(angle)))


def on_grid(response, f, points):
    return [Samples(f, response(f, *point), "S", swept=dict(zip("ab", map(float, point)))) for point in points]


def as_scattering(model, f):
    return vfcli.evaluate(model, f, param="s", z0=50).values


def test_a_tunable_filter_keeps_its_rejection_between_the_files():
    f = np.linspace(4e8, 2e9, 161)
    result = vfcli.fit_family(on_grid(band_pass, f, np.linspace(2.6, 4.8, 8)[:, None]))
    assert result.stop == "tolerance" and result.exportable and all(reading.ok for reading in result.readings)
    for point, model in members(result):
        true = band_pass(f, *point)[:, 1, 0]
        assert (
            abs(true).min() < 1e-4 and abs(20 * np.log10(abs(model(f)[:, 1, 0] / true)))[abs(true) > 1e-4].max() < 0.5
        )


@pytest.mark.parametrize("param", ["s", "y", "z"])
def test_a_coil_keeps_its_q_as_s_y_or_z_and_does_not_leak(param):
    f = np.linspace(0, 2e10, 101)[param == "z" :]
    result = vfcli.fit_family(on_grid(coil, f, np.linspace(120, 320, 6)[:, None]), param=param)
    assert result.exportable
    for point, model in members(result):
        ours, true = as_scattering(model, f), coil(f, *point)
        own, wanted = (np.linalg.solve(np.eye(2) + each, np.eye(2) - each)[1:, 0, 0] for each in (ours, true))
        inductive = wanted.imag < -2 * wanted.real
        assert rms(ours - true) < 5e-4
        assert abs((own.imag / own.real) / (wanted.imag / wanted.real) - 1)[inductive].max() < 0.01
        assert param == "z" or abs(ours[0].sum(axis=1) - 1).max() < 3e-7


def test_without_its_dc_held_a_coil_leaks():
    f = np.linspace(0, 2e10, 101)
    result = vfcli.fit_family(on_grid(coil, f, np.linspace(120, 320, 6)[:, None]), dc=False, readings="off")
    assert max(abs(model(f)[0].sum(axis=1) - 1).max() for _, model in members(result)) > 3e-6


@pytest.mark.parametrize("seed", range(4))
def test_left_out_is_not_below_the_true_error_on_physical_families(seed):
    rng, scattered = np.random.default_rng(seed), seed % 2
    response, f, low, high = [
        (coil, np.linspace(1e8, 2e10, 80), [100, 6], [rng.uniform(200, 350), 14]),
        (band_pass, np.linspace(6e8, 2e9, 100), [3], [rng.uniform(3.4, 4)]),
    ][seed // 2 % 2]
    points = list(itertools.product(*np.linspace(low, high, 5).T))
    points = rng.uniform(low, high, np.shape(points)) if scattered else points
    result = vfcli.fit_family(on_grid(response, f, points))
    for shares in rng.dirichlet(np.full(len(points), 0.1), 8):
        model = vfcli.member(result, dict(zip("ab", point := shares @ points)))
        assert rms(model(f) - response(f, *point)) <= result.left_out.rms and peak_gain(model) <= 1 + 1e-9


def test_delays_follow_a_length(ngspice, tmp_path):
    f = np.linspace(1e7, 1e10, 300)
    runs = on_grid(trace, f, np.linspace(100, 300, 5)[:, None])
    result = vfcli.fit_family(runs, delays=True)
    assert result.exportable and result.order < 16 and not vfcli.fit_family(runs, max_order=16).ok
    vfcli.save_model(result, tmp_path / "f.json")
    vfcli.save_model(vfcli.load_family(tmp_path / "f.json"), tmp_path / "f.cir")
    for point, model in members(result, 2):
        assert rms(model(f) - trace(f, *point)) < 1e-3 and peak_gain(model) <= 1 + 1e-9
        circuit = [".include f.cir", "V1 in 0 AC 2", "R1 in p 50", "R2 q 0 50", f"X1 p q f a={point[0]}"]
        at, real, imaginary = ngspice(circuit, "ac lin 40 10meg 10g", "v(q)").T
        assert abs(real + 1j * imaginary - model(at)[:, 1, 0]).max() < 1e-6


def test_a_proportional_term_is_in_the_file_and_the_netlist(ngspice, tmp_path):
    def choke(f, c_pf):
        return tank(f, c_pf) + (2j * np.pi * f * 2e-8 * c_pf)[:, None, None]

    result = vfcli.fit_family(sweep(choke, np.linspace(1, 3, 5)[:, None], ["c"], parameter="Z"), proportional=True)
    vfcli.save_model(result, tmp_path / "f.json")
    vfcli.save_model(vfcli.load_family(tmp_path / "f.json"), tmp_path / "f.cir")
    at, real, imaginary = ngspice([".include f.cir", "I1 0 a AC 1", "X1 a f c=1.7"], "ac dec 9 200meg 30g", "v(a)").T
    assert abs((real + 1j * imaginary) / choke(at, 1.7).ravel() - 1).max() < 1e-3


def test_weights_leave_out_a_spoilt_band():
    runs = on_grid(tuned_notch, F, np.linspace(1, 4, 5)[:, None])
    spoilt = (F > 1.9e9) & (F < 2.1e9)
    runs = [replace(run, values=run.values + 0.05 * spoilt[:, None, None]) for run in runs]
    plain, weighted = (vfcli.fit_family(runs, weights=own, max_order=6) for own in (None, 1.0 - spoilt))
    errors = [rms(vfcli.member(each, "a=2.2")(F) - tuned_notch(F, 2.2)) for each in (plain, weighted)]
    assert errors[1] < 1e-6 and errors[0] > 1e-4


def test_accuracy_is_not_traded_for_a_netlist_in_silence(monkeypatch):
    """With no rounds of cuts, all that enforcement can do is scale the family down."""
    monkeypatch.setattr("vfcli.kinds.families.enforce.ROUNDS", 0)
    runs = on_grid(coil, np.linspace(1e8, 2e10, 80), np.linspace(120, 320, 6)[:, None])
    kept, asked = (vfcli.fit_family(runs, exportable=each) for each in (False, True))
    assert asked.exportable and not kept.exportable and asked.error.worst > 2 * kept.error.worst
    assert f"gives one that has, with an error of {asked.error.worst:.2g} fitted" in " ".join(kept.warnings)
    assert f"the error is {kept.error.worst:.2g} fitted" in " ".join(asked.warnings)


def test_an_unstable_family_is_made_stable_at_little_cost(monkeypatch):
    runs = on_grid(coil, np.linspace(1e8, 2e10, 80), np.linspace(120, 320, 6)[:, None])
    result = vfcli.fit_family(runs, order=8, degree=3, param="y")
    monkeypatch.setattr("vfcli.kinds.families.stability.MIRRORINGS", 0)
    assert (
        result.stable and result.error.worst < 1e-3 and not vfcli.fit_family(runs, order=8, degree=3, param="y").stable
    )
