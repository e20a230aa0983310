"""Between the lake's Arrow tables and the data frames that the library takes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa


def to_frame(*tables: pa.Table) -> pd.DataFrame:
    """One frame of all the tables. Encoded columns become categoricals whose codes sort as their text does."""
    frame = pa.concat_tables(tables, promote_options="permissive").to_pandas(split_blocks=True)
    for name in frame.select_dtypes("category"):
        categories = frame[name].cat.categories
        if not categories.is_monotonic_increasing:
            frame[name] = frame[name].cat.reorder_categories(categories.sort_values())
    return frame


def sorted_frame(tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Days of bins, given oldest first, as one frame sorted by intersection and time."""
    table = pa.concat_tables(tables, promote_options="permissive")

    def column(name: str) -> pd.Series:
        return to_frame(table.select([name]))[name]

    # Column by column, so that there is never a whole unsorted copy.
    order = column("intersection_id").argsort(kind="stable").to_numpy()
    return pd.DataFrame({name: column(name).array.take(order) for name in table.column_names}, copy=False)


def to_table(frame: pd.DataFrame) -> pa.Table:
    """As `Table.from_pandas`, which spends most of its time on a search for nulls in columns without any."""

    def column(values: pd.Series) -> pa.Array:
        if isinstance(values.dtype, np.dtype) and values.dtype.kind == "f":
            return pa.array(values.to_numpy(), from_pandas=bool(np.isnan(values.to_numpy()).any()))
        return pa.array(values)

    return pa.table({name: column(values) for name, values in frame.items()})
