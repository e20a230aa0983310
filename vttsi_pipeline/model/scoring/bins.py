"""The one scoring function. A bin's score depends on the features and the models, never on the range."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from vttsi_pipeline.data_contracts.outputs import DATA_QUALITIES, RISK_BANDS, WEATHER_SOURCES
from vttsi_pipeline.features.clock import first_tick_from, hour_of_week, to_times
from vttsi_pipeline.features.conditions.weather import NO_WEATHER, Weather
from vttsi_pipeline.features.rows import MEASURES, Rows
from vttsi_pipeline.model.conditions.multiplier import describe
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.published import WINDOW_BINS
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.model.scoring.gaps import FILL_BINS, Timeline, lay_out
from vttsi_pipeline.model.scoring.guardrails import limit_rate, reach
from vttsi_pipeline.model.scoring.parts import TOP_FACTORS, score_rows
from vttsi_pipeline.periods import BIN

_LIMITED = ("safety_index", "index_low", "index_high")
_PARTS = ("vehicle_index", "vru_index", "rt_index", "mcdm_index", "saw", "edas", "codas")
_EXPECTED = ("expected_crashes", "expected_vru_crashes", "expected_harm")
_REASONS = ("eb_rate", "uplift", "f_speed", "f_variance", "f_conflict")


def lookback(models: Iterable[Model]) -> timedelta:
    """How long before its first bin a run needs features."""
    limit_bins, window_bins = _memory(list(models))
    return (limit_bins + window_bins + FILL_BINS) * BIN


def score_bins(
    features: pd.DataFrame,
    models: Mapping[str, Model],
    start: datetime,
    end: datetime,
    weather: Weather = NO_WEATHER,
) -> pd.DataFrame:
    """Every column of the index for the bins that start from `start` up to `end`, sorted by key.

    `models` is keyed by id, oldest first, and `features` reaches back by their `lookback`. An hour that
    `weather` lacks gets the season's usual weather.
    """
    fitted = list(models.values())
    first, (limit_bins, window_bins) = first_tick_from(start), _memory(fitted)
    extra = sorted({name for model in fitted for name in model.uplift.terms} - set(TOP_FACTORS))
    factors = (*TOP_FACTORS, *extra)
    line = lay_out(
        features, (*MEASURES, "events", *extra), first - limit_bins - window_bins, first_tick_from(end)
    )
    owner, in_sample = _owners(line.tick, fitted)
    owner[line.tick < first - limit_bins] = -1  # These only fill the first windows.
    raw = _score_by_model(line, owner, fitted, factors, weather)
    steps = np.array([model.recipe.max_step for model in fitted])[owner]
    follows = line.follows & np.roll(owner >= 0, 1)
    kept = np.flatnonzero(line.tick >= first)
    limited = {name: limit_rate(raw[name], follows, line.major, steps)[kept] for name in _LIMITED}
    index, owner = limited["safety_index"], owner[kept]
    percentile, probability = _from_index(
        index, raw["expected_crashes"][kept], raw["uncounted"][kept], owner, fitted
    )

    def compact(names: Iterable[str]) -> dict[str, np.ndarray]:
        return {name: raw[name].astype(np.float32)[kept] for name in names}

    columns = {
        "intersection_id": pd.Categorical.from_codes(line.site[kept], line.ids),
        "bin_start": to_times(line.tick[kept]),
        "safety_index": index,
        "risk_band": _labels(band_numbers(index), RISK_BANDS),
        "index_low": limited["index_low"],
        "index_high": limited["index_high"],
        "percentile": percentile,
        **{name: raw[name][kept] for name in _PARTS},
        **compact(_EXPECTED),
        "incident_probability": probability,
        **compact(_REASONS),
        "top_factor": _labels(raw["top_factor"][kept], factors),
        "data_quality": _labels((line.imputed + np.int8(2) * line.sampled)[kept], DATA_QUALITIES),
        "rate_limited": index != raw["safety_index"][kept],
        "in_sample": in_sample[kept],
        "model_id": _labels(owner, list(models)),
        **compact(["condition_factor"]),
        "conditions": _described(raw["conditions"][kept]),
        "weather_source": _labels(raw["weather_source"][kept], WEATHER_SOURCES),
    }
    return pd.DataFrame(columns, copy=False)


def _memory(models: Sequence[Model]) -> tuple[int, int]:
    """The earlier bins that the rate limit reads, and those that an MCDM window reads before them."""
    rolling = any(model.published for model in models)
    return 2 * max(reach(model.recipe.max_step) for model in models), (WINDOW_BINS - 1) * rolling


def _owners(ticks: np.ndarray, models: Sequence[Model]) -> tuple[np.ndarray, np.ndarray]:
    """The newest model trained only on data before each bin; failing that, the earliest, in sample."""
    owner = np.full(len(ticks), -1, np.int32)
    for position, model in enumerate(models):
        owner[ticks >= first_tick_from(model.trained_until)] = position
    return np.maximum(owner, 0), owner < 0


def _score_by_model(
    line: Timeline, owner: np.ndarray, models: Sequence[Model], factors: Sequence[str], weather: Weather
) -> dict[str, np.ndarray]:
    used = np.flatnonzero(np.bincount(owner + 1)[1:]).tolist() or [0]
    columns: dict[str, np.ndarray] = {}
    for position in used:
        model, own = models[position], owner == position
        site, hour = model.positions(line.ids)[line.site], hour_of_week(line.tick, model.recipe.timezone)
        scores = score_rows(model, Rows(site, line.tick, hour, line.values), own, factors, weather)
        if own.all():
            return scores
        for name, values in scores.items():
            columns.setdefault(name, np.zeros(len(owner), values.dtype))[own] = values
    return columns


def _from_index(
    index: np.ndarray, expected: np.ndarray, uncounted: np.ndarray, owner: np.ndarray, models: Sequence[Model]
) -> tuple[np.ndarray, np.ndarray]:
    percentile, probability = np.zeros((2, len(index)), np.float32)
    for position in np.flatnonzero(np.bincount(owner)).tolist():
        own = owner == position
        percentile[own] = models[position].percentiles(index[own])
        probability[own] = models[position].isotonic.probability(index[own], expected[own], uncounted[own])
    return percentile, probability


def _described(codes: np.ndarray) -> pd.Categorical:
    present = np.bincount(codes) > 0
    return _labels(
        (present.cumsum() - 1)[codes], [describe(code) for code in np.flatnonzero(present).tolist()]
    )


def _labels(codes: np.ndarray, names: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, list(names), validate=False)
