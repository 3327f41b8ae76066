"""The loop over order on scripted steps, and mechanisms that are switched off to find the result worse."""

import math
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import systems
from circuits import measured, random_mesh

import vfcli
from sample_data import networks
from vfcli.data.metrics import Errors
from vfcli.engine import model_steps, settings
from vfcli.engine.least_squares import factor
from vfcli.engine.objective.objective import Score
from vfcli.engine.order import Iterate, Limits, OrderResult, Steps, finish_search, select_order
from vfcli.support.deadline import Deadline

resistances_missed = partial(systems.resistances_missed, beyond=0.1)


def noisy_meshes():
    """Nearly lossless networks, with no poles to spare."""
    f, systems = np.geomspace(1e6, 1.5e9, 200), [random_mesh(seed, 3, loss=0.005) for seed in range(3)]
    fits = [vfcli.fit(measured(system, f, 1e-5, seed), max_order=12, max_iter=6) for seed, system in enumerate(systems)]
    return np.mean([resistances_missed(fit.model, system, f) for fit, system in zip(fits, systems)])


def test_resistances_are_missed_unless_the_entries_are_solved_for_together(monkeypatch):
    usual = noisy_meshes()
    monkeypatch.setattr(model_steps, "COUPLED_UNKNOWNS", 0)
    assert usual < 0.01 and noisy_meshes() > 2 * usual + 0.005


@pytest.mark.parametrize("seed", [1, 9])
def test_a_corner_inside_the_first_step_of_a_sweep_costs_passivity_nothing(seed, monkeypatch):
    """A long bus whose first sample, far below the others, shows only each port's capacitance."""
    f, farads = 1e6 + np.arange(501) * 8e7, 10 ** np.random.default_rng(seed).uniform(-10.3, -9, 4)
    values = networks.bus(f, 4, 0.2)
    values[0] = networks.scattering(np.diag(1 / (2j * np.pi * f[0] * farads)))
    samples = vfcli.Samples(f, networks.noisy(values, 1e-4, seed), "S")
    result = vfcli.fit(samples)
    assert result.passive and np.sqrt(np.mean(abs(result.model(f) - values) ** 2, axis=0)).max() < 1.05e-3
    monkeypatch.setattr(model_steps, "_poles_for_first_gap", lambda free, settings: [])
    assert vfcli.fit(samples).error.worst > 1.1 * result.error.worst


class Scripted(Steps):
    """Each round adds ten poles. `error` is a function of the order, and of whether the model is finished."""

    def __init__(self, error):
        self.error = error

    def at(self, order, finished=False):
        error = self.error(order, finished)
        fit = SimpleNamespace(order=order, size=order, freedom=lambda: 1.0)
        return Iterate(fit, Score.of_errors(Errors(error, error, error), "rms", 1e-3), finished=finished)

    def grow(self, history, limits):
        return self.at(history[-1].order + 10)

    def shrink(self, history, limits, share):
        return None

    def finish(self, iterate, limits):
        return self.at(iterate.order, True)


LIMITS = Limits(metric="rms", tolerance=1e-3, max_order=200)


def test_the_loop_returns_the_first_model_within_the_tolerance():
    steps = Scripted(lambda order, finished: 2.0 ** (-order / 4))
    best, stop, _ = select_order(steps.at(10), steps, LIMITS)
    assert (best.order, stop) == (40, "tolerance")


def test_poles_that_do_not_earn_their_price_are_left_out_unless_the_tolerance_is_required():
    steps = Scripted(lambda order, finished: max(2.0 ** (-order / 4), 0.01) * order**-0.2)
    usual, free, required = (
        select_order(steps.at(10), steps, replace(LIMITS, **own)) for own in ({}, {"price": 0}, {"required": True})
    )
    assert (usual.best.order, usual.stop) == (30, "stalled")
    assert free.best.order > 60 and required.best.order > 30


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_an_expensive_finish_sends_the_search_back_into_the_loop(tolerance):
    steps = Scripted(lambda order, finished: 4e-3 if finished and order == 10 else 3e-4)
    found = finish_search(OrderResult(steps.at(10), "stalled"), steps, replace(LIMITS, tolerance=tolerance))
    assert found.best.finished and found.best.score.errors.rms == 3e-4


@pytest.mark.parametrize("looks", [1, 3, 10, 30, 100])
def test_wherever_time_runs_out_the_model_is_passive_and_its_error_is_true(looks, monkeypatch):
    """The clock advances by a second each time that it is read."""
    ticks = iter(range(10**9))
    monkeypatch.setattr("vfcli.support.deadline.time", SimpleNamespace(perf_counter=lambda: next(ticks)))
    samples = measured(random_mesh(looks, 3, loss=1e-3), np.linspace(1e7, 2e9, 200), 1e-3, looks)
    result = vfcli.fit(samples, tol=1e-6, time_limit=looks)
    sweep = np.r_[0, np.linspace(1e6, 4e9, 4000), np.geomspace(4e9, 1e14, 200)]
    assert result.passive and np.linalg.norm(result.model(sweep), 2, axis=(1, 2)).max() <= 1 + 1e-9
    assert result.error.rms == pytest.approx(np.sqrt(np.mean(abs(result.model(samples.f) - samples.values) ** 2)))
    assert next(ticks) < looks + 60


def test_the_loop_ends_when_time_is_up():
    steps = Scripted(lambda order, finished: math.exp(-order / 30))
    best, stop, _ = select_order(steps.at(10), steps, replace(LIMITS, deadline=Deadline(-1)))
    assert (best.order, stop) == (10, "time-limit")


def test_a_long_channels_admittance_is_right_and_passive_without_the_slow_factorisation(monkeypatch):
    f = np.linspace(2e7, 2e10, 1000)
    through = 0.5 * np.exp(-2j * np.pi * f * 4e-9) / (1 + 1j * f / 2e10)
    y = (np.eye(2) + through[:, None, None] * (1 - np.eye(2))) / 50
    # Weights this far apart would send a short model to QR.
    weights = np.where(np.arange(len(f)) == 500, 1e-5, 1)
    sizes, slow = [0], factor.QRFactor.__init__
    monkeypatch.setattr(factor.QRFactor, "__init__", lambda *given: sizes.append(len(given[1])) or slow(*given))
    result = vfcli.fit(vfcli.Samples(f, y, "Y"), weight="relative", weights=weights, tol=1e-3)
    error = abs(result.model(f) - y).max(axis=(1, 2)) / abs(y).max(axis=(1, 2))
    assert result.order > 150 > max(sizes)
    assert systems.rms(error * weights) < 2e-3 and systems.least_real(result.model) > 0


def test_readings_that_were_not_fitted_are_worked_out_only_when_asked_for(board, monkeypatch):
    calls, find = [], settings.find_readings
    monkeypatch.setattr(settings, "find_readings", lambda *given, **named: calls.append(1) or find(*given, **named))
    result = vfcli.fit(board, readings="off")
    assert not calls
    assert "Z11" in [each.name for each in result.readings] and len(calls) == 1
