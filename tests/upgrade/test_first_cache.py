"""A file that was damaged after the last run of release 0.1.0 keeps its last good version."""

import pandas as pd
import pytest

from tests.pipeline.projects import table
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.ingestion import ingest


def damaged(folder, kind):
    project = Project.open(folder)
    next(iter(project.input_files(kind).values())).write_text("<html>502 Bad Gateway</html>")
    ingest(project, "intersections")
    return " ".join(error for check in ingest(project, kind).checks for error in check.errors)


@pytest.mark.parametrize("kind", ["counts", "events"])
def test_its_rows_stay_in_use(project, kind):
    before = table(project, kind)
    assert "its last good version stays in use" in damaged(project, kind)
    pd.testing.assert_frame_equal(table(project, kind)[before.columns], before)


def test_they_do_not_if_they_were_read_in_another_time_zone(project):
    config = project / "vttsi.toml"
    config.write_text(config.read_text().replace("America/New_York", "America/Chicago"))
    assert "the other files are used" in damaged(project, "events")
