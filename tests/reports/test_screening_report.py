"""The screening report of a small project, read back from its HTML."""

import re

import pandas as pd
import pytest

from tests.model.severities import simulate_town
from tests.pipeline.projects import command
from vttsi_pipeline.assets.plans.optional_stages import plan_screening
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.outputs.screening_report import report_path

NAME = "<script>alert(1)</script> & $5_th$"
SETTINGS = 'timezone = "America/Chicago"\n[live]\nsettle_seconds = 0\n[model]\nfolds = 1\n'


@pytest.fixture(scope="module")
def town():
    return simulate_town(sites=60)


@pytest.fixture(scope="module")
def project(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    (folder / "data").mkdir()
    (folder / "vttsi.toml").write_text(SETTINGS)
    town.sites.assign(name=NAME).to_csv(folder / "data/intersections.csv", index=False)
    town.crashes.to_csv(folder / "data/crashes.csv", index=False)
    command("run", folder)
    return Project.open(folder)


def cells(html):
    rows = re.findall(r"<tr.*?</tr>", html, re.S)
    return [
        [re.sub("<.*?>", "", cell).strip() for cell in re.findall(r"<t[dh][ >].*?</t[dh]>", row, re.S)]
        for row in rows
    ]


def test_the_report_shows_the_table_and_each_sites_crashes(town, project):
    page, table = report_path(project).read_text(encoding="utf-8"), project.lake.read("screening").to_pandas()
    worst = table.nlargest(20, "ksi_forecast_crashes_per_year")
    listed = cells(page.partition('id="top"')[2].partition("</table>")[0])[1:]
    assert [row[4].split()[0] for row in listed] == [
        f"{each:.2f}" for each in worst["ksi_forecast_crashes_per_year"]
    ]
    own = town.crashes[town.crashes["intersection_id"] == worst["intersection_id"].iloc[0]]
    card = page.split('class="site"')[1]
    header, *rows, _ = cells(card)
    shown = pd.DataFrame(rows, columns=header).astype(int).set_index("Year")
    by_hand = pd.crosstab(own["timestamp"].dt.year, own["kabco"])
    assert (shown[by_hand.columns] == by_hand).all(axis=None) and shown["Ped."].sum() == own[
        "pedestrians"
    ].sum()
    hours = own["timestamp"].dt.tz_convert("America/Chicago").dt.hour
    assert "day: " + ", ".join(str((hours == hour).sum()) for hour in range(24)) in card
    share = worst["ksi_crashes"][:3].sum() / table["ksi_crashes"].sum()
    assert f"held <strong>{share:.0%}</strong>" in page and "US dollars of 2001" in page


def test_the_report_stands_alone_and_names_stay_text(project):
    page = report_path(project).read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}


def test_the_report_is_written_only_when_something_changed(project):
    path, settings = report_path(project), project.folder / "vttsi.toml"
    assert plan_screening(project) == []
    path.rename(away := path.with_suffix(".old"))
    assert plan_screening(project)
    away.rename(path)
    for changed in (
        'name = "Other"\n' + SETTINGS,
        SETTINGS + "[screening.crash_costs]\nk=9\na=4\nb=3\nc=2\no=1\n",
    ):
        settings.write_text(changed)
        assert plan_screening(Project.open(project.folder))
