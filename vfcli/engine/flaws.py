"""Keeping bad samples from changing the model.

An outlier gets no weight. A step is levelled for finding the poles alone: which side of it is right is not known, so
the residues are fitted to the samples as they are.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.flaws import Flaws, find_flaws
from vfcli.data.weighted import WeightedData
from vfcli.engine.settings import FitSettings, Levelled, choose_settings, default_tolerance
from vfcli.models.misfit import Misfit
from vfcli.options import FitOptions

# A fixed order has no aim, and would spend poles on any flaw from this share of the data.
FAINTEST_FLAW = 1e-6
# What levelling leaves adds up along the band, so data with more steps than this is fitted as it is.
MOST_LEVELLED = 3
# It leaves up to this share of a step, so the poles are moved to no lower error.
LEVELLING_ERROR = 0.1


def set_flaws_aside(
    given: FitSettings, options: FitOptions, weights: ArrayLike | None
) -> tuple[Flaws, FitSettings, WeightedData]:
    """The flaws, the settings to fit with, and the data to report errors against.

    That is every sample as it is, but for the repairs that were asked for.
    """
    raw, judged = given.data.samples, given.data
    flaws = find_flaws(raw, judged.weights, given.tolerance if options.order == "auto" else FAINTEST_FLAW * given.size)
    if not flaws:
        return flaws, given, judged
    filled = flaws.fill_outliers(raw)
    settings = choose_settings(flaws.level_steps(filled), options, weights)
    if flaws.steps and "step" in options.repair:
        judged = replace(judged, samples=replace(flaws, outliers={}).level_steps(raw))
    elif flaws.steps:
        settings = _with_steps(flaws, settings, choose_settings(filled, options, weights))
    if not flaws.outliers:
        return flaws, settings, judged
    good = ~np.isin(np.arange(len(raw.f)), list(flaws.outliers))
    weighted = good[:, None, None] * (1.0 if settings.data.weights is None else settings.data.weights)
    held = good if settings.held is None else good & settings.held
    settings = replace(settings, data=replace(settings.data, weights=weighted), held=held)
    if "outliers" in options.repair:
        return flaws, settings, settings.data
    # A tolerance counts the outliers, so the other samples must leave room for them.
    unavoidable, aim = Misfit(filled, raw, given.data.weights).errors[options.metric], settings.tolerance
    if options.tol and options.metric != "peak" and unavoidable < aim:
        settings = replace(settings, tolerance=float(np.sqrt(max(aim**2 - 1.05 * unavoidable**2, 0.01 * aim**2))))
    return flaws, settings, judged


def _with_steps(flaws: Flaws, levelled: FitSettings, stepped: FitSettings) -> FitSettings:
    """A step in gain does not make a passive device active, or a reciprocal one one-way."""
    entries = levelled.data.entries if levelled.data.entries.symmetric else stepped.data.entries
    chosen = levelled if levelled.passive and not stepped.passive else stepped
    settings = replace(chosen, data=replace(stepped.data, entries=entries, dc=chosen.data.dc), stepped=True)
    # So that a tighter aim follows the usual one's path, a step that the usual one does not see is not levelled.
    data, usual = stepped.data, default_tolerance(stepped.size)
    if (
        len(flaws.steps) > MOST_LEVELLED
        or not find_flaws(data.samples, data.weights, max(usual, stepped.tolerance)).steps
    ):
        return settings
    least = LEVELLING_ERROR * max(step.size for step in flaws.steps.values())
    return replace(settings, levelled=Levelled(levelled.data.samples, least))
