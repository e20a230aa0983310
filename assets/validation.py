"""`validation`. It refits a model for every fold, so it runs when asked and never by itself."""

from typing import Any

import dagster as dg
import pyarrow as pa
from pydantic import Field

from vttsi_pipeline.assets.metadata import markdown_table
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.assets.plans.runs import PlannedRun
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import ProjectResource

JOB = "validate"


class ValidationChoices(dg.Config):
    tune_omega: bool = Field(False, description="Also show what each weight on VRU harm would catch.")


@dg.asset(
    group_name="outputs",
    description="The index against Empirical Bayes and other rivals, on crashes that none of them has seen.",
    deps=["bin_features", "matched_crashes"],
    kinds={"scikitlearn"},
)
def validation(config: ValidationChoices, project: ProjectResource) -> dg.MaterializeResult:
    from vttsi_pipeline.reports.validation.report import render_report
    from vttsi_pipeline.reports.validation.tables import overview
    from vttsi_pipeline.steps.outputs.validation import metrics_path, report_path, store, validate_project

    opened = project.open()
    result = validate_project(opened, config.tune_omega)
    store(opened, result, render_report(result, opened.config.name))
    metadata: dict[str, Any] = {
        "verdict": result.verdict.headline,
        "findings": dg.MetadataValue.md("\n".join(f"- {each}" for each in result.verdict.findings)),
        "metrics": dg.MetadataValue.path(metrics_path(opened)),
        "report": dg.MetadataValue.path(report_path(opened)),
    }
    if rows := overview(result):
        metadata["preview"] = markdown_table(pa.Table.from_pylist(rows))
    return dg.MaterializeResult(metadata=metadata)


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    description = "Test the index on held-out crashes, and write the report."
    job = dg.define_asset_job(JOB, [validation], description=description, executor_def=dg.in_process_executor)
    return dg.Definitions(assets=[validation], jobs=[job])


def validation_run(tune_omega: bool) -> PlannedRun:
    return PlannedRun(
        JOB, "Validating", config={"ops": {"validation": {"config": {"tune_omega": tune_omega}}}}
    )
