"""Connected vehicles are a sample. In a simulation, near misses follow the true traffic, and a share is seen."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.recordings.live import feeds
from vttsi_pipeline.data_contracts.v2x import TERM_SIGNS, V2X_FEATURES
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData, count_by_month
from vttsi_pipeline.model.training.outcomes import watched
from vttsi_pipeline.periods import BIN, DAY, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.recordings.derived_events import without_short_studies
from vttsi_pipeline.steps.recordings.v2x import heard_bins
from vttsi_pipeline.storage.lake import Lake
from vttsi_pipeline.storage.recordings import to_arrow

SITES, FIRST, DAYS = [f"S{number}" for number in range(6)], date(2025, 3, 3), 21
CUTOFF, LAST_WEEK, END = (day_start(FIRST + DAY * days) for days in (10, 17, DAYS))


def true_traffic():
    keys = pd.MultiIndex.from_product([SITES, pd.date_range(day_start(FIRST), END - BIN, freq=BIN)])
    bins = keys.to_frame(index=False, name=["intersection_id", "bin_start"])
    surge = np.random.default_rng(1).lognormal(0, 0.3, len(bins))
    usual = 300 * (1 - 0.7 * np.cos(2 * np.pi * (bins["bin_start"].dt.hour - 3) / 24))
    return bins.assign(surge=surge, flow=usual * surge)


TRUTH = true_traffic()


def heard(lake, before, after=None, days=DAYS, down=False):
    """Bin features, with this share of vehicles connected before and after the cut-off. A near miss takes two."""
    random, share = np.random.default_rng(2), np.where(TRUTH["bin_start"] < CUTOFF, before, after or before)
    risk = 8 * TRUTH.groupby("intersection_id")["flow"].shift(fill_value=300) / 300
    seen = TRUTH.assign(
        v2x_vehicles=random.poisson(share * TRUTH["flow"]),
        events=random.poisson(share**2 * risk),
        heard_share=1.0,
    )
    seen.loc[np.broadcast_to(down, len(seen)), ["v2x_vehicles", "heard_share", "events"]] = np.nan, 0.1, 0
    parts = []
    for day, rows in list(seen.groupby(seen["bin_start"].dt.date))[:days]:
        v2x, events = to_arrow(rows, V2X_FEATURES), rows["intersection_id"].repeat(rows["events"])
        lake.write("v2x_features", v2x, day, **heard_bins.heard_notes(v2x.to_pandas()))
        lake.write("events", pa.table({"intersection_id": events, "event_id": "conflict:" + events}), day)
        counted = rows[["intersection_id", "bin_start", "events"]].assign(vru_events=0, counted=False)
        parts.append(heard_bins.with_v2x(counted, v2x, heard_bins.usual_levels(lake, day), True))
    return pd.concat(parts, ignore_index=True)


def training(bins):
    random = np.random.default_rng(3)
    times = pd.Timestamp("2020-01-01", tz="UTC") + pd.to_timedelta(
        np.sort(random.integers(35_000, size=400)), "h"
    )
    crashes = pd.DataFrame({"timestamp": times, "severity": "injury", "pedestrians": 0, "bicycles": 0})
    crashes["intersection_id"] = random.choice(SITES, len(times), p=np.arange(1, 7) / 21)
    sites = pd.DataFrame(
        {"intersection_id": SITES, "latitude": 37.2, "longitude": -80.4 + np.arange(6) / 100}
    )
    terms = {name: sign for name, sign in TERM_SIGNS.items() if name in bins}
    months = count_by_month(crashes["timestamp"])
    return TrainingData(sites, crashes, months, times[-1], bins[bins["bin_start"] < CUTOFF], terms)


def fitted(bins):
    return fit_model(training(bins), Recipe(timezone="UTC"))


def scores(model, bins):
    return score_bins(bins, {"model": model}, LAST_WEEK, END).merge(
        TRUTH, on=["intersection_id", "bin_start"]
    )


@pytest.fixture(scope="module")
def at_a_tenth(tmp_path_factory):
    bins = heard(Lake(tmp_path_factory.mktemp("lake")), 0.1)
    model = fitted(bins)
    return model, scores(model, bins)


@pytest.mark.slow
def test_a_surge_of_traffic_raises_the_risk_but_is_no_volume(at_a_tenth):
    model, index = at_a_tenth
    assert index["uplift"].corr(index["surge"]) > 0.5 and index["uplift"].mean() == pytest.approx(1, abs=0.05)
    assert not model.profiles.bins.any() and not any(
        each.measured for each in model.profiles.typical.values()
    )


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.03, 0.4])
def test_a_week_after_the_share_of_connected_vehicles_changes_the_level_is_the_same(
    at_a_tenth, tmp_path, share
):
    model, usual = at_a_tenth
    index = scores(model, heard(Lake(tmp_path), 0.1, share))
    assert index["safety_index"].mean() == pytest.approx(usual["safety_index"].mean(), abs=2)


@pytest.mark.slow
def test_a_model_that_is_fitted_at_another_share_expects_as_many_crashes(at_a_tenth, tmp_path):
    bins = heard(Lake(tmp_path), 0.4)
    expected = (
        each.groupby("intersection_id")["expected_crashes"].sum()
        for each in (scores(fitted(bins), bins), at_a_tenth[1])
    )
    np.testing.assert_allclose(*expected, rtol=0.05)


@pytest.mark.slow
def test_among_counted_sites_a_near_miss_raises_a_site_with_only_v2x(tmp_path):
    bins = heard(Lake(tmp_path), 0.1, days=18)
    counted = bins["intersection_id"] != "S5"
    flows = bins.merge(TRUTH, "left")["flow"]
    bins = bins.assign(counted=counted, vehicles=flows.where(counted))
    model, planted = fitted(bins), (~counted) & (bins["bin_start"] == LAST_WEEK + 8 * BIN)
    calm, raised = (
        score_bins(bins.assign(events=planted * events), {"model": model}, LAST_WEEK, LAST_WEEK + 9 * BIN)
        for events in (0, 1)
    )
    assert calm.groupby("data_quality")["intersection_id"].unique().map(list).to_dict() == {
        "observed": SITES[:5],
        "sampled": ["S5"],
    }
    rise = raised["safety_index"] - calm["safety_index"]
    assert rise.iloc[-1] > 2 and (rise.iloc[:-1] == 0).all()


def test_an_outage_is_no_bin_without_events(tmp_path):
    """At a counted site: two hours of one day are missed, and most of another."""
    project, time = Project.open(feeds.write_corridor(tmp_path / "project")), TRUTH["bin_start"]
    down = (time.dt.day == 4) & time.dt.hour.isin([8, 9]) | (time.dt.day == 5) & (time.dt.hour > 0)
    bins = heard(project.lake, 0.1, days=4, down=down).assign(counted=True, vehicles=100.0)
    bins.loc[bins["bin_start"].dt.day == 5, "events"] = 0
    project.lake.remove("events", date(2025, 3, 5))
    rows = training(without_short_studies(project, bins)).rows("UTC")
    known = pd.Series(watched(rows, np.nan_to_num(rows["events"]))).groupby(rows.tick // 96).sum()
    assert (known / len(SITES)).tolist() == [96, 88, 0, 96]
