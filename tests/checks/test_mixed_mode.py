"""Mixed-mode ports, against scikit-rf and ngspice."""

import io
from dataclasses import replace

import numpy as np
import pytest
import skrf
from circuits import measured, random_mesh

import vfcli

F = np.linspace(1e7, 2e9, 60)
SYSTEM = random_mesh(4, ports=4, inner=2)


def read(tmp_path, **options):
    vfcli.save_samples(measured(SYSTEM, F), tmp_path / "pins.s4p")
    return vfcli.read(tmp_path / "pins.s4p", **options)


def test_the_modes_are_those_of_scikit_rf_in_s_y_and_z(tmp_path):
    network = skrf.Network(frequency=skrf.Frequency.from_f(F, unit="hz"), s=SYSTEM(F), z0=50)
    network.se2gmm(p=2)
    for parameter in "syz":
        vfcli.save_samples(read(tmp_path, param=parameter), tmp_path / "p.ts")
        mixed = vfcli.read(tmp_path / "p.ts", mixed_mode="1,2:3,4")
        assert mixed.names == ("D1,2", "D3,4", "C1,2", "C3,4") and mixed.z0.tolist() == [100, 100, 25, 25]
        assert mixed.values == pytest.approx(getattr(network, parameter), rel=1e-6)


@pytest.mark.parametrize("pairs", ["1,2:3,4", "4,1"])
@pytest.mark.parametrize("name", ["m.ts", "m.csv"])
def test_a_file_keeps_its_modes(pairs, name, tmp_path):
    vfcli.save_samples(mixed := read(tmp_path, mixed_mode=pairs), tmp_path / name)
    assert vfcli.read(tmp_path / name).names == mixed.names
    pins = vfcli.read(tmp_path / name, single_ended=True)
    assert pins.values == pytest.approx(SYSTEM(F)) and pins.z0.tolist() == [50] * 4 and not pins.names


def test_scikit_rf_reads_the_modes_that_vfit_writes(tmp_path):
    vfcli.save_samples(read(tmp_path, mixed_mode="1,2:3,4"), tmp_path / "m.ts")
    stream = io.StringIO((tmp_path / "m.ts").read_text())
    stream.name = "m.ts"
    theirs = skrf.io.touchstone.Touchstone(stream)
    assert sorted(theirs.port_modes) == ["C", "C", "D", "D"] and sorted(theirs.z0[0].real) == [25, 25, 100, 100]


def test_limits_and_comparisons_know_the_modes(tmp_path):
    pins, mixed = read(tmp_path), read(tmp_path, mixed_mode="1,2:3,4")
    order = [0, 1, 3, 2]
    names = tuple(mixed.names[at] for at in order)
    shuffled = replace(mixed, values=mixed.values[:, order][:, :, order], names=names)

    def level(subject, entry, pairs=None):
        return vfcli.check(subject, limit=f"{entry}<=0dB", pairs=pairs).findings[-1].value

    for entry in ("Sdd21", "Scd21"):
        true = level(pins, entry, "1,2:3,4")
        assert [level(mixed, entry), level(mixed, entry, "1,2:3,4"), level(shuffled, entry)] == pytest.approx(
            [true] * 3
        )
    assert level(mixed, "Sdd21", "1,3:2,4") == pytest.approx(level(pins, "Sdd21", "1,3:2,4"))
    assert "D1,2 to D3,4" in vfcli.check(mixed, limit="S21<=0dB").warnings[0]
    for one, other in ((pins, mixed), (mixed, pins), (shuffled, mixed)):
        assert vfcli.check(one, against=other, tol=1e-12).ok
    assert not vfcli.check(replace(mixed, names=(), z0=pins.z0), against=mixed).ok


def test_a_netlist_has_physical_pins_on_request_and_a_warning_without(vfit, ngspice, tmp_path):
    vfcli.save_samples(read(tmp_path, mixed_mode="1,2:3,4"), tmp_path / "m.ts")
    assert vfit("fit", "m.ts", "-o", "m.json", "-o", "modes.cir", "--tol", "1e-6").says("--single-ended")
    assert "modes" not in vfit("export", "m.json", "--single-ended", "-o", "board.cir").err
    loads = [f"R{pin} p{pin} {'in' if pin == 1 else 0} 50" for pin in range(1, 5)]
    circuit = ['.include "board.cir"', "X1 p1 p2 p3 p4 board", "V1 in 0 DC 0 AC 2", *loads]
    f, real, imaginary = ngspice(circuit, "ac lin 9 1e8 2e9", "v(p3)").T
    assert real + 1j * imaginary == pytest.approx(SYSTEM(f)[:, 2, 0], abs=1e-5)


@pytest.mark.parametrize("header", ["[Mixed-Mode Order] D1,2 D2,9", "[Reference] 50 75\n[Mixed-Mode Order] D1,2 C1,2"])
def test_modes_that_cannot_be_are_refused(header, tmp_path):
    head = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
    (tmp_path / "m.ts").write_text(f"{head}{header}\n[Network Data]\n1 .1 0 0 0 0 0 .2 0\n")
    with pytest.raises(vfcli.InputError, match=r"m\.ts, line"):
        vfcli.read(tmp_path / "m.ts")
