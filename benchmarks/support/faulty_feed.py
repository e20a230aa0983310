"""A simulated feed with one file per bin, and the faults that can strike its files and sensors."""

import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from vttsi_pipeline.demo.city.spec import CitySpec
from vttsi_pipeline.demo.city.writing import write_city

SITES, HISTORY_DAYS = 40, 14
_APPROACHES = {"N": 0.3, "E": 0.2, "S": 0.3, "W": 0.2}
_FLOWS = ["vehicles", "turning_vehicles", "pedestrians", "bicycles"]
_ERROR_PAGE = "<!DOCTYPE html>\n<html><body><h1>502 Bad Gateway</h1></body></html>\n"
_FAULT_BINS = 16


class Feed:
    """Writes to the project `live`. The project `good` gets the same files, less those that are damaged."""

    def __init__(self, live: Path, good: Path, bins: int, random: np.random.Generator) -> None:
        self.live, self.good, self.random = live, good, random
        days = -(-bins // 92)
        last_day = (datetime.now(UTC) - timedelta(days=2)).date()
        spec = CitySpec(
            sites=SITES,
            days=HISTORY_DAYS + days,
            last_day=last_day,
            speed_bins=False,
            outage=False,
            bad_rows=False,
        )
        write_city(good, spec)
        rows = self._by_approach(good / "data" / "counts", spec.timezone)
        is_history = rows["timestamp"] < spec.midnight(spec.dates[HISTORY_DAYS])
        rows[is_history].to_csv(good / "data" / "counts" / "0-history.csv", index=False)
        shutil.copytree(good, live)
        self.coming = [each for _, each in rows[~is_history].groupby("timestamp")][:bins]
        self.timezone, self.subfolder = spec.timezone, ""
        # Corrections go to the first site, which never fails.
        self.witness, *self.spare = sorted(set(rows["intersection_id"]))
        self.sent: dict[pd.Timestamp, tuple[str, pd.DataFrame]] = {}
        self.scored: list[pd.Timestamp] = []
        # The kind of fault of each site and bin, and the sites that are no longer to be scored.
        self.failed: dict[tuple[str, pd.Timestamp], str] = {}
        self.left: set[str] = set()

    def _by_approach(self, folder: Path, timezone: str) -> pd.DataFrame:
        totals = pd.concat(map(pd.read_csv, sorted(folder.iterdir())), ignore_index=True)
        for path in folder.iterdir():
            path.unlink()
        is_first = ~totals.duplicated(["intersection_id", "timestamp"]).to_numpy()
        times = pd.to_datetime(totals["timestamp"]).dt.tz_localize(timezone, ambiguous=is_first)
        rows = totals.assign(timestamp=times.dt.tz_convert("UTC")).loc[totals.index.repeat(len(_APPROACHES))]
        totals["vehicles"] -= totals["turning_vehicles"]
        for name in _FLOWS:
            rows[name] = self.random.multinomial(totals[name], list(_APPROACHES.values())).ravel()
        rows["vehicles"] += rows["turning_vehicles"]
        return rows.assign(approach=[*_APPROACHES] * len(totals)).reset_index(drop=True)

    def send_next(self) -> pd.Timestamp:
        rows = self.coming.pop(0)
        start = rows["timestamp"].iloc[0]
        name = f"counts/{self.subfolder}{start:%Y-%m-%d-%H%M}"
        self.sent[start] = name, rows
        self._write(f"{name}.csv", rows.to_csv(index=False))
        return start

    def _write(self, name: str, text: str, is_good: bool = True) -> None:
        for project in (self.live, self.good) if is_good else (self.live,):
            (project / "data" / name).write_text(text)

    def _fail(self, kind: str, bins: int, values: dict, approach: str | None = None, site: str = "") -> None:
        site = site or self._any(self.spare)
        for rows in self.coming[:bins]:
            if (site, rows["timestamp"].iloc[0]) in self.failed:
                return
            hit = (rows["intersection_id"] == site) & rows["approach"].isin(
                [approach] if approach else _APPROACHES
            )
            for name, value in values.items():
                rows.loc[hit, name] = value
            self.failed[site, rows["timestamp"].iloc[0]] = kind

    def _any(self, choices: list) -> object:
        return choices[self.random.integers(len(choices))]

    def dead_detector(self) -> None:
        self._fail("dead detector", _FAULT_BINS, dict.fromkeys(_FLOWS, 0))

    def dead_approach(self) -> None:
        self._fail("dead approach", _FAULT_BINS, dict.fromkeys(_FLOWS, 0), "N")

    def stuck_detector(self) -> None:
        site, (_, rows) = self._any(self.spare), self.sent[max(self.sent)]
        last = rows[rows["intersection_id"] == site]
        self._fail("stuck detector", _FAULT_BINS, {name: last[name].to_numpy() for name in _FLOWS}, site=site)

    def impossible_flow(self) -> None:
        self._fail("impossible flow", 1, {"vehicles": 2000})

    def bad_row(self) -> None:
        self._fail("bad row of one approach", 1, {"vehicles": -4}, "N")

    def error_page(self) -> None:
        self._write(f"counts/page-{len(self.sent)}.csv", _ERROR_PAGE, is_good=False)

    def overwritten_counts(self) -> None:
        if self.scored:
            self._write(f"{self.sent[self._any(self.scored)][0]}.csv", _ERROR_PAGE, is_good=False)

    def emptied_crash_file(self) -> None:
        self._write("crashes/crashes.csv", "", is_good=False)

    def bad_optional_files(self) -> None:
        events = self._any(sorted((self.good / "data" / "events").iterdir()))
        for name in (f"events/{events.name}", "treatments.csv"):
            self._write(name, _ERROR_PAGE, is_good=False)

    def unlisted_site(self) -> None:
        rows = self.sent[max(self.sent)][1].head(8).assign(intersection_id=["X1"] * 4 + ["X2"] * 4)
        self._write(f"counts/unlisted-{len(self.sent)}.csv", rows.to_csv(index=False))

    def correction(self) -> None:
        name, rows = self.sent[self._any(list(self.sent))]
        rows = rows[rows["intersection_id"] == self.witness]
        ending = self._any([" (1)", " (2)", "-corrected"])
        self._write(f"{name}{ending}.csv", rows.assign(vehicles=rows["vehicles"] + 3).to_csv(index=False))

    def row_from_the_future(self) -> None:
        ahead = pd.Timestamp.now("UTC").floor("15min") + pd.Timedelta(hours=21)
        rows = self.sent[max(self.sent)][1].tail(len(_APPROACHES)).assign(timestamp=ahead)
        self._write(f"counts/future-{len(self.sent)}.csv", rows.to_csv(index=False))

    def linked_folder(self) -> None:
        self.subfolder = f"share-{len(self.sent)}/"
        share = self.live.with_name(self.subfolder[:-1])
        share.mkdir()
        (share / "loop").symlink_to(self.live / "data")
        (self.live / "data" / "counts" / self.subfolder).symlink_to(share)
        (self.good / "data" / "counts" / self.subfolder).mkdir()

    def removed_site(self) -> None:
        sites = pd.read_csv(self.good / "data" / "intersections.csv", dtype=str)
        self._write("intersections.csv", sites[sites["intersection_id"] != self._leave()].to_csv(index=False))

    def retired_site(self) -> None:
        config = (self.good / "vttsi.toml").read_text()
        config += "[ingest.retired]\n" * ("retired" not in config)
        config += f"{self._leave()} = {max(self.sent).tz_convert(self.timezone).date()}\n"
        self._write("../vttsi.toml", config)

    def _leave(self) -> str:
        self.left.add(site := self.spare.pop(0))
        return site
