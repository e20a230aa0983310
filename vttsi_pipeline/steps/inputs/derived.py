"""The rows that the pipeline derives itself, and adds to those of an input table's files, day by day."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import NamedTuple

import pyarrow as pa

from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.controllers.rows import red_light_entries, stamps_of, unreported_counts
from vttsi_pipeline.steps.recordings.derived_events import near_miss_stamps, unreported_near_misses


class Source(NamedTuple):
    """`stamps` has one for each UTC day that may have rows, and reads no data.

    `rows` gives the rows to add to a day, without what the files already report. It is given the files' rows
    of that day, and for events also those of the days beside it. Columns that it leaves out are empty.
    """

    stamps: Callable[[Project], Mapping[date, str]]
    rows: Callable[[Project, date, pa.Table], pa.Table]


SOURCES: dict[str, list[Source]] = {
    "counts": [Source(partial(stamps_of, "counts"), unreported_counts)],
    "events": [
        Source(near_miss_stamps, unreported_near_misses),
        Source(partial(stamps_of, "events"), red_light_entries),
    ],
}


def derived_days(project: Project, kind: str) -> dict[str, dict[int, str]]:
    """For each day, the stamp of each source that has one, by the source's place in `SOURCES`."""
    days = defaultdict[str, dict[int, str]](dict)
    for place, source in enumerate(SOURCES.get(kind, ())):
        for day, stamp in source.stamps(project).items():
            days[str(day)][place] = stamp
    return dict(days)
