"""The rows from sensors that are sound but not used: their intersection is not listed, or was retired."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.config import Config
from vttsi_pipeline.data_contracts.arrow import UTC_TIME

UNKNOWN_ID = "the intersection id is not in the intersections table"
RETIRED = "the intersection was retired before this time"
NOT_OVER = "the crash has only a year or a month, which has not ended"
# Such rows are sound, and come back with their intersection, or in time. They do not count against their file.
PARKED = (UNKNOWN_ID, RETIRED, NOT_OVER)


def is_unlisted(rows: pa.Table, known_ids: pa.Array) -> pa.ChunkedArray:
    return pc.invert(pc.is_in(rows["intersection_id"], known_ids))


def is_after_retirement(rows: pa.Table, config: Config) -> pa.ChunkedArray:
    retired, zone = config.ingest.retired, ZoneInfo(config.timezone)
    ends = pa.array(
        [datetime(day.year, day.month, day.day, tzinfo=zone) for day in retired.values()], UTC_TIME
    )
    end = ends.take(pc.index_in(rows["intersection_id"], pa.array(list(retired), pa.string())))
    return pc.greater_equal(rows["timestamp"], end).fill_null(False)


def without_parked(rows: pa.Table, known_ids: pa.Array, config: Config) -> pa.Table:
    """Staging misses some: a line may hold several sites, and a last good version may predate the list."""
    is_parked = is_unlisted(rows, known_ids)
    if config.ingest.retired:
        is_parked = pc.or_(is_parked, is_after_retirement(rows, config))
    return rows.filter(pc.invert(is_parked)) if pc.any(is_parked).as_py() else rows
