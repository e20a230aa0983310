"""How the sites' order by mean index agrees with other rankings. Agreement is not accuracy."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import kendalltau

from vttsi_pipeline.features.columns import group_means
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import graded_history
from vttsi_pipeline.validation.measures.bootstrap import estimate
from vttsi_pipeline.validation.model_forecasts import index_columns
from vttsi_pipeline.validation.results import Agreement, finite
from vttsi_pipeline.validation.rivals.baselines import Past
from vttsi_pipeline.validation.stress.shifts import spearman, top_overlap
from vttsi_pipeline.validation.units import counted_bins


def agreements(
    model: Model, data: TrainingData, agency: Mapping[str, float], resamples: int
) -> dict[str, Agreement]:
    """`agency` holds a rank for any of the sites, 1 for the worst. Only counted sites have an index."""
    recipe, sites = model.recipe, model.profiles.sites
    bins, rows = counted_bins(data, recipe.timezone)
    index = group_means(index_columns(model, bins, rows)["safety_index"], rows.site, len(sites))
    past = Past(graded_history(data, recipe), model.profiles, recipe.settings.severity_weights)
    others = {
        "crash_counts": past.counts["crashes"],
        "crash_rate": past.crash_rate("crashes"),
        "epdo": past.epdo("crashes"),
        "empirical_bayes": past.empirical_bayes["crashes"],
    }
    if agency:
        others["agency"] = -np.array([agency.get(site, np.nan) for site in sites], float)
    return {name: agreement(index, other, resamples) for name, other in others.items()}


def agreement(index: np.ndarray, other: np.ndarray, resamples: int) -> Agreement:
    both = ~np.isnan(index + other)
    index, other, size = index[both], other[both], int(both.sum())
    picks = [np.arange(size), *np.random.default_rng(0).integers(max(size, 1), size=(resamples, size))]
    correlations = np.array([spearman(index[each], other[each]) for each in picks])
    return Agreement(
        sites=size,
        spearman=estimate(correlations, size),
        kendall=finite(kendalltau(index, other).statistic) if np.isfinite(correlations[0]) else None,
        top_sites_shared=finite(top_overlap(index, other)),
    )
