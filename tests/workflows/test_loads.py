"""`--load`: the impedance at the free ports, under the user's own loads."""

import numpy as np
import pytest
from circuits import measured, network, series, shunt

import vfcli
from vfcli import Samples
from vfcli.data.loads import load_impedance
from vfcli.support.load_text import parse_loads

F = np.geomspace(1e3, 1e9, 240)
S = 2j * np.pi * F
BANK = "2=8*(5mohm+0.5nH+22uF)|1kohm"
BANK_OHMS = 1 / (8 / (5e-3 + S * 5e-10 + 1 / (S * 22e-6)) + 1e-3)


def board():
    """A regulator at port 1, capacitors at port 2 and a chip at port 3, on a plane with a skin effect."""

    def trace(r, henries):
        return lambda s: 1 / (r + s * henries + sum(k * r * s / (s + hz) for k, hz in ((1, 1e7), (3, 1e8), (9, 1e9))))

    arms = [(1, 4, trace(1e-3, 2e-9)), (2, 4, trace(4e-4, 2e-10)), (3, 4, trace(6e-4, 1e-10))]
    return network(3, [*arms, (4, 0, shunt(3e-9, 1e-6)), (3, 0, series(0.05, 5e-11, 2e-10))])


def at_the_chip(s):
    """By the nodal equations, with the loads as admittances."""
    y = np.linalg.solve(np.eye(3) + s, np.eye(3) - s) / 50
    y[:, 0, 0] += 1 / (1e-3 + S * 2e-8)
    y[:, 1, 1] += 1 / BANK_OHMS
    return np.linalg.inv(y)[:, 2, 2]


@pytest.mark.parametrize(
    ("text", "ohms"),
    [
        (BANK, BANK_OHMS),
        ("1=1ohm+2ohm|6ohm", 2),
        ("1=1ohm+(2ohm|2ohm)", 2),
        ("1= 4 * 2*8mohm", 1e-3),
        ("1=1Mohm|open", 1e6),
        ("1=short+3nH", 3e-9 * S),
        ("1=1e-6F", 1e6 / S),
    ],
)
def test_a_load_has_the_impedance_that_its_text_says(text, ohms):
    assert load_impedance(parse_loads(text)[0].circuit, F, {}) == pytest.approx(ohms + 0 * S, rel=1e-12)


@pytest.mark.parametrize(
    "load", ["open", "0=open", "1=", "1=5", "1=-1ohm", "1=(1ohm", "1=1ohm)", "1=0*1ohm", "1=" + "(" * 999, "4=open"]
)
def test_a_bad_load_is_refused(load):
    with pytest.raises(vfcli.UsageError, match="load"):
        vfcli.fit(measured(board(), F), load=[load])


def test_a_port_must_stay_free():
    with pytest.raises(vfcli.UsageError, match="leave a port free"):
        vfcli.fit(measured(board(), F), load=["1=open", "2=open", "3=short"])


@pytest.mark.parametrize("readings", [None, "off"])
def test_the_loaded_impedance_is_within_a_percent_and_reported_as_it_is(readings):
    samples = measured(board(), F)
    result = vfcli.fit(samples, load=["1=1mohm+20nH", BANK], readings=readings)
    misses = abs(at_the_chip(result.model(F)) / at_the_chip(samples.values) - 1)
    [told] = [reading for reading in result.readings if "loaded" in reading.name]
    assert misses.max() < 0.01 and told.ok and result.passive and result.model.shape == (3, 3)
    assert told.error == pytest.approx(misses.max(), rel=0.01, abs=1e-6)


def test_the_plain_error_alone_is_far_off_under_that_load():
    samples = measured(board(), F)
    model = vfcli.fit(samples, readings="off").model
    assert abs(at_the_chip(model(F)) / at_the_chip(samples.values) - 1).max() > 0.1


def test_a_file_is_a_load_and_the_result_is_told_and_drawn(vfit, tmp_path):
    vfcli.save_samples(samples := measured(board(), F), tmp_path / "board.s3p")
    vfcli.save_samples(Samples(F, (BANK_OHMS - 50) / (BANK_OHMS + 50), "S"), tmp_path / "bank.s1p")
    run = vfit("fit", "board.s3p", "--load", "1=1mohm+20nH", "--load", "2=bank.s1p", "--plot", "z.svg")
    model = vfcli.load_model(tmp_path / "board.vfit.json")
    assert run.code == 0 and run.says("Loaded ok: Z33 loaded is within")
    assert abs(at_the_chip(model(F)) / at_the_chip(samples.values) - 1).max() < 0.01
    assert "Impedance at port 3" in (tmp_path / "z.svg").read_text()

    vfcli.save_samples(Samples(F[:100], np.zeros(100), "S"), tmp_path / "short.s1p")
    run = vfit("fit", "board.s3p", "--load", "2=short.s1p")
    assert run.code == 2 and run.says("short.s1p", "this load covers")
