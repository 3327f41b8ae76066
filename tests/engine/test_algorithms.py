"""Each of the chapter's other algorithms, at the job that it is good at."""

import numpy as np
import pytest
from conftest import SAMPLES
from systems import pole_error, random_model, response, rms, sampled

import vfcli
from vfcli import Model, Samples
from vfcli.data.quadrature import cell_widths
from vfcli.engine.least_squares.basis import Terms, build_basis
from vfcli.engine.least_squares.factor import WeightedBlock
from vfcli.engine.poles.linear import Equations
from vfcli.engine.poles.methods import METHODS, Method
from vfcli.engine.poles.orthonormal import cascade, orthonormal_basis
from vfcli.options import ALGORITHMS

OTHERS = [name for name in ALGORITHMS if name != "vf"]
TWO_PEAKS = Model(2 * np.pi * np.array([-0.1 + 1j, -0.3 + 3j]), np.reshape([0.6, 2j], (2, 1, 1)), [[0.1]])
F = np.linspace(0.05, 8, 300)


def noisy(model, f, level, seed):
    noise = np.random.default_rng(seed).standard_normal((len(f), *model.shape, 2)) @ [1, 1j]
    return Samples(f, response(model, f) + level * noise)


def test_the_options_name_every_method():
    assert set(ALGORITHMS) == set(METHODS)


@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("algorithm", OTHERS)
def test_every_algorithm_recovers_a_small_multiport(algorithm, slope):
    true = random_model(3, (2, 3), pairs=2, slope=slope)
    result = vfcli.fit(sampled(true), order=5, algorithm=algorithm, proportional=slope)
    assert pole_error(result.model.poles, true.poles) < 1e-8 and result.error.rms < 1e-9
    assert result.algorithm == algorithm and not result.warnings
    assert "polish" not in [step.action for step in result.history[:-1] if step.rms > 1e-3]


@pytest.mark.parametrize("algorithm", OTHERS)
def test_every_algorithm_gives_a_passive_model_and_its_true_error(board, algorithm):
    result = vfcli.fit(board, order=20, algorithm=algorithm)
    assert result.passive and result.error.rms == pytest.approx(rms(response(result.model, board.f) - board.values))


def bias(algorithm, level, seeds):
    fits = (
        vfcli.fit(noisy(TWO_PEAKS, F, level, seed), order=4, algorithm=algorithm, weight="uniform") for seed in seeds
    )
    return np.mean(
        [each.model.poles[abs(each.model.poles[:, None] - TWO_PEAKS.poles).argmin(axis=0)] for each in fits], axis=0
    )


def test_sk_removes_the_bias_of_levy():
    levy, sk = (pole_error(bias(name, 0.01, range(5)), TWO_PEAKS.poles) for name in ("levy", "sk"))
    assert levy > 0.1 and sk < 0.002


def test_instruments_leave_less_bias_than_vector_fitting_without_the_polish(monkeypatch):
    monkeypatch.setitem(METHODS, "orthonormal", Method(METHODS["vf"].step))
    plain, iv = (pole_error(bias(name, 0.1, range(30)), TWO_PEAKS.poles) for name in ("orthonormal", "iv"))
    assert iv < 0.005 and iv < plain / 2


@pytest.mark.parametrize("algorithm", ["levy", "sk"])
def test_polynomials_report_bad_conditioning_over_many_decades(algorithm):
    poles = 2 * np.pi * np.geomspace(10, 1e9, 12) * (-0.1 + 1j)
    data = sampled(Model(poles, abs(poles)[:, None, None], [[0.0]]), np.geomspace(1, 1e10, 400))
    result = vfcli.fit(data, order=24, algorithm=algorithm)
    assert result.condition > 1e10 and any("condition number" in warning for warning in result.warnings)
    default = vfcli.fit(data, order=24)
    assert default.error.rms < 1e-8 and not default.warnings


def test_the_basis_is_orthonormal_and_is_the_state_of_its_cascade():
    poles = np.array([-0.3 + 1j, -0.3 + 1j, -0.5 + 2j, -1, -1])
    omega = vfcli.quadrature_points(400, 1.5)
    basis, (a, b) = orthonormal_basis(omega, poles), cascade(poles)
    assert np.allclose((basis * cell_widths(omega) @ basis.conj().T).real / np.pi, np.eye(8), atol=1e-10)
    assert np.allclose(np.linalg.solve(1j * omega[7] * np.eye(8) - a, b), basis[:, 7])


def test_orthonormal_is_better_conditioned_from_poor_poles_and_gets_there():
    true, omega = random_model(1, (1, 1), pairs=6, reals=0), np.linspace(0.01, 1, 240)
    poor, values = -np.linspace(0.3, 0.6, 12) + 0j, response(true, omega * 1.2e9)[:, 0].T
    bases = orthonormal_basis(omega, poor), build_basis(omega, poor, Terms(constant=False))
    ours, fractions = (
        Equations(basis, basis, [WeightedBlock(np.ones(240), values, basis[:0])]).condition() for basis in bases
    )
    assert ours < 1e-6 * fractions
    result = vfcli.fit(sampled(true), order=12, start=poor * 2 * np.pi * 1.2e9, algorithm="orthonormal")
    assert pole_error(result.model.poles, true.poles) < 1e-8


@pytest.mark.parametrize("pole", [-2, -0.5 + 6j])
def test_orthonormal_fits_a_double_pole(pole):
    def double(f):
        return 1 / (2j * np.pi * f - pole) ** 2 + 1 / (2j * np.pi * f - np.conj(pole)) ** 2

    result = vfcli.fit(Samples(F, double(F)), order=4 if np.imag(pole) else 2, algorithm="orthonormal")
    assert abs(result.model(F + 0.01)[:, 0, 0] / double(F + 0.01) - 1).max() < 1e-6
    assert abs(result.model.poles - pole).max() < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_loewner_finds_the_order_of_exact_multiport_data(seed):
    true = random_model(seed, (4, 4), pairs=8, reals=seed % 2)
    result = vfcli.fit(sampled(true), algorithm="loewner", tol=1e-8)
    assert result.ok and result.order == true.order and pole_error(result.model.poles, true.poles) < 1e-8
    assert "relocate" not in [step.action for step in result.history]


def test_loewner_mirrors_unstable_poles():
    data = sampled(Model(TWO_PEAKS.poles.conj() * -1, TWO_PEAKS.residues, TWO_PEAKS.d), F)
    assert vfcli.fit(data, order=4, algorithm="loewner").model.stable
    assert vfcli.fit(data, order=4, algorithm="loewner", allow_unstable=True).error.rms < 1e-9


@pytest.mark.parametrize("order", [3, 5, 7])
def test_quadrature_weights_lower_the_true_h2_error_on_an_uneven_grid(order):
    """Diffusion is not rational, and has no resonances for a fit to choose between."""

    def diffusion(f):
        return 1 / np.sqrt(1 + 1j * f)

    f, dense = np.r_[np.linspace(0.01, 10, 300), np.geomspace(10.5, 1e3, 60)], np.linspace(0.01, 1e3, 100_000)
    fits = [vfcli.fit(Samples(f, diffusion(f)), order=order, weight=weight) for weight in ("uniform", "quadrature")]
    uniform, quadrature = (rms(each.model(dense)[:, 0, 0] - diffusion(dense)) for each in fits)
    assert quadrature < 0.8 * uniform and fits[1].error.rms == pytest.approx(quadrature, rel=0.1)


def test_the_quadrature_points_integrate_over_all_frequencies():
    f = vfcli.quadrature_points(40, "1kHz")
    assert np.count_nonzero(f < 1e3) == 20
    assert cell_widths(f) @ (1 / (1 + (f / 2e3) ** 2)) == pytest.approx(np.pi * 1e3, rel=1e-12)


def test_derivatives_determine_a_model_that_the_values_alone_cannot():
    true, f = random_model(2, (2, 2), pairs=5, reals=0), np.linspace(1e8, 1e9, 7)
    slopes = (response(true, f + 10) - response(true, f - 10)) / 20
    with pytest.raises(vfcli.UsageError, match="cannot support order 10"):
        vfcli.fit(sampled(true, f), order=10)
    result = vfcli.fit(sampled(true, f), order=10, derivatives=slopes, weight="quadrature")
    assert result.ok and pole_error(result.model.poles, true.poles) < 1e-5


def test_a_fit_with_derivatives_is_made_passive(board):
    few = Samples(board.f[::20], board.values[::20], "S")
    result = vfcli.fit(few, order=20, derivatives=np.gradient(board.values, board.f, axis=0)[::20])
    assert result.passive and result.error.rms == pytest.approx(rms(response(result.model, few.f) - few.values))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algorithm": "sk"}, "does not choose an order"),
        ({"algorithm": "prony"}, "must be one of"),
        ({"algorithm": "iv", "delays": True}, "cannot be combined"),
        ({"algorithm": "loewner", "start": [-1.0]}, "no starting poles"),
        ({"derivatives": np.ones(300)}, "needs a given order"),
        ({"derivatives": np.ones(7), "order": 4}, "shaped like the values"),
    ],
)
def test_what_does_not_apply_is_refused(options, cause):
    with pytest.raises(vfcli.UsageError, match=cause):
        vfcli.fit(sampled(TWO_PEAKS, F), **options)


def test_the_command_names_the_algorithm(vfit):
    run = vfit("fit", SAMPLES / "order10.csv", "--order", 10, "--algorithm", "sk", "--weight", "quadrature")
    assert run.code == 0 and run.says("Algorithm sk; condition number", "over frequency")
