"""The whole validation: training data and a recipe in, every figure and the verdict out."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import graded_history, month_name
from vttsi_pipeline.periods import BINS_PER_DAY
from vttsi_pipeline.validation.conditions import conditions_trial
from vttsi_pipeline.validation.folds import MIN_OUTCOMES
from vttsi_pipeline.validation.harness import Progress, Trial, crash_trial, live_trial, site_trial
from vttsi_pipeline.validation.ksi import ksi_trial, with_ksi_finding
from vttsi_pipeline.validation.results import Coverage, OmegaTuning, TrialResult, Validation
from vttsi_pipeline.validation.rivals.tree_inputs import Spread
from vttsi_pipeline.validation.settings import ValidationSettings
from vttsi_pipeline.validation.site_years import Gathering
from vttsi_pipeline.validation.stress.omega import tune_omega
from vttsi_pipeline.validation.stress.rankings import agreements
from vttsi_pipeline.validation.stress.robustness import robustness
from vttsi_pipeline.validation.stress.sensitivity import sensitivity
from vttsi_pipeline.validation.summary import summarise
from vttsi_pipeline.validation.verdict import judge

_FEW_BINS = 2 * BINS_PER_DAY


def validate(
    data: TrainingData,
    recipe: Recipe,
    settings: ValidationSettings,
    agency_ranks: Mapping[str, float] | None = None,
    with_omega: bool = False,
    progress: Progress = lambda _: None,
    gathering: Gathering | None = None,
    spread: Spread = map,
) -> Validation:
    model = fit_model(data, recipe)
    counted, none = len(np.unique(data.rows(recipe.timezone).site)), Trial([])
    given: dict[str, Any] = {
        "folds": settings.folds,
        "resamples": settings.resamples,
        "progress": progress,
        "spread": spread,
    }
    yearly, live = (run(data, recipe, **given) if counted else none for run in (crash_trial, live_trial))
    by_site = none
    if counted < len(data.sites) / 2 and recipe.method == "calibrated":
        by_site = site_trial(gathering or Gathering())(data, recipe, **given)
    conditions = conditions_trial(data, recipe, settings.folds, settings.resamples)
    ksi = ksi_trial(by_site.results or yearly.results, graded_history(data, recipe), settings.resamples)
    if counted:
        progress("Moving the parameters, and spoiling the data")
    latest = live if live.outcomes else yearly
    outcome = next(iter(latest.outcomes), None)
    stress: dict[str, Any] = {
        "sensitivity": sensitivity(model, data, settings.draws) if counted else None,
        "robustness": robustness(latest.having(outcome)[-1], outcome) if outcome else None,
        "agreement": agreements(model, data, agency_ranks or {}, settings.resamples) if counted else {},
    }
    # This comes last, because it waits for the trees.
    progress("Resampling the sites")
    next_year, all_sites, next_bin = summarise(yearly), summarise(by_site), summarise(live)
    if next_year is None:
        next_year, all_sites = all_sites, None
    return Validation(
        method=recipe.method,
        verdict=with_ksi_finding(judge(recipe.method, next_year, next_bin, all_sites, conditions), ksi),
        limits=[*_limits(data, model, next_year, next_bin), *model.warnings],
        data=_coverage(data, recipe),
        next_year=next_year,
        all_sites=all_sites,
        next_bin=next_bin,
        conditions=conditions,
        ksi=ksi,
        **stress,
        omega=_omega(yearly if yearly.outcomes else by_site, live) if with_omega else None,
    )


def _omega(yearly: Trial, live: Trial) -> OmegaTuning | None:
    """On crashes, unless VRU crashes are few and VRU events are not."""
    few = not yearly.outcomes or yearly.observed("vru_crashes") < MIN_OUTCOMES
    if few and "vru_events" in live.outcomes:
        return tune_omega(live, "events")
    return tune_omega(yearly, "crashes") if yearly.outcomes else None


def _coverage(data: TrainingData, recipe: Recipe) -> Coverage:
    history, rows = graded_history(data, recipe), data.rows(recipe.timezone)
    return Coverage(
        intersections=history.sites,
        counted_intersections=len(np.unique(rows.site)),
        counted_bins=len(rows),
        crashes=len(history),
        first_month=month_name(history.months[0]),
        last_month=month_name(history.months[-1]),
    )


def _limits(
    data: TrainingData, model: Model, next_year: TrialResult | None, next_bin: TrialResult | None
) -> Iterator[str]:
    rows = data.rows(model.recipe.timezone)
    bins = np.bincount(rows.site)
    if brief := int(((bins > 0) & (bins < _FEW_BINS)).sum()):
        yield (
            f"{brief:,} of {(bins > 0).sum():,} counted intersections have under 48 hours of counts. Those hours "
            "stand for a whole year's traffic, which understates what live counts could add."
        )
    if next_year and any(fold.later_counts for fold in next_year.folds):
        yield (
            "Folds that start before the counts borrow them, for all methods alike. No later crash or event "
            "enters a fit, but a real forecast could not have had those flows."
        )
    if not len(rows):
        yield "No site is counted by the hour, so the sites are tested on where crashes happen, and not on when."
        return
    if next_year and next_year.unit == "site":
        yield "Most crashes have no time of day, so the test is of where they happen, and not of when."
    if next_bin is None:
        yield (
            f"Under {MIN_OUTCOMES} events or crashes fall in counted bins, or the counts span too few days, so the "
            "index is not tested from one bin to the next."
        )
