"""Scores as the index stores them: in its types, and rounded to each column's precision."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.arrow import ARROW_TYPES
from vttsi_pipeline.data_contracts.outputs import INDEX, RISK_BANDS
from vttsi_pipeline.model.scale import band_numbers

_TYPES = ARROW_TYPES | {"text": pa.dictionary(pa.int32(), pa.string()), "number": pa.float32()}
# People compare these with thresholds, and in single precision 12.35 is not equal to 12.35.
_DOUBLE = ("safety_index", "index_low", "index_high")
# Formats 1 and 2 have the same types, so that their days can be read as one table.
INDEX_SCHEMA = pa.schema(
    [(c.name, pa.float64() if c.name in _DOUBLE else _TYPES[c.type]) for c in INDEX.columns]
)
_SINGLE_BITS = 24


def index_rows(scores: pd.DataFrame) -> pa.Table:
    columns = {}
    for field in INDEX_SCHEMA:
        if pa.types.is_floating(field.type):
            values = rounded(field.name, scores[field.name].to_numpy())
            columns[field.name] = pa.array(values.astype(field.type.to_pandas_dtype(), copy=False))
        else:
            columns[field.name] = pa.array(scores[field.name])
    bands = band_numbers(columns["safety_index"].to_numpy())
    columns["risk_band"] = pa.DictionaryArray.from_arrays(bands, pa.array(RISK_BANDS))
    return pa.table(columns, INDEX_SCHEMA)


def rounded(name: str, values: np.ndarray) -> np.ndarray:
    """Values of a column of the index, to its precision. Rounding never reverses the order of two values."""
    column = INDEX.column(name)
    if column.decimals is not None:
        return values.round(column.decimals)
    if column.bits is None:
        return values
    # Veltkamp's split of a number into its leading bits and the rest.
    single = values.astype(np.float32, copy=False)
    scaled = single * np.float32(2 ** (_SINGLE_BITS - column.bits) + 1)
    return scaled - (scaled - single)


def with_all_columns(rows: pa.Table, names: Collection[str] = INDEX.names) -> pa.Table:
    """Stored rows of the index, with empty values in the named columns that their release did not write."""
    for field in INDEX_SCHEMA:
        if field.name in names and field.name not in rows.column_names:
            rows = rows.append_column(field, pa.nulls(len(rows), field.type))
    return rows
