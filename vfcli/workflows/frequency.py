"""Fitting a frequency response: the steps of one fit, in order."""

from collections.abc import Callable
from dataclasses import replace

from vfcli.data.loads import apply_loads
from vfcli.engine.dc import has_pole_at_dc, with_inferred_dc
from vfcli.engine.fit import find_model
from vfcli.engine.flaws import set_flaws_aside
from vfcli.engine.objective.readings import report_on
from vfcli.engine.settings import choose_settings
from vfcli.models.misfit import Misfit
from vfcli.options import require_absent
from vfcli.support.deadline import Deadline
from vfcli.support.immutable import Deferred, set_fields
from vfcli.verdict.conclusion import conclude
from vfcli.verdict.request import Request, Solved
from vfcli.verdict.result import FitResult, Progress, StepLog
from vfcli.workflows.advice import find_advice
from vfcli.workflows.digital import fit_digital
from vfcli.workflows.immittance import can_fit_as_scattering, find_immittance_model


def fit_samples(
    request: Request,
    progress: Progress | None = None,
    on_model: Callable[[FitResult], None] | None = None,
    on_trial: Callable[[str], None] | None = None,
    on_status: Callable[[str], None] | None = None,
) -> FitResult:
    """`on_model` gets the result before any diagnosis, which adds only words. `on_trial` hears what that tries.

    `on_status` hears of the work within a long step.
    """
    log = StepLog(Deadline(request.options.time_limit), progress, on_status)
    if request.options.sample_rate:
        result = fit_digital(request.repaired(), log)
        if on_model:
            on_model(result)
        return result
    solved = solve(request, log)
    result = conclude(solved, [], log)
    if on_model:
        on_model(result)
    if advice := find_advice(solved, result, solve, log.deadline, on_trial):
        return conclude(solved, advice, log)
    # A copy would lose what its scorecard has worked out.
    set_fields(result, seconds=log.deadline.elapsed())
    return result


def solve(asked: Request, log: StepLog) -> Solved:
    request = asked.repaired()
    options = request.options
    if options.zeros is not None:
        require_absent("zeros", options, "delays")
        # Enforcement, or a held value, would bring the other zeros back.
        options = replace(options, passive=False, dc=False, proportional=False)

    given = choose_settings(request.samples, options, request.weights)
    flaws, settings, judged = set_flaws_aside(given, options, request.weights)
    settings = replace(settings, loading=apply_loads(settings.data.samples, options.loads, request.load_files))
    if options.infers_dc and request.start is None:
        held = with_inferred_dc(settings)
        settings = settings if has_pole_at_dc(held) and not can_fit_as_scattering(held, request) else held

    if options.delays:
        from vfcli.kinds.delays.fit import find_model_with_delays

        solution = find_model_with_delays(settings, options, log.watch, request.starting_poles(settings))
    elif can_fit_as_scattering(settings, request):
        solution = find_immittance_model(settings, request, log.watch)
    else:
        solution = find_model(settings, options, log.watch, request.starting_poles(settings))

    if settings.measured:
        solution = replace(solution, misfit=solution.misfit.of(replace(solution.model, band_hz=judged.samples.band_hz)))
    model, real = solution.model, settings.real_data
    if options.zeros is not None:
        from vfcli.verdict.modes import with_zeros_in_frequency

        model, modes = with_zeros_in_frequency(model, real, options.zeros)
        misfit = Misfit(model.with_record(modes if options.modes else {}), real.samples, real.weights)
        solution, model = replace(solution, misfit=misfit, verdict=None, exact=None), misfit.model
    elif options.modes:
        from vfcli.verdict.modes import modes_in_frequency

        model = model.with_record(modes_in_frequency(model, real, options.constant))
        solution = replace(solution, misfit=Misfit(model, real.samples, real.weights))
    misfit = solution.misfit if judged is settings.data else Misfit(model, judged.samples, judged.weights)
    return Solved(asked, settings, solution, flaws, judged, misfit, Deferred(report_on, settings.find_readings, model))
