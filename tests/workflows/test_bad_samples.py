"""Outliers and steps, judged against the true system between the samples."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import between, measured, network, random_mesh, series, shunt
from systems import peak_gain

import vfcli
from vfcli.support.units import hertz_text


def grid(random):
    count = int(random.integers(120, 400))
    return np.linspace(2e7, 2e9, count) if random.random() < 0.6 else np.geomspace(2e7, 2e9, count)


def with_glitches(samples, places, size, random):
    values = samples.values.copy()
    for at in places:
        hit = random.random(samples.shape) < 0.5
        hit[0, 0] = True
        values[at] += size * hit * np.exp(2j * np.pi * random.random(samples.shape))
    return replace(samples, values=values)


def true_error(result, system, f):
    return abs(result.model(between(f)) - system(between(f))).max()


def told(result, word):
    return " ".join(warning for warning in result.warnings if word in warning)


@pytest.mark.parametrize("seed", range(24))
def test_glitches_are_named_and_bend_nothing(seed):
    random = np.random.default_rng(seed)
    system, f, noise = random_mesh(seed, ports=1 + seed % 3), grid(random), random.choice([0, 1e-5, 3e-4])
    places = random.choice(np.arange(8, len(f)), 1 + seed % 4, replace=False)
    clean = measured(system, f, noise, seed)
    samples = with_glitches(clean, places, 10 ** random.uniform(-1.7, -0.5), random)
    result = vfcli.fit(samples)
    unharmed = vfcli.fit(clean)
    assert true_error(result, system, f) < max(5e-3, 1.5 * true_error(unharmed, system, f))
    assert result.order <= unharmed.order + 2
    assert peak_gain(result.model) <= 1 + 1e-9
    assert all(hertz_text(f[at]) in told(result, "outlier") for at in places)
    assert result.error.peak == pytest.approx(abs(result.model(f) - samples.values).max())


@pytest.mark.parametrize("seed", range(16))
def test_a_step_is_named_and_gets_no_spike(seed):
    random = np.random.default_rng(100 + seed)
    system, f, size = random_mesh(seed, ports=1 + seed % 3), grid(random), random.uniform(0.01, 0.04)
    samples, at = measured(system, f, random.choice([0, 1e-4]), seed), int(random.integers(20, len(f) - 20))
    gain = 1 + size * np.exp(2j * np.pi * random.random())
    samples = replace(samples, values=samples.values * np.where(np.arange(len(f)) < at, 1, gain)[:, None, None])
    result = vfcli.fit(samples)
    assert true_error(result, system, f) < 1.5 * size and result.order <= 30
    assert peak_gain(result.model) <= 1 + 1e-9
    assert hertz_text(f[at]) in told(result, "steps")


@pytest.mark.parametrize("seed", range(16))
def test_noise_is_no_flaw(seed):
    random = np.random.default_rng(200 + seed)
    system, f, noise = random_mesh(seed, ports=1 + seed % 3), grid(random), 10 ** random.uniform(-4, -2.2)
    result = vfcli.fit(measured(system, f, noise, seed))
    assert not told(result, "outlier") and not told(result, "steps")
    assert true_error(result, system, f) < 6e-3 + 2 * noise and peak_gain(result.model) <= 1 + 1e-9


@pytest.mark.parametrize("order", [8, 14])
def test_a_fixed_order_spends_no_pole_on_a_glitch(order):
    system, f = random_mesh(3, ports=1), np.linspace(2e7, 2e9, 150)
    result = vfcli.fit(with_glitches(measured(system, f), [70], 1e-4, np.random.default_rng(0)), order=order)
    assert true_error(result, system, f) < 1e-5 and hertz_text(f[70]) in told(result, "outlier")


@pytest.mark.parametrize(("offset", "width"), [(0.0, 0.05), (0.1, 0.1), (0.5, 0.02), (0.3, 0.3), (0.02, 0.01)])
@pytest.mark.parametrize("noise", [0, 1e-5])
def test_a_crystal_between_the_samples_is_fitted(offset, width, noise):
    """Its place and half-width are in sample spacings."""
    f = np.linspace(9.9e6, 10.1e6, 201)
    inductance = 45 / (4 * np.pi * 1e3 * width)
    motional = series(20, inductance, 1 / (inductance * (2 * np.pi * (10e6 + 1e3 * offset)) ** 2))
    system = network(2, [(1, 2, series(0.5)), (1, 0, motional), (2, 0, shunt(5e-12))])
    result, fine = vfcli.fit(measured(system, f, noise)), 10e6 + np.linspace(-2e3, 2e3, 4001)
    assert not told(result, "outlier")
    assert abs(result.model(fine) - system(fine)).max() < 0.05


def test_a_tolerance_counts_the_outlier(vfit, tmp_path):
    system, f = random_mesh(1, ports=1), np.linspace(2e7, 2e9, 100)
    vfcli.save_samples(with_glitches(measured(system, f), [49], 0.1, np.random.default_rng(0)), tmp_path / "g.s1p")
    missed, met = (vfit("fit", "g.s1p", "--tol", tol, "--json") for tol in (1e-3, 0.0105))
    assert (missed.code, missed.record["stop"]) == (1, "floor") and "1 GHz" in missed.record["warnings"][0]
    assert met.code == 0 and 0.0099 < met.record["error"]["worst"] <= 0.0105
