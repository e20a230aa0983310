"""Great Expectations suites made from table schemas."""

import importlib
import os
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.schema import Column, TableSchema

if TYPE_CHECKING:
    from great_expectations import ExpectationSuite


class _LoadedOnUse(ModuleType):
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module(self.__name__), name)


def load_library() -> None:
    """Import Great Expectations. That takes seconds, which a run with nothing new should not pay."""
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import scipy

    # A third of that time would go to `scipy.stats`, for expectations that no suite here has.
    names, stand_in = vars(scipy), _LoadedOnUse("scipy.stats")
    names.setdefault("stats", stand_in)
    try:
        importlib.import_module("great_expectations")
    finally:
        if names.get("stats") is stand_in:
            del names["stats"]


def build_suite(schema: TableSchema) -> "ExpectationSuite":
    load_library()
    import great_expectations as gx
    import great_expectations.expectations as expect

    # Value expectations pass on an empty frame and on nulls, so both are expected against explicitly.
    rules: list[Any] = [
        expect.ExpectTableRowCountToBeBetween(min_value=1),
        expect.ExpectTableColumnsToMatchSet(column_set=schema.names, exact_match=False),
    ]
    for column in schema.columns:
        if column.required:
            rules.append(expect.ExpectColumnValuesToNotBeNull(column=column.name))
        if column.minimum is not None or column.maximum is not None:
            rules.append(
                expect.ExpectColumnValuesToBeBetween(
                    column=column.name, min_value=column.minimum, max_value=column.maximum
                )
            )
        if column.allowed:
            rules.append(expect.ExpectColumnValuesToBeInSet(column=column.name, value_set=[*column.allowed]))
    return gx.ExpectationSuite(name=schema.name, expectations=rules)


def validate(rows: pa.Table, schema: TableSchema) -> dict[str, bool]:
    """Run the table's suite. Returns each expectation, described, and whether it holds."""
    load_library()
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source = context.data_sources.add_pandas("rows").add_dataframe_asset(schema.name)
    batch = source.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": rows.to_pandas()})
    outcome = batch.validate(build_suite(schema), result_format="BOOLEAN_ONLY")
    return {_describe(each.expectation_config): bool(each.success) for each in outcome.results}


def deciding_rows(rows: pa.Table, schema: TableSchema) -> pa.Table:
    """The few rows on which the suite gives the same verdict as on all of them.

    Every expectation is decided by a column's extremes, its first null or its distinct values.
    """
    positions = {0} if rows.num_rows else set()
    for column in schema.columns:
        positions.update(_deciding_positions(rows[column.name], column))
    # A copy: slices would keep the whole batch in memory.
    return rows.select(schema.names).take(pa.array(sorted(positions), pa.int64()))


def _deciding_positions(values: pa.ChunkedArray, column: Column) -> list[int]:
    positions = []
    if column.required and (missing := pc.index(pc.is_null(values, nan_is_null=True), True).as_py()) >= 0:
        positions.append(missing)
    if values.null_count == len(values):
        return positions
    if column.minimum is not None or column.maximum is not None:
        numbers = values.to_numpy()
        for extreme in (np.fmin.reduce(numbers), np.fmax.reduce(numbers)):
            positions.append(int((numbers == extreme).argmax()))
    if column.allowed:
        positions += [pc.index(values, value).as_py() for value in pc.unique(values.drop_null())]
    return positions


def _describe(configuration: Any) -> str:
    arguments = configuration.kwargs
    subject = arguments.get("column", "the table")
    limits = [f"{name}={arguments[name]}" for name in ("min_value", "max_value") if name in arguments]
    return " ".join([f"{subject}:", configuration.type, *limits])
