"""Opens recordings as bytes, text or tables."""

import gzip
import io
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from vttsi_pipeline.ingest.trajectories_recording import Recording


def open_bytes(path: Path) -> IO[bytes]:
    return gzip.open(path) if path.suffix == ".gz" else path.open("rb")


def read_blocks(recording: Recording) -> Iterator[str]:
    with io.TextIOWrapper(open_bytes(recording.path), "utf-8-sig", "replace") as file:
        yield from iter(lambda: file.read(1 << 20), "")


def read_lines(recording: Recording) -> Iterator[tuple[int, str]]:
    with io.TextIOWrapper(open_bytes(recording.path), "utf-8-sig", "replace") as file:
        yield from enumerate(file, 1)


def table_chunks(recording: Recording) -> Iterator[pd.DataFrame]:
    if recording.path.suffix == ".parquet":
        chunks = (batch.to_pandas() for batch in pq.ParquetFile(recording.path).iter_batches())
    else:
        chunks = pd.read_csv(recording.path, dtype=str, chunksize=200_000)
    for chunk in chunks:
        yield chunk.assign(line=np.arange(len(chunk)) + 2 + recording.rows_read).reset_index(drop=True)


def numbers(values: pd.Series) -> pd.Series:
    return pd.to_numeric(values, errors="coerce").astype(float)


def clock_times(recording: Recording, values: pd.Series) -> pd.Series:
    times = pd.to_datetime(values, format="ISO8601", errors="coerce")
    if times.dt.tz is None:
        times = times.dt.tz_localize(recording.timezone or "UTC")
    return (times - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
