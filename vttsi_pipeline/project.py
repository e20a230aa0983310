"""A user's project: a folder with `vttsi.toml`, input files under `data/` and results under `output/`."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, filterfalse
from pathlib import Path

from vttsi_pipeline.config import Config, load_config
from vttsi_pipeline.ingest.files.unpacking import is_data_file
from vttsi_pipeline.ingest.tables.controllers.detectors import is_detector_table
from vttsi_pipeline.storage.folders import file_order, files_under
from vttsi_pipeline.storage.lake import Lake
from vttsi_pipeline.storage.model_store import ModelStore


@dataclass(frozen=True)
class Project:
    folder: Path
    config: Config = field(hash=False)

    @classmethod
    def open(cls, folder: Path | str) -> "Project":
        return cls(Path(folder).resolve(), load_config(Path(folder)))

    @property
    def output(self) -> Path:
        return self.folder / "output"

    @property
    def reports(self) -> Path:
        return self.output / "reports"

    @property
    def lake(self) -> Lake:
        return Lake(self.output / "lake")

    @property
    def v2x_archive(self) -> Lake:
        """What was derived from raw messages that are gone. It cannot be made again, so it is not an output."""
        return Lake(self.folder / "v2x-archive", "Restore it from a backup, since it cannot be made again.")

    @property
    def models(self) -> ModelStore:
        return ModelStore(self.output / "models")

    def intersection_ids(self) -> list[str]:
        sites = self.lake.read(self.lake.sites_table, columns=["intersection_id"])
        return [] if sites is None else sites["intersection_id"].to_pylist()

    def quarantine_path(self, name: str) -> Path:
        """Where the bad rows of an input file are listed."""
        return self.output / "quarantine" / f"{name.removeprefix('data/')}.csv"

    def input_files(self, kind: str, wanted: Callable[[Path], bool] | None = None) -> dict[str, Path]:
        """The `input_names` with their paths, in order. Later ones win."""
        names = self.input_names(kind, (lambda name: wanted(self.folder / name)) if wanted else is_data_file)
        return {name: self.folder / name for name in sorted(names, key=file_order)}

    def input_names(self, kind: str, wanted: Callable[[str], bool] = is_data_file) -> Iterator[str]:
        """`data/<kind>.*` and all under `data/<kind>/`, by path within the project, in no order."""
        data = self.folder / "data"
        beside = [str(path) for path in data.glob(f"{kind}.*") if not path.is_dir()]
        start = len(str(data)) - len(data.name)
        paths: Iterator[str] = chain(beside, files_under(data / kind))
        # The detector tables lie among the controllers' logs.
        if kind == "controllers":
            paths = filterfalse(is_detector_table, paths)
        elif kind == "detectors":
            paths = chain(paths, filter(is_detector_table, files_under(data / "controllers")))
        return filter(wanted, (path[start:].replace(os.sep, "/") for path in paths))

    def has_files(self, kind: str) -> bool:
        return any(self.input_names(kind))

    def stray_files(self, kind: str) -> list[str]:
        """Files such as `data/crashes (1).csv`, which are not read: they could be copies or corrections."""
        found = (self.folder / "data").glob(f"{kind}[ (_-]*")
        return sorted(f"data/{path.name}" for path in found if path.is_file() and is_data_file(path))
