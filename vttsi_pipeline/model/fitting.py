"""Fitting, one function per calibration asset. Each is deterministic, and takes the stages before it."""

import numpy as np

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.clock import tick_start, to_ticks
from vttsi_pipeline.features.conditions.weather import Weather
from vttsi_pipeline.features.profiles import SiteProfiles, build_profiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.calibrated import Risk, blend
from vttsi_pipeline.model.conditions.fitting import fit_conditions
from vttsi_pipeline.model.conditions.multiplier import NO_CONDITIONS, Conditions
from vttsi_pipeline.model.conditions.overlap import with_overlap
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.isotonic import IsotonicCalibration, fit_isotonic
from vttsi_pipeline.model.mcdm.methods import criteria_of
from vttsi_pipeline.model.mcdm.stacking import StackingWeights, fit_stacking
from vttsi_pipeline.model.mcdm.uncounted import fit_stand_in, lacks_traffic, with_stand_in
from vttsi_pipeline.model.published import (
    PublishedRates,
    fit_published,
    published_constants,
    published_risk,
    rolling_mcdm,
)
from vttsi_pipeline.model.rates.prior import EbPrior, fit_prior
from vttsi_pipeline.model.reference import REFERENCE_BINS, counted_reference, network_reference
from vttsi_pipeline.model.scale import Scales, percentile_curve, rising_percentiles
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import crash_history
from vttsi_pipeline.model.training.outcomes import Outcome, build_outcome
from vttsi_pipeline.model.uplift.fitting import fit_uplift
from vttsi_pipeline.model.uplift.multiplier import UpliftModel

REFERENCE_WINDOWS = 200


def fit_site_profiles(data: TrainingData, recipe: Recipe) -> SiteProfiles:
    if not len(data.intersections):
        raise VttsiError("No crash up to this month has a position, so there is no site. Fit a later month.")
    return build_profiles(data.sites, data.rows(recipe.timezone), data.totals(recipe.timezone))


def fit_eb_prior(data: TrainingData, recipe: Recipe, profiles: SiteProfiles) -> EbPrior:
    """`published` has no crash forecast of its own, so it takes its expected crashes from here too."""
    return fit_prior(crash_history(data, recipe), profiles, recipe.settings)


def fit_condition_effects(data: TrainingData, recipe: Recipe) -> Conditions:
    if recipe.method == "published":
        return NO_CONDITIONS
    return fit_conditions(data.recorded, data.sites, data.weather, recipe)


def fit_uplift_model(
    data: TrainingData,
    recipe: Recipe,
    profiles: SiteProfiles,
    prior: EbPrior,
    conditions: Conditions = NO_CONDITIONS,
) -> UpliftModel:
    if recipe.method == "published":
        return UpliftModel(k=published_constants(recipe.settings.published))
    rows, history = data.uplift_rows(recipe.timezone), crash_history(data, recipe)

    def conditions_in(bins: Rows) -> list[np.ndarray]:
        return conditions.of(bins, data.weather).controls

    return fit_uplift(rows, history, profiles, prior, recipe.settings, data.extra_terms, conditions_in)


def fit_stacking_weights(
    data: TrainingData, recipe: Recipe, profiles: SiteProfiles, prior: EbPrior, uplift: UpliftModel
) -> StackingWeights:
    if recipe.method == "published":
        return StackingWeights()
    reference = counted_reference(data.rows(recipe.timezone), len(profiles.sites))
    return fit_stacking(reference, _outcome(data, recipe, uplift), profiles)


def fit_isotonic_calibration(
    data: TrainingData,
    recipe: Recipe,
    profiles: SiteProfiles,
    prior: EbPrior,
    uplift: UpliftModel,
    stacking: StackingWeights,
) -> IsotonicCalibration:
    if recipe.method == "published":
        return IsotonicCalibration()
    reference, outcome = (
        network_reference(data.rows(recipe.timezone), profiles),
        _outcome(data, recipe, uplift),
    )
    return fit_isotonic(reference, outcome, profiles, prior, uplift, stacking, recipe.settings)


def assemble_model(
    data: TrainingData,
    recipe: Recipe,
    profiles: SiteProfiles,
    prior: EbPrior,
    uplift: UpliftModel,
    stacking: StackingWeights,
    isotonic: IsotonicCalibration,
    conditions: Conditions = NO_CONDITIONS,
) -> Model:
    """Add what depends on all the stages: the index's scales and percentiles, and the conditions' overlap.

    The scales are set in a year's average conditions, so that the weather of the counted days does not move them.
    """
    history, published, stand_in = crash_history(data, recipe), None, None
    if stacking.mcdm:
        reference = network_reference(data.rows(recipe.timezone), profiles)
        risk = Risk(reference, profiles, prior.rates, uplift, recipe.settings.omega_vru)
        scales = risk.scales()
        mcdm_index = stacking.mcdm.score(criteria_of(reference, profiles))[1]
        rt_index, lacking = scales.rt(risk.blended), lacks_traffic(reference, profiles)
        stand_in = fit_stand_in(rt_index[~lacking], mcdm_index[~lacking])
        mcdm_index = with_stand_in(stand_in, lacking, reference, rt_index, mcdm_index)
        percentiles = rising_percentiles(blend(rt_index, mcdm_index, recipe.settings.alpha))
    else:
        published = fit_published(history, profiles, recipe.settings.published)
        scales, index = _published_reference(data, recipe, profiles, published)
        percentiles = percentile_curve(index)
    traffic = (data.rows(recipe.timezone), data.totals(recipe.timezone), data.uplift_rows(recipe.timezone))
    last_tick = max(rows.tick.max(initial=history.tick.max()) for rows in traffic)
    if conditions.acts:
        counted = Risk(
            traffic[0].sample(REFERENCE_BINS), profiles, prior.rates, uplift, recipe.settings.omega_vru
        )
        conditions = _beside_traffic(conditions, counted, data.weather)
        last_tick = max(last_tick, to_ticks(data.recorded["timestamp"]).max())
    return Model(
        recipe=recipe,
        trained_until=tick_start(last_tick + 1),
        profiles=profiles,
        prior=prior,
        uplift=uplift,
        stacking=stacking,
        isotonic=isotonic,
        conditions=conditions,
        published=published,
        scales=scales,
        percentiles=percentiles,
        mcdm_stand_in=stand_in,
    )


def fit_model(data: TrainingData, recipe: Recipe, with_conditions: bool = True) -> Model:
    profiles = fit_site_profiles(data, recipe)
    prior = fit_eb_prior(data, recipe, profiles)
    conditions = fit_condition_effects(data, recipe) if with_conditions else NO_CONDITIONS
    uplift = fit_uplift_model(data, recipe, profiles, prior, conditions)
    stacking = fit_stacking_weights(data, recipe, profiles, prior, uplift)
    isotonic = fit_isotonic_calibration(data, recipe, profiles, prior, uplift, stacking)
    return assemble_model(data, recipe, profiles, prior, uplift, stacking, isotonic, conditions)


def _beside_traffic(conditions: Conditions, counted: Risk, weather: Weather) -> Conditions:
    compared = counted.deviations.compared
    uplifts = {kind: np.log(each / counted.static[kind])[compared] for kind, each in counted.crashes.items()}
    betas = {kind: each.coefficients for kind, each in counted.uplift.effects.items()}
    return with_overlap(conditions, counted.rows.take(compared), weather, uplifts, betas)


def _outcome(data: TrainingData, recipe: Recipe, uplift: UpliftModel) -> Outcome:
    history = crash_history(data, recipe)
    return build_outcome(uplift.outcome, data.rows(recipe.timezone), history, recipe.settings.folds)


def _published_reference(
    data: TrainingData, recipe: Recipe, profiles: SiteProfiles, rates: PublishedRates
) -> tuple[Scales, np.ndarray]:
    """The scales, and the index in a sample of windows."""
    rows, settings = data.rows(recipe.timezone), recipe.settings
    if not len(rows):
        raise VttsiError(
            "The `published` method scales its index by the training bins, and there are no counts before "
            'the cut-off. Add counts, fit a later month, or use method = "calibrated".'
        )
    risk = published_risk(rows, profiles, rates, settings.published)
    omega = profiles.omega(settings.omega_vru)
    scales = Scales.of(risk.vehicle, risk.vru, omega[rows.site], knee=None)
    ticks = np.unique(rows.tick)
    scored = np.isin(rows.tick, np.random.default_rng(0).permutation(ticks)[:REFERENCE_WINDOWS])
    blended = omega[rows.site] * risk.vru + (1 - omega[rows.site]) * risk.vehicle
    return scales, blend(scales.rt(blended[scored]), rolling_mcdm(rows, scored, profiles)[1], settings.alpha)
