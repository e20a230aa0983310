"""Whether counts are still arriving and sound, from the feed as a whole and from each sensor.

A row may be dated up to a day ahead. It says nothing of the present, so bins in the future are ignored here.
"""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.inputs import COARSE
from vttsi_pipeline.ingest.checks.spells import (
    Spell,
    describe_current,
    describe_past,
    find_spells,
    follow_spells,
)
from vttsi_pipeline.ingest.rows import observed_bins
from vttsi_pipeline.periods import BIN, BIN_US, BINS_PER_DAY, DAY, EPOCH, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import signature
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.frames import sorted_frame
from vttsi_pipeline.steps.inputs import sensor_days
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.steps.inputs.table_days import RECENT_DAYS
from vttsi_pipeline.steps.recordings.v2x.feed_health import feed_freshness
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Lake
from vttsi_pipeline.storage.versions import RELEASE

_KEY = ["intersection_id", "timestamp"]
_FEWEST_DAYS_WATCHED = 7
_MOST_BINS_WATCHED = 100_000
# A site counted for a day or so is a survey, and its silence is no outage.
_CONTINUOUS_SHARE = 0.6


def freshness(project: Project) -> Check:
    """Of the counts, and of the V2X messages that `vttsi collect` brings."""
    now = datetime.now(UTC)
    checks = _counts_freshness(project, now), feed_freshness(project, now)
    summary = " ".join(each.summary for each in checks).strip()
    return Check.of("freshness", summary, warnings=[text for each in checks for text in each.warnings])


def _counts_freshness(project: Project, now: datetime) -> Check:
    live = project.config.live
    if (last := newest_bin(project.lake, now)) is None:
        problem = "Every count is dated in the future. Check `timezone`, and the feed's clock."
        if project.lake.days("counts"):
            return Check.of("freshness", "", warnings=[problem])
        unused = ["No row of counts was accepted."] if project.has_files("counts") else []
        return Check.of("freshness", "The project has no counts.", warnings=unused)
    newest = last + BIN
    ending = f"The newest count ends at {newest:%Y-%m-%d %H:%M} UTC"
    if _is_history(project, newest, now):
        return Check.of("freshness", f"{ending}. This is history, not a live feed.")
    if now - newest <= timedelta(minutes=live.stale_after_minutes):
        return Check.of("freshness", f"{ending}.")
    hours = (now - newest) / timedelta(hours=1)
    return Check.of(
        "freshness", "", warnings=[f"{ending}, {hours:.1f} hours ago. If the feed is live, check it."]
    )


def newest_bin(lake: Lake, now: datetime) -> datetime | None:
    """The start of the last bin with counts that has begun."""
    for day in reversed(_days_until(lake, now)):
        last = lake.notes("counts", day).get("last_bin")
        if last and datetime.fromisoformat(last) <= now:
            return datetime.fromisoformat(last)
        if rows := _counted_until(lake, day, now):
            return pc.max(rows["timestamp"]).as_py().astimezone(UTC)
    return None


def retired_sites(project: Project, at: datetime) -> set[str]:
    today = at.astimezone(ZoneInfo(project.config.timezone)).date()
    return {site for site, day in project.config.ingest.retired.items() if day <= today}


def sensor_faults(project: Project) -> list[str]:
    """Judges the counts that changed. Returns a line for each fault that goes on, and one for all that ended."""
    sensor_days.judge_sensors(project)
    lake, now = project.lake, datetime.now(UTC)
    if (newest := newest_bin(lake, now)) is None:
        return []
    days, longest_gap = _days_until(lake, now), timedelta(minutes=project.config.live.stale_after_minutes)
    counts: list[pa.Table] = []
    for day in reversed(days):
        if len(counts) >= _FEWEST_DAYS_WATCHED and sum(map(len, counts)) > _MOST_BINS_WATCHED:
            break
        # A gap between daily totals is no outage.
        if lake.notes("counts", day).get("last_observed") != "" and (rows := _counted_until(lake, day, now)):
            counts.insert(0, observed_bins(rows).select(_KEY))
    retired = retired_sites(project, now)
    spells = [each for each in find_outages(counts, longest_gap) if each.is_over or each.site not in retired]
    since = day_start(EPOCH) if _is_history(project, newest, now) else newest - DAY * _FEWEST_DAYS_WATCHED
    spells += _failures(project, [day for day in days if day >= since.date()], now)
    current = {each for each in spells if each.lasts_to(newest - longest_gap) and each.site not in retired}
    past = [each for each in spells if each not in current and each.end > since]
    return [*describe_current(list(current)), *describe_past(past)]


def _failures(project: Project, days: list[date], now: datetime) -> list[Spell]:
    """Those of the earlier days are kept, so that a new file does not make us read a whole history."""
    lake, earlier, recent = project.lake, days[:-RECENT_DAYS], days[-RECENT_DAYS:]

    def follow() -> list[tuple[object, ...]]:
        return [
            (*key, each.fault, each.start.isoformat(), each.end.isoformat(), each.is_over)
            for key, each in follow_spells(sensor_days.judged_days(lake, earlier), None, {}).items()
        ]

    state = hash_values(RELEASE, [(day, signature(lake.path(sensor_days.TABLE, day))) for day in earlier])
    kept = staging_of(project, "counts").kept("failures", lambda: state, follow)
    time = datetime.fromisoformat
    followed = {
        (tuple(sensor), since): Spell(sensor[0], fault, time(start), time(end), is_over)
        for sensor, since, fault, start, end, is_over in kept
    }
    return find_spells(sensor_days.judged_days(lake, recent), now, followed)


def find_outages(counts: list[pa.Table], longest_gap: timedelta) -> list[Spell]:
    """Each continuous sensor's silences that are too long. One that goes on counts up to the last bin."""
    if not counts:
        return []
    bins = sorted_frame(counts)
    ticks = bins["timestamp"].dt.as_unit("us").astype("int64").to_numpy() // BIN_US
    end, outages = ticks.max() + 1, []
    for site, rows in bins.groupby("intersection_id", observed=True).indices.items():
        seen = ticks[rows]
        if len(seen) < 2 * BINS_PER_DAY or len(seen) < _CONTINUOUS_SHARE * (seen[-1] - seen[0]):
            continue
        silences = np.diff(seen, append=end) - 1
        for at in np.flatnonzero(silences > longest_gap / BIN).tolist():
            start = day_start(EPOCH) + BIN * int(seen[at] + 1)
            outages.append(
                Spell(
                    str(site),
                    "the sensor is silent",
                    start,
                    start + BIN * int(silences[at]),
                    at < len(seen) - 1,
                )
            )
    return outages


def _is_history(project: Project, newest: datetime, now: datetime) -> bool:
    live = project.config.live
    return bool(live.end) or now - newest > DAY * live.window_days


def _days_until(lake: Lake, now: datetime) -> list[date]:
    return [day for day in lake.days("counts") if day <= now.date()]


def _counted_until(lake: Lake, day: date, now: datetime) -> pa.Table | None:
    rows = lake.read("counts", day, [*_KEY, COARSE], ["intersection_id"])
    return rows.filter(pc.field("timestamp") <= now) if rows and day == now.date() else rows
