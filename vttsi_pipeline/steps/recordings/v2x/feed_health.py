"""Whether the collector is still listening to each V2X stream, and each site is still heard."""

from datetime import UTC, datetime, timedelta

import pandas as pd

from vttsi_pipeline.data_contracts.v2x import HEARD
from vttsi_pipeline.periods import BIN, DAY
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.recordings.reading import stored_recordings
from vttsi_pipeline.steps.recordings.v2x.heard_bins import TABLE

_STREAMS = {"bsm": "BSM", "psm": "PSM", "spat": "SPaT"}
_DAYS_WATCHED = 7
_MOST_NAMED = 5


def feed_freshness(project: Project, now: datetime) -> Check:
    """Says nothing in a project without files of the collector."""
    ends: dict[str, float] = {}
    newest = 0.0
    for each in stored_recordings(project):
        for stream, spells in each.listening.items():
            ends[stream] = max([ends.get(stream, 0), *(end for start, end in spells if end > start)])
            newest = max(newest, spells[-1][1])
    if not ends:
        return Check.of("freshness", "")
    live, last = project.config.live, datetime.fromtimestamp(newest, UTC)
    ending = f"The newest V2X file ends at {last:%Y-%m-%d %H:%M} UTC"
    if live.end or now - last > DAY * live.window_days:
        return Check.of("freshness", f"{ending}. This is history, not a live feed.")
    limit = timedelta(minutes=live.stale_after_minutes)
    if now - last > limit:
        hours = (now - last) / timedelta(hours=1)
        return Check.of(
            "freshness",
            "",
            warnings=[f"{ending}, {hours:.1f} hours ago. Check that `vttsi collect` is running."],
        )
    warnings = [
        f"The {_STREAMS.get(stream, stream)} stream has "
        + (
            f"been down since {datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M} UTC"
            if end
            else "never been up"
        )
        + ". See the log of `vttsi collect`."
        for stream, end in ends.items()
        if now.timestamp() - end > limit.total_seconds()
    ]
    return Check.of("freshness", f"{ending}.", warnings=warnings or _silent_sites(project, last, limit))


def _silent_sites(project: Project, last: datetime, limit: timedelta) -> list[str]:
    lake, columns = project.lake, ["intersection_id", "bin_start", HEARD]
    days = [day for day in lake.days(TABLE)[-_DAYS_WATCHED:] if lake.notes(TABLE, day).get("heard")]
    tables = [rows.to_pandas() for day in days if (rows := lake.read(TABLE, day, columns))]
    if not tables:
        return []
    ends = pd.concat(tables).dropna().groupby("intersection_id")["bin_start"].max() + BIN
    silent = ends[last - ends > limit].sort_values(ascending=False)
    named = ", ".join(
        f"{site} (since {end:%Y-%m-%d %H:%M} UTC)" for site, end in silent[:_MOST_NAMED].items()
    )
    message = (
        f"The V2X streams are up, but {len(silent):,} of {len(ends):,} sites are silent: {named}. "
        "Check their roadside units."
    )
    return [message] * bool(len(silent))
