"""How a table is laid out in its Parquet file. Every encoding here is lossless, and standard Parquet."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

# Small enough that reading one intersection skips most of a large day.
ROW_GROUP_ROWS = 16_384
_SEARCHED = ("intersection_id", "bin_start", "timestamp", "model_id")
_SAMPLE_ROWS = 4096
# A dictionary of numbers pays if no more than this share of a sample is distinct. By the bits of a value.
_MOST_DISTINCT = {32: 0.3, 64: 0.9}


def write_parquet(path: Path, rows: pa.Table, footer: dict[str, str]) -> None:
    rows = rows.replace_schema_metadata()
    with pq.ParquetWriter(
        path,
        rows.schema,
        write_statistics=[name for name in _SEARCHED if name in rows.column_names],
        write_batch_size=ROW_GROUP_ROWS,
        store_schema=False,
        **_encodings(rows),
    ) as writer:
        for first in range(0, max(len(rows), 1), ROW_GROUP_ROWS):
            writer.write_table(_with_own_ids(rows.slice(first, ROW_GROUP_ROWS)))
        writer.add_key_value_metadata(footer)


def _encodings(rows: pa.Table) -> dict[str, Any]:
    numbers = [field.name for field in rows.schema if pa.types.is_floating(field.type)]
    is_small = len(rows) < _SAMPLE_ROWS
    varied = [] if is_small else [name for name in numbers if _is_varied(rows[name])]
    # Snappy is faster, and zstd gains little on what a dictionary holds.
    dense = varied + [field.name for field in rows.schema if pa.types.is_fixed_size_binary(field.type)]
    return {
        "use_dictionary": [
            name for name in rows.column_names if name not in (numbers if is_small else varied)
        ],
        # This puts the like bytes of all values side by side, where they compress.
        "use_byte_stream_split": varied,
        "compression": {name: "zstd" if name in dense else "snappy" for name in rows.column_names},
    }


def _is_varied(column: pa.ChunkedArray) -> bool:
    sample = column.to_numpy()[:: len(column) // _SAMPLE_ROWS][:_SAMPLE_ROWS]
    return len(np.unique(sample)) > _SAMPLE_ROWS * _MOST_DISTINCT.get(column.type.bit_width, 0)


def _with_own_ids(group: pa.Table) -> pa.Table:
    """Otherwise each row group lists every intersection, and a file grows with the square of their number."""
    place = group.schema.get_field_index("intersection_id")
    if place < 0 or not pa.types.is_dictionary(group.field(place).type):
        return group
    ids = group.column(place).combine_chunks()
    used = pc.dictionary_encode(ids.indices)
    own = pa.DictionaryArray.from_arrays(
        used.indices.cast(ids.type.index_type), ids.dictionary.take(used.dictionary), safe=False
    )
    return group.set_column(place, group.field(place), own)
