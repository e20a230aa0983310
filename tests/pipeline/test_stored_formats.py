"""Files in storage format 1, made from the simulated city, must open in every later release."""

import gzip
import json
import shutil
from pathlib import Path

import pandas as pd

from tests.pipeline.projects import command
from vttsi_pipeline.project import Project

STORED = Path(__file__).parent / "format_1"


def test_a_model_its_register_and_a_day_of_scores_open_whole(tmp_path):
    (tmp_path / "vttsi.toml").write_text('timezone = "America/New_York"')
    project, text = Project.open(tmp_path), gzip.decompress((STORED / "model.json.gz").read_bytes())
    stored, day = json.loads(text), project.lake.path("index", "2024-11-05")
    for folder in (project.models.folder, day.parent):
        folder.mkdir(parents=True)
    (project.models.folder / f"{stored['model_id']}.json").write_bytes(text)
    shutil.copy(STORED / "register.json", project.models.folder)
    shutil.copy(STORED / "index-2024-11-05.parquet", day)

    model, provenance = project.models.load(project.models.register().adopted["2024-11"].model_id)
    assert model.prior.rates["vehicle"].rate.tolist() == stored["model"]["prior"]["rates"]["vehicle"]["rate"]
    assert provenance.month == "2024-11"
    command("export", tmp_path, "--output", tmp_path / "index.parquet")
    scores = pd.read_parquet(day)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "index.parquet")[scores.columns], scores)
