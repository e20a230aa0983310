"""Stores a recording as the pipeline does, and reads it back whole. The options are the fields of `Recording`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from vttsi_pipeline.data_contracts.trajectories import SIGNALS, TRAJECTORIES
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.recordings.kinematics import complete_trajectories
from vttsi_pipeline.recordings.readers.recording import Recording
from vttsi_pipeline.steps.recordings.sites import in_order
from vttsi_pipeline.steps.recordings.stored import store
from vttsi_pipeline.storage.recordings import read_rows


def read_whole(recording, schema):
    with TemporaryDirectory() as folder:
        return read_rows([store(recording, Path(folder), IngestSettings()).folder], schema)


def read_trajectories(path, **options):
    samples = read_whole(Recording(Path(path), str(path), **options), TRAJECTORIES)
    return complete_trajectories(samples.drop(columns="elevation"))


def read_signals(path, **options):
    return in_order(read_whole(Recording(Path(path), str(path), **options), SIGNALS))
