"""What the samples leave free between them, and where the next one should go."""

import numpy as np
import pytest

import vfcli
from sample_data import networks

FINE = np.linspace(1e9, 5e9, 6000)


def resonators(seed):
    """A cluster of sharp resonances on a lossy background, as a passive 1-port."""
    random = np.random.default_rng(seed)
    centres, qs = random.uniform(2.2e9, 2.9e9, 6), random.uniform(100, 400, 6)

    def reflection(f):
        x = np.asarray(f, float)[:, None] / centres
        s = 1j * np.asarray(f) / 5e9
        z = (1 / (1 + 1j * qs * (x - 1 / x))).sum(axis=1) + 0.3 + 0.4 * np.sqrt(s) + 0.5 / np.sqrt(1 + 5 * s)
        return (z - 1) / (z + 1)

    return reflection


def fitted(system, f):
    result = vfcli.fit(vfcli.Samples(f, np.round(system(f), 5), "S"), tol=3e-5, readings="off")
    return result, abs(result.model(FINE)[:, 0, 0] - system(FINE)).max()


def row(result, use):
    return next(each for each in result.scorecard if each.use == use)


def test_adding_next_hz_reaches_the_truth_with_fewer_samples_than_an_even_sweep():
    asked, even = [], []
    for system in map(resonators, range(3)):
        f = np.linspace(1e9, 5e9, 12)
        while (found := fitted(system, f))[1] > 1e-3 and found[0].next_hz and len(f) < 150:
            f = np.union1d(f, found[0].next_hz)
        assert found[1] < 1e-3
        asked.append(len(f))
        counts = (int(count) for count in np.geomspace(20, 1000, 22))
        even.append(next(n for n in counts if fitted(system, np.linspace(1e9, 5e9, n))[1] <= 1e-3))
    assert sum(asked) < 0.7 * sum(even)


def test_a_sweep_that_steps_over_resonances_is_not_trusted_and_a_fine_one_is():
    wrong = []
    for system in map(resonators, range(8)):
        coarse, off = fitted(system, np.linspace(1e9, 5e9, 26))
        wrong += [row(coarse, "between").status == "care" and 1e9 < coarse.next_hz < 5e9] * bool(off > 0.05)
        fine, off = fitted(system, np.linspace(1e9, 5e9, 800))
        assert off < 5e-3 and row(fine, "between").status == "ok" and fine.next_hz is None
    assert len(wrong) > 3 and np.mean(wrong) > 0.7


def sweep(values):
    f = np.linspace(2e8, 3e9, 120)
    return f, [vfcli.Samples(f, networks.tuned_notch(f, 1 + x**4), "S", swept={"x": x}) for x in values]


def test_three_files_cannot_vouch_for_what_lies_between_them():
    result = vfcli.fit_family(sweep([0.2, 0.8, 1.4])[1])
    assert row(result, "between").status == "unknown" and result.verdict != "fit"


@pytest.mark.parametrize("degree", [2, 3])
def test_the_left_out_error_is_no_less_than_that_between_the_files(degree):
    f, runs = sweep(np.linspace(0.2, 1.4, 6))
    result = vfcli.fit_family(runs, degree=degree)
    off = (vfcli.member(result, {"x": x})(f) - networks.tuned_notch(f, 1 + x**4) for x in (0.56, 0.8, 1.04))
    assert row(result, "between").value > 0.5 * max(np.sqrt(np.mean(abs(each) ** 2)) for each in off) > 1e-6
