"""`video_tracks`, which exists where a project has files under `data/video/`."""

import sys
from collections.abc import Iterator

import dagster as dg
import pyarrow as pa

from vttsi_pipeline.assets.metadata import FILES_SHOWN, check_results, check_specs, markdown_table
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.optional_stages import TRACK_JOB
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.recordings.video import has_video, refresh_video, tracking_notes


@dg.asset(
    group_name="ingest",
    description="Trajectories in metres from each video or detection file under `data/video/`. "
    "Only new and changed files are tracked.",
    kinds={"opencv", "parquet"},
    check_specs=check_specs(
        "video_tracks",
        {"trackable": "Every file can be read, and has a start and a camera with usable points."},
    ),
    output_required=False,
)
def video_tracks(project: ProjectResource) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
    from vttsi_pipeline.recordings.video.tracks import occasionally

    opened = project.open()
    outcome = refresh_video(opened, occasionally(lambda line: print(f"  {line}", file=sys.stderr)))
    if not outcome.check.errors:
        notes = tracking_notes(opened)
        shown = ("file", "camera", "start", "tracks", "remarks")
        listed = pa.table({name: [each[name] for each in notes[-FILES_SHOWN:]] for name in shown})
        yield dg.MaterializeResult(
            metadata={
                "dagster/row_count": sum(each["rows"] for each in notes),
                "files": len(notes),
                "files_tracked_now": outcome.files_tracked,
                "recordings": markdown_table(listed),
            }
        )
    yield from check_results([outcome.check])


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    if not has_video(project):
        return dg.Definitions()
    job = dg.define_asset_job(
        TRACK_JOB,
        [video_tracks],
        description="Track new and changed videos.",
        executor_def=dg.in_process_executor,
    )
    return dg.Definitions(assets=[video_tracks], jobs=[job])
