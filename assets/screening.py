"""`network_screening` and its report, and `before_after` where a project has treatments."""

from collections.abc import Iterator

import dagster as dg

from vttsi_pipeline.assets.metadata import (
    check_results,
    check_specs,
    column_schema,
    markdown_table,
    stored_table,
)
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.optional_stages import SCREEN_JOB
from vttsi_pipeline.data_contracts.screening import BEFORE_AFTER, SCREENING
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.outputs import screening, screening_report, treatments

_CHECK = "well_founded"
_ROWS_SHOWN = 20
_RANKING = [
    "rank",
    "rank_low",
    "rank_high",
    "intersection_id",
    "name",
    "excess_crashes_per_year",
    "worst_hours",
]
_FACTORS = [
    "treatment",
    "outcome",
    "sites",
    "verdict",
    "adjusted_cmf",
    "cmf",
    "cmf_low",
    "cmf_high",
    "naive_ratio",
]
Results = Iterator[dg.MaterializeResult | dg.AssetCheckResult]


@dg.asset(
    group_name="outputs",
    description="Intersections ranked by the Highway Safety Manual's measures, for all and for VRU crashes.",
    deps=["model", "matched_crashes"],
    metadata=column_schema(SCREENING),
    kinds={"parquet"},
    check_specs=check_specs(
        "network_screening", {_CHECK: "There are enough years, sites and counted hours."}
    ),
)
def network_screening(project: ProjectResource) -> Results:
    opened = project.open()
    treatments.remove_without_treatments(opened)
    notes = screening.refresh_screening(opened)
    spfs = {f"{kind}_{name}": value for kind, spf in notes["spfs"].items() for name, value in spf.items()}
    yield dg.MaterializeResult(metadata=_shown(opened, screening.TABLE, _RANKING) | spfs)
    yield from check_results([Check.of(_CHECK, notes["summary"], warnings=notes["warnings"])])


@dg.asset(
    name="screening_report",
    group_name="outputs",
    description="A page to print and attach to a safety plan: the map, the top sites and the method.",
    deps=["network_screening"],
    kinds={"html"},
)
def report(project: ProjectResource) -> dg.MaterializeResult:
    from vttsi_pipeline.reports.screening.report import render_report

    path = screening_report.refresh_report(project.open(), render_report)
    return dg.MaterializeResult(metadata={"report": dg.MetadataValue.path(path)})


@dg.asset(
    group_name="outputs",
    description="The crash modification factor of each treatment, by Empirical Bayes before and after.",
    deps=["network_screening", "bin_features"],
    metadata=column_schema(BEFORE_AFTER),
    kinds={"parquet"},
    check_specs=check_specs(
        "before_after", {treatments.CHECK: "Every installation has the records it needs."}
    ),
    output_required=False,
)
def before_after(project: ProjectResource) -> Results:
    opened = project.open()
    check = treatments.refresh_evaluation(opened)
    if not check.errors:
        yield dg.MaterializeResult(metadata=_shown(opened, treatments.TABLE, _FACTORS))
    yield from check_results([check])


def _shown(project: Project, table: str, columns: list[str]) -> dict:
    rows = project.lake.read(table, columns=columns)
    if rows is None:
        return {}
    return stored_table(project.lake, table) | {"preview": markdown_table(rows.slice(0, _ROWS_SHOWN))}


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    assets = [network_screening, report, *([before_after] if treatments.has_treatments(project) else [])]
    description = "Rank the intersections, and evaluate any treatments."
    job = dg.define_asset_job(
        SCREEN_JOB, assets, description=description, executor_def=dg.in_process_executor
    )
    return dg.Definitions(assets=assets, jobs=[job])
