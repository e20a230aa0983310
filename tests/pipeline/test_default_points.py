"""Default points are looked for once, and each is either set aside or warned of."""

import numpy as np
import pandas as pd

from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.crash_matching import refresh_matched_crashes
from vttsi_pipeline.steps.inputs import sites
from vttsi_pipeline.steps.inputs.ingestion import ingest


def test_one_at_a_listed_place_is_warned_of_and_another_is_set_aside(tmp_path, monkeypatch):
    (data := tmp_path / "data").mkdir()
    settings = 'timezone = "UTC"\n[live]\nsettle_seconds = 0\n[network]\nextend = true\n'
    (tmp_path / "vttsi.toml").write_text(settings)
    (data / "intersections.csv").write_text("intersection_id,latitude,longitude\nA,38.81,-77.11\n")
    spread = np.random.default_rng(0).uniform(-0.02, 0.02, (200, 2)) + np.array([38.8, -77.1])
    places = np.vstack([spread, [[38.81, -77.11]] * 80, [[38.79, -77.09]] * 90]).round(5)
    times = pd.date_range("2023-01-01 12:07", periods=len(places), freq="D")
    crashes = pd.DataFrame(places, columns=["latitude", "longitude"]).assign(timestamp=times, severity="pdo")
    crashes.to_csv(data / "crashes.csv", index=False)
    project, calls, find = Project.open(tmp_path), [], sites.find_default_points
    monkeypatch.setattr(sites, "find_default_points", lambda rows: calls.append(1) or find(rows))
    for kind in ("intersections", "crashes"):
        ingest(project, kind)
    doubts = " ".join(refresh_matched_crashes(project).warnings)
    assert "missing = [38.81]" in doubts and "38.79" not in doubts and len(calls) == 1
    assert project.lake.notes("matched_crashes")["unlocated"] == 90
