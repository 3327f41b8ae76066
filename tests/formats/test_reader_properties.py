"""Seeded random spellings must read the same, and seeded random damage must never crash."""

import io
import random
import re
import zipfile

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli

UNITS = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}


def parts(values, form, radians=False):
    if form == "RI":
        return values.real, values.imag
    return abs(values) if form == "MA" else 20 * np.log10(abs(values)), np.angle(values, deg=not radians)


def saved(path, lines, pick):
    text = pick.choice([str, str.upper, str.lower])(pick.choice(["\n", "\r\n", "\r"]).join(lines))
    path.write_bytes(text.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1"])))
    return path


def random_data(seed, ports):
    generator = np.random.default_rng(seed)
    f = np.cumsum(generator.uniform(1e6, 1e8, generator.integers(2, 9)))
    return f, generator.uniform(-0.7, 0.7, (len(f), ports, ports, 2)) @ [1, 1j]


@pytest.mark.parametrize("seed", range(150))
def test_touchstone_spellings(tmp_path, seed):
    pick = random.Random(seed)
    ports, unit, form, version = (
        pick.randint(1, 5),
        pick.choice([*UNITS]),
        pick.choice(["RI", "MA", "DB"]),
        pick.randint(1, 2),
    )
    f, s = random_data(seed, ports)
    mark, style, gap = pick.choice(".,"), pick.choice(["{!r}", "{:.17e}", "{:+.17E}"]), pick.choice([" ", "\t", "   "])
    lines = ["! 23 °C", "# " + " ".join(pick.sample([unit, "S", form, "R 75"], 4))]
    transposed = ports == 2 and (version == 1 or pick.random() < 0.5)
    if version == 2:
        order = "21_12" if transposed else "12_21"
        lines = [
            "[Version] 2.1",
            *lines,
            f"[Number of Ports] {ports}",
            f"[Two-Port Data Order] {order}",
            "[Network Data]",
        ]
    width = pick.choice([2, 3, 8, 9, 1000])
    for k in pick.choice([range(len(f)), reversed(range(len(f)))]):
        numbers = [f[k] / UNITS[unit], *np.column_stack(parts((s[k].T if transposed else s[k]).ravel(), form)).ravel()]
        words = [style.format(float(number)).replace(".", mark) for number in numbers]
        lines += [gap.join(words[at : at + width]) + pick.choice(["", " ! note"]) for at in range(0, len(words), width)]
        lines += [""] * pick.randint(0, 1)
    samples = vfcli.read(saved(tmp_path / f"a.{pick.choice('sS')}{ports}p", lines, pick))
    assert np.allclose(samples.f, f, rtol=1e-14) and np.allclose(samples.values, s, rtol=1e-12) and samples.z0[0] == 75


@pytest.mark.parametrize("seed", range(150))
def test_table_spellings(tmp_path, seed):
    pick = random.Random(seed)
    ports, unit, form, radians = (
        pick.randint(1, 3),
        pick.choice([*UNITS]),
        pick.choice(["RI", "MA", "DB"]),
        pick.random() < 0.5,
    )
    f, s = random_data(seed, ports)
    angle = "rad" if radians else pick.choice(["deg", "°"])
    names = pick.choice(
        {
            "RI": [("re({})", "im({})"), ("{} Real", "{} Imag"), ("re:{}", "im:{}"), ("{}_re", "{}_im")],
            "MA": [("|{}|", f"arg({{}}) [{angle}]"), ("{} Magnitude", f"{{}} Phase ({angle})")],
            "DB": [("dB({})", f"ang({{}}) [{angle}]"), ("{} (dB)", f"{{}} ({angle})")],
        }[form]
    )
    entry = pick.choice(["S{}{}", "S({},{})", "S[{}][{}]"])
    columns = [(pick.choice(["Freq ({})", "f/{}", "frequency_{}", "Frequency in {}"]).format(unit), f / UNITS[unit])]
    for i, j in np.ndindex(ports, ports):
        columns += zip((name.format(entry.format(i + 1, j + 1)) for name in names), parts(s[:, i, j], form, radians))
    pick.shuffle(columns)
    separator, mark, quote = pick.choice(
        [(",", ".", ""), (",", ",", '"'), (";", ",", ""), (";", ".", '"'), ("\t", ",", "")]
    )
    cells = [
        [name for name, _ in columns],
        *([repr(v[k].item()).replace(".", mark) for _, v in columns] for k in range(len(f))),
    ]
    end = pick.choice(["", separator])
    lines = pick.choice([[], ["Measured 2024-05-06, bench 3", ""]])
    for row in cells:
        lines += [separator.join(quote + cell + quote for cell in row) + end] + [end] * pick.randint(0, 1)
    samples = vfcli.read(saved(tmp_path / "a.csv", lines, pick))
    assert (
        samples.parameter == "S"
        and np.allclose(samples.f, f, rtol=1e-14)
        and np.allclose(samples.values, s, rtol=1e-12)
    )


def damaged(content, pick):
    for _ in range(pick.randint(1, 3)):
        at, length = pick.randrange(len(content) + 1), pick.choice([1, 1, 5, 200])
        insert = pick.choice(
            [
                b"",
                b"\n",
                b"-",
                b",",
                b'"',
                b"[",
                b"#",
                b"!",
                b"e999",
                b"nan",
                b"(",
                b" 0 ",
                b"\xff",
                b"9" * 400,
                pick.randbytes(4),
                content[at // 2 : at // 2 + length],
            ]
        )
        content = pick.choice(
            [content[:at], content[:at] + insert + content[at + length :], content[:at] + insert + content[at:]]
        )
    return content


@pytest.fixture(scope="module")
def originals(tmp_path_factory, board):
    folder = tmp_path_factory.mktemp("originals")
    small = vfcli.read(SAMPLES / "board.s4p", fmax=board.f[5], ports=[1, 2, 3])
    for name in ("a.s3p", "a.ts", "a.z3p", "a.csv"):
        vfcli.save_samples(small, folder / name)
    for name in ("m.json", "m.vfm", "m.npz"):
        vfcli.save_model(vfcli.fit(small, order=2), folder / name)
    files = {path.name: path.read_bytes() for path in folder.iterdir()}
    return files | {
        name: (SAMPLES / name).read_bytes()[:900].rpartition(b"\n")[0]
        for name in ("pdn.csv", "amplifier.s2p", "rlc_step.csv")
    }


@pytest.mark.parametrize(
    "name", ["a.s3p", "a.ts", "a.z3p", "a.csv", "pdn.csv", "amplifier.s2p", "rlc_step.csv", "m.json", "m.vfm", "m.npz"]
)
def test_damaged_files_are_read_or_refused(originals, tmp_path, name):
    reader = vfcli.load_model if name[0] == "m" else vfcli.read_waveform if "step" in name else vfcli.read
    refused = 0
    for seed in range(300):
        (tmp_path / name).write_bytes(damaged(originals[name], random.Random(seed)))
        try:
            reader(tmp_path / name)
        except vfcli.InputError as error:
            assert name in str(error) and error.exit_code == 3
            refused += 1
    assert refused > 100


def with_damaged_member(archive, rng):
    """Its checksums are right, so the damage reaches the readers of the arrays and of the header."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(stream, "w") as new:
        chosen = rng.choice(["vfit_header.npy", "poles.npy", "residues.npy", "constants.npy"])
        for name in old.namelist():
            content = bytearray(old.read(name))
            for _ in range(rng.randint(1, 3) * (name == chosen)):
                at = rng.randrange(min(len(content), rng.choice([128, 10**6])))
                content[at] = rng.choice([rng.randrange(256), *b"9e-,('O\x7f\xff"])
            new.writestr(name, bytes(content))
    return stream.getvalue()


def with_odd_value(text, rng):
    odd = ["1e999", "1e308", "-1e200", "1e-320", "0", "-1", "null", "true", '"x"', "[]", "{}", "[[1]]", "9" * 5000]
    value = rng.choice(list(re.finditer(rb'-?\d[\d.e+-]*|"\w*"(?=[,}\]])|null|\[\]', text)))
    return text[: value.start()] + rng.choice(odd).encode() + text[value.end() :]


@pytest.mark.parametrize("name", ["m.json", "m.vfm", "m.npz"])
def test_a_damaged_model_is_refused_or_can_be_used(originals, tmp_path, name):
    used = 0
    for seed in range(150):
        spoil = with_odd_value if name == "m.json" else with_damaged_member
        (tmp_path / name).write_bytes(spoil(originals[name], random.Random(seed)))
        try:
            model = vfcli.load_model(tmp_path / name)
        except vfcli.InputError as error:
            assert name in str(error)
            continue
        used += 1
        for suffix in (".json", ".cir"):
            vfcli.save_model(model, tmp_path / f"again{suffix}")
        assert vfcli.load_model(tmp_path / "again.json").order == model.order
    assert 3 < used < 140


def test_an_array_that_claims_terabytes_costs_no_memory(originals, tmp_path):
    with zipfile.ZipFile(io.BytesIO(originals["m.vfm"])) as old, zipfile.ZipFile(tmp_path / "m.vfm", "w") as new:
        for name in old.namelist():
            with new.open(name, "w") as member:
                if name == "residues.npy":
                    header = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
                    np.lib.format.write_array_header_1_0(member, header)
                member.write(old.read(name))
    with pytest.raises(vfcli.InputError, match="does not match its size"):
        vfcli.load_model(tmp_path / "m.vfm")
