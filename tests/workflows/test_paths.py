"""Networks in any order of their ports, and de-embedding on the grids and fixtures of a bench."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli
from sample_data import networks
from sample_data.networks import _coupled, _from_chain
from vfcli import Samples

F = np.arange(1, 151) * 1e8
S = 2j * np.pi * F


def shuffled(values, order, f=F):
    order = np.array(order)
    return Samples(f, values[:, order[:, None], order], "S")


def lines(count, *sections, s=S):
    """Lines that differ from end to end, so that a swapped side shows."""
    chain = np.eye(2 * count)
    for length, ohms in sections:
        chain = chain @ _coupled(s, length, ohms, count, 0.12)
    return chain


ORDERS = [*permutations(range(4)), *(np.random.default_rng(seed).permutation(8) for seed in range(6))]


@pytest.mark.parametrize("order", ORDERS, ids=str)
def test_cascades_and_de_embedding_hold_in_any_order(order):
    count = len(order) // 2
    one, two = lines(count, (0.05, 45), (0.04, 60)), lines(count, (0.06, 55), (0.03, 48))
    # Port 1 is on the left by definition.
    whole = one @ two if order[0] < count else two @ one
    first, second = (shuffled(_from_chain(each), order) for each in (one, two))
    joined = vfcli.convert(first, cascade=second)
    assert abs(joined.values - shuffled(_from_chain(whole), order).values).max() < 1e-9 and not joined.warnings
    assert abs(vfcli.convert(joined, deembed=first).values - second.values).max() < 1e-9
    assert abs(vfcli.convert(joined, deembed=(None, second)).values - first.values).max() < 1e-9


def test_each_file_has_its_own_order_and_the_result_the_first_ones():
    one, two, ieee = lines(2, (0.05, 45)), lines(2, (0.03, 60)), (0, 2, 1, 3)
    joined = vfcli.convert(shuffled(_from_chain(one), ieee), cascade=shuffled(_from_chain(two), range(4)))
    assert abs(joined.values - shuffled(_from_chain(one @ two), ieee).values).max() < 1e-10
    whole = shuffled(_from_chain(one), ieee)
    forward = replace(whole, values=whole.values * [1, 0, 1, 0])
    assert abs(vfcli.convert(forward, complete="symmetric").values - whole.values).max() < 1e-10


def test_unclear_paths_are_told_and_can_be_named():
    star = Samples(F, np.broadcast_to(0.5 - np.eye(4) * [1, 0.9, 0.8, 0.7], (len(F), 4, 4)) * 0.9, "S")
    assert "taken as 1-3,2-4" in vfcli.convert(star, cascade=star).warnings[0]
    named, by_halves = vfcli.convert(star, cascade=star, paths="1-2,3-4"), vfcli.convert(star, ports="1,3,2,4")
    assert np.allclose(named.values, vfcli.convert(by_halves, cascade=by_halves, ports="1,3,2,4").values)
    assert not named.warnings
    with pytest.raises(vfcli.UsageError, match="each of its 4 ports"):
        vfcli.convert(star, cascade=star, paths="1-2")


def test_info_shows_the_paths_and_pairs_that_contradict_them_are_told(vfit):
    record = vfit("info", SAMPLES / "pairs.s8p", "--json").record
    assert record["paths"] == [[1, 2], [3, 4], [5, 6], [7, 8]] and record["pairs"] == [[1, 3], [2, 4], [5, 7], [6, 8]]
    assert vfit("info", SAMPLES / "rail.s12p", "--json").record["paths"] is None
    data = vfcli.read(SAMPLES / "pairs.s8p")
    causes = {
        "1,2:3,4": "two ends of one path",
        "1,4:2,3": "opposite ends",
        "1,3:4,2": "inverted",
        "1,3:2,6": "one pair",
    }
    for pairs, cause in causes.items():
        assert cause in vfcli.check(data, pairs=pairs, limit="Sdd21<=1").warnings[0]
    assert not vfcli.check(data, pairs="1,3:2,4", limit="Sdd21<=1").warnings


def test_the_skew_of_a_coupled_pair_is_the_delay_added_to_one_line(tmp_path):
    even, odd = (np.exp(-S * delay) for delay in (1.1e-9, 1e-9))
    through = np.array([[even + odd, even - odd], [even - odd, even + odd]]).transpose(2, 0, 1) / 2
    through[:, 1] *= np.exp(-S * 7e-12)[:, None]
    pair = Samples(F, np.block([[0 * through, through.swapaxes(1, 2)], [through, 0 * through]]), "S")
    (tmp_path / "s.toml").write_text('[[limit]]\nof = "skew(S31, S42)"\nmax = "10ps"')
    assert vfcli.check(pair, spec=tmp_path / "s.toml").findings[-1].value == pytest.approx(7e-12, rel=1e-6)


def test_a_one_port_is_found_behind_its_cable():
    cable, load = _from_chain(lines(1, (0.3, 53), (0.01, 40))), 0.5 * np.exp(-S * 1e-10)
    seen = Samples(F, cable[:, 0, 0] + cable[:, 1, 0] ** 2 * load / (1 - cable[:, 1, 1] * load), "S")
    assert abs(vfcli.convert(seen, deembed=Samples(F, cable, "S")).values.ravel() - load).max() < 1e-10
    assert np.allclose(vfcli.convert(Samples(F, cable, "S"), cascade=Samples(F, load, "S")).values, seen.values)


def bench(f, count=1, ohms=50.0, order=(0, 1)):
    """A device in its fixture, a 2x-thru of 50 ohm, and the device."""
    lead, thru, part = (lines(count, own, s=2j * np.pi * f) for own in ((0.08, ohms), (0.16, 50), (0.03, 40)))
    return [shuffled(_from_chain(each), order, f) for each in (lead @ part @ lead, thru, part)]


@pytest.mark.parametrize("start, order", [(3e5, (0, 1)), (1.7e8, (0, 1)), (3e5, (0, 2, 1, 3))])
def test_a_2x_thru_is_removed_on_a_grid_that_is_not_harmonic(start, order):
    whole, thru, part = bench(np.linspace(start, 1.5e10, 301), len(order) // 2, order=order)
    found = vfcli.convert(whole, deembed_2x=thru)
    left = np.sqrt(np.mean(abs(found.values - part.values)[:250] ** 2))
    assert np.array_equal(found.f, whole.f) and left < 0.015 < abs(whole.values - part.values).mean() / 20
    assert not any("fixture shows" in each for each in found.warnings)


def test_a_fixture_that_differs_from_its_thru_is_told_and_corrected():
    whole, thru, part = bench(np.arange(1, 401) * 5e7, ohms=55)
    plain, corrected = (vfcli.convert(whole, deembed_2x=thru, correct_impedance=each) for each in (False, True))
    before, after = (np.sqrt(np.mean(abs(each.values - part.values)[:320] ** 2)) for each in (plain, corrected))
    assert "fixture shows 55." in plain.warnings[0] and after < before / 2


def test_one_warning_of_the_bands_top_serves_a_batch(vfit):
    units = sorted((SAMPLES / "lot").glob("unit*.s2p"))
    run = vfit("convert", *units, "--deembed-2x", SAMPLES / "lot" / "thru.s2p", "-o", "{stem}.s2p")
    assert run.err.count("Do not rely") == 1 and run.says("Likewise", "unit4.s2p")


def test_resampling_reaches_dc_only_where_the_samples_show_it():
    f = np.linspace(1e7, 5e9, 400)
    found = vfcli.convert(Samples(f, networks.board(f), "S"), resample="0:5GHz:1001")
    assert abs(found.values - networks.board(np.maximum(found.f, 1.0))).max() < 5e-3
    high = Samples(f[200:], networks.board(f[200:]), "S")
    for grid, cause in (("0:5GHz:11", "do not show DC"), ("3GHz:6GHz:11", "above the band")):
        with pytest.raises(vfcli.UsageError, match=cause):
            vfcli.convert(high, resample=grid)


def test_an_eye_with_pairs_that_contradict_the_paths_is_still_a_differential_one(vfit):
    run = vfit("simulate", SAMPLES / "board.s4p", "--pairs", "1,3:2,4", "--eye", "2GBd")
    assert run.says("through Sdd21", "suggests --pairs 1,2:3,4")
