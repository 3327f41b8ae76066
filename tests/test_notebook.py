"""The library beside scikit-rf and SciPy, as in a notebook."""

import doctest
import inspect
import re
import shutil
import typing
from html.parser import HTMLParser

import numpy as np
import pytest
import skrf
from conftest import SAMPLES
from scipy import signal
from typer.main import get_command

import vfcli
from vfcli import Model, Samples
from vfcli.cli.main import make_app

FUNCTIONS = {name: value for name in vfcli.__all__ if inspect.isfunction(value := getattr(vfcli, name))}
METHODS = {name: getattr(Model, name) for name in ("to_network", "to_state_space", "to_zpk")}


@pytest.fixture
def among_samples(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))


def run_examples(text, name):
    test = doctest.DocTestParser().get_doctest(text, {"vfcli": vfcli}, name, None, 0)
    assert test.examples and not doctest.DocTestRunner().run(test).failed


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_docstring_describes_each_argument_and_its_example_runs(name, among_samples):
    function = (FUNCTIONS | METHODS)[name]
    text = inspect.getdoc(function)
    described = re.findall(r"^(\w+) : .*\n    \S", text.partition("\nReturns\n-------\n")[0], re.M)
    assert described == [each for each in inspect.signature(function).parameters if each != "self"]
    assert "\nReturns\n-------\n" in text and not re.search("--[a-z]", text)
    run_examples(text, name)


def test_every_type_that_is_returned_is_exported():
    def classes(annotation):
        return [each for inner in typing.get_args(annotation) for each in classes(inner)] or [annotation]

    returned = {each for function in FUNCTIONS.values() for each in classes(function.__annotations__["return"])}
    own = {each for each in returned if getattr(each, "__module__", "").startswith("vfcli")}
    assert len(own) > 8 and all(getattr(vfcli, each.__name__) is each for each in own)


@pytest.mark.parametrize("name", ["fit", "fit_time", "fit_circuit", "fit_family", "fit_line", "convert", "simulate"])
def test_a_keyword_has_the_default_of_its_flag(name):
    flags = {each.name: each.default for each in get_command(make_app()).commands[name.replace("_", "-")].params}
    keywords = [
        each for each in inspect.signature(FUNCTIONS[name]).parameters.values() if each.kind is each.KEYWORD_ONLY
    ]
    unflagged = {each.name for each in keywords} - set(flags)
    assert unflagged <= {"progress", "modes", "derivatives"}
    assert all(
        (each.default if each.default != () else None) == flags[each.name] for each in keywords if each.name in flags
    )


def test_a_path_stands_for_what_its_file_holds(board, board_fit, board_model):
    assert np.array_equal(vfcli.fit(SAMPLES / "board.s4p").model.poles, board_fit.model.poles)
    assert np.allclose(vfcli.evaluate(str(board_model), board.f).values, board_fit.model(board.f))
    assert vfcli.check(board_model, against=SAMPLES / "board.s4p", tol=1e-2).ok
    with pytest.raises(vfcli.InputError, match=r"absent\.s2p"):
        vfcli.fit("absent.s2p")


@pytest.mark.parametrize("param", "syz")
def test_a_network_is_the_same_in_every_parameter(param):
    resistor = np.array([[1.0, -1], [-1, 1]]) / 30 + np.eye(2) / 200
    model = Model([-1e9], [np.eye(2) * 1e7], resistor, parameter="Y", z0=[50, 75], band_hz=(0, 1e9))
    grid = skrf.Frequency(1, 900, 7, "MHz")
    network = vfcli.convert_model(model, param).to_network(grid)
    assert np.allclose(network.y, resistor + np.eye(2) * 1e7 / (2j * np.pi * grid.f + 1e9)[:, None, None])
    assert np.allclose(network.z0, [50, 75]) and network.frequency == grid
    assert np.array_equal(model(grid), model(grid.f)) and np.array_equal(model("2MHz"), model(2e6))


@pytest.mark.parametrize("seed", range(10))
def test_scipy_gets_the_same_system(seed):
    random = np.random.default_rng(seed)
    top = 10 ** random.uniform(0, 10)
    poles = top * np.array([-0.3, -0.02 + 1j, -0.1 + 4j]) * random.uniform(0.5, 2, 3)
    residues = top * (
        random.normal(size=(3, 2, 3)) + 1j * random.normal(size=(3, 2, 3)) * (poles.imag > 0)[:, None, None]
    )
    model = Model(poles, residues, random.normal(size=(2, 3)) * (seed % 2), band_hz=(0, top))
    omega, system = top * np.geomspace(0.01, 20, 30), model.to_state_space()
    values = model(omega / (2 * np.pi))
    solved = [system.C @ np.linalg.solve(1j * w * np.eye(len(system.A)) - system.A, system.B) + system.D for w in omega]
    assert len(system.A) == 10 and np.allclose(solved, values)
    entry = model.part(slice(1, 2), slice(2, 3)).to_zpk()
    assert len(entry.zeros) == 4 + seed % 2 and np.allclose(signal.freqresp(entry, omega)[1], values[:, 1, 2])


def test_the_zeros_and_gain_of_a_series_resonator_are_its_own():
    # R + sL + 1/(sC), which has a pole at the origin and more zeros than poles.
    found = Model([0], [[[1e9]]], [[2.0]], [[1e-6]], "Z", band_hz=(1e5, 1e7)).to_zpk()
    assert np.allclose(np.sort_complex(found.zeros), np.sort_complex(np.roots([1e-6, 2, 1e9])))
    assert np.isclose(found.gain, 1e-6, rtol=1e-9, atol=0) and list(found.poles) == [0]


def test_a_digital_filter_is_handed_over_in_z():
    f = np.linspace(10, 3900, 100)
    values = signal.freqz(*signal.butter(3, 1000, fs=8000), f, fs=8000)[1]
    model = vfcli.fit(Samples(f, values), sample_rate=8000, order=3).model
    for system in (model.to_zpk(), model.to_state_space()):
        assert system.dt == 1 / 8000 and np.allclose(system.freqresp(2 * np.pi * f / 8000)[1], values, atol=1e-6)


def test_what_scipy_cannot_hold_is_refused():
    delayed = vfcli.fit_line(SAMPLES / "pair_rlgc.csv", "25cm", tol=1e-2).model
    assert delayed.to_network([1e9]).nports == 4
    for refused, cause in [
        (delayed.to_state_space, "delays"),
        (Model([-1], [[[1]]], [[0]], [[1]]).to_state_space, "proportional=False"),
        (Model([-1], np.ones((1, 2, 2)), np.eye(2)).to_zpk, "one response"),
        (lambda: Model([-1], [[[1]]], [[0]]).to_network([1]), "no ports"),
    ]:
        with pytest.raises(vfcli.UsageError, match=cause):
            refused()


def test_a_result_is_short_and_shows_its_scorecard_as_text(board):
    class Page(HTMLParser):
        text, tags = "", frozenset()

        def handle_data(self, data):
            self.text += data

        def handle_starttag(self, tag, attributes):
            self.tags |= {tag}

    result, page = vfcli.fit(Samples(board.f, board.values, "S", warnings=("<script>a&b</script>",))), Page()
    page.feed(result._repr_html_())
    assert len(repr(result)) < 80 and f"order {result.order}" in repr(result) and result.verdict in repr(result)
    assert all(row.message in page.text for row in result.scorecard)
    assert "<script>a&b</script>" in page.text and "script" not in page.tags


def test_a_picture_is_a_figure_with_the_data_in_it(board):
    figure = vfcli.plot(board, view="magnitude", entries="S31")
    assert np.allclose(figure.axes[0].lines[0].get_ydata(), 20 * np.log10(abs(board.values[:, 2, 0])))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_laplace_variable_is_not_taken_for_a_frequency(board_fit):
    for use in (board_fit.model, board_fit.model.to_network, lambda f: vfcli.evaluate(board_fit, f)):
        with pytest.raises(vfcli.UsageError, match="`f` must be real"):
            use(1j * np.array([1e9, 2e9]))


def test_data_is_not_taken_for_a_model(board):
    with pytest.raises(vfcli.UsageError, match=r"check_passivity: `model` must be Model.*not <Samples"):
        vfcli.check_passivity(board)
    with pytest.raises(TypeError, match="tolerance"):
        vfcli.fit(board, tolerance=1e-3)


@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name not in ("fit_family", "load_family", "member")])
def test_an_argument_of_a_wrong_type_is_named(name, among_samples):
    f = np.linspace(1e6, 1e9, 40)
    model = Model([-1e9], np.full((1, 2, 2), 1e8), np.zeros((2, 2)), parameter="S", band_hz=(1e6, 1e9))
    data, wave = vfcli.evaluate(model, f), vfcli.read_waveform("rlc_step.csv")
    vfcli.save_model(model, "m.json"), vfcli.save_model(model, "m.cir")
    right = {
        "read": ["inductor.s2p"], "read_waveform": ["rlc_step.csv"], "read_netlist": ["m.cir"],
        "load_model": ["m.json"],
        "save_model": [model, "m.cir"], "save_samples": [data, "d.s2p"], "save_plot": [data, "d.svg"],
        "save_report": [vfcli.check(data), "r.html"], "fit_time": [wave], "fit_line": ["pair_rlgc.csv", 0.01],
        "quadrature_points": [4, 1.0], "evaluate": [model, f], "discretise": [model, 1e10], "truncate": [model, 0.1],
        "convert_model": [model, "y"], **{each: [data] for each in ("fit", "fit_circuit", "convert", "check", "plot")},
    }.get(name, [model])  # fmt: skip
    parameters = inspect.signature(FUNCTIONS[name]).parameters
    unnamed = {}
    for each, parameter in parameters.items():
        is_switch = parameter.annotation in (bool, bool | None)
        try:
            FUNCTIONS[name](**dict(zip(parameters, right)) | {each: "False" if is_switch else object()})
            # A keyword may have no bearing on this input.
            unnamed |= {each: "taken"} if is_switch or parameter.kind is not parameter.KEYWORD_ONLY else {}
        except vfcli.VfitError as error:
            unnamed |= {} if each in str(error) else {each: str(error)}
    assert not unnamed
