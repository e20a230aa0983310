"""Daily assets that cover a whole range of days in one run, on one machine or spread over workers."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import dagster as dg
from pydantic import Field

from vttsi_pipeline.assets.metadata import column_schema, stored_table
from vttsi_pipeline.assets.partitions import days_of
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource

# Enough pieces to keep a few dozen workers busy.
_MOST_PIECES = 32


class DaysConfig(dg.Config):
    intersections: list[str] = Field([], description="Only these intersections. Empty means all.")


@dataclass(frozen=True)
class DailyTable:
    """`refresh` brings days up to date, leaves alone those that already are, and returns figures to show.

    `announce` is called once for the whole range, with the step's context, when all of its days are stored.
    """

    asset: str
    schema: TableSchema
    refresh: Callable[[Project, Sequence[date], list[str]], dict[str, Any]]
    announce: Callable[[Any, Project, Sequence[date]], None] | None = None

    def finish(self, context: Any, project: Project) -> dict[str, Any]:
        days = days_of(context)
        if self.announce:
            self.announce(context, project, days)
        return stored_table(project.lake, self.schema.name, days)


def daily_asset(table: DailyTable, on_workers: bool, **spec: Any) -> dg.AssetsDefinition:
    """`spec` holds the asset's description, group, partitions and dependencies."""
    spec |= {
        "name": table.asset,
        "metadata": column_schema(table.schema),
        "kinds": {"parquet"},
        "backfill_policy": dg.BackfillPolicy.single_run(),
    }
    if on_workers:
        return _spread_over_workers(table, spec)

    @dg.asset(**spec)
    def days(
        context: dg.AssetExecutionContext, config: DaysConfig, project: ProjectResource
    ) -> dg.MaterializeResult:
        opened = project.open()
        figures = table.refresh(opened, days_of(context), config.intersections)
        return dg.MaterializeResult(metadata=figures | table.finish(context, opened))

    return days


def _spread_over_workers(table: DailyTable, spec: dict[str, Any]) -> dg.AssetsDefinition:
    """Celery hands out steps, not partitions, so the range becomes one step for each piece of it."""
    deps: list[dg.AssetDep] = spec.pop("deps")
    inputs = {dep.asset_key.to_python_identifier(): dep for dep in deps}

    @dg.op(name=f"split_{table.asset}", ins={name: dg.In(dg.Nothing) for name in inputs}, out=dg.DynamicOut())
    def split(context: dg.OpExecutionContext) -> Iterator[dg.DynamicOutput]:
        days = days_of(context)
        # A step takes seconds to start, so a short range gets few pieces: a week 3, and a year 19.
        size = max(math.isqrt(len(days) - 1) + 1, -(-len(days) // _MOST_PIECES))
        for start in range(0, len(days), size):
            yield dg.DynamicOutput(days[start : start + size], f"{days[start]:%Y_%m_%d}")

    @dg.op(name=f"refresh_{table.asset}")
    def refresh(config: DaysConfig, project: ProjectResource, days: list) -> dict:
        return table.refresh(project.open(), days, config.intersections)

    @dg.op(name=f"report_{table.asset}", out=dg.Out(dg.Nothing))
    def report(context: dg.OpExecutionContext, project: ProjectResource, figures: list) -> dg.Output:
        totals = {name: sum(each[name] for each in figures) for name in figures[0]}
        return dg.Output(None, metadata=totals | table.finish(context, project.open()))

    @dg.graph_asset(
        ins={
            name: dg.AssetIn(dep.asset_key, dagster_type=dg.Nothing, partition_mapping=dep.partition_mapping)
            for name, dep in inputs.items()
        },
        config=dg.ConfigMapping(
            lambda config: {refresh.name: {"config": config}},
            {"intersections": dg.Field([str], default_value=[])},
        ),
        **spec,
    )
    def days(**upstream: Any) -> Any:
        return report(split(**upstream).map(refresh).collect())

    return days
