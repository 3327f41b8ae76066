"""A specification's quantities against closed forms, and that no gate passes unjudged."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli
from vfcli import Samples

F = np.arange(1, 1001) * 2e7
S = 2j * np.pi * F


def pair(one=1e-9, two=1.004e-9, ripple=0.0, far=0.004):
    loss = 10 ** (-(0.1 + 0.3 * np.sqrt(F / 1e9) + 0.2 * F / 1e9 + ripple * np.sin(F / 1e8)) / 20)
    values = np.zeros((len(F), 4, 4), complex)
    values[:, 1, 0], values[:, 3, 2] = loss * np.exp(-S * one), loss * np.exp(-S * two)
    values[:, 2, 0], values[:, 3, 0] = 0.003, far
    return Samples(F, values + values.swapaxes(1, 2), "S")


def section(ohms=60.0):
    """Between two matched lines, from a round trip of 0.5 ns to one of 1.5 ns."""
    echo, turn = (ohms - 50) / (ohms + 50), np.exp(-S * 1e-9)
    return Samples(F, (np.exp(-S * 5e-10) * echo * (1 - turn) / (1 - echo**2 * turn))[:, None, None], "S")


def coil():
    return Samples(F, (2 + S * 3e-9)[:, None, None], "Z")


@pytest.fixture
def judge(tmp_path):
    def run(subject, *lines, top=""):
        (tmp_path / "s.toml").write_text("\n".join([top, "[[limit]]", *lines]))
        return vfcli.check(subject, spec=tmp_path / "s.toml").findings[-1]

    return run


@pytest.mark.parametrize(
    ("subject", "lines", "margin", "within"),
    [
        (pair(), ['of="S21"', 'min=[["1GHz","-1dB"],["4GHz","-1.6dB"]]'], 0.1, 1e-9),
        (pair(), ['of="S21"', 'min="-0.5 - 0.3*sqrt(f) - 0.2*f^1"'], 0.4, 1e-9),
        (pair(), ['of="S31"', 'max=[["1GHz",0.03],["4GHz",0.3]]'], 20, 1e-9),
        (pair(), ['of="S31 - S41"', 'max="0dB"'], 20 * np.log10(4 / 3), 1e-9),
        (pair(), ['of="sum(S31, S41)"', 'max="-40dB"'], 20 * np.log10(2), 1e-9),
        (pair(), ['of="ild(S21)"', 'min="-1dB"', 'max="1dB"'], 1, 1e-9),
        (pair(ripple=0.4), ['of="ild(S21)"', 'band="2GHz:20GHz"', 'max="0.1dB"'], -0.3, 0.06),
        (pair(), ['of="delay(S21)"', 'min="0.9ns"', 'max="1.2ns"'], 1e-10, 1e-16),
        (pair(far=0), ['of="skew(S21, S43)"', 'max="3ps"'], -1e-12, 1e-16),
        (section(), ['of="tdr(S11)"', 'rise="60ps"', 'window="0.7ns:1.3ns"', 'min="55ohm"'], 5, 0.02),
        (section(), ['of="tdr(S11)"', 'rise="60ps"', 'window="0:0.4ns"', 'max="51ohm"'], 1, 0.02),
        (coil(), ['of="l(Z11)"', 'min="2.9nH"', 'max="3.3nH"'], 1e-10, 1e-16),
        (coil(), ['of="q(S11)"', 'band="1GHz:2GHz"', "min=9"], 3 * np.pi - 9, 1e-6),
        (coil(), ['of="esr(Y11)"', 'max="1500mohm"'], -0.5, 1e-6),
        (Samples(F, (S * 1e-12)[:, None, None], "Y"), ['of="c(Y11)"', 'max="1.5pF"'], 5e-13, 1e-18),
    ],
)
def test_margins_match_closed_forms(judge, subject, lines, margin, within):
    found = judge(subject, *lines)
    assert found.ok == (margin > 0) and found.more["margin"] == pytest.approx(margin, abs=within, rel=0)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (['of="S21"', 'band="1GHz:30GHz"', 'min="-9dB"'], "'band'.*covers"),
        (['of="S21"', 'min=[["1GHz","-9dB"],["30GHz","-9dB"]]'], "'min'.*covers"),
        (['of="S21"', 'band="1GHz:9GHz"', 'min=[["1GHz","-9dB"],["3GHz","-9dB"]]'], "'band'.*beyond the mask"),
        (['of="S21"', 'mni="-9dB"'], "no key 'mni'"),
        (['of="S51"', 'min="-9dB"'], "'of'.*'S51'"),
        (['of="lid(S21)"', 'min="-9dB"'], "'of'.*lid"),
        (['of="S21"', "max=\"__import__('os').getpid()\""], "'max'.*arithmetic"),
        (['of="S21"', 'max="sqrt(1 - f)"'], "'max'.*no value"),
        (['of="S21"', 'max="9^9^9^9"'], "'max'.*no value"),
        (['of="delay(S21)"', 'max="3dB"'], "'max'.*in s"),
        (['of="tdr(S11)"', 'max="60ohm"'], "'window'"),
        (['of="tdr(S11)"', 'window="0:90ns"', 'max="60ohm"'], "too coarse"),
        (['of="tdr(S11)"', 'window="0:1ns"', 'rise="5ps"', 'max="60ohm"'], "needs data to 70 GHz"),
        (['of="l(S21)"', 'max="1nH"'], "no impedance"),
    ],
)
def test_what_cannot_be_judged_names_the_file_and_the_key(judge, lines, words):
    with pytest.raises(vfcli.UsageError, match=rf"s\.toml, limit 1.*{words}"):
        judge(pair(), *lines)


def test_an_unknown_option_is_refused_and_a_capacitance_that_is_none_fails(judge):
    with pytest.raises(vfcli.UsageError, match=r"s\.toml: there is no key 'requier'"):
        judge(pair(), 'of="S21"', "max=1", top='requier="none"')
    assert judge(coil(), 'of="c(Z11)"', 'max="1pF"').ok is False


def test_data_its_model_and_its_netlist_have_the_same_margins(board, board_fit, ngspice, tmp_path):
    vfcli.save_model(board_fit, tmp_path / "m.cir")
    subjects = board, board_fit, vfcli.read_netlist(tmp_path / "m.cir")
    results = [vfcli.check(each, spec=SAMPLES / "board.toml", require="none") for each in subjects]
    data, *others = ({each.name: each.more["margin"] for each in own.findings if "of" in each.more} for own in results)
    assert len(data) == 6 and all(each.ok for each in results)
    for name in ("Insertion loss", "Return loss", "Loss deviation", "Impedance"):
        assert [each[name] for each in others] == pytest.approx([data[name]] * 2, abs=0.15)


def test_a_lot_has_a_case_for_each_gate_and_a_report_with_the_yield(vfit, tmp_path):
    for at, late in enumerate([1.001e-9, 1.009e-9, 1.002e-9]):
        vfcli.save_samples(pair(two=late, far=0), tmp_path / f"u{at}.s4p")
    (tmp_path / "s.toml").write_text('max_gain = 0.1\n[[limit]]\nname = "<b>Skew"\nof = "skew(S21,S43)"\nmax = "3ps"\n')
    run = vfit("check", ".", "--spec", "s.toml", "--max-gain", 1, "--junit", "j.xml", "--report", "r.html", "--json")
    assert run.code == 1 and [each["ok"] for each in run.records] == [True, False, True]
    assert [case.get("name") for case in ElementTree.parse(tmp_path / "j.xml").iter("testcase")] == [
        "passive",
        "<b>Skew",
    ] * 3
    page = (tmp_path / "r.html").read_text()
    assert page.index("2 of 3 files pass, 67%") < page.index("u1.s4p (-6 ps); u2.s4p (1 ps)") and "<b>Skew" not in page
    assert (
        vfit("plot", "u1.s4p", "--spec", "s.toml", "-o", "p.svg").code == 0
        and "margin -6 ps" in (tmp_path / "p.svg").read_text()
    )


def test_in_db_a_notch_fails_and_a_little_length_passes():
    golden, longer = pair(), pair(1.003e-9)
    notch = replace(
        golden, values=golden.values * np.where(abs(golden.values) < 0.01, 1 - 0.9 * (F == 5e9)[:, None, None], 1)
    )
    plain, in_db = (vfcli.check(notch, against=golden, metric=each) for each in ("worst", "db"))
    assert plain.ok and "20 dB at 5 GHz" in plain.warnings[0] and in_db.findings[-1].value == pytest.approx(20)
    assert not in_db.ok and vfcli.check(notch, against=golden, metric="db", floor="-40dB").ok
    assert vfcli.check(notch, against=golden, metric="db", tol="0.1dB", entries="S21,S43").ok
    assert not vfcli.check(notch, against=golden, metric="db", floor="-40dB", entries="S31").ok
    assert not vfcli.check(longer, against=golden).ok and vfcli.check(longer, against=golden, entries="S43").ok
    assert vfcli.check(longer, against=golden, metric="db", tol=0.01).ok
