"""What one model says of each row by itself, before the guardrail looks at its neighbours."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from vttsi_pipeline.features.conditions.weather import NO_WEATHER, Weather
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.calibrated import Risk, blend
from vttsi_pipeline.model.conditions.multiplier import GROUPS
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.mcdm.methods import METHODS, criteria_of
from vttsi_pipeline.model.mcdm.stacking import Mcdm
from vttsi_pipeline.model.mcdm.uncounted import lacks_traffic, with_stand_in
from vttsi_pipeline.model.published import PublishedRates, published_risk, rolling_mcdm
from vttsi_pipeline.model.settings import TERMS
from vttsi_pipeline.model.uplift.factors import factor_columns

TOP_FACTORS = ("none", "site_history", "time_of_week", *TERMS, *GROUPS)
_NOTABLE = 0.05  # A factor that adds under about 5% is not worth naming.


def score_rows(
    model: Model,
    context: Rows,
    scored: np.ndarray | None = None,
    factors: Sequence[str] = TOP_FACTORS,
    weather: Weather = NO_WEATHER,
) -> dict[str, np.ndarray]:
    """Columns for the scored rows, by default all.

    `top_factor` holds positions in `factors`, `weather_source` in `WEATHER_SOURCES`, and `conditions` numbers
    for `describe`. Only `published` reads the other rows of `context`, which must then be sorted by key.
    """
    scored = np.ones(len(context), bool) if scored is None else scored
    rows = context if scored.all() else context.take(scored)
    risk = model.risk(rows, weather)
    if model.stacking.mcdm:
        columns, reasons = _calibrated(model, model.stacking.mcdm, risk)
    else:
        assert model.published is not None
        columns, reasons = _published(model, model.published, risk, context, scored)
    return columns | {
        "expected_crashes": _total(risk.crashes),
        "expected_vru_crashes": risk.crashes["vru"],
        "expected_harm": _total(risk.harm),
        "condition_factor": _total(risk.in_conditions) / _total(risk.static),
        "conditions": np.full(len(rows), risk.conditions.words, np.int16),
        "weather_source": np.full(len(rows), risk.conditions.source, np.int8),
        "top_factor": _largest(reasons, factors, len(rows)),
    }


def _calibrated(model: Model, mcdm: Mcdm, risk: Risk) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    rows, scales, alpha = risk.rows, model.scales, model.recipe.settings.alpha
    methods, mcdm_index = mcdm.score(criteria_of(rows, model.profiles))
    rt_index = scales.rt(risk.blended)
    low, high = map(scales.rt, risk.blended_interval())
    lacking = lacks_traffic(rows, model.profiles) & bool(model.mcdm_stand_in)
    filled = partial(with_stand_in, model.mcdm_stand_in, lacking, rows)
    methods, mcdm_index = filled(rt_index, methods), filled(rt_index, mcdm_index)
    columns = {
        "safety_index": blend(rt_index, mcdm_index, alpha),
        "index_low": blend(low, filled(low, mcdm_index), alpha),
        "index_high": blend(high, filled(high, mcdm_index), alpha),
        "vehicle_index": scales.vehicle(risk.harm["vehicle"]),
        "vru_index": scales.vru(risk.harm["vru"]),
        "rt_index": rt_index,
        "mcdm_index": mcdm_index,
        **dict(zip(METHODS, methods, strict=True)),
        "eb_rate": (risk.rates["vehicle"].rate + risk.rates["vru"].rate)[rows.site],
        "uplift": _total(risk.crashes) / _total(risk.in_conditions),
        "uncounted": lacking,
        **factor_columns(rows, model.profiles, model.uplift.k),
    }
    return columns, risk.reasons()


def _published(
    model: Model, rates: PublishedRates, risk: Risk, context: Rows, scored: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The paper has no interval, so both ends are the index."""
    settings, scales = model.recipe.settings, model.scales
    paper = published_risk(risk.rows, model.profiles, rates, settings.published)
    methods, mcdm_index = rolling_mcdm(context, scored, model.profiles)
    rt_index = scales.rt(risk.omega * paper.vru + (1 - risk.omega) * paper.vehicle)
    columns = {
        **dict.fromkeys(
            ("safety_index", "index_low", "index_high"), blend(rt_index, mcdm_index, settings.alpha)
        ),
        "vehicle_index": scales.vehicle(paper.vehicle),
        "vru_index": scales.vru(paper.vru),
        "rt_index": rt_index,
        "mcdm_index": mcdm_index,
        **dict(zip(METHODS, methods, strict=True)),
        "eb_rate": rates.rate[risk.rows.site],
        "uplift": paper.uplift,
        "uncounted": np.zeros(len(rt_index), bool),
        **paper.factors,
    }
    return columns, paper.reasons


def _total(by_kind: Mapping[str, np.ndarray]) -> np.ndarray:
    return by_kind["vehicle"] + by_kind["vru"]


def _largest(reasons: Mapping[str, np.ndarray], factors: Sequence[str], size: int) -> np.ndarray:
    top, largest = np.zeros(size, np.int16), np.full(size, _NOTABLE)
    for position, name in enumerate(factors):
        if name in reasons:
            top = np.where(reasons[name] > largest, np.int16(position), top)
            largest = np.maximum(largest, reasons[name])
    return top
