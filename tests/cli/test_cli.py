"""The installed command's contract: streams, JSON, exit codes, and what is left on disk."""

import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from conftest import COMMAND, SAMPLES
from systems import peak_gain, response, rms

import vfcli
from sample_data import networks

BOARD = SAMPLES / "board.s4p"


def test_the_main_job(vfit, tmp_path, board):
    run = vfit("fit", BOARD, "--order", "auto", "--poles")
    model = vfcli.load_model(tmp_path / "board.vfit.json")
    assert run.code == 0 and run.says("Matched ok", "dB)", "Passive ok", "board.vfit.json", "Q")
    assert "Skimmed" in run.err and "Skimmed" not in run.out and "\x1b" not in run.out + run.err
    assert max(map(len, (run.out + run.err).splitlines())) <= 80
    assert run.says(f"{rms(response(model, board.f) - board.values):.2e}") and peak_gain(model) <= 1 + 1e-9


def test_json_and_byte_for_byte_outputs(vfit, tmp_path):
    names = ["a.json", "a.npz", "a.cir", "a.vfm"]
    contents = []
    for _ in range(2):
        run = vfit("fit", BOARD, "--tol", "-50dB", "--json", *(f"-o{name}" for name in names))
        contents.append([(tmp_path / name).read_bytes() for name in names])
    record, stored = run.record, json.loads(contents[0][0])
    assert contents[0] == contents[1] and run.err == ""
    assert {"file", "ok", "order", "error", "stop", "passive", "outputs", "warnings", "seconds"} <= record.keys()
    assert record["outputs"] == names and record["error"]["worst"] <= 10**-2.5
    assert stored["error"] == record["error"] and stored["passivity"]["passive"] is record["passive"] is True


def test_a_missed_tolerance_is_exit_1_and_still_writes_the_model(vfit, tmp_path):
    run = vfit("fit", BOARD, "--tol", "1e-6", "--quiet")
    assert (run.code, run.out) == (1, "") and run.says("falls short") and (tmp_path / "board.vfit.json").exists()


@pytest.mark.parametrize(
    ("content", "options", "code", "phrase"),
    [
        (b"", [], 3, "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0", [], 3, "a picture"),
        (b"\x89ABC\r\n\x1a\n\0\0", [], 3, "binary"),
        (b"# RI\n1 0.1 0.2\n2 0.1", [], 3, "line 3: the data is cut off"),
        (b"# RI\n1 0.1 0.2\n2 nan 0\n", [], 3, "line 3"),
        (b"# RI\n1 0 0\n2 0 0\n", [], 3, "every value is zero"),
        (b"# RI\n1 0.1 0.2\n", [], 3, "only one frequency"),
        (b"# RI\n1 0.1 0.2\n2 0.1 0\n", ["--order", "8"], 2, "2 points cannot support order 8"),
        (b"# RI\n1 0.1 0.2\n2 0.1 0\n", ["-o", "absent/m.json"], 3, "folder does not exist"),
    ],
)
def test_bad_input_gets_a_message_a_code_and_no_file(vfit, tmp_path, content, options, code, phrase):
    (tmp_path / "x.s1p").write_bytes(content)
    run = vfit("fit", "x.s1p", "--json", *options)
    assert run.code == code and phrase in run.err and os.listdir(tmp_path) == ["x.s1p"]
    assert run.record.keys() == {"file", "ok", "message"} and run.record["ok"] is False


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", BOARD, "--order", "many"],
        ["fit", BOARD, "-o", "m.txt"],
        ["fit", BOARD, "--bogus"],
        ["fit", BOARD, "--jobs", "0"],
        ["check", BOARD, "--require", "pretty"],
        ["eval", "m.json", "-o", "a.csv"],
        ["simulate", "m.json", "-o", "a.csv"],
    ],
)
def test_wrong_usage_is_exit_2(vfit, tmp_path, arguments):
    assert vfit(*arguments).code == 2 and not os.listdir(tmp_path)


def test_an_input_is_never_written_over(vfit, tmp_path):
    shutil.copy(BOARD, tmp_path / "a.s4p")
    (tmp_path / "link.s4p").symlink_to("a.s4p")
    assert vfit("convert", "a.s4p", "-o", "link.s4p").code == 2
    assert (tmp_path / "a.s4p").read_bytes() == BOARD.read_bytes()


def test_ctrl_c_is_exit_130_and_leaves_nothing(tmp_path):
    # A named pipe holds the command at a known point, so that no timing is involved.
    os.mkfifo(tmp_path / "a.s4p")
    process = subprocess.Popen(
        [COMMAND, "fit", "a.s4p"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with open(tmp_path / "a.s4p", "wb"):
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "interrupted" in message and os.listdir(tmp_path) == ["a.s4p"]


@pytest.mark.parametrize("name", ["board.s4p", "pdn.csv"])
def test_standard_input(vfit, name):
    piped = vfit("info", "-", "--json", stdin=(SAMPLES / name).read_bytes()).record
    assert piped["points"] == len(vfcli.read(SAMPLES / name).f) and piped["notes"]


def test_convert_eval_export_and_info(vfit, tmp_path, board_model, board):
    assert vfit("convert", BOARD, "-o", "b.csv", "--ports", "3,1", "--fmax", "1GHz").code == 0
    assert np.array_equal(vfcli.read(tmp_path / "b.csv").values, board.values[:40][:, [2, 0]][:, :, [2, 0]])
    assert vfit("eval", board_model, "--like", BOARD, "-o", "e.s4p").code == 0
    assert rms(vfcli.read(tmp_path / "e.s4p").values - board.values) < 1e-3
    grid = vfit("eval", board_model, "--freq", "1MHz:100GHz:6", "--log", "-o", "-")
    assert grid.says("extrapolated") and grid.out.splitlines()[2].startswith("10000000.0,")
    assert vfit("export", board_model, "-o", "m.vfm", "-o", "m.sp", "--name", "dut", "--truncate", "1e-3").says(
        "Passive yes"
    )
    assert ".subckt dut p1 p2 p3 p4" in (tmp_path / "m.sp").read_text()
    assert vfit("info", "m.vfm", BOARD).says("4-port S", "reciprocal", "400 points, linear", "real/imaginary")


def test_hostile_names_stay_text_everywhere(vfit, tmp_path):
    name = "[red]<b>&$x^$ 測定\n(1).s2p"
    shutil.copy(SAMPLES / "amplifier.s2p", tmp_path / name)
    shown = name.replace("\n", "\\n")
    assert shown in vfit("fit", name, "-o", "m.cir", "--plot", "p.svg", "--report", "fit.html").out
    assert vfit("check", name, "--json", "--junit", "r.xml", "--report", "check.html").record["file"] == name
    assert ElementTree.parse(tmp_path / "r.xml").getroot()[0].get("name") == shown
    ElementTree.parse(tmp_path / "p.svg")
    for page in ((tmp_path / page).read_text() for page in ("fit.html", "check.html")):
        assert "[red]&lt;b&gt;&amp;" in page and "<b>" not in page
    assert all(line[0] in "*.RCG" for line in (tmp_path / "m.cir").read_text().splitlines())


@pytest.mark.parametrize("ports", [1, 12])
def test_the_report_is_self_contained_and_leads_with_the_verdict(tmp_path, ports):
    f = np.geomspace(1e6, 2e9, 80)
    vfcli.save_report(
        vfcli.fit(vfcli.Samples(f, networks.plane(f, ports), "S")), tmp_path / "r.html", command="vfit fit x"
    )
    page = (tmp_path / "r.html").read_text()
    assert all(link.startswith("data:image/png") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    headings = [re.sub("<.*?>", "", heading) for heading in re.findall(r"<h[12]>(.*)</h", page)]
    assert headings == [
        "PASS vfit",
        "Fit",
        *["Errors by entry"] * (ports > 1),
        "Singular values",
        "Poles",
        "Convergence",
        "Warnings",
        "Command",
    ]


@pytest.mark.parametrize(("environment", "styled"), [({}, True), ({"NO_COLOR": "1"}, False)])
def test_a_terminal_gets_a_live_table_unless_no_color_is_set(tmp_path, environment, styled):
    ours, theirs = pty.openpty()
    inherited = {key: value for key, value in os.environ.items() if key != "NO_COLOR"}
    process = subprocess.Popen(
        [COMMAND, "fit", BOARD],
        cwd=tmp_path,
        stdout=theirs,
        stderr=theirs,
        env=inherited | {"TERM": "xterm"} | environment,
    )
    os.close(theirs)
    screen = b""
    with os.fdopen(ours, "rb", buffering=0) as terminal:
        try:
            while piece := terminal.read(4096):
                screen += piece
        except OSError:
            pass
    assert process.wait() == 0 and b"Skimmed" in screen and (b"\x1b[" in screen) is styled


@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["--version"]])
def test_help_loads_no_numerical_library(arguments):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "vfcli", *arguments], capture_output=True, text=True
    )
    assert run.returncode == 0 and "vfit" in run.stdout and "typer" in run.stderr
    assert not re.search("numpy|scipy|skrf|matplotlib|pandas", run.stderr)


def test_shell_completion(vfit):
    words = {"_VFIT_COMPLETE": "complete_bash", "COMP_WORDS": "vfit fit --ma", "COMP_CWORD": "2"}
    assert vfit(env=words).out.split() == ["--max-order", "--max-iter"]
