"""A run that is needed. The command line executes these, and the sensor requests them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

from vttsi_pipeline.periods import day_ranges

if TYPE_CHECKING:
    import dagster as dg

_RANGE_START, _RANGE_END = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
# Starting a run costs about as much as passing over this many days that need nothing.
_BRIDGED_DAYS = 14


@dataclass(frozen=True)
class PlannedRun:
    """`label` is shown as progress. `first` and `last` are partition keys, for a partitioned job.

    With `assets`, only that part of the job runs.
    """

    job: str
    label: str
    first: str | None = None
    last: str | None = None
    config: Mapping[str, Any] = field(default_factory=dict)
    assets: tuple[str, ...] = ()

    @property
    def selection(self) -> "list[dg.AssetKey] | None":
        import dagster as dg

        return [dg.AssetKey(name) for name in self.assets] or None

    @property
    def tags(self) -> dict[str, str]:
        if self.first is None or self.last is None:
            return {}
        if self.first == self.last and "|" not in self.first:
            return {"dagster/partition": self.first}
        return {_RANGE_START: self.first, _RANGE_END: self.last}

    def request(self, run_key: str | None = None) -> "dg.RunRequest":
        import dagster as dg

        return dg.RunRequest(
            run_key, dict(self.config), self.tags, job_name=self.job, asset_selection=self.selection
        )


def daily_runs(
    job: str, label: str, days: Iterable[date], config: Mapping[str, Any] | None = None
) -> list[PlannedRun]:
    """Range runs that cover these days. The job's assets must leave days that are up to date alone."""
    return [
        PlannedRun(
            job,
            f"{label}, {first}" + (f" to {last}" if last > first else ""),
            str(first),
            str(last),
            config or {},
        )
        for first, last in day_ranges(days, _BRIDGED_DAYS)
    ]
