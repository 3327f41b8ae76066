"""CITIfile, MDIF, SPICE raw files and workbooks."""

import itertools
import random
import sys

import numpy as np
import pytest
from test_reader_properties import damaged

import vfcli

F = np.array([1e9, 2e9, 3e9])
SWEEP = list(itertools.product([1.0, 2.0], [10.0, 20.0, 30.0]))
ENTRIES = list(itertools.product([1, 2], repeat=2))


def scattering(bias, width):
    return (bias + 0.01j * width + 0.1 * F[:, None, None] / 1e9 + np.array([[0, 0.01], [0.02, 0.03]])) / 10


def citi_text(frequencies="VAR_LIST_BEGIN\n1e9\n2e9\n3e9\nVAR_LIST_END"):
    lines = ["CITIFILE A.01.00", "NAME sweep", "VAR bias MAG 2", "VAR width MAG 3", "VAR FREQ MAG 3"]
    lines += [f"DATA S[{i},{j}] RI" for i, j in ENTRIES]
    lines += ["VAR_LIST_BEGIN\n1\n2\nVAR_LIST_END\nVAR_LIST_BEGIN\n10\n20\n30\nVAR_LIST_END", frequencies]
    for i, j in ENTRIES:
        values = np.concatenate([scattering(*point)[:, i - 1, j - 1] for point in SWEEP])
        lines += ["BEGIN", *(f"{value.real},{value.imag}" for value in values), "END"]
    return "\n".join(lines)


def mdif_text(generic=True):
    columns = " ".join(f"S[{i},{j}](complex)" if generic else f"n{i}{j}x n{i}{j}y" for i, j in ENTRIES)
    head = f"BEGIN SP\n% freq(real) {columns}" if generic else f"BEGIN ACDATA\n# Hz S RI R 50\n%F {columns}"
    blocks = []
    for bias, width in SWEEP:
        table = np.column_stack([F, scattering(bias, width).reshape(3, 4).view(float)])
        body = "\n".join(" ".join(map(str, row)) for row in table)
        blocks.append(f"VAR bias(real) = {bias}\nVAR width(real) = {width}\n{head}\n{body}\nEND\n")
    return "\n".join(blocks)


SWEPT = {
    "list.cti": citi_text(),
    "segment.cti": citi_text("SEG_LIST_BEGIN\nSEG 1e9 3e9 3\nSEG_LIST_END"),
    "generic.mdf": mdif_text(),
    "acdata.mdf": mdif_text(generic=False),
}


@pytest.mark.parametrize("name", SWEPT)
def test_each_run_keeps_its_own_parameters(tmp_path, name):
    (tmp_path / name).write_text(SWEPT[name])
    with pytest.raises(vfcli.InputError, match="6 runs; pick one with `run"):
        vfcli.read(tmp_path / name)
    for run, (bias, width) in enumerate(SWEEP, 1):
        samples = vfcli.read(tmp_path / name, run=run)
        assert samples.swept == {"bias": bias, "width": width} and samples.parameter == "S"
        assert np.array_equal(samples.f, F) and np.array_equal(samples.values, scattering(bias, width))


def test_an_mdif_file_from_scikit_rf(tmp_path):
    from skrf import Network
    from skrf.networkSet import NetworkSet

    networks = [Network(f=F, f_unit="Hz", s=scattering(b, 1), name=f"n{b}", params={"b": b}) for b in (1, 2)]
    NetworkSet(networks).write_mdif(str(tmp_path / "set.mdf"))
    samples = vfcli.read(tmp_path / "set.mdf", run=2)
    assert np.allclose(samples.values, scattering(2, 1), rtol=1e-12) and samples.swept["b"] == 2


LOW_PASS = ["V1 in 0 DC 0 AC 1 PULSE(0 1 1m 10u 10u 1 2)", "R1 in out 1k", "C1 out 0 1u"]


@pytest.mark.parametrize("filetype", ["ascii", "binary"])
def test_raw_files_from_ngspice(ngspice, tmp_path, filetype):
    writing = "write ac.raw v(out)\ntran 10u 8m\nwrite tran.raw v(in) v(out)"
    table = ngspice(LOW_PASS, f"set filetype={filetype}\nac dec 10 1 1meg\n{writing}", "v(in) v(out)")
    samples, wave = vfcli.read(tmp_path / "ac.raw"), vfcli.read_waveform(tmp_path / "tran.raw")
    assert np.allclose(samples.values.ravel(), 1 / (1 + 2e-3j * np.pi * samples.f), rtol=1e-9)
    assert np.allclose(np.column_stack([wave.t, wave.inputs, wave.outputs]), table, rtol=1e-12, atol=1e-20)
    assert vfcli.fit_time(wave).model.poles == pytest.approx([-1e3], rel=1e-3)


def ltspice_raw(flags, names, records):
    head = ["Title: * rc.asc", "Plotname: Analysis", f"Flags: {flags}", f"No. Variables: {len(names)}",
            f"No. Points: {len(records)}", "Offset: 0.0", "Command: Linear Technology Corporation LTspice XVII",
            "Variables:", *(f"\t{at}\t{name}\tvoltage" for at, name in enumerate(names)), "Binary:\n"]  # fmt: skip
    return "\n".join(head).encode("utf-16-le") + records.tobytes()


STEPPED_AC = ltspice_raw(
    "complex forward log stepped",
    ["frequency", "V(out)"],
    np.vstack([np.column_stack([F, 1 / (1 + 1j * F * r * 1e-12)]) for r in (100, 2200)]),
)


def test_a_stepped_ltspice_run_takes_its_parameters_from_the_log(tmp_path):
    (tmp_path / "rc.raw").write_bytes(STEPPED_AC)
    (tmp_path / "rc.log").write_text("Circuit: rc\n.step r=100\n.step r=2.2k\n", "utf-16-le")
    samples = vfcli.read(tmp_path / "rc.raw", run=2)
    assert samples.swept == {"r": 2200} and np.allclose(samples.values.ravel(), 1 / (1 + 2.2e-9j * F))


def test_ltspice_transients_have_single_precision_and_marked_times(tmp_path):
    records = np.array([(0, 0, 0), (-1e-3, 1, 0.25), (2e-3, 1, 0.5)], "<f8,<f4,<f4")
    (tmp_path / "rc.raw").write_bytes(ltspice_raw("real forward", ["time", "V(in)", "V(out)"], records))
    wave = vfcli.read_waveform(tmp_path / "rc.raw")
    assert wave.t.tolist() == [0, 1e-3, 2e-3] and wave.outputs.ravel().tolist() == [0, 0.25, 0.5]


@pytest.fixture
def workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Sweep")
    for row in [
        ["Bench 3"],
        [],
        ["Frequency (kHz)", "Z' (ohm)", "-Z'' (ohm)"],
        [1, 5, 0.5],
        [2, 4, 0.25],
        [3, 3, 0.125],
    ]:
        sheet.append(row)
    book.save(tmp_path / "lab.xlsx")
    return tmp_path / "lab.xlsx"


def test_a_workbook_is_read_like_a_table(workbook, monkeypatch):
    samples = vfcli.read(workbook)
    assert samples.f.tolist() == [1e3, 2e3, 3e3] and samples.values.ravel().tolist() == [
        5 - 0.5j,
        4 - 0.25j,
        3 - 0.125j,
    ]
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(vfcli.InputError, match="pip install openpyxl"):
        vfcli.read(workbook)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.dat", b"MATLAB 5.0 MAT-file", "MATLAB"),
        ("a.ntwk", b"\x80\x04", "pickle"),
        ("a.s2p", b"\x1f\x8b\x08", "compressed"),
    ],
)
def test_a_known_format_is_named_in_the_refusal(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content + bytes(100))
    with pytest.raises(vfcli.InputError, match=kind):
        vfcli.read(tmp_path / name)


@pytest.mark.parametrize("name", [*SWEPT, "rc.raw", "lab.xlsx"])
def test_damaged_files_are_read_or_refused(tmp_path, workbook, name):
    original = {"rc.raw": STEPPED_AC, "lab.xlsx": workbook.read_bytes()}.get(name) or SWEPT[name].encode()
    refused = 0
    for seed in range(150):
        (tmp_path / name).write_bytes(damaged(original, random.Random(seed)))
        try:
            vfcli.read(tmp_path / name, run=1)
        except vfcli.InputError as error:
            assert name in str(error)
            refused += 1
    assert refused > 50
