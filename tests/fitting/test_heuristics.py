"""Each test switches off one heuristic, as `benchmarks.ablate` does, and finds the result worse against the truth."""

import numpy as np
import pytest
from circuits import measured, random_mesh

import vfcli
from benchmarks.ablate import OFF
from vfcli.fitting import tuning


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
