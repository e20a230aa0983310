"""The real cities of the test data, as projects and as training data."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from benchmarks.support.real_data import DATA
from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.model.training.data import TrainingData, count_by_month
from vttsi_pipeline.network.sites import build_sites
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.inputs.ingestion import ingest
from vttsi_pipeline.steps.inputs.sites import refresh_sites, without_false_positions

# For each city: its time zone, and the files that it has for each input table.
CITIES = {
    "toronto": (
        "America/Toronto",
        {
            "crashes": "toronto/data/crashes/*",
            "intersections": "toronto/data/intersections.csv",
            "counts": "toronto/data/counts/*",
        },
    ),
    "barcelona": (
        "Europe/Madrid",
        {
            "crashes": "barcelona/data/crashes/*",
            "intersections": "barcelona/data/intersections.csv",
            "counts": "barcelona/daily_totals.csv.gz",
        },
    ),
    "new_orleans": ("America/Chicago", {"crashes": "networks/new_orleans_crashes_*.zip"}),
    "albany": (
        "America/Los_Angeles",
        {"crashes": "networks/albany_crashes_*.zip", "roads": "networks/albany_roads.gpkg"},
    ),
}


def lay_out(city: str, folder: Path, also: Iterable[str] = (), extend: bool = False) -> Project:
    """A project of the city's crashes, and `also` of these other tables."""
    zone, files = CITIES[city]
    for kind in ("crashes", *also):
        (folder / "data" / kind).mkdir(parents=True, exist_ok=True)
        for path in DATA.glob(files[kind]):
            shutil.copyfile(path, folder / "data" / kind / path.name)
    settings = f'name = "{city.replace("_", " ").title()}"\ntimezone = "{zone}"\n[live]\nsettle_seconds = 0\n'
    (folder / "vttsi.toml").write_text(settings + "[network]\nextend = true\n" * extend)
    return Project.open(folder)


@dataclass(frozen=True)
class Records:
    """A project's inputs as the pipeline reads them."""

    project: Project
    listed: pd.DataFrame
    roads: pd.DataFrame
    crashes: pd.DataFrame

    @classmethod
    def read(cls, project: Project) -> "Records":
        tables = {}
        for kind in ("intersections", "roads", "crashes"):
            if errors := [error for check in ingest(project, kind).checks for error in check.errors]:
                raise SystemExit(errors[0])
            tables[kind] = project.lake.read(kind).to_pandas()
        refresh_sites(project)
        crashes = without_false_positions(project, tables["crashes"])
        return cls(project, tables["intersections"], tables["roads"], crashes)

    def years(self, first: int, last: int) -> "Records":
        year = self.crashes["timestamp"].dt.tz_convert(self.project.config.timezone).dt.year
        return replace(self, crashes=self.crashes[year.between(first, last)])

    def training_data(self) -> TrainingData:
        """With sites that are derived from these crashes alone, and no counts."""
        config, times = self.project.config, self.crashes["timestamp"]
        radius = config.features.match_radius_m
        sites = build_sites(self.listed, self.roads, self.crashes, radius, config.network.extend)
        matched = match_crashes(self.crashes, sites, config.features)
        return TrainingData(
            sites, matched, count_by_month(times), times.max(), pd.DataFrame(), recorded=self.crashes
        )
