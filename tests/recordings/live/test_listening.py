"""Outages are gaps, and a road that was listened to and silent is quiet. `conftest.py` has the timeline."""

import numpy as np
import pandas as pd
import pytest

from tests.pipeline.projects import command, table
from tests.recordings.conflicts.scenes import mover
from tests.recordings.live import feeds
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.recordings.listening import working_minutes
from vttsi_pipeline.recordings.readers.recording import Recording
from vttsi_pipeline.steps.recordings.conflict_days import read_conflicts
from vttsi_pipeline.steps.recordings.reading import read_recordings
from vttsi_pipeline.steps.recordings.reporting import places_of
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.sources import Source, sources_of
from vttsi_pipeline.steps.recordings.stored import store
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays
from vttsi_pipeline.steps.recordings.v2x.feed_health import feed_freshness
from vttsi_pipeline.steps.recordings.windows import window_samples

START = 1_751_284_800


def by_bin(project, name, key):
    """One intersection's rows, by the number of their bin."""
    rows = table(project.folder, name)
    number = (rows["bin_start"] - rows["bin_start"].min()) // pd.Timedelta(minutes=15)
    return rows.set_axis(number)[(rows["intersection_id"] == feeds.site_ids(project)[key]).to_numpy()]


def test_maps_give_sites_beside_those_from_crashes(corridor):
    sites = corridor.lake.read("sites").to_pandas().set_index("intersection_id")
    mapped = sites.loc[list(feeds.site_ids(corridor).values())]
    np.testing.assert_allclose(mapped[["latitude", "longitude"]], list(feeds.PLACES.values()), atol=1e-6)
    assert sites["source"].value_counts().to_dict() == {"recordings": 3, "crashes": 1}
    assert "cannot reach the index" not in (corridor.folder / "log.txt").read_text()


def test_an_outage_of_any_stream_or_of_the_unit_gives_no_count(corridor):
    busy = by_bin(corridor, "v2x_features", 101)
    assert busy["heard_share"].to_dict() == pytest.approx({0: 1, 1: 1, 3: 0, 4: 160 / 900, 5: 1}, abs=1e-6)
    assert busy["v2x_vehicles"].dropna().to_dict() == {0: 5, 1: 5, 5: 6}
    assert busy["v2x_vru_count"].dropna().to_dict() == {0: 0, 1: 0, 5: 1}


def test_silence_on_a_quiet_road_is_a_count_of_none(corridor):
    assert by_bin(corridor, "v2x_features", 102)["v2x_vehicles"].dropna().to_dict() == {
        0: 1,
        1: 0,
        5: 0,
        6: 0,
    }
    assert by_bin(corridor, "v2x_features", 103).empty and by_bin(corridor, "index", 103).empty


def test_no_state_is_held_into_an_outage(corridor):
    """Red was shown from second 30 to 60, from 90 to 120, and from 150 until the stream failed."""
    assert by_bin(corridor, "v2x_features", 101)["v2x_red_share"][4] == pytest.approx(70 / 160, abs=1e-6)


def test_only_bins_that_were_heard_whole_are_sampled(corridor):
    quality = by_bin(corridor, "index", 101)["data_quality"]
    assert quality[quality != "imputed"].to_dict() == dict.fromkeys([0, 1, 5], "sampled")
    assert quality.index.tolist() == list(range(10))
    assert table(corridor.folder, "bin_features")[["vehicles", "vru"]].isna().all(axis=None)


def test_a_near_miss_raises_its_bin_on_the_first_day(corridor):
    index = by_bin(corridor, "index", 101)
    assert index["safety_index"][5] > index["safety_index"].drop(5).max() + 5
    assert (index["uplift"] == 1).all() and not index["in_sample"].any()


@pytest.mark.parametrize(
    ("active", "working"),
    [
        (np.arange(120) < 110, 5),  # Heard in every minute, until five minutes into the bin.
        (np.arange(120) >= 112, 8),  # Back for the last eight minutes.
        (np.arange(120) % 40 == 0, 15),
        (np.zeros(120, bool), 0),
    ],
)
def test_a_silence_is_judged_by_the_rate_of_its_site(active, working):
    assert working_minutes(active, np.ones(120, bool)).sum() == working


def test_freshness_names_the_collector_the_stream_or_the_unit(corridor_copy):
    project, end = corridor_copy, by_bin(corridor_copy, "index", 101)["bin_start"][7]

    def warnings(minutes):
        return " ".join(feed_freshness(project, end + pd.Timedelta(minutes=minutes)).warnings)

    assert warnings(5) == "" and "Check that `vttsi collect` is running" in warnings(61)
    feeds.write_file(project.folder, int(end.timestamp()), [], up={"psm": 0}, seconds=3600)
    read_recordings(project)
    assert warnings(65).startswith(f"The PSM stream has been down since {end:%Y-%m-%d %H:%M} UTC.")
    feeds.write_file(project.folder, int(end.timestamp()), [], seconds=3600)
    read_recordings(project)
    assert f"1 of 2 sites are silent: {feeds.site_ids(project)[101]} " in warnings(60)


def test_a_file_may_tell_only_that_it_was_listening(tmp_path):
    path = feeds.write_file(tmp_path, START, [], up={"spat": 20})
    assert "Seconds of listening: bsm 300, psm 300, spat 20." in "".join(
        vars(command("read", "v2x", path))[name] for name in ("stdout", "stderr")
    )


@pytest.mark.parametrize("record", ['"bsm", "from": 9, "to": 1', '"bsm", "from": 0, "to": 1e15', '["bsm"]'])
def test_a_bad_record_of_listening_is_quarantined(tmp_path, record):
    (tmp_path / "log").write_text(
        f'{{"listening": "psm", "from": 0, "to": 5000}}\n{{"listening": {record}}}\n'
    )
    recording = Recording(tmp_path / "log", "log")
    stored = store(recording, tmp_path / "stored", IngestSettings(max_quarantined_share=1))
    assert stored.listening == {"psm": [[0, 5]]} and recording.first_fault[0] == 2


def test_files_in_two_utm_zones_have_the_same_maps_and_one_set_of_tracks(tmp_path, monkeypatch):
    """The zone's border is at 78 degrees west. A car passes 101 as the files change, and so does the busier unit."""
    monkeypatch.setitem(feeds.PLACES, 104, (38.9, -77.2))
    messages = [*feeds.car(101, START + 292), *feeds.car(104, START + 400), *feeds.car(104, START + 420)]
    paths = [feeds.write_file(tmp_path, start, messages, (101, 104)) for start in (START, START + 300)]
    first, second = (store(Recording(each, "log"), tmp_path / each.name, IngestSettings()) for each in paths)
    assert (first.epsg, second.epsg) == (32617, 32618) and first.contents.maps == second.contents.maps
    (source,) = sources_of([first, second])
    (samples,) = window_samples(source, START // 900)
    assert samples.groupby("track_id")["x"].agg(np.ptp).tolist() == pytest.approx([120] * 3, abs=3)


def test_the_report_draws_a_feeds_conflicts_on_the_grid_of_its_paths(corridor):
    sites = Sites(corridor)
    conflicts, tally = read_conflicts(sites, corridor.lake.parts("conflicts"))
    in_next_zone = conflicts.assign(x=conflicts["x"] - 530_000)
    place = places_of(in_next_zone, tally, sites.recordings, {})[0]
    assert place.conflicts["x"].tolist() == pytest.approx(conflicts["x"].tolist(), abs=0.05) and len(
        place.paths
    )


def test_a_new_map_changes_only_the_days_on_which_it_was_fetched(corridor_copy, monkeypatch):
    project, later = corridor_copy, pd.Timestamp.now("UTC").floor("D")
    changed = feeds.map_of(101)
    changed["intersections"][0]["laneSet"][0]["connectsTo"] = [{"signalGroup": 4}]
    monkeypatch.setattr(feeds, "map_of", lambda _: changed)
    feeds.write_file(project.folder, int(later.timestamp()), [], [101])
    read_recordings(project)
    assert V2xDays(Sites(project)).stale() == [later.date()]


def test_people_who_share_an_id_are_two_and_one_heard_twice_is_one(tmp_path):
    walker = mover(7, 0, -7, 0, 1.5, start=START, step=0.5, kind="pedestrian")
    messages = [*feeds.sent(101, walker), *feeds.sent(101, walker, unit=102), *feeds.sent(102, walker)]
    path = feeds.write_file(tmp_path, START, messages)
    stored = store(Recording(path, "log"), tmp_path / "stored", IngestSettings())
    (samples,) = window_samples(Source((stored,)), START // 900)
    tracks = samples.groupby("track_id")["x"].agg(["size", np.ptp])
    assert tracks["size"].tolist() == [len(walker)] * 2 and tracks["ptp"].max() < 1
