"""A near miss in a rendered video, all the way to the index."""

import pandas as pd
import pytest

from tests.pipeline.projects import command
from tests.recordings.video.filming import camera_section, render, write_video
from tests.recordings.video.scenes import VIEWS, near_miss
from vttsi_pipeline.assets.plans.optional_stages import plan_tracking
from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.demo.city.writing import write_city
from vttsi_pipeline.project import Project

DAY, BIN = "2025-06-30", pd.Timestamp("2025-06-30 16:00Z")


def test_a_planted_near_miss_reaches_conflicts_and_raises_the_index(tmp_path):
    # From a pole the two share a blob, and a conflict that rests on a merged box becomes no event.
    camera = VIEWS["overhead"]
    write_city(tmp_path, CitySpec(sites=4, days=3, events=False, outage=False, bad_rows=False))
    site = pd.read_csv(tmp_path / "data/intersections.csv", dtype=str)["intersection_id"][0]
    with (tmp_path / "vttsi.toml").open("a") as config:
        config.write("[live]\nsettle_seconds = 0\n" + camera_section(camera, intersection=site))
    project = Project.open(tmp_path)

    def scores():
        command("run", tmp_path, "--from", DAY, "--to", DAY)
        return project.lake.read("index", DAY).to_pandas().set_index(["intersection_id", "bin_start"])

    before = scores()
    write_video(tmp_path / "data/video/north_2025-06-30_12-05-00.mp4", render(near_miss(15), camera), 15)
    after = scores()

    (conflict,) = project.lake.read("conflicts", DAY).to_pandas().itertuples()
    assert (conflict.intersection_id, conflict.pair, conflict.severity_class) == (
        site,
        "vehicle-pedestrian",
        "I",
    )
    # The car brakes at 6.43 m/s2 to stop 1.025 m short, so its least TTC is sqrt(2 x 1.025 / 6.43).
    assert conflict.ttc == pytest.approx(0.565, abs=0.1)
    assert abs((conflict.timestamp - BIN).total_seconds() - 305) < 0.5

    rise = after["safety_index"] - before["safety_index"]
    assert rise[site, BIN] > 0 and rise.idxmax() == (site, BIN)
    assert (rise.drop(site) == 0).all() and not plan_tracking(project)
