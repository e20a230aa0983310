"""The index is rounded as documented, and the lake's encodings lose nothing."""

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from vttsi_pipeline.data_contracts.outputs import INDEX
from vttsi_pipeline.steps.index.index_rows import index_rows, rounded
from vttsi_pipeline.storage.lake import Lake


def test_the_band_is_that_of_the_rounded_index(expected):
    scores = expected[:4].assign(safety_index=[29.994, 29.996, 59.999, 79.9949], saw=12.3456)
    rows = index_rows(scores)
    assert rows["safety_index"].to_pylist() == [29.99, 30, 60, 79.99]
    assert rows["risk_band"].to_pylist() == ["low", "moderate", "high", "high"]
    assert rows["saw"].cast(pa.string()).to_pylist() == ["12.35"] * 4


@pytest.mark.parametrize("name", [column.name for column in INDEX.columns if column.bits])
def test_small_amounts_keep_their_relative_precision_and_their_order(name):
    exact = np.append(0, np.geomspace(1e-12, 1e6, 50_001))
    kept = rounded(name, exact)
    np.testing.assert_allclose(kept, exact, rtol=2e-5)
    assert not (kept.view(np.uint32) & 0xFF).any()
    close = rounded(name, np.linspace(0.999, 1, 50_001))
    assert (np.diff(close) >= 0).all() and close[-1] == 1


def test_a_large_day_reads_back_exactly_and_lists_each_intersection_about_once(tmp_path):
    random, size = np.random.default_rng(0), 40_000
    frame = pd.DataFrame(
        {
            "intersection_id": pd.Categorical(
                np.repeat([f"{n:032x}" for n in random.integers(2**62, size=4000)], 10)
            ),
            "count": np.where(random.random(size) < 0.1, np.nan, random.poisson(40, size)),
            "double": random.random(size),
            "single": random.random(size, np.float32),
        }
    )
    lake = Lake(tmp_path)
    lake.write("day", pa.Table.from_pandas(frame))
    for read in (lake.read("day").to_pandas(), duckdb.read_parquet(str(lake.path("day"))).df()):
        pd.testing.assert_frame_equal(
            read, frame.astype({"intersection_id": str}), check_exact=True, check_dtype=False
        )
    footer = pq.read_metadata(lake.path("day"))
    ids = [
        footer.row_group(group).column(0).total_uncompressed_size for group in range(footer.num_row_groups)
    ]
    assert len(ids) == 3 and sum(ids) < 1.5 * 4000 * 32
