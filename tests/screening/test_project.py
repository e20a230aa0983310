"""One simulated project, through the command line and then the steps."""

import json
import shutil

import pandas as pd
import pytest

from tests.support import vttsi
from vttsi_pipeline.assets import screening
from vttsi_pipeline.assets.plans.optional_stages import plan_screening
from vttsi_pipeline.data_contracts.screening import BEFORE_AFTER, BEFORE_AFTER_SITES, OUTCOMES, SCREENING
from vttsi_pipeline.demo.city.simulation import CitySpec
from vttsi_pipeline.demo.city.writing import write_city
from vttsi_pipeline.project import Project
from vttsi_pipeline.reports.screening.report import render_report
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.steps.outputs.screening import refresh_screening
from vttsi_pipeline.steps.outputs.screening_report import refresh_report
from vttsi_pipeline.steps.outputs.treatments import refresh_evaluation, remove_without_treatments


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    write_city(
        folder, CitySpec(sites=12, days=7, crash_years=5, speed_bins=False, bad_rows=False, outage=False)
    )
    with (folder / "vttsi.toml").open("a") as file:
        file.write("[live]\nsettle_seconds = 0\n")
    ids = pd.read_csv(folder / "data/intersections.csv")["intersection_id"]
    rows = f"intersection_id,date,treatment\n{ids[0]},2023-01-10,=Signal\n{ids[1]},2025-06-27,Paint\n"
    (folder / "data/treatments.csv").write_text(rows)
    assert "1 of 2 installations have no crash modification factor" in vttsi("run", folder).stderr
    return folder


@pytest.fixture
def project(finished, tmp_path):
    return Project.open(shutil.copytree(finished, tmp_path / "city"))


def test_a_run_makes_tables_that_keep_their_contracts(project):
    assert plan_screening(project) == []
    for schema in (SCREENING, BEFORE_AFTER, BEFORE_AFTER_SITES):
        rows = project.lake.read(schema.name).to_pandas()
        assert list(rows.columns) == schema.names
        for column in schema.columns:
            values = rows[column.name].dropna()
            may_be_empty = column.name == "notes" or column.name.startswith("ksi_")  # No crash has a letter.
            assert len(values) == len(rows) if column.required else len(values) or may_be_empty
            assert column.minimum is None or (values >= column.minimum).all()
            assert column.maximum is None or (values <= column.maximum).all()
            assert column.allowed is None or values.isin(column.allowed).all()
    factors = project.lake.read("before_after").to_pandas().dropna(subset="cmf")
    assert factors.groupby("treatment")["outcome"].agg(tuple).to_dict() == {
        "=Signal": (*OUTCOMES[:3], "ksi_crashes"),
        "Paint": OUTCOMES[3:5],
    }


def test_screening_exports_as_geojson(project, tmp_path):
    vttsi("export", project.folder, "--table", "screening", "--output", tmp_path / "out.geojson")
    features = json.loads((tmp_path / "out.geojson").read_text())["features"]
    sites = pd.read_csv(project.folder / "data/intersections.csv", index_col="intersection_id")
    assert [each["properties"]["rank"] for each in features] == list(range(1, 13))
    worst = sites.loc[features[0]["properties"]["intersection_id"]]
    assert features[0]["geometry"]["coordinates"] == pytest.approx([worst["longitude"], worst["latitude"]])


def test_new_counts_call_for_nothing_and_a_new_setting_does(project):
    site = project.lake.read("screening")["intersection_id"][0]
    (project.folder / "data/counts/new.csv").write_text(
        f"intersection_id,timestamp,vehicles\n{site},2025-07-02 08:00,90\n"
    )
    ingest(project, "counts")
    days = FeatureDays(project)
    assert [days.refresh(day) for day in days.stale()]
    assert plan_screening(project) == []
    with (project.folder / "vttsi.toml").open("a") as file:
        file.write("[screening]\nstudy_years = 3\n")
    project = Project.open(project.folder)
    assert plan_screening(project)
    assert "from 2022-07" in refresh_screening(project)["summary"]


def test_bad_emptied_and_removed_treatments(project):
    path, before = project.folder / "data/treatments.csv", project.lake.read("before_after")
    path.write_text("intersection_id,date,treatment\nnowhere,2023-01-10,Signal\n")
    assert refresh_screening(project)["rows"] == 12
    (error,) = refresh_evaluation(project).errors
    assert error.startswith("data/treatments.csv, line 2") and "last good version stays in use" in error
    assert project.lake.read("before_after") == before and plan_screening(project)
    path.write_text("intersection_id,date,treatment\n")
    assert "lists no treatment" in refresh_evaluation(project).warnings[0]
    assert project.lake.notes("before_after")["rows"] == 0
    path.unlink()
    assert len(screening.definitions(project, None).assets) == 2
    remove_without_treatments(project)
    refresh_screening(project)
    refresh_report(project, render_report)
    assert plan_screening(project) == [] and "before_after" not in project.lake.tables()


def test_treatments_are_matched_by_position(project):
    site = pd.read_csv(project.folder / "data/intersections.csv").iloc[3]
    rows = [f"2023-01-10,{site['latitude'] + north},{site['longitude']}\n" for north in (0.0003, 0.3)]
    (project.folder / "data/treatments.csv").write_text("date,latitude,longitude\n" + "".join(rows))
    assert any("1 of 2 rows" in text for text in refresh_evaluation(project).warnings)
    found = project.lake.read("before_after_sites").to_pandas().query("outcome == 'crashes'")
    assert found["intersection_id"].fillna("").tolist() == [site["intersection_id"], ""]
    assert found["cmf"].notna().tolist() == [True, False]
