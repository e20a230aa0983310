"""Reads one file into canonical rows."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.config import Config
from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.rows import REJECTED, Batch, row_schema
from vttsi_pipeline.tables import TableSchema

__all__ = ["Batch", "Reading", "is_data_file", "read_file"]


def is_data_file(path: Path) -> bool:
    return not path.name.startswith((".", "~$")) and path.suffix not in {".part", ".tmp", ".dbf", ".shx"}


class Reading:
    def __init__(self, path: Path, schema: TableSchema, config: Config, name: str) -> None:
        self.path, self.schema, self.config, self.name = path, schema, config, name
        self.layout, self.rows_read = "canonical", 0
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def batches(self) -> Iterator[Batch]:
        parquet = self.path.suffix == ".parquet"
        raw = pd.read_parquet(self.path) if parquet else pd.read_csv(self.path, dtype=str)
        raw = raw.rename(columns={"intersection": "intersection_id"})
        frame = pd.DataFrame({"line": np.arange(len(raw)) + 2, "leading": True, "imputed": False})
        frame = frame.assign(source=zlib.crc32(self.name.encode()), partial=False, time_precision="minute")
        bad = np.zeros(len(raw), bool)
        for column in self.schema.columns:
            if column.name not in raw:
                if column.required and not column.allowed:
                    raise InputError(self.name, f"no column `{column.name}`", "Add it.")
                continue
            values = raw[column.name]
            if column.type == "number":
                values = pd.to_numeric(values, errors="coerce")
                bad |= (
                    (values.isna() & raw[column.name].notna())
                    | (values < column.minimum)
                    | (values > column.maximum)
                )
            elif column.type == "time":
                values = pd.to_datetime(values, errors="coerce", format="ISO8601")
                if values.dt.tz is None:
                    first = np.ones(len(values), bool)
                    values = values.dt.tz_localize(
                        self.config.timezone, ambiguous=first, nonexistent="shift_forward"
                    )
            frame[column.name] = values
            bad |= values.isna() & column.required
        if "speed_interval" in frame:
            edges = frame["speed_interval"].str.extract(r"(\d+)\D+(\d+)").astype(float)
            frame["speed_low"], frame["speed_high"] = edges[0], edges[1]
        if self.schema.name == "crashes":
            frame["severity"] = frame.get("severity", "unknown")
            if "latitude" in frame:
                frame.loc[frame["latitude"] == 0, ["latitude", "longitude"]] = np.nan
        bad = np.asarray(bad)
        good, target = frame[~bad], row_schema(self.schema)
        rows = {
            f.name: pa.array(good[f.name]).cast(f.type) if f.name in good else pa.nulls(len(good), f.type)
            for f in target
        }
        lines = frame["line"][bad].tolist()
        self.rows_read = len(raw)
        texts = [",".join(map(str, row)) for row in raw[bad].to_numpy()]
        yield Batch(pa.table(rows), pa.table([lines, ["bad value"] * len(lines), texts], schema=REJECTED))


def read_file(path: Path, schema: TableSchema, config: Config, name: str | None = None) -> Reading:
    return Reading(path, schema, config, name or str(path))
