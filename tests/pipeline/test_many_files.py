"""A new file costs only its own days, and the result is that of reading everything afresh."""

import os
import random
import shutil
from datetime import date

import pandas as pd
import pytest

from tests.pipeline.projects import assert_same_rows, rewritten, table, versions
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs import changes, sensor_days, sensor_health, table_days
from vttsi_pipeline.steps.inputs.ingestion import ingest, needs_ingest
from vttsi_pipeline.steps.inputs.tallies import stored_tally
from vttsi_pipeline.storage.file_records import FileRecord, Records
from vttsi_pipeline.storage.folders import file_order
from vttsi_pipeline.storage.lake import Lake

HEADERS = {
    "counts": "intersection_id,timestamp,vehicles",
    "events": "intersection_id,timestamp,event_id,event_type",
}


@pytest.fixture
def feed(tmp_path, monkeypatch):
    # The suite takes a tenth of a second each time, and has its own tests.
    monkeypatch.setattr(changes, "validate", lambda rows, schema: {})
    (tmp_path / "data").mkdir()
    (tmp_path / "vttsi.toml").write_text('timezone = "UTC"\n[live]\nsettle_seconds = 0\n')
    (tmp_path / "data/intersections.csv").write_text("intersection_id,latitude,longitude\nA,38.8,-77.1\n")
    ingest(project := Project.open(tmp_path), "intersections")
    return project


def send(project, kind, name, *rows):
    path = project.folder / "data" / kind / name
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([HEADERS[kind], *rows, ""]))
    return path


def send_days(project, days):
    for day in days:
        send(project, "counts", f"{day}.csv", f"A,2024-03-{day:02} 12:00,10", f"A,2024-03-{day:02} 12:15,10")
    return ingest(project, "counts")


def test_a_new_file_opens_no_earlier_day_and_still_adds_to_the_tally(feed, monkeypatch):
    send_days(feed, range(1, 21))
    opened, notes = set(), Lake.notes

    def noting(lake, name, part=None):
        opened.add(str(part) if name == "counts" else "")
        return notes(lake, name, part)

    monkeypatch.setattr(Lake, "notes", noting)
    send(feed, "counts", "21.csv", "A,2024-03-20 12:30,7")
    _, sums = table_days.refresh_days(feed, "counts", changes.staging_of(feed, "counts").load().files, ["A"])
    assert min(opened - {""}) == "2024-03-17" and sums["counted"]["vehicles"] == 400
    assert ingest(feed, "counts").files_read == 1
    assert stored_tally(feed, "counts").figures["Vehicles"] == "407"


def test_an_earlier_day_follows_a_rewritten_or_removed_file_and_is_made_again_if_lost(feed):
    send_days(feed, range(1, 11))
    path = feed.folder / "data/counts/2.csv"
    times = path.stat().st_atime_ns, path.stat().st_mtime_ns
    path.write_text(path.read_text().replace(",10", ",30"))
    os.utime(path, ns=times)
    for damage, total in (
        (lambda: None, 240),
        ((feed.folder / "data/counts/3.csv").unlink, 220),
        (feed.lake.path("counts", "2024-03-01").unlink, 220),
    ):
        damage()
        assert needs_ingest(feed, "counts", only_settled=False)
        ingest(feed, "counts")
        assert not needs_ingest(feed, "counts", only_settled=False)
        assert table(feed.folder, "counts")["vehicles"].sum() == total
        assert stored_tally(feed, "counts").figures["Vehicles"] == str(total)


def test_files_that_are_read_in_several_rounds_keep_their_order(feed, monkeypatch):
    monkeypatch.setattr(changes, "_FILES_AT_ONCE", 2)
    for number in (10, 9, 2, 1, 3):
        send(feed, "counts", f"x ({number}).csv", f"A,2024-03-01 12:00,{number}")
    report = ingest(feed, "counts").report.to_pandas().set_index("file")
    assert table(feed.folder, "counts")["vehicles"].tolist() == [10]
    assert report["accepted"].sum() == report.loc["data/counts/x (10).csv", "accepted"] == 1


def test_a_file_whose_name_is_no_text_is_named_with_the_remedy(feed):
    try:
        send(feed, "counts", os.fsdecode(b"z\xe4hl.csv"), "A,2024-03-01 12:00,1")
    except (OSError, UnicodeError):
        pytest.skip("This file system allows no such name.")
    with pytest.raises(InputError, match=r"z\?hl.csv.*Rename"):
        ingest(feed, "counts")


def test_records_stay_in_order_however_they_arrive():
    chance, records = random.Random(1), Records()
    names = [f"data/{chance.randrange(3)}/x{chance.randrange(200)}.csv" for _ in range(120)]
    for start in range(0, len(names), 7):
        some = names[start : start + 7]
        records = records.updated({name: FileRecord("", "", "", name, "") for name in some})
    assert records.names == records.column("key") == sorted(set(names), key=file_order)


def test_a_new_events_file_leaves_distant_days_alone(feed):
    send(feed, "events", "1.csv", *(f"A,2024-03-{day:02} 12:00,e{day},NM-VV" for day in range(1, 11)))
    ingest(feed, "events")
    before = versions(feed.folder, "events")
    send(feed, "events", "2.csv", "A,2024-03-10 13:00,new,NM-VV")
    ingest(feed, "events")
    assert rewritten(before, versions(feed.folder, "events")) == ["2024-03-09", "2024-03-10"]
    assert stored_tally(feed, "events").figures["Events"] == "11"


def test_a_correction_moves_an_event_over_midnight_and_its_removal_moves_it_back(feed):
    rows = "A,2024-03-01 23:50,7,NM-VV", "A,2024-03-05 08:00,7,NM-VV"
    # Within a file the later line wins, although its day is the earlier one.
    send(feed, "events", "1.csv", *rows, "A,2024-03-08 00:10,8,NM-VV", "A,2024-03-07 23:10,8,NM-VV")

    def times():
        report = ingest(feed, "events").report
        stored = table(feed.folder, "events")
        assert sum(report["accepted"].to_pylist()) == len(stored)
        return stored["timestamp"].dt.strftime("%d %H:%M").tolist()

    assert times() == ["01 23:50", "05 08:00", "07 23:10"]
    correction = send(feed, "events", "2.csv", "A,2024-03-02 00:05,7,NM-VV")
    assert times() == ["02 00:05", "05 08:00", "07 23:10"]
    stepwise = table(feed.folder, "events")
    shutil.rmtree(feed.output)
    ingest(feed, "intersections")
    times()
    assert_same_rows(table(feed.folder, "events"), stepwise)
    correction.unlink()
    assert times() == ["01 23:50", "05 08:00", "07 23:10"]


def test_a_large_staged_file_gives_its_last_good_rows_exactly(feed):
    times = pd.date_range("2024-03-01", periods=1440, freq="min")
    path = send(feed, "events", "1.csv", *(f"A,{time},{n},NM-VV" for n, time in enumerate(times)))
    ingest(feed, "events")
    path.write_text("")
    shutil.rmtree(feed.lake.folder / "events")
    assert ingest(feed, "events").report["status"].to_pylist() == ["refused"]
    stored = table(feed.folder, "events")
    assert stored["event_id"].tolist() == list(map(str, range(1440)))
    assert stored["timestamp"].dt.tz_localize(None).tolist() == times.tolist()


def test_a_sensor_fault_that_began_in_the_earlier_days_is_told_without_reading_them(feed, monkeypatch):
    times = pd.date_range("2024-03-01", "2024-03-12", freq="15min", inclusive="left")
    chance = random.Random(2)
    stuck = pd.Timestamp("2024-03-06 08:00")
    rows = [f"A,{time},{77 if time >= stuck else chance.randrange(100, 140)}" for time in times]
    send(feed, "counts", "1.csv", *rows)
    (first,) = sensor_warnings(feed)
    assert "since 2024-03-06 " in first and "stuck" in first
    days, read = set(), Lake.read
    monkeypatch.setattr(Lake, "read", lambda lake, *which: days.add(which[:2]) or read(lake, *which))
    assert sensor_health.sensor_faults(feed) == [first]
    assert min(each[1] for each in days if each[0] == sensor_days.TABLE) == date(2024, 3, 8)
    monkeypatch.setattr(Lake, "read", read)
    send(feed, "counts", "2.csv", *(f"A,{time},{chance.randrange(100, 140)}" for time in times))
    assert sensor_warnings(feed) == ()


def sensor_warnings(project):
    return next(each.warnings for each in ingest(project, "counts").checks if each.name == "sensor_outages")
