"""The netlist gate: stability at any time scale, narrow features, reading as ngspice does, and vendors' libraries."""

import subprocess

import numpy as np
import pytest

import vfcli
from vfcli.formats.netlists.bench import NgspiceBench
from vfcli.options import Selection

pytestmark = pytest.mark.usefixtures("ngspice")
F = np.linspace(1e6, 1e9, 4)


@pytest.fixture
def gate(tmp_path):
    def run(body, reading=None, whole=False, **gates):
        (tmp_path / "p.cir").write_text(body if whole else f"* part\n.subckt p a b\n{body}\n.ends\n")
        result = vfcli.check(vfcli.read_netlist(tmp_path / "p.cir", **reading or {}), fmax="2GHz", **gates)
        return result, {each.name: each for each in result.findings}

    return run


@pytest.mark.parametrize("rate", [1e-9, 1e-3, 1e3, 1e8, 1e14, 1e19])
def test_a_real_pole_is_found_at_any_time_scale(rate, gate):
    for sign in (1, -1):
        stable = gate(f"R1 a b 5\nG1 0 x a 0 1u\nR2 x 0 {sign * 1e3}\nC1 x 0 {1e-3 / rate}")[1]["stable"]
        assert stable.required and stable.ok == (sign > 0) and (sign > 0 or stable.value == pytest.approx(rate))


@pytest.mark.parametrize("seed", range(6))
def test_stability_is_that_of_the_state_matrix(seed, gate):
    random = np.random.default_rng(seed)
    a = random.normal(size=(5, 5))
    a -= (np.linalg.eigvals(a).real.max() + 1e-4 * (-1) ** seed) * np.eye(5)
    sources = [f"G{i}{j} 0 x{i} x{j} 0 {a[i, j].item()!r}" for i, j in np.ndindex(5, 5)]
    body = "\n".join(["R1 a b 5", *sources, *(f"C{i} x{i} 0 {10.0 ** (-3 * seed // 2)}" for i in range(5))])
    assert gate(body)[1]["stable"].ok == (seed % 2 == 0)


def test_what_cannot_be_decided_says_so(gate):
    echo = "T1 a 0 m 0 Z0=50 TD=1n\nR1 m b 1\nG1 0 n m 0 %s\nT2 n 0 %s 0 Z0=50 TD=2n\nR2 n 0 50\nR3 q 0 50"
    assert gate(echo % ("0.1", "q"), require="none")[1]["stable"].ok
    for body in (echo % ("0.3", "a"), "R1 a b 5\nD1 a 0 d\n.model d d"):
        result, findings = gate(body)
        assert findings["stable"].ok is None and any("not judged" in each for each in result.warnings)


@pytest.mark.parametrize("opaque", ["", "Dx a 0 d\n.model d d(is=1e-30)"])
def test_a_notch_and_a_peak_between_the_samples_are_found(opaque, gate):
    """With a diode there are no poles to go by."""
    notch = f"R1 a b 1m\nL1 b n 1m\nR2 n m 5\nC1 m 0 1.7e-17\n{opaque}"
    found = gate(notch, limit="S21>=-3dB")[1]["S21>=-3dB"]
    assert not found.ok and found.hz == pytest.approx(1 / (2 * np.pi * np.sqrt(1.7e-20)), rel=1e-6)
    assert found.value == pytest.approx(20 * np.log10(5 / 30), abs=0.03)
    peak = gate(notch.replace("n m 5", "n m -100").replace("L1 b n 1m", "L1 b n -1m").replace(" 1.7e", " -1.7e"))[1]
    assert peak["passive"].value == pytest.approx(5 / 3, rel=1e-3) and peak["stable"].ok is not False


def random_deck(random, folder):
    """Elements scattered over includes and sections, with each kind of comment and continuation."""
    count = iter(range(1000))

    def element():
        kind, value = [("R", "120"), ("C", "1.5p"), ("R", "{r*2}"), ("C", "'c'"), ("R", "0.3k")][random.integers(5)]
        words = [f"{kind}{next(count)}", *random.choice(["a", "b", "0", "M"], 2, replace=False), value]
        cut, remark = random.integers(1, 6), random.choice(["", " ; 5", " $ 5", " $5", " // 5", "\t"])
        between = random.choice(["\n", "\n* a comment\n", "\n\n"])
        return " ".join(words[:cut]) + remark + (f"{between}+{' '.join(words[cut:])}" if cut < 4 else "")

    def block(depth):
        lines = [element() for _ in range(random.integers(1, 3))]
        name, choice = f"f{next(count)}.inc", random.integers(4) if depth < 2 else 0
        if choice == 1:
            (folder / name).write_text(block(depth + 1) + "\n")
            lines.append(random.choice([f".include {name}", f'.INC "{name}"']))
        elif choice > 1:
            sections = "".join(f".lib {own}\n{block(depth + 1)}\n.endl\n" for own in ("slow", "Fast"))
            (folder / name).write_text(f"* corners\n{sections}")
            lines.append(f".lib {name} {random.choice(['slow', 'FAST', 'fast', 'typo'])}")
        return "\n".join(random.permutation(lines))

    inner = ".subckt inner p q params: r=7\nR1 p q {r}\n.ends"
    top = (
        f".subckt top a b params: r=40\nRm a m 9\nX1 m b inner{random.choice(['', ' r={r/2}'])}\n{block(0)}\n.ends top"
    )
    (folder / "p.cir").write_text("\n".join(["* a library", *random.permutation([".param c=2p", inner, top]), ""]))


def in_ngspice(folder):
    deck = "t\n.include p.cir\nX1 a b top\nV1 s 0 ac 2\nR1 s a 50\nR2 b 0 50\n.control\nset numdgt=14\n"
    (folder / "deck.cir").write_text(f"{deck}ac lin 4 1e6 1e9\nwrdata out.txt v(b)\n.endc\n.end\n")
    subprocess.run(["ngspice", "-n", "-b", "deck.cir"], cwd=folder, capture_output=True, timeout=60)
    return np.loadtxt(folder / "out.txt")[:, 1:] @ [1, 1j] if (folder / "out.txt").exists() else None


def test_random_netlists_are_read_as_ngspice_reads_them(tmp_path):
    refused = 0
    for seed in range(60):
        (folder := tmp_path / str(seed)).mkdir()
        random_deck(np.random.default_rng(seed), folder)
        if (direct := in_ngspice(folder)) is None:
            refused += 1
            with pytest.raises(vfcli.InputError, match="line"):
                vfcli.read_netlist(folder / "p.cir")
        else:
            bench = NgspiceBench(vfcli.read_netlist(folder / "p.cir"), None, Selection(fmax=1e9))
            assert np.allclose(bench.sweep(F).values[:, 1, 0], direct, 1e-9, 0), seed
    assert 3 < refused < 30


LIBRARY = """* A vendor's library
.subckt core.1 1 2 PARAMS:
L1 1 m {henry} Rser={ohms} Rpar=1k Cpar=0.1p
C1 m 2 1n Rser=0.2 Lser=1n Rpar=0
Rdc m 2 1meg
.ends core.1
.subckt part_0.5u 1 2
X1 1 2 core.1 PARAMS: henry=0.5u ohms=0.3
.ends
.subckt logic 1 2
A1 1 2 gate
.model gate d_inverter
.ends
.model unused d_buffer
"""


def test_a_vendors_library_is_translated_and_its_top_subcircuit_run(gate):
    s = 2j * np.pi * (f := np.geomspace(1e5, 1e9, 60))
    z = 1 / (1 / (0.3 + s * 5e-7) + 1e-3 + s * 1e-13) + 1 / (1e-6 + 1 / (0.2 + s * 1e-9 + 1 / (s * 1e-9)))
    data = vfcli.Samples(f, z, "Z")
    result, findings = gate(LIBRARY, {"dialect": "ltspice"}, whole=True, against=data)
    assert result.ok and findings["against"].value < 1e-8 and "logic" in result.warnings[0]
    with pytest.raises(vfcli.InputError, match=r"line \d+.*another simulator's syntax"):
        gate(LIBRARY, whole=True)
    with pytest.raises(vfcli.InputError, match="line 11.*runs no commands"):
        gate(LIBRARY, {"subckt": "logic"}, whole=True)
    with pytest.raises(vfcli.InputError, match="line 12.*runs no commands"):
        gate(LIBRARY.replace(".model gate", ".control\n.model gate"), {"dialect": "ltspice"}, whole=True)


def test_a_full_temporary_folder_is_no_bug(gate, monkeypatch):
    def refuse(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.TemporaryDirectory", refuse)
    with pytest.raises(vfcli.InputError, match="No space left"):
        gate("R1 a b 5")
