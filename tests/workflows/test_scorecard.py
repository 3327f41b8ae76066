"""The rows by use, the verdict that follows from them, and the advice."""

import time

import numpy as np
import pytest
from circuits import measured, network, rail, series, shunt
from conftest import SAMPLES

import vfcli
from sample_data import networks

F = np.concatenate([np.geomspace(1e4, 3e7, 60, endpoint=False), np.linspace(3e7, 1.5e9, 120)])


def rows(result):
    return {each.use: each for each in result.scorecard}


def test_a_good_fit_says_little_and_its_scorecard_goes_everywhere(vfit, tmp_path):
    run = vfit("fit", SAMPLES / "board.s4p", "-o", "m.json", "-o", "m.cir", "--report", "r.html", "--require", "all")
    summary = run.out[run.out.index("Verdict") :]
    assert run.code == 0 and not run.says("To do") and not run.says("Trying") and len(summary.splitlines()) < 17
    record = vfcli.load_model(tmp_path / "m.json").record
    assert record["verdict"] == "fit"
    assert [row["use"] for row in record["scorecard"]] == ["matched", "loaded", "dc", "between", "passive"]
    header = " ".join((tmp_path / "m.cir").read_text().partition(".subckt")[0].replace("*", " ").split())
    for row in record["scorecard"]:
        assert vfit("info", "m.json").says(row["message"]) and row["message"].replace(";", ",") in header
    assert record["scorecard"][1]["message"] in (tmp_path / "r.html").read_text()


def test_a_rail_that_is_right_only_in_s_needs_care_and_fails_the_gate(vfit, tmp_path):
    vfcli.save_samples(measured(rail(4), F), tmp_path / "rail.s4p")
    words = "fit", "rail.s4p", "--order", 2, "--json"
    plain, gated = vfit(*words), vfit(*words, "--require", "passive,loaded")
    loaded = next(row for row in plain.record["scorecard"] if row["use"] == "loaded")
    assert (plain.code, plain.record["verdict"], loaded["status"]) == (0, "care", "care") and loaded["value"] > 0.02
    assert gated.code == 1 and "loaded needs care" in gated.record["warnings"][0]
    assert vfit(*words, "--require", "passive").code == 0 and vfit(*words, "--require", "pretty").code == 2


def test_the_share_missed_is_the_true_one():
    samples, identity = measured(rail(4), F), np.eye(4)
    result = vfcli.fit(samples, order=2)
    found, true = (
        (1 / np.diagonal(np.linalg.solve(identity + s, identity - s), axis1=1, axis2=2)).real
        for s in (result.model(F), samples.values)
    )
    assert 0.3 < rows(result)["loaded"].value / np.mean(abs(found / true - 1) > 0.05) < 3


def test_a_channel_is_judged_between_matched_ends_by_its_pulse():
    f = np.linspace(2e7, 1e10, 500)
    samples = vfcli.Samples(f, networks.bus(f, 4, 0.25), "S")
    result = vfcli.fit(samples, readings="off")
    assert result.verdict == "fit" and not rows(result)["loaded"].decides
    assert "pulse" in rows(result)["matched"].message and "crosstalk" in rows(result)["matched"].message
    assert rows(vfcli.fit(samples, order=result.order, load=["3=1pF"]))["loaded"].decides


def test_no_trial_is_spent_on_a_model_that_is_fit_for_use(board, monkeypatch):
    for name in ("find_model", "try_delays"):
        monkeypatch.setattr(f"vfcli.workflows.advice.{name}", lambda *_, **__: pytest.fail("a trial"))
    assert vfcli.fit(board).verdict == vfcli.fit(vfcli.read(SAMPLES / "channel.s2p")).verdict == "fit"


def early(f):
    part = network(2, [(1, 2, series(2, 4e-9)), (1, 0, shunt(1e-12)), (2, 0, shunt(2e-12))])
    return vfcli.Samples(f, part(f) * np.exp(2j * np.pi * f * 1.5e-10)[:, None, None], "S")


def test_an_early_reference_plane_is_named_however_slow_the_machine(monkeypatch):
    samples = early(np.linspace(2e7, 6e9, 200))
    usual = vfcli.fit(samples).advice
    assert [each.cause for each in usual] == ["shift"] and not vfcli.check(samples, require=["causal"]).ok
    for clock in (time.perf_counter, time.monotonic):
        monkeypatch.setattr(time, clock.__name__, lambda clock=clock: 1000 * clock())
    assert vfcli.fit(samples).advice == usual


def test_unstable_data_is_named_and_the_option_gives_what_it_says(vfit, tmp_path):
    f = np.geomspace(1, 1e3, 200)
    s = 1j * f / 40
    vfcli.save_samples(vfcli.Samples(f, 1 / ((s**2 - 0.3 * s + 1) * (1 + s / 5))), tmp_path / "a.csv")
    [told] = vfit("fit", "a.csv", "--json").record["advice"]
    assert (told["cause"], told["options"]) == ("unstable", ["--allow-unstable"])
    assert vfit("fit", "a.csv", "--allow-unstable", "--json").record["error"]["worst"] < max(2 * told["error"], 1e-8)
    assert vfit("fit", "a.csv", "--allow-unstable", "--poles").out.count("unstable") >= 2


def test_a_forward_only_file_is_not_fit_for_use(vfit, tmp_path):
    f = np.linspace(1e7, 1e9, 101)
    values = network(2, [(1, 2, series(2, 2e-8)), (1, 0, shunt(3e-12)), (2, 0, shunt(3e-12))])(f) * [1, 0]
    networks.write_touchstone(tmp_path / "a.s2p", f, values, "S11 and S21 alone")
    record = vfit("fit", "a.s2p", "--json").record
    assert record["verdict"] == "care" and "--complete symmetric" in record["advice"][0]["message"]
    assert vfit("convert", "a.s2p", "--complete", "symmetric", "-o", "b.s2p").code == 0
    assert vfit("fit", "b.s2p", "--json").record["verdict"] == "fit"


def test_a_phase_that_turns_past_half_a_circle_a_step_is_undersampled():
    f = np.linspace(1e8, 1e10, 100)
    assert [each.cause for each in vfcli.fit(vfcli.Samples(f, networks.bus(f, 4, 1.1), "S")).advice] == ["undersampled"]


@pytest.mark.parametrize("columns", [40, 80])
def test_no_table_cuts_a_digit(vfit, tmp_path, columns):
    f = 6e9 + np.linspace(-2e6, 2e6, 400)
    s = 1j * f
    values = sum(1e4 / (s + hz / 8e4 - 1j * hz) + 1e4 / (s + hz / 8e4 + 1j * hz) for hz in (6.0003e9, 5.9995e9))
    vfcli.save_samples(vfcli.Samples(f, networks.noisy(values, 1e-6)), tmp_path / "a.csv")
    wide, narrow = (
        vfit("fit", "a.csv", "--order", 4, "--poles", env={"COLUMNS": str(width)}).out for width in (300, columns)
    )
    words = [word for line in wide.splitlines() if "Time" not in line for word in line.split() if word[-1].isdigit()]
    assert "6.0003" in wide and "5.9995" in wide and all(word in narrow for word in words)


def test_the_picture_leads_with_the_quantity_that_misses(tmp_path):
    result = vfcli.fit(measured(rail(4), F), readings="off", tol=1e-2)
    name = rows(result)["loaded"].to_do.split()[4]
    vfcli.save_plot(result, tmp_path / "a.svg")
    assert result.verdict == "care" and f"{name} (resistance" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize("ohms", [5, 10])
def test_a_simulators_uneven_steps_give_no_false_mode(ngspice, ohms):
    circuit = ["V1 in 0 PULSE(0 1 1u 50n 50n 20u 100u)", f"R1 in a {ohms}", "L1 a out 10u", "C1 out 0 10n"]
    t, drive, out = ngspice(circuit, "tran 400n 40u", "v(in) v(out)").T
    [mode] = vfcli.fit_time(vfcli.Waveform(t, drive, out), modes=True).modes
    assert mode["hz"] == pytest.approx(503e3, rel=0.1)
