"""Write the sample files again: python -m sample_data.make [FOLDER]"""

import sys
from pathlib import Path

import numpy as np

from sample_data import networks

PAIR = (0, 0), (0, 1), (1, 1)


def write_table(path, title, header, columns, digits):
    heading = f"# Synthetic data, not a measurement: {title}\n{header}"
    np.savetxt(path, np.column_stack(columns), f"%.{digits}g", ",", header=heading, comments="")


def rlc_step(t, start, rise):
    """A ramped step into 10 ohm, 1 uH and 1 nF in series, and the capacitor's voltage, in closed form."""
    pole = np.roots([1e-6 * 1e-9, 10 * 1e-9, 1])[0]
    residue = 1e15 / (2j * pole.imag)

    def ramp_response(delay):
        tau = np.maximum(t - delay, 0)
        return 2 * (residue * (np.expm1(pole * tau) / pole - tau) / pole).real

    return np.clip((t - start) / rise, 0, 1), (ramp_response(start) - ramp_response(start + rise)) / rise


def main(folder):
    f = np.linspace(25e6, 10e9, 400)
    title = "two coupled lossy traces with vias and noise of 2e-4; 1 leads to 3, 2 to 4"
    networks.write_touchstone(folder / "board.s4p", f, networks.noisy(networks.board(f), 2e-4), title, 6)

    f = np.linspace(50e6, 6e9, 120)
    title = "a transistor amplifier with shunt feedback"
    networks.write_touchstone(folder / "amplifier.s2p", f, networks.amplifier(f), title, 6)

    f = np.geomspace(1e6, 1e10, 201)
    networks.write_touchstone(folder / "inductor.s2p", f, networks.inductor(f), "a 10 nH chip inductor in series", 6)

    f = np.linspace(16.05e6, 16.15e6, 401)
    title = "a 16 MHz crystal in series, with noise of 5e-5"
    networks.write_touchstone(folder / "crystal.s2p", f, networks.noisy(networks.crystal(f), 5e-5), title, 6)

    f = np.geomspace(100, 1e9, 211)
    z = networks.pdn(f)[:, 0, 0]
    header = "Frequency (Hz),|Z| (Ohm),Phase (deg)"
    write_table(folder / "pdn.csv", "a supply rail's impedance", header, [f, abs(z), np.angle(z, deg=True)], 7)

    f = np.linspace(0.1, 10, 100) / (2 * np.pi)
    h = networks.order_10(f)[:, 0, 0]
    title = "the order-10 example of P. Triverio's chapter Vector Fitting"
    write_table(folder / "order10.csv", title, "freq_hz,real,imag", [f, h.real, h.imag], 17)

    t = np.arange(401) * 1e-9
    drive, response = rlc_step(t, 20e-9, 10e-9)
    title = "a series RLC circuit's step response, cut off while it still rings"
    write_table(folder / "rlc_step.csv", title, "Time (s),Input (V),Output (V)", [t, drive, response], 9)

    f = np.linspace(1e7, 1e10, 1000)
    title = "60 cm of lossy line in three sections of 50, 62 and 45 ohm"
    networks.write_touchstone(folder / "channel.s2p", f, networks.channel(f), title, 6)

    f = np.linspace(5e7, 1.5e10, 300)
    title = "two differential pairs, 25 cm long; the victim is 1,3 to 2,4, and the aggressor 5,7 to 6,8"
    networks.write_touchstone(folder / "pairs.s8p", f, networks.pairs(f), title, 5)

    f = np.geomspace(1e3, 1e10, 71)
    (z, y), omega = networks.pair_per_metre(f), 2 * np.pi * f[:, None, None]
    parts = {"R{} (ohm/m)": z.real, "L{} (H/m)": z.imag / omega, "G{} (S/m)": y.real, "C{} (F/m)": y.imag / omega}
    columns = {name.format(f"{i + 1}{j + 1}"): part[:, i, j] for name, part in parts.items() for i, j in PAIR}
    header, title = ",".join(["Frequency (Hz)", *columns]), "two coupled traces, for one metre"
    write_table(folder / "pair_rlgc.csv", title, header, [f, *columns.values()], 10)

    f = np.geomspace(1e3, 1e9, 91)
    title = "a power plane; 1 is at the regulator, 2 to 11 at the capacitors, 12 at the chip"
    networks.write_touchstone(folder / "rail.s12p", f, networks.rail(f), title, 9)

    f = np.arange(4, 241) / 2
    h = networks.noisy(networks.frame(f), 5e-3)[:, :, 0]
    columns = {f"Level{i + 1} {name}": part[:, i] for i in range(3) for name, part in (("re", h.real), ("im", h.imag))}
    header, title = ",".join(["Frequency (Hz)", *columns]), "acceleration over force in a frame of three levels"
    write_table(folder / "frame.csv", title, header, [f, *columns.values()], 5)

    (folder / "lot").mkdir(exist_ok=True)
    f = np.arange(1, 201) * 5e7
    devices = {"thru": None, "unit1": 50.5, "unit2": 48.8, "unit3": 57.0, "unit4": 51.5}
    for index, (name, ohms) in enumerate(devices.items()):
        title = f"a line of {ohms} ohm on a test board" if ohms else "the 2x-thru of a test board"
        values = networks.noisy(networks.in_fixture(f, ohms), 2e-4, index)
        networks.write_touchstone(folder / "lot" / f"{name}.s2p", f, values, title, 5)

    (folder / "notch").mkdir(exist_ok=True)
    f, rows = np.linspace(2e8, 3e9, 141), ["file,c_pf"]
    for index, c_pf in enumerate((1.0, 1.5, 2.2, 3.3, 4.7)):
        values = networks.noisy(networks.tuned_notch(f, c_pf), 2e-4, index)
        networks.write_touchstone(folder / "notch" / f"c{index}.s2p", f, values, f"a notch tuned by {c_pf} pF", 5)
        rows.append(f"c{index}.s2p,{c_pf}")
    (folder / "notch" / "family.csv").write_text("\n".join(rows) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
