"""One measurement, run in a process of its own so that its peak memory is its own."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Short runs are repeated and the best kept, for every tool alike.
REPEATS, REPEAT_FOR_SECONDS = 7, 1.5
EDGE_SECONDS, SPAN_SECONDS, LONGEST_RUN = 3e-11, 1e-8, 60
EXAMPLES = "Order 10", "Noisy", "Wide band"


def environment(threads):
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    return os.environ | dict.fromkeys(names, str(threads))


def measure(task, threads, checkout=ROOT, **arguments):
    """The task's figures: seconds, peak MiB and whatever it adds. vfit is that of the `checkout`."""
    command = [sys.executable, "-m", "benchmarks.measure", task, json.dumps(arguments, default=str), checkout]
    done = subprocess.run(command, cwd=ROOT, env=environment(threads), stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def best_of(work, seconds=REPEAT_FOR_SECONDS):
    times = []
    while len(times) < REPEATS and sum(times) < seconds:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def _peak_mib():
    """On Linux, getrusage would count the parent's size at the time of the fork."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _judged(model, samples, seconds, response=None):
    """Every tool's model is judged by the same code, after its memory is noted. `response` is a file to leave it in."""
    import numpy as np

    import vfcli

    figures = {"seconds": seconds, "mib": _peak_mib(), "order": model.order}
    error = np.sqrt(np.mean(abs(model(samples.f) - samples.values) ** 2))
    if response:
        np.save(response, model(samples.f))
    return figures | {"error": error, "passive": vfcli.check_passivity(model).passive}


def _starting_poles(f, order):
    import numpy as np

    from vfcli.reporting.summary import grid_kind

    spaced = np.geomspace if grid_kind(f) == "logarithmic" else np.linspace
    low = f[f > 0][0] if spaced is np.geomspace else max(f[0], f[-1] / order)
    return 2 * np.pi * spaced(low, f[-1], order // 2) * (1j - 0.01)


def vfit(path, fixed=None, response=None, **options):
    import vfcli

    samples, fit = vfcli.read(path), vfcli.fit
    if fixed:
        options = {
            "order": fixed,
            "start": _starting_poles(samples.f, fixed),
            "max_iter": 10,
            "passive": False,
            "dc": False,
        }
    seconds, result = best_of(lambda: fit(samples, **options))
    # A baseline may have no verdict.
    return _judged(result.model, samples, seconds, response) | {"verdict": getattr(result, "verdict", None)}


def algorithm(example, **options):
    """The error is a share of the true response, between the samples too. With noise, it is the median of 15 trials."""
    import numpy as np

    import vfcli
    from sample_data import networks

    system, order, relative = networks.order_10, 10, example == "Wide band"
    f, between = (np.linspace(0.1, 10, points) / (2 * np.pi) for points in (100, 1000))
    if relative:
        system, order, (f, between) = networks.pdn, 8, (np.geomspace(1e2, 1e9, points) for points in (211, 2000))
    noise = 0.03 * np.sqrt(np.mean(abs(system(f)) ** 2)) * (example == "Noisy")
    options, runs = {"weight": "relative" if relative else "uniform", "proportional": relative} | options, []
    for seed in range(15 if noise else 1):
        samples = vfcli.Samples(f, networks.noisy(system(f), noise, seed))
        seconds, result = best_of(partial(vfcli.fit, samples, order=order, **options))
        size = abs(system(between)) if relative else np.sqrt(np.mean(abs(system(between)) ** 2))
        error = np.sqrt(np.mean(abs((result.model(between) - system(between)) / size) ** 2))
        runs.append((error, sum(step.action in ("relocate", "add") for step in result.history), seconds))
    error, steps, seconds = np.median(runs, axis=0)
    return {"error": error, "steps": int(steps), "seconds": seconds}


def cell(tool, circuit, off):
    """Twenty noisy spectra of random cells, each from values that are `off` times too large or too small."""
    import numpy as np
    from impedance.models.circuits import CustomCircuit

    import vfcli

    f, runs = np.geomspace(0.01, 1e5, 71), []
    s = 2j * np.pi * f
    for seed in range(20):
        random = np.random.default_rng(seed)
        if circuit == "Randles":
            names, truth = ["Rs", "Rct", "W", "Q", "Q_n"], np.array([10, 100, 20, 1e-4, 0.8])
            ours, theirs = "Rs~{}+(Rct~{}+W~{}|Q~{},n~{})", "R0-p(R1-W1,CPE1)"
        else:
            names, truth = ["Rs", "Ra", "Qa", "Qa_n", "Rb", "Qb", "Qb_n"], np.array([10, 30, 1e-5, 0.8, 80, 3e-3, 0.8])
            ours, theirs = "Rs~{}+(Ra~{}|Qa~{},n~{})+(Rb~{}|Qb~{},n~{})", "R0-p(R1,CPE1)-p(R2,CPE2)"
        exponents = np.char.endswith(names, "_n")
        start = np.where(exponents, 0.8, float(off) ** random.choice([-1, 1], len(truth)))
        p = truth = truth * np.where(exponents, 1.15, 3.0) ** random.uniform(-1, 1, len(truth))
        start = np.where(exponents, start, start * truth)
        arms = [(p[1] + p[2] * (2 / s) ** 0.5, *p[3:])] if circuit == "Randles" else [p[1:4], p[4:]]
        z = p[0] + sum(1 / (1 / r + q * s**n) for r, q, n in arms)
        z = z * (1 + 3e-3 * random.normal(size=(len(f), 2)) @ [1, 1j])
        if tool == "vfit":
            seconds, result = best_of(
                partial(vfcli.fit_circuit, vfcli.Samples(f, z, "Z"), circuit=ours.format(*start)), 0.2
            )
            found = np.array([each.value for each in result.elements])
        else:
            peer = CustomCircuit(theirs, initial_guess=start.tolist())
            seconds, result = best_of(partial(peer.fit, f, z, weight_by_modulus=True), 0.2)
            found = result.parameters_
        # Two arcs may change places.
        orders = [found] if circuit == "Randles" else [found, found[[0, 4, 5, 6, 1, 2, 3]]]
        runs.append((seconds, min(abs(each / truth - 1).max() for each in orders)))
    seconds, errors = np.array(runs).T
    return {"seconds": np.median(seconds), "error": np.median(errors), "found": int((errors < 0.1).sum())}


def netlist(path, tol, delays, folder):
    """A fit, and its netlist in ngspice at its own largest safe step. scikit-rf writes the same rational model too."""
    import skrf
    from skrf.vectorFitting import VectorFitting

    import vfcli

    samples, folder = vfcli.read(path), Path(folder)
    seconds, result = best_of(lambda: vfcli.fit(samples, tol=tol, metric="rms", readings="off", delays=delays))
    step = vfcli.max_step(result, rise=EDGE_SECONDS)
    vfcli.save_model(result, folder / "m.cir")
    elements = sum(line[0] in "RCGET" for line in (folder / "m.cir").read_text().splitlines())
    figures = {"coefficients": result.model.coefficients, "elements": elements, "step": step}
    figures["tran"] = _transient_seconds(folder, samples.shape[0], step)
    if not delays:
        vfcli.save_model(result, folder / "m.vfm")
        fitter = VectorFitting(skrf.Network(f=samples.f, s=samples.values.copy(), z0=samples.z0, f_unit="hz"))
        fitter.read_npz(folder / "m.vfm")
        fitter.write_spice_subcircuit_s(str(folder / "m.cir"), fitted_model_name="m")
        figures["peer_tran"] = _transient_seconds(folder, samples.shape[0], step)
    return _judged(result.model, samples, seconds) | figures


def _transient_seconds(folder, ports, step):
    """Pulses through m.cir between mismatched ends. None if that takes too long."""
    import numpy as np

    pins = [f"n{port}" for port in range(ports)]
    deck = ["pulses", ".include m.cir", f"X1 {' '.join(pins)} m", "R0 in n0 30", ".save v(n1)",
            f"V1 in 0 PULSE(0 1 100p {EDGE_SECONDS} {EDGE_SECONDS} 500p 2n)",
            *(f"R{pin} {pin} 0 75" for pin in pins[1:]),
            ".control", f"tran {step} {SPAN_SECONDS}", "wrdata out.txt v(n1)", ".endc", ".end"]  # fmt: skip
    (folder / "deck.cir").write_text("\n".join(deck) + "\n")
    run = partial(subprocess.run, ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, timeout=LONGEST_RUN)
    try:
        seconds = best_of(run)[0]
    except subprocess.TimeoutExpired:
        return None
    assert np.loadtxt(folder / "out.txt")[-1, 0] > 0.999 * SPAN_SECONDS
    (folder / "out.txt").unlink()
    return seconds


def load_step(ports, dense, folder):
    """A plane's netlist, and ngspice's time for a load step on it. A `dense` one keeps every rank and coupling."""
    import numpy as np

    import vfcli
    from sample_data import networks
    from vfcli.engine import model_steps

    if dense:
        model_steps.WORTHS = ()
    f = np.concatenate([np.geomspace(1e4, 3e7, 60, endpoint=False), np.linspace(3e7, 1.5e9, 200)])
    result = vfcli.fit(vfcli.Samples(f, networks.plane(f, ports, 1, 2e-3, 2e-10), "S"))
    vfcli.save_model(result, Path(folder, "m.cir"))
    deck = ["load step", ".include m.cir", f"X1 {' '.join(f'n{port}' for port in range(ports))} m", "V1 in 0 1",
            "R1 in n1 2m", "I1 n0 0 PWL(0 1 2n 1 7n 6)", ".save v(n0)", "R0 n0 m0 20m", "C0 m0 0 20n",
            *(f"R{port} n{port} m{port} 5m\nC{port} m{port} 0 1u" for port in range(2, ports // 2)),
            ".control", "tran 0.1n 100n", "wrdata out.txt v(n0)", ".endc", ".end"]  # fmt: skip
    Path(folder, "deck.cir").write_text("\n".join(deck) + "\n")
    seconds, _ = best_of(partial(subprocess.run, ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True))
    t, volts = np.loadtxt(Path(folder, "out.txt")).T
    elements = sum(line[0] in "RCGET" for line in Path(folder, "m.cir").read_text().splitlines())
    return {"elements": elements, "seconds": seconds, "volts": np.interp(np.linspace(0, 1e-7, 500), t, volts).tolist()}


def generated_family(kind):
    """Frequencies, axes, the response at each point of their grid, and random points between with the true response."""
    import itertools

    import numpy as np

    from sample_data import networks

    f, axes, response = np.linspace(2e8, 3e9, 200), {"c": np.linspace(1, 4.7, 5)}, networks.tuned_notch
    if kind == "lines":
        axes = {"ohms": np.linspace(60, 90, 5), "metres": np.linspace(0.02, 0.03, 5)}

        def response(f, ohms, metres):
            return networks.stepped_line(f, (50, ohms, 50), metres)

    points, noise = itertools.product(*(each.tolist() for each in axes.values())), 1e-3 * ("noisy" in kind)
    files, random = {}, np.random.default_rng(0)
    for seed, point in enumerate(points):
        files[point] = networks.noisy(response(f, *point), noise, seed)
    between = [tuple(random.uniform(each[0], each[-1]) for each in axes.values()) for _ in range(20)]
    return f, axes, files, {point: response(f, *point) for point in between}


def measured_family(table):
    """The files at the middle value of the parameter with most values are kept back. All get the first one's grid."""
    import numpy as np
    from scipy.interpolate import CubicSpline

    from vfcli.formats.data.tables.family_table import read_sweep
    from vfcli.formats.source import Source
    from vfcli.options import ReadOptions, Selection

    swept = read_sweep(Source(table), ReadOptions(), Selection())
    f = swept.runs[0].f[swept.runs[0].f <= min(run.f[-1] for run in swept.runs)]
    files = {tuple(at): CubicSpline(run.f, run.values)(f) for at, run in zip(swept.points.tolist(), swept.runs)}
    levels = [np.unique(own) for own in swept.points.T]
    longest = int(np.argmax([len(own) for own in levels]))
    kept = levels[longest][(len(levels[longest]) - 1) // 2]
    levels[longest] = levels[longest][levels[longest] != kept]
    given, back = ({at: files[at] for at in sorted(files) if (at[longest] == kept) == side} for side in (False, True))
    return f, dict(zip((axis.name for axis in swept.axes), levels)), given, back


def family(kind, tool, real=-1, pairs=-1):
    """`kind` may be a table's path. `real` and `pairs` count scikit-rf's poles; −1 leaves them to its own choice."""
    import numpy as np
    from scipy.interpolate import RegularGridInterpolator
    from skrf import Network
    from skrf.networkSet import NetworkSet
    from skrf.vectorFitting import VectorFittingParametric

    import vfcli

    f, axes, given, between = measured_family(kind) if kind.endswith(".csv") else generated_family(kind)
    points, files = list(given), list(given.values())
    swept = NetworkSet(
        [Network(f=f, f_unit="Hz", s=s, name=str(at), params=dict(zip(axes, at))) for s, at in zip(files, points)]
    )

    def work():
        if tool in ("vfit", "delays"):
            result = vfcli.fit_family(swept, delays=tool == "delays")
            return lambda point: vfcli.member(result, point)(f)
        if tool == "skrf":
            # It turns its own warning of slow convergence into an error, which would end a fit that is still of use.
            warnings.filterwarnings = warnings.showwarning = lambda *arguments, **keywords: None
            (fitter := VectorFittingParametric(swept, real, pairs)).auto_fit()
            return lambda point: fitter.get_model_response(point, f)
        grid = RegularGridInterpolator(
            list(axes.values()), np.reshape(files, (*map(len, axes.values()), *files[0].shape))
        )
        return lambda point: grid(list(point.values()))[0]

    try:
        seconds, predict = best_of(work)
    except np.linalg.LinAlgError:
        # scikit-rf fails so at some orders.
        return {"seconds": np.inf, "error": np.inf, "files": len(files)}
    errors = [np.sqrt(np.mean(abs(predict(dict(zip(axes, at))) - true) ** 2)) for at, true in between.items()]
    return {"seconds": seconds, "error": np.nan_to_num(np.max(errors), nan=np.inf), "files": len(files)}


def skrf(path, fixed=None, passive=False, response=None):
    import numpy as np
    import skrf
    from skrf.vectorFitting import VectorFitting

    import vfcli

    samples = vfcli.read(path)
    network = skrf.Network(f=samples.f, s=samples.values.copy(), z0=samples.z0, f_unit="hz")

    def work():
        fitter = VectorFitting(network)
        if fixed:
            fitter.poles, fitter.max_iterations = _starting_poles(samples.f, fixed), 10
            fitter.vector_fit(init_pole_spacing="custom", enforce_dc=False)
        else:
            fitter.auto_fit()
        if passive:
            # Its test and its enforcement raise on some models, which then stay as they are.
            with suppress(ValueError, RuntimeError, IndexError, np.linalg.LinAlgError):
                fitter.passivity_enforce()
        return fitter

    seconds, fitter = best_of(work)
    residues, d = fitter.residues.T.reshape(-1, *samples.shape), fitter.constant_coeff.reshape(samples.shape)
    model = vfcli.Model(fitter.poles, residues, d.real, None, "S", band_hz=samples.band_hz)
    return _judged(model, samples, seconds, response)


def pyvectorfit(path, fixed):
    import pyvectorfit

    import vfcli

    samples = vfcli.read(path)
    poles = _starting_poles(samples.f, fixed)
    seconds, result = best_of(
        lambda: pyvectorfit.fit(samples.f, samples.values, poles=poles, weights=None, iterations=10)
    )
    theirs = result.model
    kept = theirs.poles.imag >= 0
    model = vfcli.Model(
        theirs.poles[kept], theirs.residues[kept], theirs.d.reshape(samples.shape), None, "S", band_hz=samples.band_hz
    )
    assert abs(model(samples.f) - theirs.response(samples.f)).max() < 1e-6
    return _judged(model, samples, seconds)


def skrf_read(path):
    from skrf.io.touchstone import Touchstone

    return {"seconds": best_of(lambda: Touchstone(path))[0], "mib": _peak_mib()}


def vfit_stages(path, folder, readings):
    """Read, fit, and save and load the binary file, once each."""
    import vfcli

    read, fit, save, load = vfcli.read, vfcli.fit, vfcli.save_model, vfcli.load_model
    reading, samples = best_of(lambda: read(path), 1e-9)
    fitting, result = best_of(lambda: fit(samples, readings=readings), 1e-9)
    saving, _ = best_of(lambda: save(result, Path(folder, "model.vfm")))
    loading, _ = best_of(lambda: load(Path(folder, "model.vfm")))
    return {"read": reading, "fit": fitting, "save": saving, "load": loading, "mib": _peak_mib(), "order": result.order,
            "worst": result.error.worst, "passive": result.passive, "array": samples.values.nbytes / 2**20}  # fmt: skip


def in_memory(ports, points, readings):
    """Through the library. The peak memory includes the samples."""
    import numpy as np

    import vfcli
    from sample_data import networks

    f = np.linspace(3e9 / points, 3e9, points)
    result = vfcli.fit(samples := vfcli.Samples(f, networks.plane(f, ports), "S"), readings=readings)
    return {"seconds": result.seconds, "mib": _peak_mib(), "order": result.order, "worst": result.error.worst,
            "passive": result.passive, "array": samples.values.nbytes / 2**20}  # fmt: skip


def scaling(ports, points):
    """The fit's own time and memory at a fixed order, on generated data."""
    import tracemalloc

    import numpy as np

    import vfcli
    from sample_data import networks

    f = np.linspace(2e10 / points, 2e10, points)
    samples, fit = vfcli.Samples(f, networks.bus(f, ports), "S"), vfcli.fit
    seconds, _ = best_of(lambda: fit(samples, order=40, max_iter=10, passive=False))
    tracemalloc.start()
    fit(samples, order=40, max_iter=10, passive=False)
    return {"seconds": seconds, "mib": tracemalloc.get_traced_memory()[1] / 2**20}


def convolution(steps, order):
    import numpy as np
    from scipy import signal

    import vfcli

    poles = np.linspace(1, 50, order // 2) * (1j - 0.05)
    model = vfcli.Model(poles, np.ones((len(poles), 1, 1)), [[0.0]], band_hz=(0, 10))
    t, drive = np.arange(steps) * 1e-3, np.random.default_rng(0).standard_normal(steps)
    ours, response = best_of(lambda: vfcli.simulate(model, vfcli.Waveform(t, drive, np.empty((steps, 0)))))
    theirs, (_, expected, _) = best_of(lambda: signal.lsim((*model.realise().dense(), model.d), drive, t))
    return {"seconds": ours, "lsim": theirs, "difference": abs(response.values[:, 0] - expected).max()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.path.insert(0, sys.argv[3])
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
