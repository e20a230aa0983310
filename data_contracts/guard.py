"""A quick test of computed rows against their contract, run on every file before it is written."""

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.tables import Column, TableSchema


def violations(rows: pa.Table, schema: TableSchema) -> list[str]:
    absent = [f"{name} is absent" for name in schema.names if name not in rows.column_names]
    if absent or not rows.num_rows:
        return absent
    return [fault for column in schema.columns for fault in _faults(rows[column.name], column)]


def _faults(values: pa.ChunkedArray, column: Column) -> list[str]:
    faults = []
    has_nan = pa.types.is_floating(values.type) and pc.any(pc.is_nan(values)).as_py()
    if column.required and (values.null_count or has_nan):
        faults.append(f"{column.name} has empty values")
    if column.minimum is not None or column.maximum is not None:
        lowest, highest = (extreme.as_py() for extreme in pc.min_max(values).values())
        if lowest is not None and column.minimum is not None and lowest < column.minimum:
            faults.append(f"{column.name} falls to {lowest}, below {column.minimum}")
        if highest is not None and column.maximum is not None and highest > column.maximum:
            faults.append(f"{column.name} reaches {highest}, above {column.maximum}")
    if column.allowed and (unknown := set(pc.unique(values).to_pylist()) - {None, *column.allowed}):
        faults.append(f"{column.name} holds {sorted(unknown)}")
    return faults
