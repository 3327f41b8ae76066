"""`vfit check` on netlists that others wrote, whose truth is known in closed form."""

import os
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import COMMAND, SAMPLES

import vfcli
from vfcli import Samples

pytestmark = pytest.mark.usefixtures("ngspice")
GRIDS = {
    "even": np.linspace(0, 3e9, 151),
    "log": np.geomspace(1e5, 3e9, 120),
    "rounded": np.array([float(f"{f:.6g}") for f in np.linspace(1e7, 3e9, 138)]),
    "band-pass": np.linspace(1e9, 2e9, 101),
}
PART = """* A vendor's low-pass filter
.subckt lowpass a b params: ohms=2
X1 a m coil r={ohms} ; nested
C1 m 0
+ 2p
R1 m b 1m $ a lead
%s
.ends
.subckt coil p q params: r=1
L1 p n 5n
R1 n q {r}
.ends coil
"""


def truth(f, ohms=2.0):
    s = 2j * np.pi * f
    z, y = ohms + s * 5e-9, s * 2e-12
    a, b, c, d = 1 + z * y, z + 1e-3 * (1 + z * y), y, 1 + 1e-3 * y
    rows = [[a + b / 50 - c * 50 - d, 2 + 0 * s], [2 + 0 * s, d + b / 50 - c * 50 - a]]
    return Samples(f, np.transpose(rows, (2, 0, 1)) / (a + b / 50 + c * 50 + d)[:, None, None], "S")


@pytest.fixture
def check(tmp_path):
    def run(text, data=None, gates=None, **options):
        (tmp_path / "part.lib").write_text(text)
        netlist = vfcli.read_netlist(tmp_path / "part.lib", **options)
        result = vfcli.check(netlist, against=data or truth(GRIDS["even"]), **(gates or {}))
        return result, {each.name: each for each in result.findings}

    return run


def failed(findings):
    return {name for name, each in findings.items() if each.required and not each.ok}


@pytest.mark.parametrize("grid", GRIDS)
def test_a_right_netlist_passes_on_any_grid(grid, check):
    result, findings = check(PART % "", truth(GRIDS[grid]), {"readings": "0.1%"})
    assert result.ok and findings["against"].value < 1e-7 and findings["pulse"].value < 5e-3
    assert {"passive", "outside", "readings", "operating-point", "pulse"} <= findings.keys()


def test_other_references_and_parameters_are_compared_in_the_datas_terms(check):
    model = vfcli.fit(truth(GRIDS["even"]), tol=1e-9).model
    for options in ({"z0": [25, 100]}, {"param": "y"}):
        assert check(PART % "", vfcli.evaluate(model, GRIDS["log"], **options))[1]["against"].value < 1e-6
    assert check(PART % "", model)[0].ok


def test_a_wrong_resistance_hides_in_s_but_not_in_the_readings(check):
    data = truth(GRIDS["log"], 2.4)
    result, findings = check(PART % "", data)
    assert result.ok and findings["readings"].ok is False
    assert failed(check(PART % "", data, {"readings": "2%"})[1]) == {"readings"}
    assert check(PART % "", data, {"readings": "2%"}, at="ohms=2.4")[0].ok


def test_gain_above_the_band_fails_alone(check):
    findings = check(PART % "Gx b 0 t 0 -0.03\nGt 0 t b 0 1\nRt t 0 1\nCt t 0 1n\nLt t 0 2.8e-14")[1]
    assert "outside" in failed(findings) and 2.5e10 < findings["outside"].hz < 3.5e10 and findings["against"].ok


def test_an_unstable_netlist_that_is_right_in_ac_fails(check):
    findings = check(PART % "Gx b 0 t 0 -1e-7\nGt 0 t b 0 1\nRt t 0 -1\nCt t 0 1n")[1]
    assert failed(findings) == {"stable", "pulse"}


def test_a_wrong_delay_fails_the_pulse_by_its_true_size(check):
    f = GRIDS["even"]
    data = Samples(f, np.exp(-2j * np.pi * f * 2.02e-9)[:, None, None] * (1 - np.eye(2)), "S")
    findings = check(".subckt line a b\nT1 a 0 b 0 Z0=50 TD=2n\n.ends\n", data)[1]
    # A Gaussian's steepest slope is exp(−1/2) over its width.
    assert findings["pulse"].value == pytest.approx(2e-11 * np.exp(-0.5) / (0.59 / 3e9), rel=0.03)


@pytest.mark.parametrize("fault", ["Ca a x 1f\nCb x 0 1f", "Ix 0 b 1m", "Lx b 0 1"])
def test_a_floating_node_a_source_or_a_short_fails_the_operating_point(fault, check):
    assert "operating-point" in failed(check(PART % fault)[1])


def test_reference_pins_are_found_or_named(check):
    text = (PART % "").replace("a b params", "%s params").replace("C1 m 0", "C1 m g")
    assert check(text % "a b g")[0].ok and not check(text % "g b a")[0].ok
    assert check(text % "g b a", pins="a:g,2:1")[0].ok and check(text % "g b a", pins="a,b")[0].ok
    assert check(text.replace(".ends\n", "Rg g h 1u\n.ends\n") % "a g b h")[0].ok
    f = GRIDS["log"]
    assert check(PART % "", Samples(f, 1 + 2j * np.pi * f * 5e-9, "Z"), subckt="COIL")[1]["against"].value < 1e-9
    with pytest.raises(vfcli.UsageError, match="5 pins, and the data needs 2.*coil"):
        check(text % "a b g x y")


def test_a_transfer_function_is_driven_at_its_inputs(check):
    f = GRIDS["log"]
    data = Samples(f, 3 / (1 + 2j * np.pi * f * 1e-9))
    assert check(".subckt amp i o\nR1 i x 1k\nC1 x 0 1p\nE1 o 0 x 0 3\n.ends\n", data)[0].ok


@pytest.mark.parametrize(
    "line",
    [
        ".control\nshell touch {mark}\n.endc",
        "  .CONTROLS\nshell touch {mark}\n.endc",
        "*# shell touch {mark}",
        ".osdi m.osdi",
        ".hdl m.va",
        "N1 a b compiled",
        "A1 %v(a) reader",
        '.model reader filesource (file="{mark}")',
        ".include inner.inc",
        ".lib inner.inc typical",
        ".include ../outside.inc",
        ".include part.lib",
    ],
)
def test_what_would_run_or_load_is_refused_with_its_line(line, check, tmp_path):
    mark = tmp_path / "ran"
    (tmp_path / "inner.inc").write_text(f"*\n.lib typical\n.control\nshell touch {mark}\n.endc\n.endl\n")
    with pytest.raises(vfcli.InputError, match=r"(part.lib, line 7|inner.inc, line 3): "):
        check(PART % line.format(mark=mark))
    assert not mark.exists()


def test_a_deck_with_includes_gives_its_subcircuit(check, tmp_path):
    (tmp_path / "inner.inc").write_text(f".lib slow\n.subckt other a\n.ends\n.endl\n.lib typical\n{PART % ''}.endl\n")
    result = check("A test deck\n*########\n.lib 'inner.inc' typical\nV1 1 0 1\n.tran 1n 1u\n.end\n")[0]
    assert result.ok and "'v1', '.tran'" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PART % "R9 a b {nothing}", "nothing"),
        (PART % "X9 a b missing", "missing"),
        (PART % "D9 a", "line 7"),
        (PART.partition("%")[0], "line 2: this .subckt has no .ends"),
        ("* empty\nR1 a b 1\n", "no .subckt"),
    ],
)
def test_a_broken_netlist_names_its_cause(text, cause, check):
    with pytest.raises(vfcli.InputError, match=cause):
        check(text)


def test_the_command_gates_reports_and_draws(vfit, board_model, tmp_path):
    mark = tmp_path / "ran"
    for name in (".spiceinit", "spinit"):
        (tmp_path / name).write_text(f"shell touch {mark}\n")
    home = dict.fromkeys(("HOME", "SPICE_SCRIPTS", "SPICE_USERINIT_DIR"), str(tmp_path))
    vfcli.save_model(vfcli.load_model(board_model), tmp_path / "m.cir", ref_pins=True)
    against = "m.cir", "--against", SAMPLES / "board.s4p"
    run = vfit("check", *against, "--limit", "S31>=-1dB", "--junit", "j.xml", "--report", "r.html", "--json", env=home)
    assert run.code == 1 and run.record["kind"] == "netlist" and run.record["passive"] and not mark.exists()
    cases = {case.get("name"): case.find("failure") for case in ElementTree.parse(tmp_path / "j.xml").iter("testcase")}
    assert [name for name, failure in cases.items() if failure is not None] == ["S31>=-1dB"] and "pulse" in cases
    assert "Gain outside the band" in (tmp_path / "r.html").read_text()
    assert vfit("plot", "m.cir", "-o", "p.png").code == 0 and (tmp_path / "p.png").stat().st_size > 10_000
    late = vfit("check", *against, "--time-limit", "0.001")
    assert late.code == 3 and late.says("ngspice was stopped")
    missing = vfit("check", *against, env={"PATH": os.path.dirname(COMMAND)})
    assert missing.code == 3 and missing.says("apt install ngspice")
    assert vfit("fit", "m.cir").says("this is a netlist")
