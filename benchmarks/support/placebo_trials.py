"""Pretended treatments in a real network, where the true factor is 1 or one that was planted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.real_cities import Records, lay_out
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.screening import hsm
from vttsi_pipeline.screening.period_spf import describe_sites
from vttsi_pipeline.screening.records import CrashRecords
from vttsi_pipeline.screening.treatments.before_after import evaluate
from vttsi_pipeline.screening.treatments.panels import Panel, crash_panels
from vttsi_pipeline.screening.treatments.places import Places
from vttsi_pipeline.steps.index.crash_matching import refresh_matched_crashes
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.steps.inputs.ingestion import ingest

TREATED, BUSY, STUDY_YEARS = 30, 200, 5


@dataclass(frozen=True)
class Network:
    """`described` holds the sites as the SPF of all crashes sees them, and as that of VRU crashes does."""

    records: CrashRecords
    described: list[pd.DataFrame]
    panels: dict[str, Panel]
    places: Places

    @classmethod
    def read(cls, city: str, folder: Path, also: tuple[str, ...]) -> "Network":
        project = lay_out(city, folder, also)
        data, recipe = Records.read(project).training_data(), project.config.recipe
        if "counts" in also:
            ingest(project, "counts")
            refresh_matched_crashes(project)
            days = FeatureDays(project)
            for day in days.stale():
                days.refresh(day)
            data = replace(data, bins=load_training_data(project, "2022-12").bins)
        records, model = CrashRecords.of(data, recipe), fit_model(data, recipe)
        return cls.of(records, [describe_sites(records, model, kind) for kind in ("vehicle", "vru")])

    @classmethod
    def of(cls, records: CrashRecords, described: list[pd.DataFrame]) -> "Network":
        panels = {panel.outcome: panel for panel in crash_panels(records, STUDY_YEARS)}
        return cls(records, described, panels, Places.of(records))

    def town(self, sites: np.ndarray) -> "Network":
        """These sites alone."""
        crashes = self.records.crashes.assign(site=pd.Index(sites).get_indexer(self.records.crashes["site"]))
        own = replace(
            self.records, sites=self.records.sites.iloc[sites], crashes=crashes[crashes["site"] >= 0]
        )
        return self.of(own, [each.iloc[sites].reset_index(drop=True) for each in self.described])

    def recent(self, outcome: str, month: np.datetime64) -> np.ndarray:
        """Each site's crashes in the three years before the works."""
        panel = self.panels[outcome]
        start = panel.bounds(np.array([month]))[0][0]
        return panel.counts @ ((panel.periods < start) & (panel.periods >= start - 36))

    def worst(self, outcome: str, month: np.datetime64, count: int = TREATED) -> np.ndarray:
        return np.argsort(-self.recent(outcome, month), kind="stable")[:count]

    def choices(
        self, outcome: str, month: np.datetime64, random: np.random.Generator
    ) -> Iterator[tuple[str, np.ndarray]]:
        """The ways in which an agency might choose its sites."""
        busy, metres = self.worst("crashes", month, BUSY), self.places.metres
        yield "worst", self.worst(outcome, month)
        yield "random", random.choice(np.flatnonzero(self.recent("crashes", month)), TREATED, replace=False)
        yield "random busy", random.choice(busy, TREATED, replace=False)
        yield (
            "one district",
            busy[np.argsort(np.hypot(*(metres[busy] - metres[random.choice(busy)]).T))[:TREATED]],
        )

    def with_cut(
        self, sites: np.ndarray, month: np.datetime64, share: float, random: np.random.Generator
    ) -> "Network":
        """Each later crash at these sites is prevented with this chance."""
        crashes = self.records.crashes
        exposed = crashes["site"].isin(sites) & (crashes["month"] > month.astype(int))
        return self.of(self.records.where(~exposed | (random.random(len(crashes)) >= share)), self.described)

    def trial(self, outcome: str, sites: np.ndarray, month: np.datetime64) -> dict:
        """The treatment's row, and whether the Manual's own interval would have excluded 1."""
        ids, day = self.records.ids, pd.Timestamp(month)
        works = pd.DataFrame(
            {
                "intersection_id": [ids[site] for site in sites],
                "treatment": "pretended",
                "date": day,
                "end_date": day,
            }
        )
        flows, vru_flows = self.described
        pooled, each = evaluate(works, ids, flows, [self.panels[outcome]], self.places, vru_flows)
        row = pooled.iloc[0].to_dict() | {"treated": set(sites)}
        if row["verdict"] == "not evaluated":
            return row
        variance = (
            each["expected_after"]
            * each["predicted_after"]
            / each["predicted_before"]
            * (1 - each["spf_weight"])
        )
        plain = hsm.modification_factor(row["observed_after"], row["expected_after"], variance.sum())
        return row | {
            "false": row["verdict"] != "no clear change",
            "false_by_manual": not plain.low < 1 < plain.high,
        }
