"""The index on the latest fold when sensors fail, data come late or counts are noisy."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.columns import to_keys
from vttsi_pipeline.features.rows import MEASURES
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.validation.forecasts import Forecast
from vttsi_pipeline.validation.harness import FoldResult
from vttsi_pipeline.validation.measures.metrics import capture_figures
from vttsi_pipeline.validation.model_forecasts import fit_for_fold, index_columns
from vttsi_pipeline.validation.results import Robustness, Scenario, finite
from vttsi_pipeline.validation.stress.shifts import shift_between

LOSSES = (0.1, 0.2, 0.3, 0.4, 0.5)
LATE_MINUTES = (15, 60)
LATE_MONTHS = 6
NOISES = (0.1, 0.25)


def robustness(result: FoldResult, outcome: str) -> Robustness:
    test = result.fold.test
    base, scenarios = index_columns(result.model, test.bins, test.rows)["safety_index"], []
    for kind, amount, model, bins in _faults(result):
        index = index_columns(model, bins, test.rows)["safety_index"]
        # A unit left without a score cannot be flagged, so it ranks last.
        score = np.nan_to_num(test.mean(index), nan=-1)
        held = result.held(outcome, Forecast(np.ones(len(score)), score))
        caught = capture_figures([held], np.ones((1, held.sites)))["top_10"][0]
        scored, shift = np.isfinite(index).mean(), shift_between(base, index, test.rows.site)
        scenarios.append(
            Scenario(kind=kind, amount=amount, scored=scored, shift=shift, top_10=finite(caught))
        )
    return Robustness(outcome=outcome, start=result.fold.cutoff.date(), scenarios=scenarios)


def _faults(result: FoldResult) -> Iterator[tuple[Any, float, Model, pd.DataFrame]]:
    model, fold, random = result.model, result.fold, np.random.default_rng(0)
    bins, rows = fold.test.bins, fold.test.rows
    yield "none", 0, model, bins
    # Sensors fail for a while, not for single bins: whole hours are lost.
    hours, hour = np.unique(to_keys(rows.site, rows.tick // 4), return_inverse=True)
    luck = random.random(len(hours))[hour]
    for share in LOSSES:
        yield "sensor_loss", share, model, bins[luck >= share]
    for minutes in LATE_MINUTES:
        late = bins.assign(bin_start=bins["bin_start"] + pd.Timedelta(minutes=minutes))
        yield "late_counts", minutes, model, late
    stale = fold.data.before(pd.Timestamp(fold.cutoff) - pd.DateOffset(months=LATE_MONTHS))
    with suppress(VttsiError):  # The records may be no longer than the delay.
        yield (
            "late_crashes",
            LATE_MONTHS,
            fit_for_fold(replace(stale, bins=fold.data.bins), model.recipe),
            bins,
        )
    for spread in NOISES:
        errors = {name: random.lognormal(-(spread**2) / 2, spread, len(bins)) for name in MEASURES}
        yield "noise", spread, model, bins.assign(**{name: rows[name] * errors[name] for name in MEASURES})
