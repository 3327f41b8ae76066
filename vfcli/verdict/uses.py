"""The rows of a scorecard that several kinds of result share."""

from collections.abc import Sequence

import numpy as np

from vfcli.data.paths import find_paths
from vfcli.data.samples import Samples
from vfcli.data.waves import references_of, to_scattering
from vfcli.engine.objective.readings import Reading
from vfcli.engine.passivity.assess import Passivity
from vfcli.engine.passivity.measure import measure_activity
from vfcli.models.dc import DcBasis, describe_dc, unknown_dc_advice
from vfcli.models.delayed import DelayedModel
from vfcli.models.protocol import LinearModel
from vfcli.models.rational import Model
from vfcli.options import DEFAULT_TOL
from vfcli.support.arrays import Real
from vfcli.support.units import hertz_text
from vfcli.verdict.gaps import Spread, find_spread
from vfcli.verdict.misses import worst_miss
from vfcli.verdict.scorecard import Use
from vfcli.verdict.under_load import MISSED, RIGHT, UnderLoad

# Between the samples a model may be free by this many times the aim, or a small error of its own.
FREE_BESIDE = 5


def loaded_use(samples: Samples, judged: UnderLoad, readings: Sequence[Reading], *, channel: bool) -> Use:
    """A channel's ends will be matched, unless the user names loads."""
    own = max(
        (each for each in readings if "loaded" in each.name), key=lambda each: (not each.ok, each.error), default=None
    )
    right, miss = judged.share <= RIGHT, worst_miss(judged.report, samples)
    told = f"impedances, resistances and couplings hold to {MISSED:.0%}" + ", but for a few strays" * bool(miss)
    to_do = None
    if miss and not right:
        told = f"{float(f'{100 * judged.share:.2g}'):g}% of the {miss.kinds} are over {MISSED:.0%} off. {miss.text}"
        to_do = f"Do not rely on {miss.name} {miss.where}."
    if own:
        mine = f"{own.name} is {'within' if own.ok else 'off by'} {own.error:.2%}, at worst at {hertz_text(own.hz)}"
        told, to_do = (
            f"{mine}; otherwise {told}",
            to_do if own.ok else f"Do not rely on {own.name} near {hertz_text(own.hz)}.",
        )
    return Use.judged(
        "loaded", right and (not own or own.ok), judged.share, told, to_do, decides=bool(own) or not channel
    )


def dc_use(model: LinearModel, basis: DcBasis, samples: Samples | None = None, *, advise: bool = True) -> Use:
    """It decides nothing until a netlist is written. `advise` if the command has an option that gives DC."""
    if basis != "unknown":
        source = {"sample": "", "given": "; as given", "inferred": "; read off the lowest samples"}[basis]
        return Use("dc", "ok", False, None, describe_dc(model) + source)
    paths = None
    if samples and samples.parameter != "transfer":
        paths = find_paths(to_scattering(samples.values[:20], samples.parameter, references_of(samples)))
    told = f"the samples start at {hertz_text(model.band_hz[0])}, and the model's own is a guess ({describe_dc(model)})"
    to_do = unknown_dc_advice(model, through=bool(paths)) if advise else "Do not rely on its bias point."
    return Use("dc", "unknown", False, None, told, to_do)


def spread_between(model: Model, samples: Samples, weights: Real | None, by_entry: Real) -> Spread:
    """In the entry that fits worst."""
    row, column = np.unravel_index(np.argmax(by_entry), by_entry.shape)
    weight = np.broadcast_to(1.0 if weights is None else weights, samples.values.shape)[:, row, column]
    sizes = abs(model.residues).max(axis=(1, 2), initial=0)
    if isinstance(model, DelayedModel):
        sizes = np.maximum(sizes, abs(model.delayed.residues).max(axis=0, initial=0))
    # The step up from 0 Hz is a matter of DC.
    above = slice(int(samples.f[0] == 0 and len(samples.f) > 2), None)
    return find_spread(samples.f[above], weight[above], model.poles, sizes, float(by_entry[row, column]))


def freedom_allowed(aim: float, error: float) -> float:
    return FREE_BESIDE * max(aim, min(error, FREE_BESIDE * DEFAULT_TOL))


def between_use(spread: Spread, aim: float, error: float) -> Use:
    ok = spread.size <= freedom_allowed(aim, error)
    told = f"the samples hold it to about {spread.size:.0e}"
    if not ok:
        size = f"about {spread.size:.1g}" if spread.size < 1 else "more than its own size"
        told = f"the samples leave it free by {size} near {hertz_text(spread.hz)}"
    return Use.judged("between", ok, spread.size, told, f"Add a sample at {hertz_text(spread.hz)}, and fit again.")


def passive_use(model: LinearModel, verdict: Passivity | None, samples: Samples | None) -> list[Use]:
    """A stable transfer function has no such row, and it does not decide for active data."""
    avoid = "Keep it out of transient simulations."
    if not model.stable:
        return [Use.judged("passive", False, None, "it is unstable", avoid)]
    if verdict is None:
        return []
    worst = verdict.worst if np.isfinite(verdict.worst) else None
    active = not verdict.passive and samples is not None and measure_activity(samples).active
    told = verdict.describe(model.parameter) + ", as the data is active" * active
    return [Use.judged("passive", verdict.passive, worst, told, None if active else avoid, decides=not active)]
