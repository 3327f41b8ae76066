from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import skrf
from conftest import SAMPLES
from skrf.calibration.deembedding import IEEEP370_FD_QM
from systems import random_model

import vfcli
from sample_data import networks
from vfcli import Samples

F = np.linspace(1e7, 1e10, 1000)


def finding(subject, name, **gates):
    return next(each for each in vfcli.check(subject, **gates).findings if each.name == name)


@pytest.mark.parametrize("noise", [0, 1e-4, 1e-2, 0.3])
def test_ieee_370_figures_equal_scikit_rfs(noise):
    values = networks.noisy(networks.board(F[::5]), noise)
    theirs = IEEEP370_FD_QM().check_se_quality(skrf.Network(f=F[::5], s=values, f_unit="hz"))
    for name, (value, grade) in vfcli.check(Samples(F[::5], values, "S")).ieee370.items():
        assert value == pytest.approx(theirs[name]["value"], abs=1e-9) and grade == theirs[name]["evaluation"]


def test_a_one_port_is_checked_too():
    result = vfcli.check(Samples(F, networks.board(F)[:, :1, :1], "S"), require="passive,reciprocal,causal")
    assert result.ok and result.ieee370["reciprocity"] == (100, "good")


def test_one_bad_sample_fails_although_the_average_is_good():
    values = networks.board(F)
    values[400] *= 1.1
    data = Samples(F, values, "S")
    result, passive = vfcli.check(data), finding(data, "passive")
    assert not result.ok and result.ieee370["passivity"][1] == "good"
    assert (passive.hz, passive.value) == (F[400], pytest.approx(np.linalg.norm(values[400], 2)))
    assert vfcli.check(data, max_gain=1.2).ok


def test_only_required_gates_decide():
    amplifier = vfcli.read(SAMPLES / "amplifier.s2p")
    assert [vfcli.check(amplifier, require=gate).ok for gate in ("passive", "reciprocal", "causal", "none")] == [
        False,
        False,
        True,
        True,
    ]


@pytest.mark.parametrize("f", [F, np.r_[F[:500:2], F[500:]]])
def test_non_causal_energy_is_measured(f):
    line = networks.bus(f, 2, length=1.0)
    assert finding(Samples(f, line, "S"), "causal").value < 1e-3
    early = finding(Samples(f, line + 0.03 * np.exp(2j * np.pi * f * 2e-9)[:, None, None], "S"), "causal")
    assert early.ok is False and early.more["error"] == pytest.approx(0.03, rel=0.1)


def test_a_gate_that_cannot_be_judged_does_not_pass():
    assert not vfcli.check(Samples(F[:5], networks.board(F[:5]), "S"), require="causal").ok


def test_limits_give_the_margin_and_the_worst_frequency():
    data = Samples(F, 1 / (1 + 1j * F / 5e9), "S")
    low, high, beyond, spot = vfcli.check(
        data, limit=["S11>=-3dB@1GHz:5GHz", "S11<=0.5@9GHz:", "S11<=0dB@1GHz:20GHz", "s(1,1)>-1dB@1.005GHz"]
    ).findings[-4:]
    assert (low.ok, low.hz, low.more["margin_db"]) == (False, 5e9, pytest.approx(3 - 10 * np.log10(2)))
    assert (high.ok, high.hz) == (True, 9e9) and (spot.ok, spot.hz) == (True, pytest.approx(1.005e9))
    assert not beyond.ok and "covers only" in beyond.detail


@pytest.mark.parametrize(("entry", "place"), [("Sdd21", (1, 0)), ("Scd21", (3, 0)), ("Scc11", (2, 2))])
def test_mixed_mode_entries_equal_scikit_rfs(board, entry, place):
    network = skrf.Network(f=board.f, s=board.values.copy(), f_unit="hz")
    network.se2gmm(p=2)
    ours = vfcli.check(board, limit=f"{entry}<=0dB", pairs="1,2:3,4").findings[-1]
    assert ours.value == pytest.approx(network.s_db[:, *place].max())


@pytest.mark.parametrize("limit", ["S21", "S21>=loud", "S51>=-3dB", "Sdd21>=-3dB", "S21>=-3dB@5GHz:1GHz"])
def test_bad_limits_are_usage_errors(board, limit):
    with pytest.raises(vfcli.UsageError):
        vfcli.check(board, limit=limit)


def test_comparison_across_grids_references_and_parameters(tmp_path):
    other = np.geomspace(5e7, 9e9, 123)
    networks.write_touchstone(tmp_path / "g.s4p", other, networks.board(other), "golden")
    for options in ({"z0": 75}, {"param": "z"}):
        golden = vfcli.read(tmp_path / "g.s4p", **options)
        assert vfcli.check(Samples(F, networks.board(F), "S"), against=golden, tol=1e-4).ok
        assert not vfcli.check(Samples(F, networks.board(F, 0.041), "S"), against=golden).ok


def test_a_model_is_verified_with_the_error_that_its_fit_reported(board, board_fit):
    for subject, against in ((board_fit.model, board), (board, board_fit.model)):
        assert finding(subject, "against", against=against).value == pytest.approx(board_fit.error.worst)
    with pytest.raises(vfcli.InputError, match="shares no frequencies"):
        vfcli.check(replace(board, f=board.f + 1e11), against=board_fit.model)


def test_the_command_recomputes_a_models_verdict(vfit, board_model, board_fit, tmp_path):
    assert vfit("check", board_model).says("PASS", "Hamiltonian")
    loaded = vfcli.load_model(board_model)
    vfcli.save_model(replace(loaded, d=loaded.d + np.eye(4)), tmp_path / "lying.json")
    stable = random_model(0)
    vfcli.save_model(replace(stable, poles=-stable.poles.conj()), tmp_path / "unstable.json")
    run = vfit("check", "lying.json", "unstable.json", "--json")
    assert run.code == 1 and [record["ok"] for record in run.records] == [False, False]


def test_junit_counts_passes_failures_and_errors(vfit, tmp_path):
    run = vfit(
        "check",
        SAMPLES / "board.s4p",
        SAMPLES / "amplifier.s2p",
        "absent.s2p",
        "--limit",
        "S11<=3dB",
        "--junit",
        "r.xml",
    )
    root = ElementTree.parse(tmp_path / "r.xml").getroot()
    assert run.code == 3 and run.says("1 passed, 1 failed, 1 not checked")
    assert [root.get(count) for count in ("tests", "failures", "errors")] == ["5", "1", "1"]
