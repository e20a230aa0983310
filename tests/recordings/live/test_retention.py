"""`live.keep_v2x_days` deletes the collector's old files, and nothing that was derived from them."""

import gzip
import json
import shutil

import pandas as pd
import pytest

from tests.pipeline.projects import configure, table
from tests.recordings.conflicts.scenes import as_canonical, hard_stop
from tests.recordings.live import feeds
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.steps.inputs.sites import refresh_sites
from vttsi_pipeline.steps.recordings import retention
from vttsi_pipeline.steps.recordings.conflict_days import ConflictDays
from vttsi_pipeline.steps.recordings.reading import read_recordings
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays

DERIVED = ("v2x_features", "v2x_approaches", "conflicts", "events")


def configured(project, text):
    configure(project.folder, text)
    return Project.open(project.folder)


def derive(project, inputs=()):
    """The steps of a run, up to the events. Returns the warnings of the retention."""
    warnings = retention.delete_old_messages(project)
    measure(project, inputs)
    ingest(project, "events")
    return warnings


def measure(project, inputs=()):
    read_recordings(project)
    for kind in inputs:
        ingest(project, kind)
    refresh_sites(project)
    for days in (ConflictDays(Sites(project)), V2xDays(Sites(project))):
        for day in days.stale():
            days.refresh(day)


def bin_start(project, number):
    return int(table(project.folder, "v2x_features")["bin_start"].min().timestamp()) + 900 * number


def raw_files(project):
    return sorted(path.name[:6] for path in project.folder.glob("data/v2x/*/*"))


def test_nothing_is_deleted_by_default_or_early_or_before_it_is_derived(corridor_copy):
    project, files = corridor_copy, raw_files(corridor_copy)
    read_recordings(project)
    assert not retention.is_due(project)
    project = configured(project, "keep_v2x_days = 6\n")
    assert not retention.is_due(project)
    project = configured(project, "[conflicts]\nexposure_ttc_s = 2\n[features]\nmatch_radius_m = 70\n")
    settings = project.folder / "vttsi.toml"
    settings.write_text(settings.read_text().replace("days = 6", "days = 2"))
    retention.delete_old_messages(Project.open(project.folder))
    assert raw_files(project) == files


def test_what_was_derived_outlasts_the_files_the_output_and_the_settings(corridor, corridor_copy):
    project = configured(corridor_copy, "keep_v2x_days = 2\n")
    first = min(project.folder.glob("data/v2x/*/*"))
    own = first.with_name("000000-own.jsonl.gz")
    own.write_bytes(gzip.compress(json.dumps(feeds.map_of(101)).encode()))
    measure(corridor_copy)
    derive(project)
    # The user's own file stays, and so does the one with the last MAPs.
    assert raw_files(project) == ["000000", "004500"] and not retention.is_due(project)
    assert len(list(project.output.glob("lake/.recordings/*/trajectories.parquet"))) == 1

    (kept,) = project.folder.glob("data/v2x/*/004500*")
    feeds.write_file(project.folder, int(pd.Timestamp.now("UTC").timestamp()), [], feeds.PLACES, seconds=1)
    derive(project)
    derive(project)
    assert not kept.exists()
    shutil.rmtree(project.output)
    project = configured(project, "[conflicts]\nmin_speed_mps = 20\n")
    derive(project, ("intersections", "roads", "crashes"))
    for name in DERIVED:
        pd.testing.assert_frame_equal(table(project.folder, name), table(corridor.folder, name))

    latitude, longitude = feeds.PLACES[101]
    listed = f"intersection_id,latitude,longitude\nMain,{latitude + 1e-4},{longitude}\n"
    (project.folder / "data" / "intersections.csv").write_text(listed)
    derive(project, ["intersections"])
    assert table(project.folder, "events")["intersection_id"].tolist() == ["Main"]
    assert table(project.folder, "v2x_features")["intersection_id"].tolist() == ["Main"] * 5

    # To archive a late file, its day would have to be written again, without the sites that are gone.
    late = feeds.write_file(project.folder, bin_start(corridor, 2), [])
    measure(project)
    (warning,) = retention.delete_old_messages(project)
    assert "sites that are now gone" in warning and late.exists()


def test_a_day_waits_for_its_unread_and_held_back_files_and_takes_a_late_one(corridor_copy):
    read_recordings(corridor_copy)
    project, start = configured(corridor_copy, "keep_v2x_days = 2\n"), bin_start(corridor_copy, 4)
    bad = feeds.write_file(project.folder, start + 1, [])
    bad.write_bytes(bad.read_bytes()[:30])
    files = raw_files(project)
    assert derive(project) == []
    assert "is held back" in derive(project)[0] and raw_files(project) == files
    bad.unlink()
    read_recordings(project)
    derive(project)
    assert raw_files(project) == ["004500"]

    # The SPaT stream had failed in this bin, but a second collector heard all of it.
    late = feeds.write_file(project.folder, start + 1, feeds.car(101, start + 20), seconds=899)
    measure(project)
    retention.delete_old_messages(project)
    rows = project.v2x_archive.read("v2x_features", project.v2x_archive.days("v2x_features")[-1]).to_pandas()
    rows = rows[rows["intersection_id"] == feeds.site_ids(project)[101]]
    assert rows["heard_share"].round(2).tolist() == [0, 1, 1] and not late.exists()
    assert rows["v2x_vehicles"].dropna().tolist() == [1, 6]


def test_nobody_is_told_to_delete_a_damaged_part_of_the_archive(tmp_path):
    archive = Project.open(feeds.write_corridor(tmp_path)).v2x_archive
    archive.folder.mkdir()
    archive.path("conflicts").write_text("cut short")
    with pytest.raises(InputError, match="Restore it from a backup"):
        archive.notes("conflicts")


def test_a_day_with_other_recordings_keeps_its_messages(corridor_copy):
    moment = table(corridor_copy.folder, "events")["timestamp"][0].timestamp()
    (corridor_copy.folder / "data" / "trajectories").mkdir()
    as_canonical(hard_stop(moment)).to_csv(corridor_copy.folder / "data/trajectories/drone.csv", index=False)
    derive(corridor_copy)
    files = raw_files(corridor_copy)
    (warning,) = derive(configured(corridor_copy, "keep_v2x_days = 2\n"))
    assert "are kept, because other recordings" in warning and raw_files(corridor_copy) == files


def test_a_sensors_event_keeps_its_link_to_messages_that_are_gone(corridor_copy):
    event = table(corridor_copy.folder, "events").iloc[0]
    reported = f"intersection_id,timestamp,event_type\n{event.intersection_id},{event.timestamp},NM-VRU\n"
    (corridor_copy.folder / "data" / "events.csv").write_text(reported)
    now = int(pd.Timestamp.now("UTC").timestamp())
    feeds.write_file(corridor_copy.folder, now, [], feeds.PLACES, seconds=1)
    project = configured(corridor_copy, "keep_v2x_days = 2\n")
    shutil.rmtree(project.lake.folder / ".linked")
    measure(project)
    derive(project)  # As in a first run that is planned again before the events are read.
    links = table(project.folder, "event_links")
    derive(project)
    assert len(raw_files(corridor_copy)) == 1 and links["messages"][0] > 0
    pd.testing.assert_frame_equal(table(corridor_copy.folder, "event_links"), links)
