import numpy as np
import pytest

import vfcli
from vfcli.options import LCR_FORMS

F = np.array([1e3, 2e3, 5e3])
H = np.array([0.3 + 0.4j, -0.2 + 0.1j, -0.05 - 0.6j])
PARTS = {"re": H.real, "im": H.imag, "nim": -H.imag, "mag": abs(H), "db": 20 * np.log10(abs(H)),
         "deg": np.angle(H, deg=True), "rad": np.angle(H), "f": F, "khz": F / 1e3, "ghz": F / 1e9,
         "w": 2 * np.pi * F, "n": np.arange(3), "kre": H.real / 1e3, "kim": H.imag / 1e3,
         "yre": (1 / H).real, "yim": (1 / H).imag, "ndeg": -np.angle(H, deg=True)}  # fmt: skip


def rows(template):
    """One line for each frequency, with fields such as {re} filled in."""
    return "".join(template.format(**{k: repr(v[i].item()) for k, v in PARTS.items()}) + "\n" for i in range(3))


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(encoding))
        return vfcli.read(tmp_path / "t.csv", **options)

    return read


ONE_TRACE = {
    "plain": ("transfer", "freq_hz,real,imag\n" + rows("{f},{re},{im}")),
    "no header": ("transfer", rows("{f} {re} {im}")),
    "title only": ("transfer", "Bench 3,,\n" + rows("{f},{re},{im}")),
    "pna": ("S", "!CSV A.01.01\n!Date: Monday, May 4\n\nBEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG)\n" + rows("{f},{db},{deg}") + "END\n"),
    "r&s": ("S", "# Version 1.00\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S11;im:Trc2_S11;\n" + rows("{f};{re};{im};{re};{im};")),
    "scope": ("transfer", "Model,X1\nRange,-86,-46\nPoints,3\nFrequency(Hz),CH3 Amplitude(dB),CH3 Phase(Deg)\n" + rows("{f},{db},{deg}")),
    "index": ("transfer", "in Sa,Frequency in Hz,Gain in dB,Phase in °,Amplitude in Vpp\n" + rows("{n},{f},{db},{deg},1")),
    "bode 100": ("transfer", "Frequency (Hz);TR1: Gain (Real);TR1: Gain (Imag);TR1: Gain (dB);TR2: Gain (Real);TR2: Gain (Imag);TR2: Gain (°)\n"
                 + rows("{f};{re};{im};{db};{re};{im};{deg}").replace(".", ",")),
    "derived": ("Z", "Frequency (Hz),Impedance (Real),Impedance (Imag),Cs (F),Q\n" + rows("{f},{re},{im},1e-9,4")),
    "digilent": ("transfer", "#Network Analyzer\n#Frequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),Channel 2 Phase (deg)\n" + rows("{f},0,{db},{deg}")),
    "moku": ("transfer", "% Moku\n% Frequency (Hz), Math Magnitude (dB), Math Phase (deg)\n" + rows("{f}, {db}, {deg}")),
    "ltspice polar": ("transfer", "Freq.\tV(out)\nStep Information: R=1K  (Step: 1/1)\n" + rows("{f}\t({db}dB,{deg}°)")),
    "ltspice cartesian": ("transfer", "Freq.\tV(out)\n" + rows("{f}\t{re},{im}")),
    "ltspice quoted": ("transfer", "Freq.,V(out)\n" + rows('{f},"({db}dB,{deg}°)"')),
    "hfss": ("Z", '"Freq [kHz]","re(Z(1,1)) [] - a=\'1mm\'","im(Z(1,1)) [] - a=\'1mm\'"\n' + rows("{khz},{re},{im}")),
    "unquoted entry": ("Y", "Freq [GHz],mag(Y(1,1)),ang_rad(Y(1,1))\n" + rows("{ghz},{mag},{rad}")),
    "palace": ("S", "  f (GHz),  |S[1][1]| (dB),  arg(S[1][1]) (deg.)\n" + rows(" {ghz},  {db},  {deg}")),
    "analyser": ("Z", "Frequency (Hz),Impedance (O),Angle (°)\n" + rows("{f}, {mag}, {deg}")),
    "primes": ("Z", "Freq\tZ' (kOhm)\tZ'' (kOhm)\n" + rows("{f}\t{kre}\t{kim}")),
    "negated prime": ("Z", "Frequency (Hz);Z' (Ω);-Z'' (Ω)\n" + rows("{f};{re};{nim}")),
    "biologic": ("Z", "freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg\tRe(Y)/Ohm-1\tIm(Y)/Ohm-1\t\n" + rows("{f}\t{re}\t{nim}\t{mag}\t{deg}\t{yre}\t{yim}")),
    "gamry": ("Z", "OCV\tTABLE\n\tPt\tT\tVf\n\t0\t1\t2\n\t1\t2\t3\n\t2\t3\t4\n\t3\t4\t5\nZCURVE\tTABLE\n\tPt\tFreq\tZreal\tZimag\tZsig\n\t#\tHz\tohm\tohm\tV\n" + rows("\t{n}\t{f}\t{re}\t{im}\t1")),
    "split traces": ("Z", "Frequency (Hz);Trace 1: Impedance: Magnitude (Ω);Trace 2: Impedance: Phase (°)\n" + rows("{f};{mag};{deg}")),
    "zview": ("Z", "Freq(Hz)\tAmpl\tTime(Sec)\tZ'(a)\tZ''(b)\n" + rows("{f}\t0.01\t{n}\t{re}\t{im}")),
    "cst": ("S", '#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\n#-----\n' + rows("{ghz}\t{re}\t{im}")),
    "row numbers": ("transfer", "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (°)\n" + rows("{n}, {f}, 0.2, {db}, {deg}")),
    "inch mark": ("Z", "Freq/Hz, Z'/ohm, Z\"/ohm, Z/ohm, Phase/deg\n\n" + rows("{f}, {re}, {im}, {mag}, {deg}")),
    "theta": ("Z", "Frequency(Hz), |Z|(Ohm)-data, theta-z(deg)-data\n" + rows("{f}, {mag}, {deg}")),
    "node z": ("transfer", "freq,real(V(z)),imag(V(z))\n" + rows("{f},{re},{im}")),
    "numbered": ("transfer", "freq,re1,im1\n" + rows("{f},{re},{im}")),
    "resistance": ("Z", "f (Hz),R (ohm),X (ohm)\n" + rows("{f},{re},{im}")),
    "units row": ("transfer", "Frequency,Magnitude,Phase\nkHz,dB,rad\n" + rows("{khz},{db},{rad}")),
    "omega": ("transfer", "omega (rad/s),Re,Im\n" + rows("{w},{re},{im}")),
    "spaces": ("transfer", "Frequency (Hz)  Gain (dB)  Phase (deg)\n" + rows("{f}  {db}  {deg}")),
    "footer": ("transfer", "freq,re,im\n,,\n" + rows("{f},{re},{im}\n") + "Max,1,2\nExported on Monday\n"),
    "dated footer": ("transfer", "freq,re,im\n" + rows("{f},{re},{im}") + "2024-05-06 10:15\n3 points\n"),
    "thousands": ("transfer", "freq,re,im\n" + rows('"{f}",{re},{im}').replace('000.0"', ',000"')),
    "negated phase": ("Z", "freq / Hz,neg. Phase / °,Z / Ohm\n" + rows("{f},{ndeg},{mag}")),
    "minus phase": ("Z", "Freq (Hz),|Z| (ohm),-Phase (deg)\n" + rows("{f},{mag},{ndeg}")),
    "starred header": ("transfer", "* Sweep\n*\n* Freq(Hz) SPL(dB) Phase(degrees)\n" + rows("{f} {db} {deg}")),
    "idle rows": ("Z", "Elapsed (s),Frequency (Hz),Zre (ohms),Zim (ohms)\n1,0,0,0\n2,0,0,0\n" + rows("7,{f},{re},{im}")),
    "two blocks": ("Z", '"MEASURE PARAMETER: IMPEDANCE MAG PHASE (DEG)"\n' + "".join(
        f'\n"TRACE: {trace}"\n\n"Frequency"\t"Data Trace Real"\t"Data Trace Imag"\n' + rows(f"{{f}}\t{{{part}}}\t0")
        for trace, part in (("A", "mag"), ("B", "deg")))),
    "complex cell": ("transfer", "f,H\n" + "".join(f"{f},{h}\n" for f, h in zip(F, H))),
}  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("source", ONE_TRACE)
def test_one_grammar_reads_them_all(read, source, encoding):
    parameter, text = ONE_TRACE[source]
    samples = read(text, encoding)
    assert (samples.parameter, samples.shape) == (parameter, (1, 1))
    assert np.allclose(samples.f, F, rtol=1e-14) and np.allclose(samples.values.ravel(), H, rtol=1e-13)


def test_entries_go_by_name_not_by_place(read):
    header = ",".join(f"S{at}(REAL),S{at}(IMAG)" for at in (11, 12, 22, 21))
    samples = read(f"Freq(Hz),{header}\n" + rows("{f},0.11,0,0.12,0,0.22,0,0.21,0"))
    assert samples.parameter == "S" and samples.values[0].tolist() == [[0.11, 0.12], [0.21, 0.22]]


def test_traces_that_fill_no_matrix_keep_their_names(read, tmp_path):
    text = "freq[Hz];re:Trc1_S11;im:Trc1_S11;re:Trc2_S21;im:Trc2_S21\n" + rows("{f};{re};{im};{im};{re}")
    samples = read(text)
    assert (samples.parameter, samples.names) == ("transfer", ("S11", "S21"))
    assert vfcli.fit(samples).model.names == ("S11", "S21")
    assert np.array_equal(read(text, trace="s21").values.ravel(), H.imag + 1j * H.real)


STEPPED = (
    "Freq.\tV(o)\nStep Information: R=1\n" + rows("{f}\t1.0,0.0") + "Step Information: R=2\n" + rows("{f}\t{re},{im}")
)


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        (STEPPED, "`run", {"run": 2}),
        ("f,re,im\n" + rows("{f},9,9") + rows("{f},{re},{im}"), "`run", {"run": 2}),
        (
            "f,re(S11) - a='1',im(S11) - a='1',re(S11) - a='2',im(S11) - a='2'\n" + rows("{f},9,9,{re},{im}"),
            "`run",
            {"run": 2},
        ),
        ("f,mag,phase\n" + rows("{f},{mag},{rad}"), "`angle", {"angle": "rad"}),
        ("f,gain,phase\n" + rows("{f},{db},{deg}"), '`form="db"', {"form": "db"}),
        ("a,b,c\n" + rows("{khz},{mag},{deg}"), "`form", {"form": "ma", "freq_unit": "kHz"}),
        (rows("{n},{f},{im},{re}"), "`columns", {"columns": "2,4,3"}),
        ("f,one,two,three\n" + rows("{f},0,{db},{deg}"), "`columns", {"columns": "f,two,three", "form": "db"}),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, text, advice, options):
    with pytest.raises(vfcli.InputError, match=advice):
        read(text)
    samples = read(text, **options)
    assert np.allclose(samples.f, F) and np.allclose(samples.values.ravel(), H)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Frequency (Hz),Gain (dB)\n" + rows("{f},{db}"), "line 1: there is a magnitude alone"),
        ("Frequency (Hz),Phase (deg)\n" + rows("{f},{deg}"), "line 1: there is a phase alone"),
        ("f,re,im\n1,2,3\n2,NaN,3\n3,2,3\n", "line 3: 'NaN' .* not a finite"),
        ("f,re,im\n1,2,3\n2,#VALUE!,3\n3,2,3\n", "line 3: expected a number"),
        ("f,re,im\n1,2,3\n2,,3\n3,2,3\n", "line 3: .* empty"),
        ("f,re,im\n1,2,3\n2,3,4\noverload\n3,2,3\n4,2,3\n", "line 4: expected a row of numbers"),
        ("f,re,im\n1,2,3\n2,3,4\n3,2", "line 4: the row is cut off"),
        ("f,re,im\n1,2,3\n2,3,4\n3", "line 4: .* cut off"),
        ("f,re,im\n1,2,3\n2,3,4,5\n3,2,3\n", "line 3: the row has 4 columns"),
        ("f;re;im\n1;0,5;3\n2;0.5;4\n", "line 3: both . and ,"),
        ("time,in,out\n1,2,3\n2,3,4\n", "line 1: this is a waveform"),
        ("Dear reader,\nthere are no numbers here.\n", "no table"),
    ],
)
def test_refusals_name_the_file_line_and_cause(read, text, message):
    with pytest.raises(vfcli.InputError, match=rf"t\.csv.*{message}"):
        read(text)


def test_an_unlabelled_table_becomes_what_param_says(read):
    samples = read(rows("{f},{re},{im}"), param="s", file_z0=75)
    assert (samples.parameter, samples.z0.tolist()) == ("S", [75]) and np.array_equal(samples.values.ravel(), H)


@pytest.mark.parametrize(
    ("shape", "labels"),
    [((1, 1), {}), ((2, 3), {}), ((11, 11), {"parameter": "Y"}), ((2, 2), {"parameter": "S", "z0": [75, 25]}),
     ((2, 1), {"names": ("V(out)/V(in)", "=1+1, \"I\"")}), ((2, 1), {"names": ("S11", "S21")})],
)  # fmt: skip
def test_vfit_reads_its_own_csv_back_exactly(tmp_path, shape, labels):
    samples = vfcli.Samples(F, np.random.default_rng(0).standard_normal((3, *shape, 2)) @ [1, 1j], **labels)
    vfcli.save_samples(samples, tmp_path / "a.csv")
    again = vfcli.read(tmp_path / "a.csv")
    assert np.array_equal(again.values, samples.values) and np.array_equal(again.z0, samples.z0)
    assert (again.parameter, again.names) == (samples.parameter, samples.names)


@pytest.mark.parametrize(
    "header", ["Frequency (Hz),Real,Imag,Real,Imag\n", "f,Gain,Phase,Gain,Phase\nHz,dB,deg,dB,deg\n"]
)
def test_traces_of_one_name_are_all_kept_if_they_differ(read, header):
    pair = "{re},{im}" if "Real" in header else "{db},{deg}"
    samples = read(header + rows("{f}," + pair + ",1,0"))
    assert samples.shape == (2, 1) and np.allclose(samples.values[:, 0, 0], H)


@pytest.mark.parametrize("form", LCR_FORMS)
@pytest.mark.parametrize("named", [True, False])
def test_an_lcr_meters_pair_gives_the_impedance(read, form, named):
    w = 2 * np.pi * F
    z = 2 + 1j * w * 1e-3 if form[0] == "l" else 2 + 1 / (1j * w * 1e-6)
    y, (store, loss) = 1 / z, form.split("-")
    readings = {"ls": z.imag / w, "cs": -1 / (w * z.imag), "lp": -1 / (w * y.imag), "cp": y.imag / w, "rs": z.real,
                "rp": 1 / y.real, "g": y.real, "d": z.real / abs(z.imag), "q": abs(z.imag) / z.real}  # fmt: skip
    body = "".join(f"{f},{a},{b}\n" for f, a, b in zip(F, readings[store], readings[loss]))
    samples = read(f"Frequency (Hz),{store.title()},{loss.title()}\n{body}") if named else read(body, form=form)
    assert samples.parameter == "Z" and np.allclose(samples.values.ravel(), z, rtol=1e-12)


def test_a_reference_column_is_the_reference(read):
    header = '#"Frequency / GHz"\t"S1,1 [Re]"\t"S1,1 [Im]"\t"Ref.Imp. [Re]"\t"Ref.Imp. [Im]"\n'
    samples = read(header + rows("{ghz}\t{re}\t{im}\t75\t0"))
    assert samples.z0.tolist() == [75] and np.allclose(samples.values.ravel(), H) and not samples.guesses


@pytest.mark.parametrize(("name", "parameter", "size"), [("a.zma", "Z", "{mag}"), ("a.frd", "transfer", "{db}")])
def test_loudspeaker_files_need_no_header(tmp_path, name, parameter, size):
    (tmp_path / name).write_text(rows("{f} " + size + " {deg}"))
    samples = vfcli.read(tmp_path / name)
    assert samples.parameter == parameter and np.allclose(samples.values.ravel(), H)
