import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import psutil
import pytest
from conftest import COMMAND

from sample_data import networks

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
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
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


def test_ctrl_c_ends_the_workers_too(lot, tmp_path):
    process, pipe = blocked_on_a_pipe(lot, tmp_path)
    workers = [child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())]
    os.killpg(process.pid, signal.SIGINT)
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
    with ExitStack() as stack:
        for command in (dask[0] + ["--port", "0"], *[dask[1] + ["--no-nanny", "--nthreads", "1"]] * 2):
            process = stack.enter_context(subprocess.Popen(command + common, cwd=elsewhere, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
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
    vfit("fit", "lot", "--out-dir", "near", "--format", "json,spice")
    assert remote.code == 3 and [record["ok"] for record in remote.records] == [True, True, False, True, True]
    assert contents(tmp_path / "far") == contents(tmp_path / "near")
    assert [record["ok"] for record in checked.records] == [True, False]
