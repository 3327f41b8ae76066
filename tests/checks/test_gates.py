"""A requirement is judged in full, or the check fails."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import measured, random_mesh
from systems import GHZ, random_model, response

import vfcli
from vfcli import Model, Samples


def finding(subject, name, **gates):
    return next(each for each in vfcli.check(subject, **gates).findings if each.name.startswith(name))


def holds(subject, limit):
    return vfcli.check(subject, require="none", limit=limit).ok


def line(f, delay=2e-9, ripple=0.0):
    through = 0.9 * np.exp(-2j * np.pi * f * delay) * (1 + ripple * np.exp(-2j * np.pi * f * 2 * delay))
    return Samples(f, np.transpose([[0 * f, through], [through, 0 * f]], (2, 0, 1)), "S")


@pytest.mark.parametrize("seed", range(30))
def test_half_a_decibel_decides_a_limit_anywhere_in_its_band(seed):
    random = np.random.default_rng(seed)
    model, letter = random_model(seed, pairs=5, parameter="S", size=0.25), "SSZY"[seed % 4]
    model = replace(model, poles=model.poles.real * 10 ** random.uniform(-2, 0, 6) + 1j * model.poles.imag)
    model = replace(model, residues=model.residues * 0.02 ** random.random(6)[:, None, None])
    low, high = np.sort(random.uniform(2e7, 1.19e9, 2))
    row, column = random.integers(2, size=2)

    def size(f):
        s, sign = response(model, f), -1 if letter == "Z" else 1
        converted = np.linalg.solve(np.eye(2) + sign * s, np.eye(2) - sign * s) / 50.0**sign
        return abs((s if letter == "S" else converted)[:, row, column])

    if seed % 3:
        subject, sizes = model, size(np.linspace(low, high, 100_001))
    else:
        f = np.sort(np.r_[1e7, random.uniform(1e7, 1.2e9, 3), np.linspace(2e7, 1.2e9, 40)])
        subject = Samples(f, response(model, f), "S")
        sizes = np.interp(np.r_[np.linspace(low, high, 2000), f[(f > low) & (f < high)]], f, size(f))
    for sign, extreme in ((">", sizes.min()), ("<", sizes.max())):
        for spare in (0.5, -0.5):
            level = 20 * np.log10(extreme) + (spare if sign == "<" else -spare)
            assert holds(subject, f"{letter}{row + 1}{column + 1}{sign}={level}dB@{low}:{high}") == (spare > 0)


def test_a_true_zero_between_any_grid_points_fails():
    pole, zero = GHZ * 1e-3 * (1j - 0.5), GHZ * 1.234567e-3j
    residue = 0.5 * (pole - zero) * (pole + zero) / (2j * pole.imag)
    notch = Model([pole], [[[residue]]], [[0.5]], parameter="S", band_hz=(1e3, 1e9))
    assert finding(notch, "S11", limit="S11>=-100dB@1MHz:2MHz").hz == pytest.approx(1.234567e6)
    assert not holds(notch, "S11>=-100dB")


@pytest.mark.parametrize("farads", [1e-9, 3.3e-6, 47e-6])
@pytest.mark.parametrize("ohms", [1e-2, 1e-5])
def test_a_resonance_between_a_model_and_its_load_is_found(farads, ohms):
    henries, z0 = 20e-9, 50
    pole = -(2 * z0 + ohms) / henries
    coil = Model(
        [pole], [2 * z0 / henries * np.array([[-1, 1], [1, -1]])], np.eye(2), parameter="S", band_hz=(1e3, 1e9)
    )
    found = finding(coil, "Z11", terminate=f"2={farads}F", limit="Z11>=1")
    assert found.hz == pytest.approx(1 / (2 * np.pi * np.sqrt(henries * farads)), rel=0.01)
    assert 10 ** (found.value / 20) == pytest.approx(ohms, rel=0.01) and "but" not in found.detail


def test_a_limit_over_a_hole_in_the_sweep_fails():
    samples = line(np.r_[np.linspace(1e9, 2e9, 20), np.linspace(5e9, 6e9, 20)])
    assert holds(samples, "S21>=-3dB") and holds(samples, "S21>=-3dB@1GHz:2GHz")
    assert "no samples from 2 GHz to 5 GHz" in finding(samples, "S21", limit="S21>=-3dB@3GHz:4GHz").detail


@pytest.mark.parametrize("kept", [slice(3), slice(199), slice(1, None), np.r_[:60, 140:200], [0, 100, 199]])
def test_a_comparison_covers_the_references_band(kept):
    golden = line(np.linspace(5e7, 1e10, 200), ripple=0.05)
    part = replace(golden, f=golden.f[kept], values=golden.values[kept])
    assert not vfcli.check(part, against=golden).ok and vfcli.check(golden, against=golden).ok


GRIDS = [np.linspace(5e7, 1e10, 400), np.geomspace(5e7, 1e10, 300), np.linspace(5e7, 1e10, 1203)]


@pytest.mark.parametrize("ours", GRIDS)
@pytest.mark.parametrize("theirs", GRIDS)
def test_one_line_on_two_grids_passes_and_any_bad_sample_fails(ours, theirs):
    golden, good = line(theirs, 1e-9, 0.05), line(ours, 1e-9, 0.05)
    assert vfcli.check(good, against=golden, metric="peak").ok
    for at in np.random.default_rng(0).integers(len(ours), size=6):
        values = good.values.copy()
        values[at] *= 0.9
        assert not vfcli.check(replace(good, values=values), against=golden, metric="peak").ok, at


def test_grids_that_are_both_too_coarse_are_not_compared():
    one, other = (line(np.linspace(1e9, 1e10, count), 1e-9, 0.3) for count in (30, 33))
    result = finding(one, "against", against=other)
    assert not result.ok and "too coarse" in result.detail


def test_a_narrower_band_can_be_asked_for(vfit, tmp_path):
    golden = measured(random_mesh(0), np.linspace(1e7, 2e9, 200))
    vfcli.save_model(vfcli.fit(golden, tol=1e-3), tmp_path / "golden.json")
    vfcli.save_samples(replace(golden, f=golden.f[:100], values=golden.values[:100]), tmp_path / "half.s2p")
    assert vfit("check", "half.s2p", "--against", "golden.json").code == 1
    assert vfit("check", "half.s2p", "--against", "golden.json", "--fmax", "1GHz").code == 0


@pytest.mark.parametrize("option", ["--against", "--pairs", "--max-gain"])
def test_an_unset_variable_drops_no_gate(option, vfit, tmp_path):
    run = vfit("check", "any.s2p", option, "", "--junit", "j.xml")
    assert run.code == 2 and run.says(f"{option} is empty") and "is empty" in (tmp_path / "j.xml").read_text()


@pytest.mark.parametrize("gate", [{"max_gain": 1}, {"max_asymmetry": 0.1}, {"require": "passive"}, {"tol": 1e-3}])
def test_a_gate_that_cannot_apply_is_refused(gate):
    with pytest.raises(vfcli.UsageError):
        vfcli.check(Samples([1e9, 2e9], [5.0, 5.0]), limit="H11>=-3dB", **gate)


@pytest.mark.parametrize("parameter", ["Y", "Z"])
@pytest.mark.parametrize("size", [1e-4, 0.02, 50, 1e6])
def test_y_and_z_are_judged_at_their_own_size(parameter, size):
    f = np.geomspace(1e3, 1e9, 60)
    good = size * (0.05 + 1 / (1 + 1j * f / 1e4))
    assert vfcli.check(Samples(f, good, parameter)).ok
    for bad in (np.full(60, -size), np.where(f > 1e8, -good, good)):
        assert not vfcli.check(Samples(f, bad, parameter)).ok
    one_way = size * np.tile([[1, 0.0], [0.5, 1]], (60, 1, 1))
    assert not vfcli.check(Samples(f, one_way, parameter), require="reciprocal").ok


def test_a_lost_row_does_not_make_a_long_line_noncausal():
    f = np.delete(np.linspace(5e7, 1e10, 200), 77)
    assert finding(line(f, 8e-9), "causal").ok and not finding(line(f, -2e-9), "causal").ok


def test_a_delay_that_the_grid_folds_back_cannot_be_judged():
    f = np.r_[np.linspace(1e7, 2e8, 100), np.arange(3e8, 1e10, 1e8)]
    assert finding(line(f, 8e-9), "causal").ok is None


@pytest.mark.parametrize("f", [np.linspace(1e7, 2e9, 100), np.geomspace(1e6, 2e9, 100), np.linspace(1e7, 2e9, 6000)])
@pytest.mark.parametrize("seed", range(3))
def test_a_short_response_that_runs_backwards_fails(seed, f):
    samples = measured(random_mesh(seed, inner=1, loss=20), f, 1e-4)
    assert finding(samples, "causal").ok is not False
    assert finding(replace(samples, values=samples.values.conj()), "causal").ok is False


def test_a_pole_at_zero_fails_at_once():
    capacitor = Model([0.0], [[[5e3]]], [[1.0]], parameter="Z", band_hz=(0, 1e4))
    result = vfcli.check(capacitor, limit="Z11>=0.5", require="passive,reciprocal")
    assert [each.ok for each in result.findings] == [False, False, True, True]
