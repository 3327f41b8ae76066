"""Models as S, Y and Z: exact conversion, and fits of Y and Z that are as good as those of S."""

from itertools import permutations

import numpy as np
import pytest
from circuits import measured, rail, random_mesh
from systems import least_real, peak_gain, random_model

import vfcli
from sample_data import networks
from vfcli import Model, Samples
from vfcli.workflows import frequency

F = np.geomspace(1e6, 2e9, 50)


def as_waves(values, parameter, z0):
    identity, root = np.eye(len(z0)), np.sqrt(np.outer(z0, z0))
    if parameter == "S":
        return values
    own = values / root if parameter == "Z" else values * root
    return np.linalg.solve(own + identity, own - identity) * (1 if parameter == "Z" else -1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("given", "wanted"), list(permutations("SYZ", 2)))
def test_a_random_model_converts_exactly_and_keeps_its_states(seed, given, wanted):
    slope = given != "S" and seed > 1
    model = random_model(seed, (3, 3), parameter=given, symmetric=seed % 2 == 1, slope=slope)
    z0 = np.array([50.0, 75, 10] if given == "S" else [0.5, 1, 2])
    model = Model(model.poles, model.residues, model.d, model.e, given, z0, model.band_hz)
    other, f = vfcli.convert_model(model, wanted.lower()), np.geomspace(1e-3, 3, 60) * model.band_hz[1]
    true = as_waves(model(f), given, z0)
    assert other.parameter == wanted and abs(as_waves(other(f), wanted, z0) - true).max() < 1e-8 * abs(true).max()
    assert other.reciprocal == model.reciprocal
    assert other.realise().state_count == model.realise().state_count + 3 * slope


def test_an_inductor_gets_a_proportional_term_and_a_capacitor_a_stable_pole_at_the_origin():
    """1 ohm, 1 nH and 1 pF in series, on each of two ports, so that every pole is repeated."""
    pole = np.roots([1e-9, 51, 1e12]).max()
    residue = -100 * pole / (1e-9 * 2j * pole.imag)
    model = Model([pole], [residue * np.eye(2)], np.eye(2), None, "S", 50, (1e6, 1e10))
    z, s = vfcli.convert_model(model, "z"), 2j * np.pi * F
    assert z.order == 1 and np.allclose(z.e, 1e-9 * np.eye(2), atol=1e-16) and vfcli.check_passivity(z).passive
    assert abs(z(F)[:, 0, 0] / (1 + s * 1e-9 + 1e12 / s) - 1).max() < 1e-6


def test_a_form_that_does_not_exist_is_refused_with_the_reason(vfit, tmp_path):
    through = Model([-1e9], [1e9 * np.array([[-1.0, 1], [1, -1]]) / 2], np.eye(2), None, "S", 50, (1e6, 1e9))
    vfcli.save_model(through, tmp_path / "series.json")
    run = vfit("export", "series.json", "--param", "z", "-o", "z.json")
    assert run.code == 2 and run.says("has no Z-parameters", "series element") and not (tmp_path / "z.json").exists()
    assert vfit("export", "series.json", "--param", "y", "-o", "y.json").says("Converted from S of order 1 to Y")
    assert vfcli.load_model(tmp_path / "y.json")(1e9)[0, 0] == pytest.approx(1 / (100 + 2j * np.pi * 1e9 * 2e-7))

    steep = Model([-1e9, -3e9], [[[1e9]], [[-1e9]]], [[0.0]], None, "Z", 50, (1e6, 1e9))
    with pytest.raises(vfcli.UsageError, match="faster than frequency"):
        vfcli.convert_model(steep, "y")
    with pytest.raises(vfcli.UsageError, match="transfer function"):
        vfcli.convert_model(random_model(0), "y")


@pytest.mark.parametrize("parameter", "yz")
def test_a_fitted_board_converts_to_a_passive_model_and_back(board_fit, parameter):
    other = vfcli.convert_model(board_fit, parameter)
    back = vfcli.convert_model(other, "s")
    # Floating ports make Z huge at DC, and so its rounding.
    assert least_real(other) > -1e-9 - 1e-15 * abs(other(0.0)).max() and peak_gain(back) <= 1 + 1e-9
    assert abs(back(F) - board_fit.model(F)).max() < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_huge_terms_that_cancel_cost_a_conversion_no_digits(seed):
    """Five poles close together, whose sum is nearly a pole of the fifth order."""
    random = np.random.default_rng(seed)
    poles = 2 * np.pi * 1e9 * (-1 + 2j + 0.02 * (random.normal(size=5) + 1j * random.normal(size=5)))
    sizes = (2 * np.pi * 1e9) ** 5 / np.prod(poles[:, None] - poles + np.eye(5), axis=1)
    shape = random.normal(size=(3, 3))
    residues = sizes[:, None, None] * 0.1 * (shape + shape.T)
    model = vfcli.Model(poles, residues, 0.3 * np.eye(3), parameter="S", z0=50, band_hz=(1e6, 3e9))
    s = model(f := np.geomspace(1e6, 3e9, 50))
    wanted = np.linalg.solve(np.eye(3) + s, np.eye(3) - s) / 50
    assert abs(vfcli.convert_model(model, "y")(f) - wanted).max() < 1e-6 * abs(wanted).max()


def shorted_error(model, values):
    """Of each port's impedance with the others shorted, which hides in the differences between entries of Z."""
    found, true = (np.diagonal(np.linalg.inv(z), axis1=1, axis2=2) for z in (model, values))
    return np.quantile(abs(found / true - 1), 0.995)


def test_a_solvers_z_from_0_hz_is_right_and_still_a_model_of_z():
    f = np.concatenate([[0], np.geomspace(1, 1e8, 65), np.linspace(1.2e8, 2e9, 95)])
    low, s = f < 1e4, rail(3)(np.maximum(f, 1e4))
    z = 50 * np.linalg.solve(np.eye(3) - s, np.eye(3) + s)
    # Below 10 kHz it is a leaky capacitor behind its resistances.
    rest = (z[0] - 1 / (2j * np.pi * 1e4 * 16 * 6e-11)).real
    z = np.where(low[:, None, None], rest + 1 / (1e-11 + 2j * np.pi * f[:, None, None] * 16 * 6e-11), z)
    result = vfcli.fit(Samples(f, z, "Z", 1.0))
    assert result.ok and result.passive and result.model.parameter == "Z" and result.error.worst < 2e-3
    assert shorted_error(result.model(f[1:]), z[1:]) < 0.05


def test_a_solvers_rounding_at_a_floating_dc_does_not_make_z_active_and_its_many_poles_are_no_freedom():
    f = np.linspace(0, 1e10, 101)
    s = networks.bus(np.maximum(f, 1.0), 4, 0.01)
    s[0] = 1.0005 * s[0].real
    result = vfcli.fit(Samples(f, s, "S"), param="z")
    assert (
        result.passive
        and result.ok
        and result.next_hz is None
        and result.order > 2 * vfcli.fit(Samples(f, s, "S")).order
    )
    z = result.model(f[1:])
    assert abs(np.linalg.solve(z + 50 * np.eye(4), z - 50 * np.eye(4)) - s[1:]).max() < 5e-3


@pytest.mark.parametrize("parameter", "yz")
def test_noisy_networks_are_as_right_as_y_or_z_as_they_are_as_s(parameter, monkeypatch):
    f, systems = np.geomspace(1e5, 1.5e9, 200), [rail(4, 1), random_mesh(1, 4, loss=0.02), rail(11, 2)]

    def errors(*chosen):
        for seed, system in enumerate(systems[slice(*chosen)]):
            result = vfcli.fit(measured(system, f, 1e-7, seed), param=parameter)
            assert result.model.parameter == parameter.upper()
            s, identity = system(f), np.eye(result.model.shape[0])
            z = result.model(f) if parameter == "z" else np.linalg.inv(result.model(f))
            yield shorted_error(z, 50 * np.linalg.solve(identity - s, identity + s)) if result.passive else 1.0

    assert max(errors(0, 3)) < 0.05
    if parameter == "z":
        monkeypatch.setattr(frequency, "can_fit_as_scattering", lambda *arguments: False)
        assert max(errors(2, 3)) > 0.05
