"""Partitions, all in UTC: local days would have 92 or 100 bins when the clocks change."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from urllib.parse import quote

import dagster as dg

from vttsi_pipeline.periods import DAY, days_between, month_of
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.live_window import BIN_FORMAT, live_end, live_start

OTHERS = "_others"
_MOST_NAMED_BY_DEFAULT = 12
_DAILY_INPUTS = ("counts", "recordings", "v2x_features")


@dataclass(frozen=True)
class Partitions:
    """The extent of a project's partitions. They follow its data, so definitions reload when this changes."""

    first_day: date
    first_month: str
    days_ahead: int
    live_start: datetime
    live_end: datetime | None
    named_intersections: tuple[str, ...]

    @classmethod
    def of(cls, project: Project) -> "Partitions":
        lake, today = project.lake, datetime.now(UTC).date()
        # Days that were scored stay in range until a run has removed them.
        days = [
            day
            for table in (*_DAILY_INPUTS, "conflicts", "bin_features", "index")
            for day in lake.days(table)
        ]
        days += project.v2x_archive.days("v2x_features")
        first_day = min([*days, today - DAY])
        return cls(
            first_day=first_day,
            first_month=min([month_of(first_day), *lake.notes("matched_crashes").get("months", ())]),
            days_ahead=max(0, (max(days, default=today) + DAY - today).days),
            live_start=live_start(project),
            live_end=live_end(project),
            named_intersections=_named_intersections(project),
        )

    @property
    def daily(self) -> dg.DailyPartitionsDefinition:
        return dg.DailyPartitionsDefinition(start_date=str(self.first_day), end_offset=1 + self.days_ahead)

    @property
    def monthly(self) -> dg.MonthlyPartitionsDefinition:
        today = datetime.now(UTC).date()
        ahead = month_of(today + DAY * max(self.days_ahead, 1)) != month_of(today)
        return dg.MonthlyPartitionsDefinition(start_date=self.first_month, fmt="%Y-%m", end_offset=1 + ahead)

    @property
    def bins(self) -> dg.TimeWindowPartitionsDefinition:
        return dg.TimeWindowPartitionsDefinition(
            cron_schedule="*/15 * * * *",
            start=self.live_start,
            end=self.live_end,
            fmt=BIN_FORMAT,
            timezone="UTC",
        )

    @property
    def intersection_keys(self) -> list[str]:
        return [*map(intersection_key, self.named_intersections), OTHERS]

    @property
    def live(self) -> dg.MultiPartitionsDefinition:
        sites = dg.StaticPartitionsDefinition(self.intersection_keys)
        return dg.MultiPartitionsDefinition({"intersection": sites, "time": self.bins})


def intersection_key(intersection_id: str) -> str:
    """The id, with the characters that Dagster reserves percent-encoded."""
    key = quote(intersection_id, safe=" &@'()/:#+").replace("..", ".%2E")
    return "%5F" + key[1:] if key == OTHERS else key


def days_of(context: dg.AssetExecutionContext | dg.OpExecutionContext) -> list[date]:
    """The days of a run of a daily asset."""
    span = context.partition_key_range
    return days_between(date.fromisoformat(span.start), date.fromisoformat(span.end))


def _named_intersections(project: Project) -> tuple[str, ...]:
    if project.config.live.intersections is not None:
        return tuple(dict.fromkeys(project.config.live.intersections))
    few = project.lake.notes(project.lake.sites_table).get("rows", 0) <= _MOST_NAMED_BY_DEFAULT
    return tuple(project.intersection_ids()) if few else ()
