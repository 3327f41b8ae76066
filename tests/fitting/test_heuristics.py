"""Each test switches off one heuristic, as `benchmarks.ablate` does, and finds the result worse against the truth."""

from types import SimpleNamespace

import numpy as np
import pytest
from circuits import measured, random_mesh

import vfcli
from benchmarks.ablate import OFF
from sample_data import networks
from vfcli.data.metrics import Errors
from vfcli.engine import tuning
from vfcli.engine.judge import Candidate, Judge, Round
from vfcli.engine.limits import SearchLimits
from vfcli.engine.order import reason_to_stop, search_order


def resistances_missed(model, system, f):
    """The share that is 10% off, at each port with the others shorted."""
    identity = np.eye(model.shape[0])
    found, true = (
        (1 / np.diagonal(np.linalg.solve(identity + s, identity - s), axis1=1, axis2=2)).real
        for s in (model(f), system(f))
    )
    return np.mean(abs(found / true - 1) > 0.1)


def noisy_meshes():
    f, systems = np.geomspace(1e6, 1.5e9, 300), [random_mesh(seed, 2 + seed, loss=0.05) for seed in range(3)]
    models = [vfcli.fit(measured(system, f, 1e-4, seed)).model for seed, system in enumerate(systems)]
    return np.mean([resistances_missed(*each, f) for each in zip(models, systems)])


@pytest.mark.parametrize("name", ["COUPLED_UP_TO", "PATIENCE"])
def test_resistances_are_missed_without(name, monkeypatch):
    usual = noisy_meshes()
    monkeypatch.setattr(tuning, name, OFF[name])
    assert usual < 0.01 and noisy_meshes() > 2 * usual + 0.005


def test_poles_are_spent_on_noise_without_their_price(monkeypatch):
    def poles():
        f = np.linspace(1e7, 2e9, 300)
        return sum(vfcli.fit(measured(random_mesh(seed, 2, loss=0.05), f, 2e-3, seed)).order for seed in range(4))

    usual = poles()
    monkeypatch.setattr(tuning, "ORDER_PRICE", OFF["ORDER_PRICE"])
    monkeypatch.setattr(tuning, "POLE_PRICE", OFF["POLE_PRICE"])
    assert poles() > 1.1 * usual


@pytest.mark.parametrize(
    ("error", "missed", "goes_on"), [(5e-4, 0.28, True), (8.5e-4, 0.28, False), (5e-4, 0.028, False)]
)
def test_a_falling_error_is_progress_while_many_readings_are_missed(error, missed, goes_on):
    def candidate(order, error, missed):
        fit = SimpleNamespace(order=order, size=order, inputs=2)
        errors = Errors(error, error, error)
        return Candidate(
            fit=fit, errors=errors, error=error, expected=error, missed=missed, shortfall=20, settled=False
        )

    path = [candidate(8, 9e-4, 1.05 * missed), candidate(16, error, missed)]
    assert (reason_to_stop(path, SearchLimits(metric="rms", error=1e-3, size=1, max_order=99)) is None) == goes_on


@pytest.mark.parametrize("seed", [1, 9])
def test_a_corner_inside_the_first_step_of_a_sweep_costs_passivity_nothing(seed, monkeypatch):
    """A long bus whose first sample, far below the others, shows only each port's capacitance."""
    f, farads = 1e6 + np.arange(501) * 8e7, 10 ** np.random.default_rng(seed).uniform(-10.3, -9, 4)
    values = networks.bus(f, 4, 0.2)
    values[0] = networks.scattering(np.diag(1 / (2j * np.pi * f[0] * farads)))
    samples = vfcli.Samples(f, networks.noisy(values, 1e-4, seed), "S")
    result = vfcli.fit(samples)
    assert result.passive and np.sqrt(np.mean(abs(result.model(f) - values) ** 2, axis=0)).max() < 1.05e-3
    monkeypatch.setattr(tuning, "GAP_GAIN", OFF["GAP_GAIN"])
    assert vfcli.fit(samples).error.worst > 1.1 * result.error.worst


@pytest.mark.parametrize("tol", [1e-4, 1e-6])
def test_a_finish_that_breaks_its_rating_sends_any_tighter_tolerance_back_into_the_loop(tol):
    def candidate(order, error, **more):
        fit = SimpleNamespace(order=order, size=order)
        return Candidate(fit=fit, errors=Errors(error, error, error), error=error, expected=error, **more)

    class Scripted(Judge):
        """Growing helps only a model that has been finished, and finishing spoils only the first."""

        def begin(self, first, limits):
            return candidate(10, 3e-5)

        def advance(self, path, limits, aim, *, grow):
            return Round(candidate(path[-1].order + 10, 4e-5 if path[0].finished else 1e-3), "add")

        def finish(self, best):
            return candidate(best.order, 4e-4 if best.order == 10 else best.error, finished=True)

    limits = SearchLimits(metric="rms", error=tol, usual=1e-3, size=1, max_order=99, patience=1)
    assert search_order(None, limits, Scripted()).best.error == 4e-5
