"""From the mock of the corridor, through the collector and the sensor, to a score in the API."""

from types import SimpleNamespace

import dagster as dg
import pandas as pd

from tests.collector.collectors import collecting, listening
from tests.collector.corridor import STREAMS, Corridor, wait_until
from tests.pipeline.test_sensor import Daemon
from tests.recordings.live import feeds
from tests.web.projects import serving
from vttsi_pipeline import build_definitions
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance


def collect(folder, start):
    """Half an hour, on a clock that is set by hand. Both bins have the same cars, and the second a near miss."""
    messages = [*feeds.signal(101, start, start + 1800), *feeds.near_miss(101, start + 1000)]
    messages += [each for t in range(start + 20, start + 1800, 180) for each in feeds.car(101, t)]
    clock = SimpleNamespace(now=start)

    def has_stored_it_all():
        clock.now += 10
        return all(
            spans and spans[-1][1] >= start + 1800 for spans in (listening(folder, s) for s in STREAMS)
        )

    with (
        Corridor(maps=map(feeds.map_of, feeds.PLACES)) as corridor,
        collecting(folder, corridor, clock=lambda: clock.now, quiet_s=3600) as collector,
    ):
        wait_until(lambda: len(collector.log) > len(STREAMS))  # Each stream, and the MAPs.
        corridor.wait_for()
        for message in sorted(messages, key=feeds.time_of):
            clock.now, stream = feeds.time_of(message), feeds.stream_of(message)
            assert corridor.send(stream, message if stream == "spat" else [message])
        wait_until(has_stored_it_all)


def test_a_planted_near_miss_raises_the_score_in_the_api(tmp_path):
    folder = feeds.write_corridor(tmp_path / "corridor")
    # Two bins of one hour have the same usual risk. They must be recent, or the feed is stale.
    start = pd.Timestamp.now("UTC").floor("30min") - pd.Timedelta(minutes=30)
    collect(folder, int(start.timestamp()))
    project = Project.open(folder)
    with open_instance(project) as instance:
        jobs, reason = Daemon(folder, instance).settle()
        assert reason == "All is up to date." and {"find_conflicts", "calibrate", "score"} <= set(jobs)
        definitions, site = build_definitions(folder), feeds.site_ids(project)[101]
        context = dg.build_schedule_context(
            instance, (start + pd.Timedelta(minutes=30)).to_pydatetime(), definitions.resources
        )
        (request,) = definitions.resolve_schedule_def("every_15_minutes").evaluate_tick(context).run_requests
        live = definitions.resolve_job_def("live").execute_in_process(instance=instance, tags=request.tags)
    checks = {each.check_name: each for each in live.get_asset_check_evaluations()}
    assert "The newest V2X file ends at" in checks["freshness"].description
    with serving(folder) as client:
        asked = {
            "intersection": site,
            "from": start.isoformat(),
            "to": (start + pd.Timedelta(minutes=30)).isoformat(),
        }
        control, planted = client.get("/api/v1/index", params=asked).json()["rows"]
        listed = client.get("/api/v1/intersections", params={"at": planted["bin_start"]}).json()
        assert client.get("/intersection", params={"id": site}).status_code == 200
        assert "of 3 intersections were counted, or heard by V2X" in client.get("/quality").text
    assert control["data_quality"] == planted["data_quality"] == "sampled"
    assert (
        planted["rt_index"] == control["rt_index"] and planted["safety_index"] > control["safety_index"] + 5
    )
    (shown,) = (each["properties"] for each in listed["features"] if each["id"] == site)
    assert shown["safety_index"] == planted["safety_index"]
