"""`signal_cycles`, `cycle_series` and `functional_spf`, in projects that name an approach."""

from typing import TYPE_CHECKING, Any

import dagster as dg
import pyarrow as pa

from vttsi_pipeline.assets.metadata import check_results, column_schema, markdown_table, stored_table
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.optional_stages import FUNCTIONAL_JOB
from vttsi_pipeline.data_contracts.functional import CYCLE_SERIES, FUNCTIONAL_SPF, SIGNAL_CYCLES
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.recordings.functional.stamps import leftovers, report_path

if TYPE_CHECKING:
    from vttsi_pipeline.steps.recordings.functional.tables import FunctionalTables

_FIGURES = ("cycle_s", "green_s", "lanes_used", "factors", "refusal")


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    if not project.config.functional.approaches:
        return dg.Definitions(jobs=[clear_functional_spf] if leftovers(project) else [])
    assets = [signal_cycles, cycle_series, functional_spf]
    description = "Find each approach's cycles, and fit its functional SPF."
    job = dg.define_asset_job(
        FUNCTIONAL_JOB, assets, description=description, executor_def=dg.in_process_executor
    )
    return dg.Definitions(assets=assets, jobs=[job])


def _described(schema: TableSchema, *deps: str) -> dict[str, Any]:
    return {
        "group_name": "functional",
        "description": schema.description,
        "deps": deps,
        "metadata": column_schema(schema),
        "kinds": {"parquet"},
    }


@dg.asset(**_described(SIGNAL_CYCLES, "trajectories"))
def signal_cycles(project: ProjectResource) -> dg.MaterializeResult:
    tables = _open(project)
    tables.refresh_cycles()
    return dg.MaterializeResult(metadata=_metadata(tables, SIGNAL_CYCLES))


@dg.asset(**_described(CYCLE_SERIES, "signal_cycles", "trajectories"))
def cycle_series(project: ProjectResource) -> dg.MaterializeResult:
    tables = _open(project)
    tables.refresh_series()
    return dg.MaterializeResult(metadata=stored_table(tables.lake, CYCLE_SERIES.name))


@dg.asset(
    **_described(FUNCTIONAL_SPF, "cycle_series"),
    check_specs=[
        dg.AssetCheckSpec("enough_data", asset="functional_spf", description="Every approach can be fitted.")
    ],
)
def functional_spf(project: ProjectResource) -> dg.MaterializeResult:
    from vttsi_pipeline.reports.functional.report import render_functional_report

    tables = _open(project)
    tables.refresh_spf(render_functional_report)
    metadata = _metadata(tables, FUNCTIONAL_SPF) | {
        "report": dg.MetadataValue.path(report_path(tables.project))
    }
    return dg.MaterializeResult(metadata=metadata, check_results=list(check_results([tables.check()])))


@dg.op
def remove_functional_results(project: ProjectResource) -> None:
    for path in leftovers(project.open()):
        path.unlink(missing_ok=True)


@dg.job(description="Remove the results of approaches that are gone.", executor_def=dg.in_process_executor)
def clear_functional_spf() -> None:
    remove_functional_results()


def _open(project: ProjectResource) -> "FunctionalTables":
    from vttsi_pipeline.steps.recordings.functional.tables import FunctionalTables

    return FunctionalTables(project.open())


def _metadata(tables: "FunctionalTables", schema: TableSchema) -> dict[str, Any]:
    summary = [
        {"approach": name} | {key: facts.get(key) for key in _FIGURES}
        for name, facts in tables.facts(schema).items()
    ]
    return stored_table(tables.lake, schema.name) | {
        "approaches": markdown_table(pa.Table.from_pylist(summary))
    }
