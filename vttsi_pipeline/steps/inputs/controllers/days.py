"""Brings up to date the days of `controllers`, and the counts, events and signal states that they give.

A day's stamp covers its files, the detector table up to that day, and what the day before handed on. A new
file therefore costs its own days, and at most the day after.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.controllers.day import ControllerDay, describe_doubts
from vttsi_pipeline.controllers.detectors import detectors_on
from vttsi_pipeline.data_contracts.controllers import DETECTORS, inner_table
from vttsi_pipeline.ingest.arrays import micros, with_column
from vttsi_pipeline.ingest.checks.sensors import add_traffic, check_time_zone, traffic_by_hour
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.tally import Sums, add_sums
from vttsi_pipeline.periods import DAY, DAY_US, EPOCH, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.controllers.rows import TABLE
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.file_records import FileRecord, Records
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.staged_files import Manifest
from vttsi_pipeline.storage.versions import RELEASE

_INNER = ("counts", "events", "signal_states", "carried")
_DATES = ("valid_from", "valid_to")


def has_controllers(project: Project) -> bool:
    """Also while the results of files that are gone remain to be removed."""
    kinds = TABLE, DETECTORS.name
    return any(project.has_files(kind) or project.lake.notes("ingestion", kind).get("rows") for kind in kinds)


def refresh_controller_days(project: Project, files: Records, manifest: Manifest) -> Sums:
    """Call it holding the table's lock. Fills in the manifest's duplicates and findings."""
    lake, by_day, keys = project.lake, files.by_part(), files.column("key")
    detectors = _DetectorHistory(lake.read(DETECTORS.name))
    found: dict[date, Notes] = {}
    for day in map(date.fromisoformat, sorted(by_day)):
        places, carried = by_day[str(day)], found.get(day - DAY, {}).get("carried")
        stamp = hash_values(RELEASE, [keys[each] for each in places], detectors.stamp(day), carried)
        found[day] = lake.notes(TABLE, day)
        is_intact = all(
            lake.notes(inner_table(name), day).get("digest") == found[day].get(name) for name in _INNER
        )
        if found[day].get("stamp") != stamp or not is_intact:
            before = lake.read(inner_table("carried"), day - DAY) if carried else None
            logs = {name: _pieces(project, record, day) for name, record in files.at(places).items()}
            number = (day - EPOCH).days
            result = ControllerDay.of(number, logs, detectors_on(detectors.table, number), before)
            found[day] = _write(project, day, result, stamp)
    for table in (*map(inner_table, _INNER), TABLE):
        for day in set(lake.days(table)) - set(found):
            lake.remove(table, day)
    details = {day: json.loads(notes["details"]) for day, notes in found.items()}
    duplicates, doubts = Counter[str](), defaultdict[str, dict](dict)
    for day, each in details.items():
        duplicates.update(each["duplicates"])
        for doubt, parts in each["doubts"].items():
            doubts[doubt] |= dict.fromkeys(map(tuple, parts), day)
    manifest.duplicates = dict(duplicates)
    clock = check_time_zone(
        add_traffic(each["traffic"] for each in details.values()), project.config.timezone
    )
    manifest.findings += [*(each.message for each in clock), *describe_doubts(doubts)]
    return {name: dict(each) for name, each in add_sums(each["sums"] for each in details.values()).items()}


class _DetectorHistory:
    """Tells which days a change of the detector table reaches: none before its dates."""

    def __init__(self, table: pa.Table | None) -> None:
        self.table = table
        dates = (
            [micros(table[name].drop_null()) // DAY_US for name in _DATES] if table else [np.empty(0, int)]
        )
        self._changes, self._digest = np.unique(np.concatenate(dates)), cache(self._digest_after)

    def stamp(self, day: date) -> str:
        return self._digest(int(np.searchsorted(self._changes, (day - EPOCH).days, "right")))

    def _digest_after(self, changes: int) -> str:
        if not (table := self.table):
            return ""
        if changes < len(self._changes):
            later = day_start(EPOCH + DAY * int(self._changes[changes]))
            ends = pc.if_else(pc.less(table["valid_to"], later), table["valid_to"], None)
            table = with_column(table, "valid_to", ends).filter(
                pc.less(table["valid_from"], later).fill_null(True)
            )
        return table_digest(table)


def _pieces(project: Project, record: FileRecord, day: date) -> Iterator[pa.Table]:
    """One at a time, since a day of 100 signals has tens of millions of rows."""
    schema = INPUTS[TABLE].row_schema
    schema = pa.schema(each for each in schema if each.name not in ("line", "leading"))
    schema = schema.set(0, schema[0].with_type(pa.dictionary(pa.int32(), pa.string())))
    for piece in record.pieces[str(day)]:
        yield from staging_of(project, TABLE).read(replace(record, pieces={"": [piece]}), "", schema)


def _write(project: Project, day: date, result: ControllerDay, stamp: str) -> Notes:
    lake = project.lake
    notes: Notes = {"stamp": stamp}
    for name in _INNER:
        rows, table = getattr(result, name), inner_table(name)
        notes[name] = table_digest(rows)
        # A file that is left alone is not read again by the recordings.
        if lake.notes(table, day).get("digest") != notes[name]:
            lake.tidy(table, day)
            lake.write(table, rows, day, digest=notes[name])
    details = {
        "sums": INPUTS[TABLE].tallier.sums(result.counts, result.detector_bins, project.config),
        "traffic": traffic_by_hour(
            result.counts.filter(pc.is_valid(result.counts["vehicles"])), project.config.timezone
        ),
        "doubts": result.doubts,
        "duplicates": result.duplicates,
    }
    # As text, which costs the footer's many other readers nothing to skip.
    notes |= {
        "details": json.dumps(details),
        "signals": json.dumps(pc.unique(result.carried["intersection_id"]).to_pylist()),
    }
    lake.tidy(TABLE, day)
    lake.write(TABLE, result.detector_bins, day, **notes)
    return notes
