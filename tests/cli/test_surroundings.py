"""Outputs that can be trusted, whatever the streams, the drive or the system. Other systems are mocked."""

import errno
import io
import json
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.linalg
from conftest import COMMAND, SAMPLES
from rich.console import Console
from systems import random_model
from threadpoolctl import ThreadpoolController

import vfcli
from vfcli.cli import terminal
from vfcli.formats.netlists.names import distinct_names
from vfcli.formats.output import require_distinct
from vfcli.support import fortran, streams, threads

RESISTOR = vfcli.Model([], np.zeros((0, 1, 1)), [[2.0]], parameter="Z")


@pytest.mark.parametrize(("redirect", "told"), [(">&-", "it is closed"), (">/dev/full", "No space left")])
@pytest.mark.parametrize("form", ["--json", ""])
def test_junit_is_written_when_stdout_takes_nothing(redirect, told, form, tmp_path):
    if not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    files = f"'{SAMPLES}/amplifier.s2p' '{SAMPLES}/pdn.csv'"
    command = f"'{COMMAND}' check {files} {form} --junit j.xml {redirect}"
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 3 and done.stderr.count("\n") == 1
    assert f"standard output cannot be written: {told}" in done.stderr
    cases = ElementTree.parse(tmp_path / "j.xml").findall(".//testcase")
    assert len(cases) == 2 and not any("." in case.get("classname") for case in cases)
    assert "largest gain" in cases[0].find("failure").text


def test_long_and_reserved_names_work_side_by_side_in_ngspice(ngspice, tmp_path):
    stems = ["a" * 70 + "1", "a" * 70 + "2", "gnd", "TEMPER", "電源", "信号"]
    circuit = ["I1 0 n0 DC 1"]
    for index, stem in enumerate(stems):
        path = tmp_path / f"{stem}.cir"
        vfcli.save_model(replace(RESISTOR, d=[[10.0**index]]), path, ref_pins=True)
        name = path.read_text().split()[-1]
        circuit += [*path.read_text().splitlines(), f"X{index} n{index} n{index + 1} {name}"]
    assert ngspice([*circuit, f"V1 n{len(stems)} 0 DC 0"], "op", "v(n0)")[0, -1] == pytest.approx(111111)


def test_the_netlists_of_a_lot_never_share_a_name():
    names = distinct_names(["out/a-b.vfit.cir", "out/a_b.vfit.cir", "out/A b.cir", "out/c.cir"])
    assert len({name.lower() for name in names.values()}) == 3 and "out/c.cir" not in names


def test_too_many_pins_for_ngspice_are_warned_of(tmp_path):
    wide = vfcli.Model([], np.zeros((0, 1, 1001)), np.ones((1, 1001)))
    assert "1,002 pins" in vfcli.save_model(wide, tmp_path / "wide.cir")[0]


def test_a_stored_verdict_is_checked_before_it_is_copied(tmp_path):
    record = {"passivity": {"passive": True}, "run": {"passive": True}}
    lying = random_model(0, parameter="S", size=3).with_record(record)
    vfcli.save_model(lying, tmp_path / "m.json")
    vfcli.save_model(lying, tmp_path / "m.cir")
    saved = json.loads((tmp_path / "m.json").read_text())
    assert saved["passivity"]["passive"] is False and "run" not in saved
    assert "passive" not in (tmp_path / "m.cir").read_text()


def test_y_parameters_keep_their_reference(tmp_path, board):
    vfcli.save_samples(board, tmp_path / "b.y4p")
    assert vfcli.read(tmp_path / "b.y4p", param="s").values == pytest.approx(board.values, abs=1e-9)
    assert "1 ohm" in vfcli.save_samples(board, tmp_path / "b.y4p", touchstone=1)[0]


def test_a_drive_without_inode_numbers_tells_files_apart(tmp_path, monkeypatch):
    one, other = (str(tmp_path / name) for name in ("in.s2p", "out.json"))
    monkeypatch.setattr(os, "stat", lambda path, **options: SimpleNamespace(st_dev=7, st_ino=0))
    require_distinct([(other, one)], [one])
    with pytest.raises(vfcli.UsageError, match="is an input"):
        require_distinct([(one.upper(), one)], [one])


def test_a_closed_pipe_on_windows_is_called_closed(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    with pytest.raises(vfcli.OutputError, match="it is closed"), streams.writing_to(errors=False):
        raise OSError(errno.EINVAL, "Invalid argument")


def test_a_classic_windows_console_gets_no_captured_escapes(monkeypatch):
    console, printed = Console(file=io.StringIO(), force_terminal=True, legacy_windows=True), []
    monkeypatch.setattr(console, "print", lambda lines, **_: printed.extend(lines.lines))
    monkeypatch.setattr(terminal, "console", lambda errors: console)
    terminal.show(terminal.text("PASS"))
    assert [part.text for line in printed for part in line] == ["PASS"] and not console.file.getvalue()


def test_every_core_is_used_when_the_blas_is_unknown(monkeypatch):
    monkeypatch.setattr(threads, "_blas", lambda: ThreadpoolController().select(user_api="none"))
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    for limit, expected in (("", 8), ("3", 3)):
        monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", limit)
        with threads.BlasHold() as allowed:
            assert allowed == expected


@pytest.mark.parametrize(
    ("words", "unwanted"),
    [
        (["--help"], "numpy"),
        (["check", "board.s4p"], "scipy"),
        (["check", "pdn.csv", "--param", "z"], "scipy"),
        (["info", "board.s4p"], "scipy"),
        (["convert", "board.s4p", "-o", "-"], "scipy"),
        (["fit", "amplifier.s2p", "-o", "{folder}/m.json"], "scipy.special"),
    ],
)
def test_a_command_loads_only_what_it_needs(words, unwanted, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "vfcli", *(word.format(folder=tmp_path) for word in words)]
    done = subprocess.run(command, cwd=SAMPLES, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "vfcli.cli.main" in loaded
    assert not loaded & {unwanted, "skrf", "matplotlib"}
    assert "pydantic" not in loaded


@pytest.mark.parametrize("private", [object(), SimpleNamespace(dpotrf=lambda matrix: (np.ones((1, 1)), 0))])
def test_a_private_module_that_is_broken_or_wrong_is_not_used(monkeypatch, private):
    monkeypatch.setattr(fortran, "_load", lambda *names: private)
    assert fortran.wrappers.__wrapped__("lapack") is scipy.linalg.lapack


def test_no_pointer_is_followed_if_scipys_integers_are_wider(monkeypatch):
    called, signature = [], fortran._signature  # noqa: SLF001
    monkeypatch.setattr(fortran, "_signature", lambda *name: signature(*name).replace(b" int *", b" int64_t *"))
    monkeypatch.setattr(fortran, "call", lambda *arguments: called.append(arguments))
    assert not fortran.can_call.__wrapped__() and not called


def test_a_whole_fit_needs_none_of_scipys_private_modules(board_fit):
    script = f"""
from vfcli.support import fortran
fortran._load = None
import scipy.linalg, vfcli
result = vfcli.fit({str(SAMPLES / "board.s4p")!r})
assert fortran.wrappers("lapack") is scipy.linalg.lapack and not fortran.can_call()
assert result.passive and result.error.worst < {2 * board_fit.error.worst}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_lapack_is_found_if_scipy_moves_it(monkeypatch):
    monkeypatch.setattr(fortran.PathFinder, "find_spec", lambda *arguments: None)
    assert fortran.wrappers.__wrapped__("lapack") is scipy.linalg.lapack
