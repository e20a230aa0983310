"""What a fitted model says of held-out units."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vttsi_pipeline.features.clock import tick_start, to_ticks
from vttsi_pipeline.features.columns import to_keys
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.forecast import week_of_rates
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import KINDS
from vttsi_pipeline.validation.units import Units


def fit_for_fold(data: TrainingData, recipe: Recipe) -> Model:
    """A fold's forecasts leave the conditions out. They count only in the fit of an uplift to events."""
    return fit_model(data, recipe, with_conditions=bool((data.rows(recipe.timezone)["events"] > 0).any()))


def index_columns(
    model: Model, bins: pd.DataFrame, rows: Rows, names: Iterable[str] = ("safety_index",)
) -> dict[str, np.ndarray]:
    """Columns of the index table, guardrails and all, for each row. NaN where `bins` gives it no score.

    A few counted days stand for a whole year here, so their own conditions are left out. `by_hour.py` tests those.
    """
    model = model.without(["conditions"])
    if not len(bins):
        return {name: np.full(len(rows), np.nan) for name in names}
    table = score_bins(bins, {"fold": model}, tick_start(rows.tick.min()), tick_start(rows.tick.max() + 1))
    scored = to_keys(model.positions(table["intersection_id"]), to_ticks(table["bin_start"]))
    at = pd.Index(scored).get_indexer(to_keys(rows.site, rows.tick))
    return {name: np.append(table[name].to_numpy(float), np.nan)[at] for name in names}


def expected_rates(model: Model, units: Units, live: bool = True) -> dict[str, np.ndarray]:
    """Crashes, VRU crashes and harm in one bin of each unit; at usual traffic unless `live`.

    A site-hour stands for every day of its type, so it takes only the uplift from the days that were counted.
    """
    risk, crashes, harm = model.risk(units.rows), {}, np.zeros(len(units))
    for kind in KINDS:
        uplift = units.mean(risk.crashes[kind] / risk.static[kind]) if live else 1.0
        crashes[kind] = units.over_span(week_of_rates(model, kind)) * uplift
        harm += crashes[kind] * units.mean(risk.harm[kind] / risk.crashes[kind])
    return {"crashes": crashes["vehicle"] + crashes["vru"], "vru_crashes": crashes["vru"], "harm": harm}


def ablated(model: Model) -> dict[str, Model]:
    """The model with each factor switched off in turn. Nothing is refitted."""
    rates = {kind: changed(each, rate=each.prior_rate) for kind, each in model.prior.rates.items()}
    without_history = changed(model, prior=changed(model.prior, rates=rates))
    # A flow also acts without a coefficient, at a site that was never counted.
    acting = {"time_of_week", *model.profiles.typical}
    acting |= {
        name for each in model.uplift.effects.values() for name, beta in each.coefficients.items() if beta
    }
    others = {
        name: model.without([name]) if name in acting else model
        for name in ("time_of_week", *model.uplift.terms)
    }
    return {"site_history": without_history, **others}
