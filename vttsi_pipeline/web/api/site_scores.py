"""One row per intersection: its score at a moment or over a period, and how far to trust it."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.periods import BIN
from vttsi_pipeline.steps.index.index_rows import INDEX_SCHEMA
from vttsi_pipeline.steps.inputs.sensor_health import retired_sites
from vttsi_pipeline.steps.outputs.exports import widened
from vttsi_pipeline.web.api.queries import SitesQuery
from vttsi_pipeline.web.schemas import VIEW_COLUMNS
from vttsi_pipeline.web.stored.lake_reader import SITE, decoded, is_among, positions_in
from vttsi_pipeline.web.stored.latest import LATEST_COLUMNS, latest_rows
from vttsi_pipeline.web.stored.results import Results, Sites
from vttsi_pipeline.web.stored.sensors import failures_at
from vttsi_pipeline.web.stored.summaries import Summary, summarise
from vttsi_pipeline.web.stored.window import INSTANT


def site_scores(results: Results, query: SitesQuery) -> tuple[pa.Table, datetime]:
    """The rows, riskiest first and stale ones after, and the time at which they stand."""
    sites = results.sites()
    ids = sites.chosen(query.intersection)
    wanted = np.ones(len(sites), bool) if ids is None else is_among(sites.rows[SITE], ids)
    at, judged_at = _moments(results, query)
    latest = _by_site(latest_rows(results, sites, wanted, at + INSTANT, query.alpha), sites)
    score = widened(latest[VIEW_COLUMNS[query.view]]).to_numpy()
    imputed = pc.equal(latest["data_quality"], "imputed").fill_null(False).to_numpy()
    summary = (
        summarise(results, sites, query.window, query.view, query.alpha, ids) if query.is_period else None
    )
    if summary:
        current, imputed = summary.bins > 0, summary.imputed * 2 > summary.bins
        score = np.where(current, getattr(summary, query.statistic), score)
    else:
        fresh = pc.greater_equal(latest["bin_start"], judged_at - BIN - results.stale_after)
        current = fresh.fill_null(False).to_numpy()
    missing = np.isnan(score)
    order = np.lexsort((-score, ~current))
    order = order[wanted[order]]
    rank = np.zeros(len(sites), np.int64)
    rank[order] = np.arange(len(order)) + 1
    band = np.array(RISK_BANDS)[band_numbers(score)]
    columns = {
        **{name: sites.rows[name] for name in (SITE, "name", "latitude", "longitude")},
        "status": np.select([missing, ~current, imputed], ["missing", "stale", "imputed"], "observed"),
        "rank": pa.array(rank, mask=~current),
        "score": pa.array(score, mask=missing),
        "band": pa.array(band, mask=missing),
        **_period_columns(summary, len(sites)),
        "crashes": _crashes_on_record(results, sites, query.severity),
        **{name: latest[name] for name in LATEST_COLUMNS},
        **_sensor_columns(results, sites, at, min(judged_at, datetime.now(UTC))),
    }
    if query.band:
        order = order[(np.isin(band, query.band) & ~missing)[order]]
    return pa.table(columns).take(order), at


def _moments(results: Results, query: SitesQuery) -> tuple[datetime, datetime]:
    """The time of the scores, and that against which they count as stale."""
    if query.at:
        return query.at, query.at
    if query.end:
        return query.end - INSTANT, query.end
    now, extent = datetime.now(UTC), results.extent()
    return (min(now, extent.newest) if extent and not query.is_period else now), now


def _by_site(rows: pa.Table | None, sites: Sites) -> pa.Table:
    """One row for each intersection, empty where it has none."""
    rows = INDEX_SCHEMA.empty_table() if rows is None else rows
    source = np.full(len(sites), -1)
    source[positions_in(rows[SITE], sites.ids)] = np.arange(len(rows))
    return decoded(rows.select(LATEST_COLUMNS)).take(pa.array(source, mask=source < 0))


def _period_columns(summary: Summary | None, count: int) -> dict[str, pa.Array]:
    if summary is None:
        return dict.fromkeys(
            ("bins", "imputed_bins", "high_bins", "mean", "peak"), pa.nulls(count, pa.int64())
        )
    counts = {"bins": summary.bins, "imputed_bins": summary.imputed, "high_bins": summary.high}
    scores = {"mean": summary.mean, "peak": summary.peak.astype(float)}
    return counts | {name: pa.array(values, mask=summary.bins == 0) for name, values in scores.items()}


def _sensor_columns(results: Results, sites: Sites, at: datetime, judged_at: datetime) -> dict[str, pa.Array]:
    failures, retired = failures_at(results, at), retired_sites(results.project, judged_at)
    spells = [None if site in retired else failures.get(site) for site in sites.positions]
    return {
        "sensor_fault": pa.array([spell and spell.fault for spell in spells], pa.string()),
        "sensor_fault_since": pa.array([spell and spell.start for spell in spells], UTC_TIME),
        "retired": pa.array([site in retired for site in sites.positions], pa.bool_()),
    }


def _crashes_on_record(results: Results, sites: Sites, severities: Sequence[str]) -> np.ndarray | pa.Array:
    rows = results.reader.read("matched_crashes", None, (SITE, "severity"))
    if rows is None:
        return pa.nulls(len(sites), pa.int64())
    site = positions_in(rows[SITE], sites.ids)
    counted = (site >= 0) & (is_among(rows["severity"], severities) if severities else True)
    return np.bincount(site[counted], minlength=len(sites))
