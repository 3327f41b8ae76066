"""Waveforms as oscilloscopes and loggers save them."""

import numpy as np
import pytest

import vfcli

T = -1e-3 + 5e-5 * np.arange(240)
U = 1.0 * (T > 0)
Y = 0.5 * U * (1 - np.exp(-1e3 * np.maximum(T, 0)))
PARTS = {"n": np.arange(len(T)), "t": T, "ms": 1e3 * T, "min": T / 60, "u": U, "y": Y, "mv": 1e3 * Y}


def rows(template):
    return [template.format(**{k: v[i].item() for k, v in PARTS.items()}) for i in range(len(T))]


SETTINGS = ["Record Length,240,", "Sample Interval,5e-5,", "Trigger Point,20,"] + [",,"] * len(T)
LAYOUTS = {
    "index and clock": ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-1e-3,5e-5,", *rows("{n},{u},{y},")],
    "quoted": ['"X","CH1","CH2","Start","Increment"', '"Sequence","V","V","-1e-3","5e-5"', *rows('"{n}","{u}","{y}"')],
    "clock alone": ["CH1,CH2,Start,Increment,", "Volt,Volt,-1e-3,5e-5", *rows("{u},{y},")],
    "units row": ["Time,Channel A,Channel B", "(ms),(V),(mV)", "", *rows("{ms},{u},{mv}")],
    "minutes": ["Time (min),in,out", *rows("{min},{u},{y}")],
    "output first": ["time,Vout,Vin", *rows("{t},{y},{u}")],
    "time last": ["input,output,time", *rows("{u},{y},{t}")],
    "settings beside": [f"{a},{b}" for a, b in zip(SETTINGS, ["Second,Volt,Volt", *rows("{t},{u},{y}")])],
    "empty first rows": ["x-axis,1,2", "second,Volt,Volt", "-1.1e-3,,", "-1.05e-3,,", *rows("{t},{u},{y}")],
    "rounded times": ["time,in,out", *rows("{t:.2E},{u},{y}")],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_record(tmp_path, layout):
    (tmp_path / "w.csv").write_text("\n".join(LAYOUTS[layout]))
    wave = vfcli.read_waveform(tmp_path / "w.csv")
    assert abs(wave.t - T).max() < (2e-6 if "rounded" in layout else 1e-15)
    assert np.array_equal(wave.inputs.ravel(), U) and np.allclose(wave.outputs.ravel(), Y, rtol=1e-14)


def test_the_advice_for_no_time_and_for_one_channel_works(vfit, tmp_path):
    (tmp_path / "bare.csv").write_text("\n".join(["u,y", *rows("{u},{y}")]))
    for name, part in (("c1.csv", "{u}"), ("c2.csv", "{y}")):
        (tmp_path / name).write_text("\n".join(["Time,Ampl", *rows("{t}," + part)]))
    assert vfit("fit-time", "bare.csv").says("--dt")
    assert vfit("fit-time", "c1.csv").says("the input's file and then the output's")
    for words in (["bare.csv", "--dt", "50us"], ["c1.csv", "c2.csv"]):
        record = vfit("fit-time", *words, "-o", "m.json", "--json").record
        assert record["ok"] and record["initial"] == "steady"
        assert vfcli.load_model(tmp_path / "m.json")(0.0).real.item() == pytest.approx(0.5, rel=5e-3)


def test_channels_with_other_times_are_not_one_record(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(["Time,Ampl", *rows("{t},{u}")]))
    (tmp_path / "b.csv").write_text("\n".join(["Time,Ampl", *rows("{ms},{y}")]))
    with pytest.raises(vfcli.InputError, match=r"b\.csv: its times are not those of"):
        vfcli.read_waveform([tmp_path / "a.csv", tmp_path / "b.csv"])


def test_info_knows_a_waveform(vfit, tmp_path):
    (tmp_path / "w.csv").write_text("\n".join(LAYOUTS["index and clock"]))
    run = vfit("info", "w.csv")
    assert run.code == 0 and run.says("aveform", "240", "50 us")
