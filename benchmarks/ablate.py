"""What each heuristic in vfcli/fitting/tuning.py is worth: every file is fitted again with it switched off.

python -m benchmarks.ablate FOLDER... [--only NAME,...]
"""

import argparse
import math
import time
from pathlib import Path
from statistics import geometric_mean
from unittest import mock

import vfcli
from vfcli.data.readings import missed_share, watch_readings
from vfcli.engine import tuning
from vfcli.formats.registry import TOUCHSTONE
from vfcli.options import DEFAULT_READINGS

# A value that switches the heuristic off, or the name of the constant that would serve in its place.
OFF = {
    "COMPRESSION_LOSS": 1e-6,
    "RELOCATION_RESPONSES": 10**6,
    "AIM_SHARE": 1.0,
    "FREE_PENALTY": 0.0,
    "OUTSIDE_DAMPING": 0.0,
    "BLUNTNESS": 1e-9,
    "PHASE_CLEARANCE": 1e-9,
    "BANDS_FROM_ORDER": math.inf,
    "FEWEST_BANDS": math.inf,
    "BAND_OVERLAP": 0.0,
    "BAND_AIM_OVER_FLOOR": 1.0,
    "FEWEST_SUBSAMPLES": 10**9,
    "ROUND_RELOCATIONS": 1,
    "CLOSE_TO_AIM": math.inf,
    "GROWTH_WHEN_LARGE": "GROWTH",
    "LEAST_GROWTH": 1.0,
    "CROWDED_HUMP": 1.0,
    "SPURIOUS": -1.0,
    "POOR_FIT": math.inf,
    "ECHO_SHARE": math.inf,
    "LONGEST_WAIT": 10**6,
    "KNEE": 1.0,
    "TRIM_DARING": 1.0,
    "LEAST_TRIM_WHEN_LARGE": 0.0,
    "TRIM_POLISHES": "TRIM_POLISHES_WHEN_LARGE",
    "REAL_POLE_UP_TO": 0,
    "SHARP": 0.0,
    "EXACT_UP_TO": 0,
    "LOSS_WORTH": 0.0,
    "EASING": 0.0,
    "NOISE_REACH": 0.0,
    "UNPHYSICAL": 0.0,
    "BELOW_FLOOR": 1.0,
    "PEAK_MISS": 0.0,
    "COUPLED_UP_TO": 0,
    "AVERAGING": 0.0,
    "UNSEEN": 0.0,
    "IDLE_COST": -1.0,
    "SPARE_COST": 0.0,
    "SURVEY_GAIN": math.inf,
    "PHASE_ORDER": 0.0,
    "NEGLIGIBLE": 0.0,
    "ORDER_PRICE": 0.0,
    "POLE_PRICE": 0.0,
    "LEEWAY": 1.0,
    "PATIENCE": 0,
    "DEAR_ROUND": math.inf,
    "ANCHOR": 0.0,
    "STRAIN": math.inf,
    "FIRMER_HOLDS": (),
    "STEERING_STEPS": 0,
    "GAP_GAIN": math.inf,
}


# A fit that a switch makes endless ends here. A share of missed readings under the second counts as none.
SECONDS, FEW_MISSED = 15, 0.005


def fit(samples, options):
    start = time.process_time()
    result = vfcli.fit(samples, time_limit=SECONDS, **options)
    seconds = time.process_time() - start
    missed = 0 if options else missed_share(watch_readings(samples, result.model, DEFAULT_READINGS))
    return result.order, result.error.worst, seconds, missed + FEW_MISSED, result.ok


def cases(folders):
    """Each file with no options; then for the plain error alone, to a tolerance that it can meet."""
    for path in sorted(path for folder in folders for path in folder.iterdir() if TOUCHSTONE.names(path)):
        samples = vfcli.read(path)
        yield samples, {}
        yield samples, {"tol": 1.1 * vfcli.fit(samples).error.rms, "metric": "rms", "readings": "off"}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--only", default=",".join(OFF))
    arguments = parser.parse_args()
    work = list(cases(arguments.folders))
    before = [fit(*case) for case in work]
    print(f"{len(work)} fits. Ratios are off over on: the geometric mean, and the largest.\n")
    print("| Switched off | Fits changed | Order | Error | Time | Readings missed | Successes lost, gained |")
    print("|---" * 7 + "|")
    for name in arguments.only.split(","):
        value = getattr(tuning, OFF[name]) if isinstance(OFF[name], str) else OFF[name]
        with mock.patch.object(tuning, name, value):
            pairs = [(old, fit(*case)) for old, case in zip(before, work)]
        changed = sum(old[0] != new[0] or abs(new[1] / old[1] - 1) > 0.01 for old, new in pairs)
        ratios = ([new[figure] / old[figure] for old, new in pairs] for figure in range(4))
        cells = " | ".join(f"{geometric_mean(each):.3f}, {max(each):.2f}" for each in ratios)
        lost, gained = (sum(pair[side][4] > pair[1 - side][4] for pair in pairs) for side in (0, 1))
        print(f"| {name} | {changed} | {cells} | {lost}, {gained} |", flush=True)


if __name__ == "__main__":
    main()
