"""False alarms on sound counts, and detection of planted faults. Run with -s to see the figures in the docs."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.ingest.helpers import read_path
from tests.support import real_data
from vttsi_pipeline.demo.city.simulation import CitySpec, simulate_city
from vttsi_pipeline.ingest.binning import counts_to_bins
from vttsi_pipeline.ingest.checks.failures import judge_day
from vttsi_pipeline.ingest.checks.sensors import check_sensors
from vttsi_pipeline.periods import EPOCH
from vttsi_pipeline.steps.inputs.sensor_days import failed_bins

ZONE = "America/New_York"
SPEC = CitySpec(
    sites=40, days=21, crash_years=1, last_day=date(2025, 6, 29), speed_bins=False, events=False, outage=False
)
FLOWS = ["vehicles", "turning_vehicles", "pedestrians", "bicycles"]
KEY = ["intersection_id", "timestamp"]
NOON, NIGHT = pd.Timestamp("2025-06-24 12:00", tz=ZONE), pd.Timestamp("2025-06-24 02:00", tz=ZONE)
BIN, DAY = pd.Timedelta("15min"), pd.Timedelta("24h")


@pytest.fixture(scope="module")
def city():
    return simulate_city(SPEC).counts.astype({"intersection_id": str})


def binned(rows):
    absent = dict.fromkeys([*FLOWS, "vru", "speed_mean", "speed_std"], np.nan)
    rows = pd.DataFrame(absent | {"imputed": False, "stream": None, "interval_s": 900} | dict(rows.items()))
    rows = rows.astype({"interval_s": "int16", "stream": "string", "intersection_id": "string"})
    return counts_to_bins(pa.Table.from_pandas(rows, preserve_index=False))


def judged(bins, zone=ZONE):
    """The bins' keys and vehicles, with whether each has `failed`."""
    frame, state, failed = bins.select([*KEY, "vehicles"]).to_pandas(), None, []
    for day, rows in sorted(frame.groupby(frame["timestamp"].dt.date).indices.items()):
        state = judge_day(bins.take(rows), (day - EPOCH).days, state, zone)
        failed.append(failed_bins(state, day).to_pandas())
    failed = pd.MultiIndex.from_frame(pd.concat(failed)[KEY])
    return frame.assign(failed=pd.MultiIndex.from_frame(frame[KEY]).isin(failed))


def by_approach(counts):
    shares = {"N": 0.35, "S": 0.35, "E": 0.2, "W": 0.1}
    split = np.random.default_rng(0).multinomial(counts["vehicles"].astype(int), list(shares.values()))
    parts = [counts[KEY].assign(stream=name, vehicles=split[:, n] * 1.0) for n, name in enumerate(shares)]
    return pd.concat(parts, ignore_index=True)


def false_alarms(name, result):
    print(f"\n{name}: {result['failed'].sum()} of {len(result):,} bins, {result['failed'].mean():.3%}")
    return result["failed"].mean()


def test_torontos_counts_of_2020_are_sound():
    bins = read_path("counts", real_data("toronto/data/counts/2020.csv"), timezone="America/Toronto").bins
    assert len(bins) > 27_000
    assert false_alarms("Toronto", judged(bins, "America/Toronto")) < 0.005


def test_torontos_counts_by_movement_are_sound():
    wide = pd.read_csv(real_data("agency/toronto_turning_counts.csv"))
    parts = wide.rename(columns={"time_start_hour": "hour", "time_start_min": "minute"})
    times = pd.to_datetime(parts[["year", "month", "day", "hour", "minute"]]).dt.tz_localize(ZONE)
    rows = wide.filter(regex="b_[rtl]$").assign(intersection_id=wide["location_id"], timestamp=times)
    rows = rows.drop_duplicates(KEY).melt(KEY, var_name="stream", value_name="vehicles")
    assert false_alarms("Toronto by movement", judged(binned(rows))) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("form", [pd.DataFrame, by_approach])
@pytest.mark.parametrize(("vehicles", "people"), [(1, 1), (0.3, 0.1)])
def test_quiet_nights_and_a_sudden_lockdown_are_no_faults(city, form, vehicles, people):
    counts, locked = city.copy(), city["timestamp"] >= NOON - 7 * DAY
    for name, share in zip(FLOWS, (vehicles, vehicles, people, people), strict=True):
        counts.loc[locked, name] = np.random.default_rng(1).binomial(city[name][locked].astype(int), share)
    result = judged(binned(form(counts)))
    name = f"Simulated, {form.__name__}, at {vehicles:.0%} of the traffic"
    assert false_alarms(name, result[result["timestamp"] >= NOON - 7 * DAY]) < 0.002


def near_zero(rows):
    return rows.assign(vehicles=np.random.default_rng(2).choice([0.0, 0, 1, 2], len(rows)))


def stuck(rows):
    return rows.assign(vehicles=rows.groupby("intersection_id")["vehicles"].transform("first").clip(1))


def frozen(rows):
    sensor = [name for name in ("intersection_id", "stream") if name in rows]
    return rows.assign(
        **{name: rows.groupby(sensor)[name].transform("first") for name in FLOWS if name in rows}
    )


# What the sensor sends, and the most bins that the median site and any site may miss from noon on.
FAULTS = {
    "zero": (lambda rows: rows.assign(vehicles=0.0), 0, 1),
    "near zero": (near_zero, 0, 6),
    "stuck": (stuck, 5, 6),
    "all counts stuck": (frozen, 3, 5),
    "every approach stuck": (frozen, 2, 3),
    "impossible": (lambda rows: rows.assign(vehicles=8000.0), 0, 0),
    "no pedestrians": (lambda rows: rows.assign(pedestrians=0.0), 8, 96),
    "approach zero": (lambda rows: rows.assign(vehicles=rows["vehicles"] * (rows["stream"] != "E")), 1, 6),
    "approach missing": (lambda rows: rows[rows["stream"] != "E"], 1, 6),
}


@pytest.mark.slow
@pytest.mark.parametrize("start", [NOON, NIGHT], ids=["noon", "night"])
@pytest.mark.parametrize("kind", FAULTS)
def test_planted_faults_are_found_and_held_until_they_end(city, kind, start):
    (spoil, median, most), end = FAULTS[kind], NOON + 2 * DAY
    counts = city[city["timestamp"].between(NOON - 6 * DAY, end + DAY)]
    counts = by_approach(counts) if "approach" in kind else counts
    is_faulty = counts["timestamp"].between(start, end, inclusive="left")
    result = judged(binned(pd.concat([counts[~is_faulty], spoil(counts[is_faulty])])))
    during = result["timestamp"].between(start, end, inclusive="left")
    failed = result[during].pivot(index="timestamp", columns="intersection_id", values="failed")
    delay = (~failed.cummax()).sum()
    print(
        f"\n{kind} from {start:%H:%M}: {failed.mean(axis=None):.1%} of bins; missed at the start: "
        f"median {delay.median()}, most {delay.max()}; after it {result['failed'][~during].sum()}"
    )
    assert failed.equals(failed.cummax())
    assert result["failed"][~during].mean() < 0.002
    if start == NOON:
        assert delay.median() <= median and delay.max() <= most


def one_site(days, level=100, night=0.5):
    times = pd.date_range("2025-03-03", periods=96 * days, freq="15min", tz=ZONE, unit="us")
    flow = np.random.default_rng(3).poisson(np.where(times.hour < 6, night, level))
    flow[0] = 4  # A new site is not believed before its first vehicle.
    return pd.DataFrame(
        {"intersection_id": "a", "timestamp": times.tz_convert("UTC"), "vehicles": flow * 1.0}
    )


def test_a_detector_dead_for_months_never_becomes_the_usual():
    counts = one_site(80)
    dead = counts.index.to_series().between(96 * 3 + 48, 96 * 78 + 48)
    counts.loc[dead, "vehicles"] = near_zero(counts[dead])["vehicles"]
    assert judged(binned(counts))["failed"].tolist() == dead.tolist()


def test_a_new_site_is_not_believed_until_it_counts_a_vehicle():
    counts = one_site(2)
    counts.loc[: 96 + 40, "vehicles"] = 0
    assert judged(binned(counts))["failed"].tolist() == (counts.index <= 96 + 40).tolist()


def test_later_bins_change_no_verdict(city):
    counts = by_approach(city[city["timestamp"].between(NOON - 2 * DAY, NOON + DAY)])
    chance = np.random.default_rng(4)
    counts = counts[(counts["stream"] != "N") | (counts["timestamp"] < NOON - 8 * BIN)]
    counts = counts[chance.random(len(counts)) > 0.02]
    whole = judged(binned(counts))
    for cut in (NOON - 8 * BIN, NOON):
        part = judged(binned(counts[counts["timestamp"] <= cut]))
        assert part["failed"].tolist() == whole["failed"][whole["timestamp"] <= cut].tolist()
        assert part["failed"].any()


def test_renamed_approaches_are_not_missing():
    counts = by_approach(one_site(6, 400, 100))
    counts.loc[counts["timestamp"] >= pd.Timestamp("2025-03-05 12:00", tz=ZONE), "stream"] += "B"
    assert not judged(binned(counts))["failed"].any()


def test_a_daily_turn_ban_and_a_nightly_closure_are_learnt_at_first_sight():
    counts = by_approach(one_site(4, 400, 100))
    local = counts["timestamp"].dt.tz_convert(ZONE)
    counts.loc[(counts["stream"] == "E") & local.dt.hour.between(16, 17), "vehicles"] = 0
    counts.loc[local.dt.hour == 23, "vehicles"] = 0
    result = judged(binned(counts))
    assert result["timestamp"][result["failed"]].max() < pd.Timestamp("2025-03-04", tz=ZONE)


def test_a_file_is_checked_by_itself_and_spread_counts_are_not_stuck():
    sound = one_site(1).assign(imputed=False)
    repeating = sound.assign(intersection_id="b", vehicles=sound["vehicles"].mask(sound.index >= 72, 57))
    spread = repeating.assign(intersection_id="c", imputed=True)
    dead = sound.assign(intersection_id="d", vehicles=0.0)
    (finding,) = check_sensors(binned(pd.concat([sound, repeating, spread, dead], ignore_index=True)), ZONE)
    assert not finding.blocking and finding.message == (
        'Sensor faults: "d" from 2025-03-03 05:00 to 2025-03-04 05:00 UTC (vehicle counts are zero or near '
        'zero); "b" from 2025-03-04 00:15 to 2025-03-04 05:00 UTC (vehicle counts are stuck).'
    )
