"""The map's scores and the key figures, against pandas on the whole table."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image

from tests.web.projects import DAYS, FILLED, FORMULA, NEVER, SCRIPT, STOPPED, get, properties, serving
from vttsi_pipeline.project import Project
from vttsi_pipeline.web import schemas

VIEWS = {"combined": "safety_index", "vehicle": "vehicle_index", "vru": "vru_index"}
BANDS = ["low", "moderate", "high", "critical"]


def bands_of(scores):
    return pd.cut(scores, [0, 30, 60, 80, 101], right=False, labels=BANDS)


def random_times(seed, count):
    minutes = np.sort(np.random.default_rng(seed).integers(-600, 6 * 1440, count))
    return [pd.Timestamp(DAYS[0], tz="UTC") + pd.Timedelta(minutes=int(each)) for each in minutes]


@pytest.mark.parametrize("view", VIEWS)
def test_a_moment_shows_each_sites_last_row_and_its_age(odd, odd_index, view):
    edges = [pd.Timestamp(time) for time in ("2024-11-02T23:00Z", "2024-11-02T23:01Z", "2024-11-03T00:00Z")]
    for at in [*random_times(len(view), 6), *edges]:
        sites = properties(odd, at=at.isoformat(), view=view)
        last = odd_index[odd_index["bin_start"] <= at].groupby("intersection_id").last()
        assert {id_ for id_, site in sites.items() if site["status"] != "missing"} == set(last.index)
        for id_, row in last.iterrows():
            is_stale = at - row["bin_start"] > pd.Timedelta(minutes=15 + 60)
            assert sites[id_]["status"] == ("stale" if is_stale else row["data_quality"])
            assert sites[id_]["score"] == pytest.approx(row[VIEWS[view]], rel=1e-6)
            assert sites[id_]["band"] == bands_of([row[VIEWS[view]]])[0]
        ranked = [site for site in sites.values() if site["rank"]]
        assert [site["rank"] for site in ranked] == list(range(1, len(ranked) + 1))
        assert ranked == sorted(ranked, key=lambda site: -site["score"])


@pytest.mark.parametrize("view", VIEWS)
def test_a_period_shows_means_peaks_and_totals(odd, odd_index, view):
    times = random_times(len(view), 6)
    for start, end in zip(times[:3], times[3:], strict=True):
        rows = odd_index[odd_index["bin_start"].between(start, end, inclusive="left")]
        scores, query = (
            rows[VIEWS[view]].astype(float),
            {"start": start.isoformat(), "end": end.isoformat(), "view": view},
        )
        means, peaks = properties(odd, **query), properties(odd, **query, statistic="peak")
        for id_, own in scores.groupby(rows["intersection_id"]):
            assert (means[id_]["score"], peaks[id_]["score"]) == pytest.approx((own.mean(), own.max()))
            assert (means[id_]["bins"], means[id_]["high_bins"]) == (len(own), (own >= 60).sum())
        kpi = schemas.Kpi.model_validate(get(odd, "kpi", **query))
        assert kpi.bins_by_band == bands_of(scores).value_counts().to_dict()
        assert (kpi.mean, kpi.peak) == pytest.approx((scores.mean(), scores.max()))
        assert kpi.expected_crashes == pytest.approx(rows["expected_crashes"].sum(), rel=1e-5)
        assert kpi.imputed_bins == (rows["data_quality"] == "imputed").sum()
        assert kpi.events == len(get(odd, "conflicts", start=query["start"], end=query["end"])["rows"])


def test_missing_stale_and_imputed_are_never_just_low(odd):
    answer = get(odd, "intersections", start=DAYS[-1], end=DAYS[-1])
    sites = {each.id: each.properties for each in schemas.Intersections.model_validate(answer).features}
    assert [sites[id_].status for id_ in (SCRIPT, FILLED, STOPPED, NEVER)] == [
        "observed",
        "imputed",
        "stale",
        "missing",
    ]
    assert list(sites)[-2:] == [STOPPED, NEVER]
    assert (sites[NEVER].score, sites[NEVER].band, sites[STOPPED].rank) == (None, None, None)
    assert NEVER not in properties(odd, band="low")
    assert {site["status"] for site in properties(odd).values()} == {"stale", "missing"}


def test_a_live_feed_is_current(odd_copy):
    now = pd.Timestamp.now("UTC").floor("15min") - pd.Timedelta(minutes=30)
    rows = odd_copy.lake.read("index", DAYS[0]).slice(0, 1)
    odd_copy.lake.write(
        "index", rows.set_column(1, "bin_start", pa.array([now], rows["bin_start"].type)), now.date()
    )
    with serving(odd_copy.folder) as client:
        freshness = schemas.Meta.model_validate(get(client, "meta")).freshness
        assert not freshness.stale and 15 <= freshness.age_minutes < 45 and freshness.newest_bin == now
        assert [id_ for id_, site in properties(client).items() if site["rank"]] == rows[
            "intersection_id"
        ].to_pylist()


def test_timelines_follow_the_local_clock(odd):
    days = get(odd, "kpi", intersection="S01", start="2024-10-01", end="2024-11-30")["timeline"]
    bins = {step["start"]: sum(step["bins_by_band"].values()) for step in days}
    assert (bins["2024-11-03T04:00:00Z"], bins["2024-11-04T05:00:00Z"]) == (100, 96)
    hours = schemas.Kpi.model_validate(get(odd, "kpi", intersection="S01", start=DAYS[0]))
    assert [step.start for step in hours.timeline] == [
        datetime(2024, 11, 1, tzinfo=UTC) + timedelta(hours=hour) for hour in range(120)
    ]


def test_crashes_are_counted_only_where_the_records_reach(odd):
    year = {"start": "2022-01-01", "end": "2022-12-31"}
    assert get(odd, "kpi", **year)["crashes"] == len(get(odd, "crashes", **year)["rows"]) > 0
    assert get(odd, "kpi", start="2025-06-01", end="2025-06-30")["crashes"] is None


def test_features_have_their_place_and_crashes(odd, odd_project):
    lake = Project.open(odd_project).lake
    crashes, sites = lake.read("matched_crashes").to_pandas(), lake.read("intersections").to_pandas()
    injuries = crashes[crashes["severity"] == "injury"]["intersection_id"].value_counts()
    places = sites.set_index("intersection_id")[["longitude", "latitude"]]
    for feature in get(odd, "intersections", severity="injury")["features"]:
        assert feature["geometry"]["coordinates"] == places.loc[feature["id"]].tolist()
        assert feature["properties"]["crashes"] == injuries[feature["id"]]
    table = pd.read_csv(io.StringIO(get(odd, "intersections", format="csv").text))
    assert f"'{FORMULA}" in table["intersection_id"].tolist() and len(table) == 12


def test_the_backdrop_puts_a_crash_where_it_happened(odd_copy):
    odd_copy.lake.write(
        "crashes", pa.table({"latitude": [45.0, None], "longitude": [90.0, None], "severity": ["pdo"] * 2})
    )
    query = {"left": 0, "bottom": 0, "right": 1, "top": 1, "width": 202, "height": 202}
    with serving(odd_copy.folder) as client:
        pictures = [
            client.get("/backdrop.png", params=query | more).content for more in ({}, {"severity": "fatal"})
        ]
    ink, no_ink = (np.array(Image.open(io.BytesIO(png)).convert("RGBA"))[..., 3] for png in pictures)
    # In Web Mercator, 45 degrees north lies 0.3597 of the way down.
    assert np.argwhere(ink).mean(axis=0).tolist() == [int(0.3597 * 202), 151] and not no_ink.any()
