import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from conftest import COMMAND

import vfcli
from sample_data import networks
from vfcli.batch import cluster
from vfcli.batch.fit_job import FitJob
from vfcli.options import FitOptions, ReadOptions, Selection, WriteOptions

NAMES = [f"unit{number}" for number in (1, 2, 3, 10, 11)]


@pytest.fixture
def lot(tmp_path):
    """Five files, of which unit3 is corrupt."""
    (folder := tmp_path / "lot").mkdir()
    f = np.linspace(1e7, 3e9, 60)
    for index, name in enumerate(NAMES):
        networks.write_touchstone(folder / f"{name}.s2p", f, networks.bus(f, 2, 0.02 + 0.01 * index), name)
    (folder / "unit3.s2p").write_text("# RI\n1 2 3 4\n")
    (folder / "notes.txt").write_text("not data")
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_bad_file_costs_that_file_alone_and_workers_change_nothing(vfit, lot, tmp_path):
    parallel = vfit("fit", "lot", "--out-dir", "two", "--jobs", "2", "--json", "--format", "json,spice")
    serial = vfit("fit", "lot", "--out-dir", "one", "--format", "json", "--format", "spice", "--report", "one/all.html")
    assert parallel.code == serial.code == 3 and serial.says("5 files: 4 ok, 0 missed, 1 failed")
    assert [(r["file"], r["ok"]) for r in parallel.records] == [(f"lot/{name}.s2p", name != "unit3") for name in NAMES]
    made = contents(tmp_path / "one")
    assert b"4 of 5 files pass" in made.pop("all.html")
    assert len(made) == 8 and made == contents(tmp_path / "two")


@pytest.mark.parametrize("extra", [["-o", "m.json"], ["--plot", "p.png"], ["lot/unit1.s2p", "--out-dir", "out"]])
def test_colliding_outputs_are_refused_before_any_work(vfit, lot, tmp_path, extra):
    run = vfit("fit", "lot", *extra)
    assert run.code == 2 and run.says("collides") and os.listdir(tmp_path) == ["lot"]


def test_resume_goes_by_content_and_options(vfit, lot, tmp_path):
    def fitted(*options):
        run = vfit("fit", "lot", "--out-dir", "out", "--format", "json,npz,spice", "--json", "--resume", *options)
        return [r["file"][4:-4] for r in run.records if r["ok"] and not r.get("skipped")], run.records

    _, first = fitted()
    (lot / "unit1.s2p").touch()
    (lot / "unit2.s2p").write_text((lot / "unit2.s2p").read_text() + "! edited\n")
    netlist = tmp_path / "out" / "unit10.vfit.cir"
    netlist.write_bytes(netlist.read_bytes()[:-40])
    names, second = fitted()
    assert names == ["unit2", "unit10"] and second[0]["error"] == first[0]["error"]
    assert len(fitted("--tol", "1e-2")[0]) == 4


def blocked_on_a_pipe(lot, tmp_path):
    """Start a lot whose first file is a named pipe, and return once a worker is reading it."""
    os.mkfifo(pipe := tmp_path / "stuck.s2p")
    process = subprocess.Popen(
        [COMMAND, "fit", pipe, "lot", "--out-dir", "out", "--jobs", "2"],
        cwd=tmp_path,
        text=True,
        start_new_session=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: [signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)],
    )
    return process, os.open(pipe, os.O_WRONLY)


def test_a_dead_worker_costs_its_file_alone(lot, tmp_path):
    process, pipe = blocked_on_a_pipe(lot, tmp_path)
    children = psutil.Process(process.pid).children()
    min((child for child in children if "spawn_main" in " ".join(child.cmdline())), key=lambda child: child.pid).kill()
    errors = process.communicate(timeout=100)[1]
    os.close(pipe)
    assert process.returncode == 4 and "stuck.s2p: the worker died" in errors
    assert len(os.listdir(tmp_path / "out")) == 4


@pytest.mark.parametrize(("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGHUP)])
def test_ctrl_c_or_a_hangup_ends_the_workers_too(lot, tmp_path, send, number):
    process, pipe = blocked_on_a_pipe(lot, tmp_path)
    workers = [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]
    send(process.pid, number)
    errors = process.communicate(timeout=100)[1]
    os.close(pipe)
    assert process.returncode == 130 and "Traceback" not in errors
    assert workers and not any(worker.is_running() for worker in workers)
    assert all(name.endswith(".json") for name in os.listdir(tmp_path / "out"))


def test_a_cluster_with_no_shared_folder_gives_the_same_files(vfit, lot, tmp_path):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    dask = (
        [sys.executable, "-m", "distributed.cli.dask_scheduler"],
        [sys.executable, "-m", "distributed.cli.dask_worker"],
    )
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "s.json",
    ]
    processes = []
    with ExitStack() as stack:
        for command in (dask[0] + ["--port", "0"], *[dask[1] + ["--no-nanny", "--nthreads", "1"]] * 2):
            process = stack.enter_context(subprocess.Popen(command + common, cwd=elsewhere, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            processes.append(process)
        for _ in range(600):
            if (elsewhere / "s.json").exists() and (text := (elsewhere / "s.json").read_text()).endswith("}"):
                break
            time.sleep(0.1)
        address = text.partition('"address": "')[2].partition('"')[0]
        remote = vfit("fit", "lot", "--out-dir", "far", "--format", "json,spice", "--scheduler", address, "--json")
        checked = vfit(
            "check",
            "lot/unit1.s2p",
            "lot/unit2.s2p",
            "--against",
            "far/unit1.vfit.json",
            "--scheduler",
            address,
            "--json",
        )
        # A scheduler that dies in the middle of a lot, while the first input is being read.
        os.mkfifo(pipe := tmp_path / "stuck.s2p")
        command = [COMMAND, "check", "stuck.s2p", "lot/unit1.s2p", "--scheduler", address, "--junit", "j.xml"]
        dying = subprocess.Popen(command, cwd=tmp_path, text=True, stderr=subprocess.PIPE, stdout=subprocess.PIPE)
        with open(pipe, "wb") as stream:
            processes[0].kill()
            stream.write((lot / "unit1.s2p").read_bytes())
        errors = dying.communicate(timeout=100)[1]
    assert dying.returncode == 3 and f"the scheduler at {address} stopped answering" in errors and "bug" not in errors
    assert (tmp_path / "j.xml").read_text().count("<error") == 2
    vfit("fit", "lot", "--out-dir", "near", "--format", "json,spice")
    assert remote.code == 3 and [record["ok"] for record in remote.records] == [True, True, False, True, True]
    assert contents(tmp_path / "far") == contents(tmp_path / "near")
    assert [record["ok"] for record in checked.records] == [True, False]


@pytest.mark.parametrize(("theirs", "told"), [(None, "has no vfit"), ("0.0.1", "has vfit 0.0.1")])
def test_a_cluster_without_this_vfit_is_named(theirs, told):
    def on_scheduler(work):
        # Plain pickle sends a function by its name, and cannot send code.
        assert b"vfcli.batch" not in pickle.dumps(work) and work() == vfcli.__version__
        if theirs is None:
            raise ModuleNotFoundError("vfcli")
        return theirs

    client = SimpleNamespace(run_on_scheduler=on_scheduler, run=lambda work, on_error: {"tcp://w": work()})
    with pytest.raises(vfcli.UsageError, match=f"the scheduler at tcp://s {told}"):
        cluster.require_same_vfit(client, "tcp://s")


def test_a_windows_path_names_the_same_subcircuit_on_a_linux_worker(lot):
    path, output = "C:\\lot\\unit1.s2p", "C:\\out\\unit1.vfit.cir"
    options = {"reading": ReadOptions(), "selection": Selection(), "fitting": FitOptions(), "writing": WriteOptions()}
    job = FitJob(path=path, models=(output,), contents={path: (lot / "unit1.s2p").read_bytes()}, **options)
    assert b"\n.subckt unit1 p1 p2\n" in cluster.run_remotely(job, vfcli.__version__)[1][output]


def test_resume_skips_only_what_is_whole_and_keeps_the_report(vfit, lot, tmp_path):
    outputs = ["-o", "{stem}.json", "-o", "{stem}.npz", "-o", "{stem}.cir", "--plot", "{stem}.png"]

    def fitted(*options):
        run = vfit("fit", "lot/unit1.s2p", "lot/unit2.s2p", *outputs, "--json", "--resume", *options)
        assert all((tmp_path / path).is_file() for record in run.records for path in record["outputs"])
        return [record["file"][4:-4] for record in run.records if not record.get("skipped")]

    assert fitted("--report", "lot.html") == ["unit1", "unit2"]
    report = (tmp_path / "lot.html").read_text()
    (tmp_path / "unit2.png").write_bytes(b"not a picture")
    assert fitted("--report", "lot.html") == ["unit2"] and (tmp_path / "lot.html").read_text() == report
    assert fitted("--report", "lot.html") == [] and report.count("<img") >= 8
    options = {"reading": ReadOptions(), "selection": Selection(), "fitting": FitOptions(), "writing": WriteOptions()}
    for suffix in (".json", ".npz", ".cir"):
        path = tmp_path / f"unit1{suffix}"
        job = FitJob(path=str(lot / "unit1.s2p"), models=(str(path),), resume=True, **options)
        assert job.already_done().record["error"] == vfcli.load_model(tmp_path / "unit1.json").record["error"]
        assert not replace(job, report_path=str(tmp_path / "none.html")).already_done()
        whole = path.read_bytes()
        at = 200 if suffix == ".npz" else whole.index(b".", len(whole) - 300) + 2
        path.write_bytes(whole[:at] + (b"7" if whole[at : at + 1] != b"7" else b"3") + whole[at + 1 :])
        assert not job.already_done(), suffix
        path.write_bytes(whole)
    assert "* run order: " in (tmp_path / "unit1.cir").read_text()
