"""Circuits that the user names: their values and errors against the truth, and their netlists in ngspice."""

import numpy as np
import pytest
from circuits import measured, network, series, shunt

import vfcli
from sample_data import networks
from vfcli import Samples
from vfcli.formats.netlists.templates import shipped
from vfcli.kinds.circuits import named
from vfcli.kinds.circuits.wiring import wirings
from vfcli.models.nodal import Nodal, response_of, values_of
from vfcli.models.parts import Lump

TRANSFORMER = """* Two windings
.subckt xf a b c d params: Lp=3n
.param Ls = 1n k=0.4 R=2 Rs={R/2} Cc=.1p
L1 a m {Lp}
R1 m b {R}
l2 c N+ 'Ls'
R2 n+ d {Rs}
K12 L1 L2 {k}
C1 a c {Cc}
Cg d 0 50f
.ends
"""


def values(result):
    return {each.name: each.value for each in result.elements}


def noisy(f, z, share, seed=0):
    return Samples(f, z * (1 + share * np.random.default_rng(seed).normal(size=(len(f), 2)) @ [1, 1j]), "Z")


def windings(f, primary=2e-9, secondary=4e-9, k=-0.7, ohms=1.5, between=4e-14):
    s, across = 2j * np.pi * f[:, None, None], np.kron(np.eye(2), [[1], [-1]])
    mutual = k * np.sqrt(primary * secondary)
    y = across @ np.linalg.inv(np.diag([ohms, ohms / 2]) + s * [[primary, mutual], [mutual, secondary]]) @ across.T
    y = y + s * (between * np.outer([1, 0, -1, 0], [1, 0, -1, 0]) + np.diag([0, 0, 0, 5e-14]))
    return np.linalg.solve(np.eye(4) + 50 * y, np.eye(4) - 50 * y)


def simulated(ngspice, ports, f):
    """The first column of S of the subcircuit m."""
    nodes = [f"n{port}" for port in range(ports)]
    loads = [f"R{node} {node} {'in' if node == 'n0' else 0} 50" for node in nodes]
    circuit = [".include m.cir", f"X1 {' '.join(nodes)} m", "V1 in 0 AC 2", *loads]
    table = ngspice(circuit, f"ac lin {len(f)} {f[0]} {f[-1]}", " ".join(f"v({node})" for node in nodes))
    return table[:, 1::2] + 1j * table[:, 2::2] - np.eye(ports)[0]


def test_the_slopes_are_exact():
    lumps = (
        Lump("R", 30.0, "R", ("a", "m")), Lump("L", 2.0, "La", ("m", "0")), Lump("L", 5.0, "Lb", ("b", "0")),
        Lump("K", -0.6, "K", ("La", "Lb")), Lump("C", 1e-3, "C", ("a", "b")), Lump("W", 90.0, "W", ("m", "b")),
        Lump("Q", 2e-3, "Q", ("a", "0"), 0.7),
    )  # fmt: skip
    circuit, f, z0 = Nodal(lumps, (("a", "0"), ("b", "0"))), np.array([0.5, 7.0]), np.array([50.0, 20.0])
    both = np.concatenate(values_of(lumps))
    slopes = circuit.slopes(f, *np.split(both, 2), z0)[1]
    for at in (*range(7), 13):
        step = 1e-6 * both[at] * np.eye(14)[at]
        ends = (circuit.scattering(f, *np.split(both + sign * step, 2), z0) for sign in (1, -1))
        assert np.allclose(np.subtract(*ends)[:, [0, 0, 1], [0, 1, 1]] / (2 * step[at]), slopes[:, :, at], 1e-5, 1e-9)


def random_circuit(seed):
    """A ladder of lossy coils and capacitors between one or two ports, as a netlist that starts ten times off."""
    random, ports = np.random.default_rng(seed), 1 + seed % 2
    nodes, truth, lines, branches = (
        [1, 3, 4, 2][: 2 + seed % 3] if ports == 1 else [1, 3, 2][:: 1 + seed % 4 // 2],
        {},
        [],
        [],
    )
    nodes = [node - (ports == 1 and node > 2) if node != 2 or ports == 2 else 4 for node in nodes]
    for at, (one, other) in enumerate(zip(nodes, nodes[1:])):
        r, henry, farad = np.array([3, 8e-9, 3e-12]) * 3 ** random.uniform(-1, 1, 3)
        truth |= {f"R{at}": r, f"L{at}": henry, f"C{at}": farad}
        lines += [f"R{at} {one} m{at} {{R{at}}}", f"L{at} m{at} {other} {{L{at}}}", f"C{at} {other} 0 {{C{at}}}"]
        branches += [(one, other, series(r, henry)), (other, 0, shunt(farad))]
    starts = " ".join(f"{name}={value * 10.0 ** random.choice([-1, 1])}" for name, value in truth.items())
    text = "\n".join(["* ladder", f".subckt own {' '.join('12'[:ports])}", f".param {starts}", *lines, ".ends"])
    return text, truth, measured(network(ports, branches), np.geomspace(3e7, 6e9, 150), 1e-3, seed)


def recovery_scores(seeds, folder):
    for seed in seeds:
        text, truth, data = random_circuit(seed)
        (folder / "c.cir").write_text(text)
        result = vfcli.fit_circuit(data, circuit=folder / "c.cir")
        yield result.ok, [(each.value - truth[each.name]) / each.sigma for each in result.elements if each.determined]


def test_random_circuits_are_recovered_from_far_starts_and_their_errors_cover_the_truth(tmp_path):
    found = list(recovery_scores(range(100, 160), tmp_path))
    scores = np.concatenate([own for ok, own in found if ok])
    assert sum(ok for ok, _ in found) >= 57 and len(scores) > 260
    assert np.mean(abs(scores) < 2) > 0.88 and 0.5 < np.median(abs(scores)) < 0.85


@pytest.mark.parametrize(("circuit", "shape"), [("crystal", "series"), ("Rm+Lm+Cm|C0", "shunt"), (None, "series")])
def test_a_crystal_needs_no_start(circuit, shape, ngspice, tmp_path):
    truth, f = {"Rm": 22.0, "Lm": 7e-3, "Cm": 14e-15, "C0": 3.2e-12}, np.linspace(16.05e6, 16.15e6, 501)
    ends = (1, 2) if shape == "series" else (1, 0)
    branches = [(*ends, series(22.0, 7e-3, 14e-15)), (*ends, shunt(3.2e-12))] + [(1, 2, series(1e-6))] * (not ends[1])
    data = measured(network(2, branches), f, 3e-5)
    result = vfcli.fit_circuit(data, circuit=circuit)
    assert result.ok and result.topology == shape and values(result) == pytest.approx(truth, rel=0.01, abs=0)
    resonance = 1 / (2 * np.pi * np.sqrt(7e-3 * 14e-15))
    assert result.derived["series_hz"] == pytest.approx(resonance, rel=1e-7)
    assert result.derived["parallel_hz"] == pytest.approx(resonance * np.sqrt(1 + 14e-15 / 3.2e-12), rel=2e-5)
    assert result.derived["series_q"] == pytest.approx(np.sqrt(7e-3 / 14e-15) / 22, rel=0.01)
    vfcli.save_model(result, tmp_path / "m.cir")
    assert abs(simulated(ngspice, 2, f) - data.values[:, :, 0]).max() < 1e-3


def test_a_cell_has_its_own_parameters_and_a_ladder_that_is_right_over_the_band(vfit, ngspice, tmp_path):
    f = np.geomspace(0.01, 1e5, 71)
    s = 2j * np.pi * f
    z = 8 + 1 / (1 / (40 + 12 * (1 - 1j) / np.sqrt(s.imag)) + 3e-4 * s**0.85)
    vfcli.save_samples(noisy(f, z, 1e-3), tmp_path / "d.csv")
    run = vfit("fit-circuit", "d.csv", "--circuit", "Rs=8+(Rct~500+W1|Q1)", "-o", "m.cir", "-o", "m.json", "--json")
    found = {each["name"]: each["value"] for each in run.record["elements"]}
    assert run.code == 0 and found == pytest.approx({"Rct": 40, "W1": 12, "Q1": 3e-4, "Q1_n": 0.85}, rel=0.01)
    assert abs(vfcli.load_model(tmp_path / "m.json")(f).ravel() / z - 1).max() < 3e-3
    table = ngspice([".include m.cir", "X1 a m", "I1 0 a AC 1", "R1 a 0 1e12"], "ac dec 10 0.01 1e5", "v(a)")
    assert abs(table[:, 1:] @ [1, 1j] / z - 1).max() < 3e-3 and "ladders" in (tmp_path / "m.cir").read_text()


def test_values_that_trade_are_named_and_the_rest_are_still_determined():
    f = np.geomspace(1e3, 1e7, 60)
    for share in (0, 1e-3):
        one, other, coil = vfcli.fit_circuit(noisy(f, 10 + 2j * np.pi * f * 1e-5, share), circuit="Ra+Rb+L").elements
        assert not one.determined and one.trades == ("Rb",) and one.value + other.value == pytest.approx(10, rel=2e-3)
        assert coil.determined and coil.sigma < 1e-3 * coil.value


def test_a_users_transformer_is_fitted_and_written_with_its_own_pins(vfit, ngspice, tmp_path):
    f = np.linspace(1e8, 1e10, 100)
    vfcli.save_samples(measured(windings, f, 1e-4), tmp_path / "d.s4p")
    (tmp_path / "x.cir").write_text(TRANSFORMER)
    run = vfit("fit-circuit", "d.s4p", "--circuit", "x.cir", "-o", "m.cir", "-o", "m.scs", "--plot", "p.svg", "--json")
    found = {each["name"]: each["value"] for each in run.record["elements"]}
    assert found == pytest.approx({"Lp": 2e-9, "Ls": 4e-9, "k": -0.7, "R": 1.5, "Cc": 4e-14}, rel=2e-3, abs=0)
    assert run.code == 0 and run.record["derived"]["k"] == pytest.approx(0.7, abs=0.01)
    assert abs(simulated(ngspice, 4, f) - windings(f)[:, :, 0]).max() < 2e-4
    assert ".subckt m a b c d" in (tmp_path / "m.cir").read_text() and "ind2=L2" in (tmp_path / "m.scs").read_text()
    assert vfit("fit-circuit", "d.s4p", "--circuit", "x.cir", "--dialect", "ltspice", "-o", "l.cir").code == 0
    assert all(line.endswith("Rser=0") for line in (tmp_path / "l.cir").read_text().splitlines() if line[0] == "L")


@pytest.mark.parametrize(
    ("name", "ports", "band"),
    [
        ("spiral", "a b", 2e10),
        ("spiral", "a tap b", 2e10),
        ("transformer", "pa sb pb sa", 2e10),
        ("choke", "a1 b1 a2 b2", 3e7),
    ],
)
def test_a_shipped_circuit_is_found_for_its_kind_in_any_port_order(name, ports, band, ngspice, tmp_path):
    template, random, nodes = shipped(name), np.random.default_rng(1), ports.split()
    starts = np.array(list(template.starts.values()))
    # Couplings that are scattered further would be no passive circuit's.
    scatter = [0.03 if kind == "K" else 0.3 for kind, _ in template.roles]
    lumps = template.lumps(template.free(starts) + random.normal(size=len(starts)) * scatter)
    f = np.linspace(band / 100, band, 100)
    truth = response_of(Nodal(lumps, tuple((node, "0") for node in nodes)), f, "S", np.full(len(nodes), 50.0))
    result = vfcli.fit_circuit(Samples(f, truth, "S"), circuit=name if len(nodes) == 2 else None)
    vfcli.save_model(result, tmp_path / "m.cir")
    found = simulated(ngspice, len(nodes), f)
    assert result.ok and result.circuit == name and abs(found - truth[:, :, 0]).max() < 5e-3
    assert abs(found - result.model(f)[:, :, 0]).max() < 1e-5


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("C1 a c {Cc}", "D1 a c diode", 9, "may hold R, L, C, K"),
        ("{Cc}", "{Cx}", 9, "cx is not defined"),
        ("{Cc}", "{__import__('os')}", 9, "may hold numbers"),
        ("50f", "50f m=2", 10, "nothing else"),
        ("50f", "-50f", 10, "must be positive"),
        ("L1 L2", "L1 R1", 8, "two inductors"),
        ("k=0.4", "k=1.4", 8, "from -1 to 1"),
        ("Cg d 0 50f", ".control\nshell ls\n.endc", 10, "runs no commands"),
    ],
)
def test_what_is_not_supported_is_an_error_with_its_line(old, new, line, cause, tmp_path):
    (tmp_path / "x.cir").write_text(TRANSFORMER.replace(old, new))
    with pytest.raises(vfcli.InputError, match=f"line {line}.*{cause}"):
        vfcli.fit_circuit(measured(windings, np.linspace(1e8, 1e10, 20)), circuit=tmp_path / "x.cir")


@pytest.mark.parametrize("text", ["", "R+", "(R|C", "X1+R", "R=0", "R+R=2", "Q,n=2", "cristal+"])
def test_a_wrong_line_is_refused(text):
    with pytest.raises(vfcli.UsageError, match="circuit"):
        vfcli.fit_circuit(noisy(np.arange(1.0, 20), np.ones(19), 0), circuit=text)


def test_a_coil_that_is_not_lumped_at_the_top_is_fitted_below_it():
    f = np.linspace(2e8, 8e10, 400)
    s = networks.bus(f, 2, 0.003)
    # A short line of high impedance is a coil, up to its first resonance.
    s = vfcli.convert(Samples(f, s, "S", 400.0), z0=50).values
    result, low = vfcli.fit_circuit(Samples(f, s, "S"), circuit="spiral"), f < 1e10
    found, true = (1 / np.linalg.solve(np.eye(2) + each, np.eye(2) - each)[low, 0, 0] for each in (result.model(f), s))
    assert not result.ok and "fitted up to" in result.warnings[0] and result.resistance_error > 0.1
    assert abs(found / true - 1).max() < 0.03


@pytest.mark.parametrize("ports", ["pa pb sa sb", "pa pb sb sa"])
def test_windings_are_turned_to_aid_each_other_and_idle_taps_are_left_out(ports):
    template, f = shipped("transformer"), np.linspace(2e8, 1e10, 30)
    lumps = template.lumps(template.free(np.array(list(template.starts.values()))))
    s = response_of(Nodal(lumps, tuple((node, "0") for node in ports.split())), f, "S", np.full(4, 50.0))
    wired = wirings(template, Samples(f, s, "S"), None)[0]
    start = wired.template.free(np.array(list(wired.template.starts.values())))
    assert abs(wired.respond(start, f, np.full(4, 50.0))[0] - s).max() < 1e-9
    assert not [name for name in wired.template.starts if "tap" in name or "lead" in name]


@pytest.mark.parametrize(("scales", "top"), [({"L": 1 / 8, "C": 1 / 10}, 2e11), ({"R": 10, "L": 300, "C": 100}, 1e8)])
def test_a_shipped_circuits_proportions_are_found_at_any_scale_with_no_random_start(scales, top, monkeypatch):
    template, f = shipped("spiral"), np.linspace(top / 100, top, 60)
    truth = np.array(list(template.starts.values())) * [scales.get(kind, 1) for kind, _ in template.roles]
    s = response_of(Nodal(template.lumps(template.free(truth)), (("a", "0"), ("b", "0"))), f, "S", np.full(2, 50.0))
    monkeypatch.setattr(named, "EFFORT", 0)
    assert vfcli.fit_circuit(Samples(f, s, "S"), circuit="spiral").error.rms < 2e-5
