"""Circuits of real parts: known ones are recovered from noisy data, and ngspice agrees with them."""

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli
from vfcli import Samples

BOLTZMANN = 1.380649e-23


def beside(*impedances):
    return 1 / sum(1 / each for each in impedances)


def noisy(values, share, seed=0):
    return values * (1 + share * np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j])


def one_port(f, z, share=0.0, seed=0):
    return Samples(f, noisy(z, share, seed)[:, None, None], "Z")


def cell(f):
    s = 2j * np.pi * f
    return 0.02 + beside(0.05, 1 / (s * 2.0)) + beside(0.03, 1 / (s * 0.02))


def two_port(f, shape):
    s, one = 2j * np.pi * f, np.eye(2)
    coil = beside(1.5 + s * 2e-9 + beside(3, s * 3e-10), 1 / (s * 3e-14))
    left, right = (1 / (s * oxide) + beside(400, 1 / (s * 3e-14)) for oxide in (1e-13, 1.3e-13))
    if shape in ("pi", "series"):
        y = (
            np.array([[1, -1], [-1, 1]]) / coil[:, None, None]
            + (shape == "pi") * one / np.stack([left, right], 1)[:, None]
        )
        return np.linalg.solve(one + 50 * y, one - 50 * y)
    arms = np.stack([5 + s * 1e-9, 8 + s * 2e-9], 1)[:, None] * one * (shape == "tee")
    z = (2 + 1 / (s * 1e-12) + s * 1e-10)[:, None, None] + arms
    return np.linalg.solve(z + 50 * one, z - 50 * one)


def test_a_cell_is_recovered_and_its_standard_errors_cover_the_truth():
    f, scores = np.geomspace(0.05, 1e4, 80), []
    for seed in range(25):
        result = vfcli.fit_circuit(one_port(f, cell(f), 2e-3, seed), topology="rc")
        found = sorted(result.elements, key=lambda each: (each.kind, each.value))
        assert result.ok and [each.kind for each in found] == list("CCRRR") and all(each.determined for each in found)
        scores += [(each.value - true) / each.sigma for each, true in zip(found, (0.02, 2, 0.02, 0.03, 0.05))]
    assert np.mean(np.abs(scores) < 2) > 0.88 and 0.7 < np.std(scores) < 1.3


@pytest.mark.parametrize("seed", range(6))
def test_a_random_resonator_needs_no_more_elements_than_it_has(seed):
    r, q, shunt = 10 ** np.random.default_rng(seed).uniform([-1, 0.5, -1.5], [2, 1.5, -0.5])
    f = np.geomspace(1e4, 1e8, 300)
    s = 1j * f / 1e6
    z = beside(r + q * r * (s + 1 / s), q * r / (shunt * s))
    result = vfcli.fit_circuit(one_port(f, z, 3e-5, seed))
    assert result.ok and len(result.elements) <= 4 and abs(result.model(f).ravel() / z - 1).max() < 0.02


@pytest.mark.parametrize("kind", ["C", "L"])
def test_a_cauer_ladder_equals_the_chain(kind):
    f = np.geomspace(0.05, 1e4, 80)
    data = one_port(f, cell(f) if kind == "C" else 1e-3 / cell(f))
    ladder, chain = (vfcli.fit_circuit(data, topology=name) for name in ("cauer", f"r{kind}"))
    assert ladder.ok and len(ladder.elements) == 5 and abs(ladder.model(f) / chain.model(f) - 1).max() < 1e-9
    assert sum("0" in each.nodes for each in ladder.elements) == 3 > sum("0" in each.nodes for each in chain.elements)


@pytest.mark.parametrize(("shape", "most"), [("pi", 11), ("tee", 7), ("series", 5), ("shunt", 3)])
def test_two_ports_find_their_shape_and_ngspice_agrees_with_noise(shape, most, vfit, ngspice, tmp_path):
    f = np.linspace(1e8, 2e10, 200)
    vfcli.save_samples(Samples(f, noisy(two_port(f, shape), 1e-5), "S"), tmp_path / "d.s2p")
    run = vfit("fit-circuit", "d.s2p", "-o", "m.cir", "-o", "m.json", "--json")
    assert run.code == 0 and run.record["topology"] == shape and len(run.record["elements"]) <= most
    assert run.record["passive"] and all(each["value"] > 0 for each in run.record["elements"])
    assert {line[0] for line in (tmp_path / "m.cir").read_text().splitlines()} <= set("*.RLCV")
    model = vfcli.load_model(tmp_path / "m.json")
    circuit = [".include m.cir", "X1 a b m", "V1 in 0 AC 2", "R1 in a 50 noisy=0", "R2 b 0 50 noisy=0"]
    table = ngspice(circuit, "ac lin 200 100meg 20g", "v(a) v(b)")
    simulated = table[:, 1::2] + 1j * table[:, 2::2] - [1, 0]
    assert abs(simulated - model(f)[:, :, 0]).max() < 1e-8 and abs(simulated - two_port(f, shape)[:, :, 0]).max() < 3e-3
    # Bosma's theorem: the noise that leaves a port is kT times what the network absorbs.
    at, volts = ngspice(circuit, "noise v(b) V1 lin 20 100meg 20g\nsetplot noise1", "onoise_spectrum").T
    absorbed = 1 - (abs(model(at)[:, 1]) ** 2).sum(axis=1)
    assert volts**2 == pytest.approx(BOLTZMANN * 300.15 * 50 * absorbed, rel=1e-4, abs=0)


def test_a_value_that_the_data_does_not_show_is_marked():
    """The band lies far above the corner, so it shows the capacitor and not its leak."""
    from vfcli.kinds.circuits.target import Target, scales_of
    from vfcli.models.parts import Lump, join

    f = np.geomspace(1e3, 1e6, 60)
    z = noisy(50 + beside(3e6, 1 / (2j * np.pi * f * 1e-6)), 1e-3)[None]
    target = Target.of("one-port", f, z, scales_of(z, 0.01), np.arange(60), dual=False, tol=0.01)
    true = join(False, Lump("R", 50), join(True, Lump("R", 3e6), Lump("C", 1e-6)))
    series, leak, capacitor = np.sqrt(target.covariance((true,)).diagonal())
    assert max(series, capacitor) < 1e-3 and leak > 0.3


def test_data_that_no_such_circuit_follows_is_a_miss(vfit, tmp_path):
    f = np.geomspace(1, 1e3, 60)
    vfcli.save_samples(one_port(f, 10 * np.exp(-2j * np.pi * f * 4e-4)), tmp_path / "d.csv")
    run = vfit("fit-circuit", "d.csv", "--plot", "p.svg")
    assert run.code == 1 and run.says("MISS", "vfit fit makes a model") and "R1" in (tmp_path / "p.svg").read_text()
    assert vfit("fit-circuit", "d.csv", "--topology", "pi").code == 2


def test_the_limit_on_elements_holds_and_a_looser_tolerance_needs_fewer():
    data = vfcli.read(SAMPLES / "inductor.s2p")
    usual, loose, few = (vfcli.fit_circuit(data, **each) for each in ({}, {"tol": "5%"}, {"max_elements": 6}))
    assert usual.ok and loose.ok and len(loose.elements) < len(usual.elements) <= 24
    assert not few.ok and len(few.elements) <= 6 and "max_elements" in few.warnings[-1]
