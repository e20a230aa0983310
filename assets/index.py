"""`bin_features`, and the two assets that write the index: by day for history, by bin for live runs."""

from collections import ChainMap, defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from typing import Any
from urllib.parse import unquote

import dagster as dg

from vttsi_pipeline.assets.bin_scores import metadata_of, report_scores, riskiest_rows
from vttsi_pipeline.assets.daily import DailyTable, daily_asset
from vttsi_pipeline.assets.metadata import column_schema
from vttsi_pipeline.assets.partitions import OTHERS, Partitions
from vttsi_pipeline.data_contracts.outputs import BIN_FEATURES, INDEX
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.periods import BIN, DAY, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.live_window import BIN_FORMAT
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.index_days import IndexDays, Part, Scored
from vttsi_pipeline.steps.parallel import for_each


def _refresh_features(project: Project, days: Sequence[date], _intersections: list[str]) -> dict[str, Any]:
    notes = FeatureDays(project).refresh_all(days)
    return {"days_with_data": sum(map(bool, notes))}


def _refresh_index(project: Project, days: Sequence[date], intersections: list[str]) -> dict[str, Any]:
    index = IndexDays(project)
    if not intersections:
        return _figures(index.refresh_all(days))

    def score(day: date) -> Scored:
        return index.refresh(day, Part(day_start(day), day_start(day + DAY), intersections))

    return _figures(for_each("Days scored", score, days))


def _figures(results: Sequence[Scored]) -> dict[str, Any]:
    if faulty := [result for result in results if result.faults]:
        raise VttsiError(
            f"The scores of {faulty[0].day} break the index's contract and were not written: "
            f"{'; '.join(faulty[0].faults)}. Check the [model] settings, and report this as a bug."
        )
    written = [result.rows_written for result in results if result.rows_written]
    return {"days_scored": len(written), "rows_scored": sum(written)}


def index_assets(
    partitions: Partitions, v2x: list[dg.AssetDep], on_workers: bool
) -> list[dg.AssetsDefinition]:
    any_model = dg.AssetDep("model", partition_mapping=dg.AllPartitionMapping())
    with_day_before = dg.TimeWindowPartitionMapping(
        start_offset=-1, allow_nonexistent_upstream_partitions=True
    )
    bin_features = daily_asset(
        DailyTable("bin_features", BIN_FEATURES, _refresh_features),
        on_workers,
        description=BIN_FEATURES.description,
        group_name="features",
        partitions_def=partitions.daily,
        deps=[*map(dg.AssetDep, ("counts", "speeds", "events", "matched_crashes")), *v2x],
    )
    safety_index = daily_asset(
        DailyTable("safety_index", INDEX, _refresh_index, report_scores),
        on_workers,
        description="The 0 to 100 index of every intersection and 15 minutes of a UTC day, for history and backfills.",
        group_name="index",
        partitions_def=partitions.daily,
        deps=[
            dg.AssetDep("bin_features", partition_mapping=with_day_before),
            any_model,
            dg.AssetDep("weather"),
        ],
    )

    @dg.asset(
        group_name="index",
        description="The same rows as `safety_index`, for one intersection and 15 minutes at a time. "
        f"`{OTHERS}` stands for the intersections that have no partition of their own.",
        partitions_def=partitions.live,
        # It builds the features that it needs, so a live run does not wait for the day's partition.
        deps=[*map(dg.AssetDep, ("counts", "speeds", "events", "matched_crashes", "weather")), any_model],
        metadata=column_schema(INDEX),
        kinds={"parquet"},
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def intersection_index(
        context: dg.AssetExecutionContext, project: ProjectResource
    ) -> dg.MaterializeResult:
        opened = project.open()
        index = IndexDays(opened)
        parts = _live_parts(context.partition_keys, partitions, opened.intersection_ids())
        figures = _figures([index.refresh(part.start.date(), part) for part in parts])
        scores = ChainMap(*(riskiest_rows(opened, partitions, part.start.date()) for part in parts))
        for key in context.partition_keys:
            context.add_asset_metadata(metadata_of(scores.get(key, [])), partition_key=key)
        return dg.MaterializeResult(metadata=figures)

    return [bin_features, safety_index, intersection_index]


def _live_parts(keys: Iterable[str], partitions: Partitions, every_id: list[str]) -> list[Part]:
    """One part for each day. The keys of a run are always some intersections times a range of bins."""
    sites, starts_of_day = set(), defaultdict(list)
    for key in keys:
        site, time = key.split("|")
        start = datetime.strptime(time, BIN_FORMAT).replace(tzinfo=UTC)
        sites.add(site)
        starts_of_day[start.date()].append(start)
    chosen = {unquote(site) for site in sites - {OTHERS}}
    if OTHERS in sites:
        chosen |= set(every_id) - set(partitions.named_intersections)
    return [Part(min(starts), max(starts) + BIN, chosen) for starts in starts_of_day.values()]
