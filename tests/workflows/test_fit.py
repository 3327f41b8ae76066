import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import skrf
from conftest import SAMPLES
from systems import GHZ, peak_gain, pole_error, random_model, response, rms, sampled

import vfcli
from sample_data import networks
from vfcli import Model, Samples
from vfcli.support.threads import manage_threads


@pytest.mark.parametrize("options", [{"order": 10}, {"order": 10, "weight": "uniform"}, {"tol": 1e-12}])
def test_order_10_example_comes_back_to_rounding(options):
    data = vfcli.read(SAMPLES / "order10.csv")
    result = vfcli.fit(data, **options)
    assert result.order == 10
    assert pole_error(result.model.poles, [pole for pole, _ in networks.ORDER_10_TERMS]) < 1e-6
    assert abs(response(result.model, data.f) - data.values).max() < 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_random_systems_are_recovered_at_their_own_order(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(1, 4, 2))
    model = random_model(seed, shape, pairs=int(random.integers(1, 6)), reals=int(random.integers(0, 3)))
    for options in ({"order": model.order}, {"tol": 1e-8}):
        result = vfcli.fit(sampled(model), **options)
        assert result.order == model.order
        assert pole_error(result.model.poles, model.poles) < 1e-7


@pytest.mark.parametrize("order", [1, 2, 3, 7])
def test_a_fixed_order_is_kept(board, order):
    result = vfcli.fit(board, order=order)
    assert (result.order, result.stop, result.model.stable) == (order, "order", True)


@pytest.mark.parametrize(("hertz", "size"), [(1e-12, 1.0), (1e3, 1e-9), (1.0, 1e12)])
def test_units_do_not_matter(hertz, size):
    model = random_model(1, (1, 1))
    data = sampled(model)
    result = vfcli.fit(Samples(data.f * hertz, data.values * size), tol=1e-7)
    assert pole_error(result.model.poles, model.poles * hertz) < 1e-7


@pytest.mark.parametrize(
    "f", [np.geomspace(1e-3, 1e12, 301), np.r_[0, np.geomspace(1e-3, 1e10, 200), np.linspace(2e10, 1e12, 99)]]
)
def test_fifteen_decades_need_no_tuning(f):
    poles = 2 * np.pi * np.array([-1e-2, -3e1, -1e3 + 1e4j, -2e7, -1e10 + 2e11j])
    model = Model(poles, (abs(poles.real) * [1e4, 3e2, 20, 1, 0.2])[:, None, None], [[0.01]])
    result = vfcli.fit(sampled(model, f), tol=1e-6)
    assert result.order == 7
    assert pole_error(result.model.poles, poles) < 1e-5


@pytest.mark.parametrize("metric", ["worst", "rms", "peak"])
def test_reported_errors_are_those_of_the_model(board, metric):
    result = vfcli.fit(board, tol=2e-3, metric=metric)
    error = abs(response(result.model, board.f) - board.values)
    measured = {"rms": rms(error), "worst": np.sqrt((error**2).mean(axis=0)).max(), "peak": error.max()}
    assert vars(result.error) == pytest.approx(measured, rel=1e-9)
    assert result.ok and measured[metric] <= 2e-3


def test_relative_weights_give_every_decade_the_same_care():
    f = np.geomspace(1e2, 1e9, 200)
    data = Samples(f, 1 / np.sqrt(1 + 2j * np.pi * f * 1e-3) ** 3)
    errors = {
        w: abs(vfcli.fit(data, order=12, weight=w).model(f) / data.values - 1).max() for w in ("relative", "uniform")
    }
    assert errors["relative"] < 0.05 < 1 < errors["uniform"]


def test_many_entries_with_their_own_weights_meet_a_relative_tolerance():
    f = np.geomspace(1e6, 2e9, 150)
    result = vfcli.fit(Samples(f, networks.plane(f, 6), "S"), param="z", tol=1e-3)
    assert result.ok and result.passive and result.weighting == "relative"


def test_weights_and_deviations_can_silence_a_bad_stretch(tmp_path):
    model = random_model(2, (1, 1))
    data = sampled(model)
    bad = (data.f > 5e8) & (data.f < 6e8)
    spoiled = replace(data, values=data.values + bad[:, None, None])
    np.savetxt(
        tmp_path / "sigma.csv", np.c_[data.f / 1e6, np.where(bad, 1e9, 1)], delimiter=",", header="f (MHz),sigma"
    )
    for options in ({"weights": 1.0 * ~bad}, {"sigma": tmp_path / "sigma.csv"}):
        assert pole_error(vfcli.fit(spoiled, order=7, **options).model.poles, model.poles) < 1e-5
    assert pole_error(vfcli.fit(spoiled, order=7).model.poles, model.poles) > 1e-3


@pytest.mark.parametrize("parameter", ["transfer", "S", "Z"])
def test_a_first_order_system_with_dc_comes_back_as_itself(parameter):
    f = np.linspace(0, 2, 50)
    model = vfcli.fit(Samples(f, 0.3 + 0.2 / (2j * np.pi * f + 1), parameter)).model
    assert np.r_[model.poles, model.residues.ravel(), model.d.ravel()] == pytest.approx([-1, 0.2, 0.3], abs=1e-9)


def test_dc_is_exact_unless_released():
    f = np.linspace(0, 1e10, 300)
    data = Samples(f, networks.board(f), "S")
    assert abs(vfcli.fit(data).model(0.0) - data.values[0]).max() < 1e-12
    assert abs(vfcli.fit(data, dc=False, tol=1e-3).model(0.0) - data.values[0]).max() > 1e-6


def test_an_extrapolated_dc_sample_is_held_at_the_nearest_real_passive_value():
    f = np.linspace(0, 5e9, 300)
    values = networks.stepped_line(f)
    values[0] = [[0.01j, 1.04], [1.04, 0.01j]]
    result = vfcli.fit(Samples(f, values, "S"))
    assert abs(result.model(0.0) - [[0, 1], [1, 0]]).max() < 1e-6
    assert result.passive and any("DC is held" in warning for warning in result.warnings)


def test_constant_and_proportional_terms():
    model = random_model(3, slope=True)
    fitted = vfcli.fit(sampled(model), order=7, proportional=True).model
    assert abs(fitted.e - model.e).max() * GHZ < 1e-9
    proper = replace(model, d=0 * model.d, e=None)
    fitted = vfcli.fit(sampled(proper), order=7, constant=False).model
    assert not fitted.d.any() and pole_error(fitted.poles, model.poles) < 1e-9


def test_an_inductive_impedance_gets_its_proportional_term_unasked():
    assert vfcli.fit(vfcli.read(SAMPLES / "pdn.csv")).model.e[0, 0] == pytest.approx(20e-12 + 4.3e-12, rel=0.01)


def test_unstable_poles_are_kept_only_on_request():
    model = random_model(4, (1, 1))
    unstable = replace(model, poles=model.poles * [1, 1, 1, -1])
    assert vfcli.fit(sampled(unstable), order=7).model.stable
    result = vfcli.fit(sampled(unstable), order=7, allow_unstable=True)
    assert pole_error(result.model.poles, unstable.poles) < 1e-8 and "unstable" in result.warnings[0]


def test_starting_poles_are_used(board, board_fit):
    result = vfcli.fit(board, start=board_fit.model)
    assert result.history[0].order == board_fit.order and result.history[0].worst < 1.1e-3


def test_reciprocity_is_exact_for_noisy_reciprocal_data_and_never_invented(board, board_fit):
    assert board_fit.model.reciprocal
    values = board.values.copy()
    values[:, 2, 0] *= 0.99
    result = vfcli.fit(replace(board, values=values))
    assert not result.model.reciprocal and result.error.worst < 1e-3


@pytest.mark.parametrize("seed", range(6))
def test_noise_is_named_and_not_fitted(seed):
    model = random_model(seed, (1, 1))
    clean = sampled(model)
    result = vfcli.fit(replace(clean, values=networks.noisy(clean.values, 0.01, seed)), weight="uniform")
    assert result.ok and result.stop == "floor" and "noise" in result.reason
    assert result.order <= model.order + 2
    between = np.linspace(5e6, 1.2e9, 20000)
    assert abs(result.model(between) - response(model, between)).max() < 0.02


@pytest.mark.parametrize("seed", range(8))
def test_a_few_noisy_points_give_no_peak_between_them(seed):
    f = np.arange(11) * 2.5
    s = 2j * np.pi * f
    data = Samples(f, networks.noisy(4 + 27 / (1 + 0.6 * s) + 0.02 * s, 0.8, seed))
    assert abs(vfcli.fit(data).model(np.linspace(2.5, 25, 5000))).max() < 1.3 * abs(data.values[1:]).max()


def test_exact_data_proves_a_resonance_between_its_samples():
    pole = GHZ * (-1e-4 + 0.5021j)
    model = Model([pole, -GHZ], [[[1e-3 * GHZ]], [[GHZ]]], [[0.1]])
    assert pole_error(vfcli.fit(sampled(model)).model.poles, [pole]) < 1e-6


def test_a_sharp_one_way_resonance_is_not_mistaken_for_reciprocal_noise():
    model = Model([GHZ * (-1e-4 + 0.5021j)], [[[0, 0], [1e-3 * GHZ, 0]]], 0.3 * np.eye(2))
    assert vfcli.fit(sampled(model), weight="uniform").error.peak < 1e-6


def test_non_causal_content_is_named():
    f = np.linspace(1e7, 1e10, 1000)
    values = 0.8 * networks.board(f) + 0.01 * np.exp(2j * np.pi * f * 5e-9)[:, None, None]
    result = vfcli.fit(Samples(f, values, "S"))
    assert result.stop == "floor" and "non-causal" in result.reason
    assert result.error.rms < 0.012 and result.order < 30


def test_a_long_line_is_followed_through_its_plateau():
    f = np.linspace(1e7, 1e10, 1000)
    result = vfcli.fit(Samples(f, networks.bus(f, 2, length=1.2), "S"))
    assert result.stop == "tolerance" and peak_gain(result.model) <= 1 + 1e-9
    # Two poles for each cycle of the delay is the least that can do.
    assert 156 < result.order < 330


def test_a_faint_late_echo_is_not_taken_for_the_floor():
    f = np.linspace(1e7, 1e10, 1000)
    s = 2j * np.pi * f
    result = vfcli.fit(Samples(f, 0.5 / (1 + s * 2e-11) + 0.02 * np.exp(-s * 8e-9), "S"))
    assert result.stop == "tolerance"


@pytest.mark.parametrize(
    ("options", "stop"),
    [({"max_order": 9}, "max-order"), ({"max_iter": 1}, "max-iter"), ({"time_limit": 1e-9}, "time-limit")],
)
def test_every_bound_ends_with_a_passive_model_and_says_so(board, options, stop):
    result = vfcli.fit(board, tol=1e-3, **options)
    assert (result.stop, result.ok) == (stop, False) and result.order <= 9
    assert peak_gain(result.model) <= 1 + 1e-9


@pytest.mark.parametrize("parameter", ["transfer", "S", "Y"])
@pytest.mark.parametrize("points", [2, 3, 40])
def test_a_constant_response_is_fitted(parameter, points):
    result = vfcli.fit(Samples(np.linspace(0, 1e9, points), np.full(points, 0.5), parameter))
    assert result.error.peak < 1e-9 and result.order <= 2


def test_an_ideal_through_with_zero_entries_is_fitted():
    data = Samples(np.linspace(1e6, 1e9, 30), np.tile([[0, 1.0], [1, 0]], (30, 1, 1)), "S")
    for weight in ("uniform", "relative"):
        result = vfcli.fit(data, weight=weight)
        assert result.error.peak < 1e-6 and result.passive


def test_a_network_is_accepted_and_complex_references_are_renormalised(board):
    network = skrf.Network(f=board.f, s=board.values, f_unit="hz")
    network.renormalize(40 + 5j)
    result = vfcli.fit(network, tol=1e-3, metric="rms", passive=False)
    assert rms(result.model(board.f) - board.values) <= 1e-3


def test_the_model_does_not_depend_on_the_thread_count():
    f = np.linspace(1e7, 1e10, 700)
    data, models = Samples(f, networks.bus(f, 4, length=0.8), "S"), []
    for threads in (1, 3):
        with manage_threads(threads):
            models.append(vfcli.fit(data).model)
    assert np.array_equal(models[0].residues, models[1].residues)


@pytest.mark.parametrize(
    "options",
    [{"order": 0}, {"order": 2.5}, {"order": 400}, {"tol": -1.0}, {"tol": "big"}, {"metric": "mean"}, {"dc": True},
     {"ports": [5]}, {"fmin": "1THz"}, {"passive": True, "allow_unstable": True}, {"weights": [1, 2]}],
)  # fmt: skip
def test_bad_options_are_refused(board, options):
    with pytest.raises(vfcli.UsageError):
        vfcli.fit(board, **options)


def test_the_library_loads_no_terminal_or_plotting_code():
    code = (
        f"import sys, vfcli; vfcli.fit(vfcli.read({str(SAMPLES / 'board.s4p')!r}));"
        "print([m for m in ('typer', 'rich', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_no_step_is_called_enforcement_where_none_was_asked_for(board):
    result = vfcli.fit(board, passive=False, readings="off")
    assert "enforce" not in [step.action for step in result.history]
    assert result.history[-1].worst == pytest.approx(result.error.worst)
