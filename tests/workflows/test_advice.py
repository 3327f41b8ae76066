"""A cause is named only when its repair works, and following the advice reaches the tolerance."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import measured, random_mesh

import vfcli
from sample_data import networks
from vfcli import Samples

F = np.linspace(2e7, 2e9, 160)


def spoil(defect, samples, random):
    values = samples.values.copy()
    if defect == "conjugate":
        values = values.conj()
    elif defect == "shift":
        values *= np.exp(4j * np.pi * F * random.uniform(1e-10, 4e-10))[:, None, None]
    elif defect == "sign-flips":
        signs = np.cumprod(np.where(random.random(len(F)) < random.choice([0.02, 0.5]), -1, 1))
        signs *= signs[0]
        values[:, 0, 1] *= signs
        values[:, 1, 0] *= signs
    elif defect == "outliers":
        values[random.integers(10, 150, 2)] += 0.1
    elif defect == "step":
        values[random.integers(40, 120) :] *= 0.97
    return replace(samples, values=values)


def keywords(advice):
    words = [word for each in advice for word in each.options]
    given = {"repair": [word for flag, word in zip(words, words[1:]) if flag == "--repair"]}
    return given | {"conjugate": "--conjugate" in words, "shift": dict(zip(words, words[1:])).get("--shift")}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("defect", ["conjugate", "shift", "sign-flips", "outliers", "step"])
def test_following_the_advice_reaches_the_tolerance(defect, seed):
    samples = spoil(defect, measured(random_mesh(seed, inner=2), F, 2e-5, seed), np.random.default_rng(seed))
    first = vfcli.fit(samples, tol=1e-3)
    assert not first.ok and [each.cause for each in first.advice] == [defect]
    second = vfcli.fit(samples, tol=1e-3, **keywords(first.advice))
    assert second.ok and second.passive and not second.advice
    assert second.error.worst == pytest.approx(first.advice[0].error, rel=0.3)


@pytest.mark.parametrize("defect", ["shift", "sign-flips"])
def test_the_words_work_on_the_command_line(defect, vfit, tmp_path):
    samples = spoil(defect, measured(random_mesh(5, inner=2), F), np.random.default_rng(5))
    vfcli.save_samples(samples, tmp_path / "d.s2p")
    [advice] = vfit("fit", "d.s2p", "--json").record["advice"]
    second = vfit("fit", "d.s2p", "--json", *advice["options"]).record
    assert advice["cause"] == defect and second["stop"] == "tolerance" and second["error"]["worst"] == advice["error"]


@pytest.mark.parametrize("noise", [0, 3e-3, 3e-2])
@pytest.mark.parametrize("seed", range(3))
def test_clean_or_merely_noisy_data_gets_no_advice(seed, noise):
    assert not vfcli.fit(measured(random_mesh(seed, 1 + seed), F, noise, seed), tol=1e-3).advice


@pytest.mark.parametrize("f", [np.linspace(1e9, 5e9, 15), np.geomspace(1e7, 2e10, 60)])
def test_too_few_samples_are_named_and_no_option_is_offered(f):
    result = vfcli.fit(Samples(f, 0.9 * np.exp(-2j * np.pi * f * 1.5e-9), "S"))
    assert [(each.cause, each.options) for each in result.advice] == [("undersampled", ())]
    assert "--max-order" not in result.reason


def test_exact_data_with_gain_above_the_band_is_not_called_noncausal():
    f, pole = np.linspace(1e8, 2e9, 100), 2 * np.pi * 2.5e9 * (1j - 0.02)
    true = vfcli.Model([pole], [[[-3 * pole.real]]], [[0.0]])
    result = vfcli.fit(Samples(f, true(f), "S"), tol=1e-13)
    told = " ".join([result.reason, *result.warnings])
    assert "A stable model of order 2 matches the data" in told and "causal" not in told


def test_a_shift_of_each_port_is_a_line_at_that_port():
    samples = measured(random_mesh(0), F)
    lines = np.exp(-2j * np.pi * F[:, None] * [1e-10, -2e-11])
    moved = replace(samples, values=samples.values / (lines[:, :, None] * lines[:, None]))
    assert abs(vfcli.fit(moved, shift="100ps,-20ps", tol=1e-6).model(F) - samples.values).max() < 1e-5
    for wrong in ({"shift": "1ps,2ps,3ps"}, {"shift": "far"}, {"repair": "everything"}):
        with pytest.raises(vfcli.UsageError):
            vfcli.fit(samples, **wrong)


def test_light_is_no_wrong_unit(tmp_path):
    vfcli.save_samples(Samples(np.linspace(187e12, 200e12, 9), np.full(9, 0.5), "S"), tmp_path / "light.s1p")
    assert not vfcli.read(tmp_path / "light.s1p").warnings


@pytest.mark.parametrize("noise", [0, 1e-2])
@pytest.mark.parametrize(("form", "angle"), [("ri", None), ("ma", "deg"), ("ma", "rad"), ("db", "deg"), ("db", "rad")])
def test_a_bare_table_states_its_guess_and_names_the_form_that_fits(tmp_path, form, angle, noise):
    h = measured(random_mesh(2), F, noise).values[:, 0, 0]
    first = {"ri": h.real, "ma": abs(h), "db": 20 * np.log10(abs(h))}[form]
    second = np.angle(h, deg=angle == "deg") if angle else h.imag
    np.savetxt(tmp_path / "t.csv", np.column_stack([F, first, second]), delimiter=",")
    result = vfcli.fit(vfcli.read(tmp_path / "t.csv"))
    assert "real, imaginary" in result.assumed[0]
    assert [each.options for each in result.advice] == ([("--form", form, "--angle", angle)] if angle else [])
    if angle:
        again = vfcli.fit(vfcli.read(tmp_path / "t.csv", form=form, angle=angle))
        assert again.error.worst == pytest.approx(result.advice[0].error, rel=1e-3)


def test_a_series_parts_z_is_noise_and_that_is_not_called_undersampled():
    f = np.geomspace(1e3, 1e9, 200)
    z = 0.02 + 2j * np.pi * f * 1e-9 + 1 / (2j * np.pi * f * 1e-6)
    s = networks.noisy(np.array([[z, 100 + 0 * z], [100 + 0 * z, z]]).T / (z + 100)[:, None, None], 1e-4)
    result = vfcli.fit(vfcli.Samples(f, s, "S"), param="z")
    assert [each.cause for each in result.advice] == ["param"] and result.advice[0].error < 1e-3
