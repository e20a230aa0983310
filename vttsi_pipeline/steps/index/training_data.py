"""Gathers what a model is fitted on from the lake, in bounded memory."""

from collections import Counter
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.v2x import RATIOS, TERM_SIGNS
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.periods import BINS_PER_DAY, day_start, month_end, month_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.frames import sorted_frame
from vttsi_pipeline.steps.index.feature_days import TABLE
from vttsi_pipeline.steps.index.stored_weather import load_weather
from vttsi_pipeline.steps.inputs.sites import without_false_positions
from vttsi_pipeline.steps.recordings.derived_events import without_short_studies
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Lake, Notes

_FEWEST_DAYS_PER_SITE = 7
_DAYS_PER_YEAR = 365
# Of a crash, a fit needs neither its id nor its streets, and the words are a few that repeat.
_CRASH_WORDS = ("intersection_id", "severity", "kabco", "time_precision")
_CRASH_COLUMNS = ("timestamp", "latitude", "longitude", "pedestrians", "bicycles", *_CRASH_WORDS)


def load_training_data(project: Project, month: str) -> TrainingData:
    """Everything up to the end of a month, and nothing after it."""
    lake, end = project.lake, month_end(month)
    (crashes, notes), sites = _read_crashes(lake, "matched_crashes"), lake.read(lake.sites_table)
    days = [day for day in lake.days(TABLE) if day < end]
    recorded, _ = _read_crashes(lake, "crashes")
    if crashes is None or sites is None or recorded is None:
        raise VttsiError("Crashes have not been matched yet. Run `vttsi run`, or the `ingest` job, first.")
    months = {name: figures for name, figures in sorted(notes["months"].items()) if name <= month}
    bins = pd.DataFrame()
    if days:
        bins = without_short_studies(project, sorted_frame(_sample_of_days(project, days)))
        pa.default_memory_pool().release_unused()  # NumPy cannot reuse what Arrow has freed.
    disabled = {RATIOS.get(name) for name in project.config.model.disabled_terms}
    in_time = pc.field("timestamp") < day_start(end)
    return TrainingData(
        intersections=sites.to_pandas(),
        crashes=crashes.filter(in_time).to_pandas(),
        crash_months=pd.Series(
            [figures["crashes"] for figures in months.values()],
            pd.DatetimeIndex([day_start(month_start(name)) for name in months], tz="UTC"),
            dtype="int64",
        ),
        last_crash=max((pd.Timestamp(figures["last"]) for figures in months.values()), default=None),
        bins=bins,
        extra_terms={
            name: sign for name, sign in TERM_SIGNS.items() if name in bins and name not in disabled
        },
        recorded=without_false_positions(project, recorded.filter(in_time).to_pandas()),
        weather=load_weather(lake).observed_before(day_start(end)),
    ).without_unborn_sites()


def _read_crashes(lake: Lake, table: str) -> tuple[pa.Table | None, Notes]:
    columns = [name for name in lake.schema(table).names if name in _CRASH_COLUMNS]
    return lake.read_with_notes(table, None, columns, [name for name in columns if name in _CRASH_WORDS])


def _sample_of_days(project: Project, days: list[date]) -> list[pa.Table]:
    """All days if they fit. Otherwise the same number of whole days for every site that has so many."""
    lake, most_bins = project.lake, project.config.calibration.max_training_bins

    def read(day: date, columns: list[str] | None = None) -> pa.Table:
        rows = lake.read(TABLE, day, columns, encoded=["intersection_id"])
        if rows is None:
            raise VttsiError(f"The features of {day} were removed during the fit. Run again.")
        return rows

    if sum(lake.notes(TABLE, day).get("rows", 0) for day in days) <= most_bins:
        return [read(day) for day in days]
    sites = lake.notes(lake.sites_table)["rows"]
    # Where there is a list, few other sites are counted.
    quota = most_bins // ((lake.notes("intersections")["rows"] or sites) * BINS_PER_DAY)
    quota = max(_FEWEST_DAYS_PER_SITE, quota)
    taken: Counter[str] = Counter()
    sample = {}
    for day in _in_sampling_order(days):
        present = pc.unique(read(day, ["intersection_id"])["intersection_id"]).to_pylist()
        if wanted := [site for site in present if taken[site] < quota]:
            rows = read(day)
            sample[day] = rows if wanted == present else rows.filter(pc.field("intersection_id").isin(wanted))
            taken.update(wanted)
        if len(taken) == sites and min(taken.values()) >= quota:
            break
    return [sample[day] for day in sorted(sample)]


def _in_sampling_order(days: list[date]) -> list[date]:
    """The last day, then the last year before earlier ones, shuffled, with the weekdays taking turns.

    The last day is always seen, so that the model's cut-off is the end of the data and not of the sample.
    """
    turn: Counter[tuple[int, int]] = Counter()
    rank = {}
    for day in sorted(days, key=lambda each: (each != days[-1], hash_values(each))):
        year = (days[-1] - day).days // _DAYS_PER_YEAR
        rank[day] = (year, turn[year, day.weekday()], (day.weekday() - days[-1].weekday()) % 7)
        turn[year, day.weekday()] += 1
    return sorted(days, key=rank.__getitem__)
