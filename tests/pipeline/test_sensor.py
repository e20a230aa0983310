"""The input sensor, driven by hand."""

import itertools
from unittest import mock

import dagster as dg
import pytest

from tests.pipeline.projects import rewritten, send_counts, site_ids, table, versions
from vttsi_pipeline import build_definitions
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.instance import open_instance
from vttsi_pipeline.steps.index.index_days import IndexDays


class Daemon:
    """Does what Dagster's daemon does with the sensor's requests."""

    def __init__(self, folder, instance):
        self.folder, self.instance, self.cursor = folder, instance, None

    def tick(self):
        """Returns the jobs that ran, or why the sensor rests."""
        definitions = build_definitions(self.folder)
        context = dg.build_sensor_context(
            self.instance, self.cursor, definitions=definitions, resources=definitions.resources
        )
        tick = definitions.resolve_sensor_def("input_files").evaluate_tick(context)
        self.cursor = tick.cursor
        for request in tick.run_requests:
            definitions.resolve_job_def(request.job_name).execute_in_process(
                request.run_config,
                self.instance,
                tags=request.tags,
                asset_selection=request.asset_selection,
                raise_on_error=False,
            )
        return [request.job_name for request in tick.run_requests], tick.skip_message

    def settle(self):
        jobs = []
        for _ in range(12):
            ran, reason = self.tick()
            if not ran:
                return jobs, reason
            jobs += ran
        pytest.fail(f"the sensor never rests: {jobs}")


@pytest.fixture
def daemon(project):
    with open_instance(Project.open(project)) as instance:
        daemon = Daemon(project, instance)
        assert daemon.settle()[1] == "All is up to date."
        yield daemon


def test_the_sensor_follows_new_bad_and_removed_files(project, daemon):
    site, before = site_ids(project)[0], versions(project)
    late = send_counts(project, "late.csv", (site, "2024-11-01T15:00Z", 200))
    assert daemon.settle()[0] == ["update", "features", "score"]
    assert rewritten(before, versions(project)) == ["2024-11-01"]

    before = versions(project)
    late.write_text("<html>Service unavailable</html>")
    send_counts(project, "next.csv", (site, "2024-11-02T15:00Z", 200))
    jobs, reason = daemon.settle()
    assert jobs == ["update", "features", "score"] and "late.csv" in reason
    assert rewritten(before, versions(project)) == ["2024-11-02"]

    before = versions(project)
    late.unlink()
    assert daemon.settle() == (["update", "features", "score"], "All is up to date.")
    assert rewritten(before, versions(project)) == ["2024-11-01"]


def test_a_feeds_file_is_read_and_scored_in_one_run_that_starts_before_it_has_settled(project, daemon):
    settings, site = project / "vttsi.toml", site_ids(project)[0]
    settings.write_text(settings.read_text().replace("settle_seconds = 0", "settle_seconds = 1"))
    with mock.patch("vttsi_pipeline.steps.arrivals.is_settled", lambda path, seconds: not seconds):
        send_counts(project, "next.csv", (site, "2024-11-05T12:00Z", 200))
        assert daemon.settle() == (["update"], "All is up to date.")
    assert table(project).query("bin_start >= '2024-11-05T12:00Z'")["data_quality"].iloc[0] == "observed"
    for asset in ("bin_features", "safety_index"):
        (record,) = daemon.instance.fetch_materializations(dg.AssetKey(asset), 1).records
        assert (record.partition_key, record.run_id) == ("2024-11-05", daemon.instance.get_run_ids()[0])


def test_files_are_still_read_while_scoring_fails(project, daemon, monkeypatch):
    monkeypatch.setattr(IndexDays, "refresh_all", mock.Mock(side_effect=OSError("Input/output error")))
    site, jobs = site_ids(project)[0], []
    while "ingest" not in jobs:
        assert len(jobs) < 12, jobs
        send_counts(project, f"feed-{len(jobs)}.csv", (site, f"2024-11-05T{len(jobs) + 6:02}:00Z", 100))
        jobs += daemon.tick()[0] or ["none"]
    assert jobs.count("update") == 3
    assert len(table(project, "counts").query("timestamp >= '2024-11-05T06:00Z'")) == len(jobs)


def test_neither_a_file_before_every_tick_nor_a_failing_job_starves_scoring(project, daemon):
    (project / "data" / "treatments.csv").write_text("<html>Not found</html>")
    site, jobs = site_ids(project)[0], []
    for number in range(12):
        send_counts(project, f"feed-{number}.csv", (site, f"2024-11-05T{number + 6:02}:00Z", 100 + number))
        jobs += daemon.tick()[0]
    assert jobs.count("screen") == 3, "it rests after three failures"
    turns = [position for position, job in enumerate(jobs) if job in ("update", "score")]
    assert len(turns) >= 3 and all(
        later - earlier <= 4 for earlier, later in itertools.pairwise([-1, *turns])
    )
    observed = table(project).query("data_quality == 'observed' and bin_start >= '2024-11-05T06:00Z'")
    assert len(observed) >= 12 - 4


def test_swapped_coordinates_in_the_only_crash_file_stop_scoring_until_they_are_corrected(project, daemon):
    crashes, before = project / "data" / "crashes" / "crashes.csv", versions(project)
    good = crashes.read_text()
    crashes.write_text(good.replace("latitude,longitude", "longitude,latitude", 1))
    send_counts(project, "late.csv", (site_ids(project)[0], "2024-11-01T15:00Z", 200))
    jobs, reason = daemon.settle()
    assert jobs == ["ingest"] and "swapped" in reason and versions(project) == before
    crashes.write_text(good)
    assert daemon.settle() == (["ingest", "features", "score"], "All is up to date.")
