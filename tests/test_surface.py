"""Nothing that was released may go. Lines are added to the fixture at a release, and never removed."""

import surface
from conftest import ROOT


def test_the_released_surface_is_still_there(vfit, tmp_path):
    released = set((ROOT / "tests" / "fixtures" / "surface.txt").read_text().splitlines())
    present = {*surface.commands(), *surface.outputs(vfit, tmp_path), *surface.library()}
    # A script that gives an option works when that becomes optional.
    kept = present | {f"{line} (required)" for line in present}
    assert len(released) > 600 and sorted(released - kept) == []
    assert (
        sorted(
            line
            for line in present - released
            if line.endswith("(required)")
            and _command(line) in map(_command, released)
            and line.replace("VALUE", "VALUE...") not in released
        )
        == []
    )


def _command(line):
    return line.split()[:2]
