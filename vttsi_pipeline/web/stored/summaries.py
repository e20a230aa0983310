"""Totals of the index over a period, by intersection and by bin, put together from cached days."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import date

import numpy as np
import pyarrow as pa

from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.periods import BIN_US, BINS_PER_DAY, DAY
from vttsi_pipeline.steps.index.index_rows import INDEX_SCHEMA
from vttsi_pipeline.steps.outputs.exports import widened
from vttsi_pipeline.web.schemas import VIEW_COLUMNS
from vttsi_pipeline.web.stored.lake_reader import SITE, Ids, is_among, microseconds, positions_in
from vttsi_pipeline.web.stored.results import INDEX, Refusal, Results, Sites
from vttsi_pipeline.web.stored.scores import KEY, read_scores
from vttsi_pipeline.web.stored.window import Window

MOST_BINS_BLENDED = 3_500_000
_HIGH = RISK_BANDS.index("high")
_COLUMNS = (*KEY, *VIEW_COLUMNS.values(), "expected_crashes", "data_quality")


@dataclass(frozen=True)
class Totals:
    """By intersection: `bins`, `imputed` and `expected`; `total`, `peak` and `high`, each with a row per view.

    By view and bin of the day: `bands`, which counts the intersections in each, and their `bin_total`.
    """

    bins: np.ndarray
    imputed: np.ndarray
    expected: np.ndarray
    total: np.ndarray
    peak: np.ndarray
    high: np.ndarray
    bands: np.ndarray
    bin_total: np.ndarray

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, field.name).nbytes for field in fields(self))


@dataclass(frozen=True)
class DayTotals(Totals):
    """Only the intersections in `scored` have entries: a city's year would not fit the cache otherwise."""

    scored: np.ndarray


@dataclass(frozen=True)
class Summary(Totals):
    """The totals of a period in one view. Its arrays by bin follow `ticks`."""

    ticks: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.total / np.maximum(self.bins, 1)


def summarise(
    results: Results, sites: Sites, window: Window, view: str, alpha: float | None = None, ids: Ids = None
) -> Summary:
    days = window.touched(results.reader.days(INDEX))
    alpha = _alpha_that_matters(results, days, alpha if view == "combined" else None, ids)
    totals = [_day_totals(results, sites, day, window.within(day), alpha, ids) for day in days]
    row = list(VIEW_COLUMNS).index(view)
    midnights = np.array(days, "datetime64[D]").astype(np.int64) * BINS_PER_DAY

    def by_site(values: Callable[[DayTotals], np.ndarray], kind: type, join: np.ufunc = np.add) -> np.ndarray:
        whole: np.ndarray = np.zeros(len(sites), kind)
        for day in totals:
            whole[day.scored] = join(whole[day.scored], values(day))
        return whole

    peak = by_site(lambda day: day.peak[row], float, np.maximum)
    return Summary(
        bins=by_site(lambda day: day.bins, np.int64),
        imputed=by_site(lambda day: day.imputed, np.int64),
        expected=by_site(lambda day: day.expected, float),
        total=by_site(lambda day: day.total[row], float),
        peak=widened(pa.chunked_array([peak]).cast(INDEX_SCHEMA.field(VIEW_COLUMNS[view]).type)).to_numpy(),
        high=by_site(lambda day: day.high[row], np.int64),
        ticks=(midnights[:, None] + np.arange(BINS_PER_DAY)).ravel(),
        bands=np.array([day.bands[row] for day in totals], np.int64).reshape(-1, len(RISK_BANDS)),
        bin_total=np.array([day.bin_total[row] for day in totals]).ravel(),
    )


def _alpha_that_matters(results: Results, days: list[date], alpha: float | None, ids: Ids) -> float | None:
    if alpha is None or {model.alpha for model in results.models()} == {alpha}:
        return None
    bins = sum(footer.metadata.num_rows for day in days if (footer := results.reader.footer(INDEX, day)))
    if ids is None and bins > MOST_BINS_BLENDED:
        raise Refusal(
            422,
            f"This period holds {bins:,} bins, and at most {MOST_BINS_BLENDED:,} can be blended again at once. "
            "Choose a shorter period, or the model's own alpha.",
        )
    return alpha


def _day_totals(
    results: Results, sites: Sites, day: date, window: Window, alpha: float | None, ids: Ids
) -> DayTotals:
    reader = results.reader
    files = [(INDEX, day)] + ([] if alpha is None else [(INDEX, day - DAY), ("bin_features", day)])
    key = "totals", window, alpha, ids, sites.identity, *(reader.identity(*file) for file in files)
    return reader.derived(key, lambda: _add_up(results, sites, day, window, alpha, ids))


def _add_up(
    results: Results, sites: Sites, day: date, window: Window, alpha: float | None, ids: Ids
) -> DayTotals:
    rows = read_scores(results, {day: ids}, _COLUMNS, alpha).get(day)
    site = slot = np.empty(0, np.intp)
    imputed, expected, scores = np.empty(0, bool), np.empty(0), np.empty((len(VIEW_COLUMNS), 0))
    if rows is not None:
        site = positions_in(rows[SITE], sites.ids)
        kept = np.flatnonzero(window.holds(rows["bin_start"]) & (site >= 0))
        site = site[kept].astype(np.intp)
        slot = microseconds(rows["bin_start"])[kept] // BIN_US % BINS_PER_DAY
        imputed = is_among(rows["data_quality"], ["imputed"])[kept]
        expected = rows["expected_crashes"].to_numpy()[kept]
        scores = np.array([rows[name].to_numpy()[kept] for name in VIEW_COLUMNS.values()], np.float64)
    is_scored = np.bincount(site, minlength=len(sites)) > 0
    scored, site = np.flatnonzero(is_scored), (np.cumsum(is_scored) - 1)[site]
    bands, count = band_numbers(scores), len(scored)
    peak = np.zeros((len(scores), count))
    for row, values in zip(peak, scores, strict=True):
        np.maximum.at(row, site, values)
    cells = BINS_PER_DAY * len(RISK_BANDS)
    return DayTotals(
        scored=scored,
        bins=np.bincount(site, minlength=count).astype(np.int8),
        imputed=np.bincount(site[imputed], minlength=count).astype(np.int8),
        expected=np.bincount(site, expected, count),
        total=np.array([np.bincount(site, values, count) for values in scores]),
        peak=peak,
        high=np.array([np.bincount(site[each >= _HIGH], minlength=count) for each in bands], np.int8),
        bands=np.array([np.bincount(slot * len(RISK_BANDS) + each, minlength=cells) for each in bands]),
        bin_total=np.array([np.bincount(slot, values, BINS_PER_DAY) for values in scores]),
    )
