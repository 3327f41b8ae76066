"""What the pictures show, read back from their lines and axes."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import SAMPLES
from matplotlib.colors import to_hex
from matplotlib.image import imread

import vfcli
from vfcli import Model, Samples
from vfcli.options import VIEW_NAMES, PlotOptions
from vfcli.reporting.pictures.drawing import FAILS
from vfcli.reporting.pictures.limits import limit_figure
from vfcli.reporting.pictures.response import response_figure
from vfcli.reporting.pictures.scene import scene_of
from vfcli.reporting.pictures.whole import error_map, gain_figure
from vfcli.reporting.plots import fit_figure

F = np.geomspace(1e6, 1e9, 200)
S = 2j * np.pi * F


def scene(subject, against=None, fmin=None, fmax=None):
    return scene_of(subject, against, ["a", "b"], fmin, fmax)


def panels(subject, against=None, **options):
    return response_figure(scene(subject, against), PlotOptions(**options)).axes


def two_port(own, through):
    return Samples(F, np.array([[own, through], [through, own]]).transpose(2, 0, 1), "S")


MOUNTINGS = {
    "one port": lambda z: Samples(F, (z - 50) / (z + 50), "S"),
    "impedance": lambda z: Samples(F, z, "Z"),
    "series": lambda z: two_port(z / (z + 100), 100 / (z + 100)),
    "shunt": lambda z: two_port(-25 / (z + 25), z / (z + 25)),
}


@pytest.mark.parametrize("mounting", MOUNTINGS)
def test_a_part_shows_its_own_values_however_it_is_mounted(mounting):
    coil, capacitor = (MOUNTINGS[mounting](z) for z in (0.3 + S * 22e-9, 0.02 + 1 / (S * 1e-7)))
    drawn = [axes.lines[0].get_ydata() for axes in panels(coil, view="l,q,esr,impedance")]
    for curve, true in zip(drawn, (22e-9, abs(S) * 22e-9 / 0.3, 0.3, abs(0.3 + S * 22e-9)), strict=True):
        assert np.allclose(curve, true, rtol=1e-6, atol=0)
    capacitance, inductance, impedance = panels(capacitor, view="c,l,impedance")
    assert np.allclose(capacitance.lines[0].get_ydata(), 1e-7, rtol=1e-6, atol=0)
    assert "not inductive" in inductance.texts[0].get_text() and impedance.get_yscale() == "log"


def test_the_group_delay_of_a_line_is_its_delay():
    f = np.linspace(1e7, 1e10, 300)
    [axes] = panels(Samples(f, 0.9 * np.exp(-2j * np.pi * f * 3e-9)), view="group-delay")
    assert np.allclose(axes.lines[0].get_ydata(), 3e-9, rtol=1e-9, atol=0)


def test_the_smith_chart_of_an_impedance_is_its_reflection():
    z = 20 + S * 1e-8
    [axes] = panels(Samples(F, z, "Z"), view="smith")
    [line] = (line for line in axes.lines if line.get_label() == "data")
    assert np.allclose(line.get_xdata() + 1j * line.get_ydata(), (z - 50) / (z + 50))


def test_poles_are_drawn_with_their_conjugates(board_fit):
    [axes] = panels(board_fit.model, view="poles")
    drawn = 2 * np.pi * (axes.lines[0].get_xdata() + 1j * axes.lines[0].get_ydata())
    true = np.union1d(board_fit.model.poles, board_fit.model.poles.conj())
    assert len(drawn) == board_fit.order and abs(drawn[:, None] / true - 1).min(axis=0).max() < 1e-12


def test_gain_beyond_the_band_is_seen():
    pole = 2e10 * np.pi * (-0.02 + 1j)
    model = Model([pole], [[[-1.5 * pole.real]]], [[0.0]], parameter="S", band_hz=(0, 1e9))
    inside, beyond = panels(model, view="singular-values")
    highest = [max(max(line.get_ydata()) for line in a.lines if line.get_label() == "model") for a in (inside, beyond)]
    assert highest[0] < 0.1 and highest[1] == pytest.approx(1.5, rel=0.02)


def test_a_saved_model_against_its_data_shows_the_true_error(board, board_fit):
    magnitude, error = panels(board_fit.model, board, view="magnitude,error", entries="S31")
    true = board_fit.model(board.f)[:, 2, 0] - board.values[:, 2, 0]
    assert np.allclose(error.lines[0].get_ydata(), 20 * np.log10(abs(true)))
    assert f"{np.sqrt(np.mean(abs(true) ** 2)):.2e}" in magnitude.get_title()
    # The loss is under 2 dB, and fills its axis.
    assert np.ptp(magnitude.get_ylim()) < 1.2 * np.ptp(20 * np.log10(abs(board.values[:, 2, 0])))


def test_data_is_shown_in_the_references_of_the_model(board):
    model = vfcli.fit(board, z0=75).model
    data, fitted = panels(model, board, view="magnitude", entries="S11")[0].lines
    assert abs(np.interp(data.get_xdata(), *fitted.get_data()) - data.get_ydata())[100:150].max() < 1


def test_differential_entries(board):
    s = board.values
    [axes] = panels(board, view="magnitude", entries="Sdd21", pairs="1,2:3,4")
    true = (s[:, 2, 0] - s[:, 2, 1] - s[:, 3, 0] + s[:, 3, 1]) / 2
    assert np.allclose(axes.lines[0].get_ydata(), 20 * np.log10(abs(true)))


@pytest.mark.parametrize("place", [(2, 3), (3, 2)])
def test_the_worst_entry_is_the_summarys_and_its_mirror_is_left_out(board, board_fit, place):
    values = board.values.copy()
    values[::2, place[0], place[1]] += 2e-3
    result = vfcli.fit(replace(board, values=values), order=board_fit.order, reciprocal=True, passive=False)
    titles = [axes.get_title() for axes in fit_figure(result, PlotOptions()).axes if axes.get_title()]
    assert result.worst_entry == board.entry_name(*place)
    assert [title[:3] for title in titles if "the worst" in title] == [result.worst_entry]
    assert len({frozenset(title[1:3]) for title in titles}) == len(titles) == 6


def test_both_directions_of_an_amplifier_are_drawn():
    titles = [axes.get_title() for axes in panels(vfcli.read(SAMPLES / "amplifier.s2p"), view="magnitude")]
    assert titles == ["S11", "S12", "S21", "S22"]


def red_lines(axes):
    return [line for line in axes.lines if to_hex(line.get_color()) == FAILS]


@pytest.mark.parametrize("of_model", [False, True])
def test_a_limit_is_drawn_and_is_red_only_where_it_fails(board, board_fit, of_model):
    subject = board_fit.model if of_model else board
    result = vfcli.check(subject, limit=["S31>=-1dB@1GHz:9GHz", "S11<=-5dB"])
    loss, reflection = limit_figure(result, scene(subject)).axes
    limit, ring, failing = red_lines(loss)
    assert np.allclose(limit.get_xydata(), [[1e9, -1], [9e9, -1]]) and np.allclose(ring.get_xdata(), [9e9], rtol=1e-12)
    f, level = failing.get_xydata()[np.isfinite(failing.get_ydata())].T
    first = board.f[np.argmax(abs(board.values[:, 2, 0]) < 10 ** (-1 / 20))]
    assert (level < -1).all() and f[0] == pytest.approx(first, rel=0.01) and f[-1] == pytest.approx(9e9, rel=0.01)
    assert not red_lines(reflection) and reflection.get_ylim()[1] > -5


def test_a_fit_that_passes_has_no_red(tmp_path):
    """Even where the part is active, and so is above the limit of passivity."""
    result = vfcli.fit(amplifier := vfcli.read(SAMPLES / "amplifier.s2p"))
    vfcli.save_plot(result, tmp_path / "fit.png", view=VIEW_NAMES)
    error_map(result.fitted.by_entry).savefig(tmp_path / "map.png")
    for name in ("fit.png", "map.png"):
        red, green, blue = np.moveaxis(imread(tmp_path / name)[..., :3], 2, 0)
        assert result.ok and (red - np.maximum(green, blue)).max() < 0.1
    assert red_lines(gain_figure(scene(amplifier), 1.01, amplifier.f[0]).axes[0])


def test_the_command_draws_with_no_fit(vfit, board_model, tmp_path):
    run = vfit("plot", board_model, "--against", SAMPLES / "board.s4p", "--view", "smith", "--view", "q", "-o", "p.svg")
    assert run.code == 0 and "S44" in (tmp_path / "p.svg").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["board.json", "p.svg"]


def test_a_wrong_entry_costs_no_fit(vfit, tmp_path):
    run = vfit("fit", SAMPLES / "board.s4p", "--plot", "p.png", "--entries", "S55")
    assert run.code == 2 and run.says("--entries names 'S55'") and "Step" not in run.err and not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("board.s4p", {"view": "poles"}, "data has no poles"),
        ("board.s4p", {"view": "error"}, "`against`"),
        ("board.s4p", {"view": "l", "entries": "S21"}, "no impedance"),
        ("board.s4p", {"view": "smith", "entries": "Z11"}, "S-parameters"),
        ("board.s4p", {"view": "bode"}, "`view` must be one of"),
        ("board.s4p", {"fmin": "1THz"}, "nothing to draw"),
        ("order10.csv", {"view": "esr"}, "`param`"),
    ],
)
def test_a_view_that_cannot_be_drawn_is_refused(name, options, cause, tmp_path):
    with pytest.raises(vfcli.UsageError, match=cause):
        vfcli.save_plot(vfcli.read(SAMPLES / name), tmp_path / "p.png", **options)
    assert not any(tmp_path.iterdir())


def test_resume_draws_again_for_another_view(vfit):
    words = "fit", SAMPLES / "pdn.csv", "--plot", "p.png", "--resume", "--json"
    runs = [vfit(*words, *more).record.get("skipped", False) for more in ((), (), ("--view", "esr"))]
    assert runs == [False, True, False]
