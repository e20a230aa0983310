"""Ways to write simulated controller logs, and to see what the pipeline makes of them."""

from functools import cache

import pandas as pd

from benchmarks.support.signal_logs import in_local_time, simulate_signal
from vttsi_pipeline.config import Config
from vttsi_pipeline.ingest.reading import Reading
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.steps.inputs.controllers.preview import detector_tables_beside, preview_log

ZONE = "America/New_York"
NOON = pd.Timestamp("2024-05-14 16:00", tz="UTC")


@cache
def simulated(start="2024-05-14 16:00", hours=2, signal="7", vehicles_per_day=20_000):
    return simulate_signal(signal, start, hours, vehicles_per_day)


def minutes(count, start=NOON):
    return start + pd.Timedelta(minutes=count)


def between(events, first, last, start=NOON):
    return events["TimeStamp"].between(minutes(first, start), minutes(last, start), "left")


def with_events(events, *rows):
    """Each row is (time, code, parameter)."""
    more = pd.DataFrame(rows, columns=["TimeStamp", "EventId", "Parameter"])
    both = pd.concat([events, more.assign(DeviceId=events["DeviceId"].iloc[0])], ignore_index=True)
    return both.sort_values("TimeStamp", kind="stable")


def without_detector(events, channel, first, last, start=NOON):
    is_its = events["EventId"].isin([81, 82]) & (events["Parameter"] == channel)
    return events[~(is_its & between(events, first, last, start))]


def channel_of(signal, phase, function="Stopbar Count"):
    return int(signal.detectors.query("Phase == @phase and Function == @function")["Parameter"].iloc[0])


def write_log(path, events):
    path.parent.mkdir(parents=True, exist_ok=True)
    local = in_local_time(events) if events["TimeStamp"].dt.tz else events
    local.to_parquet(path, index=False) if path.suffix == ".parquet" else local.to_csv(path, index=False)
    return path


def read_file(path, zone=ZONE, **settings):
    """The counts by bin, and what `vttsi read` says of them."""
    reading = Reading(path, INPUTS["controllers"], Config(timezone=zone, **settings))
    result = preview_log(reading, detector_tables_beside(path))
    return result.table.to_pandas().set_index("timestamp"), "\n".join(result.report)


def read_log(folder, events, detectors, **settings):
    detectors.to_csv(folder / "detectors.csv", index=False)
    return read_file(write_log(folder / "log.parquet", events), **settings)


def assert_true_counts(counts, truth):
    assert list(counts.index) == list(truth.index)
    assert counts[list(truth)].to_numpy().tolist() == truth.to_numpy().tolist()
