"""Accuracy and speed of the video chain, against SORT and against simulated truth."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.recordings.video import scenes
from tests.recordings.video.filming import render, write_video
from tests.recordings.video.sort_baseline import sort
from tests.support import real_data
from vttsi_pipeline.recordings.conflicts.detection import find_conflicts
from vttsi_pipeline.recordings.conflicts.settings import ConflictSettings
from vttsi_pipeline.recordings.kinematics import complete_trajectories
from vttsi_pipeline.recordings.video.files.frames import Video
from vttsi_pipeline.recordings.video.files.mot import read_detections, read_truth
from vttsi_pipeline.recordings.video.ground.homography import GroundMap, fit_ground_map
from vttsi_pipeline.recordings.video.scoring.metrics import TrackingScore, score_tracks
from vttsi_pipeline.recordings.video.scoring.summary import describe_conflicts
from vttsi_pipeline.recordings.video.settings import PointPair
from vttsi_pipeline.recordings.video.tracking.tracker import track
from vttsi_pipeline.recordings.video.tracks import Footage, TrackingOptions, track_file

SEED = 11


def figures(score: TrackingScore) -> str:
    return f"MOTA {100 * score.mota:.1f}, IDF1 {100 * score.idf1:.1f}, {score.switches} switches"


def tracked(path: Path) -> Footage:
    return track_file(path, TrackingOptions(), lambda *_: None)


def ground_map(camera: scenes.Pinhole) -> GroundMap:
    """Points picked with an error of one pixel."""
    rng = np.random.default_rng(SEED)
    pairs = [{**pair, "pixel": pair["pixel"] + rng.normal(size=2)} for pair in camera.point_pairs()]
    return fit_ground_map([PointPair(**pair) for pair in pairs], 1.0)


def tud_campus() -> bool:
    detections = read_detections(real_data("video/TUD-Campus/det.txt"))[0]
    truth = read_truth(real_data("video/TUD-Campus/gt.txt"))
    score = score_tracks(track(detections, 25), truth)
    print(f"TUD-Campus: {figures(score)}; SORT {figures(score_tracks(sort(detections), truth))}")
    return score.mota > 0.627 and score.idf1 > 0.607 and score.switches <= 6


def simulated_sequences() -> bool:
    met, seconds = True, np.zeros(2)
    for name in scenes.SEQUENCES:
        detections, truth, fps = scenes.sequence(name, SEED)
        clock = [time.process_time()]
        ours = track(detections, fps)
        clock.append(time.process_time())
        theirs = sort(detections)
        seconds += np.diff([*clock, time.process_time()])
        score, baseline = score_tracks(ours, truth), score_tracks(theirs, truth)
        print(f"Simulated {name}: {figures(score)}; SORT {figures(baseline)}")
        met &= score.mota > baseline.mota and score.idf1 > baseline.idf1
    print(f"Tracking takes {seconds[0] / seconds[1]:.1f} times as long as SORT")
    return met


def rendered_near_miss() -> bool:
    users, met = scenes.near_miss(15), True
    (true_ttc,) = find_conflicts(complete_trajectories(users))["ttc"]
    for name, camera in scenes.VIEWS.items():
        with tempfile.TemporaryDirectory() as folder:
            footage = tracked(write_video(Path(folder) / "scene.mp4", render(users, camera), 15))
        placed = footage.as_detected().on_ground(ground_map(camera))[0]
        error, conflicts = scenes.position_errors(placed, users)["error"].mean(), find_conflicts(placed)
        found = f"{len(conflicts)} conflict, TTC {conflicts['ttc'].min():.2f} s (true {true_ttc:.2f})"
        print(f"Rendered, {name}: mean error {error:.2f} m (target 0.5); {found}")
        met &= error < 0.5 and conflicts["severity_class"].tolist() == ["I"]
    return met


def rendered_queues() -> None:
    """The motion detector where road users touch in the image. There is no target."""
    users, camera = scenes.traffic(np.random.default_rng(SEED), 36, 8), scenes.Pinhole()
    with tempfile.TemporaryDirectory() as folder:
        tracks = tracked(write_video(Path(folder) / "scene.mp4", render(users, camera), 8)).tracks
    print(f"Rendered queues: {figures(score_tracks(tracks, scenes.true_boxes(users, camera)))}")


def busy_junction() -> None:
    """What a detector's mistakes do to positions and conflicts. There is no target."""
    rng, camera = np.random.default_rng(SEED), scenes.Pinhole()
    users = scenes.traffic(rng, 120, 15)
    truth = scenes.true_boxes(users, camera)
    detections = scenes.detect(truth, rng)
    footage = Footage(Path("simulated"), detections, track(detections, 15), 15, camera.size)
    placed = footage.as_detected().on_ground(ground_map(camera))[0]
    errors: pd.Series = scenes.position_errors(placed, users)["error"]
    print(f"Simulated junction: mean error {errors.mean():.2f} m, {(errors > 1).mean():.1%} over 1 m")
    score = score_tracks(footage.tracks, truth)
    for line in describe_conflicts(footage, placed, truth, score, ground_map(camera), ConflictSettings()):
        print(f"  {line}")


def real_cars() -> bool:
    path, start = real_data("video/car-detection.mp4"), time.perf_counter()
    video = Video(path)
    playing_s = sum(1 for _ in video.frames()) / video.fps
    decoded = time.perf_counter()
    tracks = tracked(path).tracks["track_id"].nunique()
    seconds = time.perf_counter() - decoded
    speed = f"{playing_s / seconds:.1f} times real time (target 1), "
    speed += f"{seconds / (decoded - start):.0f} times decoding"
    print(f"car-detection.mp4: {tracks} tracks (target 4); {speed}")
    return tracks == 4 and seconds < playing_s


def main() -> int:
    missed = []
    for part in (tud_campus, real_cars, simulated_sequences, rendered_near_miss):
        try:
            if not part():
                missed.append(part.__name__)
        except pytest.skip.Exception as absent:
            print(f"Skipped {part.__name__}: {absent}")
    rendered_queues()
    busy_junction()
    print(f"Missed: {', '.join(missed)}" if missed else "Every target that was measured is met.")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
