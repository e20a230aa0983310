"""Brings the days of counts, speeds or events up to date with their staged files and their derived rows."""

import json
from collections import Counter
from collections.abc import Iterable
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.rows import observed_bins
from vttsi_pipeline.ingest.tally import Sums, add_sums
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import signature
from vttsi_pipeline.steps.inputs.derived import SOURCES, derived_days
from vttsi_pipeline.steps.inputs.merging import Repeats, merge_part, parts_around
from vttsi_pipeline.steps.inputs.staging import staging_of
from vttsi_pipeline.steps.parallel import for_each
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.file_records import Records
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.staged_files import with_empty_columns
from vttsi_pipeline.storage.versions import RELEASE

# A new file of a live feed changes only these. What the days before them add up to is kept in the cache.
RECENT_DAYS = 4


def refresh_days(project: Project, kind: str, files: Records, known_ids: list[str]) -> tuple[Repeats, Sums]:
    """Write the days whose sources changed, and remove those that have none. Call it holding the table's lock."""
    table, staging = _Days(project, kind, files, known_ids), staging_of(project, kind)
    earlier, recent = table.days[:-RECENT_DAYS], table.days[-RECENT_DAYS:]
    totals = staging.kept(
        "totals",
        lambda: table.state(earlier),
        lambda: _added_up(for_each(f"Days of {kind}", table.refresh, earlier)),
    )
    totals = _added_up([totals, *for_each(f"Days of {kind}", table.refresh, recent)])
    for day in set(project.lake.parts(kind)) - set(table.days):
        project.lake.remove(kind, day)
    return Repeats(totals["duplicates"], totals["disputes"]), totals["sums"]


class _Days:
    def __init__(self, project: Project, kind: str, files: Records, known_ids: list[str]) -> None:
        self.project, self.lake, self.kind, self.files = project, project.lake, kind, files
        self.known_ids, self.derived = pa.array(known_ids, pa.string()), derived_days(project, kind)
        by_day, keys = files.by_part(), files.column("key")
        self.days = sorted({*by_day, *self.derived})
        self.positions = {
            day: sorted({each for part in parts_around(kind, day) for each in by_day.get(part, ())})
            for day in self.days
        }
        sites = hash_values(RELEASE, known_ids, project.config.ingest.retired)
        self.stamps = {
            day: hash_values("".join([keys[each] for each in positions]), sites, self.derived.get(day))
            for day, positions in self.positions.items()
        }
        # A file that holds many days is built once, and not for each of them.
        spans = Counter(each for positions in by_day.values() for each in positions)
        self.long = dict(files.at([each for each, days in spans.items() if days > RECENT_DAYS]))

    def state(self, days: list[str]) -> str:
        """Changes with what these days should hold, and with any change to their files in the lake."""
        return hash_values([(self.stamps[day], signature(self.lake.path(self.kind, day))) for day in days])

    def refresh(self, day: str) -> Notes:
        notes = self.lake.notes(self.kind, day)
        if notes.get("stamp") != self.stamps[day]:
            notes = self._write(day)
        return {name: notes[name] for name in Repeats._fields} | {"sums": json.loads(notes["sums"])}

    def _write(self, day: str) -> Notes:
        table, names = INPUTS[self.kind], [self.files.names[each] for each in self.positions[day]]
        short = [each for each, name in zip(self.positions[day], names, strict=True) if name not in self.long]
        built = self.files.at(short) if short else {}
        files = {name: self.long.get(name) or built[name] for name in names}
        rows, repeats, around = merge_part(self.project, self.kind, files, day, self.known_ids)
        stored = table.as_stored(rows) if len(rows) else None
        # The tally is held against the files, so it leaves out the derived rows.
        sums = table.tallier.sums(rows, stored, self.project.config) if stored else {}
        # As text, which costs the footer's many other readers nothing to skip.
        notes: Notes = {**repeats._asdict(), "sums": json.dumps(sums)}
        sources = [SOURCES[self.kind][place] for place in self.derived.get(day, ())]
        found = [source.rows(self.project, date.fromisoformat(day), around) for source in sources]
        if added := [with_empty_columns(each, table.row_schema) for each in found if len(each)]:
            stored = table.as_stored(pa.concat_tables([rows, *added]).combine_chunks())
        if not stored:
            self.lake.remove(self.kind, day)
            return notes
        if table.bins:
            notes["last_bin"] = pc.max(stored["timestamp"]).as_py().isoformat()
            if len(observed := observed_bins(stored)) < len(stored):
                notes["last_observed"] = str(pc.max(observed["timestamp"]).as_py() or "")
        else:
            stored = stored.sort_by([(name, "ascending") for name in (stored.column_names[0], "timestamp")])
        self.lake.tidy(self.kind, day)
        self.lake.write(self.kind, stored, day, stamp=self.stamps[day], digest=table_digest(stored), **notes)
        return notes


def _added_up(days: Iterable[Notes]) -> Notes:
    duplicates, disputes, sums = Counter[str](), Counter[tuple[str, str]](), []
    for day in days:
        duplicates.update(day["duplicates"])
        disputes.update({(loser, winner): count for loser, winner, count in day["disputes"]})
        sums.append(day["sums"])
    listed = [(*pair, count) for pair, count in disputes.items()]
    return {"duplicates": dict(duplicates), "disputes": listed, "sums": dict(add_sums(sums))}
