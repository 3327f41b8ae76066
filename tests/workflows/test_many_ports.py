"""Rails and buses of more than ten ports: right under load, with a netlist that stays small and equals the model."""

from functools import partial

import numpy as np
import pytest
import systems
from circuits import measured, rail, rail_branches
from systems import peak_gain

import vfcli
from sample_data import networks
from vfcli.engine import model_steps
from vfcli.engine.passivity import admm
from vfcli.engine.passivity.nearest import NearestPoint
from vfcli.engine.settings import choose_settings
from vfcli.options import FitOptions

F = np.concatenate([np.geomspace(1e4, 3e7, 60, endpoint=False), np.linspace(3e7, 1.5e9, 120)])
CAPACITOR = 5e-3, 4e-10, 1e-6


def impedances(s, reflections):
    """At the first port, in ohms."""
    inner = np.linalg.solve(np.eye(len(reflections[0])) - s[:, 1:, 1:] * reflections[:, None], s[:, 1:, :1])
    back = s[:, 0, 0] + (s[:, 0, 1:] * reflections * inner[:, :, 0]).sum(axis=1)
    return 50 * (1 + back) / (1 - back)


resistances_missed = partial(systems.resistances_missed, beyond=0.05)


def elements(model, tmp_path):
    vfcli.save_model(model, tmp_path / "count.cir")
    return sum(line[0] not in "*.+" for line in (tmp_path / "count.cir").read_text().splitlines() if line)


@pytest.fixture(scope="module")
def rail_fit():
    return vfcli.fit(measured(rail(22), F))


def test_a_load_step_on_a_rail_droops_as_the_physical_circuit_does(rail_fit, ngspice, tmp_path):
    vfcli.save_model(rail_fit, tmp_path / "m.cir", name="fitted")
    pins, physical = " ".join(f"n{port}" for port in range(1, 23)), []
    for at, (a, b, ohms, henries, farads) in enumerate(rail_branches(22)):
        end = f"n{b}" if b else "0"
        physical += [
            f"R{at} n{a} m{at} {ohms}",
            f"C{at} m{at} {end} {farads}" if farads else f"L{at} m{at} {end} {henries}",
        ]
    deck = [".include m.cir", f".subckt physical {pins}", *physical, ".ends"]
    for name in ("fitted", "physical"):
        deck += [f"X{name} {pins.replace('n', name)} {name}", f"I{name} {name}1 0 PWL(0 1 2n 1 7n 6)"]
        deck += [f"V{name} {name}_in 0 1", f"R{name} {name}_in {name}_l 2m", f"L{name} {name}_l {name}2 2n"]
        for port in (1, *range(3, 15)):
            own = f"{name}{port}"
            deck += [f"R{own} {own} {own}a 5m", f"C{own} {own}b 0 {'1u' if port > 1 else '20n'}"]
            deck.append(f"L{own} {own}a {own}b 0.4n" if port > 1 else f"R{own}a {own}a {own}b 20m")
    _, fitted, true = ngspice(deck, "tran 0.1n 200n", "v(fitted1) v(physical1)").T
    assert np.ptp(true) > 0.05 and abs(fitted - true).max() < 0.01 * np.ptp(true)


def test_a_rail_keeps_its_resistances_and_is_passive(rail_fit):
    assert resistances_missed(rail_fit.model, rail(22), F) < 0.005
    assert rail_fit.passive and peak_gain(rail_fit.model) <= 1 + 1e-9


@pytest.mark.parametrize("ports", [10, 11, 24])
def test_the_impedance_under_loads_holds_at_any_port_count(ports):
    system, s = rail(ports, ports), 2j * np.pi * F
    result = vfcli.fit(measured(system, F), load=[f"2-{ports}=5mohm+0.4nH+1uF"], readings="off")
    z = CAPACITOR[0] + s * CAPACITOR[1] + 1 / (s * CAPACITOR[2])
    loads = np.tile(((z - 50) / (z + 50))[:, None], ports - 1)
    assert abs(impedances(result.model(F), loads) / impedances(system(F), loads) - 1).max() < 0.01


def test_poles_above_the_band_are_what_makes_a_plane_passive_cheaply(monkeypatch):
    def objectives():
        planes = (networks.plane(F / 3, 14, seed, 3e-4, 5e-11) for seed in range(2))
        return [vfcli.fit(vfcli.Samples(F / 3, s, "S"), max_order=24).history[-1].objective for s in planes]

    usual = objectives()
    monkeypatch.setattr(model_steps, "MOST_ABOVE", 0)
    assert np.mean(objectives()) > 1.15 * np.mean(usual)


def test_the_barrier_ends_inside_every_constraint_in_fewer_steps_than_clipping(monkeypatch):
    steps, move = [], NearestPoint.move_inside
    monkeypatch.setattr(NearestPoint, "move_inside", lambda *arguments: steps.append(1) or move(*arguments))
    samples = measured(rail(12), F)
    vfcli.fit(samples, order=8)
    usual = len(steps)
    monkeypatch.setattr(admm, "GAP", 1e-12)
    vfcli.fit(samples, order=8)
    assert 0 < usual < (len(steps) - usual) / 1.5


@pytest.mark.parametrize("kind", ["rail", "bus"])
def test_dropping_ranks_and_couplings_shrinks_the_netlist_and_it_equals_the_model(kind, monkeypatch, ngspice, tmp_path):
    f = F if kind == "rail" else np.linspace(2e7, 4e9, 150)
    values = networks.plane(f, 24, 1, 2e-3, 2e-10) if kind == "rail" else networks.bus(f, 24, 0.03)
    small = vfcli.fit(samples := vfcli.Samples(f, values, "S"))
    monkeypatch.setattr(model_steps, "WORTHS", ())
    dense = vfcli.fit(samples)
    # Rounding decides which step of the reduction still holds: they leave from 0.66 to 0.86 of a rail.
    assert elements(small, tmp_path) < 0.92 * elements(dense, tmp_path)
    assert peak_gain(small.model) <= 1 + 1e-9 and resistances_missed(small.model, lambda f: values, f) < 0.005

    vfcli.save_model(small, tmp_path / "m.cir", name="m")
    ports = range(1, 25)
    deck = [".include m.cir", f"X1 {' '.join(f'p{n}' for n in ports)} m", "I1 0 p3 AC 0.04"]
    deck += [f"R{n} p{n} 0 50" for n in ports]
    table = ngspice(deck, "ac dec 3 1e5 1e10", " ".join(f"v(p{n})" for n in ports))
    waves = table[:, 1::2] + 1j * table[:, 2::2] - np.eye(24)[2]
    assert abs(waves - small.model(table[:, 0])[:, :, 2]).max() < 1e-8


def test_the_share_of_misses_that_is_printed_is_of_all_the_readings(vfit, tmp_path):
    vfcli.save_samples(samples := measured(rail(12), F), tmp_path / "rail.s12p")
    shares = []
    for order in (4, 8):
        run = vfit("fit", "rail.s12p", "--order", order)
        shares.append(float(" ".join(run.out.split()).partition("Loaded care: ")[2].partition("%")[0]) / 100)
        assert shares[-1] >= 0.5 * resistances_missed(
            vfcli.load_model(tmp_path / "rail.vfit.json"), rail(12), samples.f
        )
    assert shares[0] != shares[1]


def test_loads_are_given_by_ranges_lists_and_a_file(vfit, tmp_path):
    vfcli.save_samples(measured(rail(6), F), tmp_path / "rail.s6p")
    (tmp_path / "parts").mkdir()
    vfcli.save_samples(vfcli.Samples(F, 0.01 + 1 / (2j * np.pi * F * 1e-6), "Z"), tmp_path / "parts" / "c.s1p")
    lines = ["# the bill of materials", "2-3, 5 = 22uF+2mohm  ! bulk", "", "6=c.s1p"]
    (tmp_path / "parts" / "loads.csv").write_text("\r\n".join(lines), encoding="utf-16")
    each = [word for port in (2, 3, 5) for word in ("--terminate", f"{port}=22uF+2mohm")]
    assert vfit("convert", "rail.s6p", *each, "--terminate", "6=parts/c.s1p", "-o", "a.s2p").code == 0
    assert vfit("convert", "rail.s6p", "--terminate", "@parts/loads.csv", "-o", "b.s2p").code == 0
    assert np.array_equal(vfcli.read(tmp_path / "a.s2p").values, vfcli.read(tmp_path / "b.s2p").values)
    names = {
        each["name"] for each in vfit("fit", "rail.s6p", "--load", "@parts/loads.csv", "--json").record["readings"]
    }
    assert {name for name in names if "loaded" in name} == {"Z11 loaded", "Z44 loaded"}
    assert vfit("convert", "rail.s6p", "--terminate", "@parts/loads.csv", "-o", "parts/loads.csv").code in (2, 3)
    assert (tmp_path / "parts" / "loads.csv").read_text("utf-16").startswith("# the bill")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("2=1uF\n3=1u\n", "line 2: cannot read '1u'"),
        ("2-4=1uF\n\n4=open", "line 3: port 4 has a load already"),
        ("4-2=1uF", "line 1: a line takes ports"),
        ("1-999999999=open", "line 1: a line names more than"),
        ("# nothing", "there is no load"),
        (None, "cannot read this list"),
    ],
)
def test_a_bad_list_of_loads_is_named_with_its_line(content, cause, board, tmp_path):
    if content is not None:
        (tmp_path / "loads.txt").write_text(content)
    for option in ("load", "terminate"):
        with pytest.raises(vfcli.InputError, match=f"loads.txt.*{cause}"):
            vfcli.fit(board, **{option: f"@{tmp_path / 'loads.txt'}"})


def test_the_noise_of_many_ports_does_not_count_against_the_true_network():
    samples = measured(rail(60), f := F[::3], 2e-6)
    objective = choose_settings(samples, FitOptions(), None).objective("worst", 1e-3)
    assert objective.score(vfcli.Samples(f, rail(60)(f), "S")).missed < 0.003
