"""From a sweep of responses to one family, and its error between the files."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.metrics import Errors
from vfcli.data.sweep import SweptSamples, from_unit, to_unit, unit_grid
from vfcli.engine.dc import has_pole_at_dc, with_inferred_dc
from vfcli.engine.fit import Watch, find_model
from vfcli.engine.poles.fixed import EXACT_UP_TO
from vfcli.engine.settings import FitSettings, choose_settings
from vfcli.kinds.families.result import Assessed, FamilyResult, judge_family
from vfcli.kinds.families.search import FamilyIterate, FamilySteps, find_family
from vfcli.kinds.families.take import member_at
from vfcli.models.dc import DcBasis
from vfcli.models.family import Family
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Index, rms
from vfcli.support.deadline import Deadline
from vfcli.support.threads import parallel_map
from vfcli.verdict.result import StepLog

MOST_FOLDS = 30
# A file that a rational model fits to this share has neither noise nor a skin effect.
EXACT = 1e-8
# So many of the places furthest from any file are looked at. At a few of them, so is the member as written.
FAR_PLACES, FAR_MEMBERS = 40, 6


def fit_swept(
    swept: SweptSamples,
    options: FitOptions,
    degrees: tuple[int, ...] | None,
    weights: Sequence[ArrayLike | None],
    *,
    exportable: bool,
) -> FamilyResult:
    """`weights` are each file's. With `exportable`, a family that has a netlist comes before a more accurate one."""
    log = StepLog(Deadline(options.time_limit), None)
    alone = [choose_settings(run, options, own) for run, own in zip(swept.runs, weights)]
    files = _made_alike(alone)
    held, basis = _with_dc(files, options)
    found = find_family(swept, held, options, degrees, log.watch, member_at)
    chosen, other = (
        (found.exportable, found.best) if exportable and found.exportable else (found.best, found.exportable)
    )
    assessed = _assess(chosen, found.steps, files)
    rival = _assess(other, found.steps, files) if other and other is not chosen else None
    return judge_family(assessed, rival, found.stop, swept, alone, options, log, basis)


def _made_alike(files: Sequence[FitSettings]) -> list[FitSettings]:
    entries = replace(files[0].data.entries, symmetric=all(each.data.entries.symmetric for each in files))
    terms, passive = max(each.terms for each in files), all(each.passive for each in files)
    return [replace(each, data=replace(each.data, entries=entries), terms=terms, passive=passive) for each in files]


def _with_dc(files: list[FitSettings], options: FitOptions) -> tuple[list[FitSettings], DcBasis]:
    """DC is held in every file, or in none."""
    if all(each.data.omega[0] == 0 for each in files):
        return files, "sample"
    held = [with_inferred_dc(each) for each in files] if options.infers_dc else files
    if held[0].measured and _is_exact(files[len(files) // 2]):
        # Exact data shows its own DC.
        return files, "inferred"
    return (
        (held, "inferred")
        if all(each.data.dc is not None and not has_pole_at_dc(each) for each in held)
        else (files, "unknown")
    )


def _is_exact(settings: FitSettings) -> bool:
    plain = replace(settings, passive=False, readings=None, gain=1.0, max_order=min(settings.max_order, EXACT_UP_TO))
    return find_model(plain, FitOptions(), Watch(Deadline(None))).misfit.errors.rms < EXACT * settings.size


def _errors_of(misses: Complex, settings: FitSettings) -> Errors:
    samples = settings.data.samples
    return Misfit(replace(samples, values=samples.values + misses), samples, settings.data.weights).errors


def _assess(iterate: FamilyIterate, steps: FamilySteps, files: Sequence[FitSettings]) -> Assessed:
    """Each fold is fitted from scratch without its files, and then changed as enforcement changed the family."""
    (family, _, free, members), trial, swept = iterate.written, iterate.fit, steps.forms.swept
    places, folds = to_unit(family.axes, swept.points), swept.folds(MOST_FOLDS)

    def without(fold: Index) -> Family:
        others = np.delete(np.arange(len(files)), fold)
        with np.errstate(all="ignore"):
            ratio = trial.problem.iterate(others, (trial.level, max(trial.level, 1e-2 * steps.stack.size)))[0]
        space = steps.space(trial._replace(ratio=ratio), others)
        return space.family(space.best)

    refitted, left_out = parallel_map(without, folds), dict[int, Errors]()
    for fold, own in zip(folds, refitted):
        for at in fold.tolist():
            samples = files[at].data.samples
            moved = own.ratio(places[at], samples.f) - free.ratio(places[at], samples.f)
            missed = _errors_of(members[at](samples.f) + moved - samples.values, files[at])
            left_out[at] = Errors.worst_of([left_out.get(at, missed), missed])
    fitted = [Misfit(model, own.data.samples, own.data.weights).errors for model, own in zip(members, files)]

    grid = unit_grid(len(family.axes), 200)
    distances = np.linalg.norm(grid[:, None] - places, axis=2)
    far = np.argsort(-distances.min(axis=1), kind="stable")[:FAR_PLACES]
    between = []
    for at in far[:: FAR_PLACES // FAR_MEMBERS] if family is not free or not iterate.written.exportable else ():
        f = (nearest := files[distances[at].argmin()]).data.samples.f
        between.append(_errors_of(member_at(family, grid[at])(f) - free.ratio(grid[at], f), nearest))
    # Another file helps most where the folds disagree, far from any file.
    f, some = swept.runs[0].f[:: 1 + len(swept.runs[0].f) // 100], refitted[:: 1 + len(refitted) // 8]
    spread = [rms(np.array([each.ratio(unit, f) for each in some]) - free.ratio(unit, f)) for unit in grid[far]]
    next_point = from_unit(family.axes, grid[far[np.argmax(spread * distances[far].min(axis=1))]])
    return Assessed(
        iterate.written, fitted, left_out, Errors.worst_of([*left_out.values(), *fitted, *between]), next_point
    )
