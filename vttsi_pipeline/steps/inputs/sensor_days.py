"""Brings `sensor_states` up to date: what each sensor did in each bin, and what the next day must know.

A day's stamp covers its counts and the content of the day before. A correction is therefore followed forward
only until the sensors' usual flows have forgotten it.
"""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.ingest.checks.failures import State, judge_day, states_in
from vttsi_pipeline.ingest.checks.readings import COLUMNS_READ, PEDESTRIANS
from vttsi_pipeline.ingest.checks.spells import SPELL_COLUMNS
from vttsi_pipeline.periods import BIN_US, BINS_PER_DAY, DAY_US, EPOCH
from vttsi_pipeline.project import Project
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Lake, Notes
from vttsi_pipeline.storage.versions import RELEASE

# In a subfolder, since it is no table for export.
TABLE = "internal/sensor_states"
# These describe the day itself, and the next day does not read them.
_NOT_CARRIED = ["states", "failed_before"]


def outdated_days(project: Project) -> list[date]:
    """The first day that must be judged again, and all after it, since they may have to be. Reads no data."""
    lake = project.lake
    before: Notes = {}
    days = lake.days("counts")
    for position, day in enumerate(days):
        notes = lake.notes(TABLE, day)
        if notes.get("stamp") != _stamp(project, lake.notes("counts", day), before):
            return days[position:]
        before = notes
    return []


def judge_sensors(project: Project) -> None:
    """Each day needs the one before, so only reading and writing go on beside the judging."""
    lake = project.lake
    with lake.lock(TABLE), ThreadPoolExecutor(2) as pool:
        days = lake.days("counts")
        lake.tidy(TABLE, *days)
        last_day: date | None = None
        before: Notes = {}
        judged: pa.Table | None = None
        writing: Future[None] | None = None

        @lru_cache(2)
        def reading(day: date) -> Future[tuple[pa.Table | None, Notes]]:
            return pool.submit(lake.read_with_notes, "counts", day, COLUMNS_READ, ["intersection_id"])

        for day, next_day in zip(days, days[1:] + days[-1:], strict=True):
            notes = lake.notes(TABLE, day)
            if notes.get("stamp") == _stamp(project, lake.notes("counts", day), before):
                last_day, before, judged = day, notes, None
                continue
            bins, counted = reading(day).result()
            reading(next_day)
            if bins is None:
                continue
            if judged is None and last_day is not None:
                judged = lake.read(TABLE, last_day)
            judged = judge_day(bins, (day - EPOCH).days, judged, project.config.timezone)
            failed = failed_bins(judged, day)
            notes = {
                "stamp": _stamp(project, counted, before),
                "counts": counted.get("digest"),
                "carried": table_digest(judged.drop_columns(_NOT_CARRIED)),
                "digest": table_digest(failed) if len(failed) else None,
            }
            if writing:
                writing.result()
            writing = pool.submit(lake.write, TABLE, judged, day, **notes)
            last_day, before = day, notes
        if writing:
            writing.result()
        for day in set(lake.days(TABLE)) - set(days):
            lake.remove(TABLE, day)


def _stamp(project: Project, counts: Notes, before: Notes) -> str:
    return hash_values(RELEASE, project.config.timezone, counts.get("digest"), before.get("carried"))


def read_failed_bins(lake: Lake, day: date) -> tuple[pa.Table | None, Notes]:
    """A day's `failed_bins`, if it has any, and its notes."""
    if not (notes := lake.notes(TABLE, day)).get("digest"):
        return None, notes
    judged, notes = lake.read_with_notes(TABLE, day, ["intersection_id", "measure", "states"])
    return None if judged is None else failed_bins(judged, day), notes


def failed_bins(judged: pa.Table, day: date) -> pa.Table:
    """One row per failed sensor and bin. `only_vru` marks a counter of pedestrians or bicycles."""
    sensor, at = np.divmod(np.flatnonzero(states_in(judged) > int(State.WORKING)), BINS_PER_DAY)
    columns = {
        "intersection_id": judged["intersection_id"].take(sensor),
        "timestamp": pa.array((day - EPOCH).days * DAY_US + at * BIN_US, UTC_TIME),
        "only_vru": pc.equal(judged["measure"].take(sensor), PEDESTRIANS),
    }
    return pa.table(columns)


def judged_days(lake: Lake, days: Iterable[date]) -> Iterator[tuple[int, pa.Table]]:
    """Those of the days that are stored, as `find_spells` takes them."""
    for day in days:
        if (judged := lake.read(TABLE, day, SPELL_COLUMNS)) is not None:
            yield (day - EPOCH).days, judged
