"""Uniform lines, against the telegrapher's equations solved by a matrix exponential."""

import numpy as np
import pytest
from conftest import SAMPLES
from scipy.linalg import expm

import vfcli
from sample_data.networks import pair_per_metre

F = np.geomspace(1e3, 1e10, 71)


def scattering(z, y, length):
    """Short sections are joined as S, since a long lossy line's chain matrix overflows."""
    one, half = np.eye(z.shape[1]) + 0 * z, z.shape[1]
    chain = expm(np.block([[0 * z, z / 50], [y * 50, 0 * z]]) * length / 64)
    (a, b), (c, d) = (np.split(rows, 2, axis=2) for rows in np.split(chain, 2, axis=1))
    s = np.linalg.solve(np.block([[one, -(a + b)], [-one, -(c + d)]]), np.block([[-one, a - b], [-one, c - d]]))
    near, far = s[:, :half, :half], s[:, half:, :half]
    for _ in range(6):
        onward = np.linalg.solve(one - near @ near, far)
        near, far = near + far @ near @ onward, far @ onward
    return np.block([[near, far], [far, near]])


def as_table(z, y):
    omega = 2 * np.pi * F[:, None, None]
    return F, z.real, z.imag / omega, y.real, y.imag / omega


@pytest.mark.parametrize("length", [0.1, 10])
def test_ngspice_agrees_with_the_telegraphers_equations(length, vfit, ngspice, tmp_path):
    run = vfit("fit-line", SAMPLES / "pair_rlgc.csv", "--length", length, "-o", "m.cir", "-o", "m.s4p", "--json")
    assert run.code == 0 and run.record["passive"] and run.record["order"] < 60 and len(run.record["delays_s"]) == 2
    written = vfcli.read(tmp_path / "m.s4p")
    assert (
        abs(written.values - scattering(*pair_per_metre(written.f), length)).max() <= 1.01 * run.record["error"]["peak"]
    )
    circuit = [".include m.cir", "X1 a b c d m", "R1 in a 50", "R2 b 0 50", "R3 c 0 50", "R4 d 0 50",
               "V1 in 0 AC 1 PWL(0 0 1n 0 2n 1 4n 1 5n 0)"]  # fmt: skip
    table = ngspice(circuit, "ac dec 17 1k 10g", "v(a) v(b) v(c) v(d)")
    found = 2 * (table[:, 1::2] + 1j * table[:, 2::2]) - [1, 0, 0, 0]
    assert abs(found - scattering(*pair_per_metre(table[:, 0]), length)[:, :, 0]).max() < 1e-3
    t, volts = ngspice(circuit, f"tran 5p {10 + 7 * length}n 0 5p", "v(c)").T
    grid = np.arange(1 << 15) * 2.5e-11
    pulse, f = np.fft.rfft(np.interp(grid, [1e-9, 2e-9, 4e-9, 5e-9], [0, 1, 1, 0])), np.fft.rfftfreq(len(grid), 2.5e-11)
    expected = np.fft.irfft(pulse * scattering(*pair_per_metre(f), length)[:, 2, 0] / 2)
    assert abs(volts - np.interp(t, grid, expected)).max() < 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_random_lines_are_accurate_and_passive(seed):
    random, count = np.random.default_rng(seed), 1 + seed % 3
    mixing = np.eye(count) + 0.1 * random.random((count, count))
    inductance, length = 3e-7 * mixing @ mixing.T, 10 ** random.uniform(-2, 0.7)
    capacitance = random.uniform(6e-11, 2e-10) * (1.2 * np.eye(count) - 0.08)
    ohms, skin = seed * random.uniform(0, 3) * np.eye(count), seed * 1e-4 * np.eye(count)

    def per_metre(f):
        s = 2j * np.pi * f[:, None, None]
        return ohms + skin * np.sqrt(s) + s * inductance, s * capacitance

    result, f = vfcli.fit_line(as_table(*per_metre(F)), length, tol=1e-3), random.uniform(0, 1e10, 300)
    assert result.ok and abs(result.model(f) - scattering(*per_metre(f), length)).max() < 1e-3
    wide = np.r_[np.geomspace(1, 1e13, 5000), random.uniform(0, 1e11, 20000)]
    assert np.linalg.norm(result.model(wide), 2, axis=(1, 2)).max() <= 1 + 1e-9


def test_a_table_that_is_not_causal_misses_and_says_so():
    ones = np.ones(len(F))
    result = vfcli.fit_line((F, 3e-4 * np.sqrt(F), 3e-7 * ones, 0 * ones, 1.2e-10 * ones), "2m", tol=1e-3)
    assert not result.ok and result.passive and "causal" in result.warnings[0]


def test_units_and_names_give_the_same_line(tmp_path):
    tables = {
        "plain.csv": "1e6,2,3e-7,0,1e-10\n1e9,2,3e-7,0,1e-10\n",
        "units.csv": "C (pF/cm);Freq (MHz);L11 [uH/m];Resistance (ohm/km)\n1;1;0,3;2000\n1;1000;0,3;2000\n",
    }
    for name, text in tables.items():
        (tmp_path / name).write_text(text)
    one, other = (vfcli.fit_line(tmp_path / name, length) for name, length in zip(tables, (0.254, "10in")))
    assert abs(one.model(F[:60]) - other.model(F[:60])).max() < 1e-6 and "no column for G" in other.assumed[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f,R,L,G\n1,1,1e-7,0\n2,1,1e-7,0\n", "line 1: there is no column for C"),
        ("f,R,L (nF/m),C\n1,1,1,1\n2,1,1,1\n", "line 1: the unit of column"),
        ("f,R,L,C\n1,1,1e-7,1e-10\n2,-1,1e-7,1e-10\n", "line 3: R is not positive"),
        ("f,L,C\n1,1e-7,1e-10\n1,1e-7,1e-10\n", "line 3: the frequencies must rise"),
        ("f,L11,L22,C11,C12,C22\n1,1,1,3,1,3\n2,1,1,3,1,3\n", "line 2: C must be Maxwell's"),
        ("f,re,im\n1,2,3\n2,3,4\n", "line 1: column 're' is not R, L, G or C"),
    ],
)
def test_a_bad_table_names_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(vfcli.InputError, match=rf"t\.csv, {message}"):
        vfcli.fit_line(tmp_path / "t.csv", 1)


def test_a_short_line_gets_a_plain_model_with_its_resistance():
    z, y = (each[:, :1, :1] for each in pair_per_metre(F))
    result = vfcli.fit_line(as_table(z, y), 0.004)
    true, ours = scattering(z, y, 0.004), result.model(F)
    assert not result.delays and result.passive and abs(ours - true).max() < 1e-3


def test_loss_that_was_added_is_stated(vfit, tmp_path):
    """An overhead line has next to no conductance, and a passive model needs a little."""
    f = np.geomspace(1, 1e6, 60)
    z = 3e-5 + 2j * np.pi * f * 1.1e-6 + 3e-6 * np.sqrt(2j * np.pi * f)
    rows = np.column_stack([f, z.real, z.imag / (2 * np.pi * f), 0 * f, 1e-11 + 0 * f])
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header="f,R,L,G,C", comments="")
    run = vfit("fit-line", "t.csv", "--length", "100km", "--z0", 400, "-o", "m.json", "-o", "m.cir", "--json")
    s = vfcli.load_model(tmp_path / "m.json")(1.0)
    leak = np.linalg.solve(np.eye(2) + s, np.eye(2) - s).sum().real / 400
    assert run.record["passive"] and run.record["added_loss"]["shunt_ohm"] == pytest.approx(1 / leak, rel=0.1)
    assert "added loss: a leak of" in (tmp_path / "m.cir").read_text()


@pytest.mark.parametrize("suffix", ["json", "vfm", "npz"])
def test_the_fixtures_open_as_the_line_that_they_were_fitted_to(suffix):
    line = vfcli.load_model(SAMPLES.parent / "tests" / "fixtures" / f"v3_line.{suffix}")
    assert (
        len(line.delays) and abs(line(F) - scattering(*(each[:, :1, :1] for each in pair_per_metre(F)), 1)).max() < 2e-2
    )


def test_a_line_that_runs_out_of_time_is_passive_and_says_so():
    result = vfcli.fit_line(SAMPLES / "pair_rlgc.csv", 10, tol=1e-4, time_limit=1e-9)
    assert result.passive and not result.ok and "time_limit" in result.warnings[0]
