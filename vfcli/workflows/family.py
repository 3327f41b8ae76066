"""From a sweep of responses to one family, and its error between the files."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.metrics import Errors
from vfcli.data.samples import Samples
from vfcli.data.sweep import SweptSamples, from_unit, to_unit, unit_grid
from vfcli.errors import InputError, UsageError
from vfcli.fitting import tuning
from vfcli.fitting.families.ratio import Ratio, Run
from vfcli.fitting.families.search import Form, FormSearch, Trial
from vfcli.fitting.least_squares.basis import Terms, build_basis, to_complex
from vfcli.fitting.order.limits import USELESS
from vfcli.fitting.starts.even import spread_poles
from vfcli.models.family import HIGHEST_DEGREE, Family, polynomials
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.passivity.over_range import NumeratorSpace, Peak, enforce_over_range, scan_range
from vfcli.search.rational import Watch, find_model
from vfcli.search.settings import FitSettings, choose_settings, supported_order
from vfcli.support.arrays import Complex, Index, Real, as_real, power, rms
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_upper
from vfcli.support.spelling import spell
from vfcli.support.threads import parallel_map
from vfcli.workflows.family_result import FamilyResult, judge_family
from vfcli.workflows.member import take_member
from vfcli.workflows.result import Progress, StepLog

# The denominator is fitted to this many combinations of the entries at most.
MOST_RESPONSES = 8
MOST_FOLDS = 30


@dataclass(frozen=True)
class _Data:
    """Every file's distinct entries, times `scales` so that one weight for each frequency suits them all."""

    swept: SweptSamples
    settings: list[FitSettings]
    entries: Entries
    scales: Real
    responses: list[Complex]
    runs: list[Run]

    @property
    def top(self) -> float:
        return 2 * np.pi * self.swept.band_hz[1]


def fit_swept(
    swept: SweptSamples, options: FitOptions, degrees: tuple[int, ...] | None, progress: Progress | None
) -> FamilyResult:
    log, data = StepLog(Deadline(options.time_limit), progress), _prepare(swept, options)
    size = np.sqrt(np.mean([power(run.responses * run.weight).sum(axis=0).mean() for run in data.runs]))
    middle = int(np.argmin(np.linalg.norm(to_unit(swept.axes, swept.points), axis=1)))
    fit_middle = cache(lambda order: _fit_alone(swept.runs[middle], order, options))
    aim, root = min(each.aim for each in data.settings), np.sqrt(swept.runs[0].values[0].size)
    # The search sees the RMS of all entries and files, which the worst of them passes, and the space between them too.
    share = {"rms": 0.35, "worst": 0.25, "peak": 0.08}[options.metric]
    search = FormSearch(
        swept,
        data.runs,
        lambda order: fit_middle(order)[0] / data.top,
        size,
        data.settings[middle].peak,
        share * aim * root,
    )
    orders = range(1, 1 + min(options.max_order or tuning.HIGHEST_FAMILY_ORDER, *map(supported_order, swept.runs)))
    if options.order != "auto":
        orders = range(options.order, options.order + 1)
    first = _first_form(search, _first_order(fit_middle, orders, aim), degrees)

    def note(trial: Trial) -> None:
        log.note(
            "degrees " + ",".join(map(str, trial.form.degrees)),
            trial.form.order,
            trial.error / root,
            trial.left_out / root,
            0,
            0,
        )

    trial = search.search(first, log.deadline, note, orders=orders, fixed_degrees=degrees is not None)
    passive = all(each.passive for each in data.settings)
    space = _numerator_space(data, search, trial, trial.ratio, np.arange(len(swept.runs)), passive)
    family, verdict = enforce_over_range(space) if passive else (family := space.family(space.best), scan_range(family))
    fitted = [
        _error_of(take_member(family, swept.point(point)), settings)
        for point, settings in zip(swept.points, data.settings)
    ]
    left_out, next_point = _leave_out(data, search, trial, family)
    return judge_family(family, verdict, swept, data.settings, fitted, left_out, next_point, options, log)


def _prepare(swept: SweptSamples, options: FitOptions) -> _Data:
    loose = replace(options, order="auto", dc=False, proportional=False)
    settings = [choose_settings(run, loose, None) for run in swept.runs]
    entries = Entries(swept.runs[0].shape, all(each.data.entries.symmetric for each in settings))
    datas = [replace(each.data, entries=entries) for each in settings]
    logs = [np.log(each.entry_weights) for each in datas]
    scales = np.exp(np.mean([(each - each.mean(axis=0)).mean(axis=1) for each in logs], axis=0)) * np.ones(
        len(entries.copies)
    )
    responses, weights = (
        [each.responses * scales[:, None] for each in datas],
        [np.exp(each.mean(axis=0)) for each in logs],
    )
    weighted = np.hstack([as_real(own * weight) for own, weight in zip(responses, weights)])
    mix = np.linalg.svd(weighted, full_matrices=False)[0][:, :MOST_RESPONSES].T
    runs = [
        Run(each.samples.f / swept.band_hz[1], mix @ own, weight)
        for each, own, weight in zip(datas, responses, weights)
    ]
    return _Data(swept, settings, entries, scales, responses, runs)


def _fit_alone(samples: Samples, order: int, options: FitOptions) -> tuple[Complex, float]:
    """The poles of one file at this order, and its error."""
    own = FitOptions(
        order=order, metric=options.metric, weight=options.weight, passive=False, dc=False, proportional=False
    )
    settings = choose_settings(samples, own, None)
    best = find_model(settings, own, Watch(Deadline()), spread_poles(settings.data.omega, order)).misfit
    poles = best.model.poles
    # They are only a basis, and sharp ones would make it a poor one.
    return -np.maximum(-poles.real, tuning.BASIS_DAMPING * poles.imag) + 1j * poles.imag, best.errors[options.metric]


def _first_order(fit: Callable[[int], tuple[Complex, float]], orders: range, aim: float) -> int:
    """The least at which the middle file meets the aim, or is within twice the error of far higher orders."""
    errors: dict[int, float] = {}
    order = orders[0]
    while order in orders:
        errors[order] = fit(order)[1]
        half = min((error for other, error in errors.items() if 2 * other + 4 <= order), default=np.inf)
        if errors[order] <= aim / 2 or (errors[order] > 0.7 * half and errors[order] < USELESS):
            break
        order += max(1, order // 6)
    return min(order for order, error in errors.items() if error <= max(aim / 2, 2 * min(errors.values())))


def _first_form(search: FormSearch, order: int, degrees: tuple[int, ...] | None) -> Form:
    count, source = len(search.swept.axes), search.swept.source
    if degrees is not None and (
        len(degrees) not in (1, count) or not 0 <= min(degrees) <= max(degrees) <= HIGHEST_DEGREE
    ):
        raise UsageError(
            f"{spell('--degree')} takes one number from 0 to {HIGHEST_DEGREE}, or one for each of {count} parameters"
        )
    chosen = (degrees or (1,)) * (count // len(degrees or (1,)))
    if form := search.fullest(order, chosen, (False,) * count):
        return form
    if degrees:
        raise UsageError(
            f"{source}: with some left out, the files are too few for this {spell('--degree')}; "
            "or the order is too high"
        )
    raise InputError(f"{source}: with a file left out, the rest do not span the parameters; add more")


def _numerator_space(
    data: _Data, search: FormSearch, trial: Trial, ratio: Ratio, files: Index, passive: bool
) -> NumeratorSpace:
    problem, powers, first = trial.problem, trial.form.powers, data.swept.runs[0]
    poles, scales = problem.poles, data.scales * np.sqrt(data.entries.copies)
    denominator = ratio.denominator
    unknowns, root = problem.refit_numerator(ratio, trial.error, data.responses, files)

    def rational(terms: Real, **labels: Any) -> Model:
        residues = to_complex(terms, poles) * data.top * np.where(poles.imag, 1, 2)[:, None, None]
        return Model(poles * data.top, residues, terms[-1], band_hz=data.swept.band_hz, **labels)

    def family(own: Real) -> Family:
        terms = data.entries.unpack(own.reshape(len(powers), -1, own.shape[1]))
        above = tuple(rational(each, parameter=first.parameter, z0=first.z0, names=first.names) for each in terms)
        below = tuple(rational(each[:, None, None]) for each in denominator)
        return Family(search.axes(trial.form), powers, above, below, passive)

    def rows(peak: Peak) -> Complex:
        basis = build_basis(np.array([2 * np.pi * peak.hz / data.top]), poles, Terms())[:, 0]
        values = polynomials(peak.unit, powers)
        return np.kron(values, basis) / (values @ denominator @ basis)

    count = sum(len(run.omega) for run in data.runs)
    inverse = solve_upper(root, np.eye(len(root)))
    free = max(trial.error, 1e-7 * search.size) * np.sqrt(count)
    return NumeratorSpace(unknowns / scales, inverse, data.entries, free, count * first.values[0].size, rows, family)


def _error_of(model: Model | Samples, settings: FitSettings) -> Errors:
    return Misfit(model, settings.data.samples, settings.data.weights).errors


def _leave_out(data: _Data, search: FormSearch, trial: Trial, whole: Family) -> tuple[dict[int, Errors], Real]:
    """Each is fitted anew without its files. Another file helps most where these fits disagree, far from any file."""
    files, folds = np.arange(len(data.runs)), data.swept.folds(MOST_FOLDS)
    places, grid = to_unit(whole.axes, data.swept.points), unit_grid(len(whole.axes), 200)

    def without(fold: Index) -> Family:
        others = np.delete(files, fold)
        space = _numerator_space(data, search, trial, trial.problem.iterate(others, trial.levels)[0], others, False)
        return space.family(space.best)

    families, errors = parallel_map(without, folds), dict[int, Errors]()
    for fold, family in zip(folds, families):
        for at in fold.tolist():
            samples = data.settings[at].data.samples
            missed = _error_of(replace(samples, values=family.ratio(places[at], samples.f)), data.settings[at])
            errors[at] = max(errors.get(at, missed), missed, key=lambda each: each.rms)
    distance = np.linalg.norm(grid[:, None] - places, axis=2).min(axis=1)
    far, f = np.argsort(-distance, kind="stable")[:40], data.swept.runs[0].f[:: 1 + len(data.swept.runs[0].f) // 100]
    spread = [
        rms(np.array([each.ratio(unit, f) for each in families[:: 1 + len(families) // 8]]) - whole.ratio(unit, f))
        for unit in grid[far]
    ]
    return errors, from_unit(whole.axes, grid[far[np.argmax(spread * distance[far])]])
