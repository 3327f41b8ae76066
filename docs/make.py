"""Write the README's sample output and its picture again, from real runs: python -m docs.make"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FIT = "fit sample_data/board.s4p --order auto"
PLOT = "plot board.vfit.json --against sample_data/board.s4p --entries S31,S11,S41 --view magnitude,error -o board.png"
OUTPUT = re.compile(r"(?<=```text\n).*?(?=```)", re.DOTALL)


def run(words, folder):
    command = [sys.executable, "-m", "vfcli", *words.split()]
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def make(folder):
    """What the fit prints, and the picture."""
    (folder / "sample_data").symlink_to(ROOT / "sample_data")
    printed = run(FIT, folder)
    run(PLOT, folder)
    return printed, (folder / "board.png").read_bytes()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        printed, picture = make(Path(scratch))
    readme = ROOT / "README.md"
    readme.write_text(OUTPUT.sub(lambda match: printed, readme.read_text(), count=1))
    (ROOT / "docs" / "board.png").write_bytes(picture)
