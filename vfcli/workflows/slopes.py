"""Fitting values together with their derivatives, at a given order."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.quadrature import cell_widths
from vfcli.data.samples import Samples
from vfcli.engine.fit import MAX_RELOCATIONS
from vfcli.engine.least_squares.residues import rational_model
from vfcli.engine.least_squares.slope_fit import SlopeFit, SlopeProblem
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.poles.vector_fitting import relocate, vector_fitting_step
from vfcli.engine.settings import choose_settings
from vfcli.errors import UsageError
from vfcli.kinds.repair import make_passive
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions, require_absent
from vfcli.support.deadline import Deadline
from vfcli.verdict.conclusion import conclude_plainly
from vfcli.verdict.result import FitResult, Progress, StepLog


def fit_with_slopes(
    samples: Samples, slopes: ArrayLike, options: FitOptions, weights: ArrayLike | None, progress: Progress | None
) -> FitResult:
    """`slopes` is dH/df, shaped like the values."""
    require_absent(
        "derivatives",
        options,
        "algorithm",
        "conjugate",
        "dc",
        "delays",
        "load",
        "readings",
        "modes",
        "repair",
        "sample_rate",
        "shift",
    )
    slopes, count = np.asarray(slopes, complex), len(samples.f)
    if slopes.shape[:1] != (count,) or slopes.size != samples.values.size or not np.isfinite(slopes).all():
        raise UsageError(f"{samples.source}: derivatives must be finite, and shaped like the values")
    if options.order == "auto" or options.order >= 2 * count:
        raise UsageError(f"{samples.source}: a fit with derivatives needs a given order, up to {2 * count - 1}")
    log = StepLog(Deadline(options.time_limit), progress)
    settings = choose_settings(replace(samples, precise_from_hz=0), replace(options, order="auto", dc=False), weights)
    data, copies = settings.data, np.sqrt(settings.data.entries.copies)[:, None]
    by_omega = data.entries.average(slopes.reshape(samples.values.shape)) * samples.f[-1] * copies
    # Over a cell of width Δ, an error e + e' x has the mean square |e|² + |e'|² Δ²/12. No cell is wider than its own
    # frequency, beyond which that straight line means nothing.
    reach = np.minimum(cell_widths(data.omega), np.maximum(data.omega, data.omega[1])) / np.sqrt(12)
    weight = np.broadcast_to(data.entry_weights, data.responses.shape)
    problem = SlopeProblem(
        data.omega,
        np.hstack([data.responses, by_omega]),
        np.hstack([weight, weight * reach]),
        settings.terms,
        not options.allow_unstable,
    )

    def misfit_of(fit: SlopeFit) -> Misfit:
        return Misfit(rational_model(data, fit.poles, settings.terms, fit.unknowns / copies.T), samples, data.weights)

    def note(action: str, misfit: Misfit) -> None:
        log.note(action, misfit.model.order, misfit.errors)

    first, steps = SlopeFit(problem, spread_poles(data.omega, options.order)), options.max_iter or MAX_RELOCATIONS
    note("start", misfit_of(first))
    fit = relocate(
        first, vector_fitting_step, steps, log.deadline, gain=0.01, patience=3,
        seen=lambda each: note("relocate", misfit_of(each)),
    )  # fmt: skip
    final = free = misfit_of(fit)
    if settings.passive and (passive := make_passive(free.model)) is not free.model:
        note("enforce", final := Misfit(passive, samples, data.weights))
    return conclude_plainly(final, None if final is free else free.errors, samples, settings, "order", options, log)
