"""A summary begins with whether the model can be used, and what to do if not."""

import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import SAMPLES

import vfcli
from sample_data import networks
from vfcli.reporting.summary import fit_rows
from vfcli.support.spelling import spelling_as_flags

F = np.linspace(5e7, 1e10, 200)


def verdict(result):
    with spelling_as_flags():
        rows = fit_rows(result)
    assert rows[0][0] == "Verdict"
    return rows[0][1], rows[1][1] if rows[1][0] == "To do" else None


def test_a_good_model_is_fit_for_use_and_leaves_nothing_to_do(board_fit):
    assert verdict(board_fit) == ("FIT FOR USE", None)


@pytest.mark.parametrize(
    ("file", "options", "begins", "remedy"),
    [
        ("amplifier.s2p", {}, "FIT FOR USE", None),
        ("inductor.s2p", {"readings": "off"}, "USE WITH CARE under load", "Do not rely on"),
        ("order10.csv", {"order": 4}, "USE WITH CARE between matched ends", "Add a sample"),
        ("board.s4p", {"tol": 1e-5}, "MISS: .* an error of", None),
        ("board.s4p", {"max_order": 14}, "USE WITH CARE", "--max-order"),
        ("board.s4p", {"max_order": 14, "tol": 1e-3}, "MISS", "--max-order"),
    ],
)
def test_what_is_wrong_comes_first_with_what_to_do(file, options, begins, remedy):
    said, to_do = verdict(vfcli.fit(vfcli.read(SAMPLES / file), **options))
    assert re.match(begins, said) and (remedy in to_do if remedy else to_do is None)


def test_the_remedy_is_the_option_that_was_tried_and_the_gravest_warning_is_first():
    samples = replace(vfcli.Samples(F, networks.stepped_line(F).conj(), "S"), warnings=("A note from the reader.",))
    result = vfcli.fit(samples)
    said, to_do = verdict(result)
    assert said.startswith("MISS") and to_do.startswith("Fit again with --conjugate")
    assert "not usable" in result.warnings[0] and "convention" in result.warnings[1]
    assert result.warnings[-1] == "A note from the reader."
    assert verdict(vfcli.fit(samples, conjugate=True))[0].startswith("FIT FOR USE")


def test_a_long_path_is_not_broken_and_the_verdict_follows_it(vfit, tmp_path):
    path = tmp_path / ("long name " * 10 + ".csv")
    path.write_bytes((SAMPLES / "order10.csv").read_bytes())
    title, first, *_ = vfit("fit", path.name).out.splitlines()
    assert title == path.name and first.split()[:2] == ["Verdict", "FIT"]
