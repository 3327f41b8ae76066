"""A new format, method or kind of model is a local addition, as docs/design.md says."""

import sys
import types
from dataclasses import dataclass

import numpy as np
import pytest
from conftest import ROOT
from systems import random_model, sampled

import vfcli
from vfcli.checks.findings import check_subject
from vfcli.checks.gates import Gates
from vfcli.engine.poles.methods import METHODS, Method
from vfcli.formats import registry
from vfcli.models.protocol import LinearModel, Response
from vfcli.reporting.sections import check_section


def test_the_top_level_holds_few_modules():
    assert len(list((ROOT / "vfcli").glob("*.py"))) <= 8


def test_one_row_adds_a_format(monkeypatch, tmp_path):
    module = types.ModuleType("vfcli.formats.order_only")
    module.write = lambda model, stream, path, options: stream.write(b"%d" % model.order) and []
    row = registry.Format(name="order", holds="model", suffixes=(".order",), writer="order_only")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setattr(registry, "FORMATS", (*registry.FORMATS, row))
    vfcli.save_model(random_model(0), tmp_path / "m.order")
    assert (tmp_path / "m.order").read_text() == "7" and "order" in registry.model_formats()


def test_the_table_decides_how_poles_move(monkeypatch):
    model = random_model(0)
    true_poles = model.poles / (2 * np.pi * 1.2e9)
    monkeypatch.setitem(METHODS, "iv", Method(lambda fit: (fit.poles, 0.0)))
    assert vfcli.fit(sampled(model), order=7, algorithm="iv").error.rms > 1e-2
    monkeypatch.setitem(METHODS, "iv", Method(lambda fit: (true_poles, 0.0)))
    assert vfcli.fit(sampled(model), order=7, algorithm="iv").error.rms < 1e-9


@dataclass(frozen=True)
class ProtocolOnly:
    """Another kind of model, which has nothing but what the protocol names."""

    inner: vfcli.Model

    def __call__(self, f):
        return self.inner(f)

    def __getattr__(self, name):
        if name not in vars(LinearModel) | vars(Response):
            raise AttributeError(name)
        return getattr(self.inner, name)


@pytest.mark.parametrize("suffix", [".json", ".vfm", ".npz", ".cir"])
def test_writers_need_only_the_protocol(tmp_path, board_fit, suffix):
    vfcli.save_model(board_fit, tmp_path / "m.json")
    model, written = vfcli.load_model(tmp_path / "m.json"), []
    for each in (model, ProtocolOnly(model)):
        vfcli.save_model(each, tmp_path / f"m{suffix}")
        written.append((tmp_path / f"m{suffix}").read_bytes())
    assert written[0] == written[1]


def test_checks_plots_and_simulation_need_only_the_protocol(board, board_fit):
    model, other = board_fit.model, ProtocolOnly(board_fit.model)
    gates = Gates.parse(require="passive,reciprocal", limit="S11<=0dB")
    ours, theirs = (check_subject(each, gates, board, "m") for each in (model, other))
    assert ours.findings == theirs.findings and check_section(ours, "m") == check_section(theirs, "m")
    for stimulus in ("step", "impulse", "tdr"):
        assert np.array_equal(vfcli.simulate(other, stimulus).values, vfcli.simulate(model, stimulus).values)
