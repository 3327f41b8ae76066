"""vfit beside scikit-rf and pyvectorfit, on the same data and thread count. Prints Markdown tables.

python -m benchmarks [FOLDER] [--loaded FILE...] [--command "fit ..."] [--baseline CHECKOUT] [--only default,auto]
"""

import argparse
import compileall
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from itertools import product
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import vfcli
from benchmarks.measure import EXAMPLES, LONGEST_RUN, ROOT, environment, measure
from sample_data import networks
from vfcli.formats.registry import TOUCHSTONE_SUFFIX
from vfcli.options import ALGORITHMS
from vfcli.verdict.under_load import RIGHT, judge_under_load

VFIT = shutil.which("vfit", path=str(Path(sys.executable).parent)) or "vfit"
# A model above this order is a long channel's, which the peers cannot reach in reasonable time.
LONG_ORDER = 150
SKRF_SCRIPT = "import sys, skrf.vectorFitting as vf, skrf; vf.VectorFitting(skrf.Network(sys.argv[1])).auto_fit()"
# The peers know only the plain RMS error.
PLAIN = {"metric": "rms", "readings": "off"}
GENERATED = {
    "board.s4p": (1e10, 1000, lambda f: networks.noisy(networks.board(f), 2e-4)),
    "line.s2p": (2e10, 1000, networks.stepped_line),
    "channel.s4p": (2e10, 2000, lambda f: networks.bus(f, 4, 0.8)),
    "bus.s16p": (2e10, 1000, lambda f: networks.bus(f, 16)),
    "plane.s64p": (3e9, 500, lambda f: networks.plane(f, 64)),
    "plane.s256p": (3e9, 300, lambda f: networks.plane(f, 256)),
    "bus.s256p": (2e10, 300, lambda f: networks.bus(f, 256)),
}


def table(title, heads, rows):
    print(f"\n### {title}\n\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def cell(run):
    passive = "passive" if run["passive"] else "not passive"
    return f"{run['seconds']:.3g} s, {run['mib']:.0f} MiB, order {run['order']}, {run['error']:.2e}, {passive}"


def times(slower, faster):
    return f"{slower / faster:.1f}×"


class Benchmarks:
    def __init__(self, arguments, scratch):
        folder, threads, self.scratch = arguments.folder, arguments.threads, Path(scratch)
        self._tables, self._commands = [str(path.resolve()) for path in arguments.families], arguments.command
        self._loaded = [path.absolute() for path in arguments.loaded]
        self._baseline = arguments.baseline and arguments.baseline.resolve()
        self.generated = cache(self._generated)
        self.run = cache(lambda task, **arguments: measure(task, threads, **arguments))
        found = (
            sorted(p.resolve() for p in folder.iterdir() if TOUCHSTONE_SUFFIX.fullmatch(p.suffix.lower()))
            if folder
            else []
        )
        self.files = found or [self.generated(name) for name in ("board.s4p", "line.s2p", "channel.s4p")]

    def _generated(self, name):
        top, points, network = GENERATED[name]
        f = np.linspace(top / points, top, points)
        networks.write_touchstone(self.scratch / name, f, network(f), name)
        return self.scratch / name

    @cache  # noqa: B019
    def orders(self):
        return {path: vfcli.fit(vfcli.read(path), passive=False, readings="off").order for path in self.files}

    def fixed(self):
        def rows():
            orders = {path: order + order % 2 for path, order in self.orders().items() if order <= LONG_ORDER}
            for path, order in (orders | {self.generated("bus.s16p"): 50}).items():
                ours, first, second = (
                    self.run(tool, path=path, fixed=order) for tool in ("vfit", "skrf", "pyvectorfit")
                )
                speeds = (times(peer["seconds"], ours["seconds"]) for peer in (first, second))
                yield (
                    path.name,
                    cell(ours),
                    cell(first),
                    cell(second),
                    *speeds,
                    f"{ours['error'] / min(first['error'], second['error']):.2f}",
                )

        heads = (
            "File",
            "vfit",
            "scikit-rf",
            "pyvectorfit",
            "Speed / scikit-rf",
            "Speed / pyvectorfit",
            "Error / better peer",
        )
        table("Fixed order, at most ten relocations, the same starting poles", heads, rows())

    def auto(self):
        def rows():
            speeds, sizes = [], []
            for path in self.files:
                theirs = self.run("skrf", path=path)
                ours = self.run("vfit", path=path, tol=theirs["error"], passive=False, **PLAIN)
                speed, size = theirs["seconds"] / ours["seconds"], ours["order"] / theirs["order"]
                # A long channel needs more poles than the peer's cap of 100 allows, so its error is no fair aim.
                capped = self.orders()[path] > LONG_ORDER
                if not capped:
                    speeds.append(speed)
                    sizes.append(size)
                yield path.name + (" (cap)" if capped else ""), cell(ours), cell(theirs), f"{speed:.1f}×", f"{size:.2f}"
            yield (
                f"Geometric mean of the {len(speeds)} not at the cap",
                "",
                "",
                f"{geometric_mean(speeds):.1f}×",
                f"{geometric_mean(sizes):.2f}",
            )

        table(
            "To the error of auto_fit(), with --readings off --no-passive --metric rms",
            ("File", "vfit", "scikit-rf", "Speed", "Order"),
            rows(),
        )

    def _under_load(self, path, task, **arguments):
        """The scorecard's own judge gives the share missed, for every tool."""
        run = self.run(task, path=path, response=self.scratch / "response.npy", **arguments)
        samples, response = vfcli.read(path), np.load(self.scratch / "response.npy")
        judged = judge_under_load(samples, lambda f: response[np.searchsorted(samples.f, f)])
        return run | {"missed": judged.share if judged else 0.0}

    def default(self):
        paths = self._loaded or [path for path, order in self.orders().items() if order <= LONG_ORDER]
        settings = {"vfit": {"task": "vfit"}, "scikit-rf": {"task": "skrf"}}
        settings["scikit-rf, enforced"] = {"task": "skrf", "passive": True}
        if self._baseline:
            settings["Baseline"] = {"task": "vfit", "checkout": self._baseline}
        tools = {name: [self._under_load(path, **own) for path in paths] for name, own in settings.items()}

        def brief(run):
            passive = "" if run["passive"] else ", not passive"
            return f"{run['seconds']:.2g} s, order {run['order']}, {run['error']:.0e}, {run['missed']:.1%}{passive}"

        def overall(runs):
            right = sum(run["passive"] and run["missed"] <= RIGHT for run in runs)
            seconds, order = (geometric_mean(run[key] for run in runs) for key in ("seconds", "order"))
            error = np.median([run["error"] for run in runs])
            yield from (f"{seconds:.2f} s", f"{order:.1f}", f"{error:.1e}")
            yield from (f"{count} of {len(runs)}" for count in (sum(run["passive"] for run in runs), right))
            yield f"{np.median([run['missed'] for run in runs]):.1%}"

        heads = "Tool", "Time", "Order", "RMS error, median", "Passive", "Right under load", "Missed, median"
        table("The default fit", heads, ((name, *overall(runs)) for name, runs in tools.items()))
        right = [run for run in tools["vfit"] if run["passive"] and run["missed"] <= RIGHT]
        called = f"{sum(run['verdict'] == 'fit' for run in right)} of {len(right)}"
        table("The scorecard", ("Right models that are called fit for use",), [(called,)])
        by_file = ((path.name, *map(brief, runs)) for path, *runs in zip(paths, *tools.values()))
        table("The default fit: time, order, RMS error and the share missed under load", ("File", *tools), by_file)

    def netlists(self):
        def rows():
            for ports in (24, 48):
                dense, small = (self.run("load_step", ports=ports, dense=on, folder=self.scratch) for on in (1, 0))
                yield (
                    ports,
                    f"{dense['elements']:,} to {small['elements']:,}",
                    f"{dense['seconds']:.1f} s to {small['seconds']:.1f} s",
                    f"{abs(np.subtract(dense['volts'], small['volts'])).max() / np.ptp(dense['volts']):.2%}",
                )

        heads = "Ports", "Elements", "ngspice", "Change, of the droop"
        table("A load step on a plane: the dense netlist and the one that is written", heads, rows())

    def circuits(self):
        def rows():
            for circuit, off in product(("Randles", "Two arcs"), (2, 10)):
                runs = (self.run("cell", tool=tool, circuit=circuit, off=off) for tool in ("vfit", "impedance.py"))
                yield circuit, f"{off}×", *(f"{r['found']} of 20, {r['error']:.1%}, {r['seconds']:.2f} s" for r in runs)

        title = "Named circuits: those found, the median error of the worst value, and the median time"
        table(title, ("Circuit", "Start is off by", "vfit", "impedance.py"), rows())

    def jobs(self):
        def run(checkout, words):
            command = [sys.executable, "-m", "vfcli", *words, "--json", "-o", self.scratch / "model.json"]
            start = time.perf_counter()
            own = environment(os.cpu_count()) | {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1"}
            record = json.loads(subprocess.run(command, env=own, capture_output=True).stdout)
            return time.perf_counter() - start, f"order {record['order']}, {record['error']['worst']:.1e}"

        def rows():
            checkouts = [ROOT, *[self._baseline] * bool(self._baseline)]
            for checkout in checkouts:
                compileall.compile_dir(checkout / "vfcli", quiet=1)
            for words in map(shlex.split, self._commands):
                turns = [[run(checkout, words) for checkout in checkouts]]
                turns += [[run(checkout, words) for checkout in checkouts]] if max(turns[0])[0] < 15 else []
                best = [min(own) for own in zip(*turns)]
                yield (
                    " ".join(Path(word).name for word in words),
                    *(f"{seconds:.1f} s, {model}" for seconds, model in best),
                    *(times(seconds, best[0][0]) for seconds, _ in best[1:]),
                )

        heads = ("Command", "Time, order and worst entry", *("Baseline", "Speed") * bool(self._baseline))
        table("Whole commands, on every core", heads, rows())

    def channels(self):
        def rows():
            for path in (path for path, order in self.orders().items() if order > LONG_ORDER):
                ours, theirs = self.run("vfit", path=path, tol=1e-3, **PLAIN), self.run("skrf", path=path)
                yield path.name, cell(ours), cell(theirs), times(theirs["seconds"], ours["seconds"])

        table(
            "Long channels, with --readings off --metric rms --tol 1e-3",
            ("File", "vfit", "scikit-rf auto_fit()", "Speed"),
            rows(),
        )

    def delays(self):
        runs = {}
        for path in (path for path, order in self.orders().items() if order > LONG_ORDER):
            tol = max(3e-3, 1.7 * self.run("vfit", path=path, tol=1e-3, **PLAIN)["error"])
            runs[path] = [
                self.run("netlist", path=path, tol=tol, delays=on, folder=self.scratch) for on in (False, True)
            ]

        def fits(plain, delayed):
            yield from (f"{run['seconds']:.1f} s, order {run['order']}, {run['error']:.1e}" for run in (plain, delayed))
            yield f"{delayed['coefficients'] / plain['coefficients']:.2f}"
            yield f"{plain['elements']:,} to {delayed['elements']:,} ({times(plain['elements'], delayed['elements'])})"

        def took(seconds):
            return f"over {LONGEST_RUN} s" if seconds is None else f"{seconds:.1f} s"

        def transients(plain, delayed):
            yield took(plain["peer_tran"])
            yield from (f"{took(run['tran'])}, at {1e12 * run['step']:.2g} ps" for run in (plain, delayed))

        heads = "File", "Rational", "With delays", "Coefficients", "Netlist elements"
        title = "Delays: passive, asked for RMS 3e-3, or 1.7 times the floor"
        table(title, heads, ((path.name, *fits(*both)) for path, both in runs.items()))
        heads = "File", "scikit-rf's netlist", "vfit's, rational", "vfit's, with delays"
        table("Transients at equal accuracy", heads, ((path.name, *transients(*both)) for path, both in runs.items()))

    def families(self):
        def rows():
            for kind in ("notch", "noisy notch", "lines", *self._tables):
                runs = [
                    self.run("family", kind=kind, tool=tool) for tool in ("vfit", "delays", "skrf", "interpolation")
                ]
                orders = ({"real": real, "pairs": pairs} for real in (0, 2) for pairs in range(1, 7))
                tuned = (self.run("family", kind=kind, tool="skrf", **order) for order in orders)
                runs[2] = min(runs[2], *tuned, key=lambda run: run["error"])
                yield (
                    f"{Path(kind).parent.name or kind}, {runs[0]['files']} files",
                    *(f"{run['error']:.1e}, {run['seconds']:.1f} s" for run in runs[:3]),
                    f"{runs[3]['error']:.1e}",
                )

        heads = "Family", "vfit", "With --delays", "scikit-rf, best of 13 settings", "Interpolating the files"
        table("Families: the worst RMS error at points that no tool was given", heads, rows())

    def algorithms(self):
        def rows():
            cases = [{"algorithm": name} for name in ALGORITHMS] + [{"weight": "quadrature"}]
            for case in cases:
                runs = (self.run("algorithm", example=example, **case) for example in EXAMPLES)
                yield *case.values(), *(f"{r['error']:.1e}, {r['steps']}, {1e3 * r['seconds']:.0f} ms" for r in runs)

        table("Algorithms: error against the true system, iterations and time", ("Method", *EXAMPLES), rows())

    def planes(self):
        def rows():
            for path, readings in product(
                map(self.generated, ("plane.s64p", "plane.s256p", "bus.s256p")), ("off", None)
            ):
                ours = self.run("vfit_stages", path=path, folder=self.scratch, readings=readings)
                theirs, passive = self.run("skrf_read", path=path), "passive" if ours["passive"] else "not passive"
                yield (
                    f"{path.name}, {path.stat().st_size / 1e6:.0f} MB",
                    readings or "default",
                    f"{theirs['seconds']:.1f} s, {theirs['mib']:.0f} MiB",
                    f"{ours['read']:.1f} s ({times(theirs['seconds'], ours['read'])})",
                    f"{ours['fit']:.1f} s ({times(ours['fit'], ours['read'])} the read)",
                    f"{ours['mib']:.0f} MiB ({times(ours['mib'], ours['array'])} the array)",
                    f"order {ours['order']}, worst entry {ours['worst']:.1e}, {passive}",
                    f"{1e3 * ours['save']:.0f} ms, {1e3 * ours['load']:.0f} ms",
                )

        heads = "File", "Readings", "scikit-rf read", "vfit read", "Fit", "Peak memory", "Model", ".vfm save, load"
        table("Many ports", heads, rows())

    def huge(self):
        def rows():
            cases = [("vfit", ROOT, "off"), *[("Baseline", self._baseline, "off")] * bool(self._baseline)]
            sizes = (256, 300), (1000, 100)
            for (ports, points), (name, checkout, readings) in product(sizes, [*cases, ("vfit", ROOT, None)]):
                run = self.run("in_memory", checkout=checkout, ports=ports, points=points, readings=readings)
                yield (
                    f"{ports:,} ports, {points} points",
                    name,
                    readings or "default",
                    f"{run['seconds']:.1f} s",
                    f"{run['mib']:.0f} MiB ({times(run['mib'], run['array'])} the array)",
                    f"order {run['order']}, worst entry {run['worst']:.1e}, {'not ' * (not run['passive'])}passive",
                )

        table("Large planes, in memory", ("Size", "Tool", "Readings", "Fit", "Peak memory", "Model"), rows())

    def scaling(self):
        def rows():
            for what, small, large in (("points", (4, 2000), (4, 20000)), ("responses", (12, 1000), (38, 1000))):
                one, ten = (self.run("scaling", ports=ports, points=points) for ports, points in (small, large))
                yield what, f"{small} to {large}", times(ten["seconds"], one["seconds"]), times(ten["mib"], one["mib"])

        table("Ten times the data", ("Ten times the", "(ports, points)", "Time", "Memory"), rows())

    def cores(self):
        def rows():
            long = [path for path, order in self.orders().items() if order > LONG_ORDER]
            cases = [(path, {}) for path in (self.generated("board.s4p"), *long, self.generated("plane.s64p"))]
            cases += [(path, {"delays": True, "tol": 1e-2, **PLAIN}) for path in long]
            for path, options in cases:
                one, two = (measure("vfit", threads, path=path, **options)["seconds"] for threads in (1, 2))
                yield path.name + (", delays" if options else ""), f"{one:.3g} s", f"{two:.3g} s", f"{one / two:.2f}×"

        table(
            "Two threads against one: the fit with no options, or with delays to RMS 1e-2",
            ("File", "One", "Two", "Speed"),
            rows(),
        )

    def _command(self, *words, threads=None, code=0):
        start = time.perf_counter()
        done = subprocess.run(words, cwd=self.scratch, env=environment(threads or os.cpu_count()), capture_output=True)
        assert done.returncode == code, done.stderr
        return time.perf_counter() - start

    def _in_turns(self, *commands):
        """Median times. The commands take turns, so that a busy spell of the machine slows them all."""
        return np.median([[self._command(*words) for words in commands] for _ in range(15)], axis=0)

    def commands(self):
        # An installed package has its byte code; a checkout may not.
        compileall.compile_dir(Path(vfcli.__file__).parent, quiet=1)
        board = ROOT / "sample_data" / "board.s4p"
        fit, script, check, numpy, helping = self._in_turns(
            (VFIT, "fit", board),
            (sys.executable, "-c", SKRF_SCRIPT, board),
            (VFIT, "check", board),
            (sys.executable, "-c", "import numpy"),
            (VFIT, "--help"),
        )
        (lot := self.scratch / "lot").mkdir()
        f = np.linspace(5e7, 1e10, 200)
        for index in range(199):
            networks.write_touchstone(lot / f"{index}.s4p", f, networks.noisy(networks.board(f), 2e-4, index), "a unit")
        (lot / "199.s4p").write_text("# RI\n1 2 3\n4")
        one, two = (
            self._command(VFIT, "fit", lot, "--out-dir", f"out{n}", "--jobs", n, threads=1, code=3) for n in "12"
        )
        steps = self.run("convolution", steps=1_000_000, order=100)
        rows = [
            ("vfit --help", f"{helping:.2f} s", ""),
            ("vfit fit board.s4p", f"{fit:.2f} s", f"{times(script, fit)} as fast as a script that calls auto_fit()"),
            ("vfit check board.s4p", f"{check:.2f} s", f"{times(check, numpy)} as long as importing NumPy"),
            (
                f"200 files, one corrupt, --jobs 2: {len(os.listdir(self.scratch / 'out2'))} models, exit 3",
                f"{two:.1f} s",
                f"{one / two:.2f}× as fast as one job",
            ),
            (
                "A million time steps at order 100",
                f"{steps['seconds']:.1f} s",
                f"{times(steps['lsim'], steps['seconds'])} as fast as scipy.signal.lsim, "
                f"within {steps['difference']:.0e} of it",
            ),
        ]
        table("Commands", ("Work", "Time", "Ratio"), rows)


def main():
    sections = [
        "default",
        "netlists",
        "jobs",
        "circuits",
        "auto",
        "fixed",
        "channels",
        "delays",
        "families",
        "algorithms",
        "planes",
        "huge",
        "scaling",
        "cores",
        "commands",
    ]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, help="S-parameter files; without it, generated data alone")
    parser.add_argument("--loaded", nargs="+", type=Path, default=[], help="other files for the default fit")
    parser.add_argument("--command", action="append", default=[], help="the words of a fit to time as a whole")
    parser.add_argument("--baseline", type=Path, help="a checkout of another vfit, to compare with")
    parser.add_argument("--families", nargs="+", type=Path, default=[], help="tables of measured families, on grids")
    parser.add_argument("--only", default=",".join(sections), help=f"any of {','.join(sections)}")
    parser.add_argument("--threads", type=int, default=1, help="for every tool alike (default: 1)")
    arguments = parser.parse_args()
    if unknown := set(arguments.only.split(",")) - set(sections):
        parser.error(f"there is no section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks = Benchmarks(arguments, scratch)
        for section in arguments.only.split(","):
            getattr(benchmarks, section)()


if __name__ == "__main__":
    main()
