"""The monthly calibration: one asset per stage of the fit, and the `model` that they add up to."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pyarrow as pa

from vttsi_pipeline.assets.metadata import check_results, check_specs, markdown_table, picture
from vttsi_pipeline.assets.partitions import Partitions
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.project import CalibrationResource, ProjectResource
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.index.calibration import ADOPTION_CHECK, STAGES, Calibration
from vttsi_pipeline.storage.files import write_text

_DESCRIPTIONS = {
    "site_profiles": "Each intersection's typical flows and speeds, corrected for the hours that were counted.",
    "eb_prior": "Each intersection's crash rate: a safety performance function and its own history, joined by "
    "Empirical Bayes with lambda chosen by rolling cross-validation, then spread over the week.",
    "uplift_model": "How traffic, speeds and conflicts raise the rate above its usual level: a Poisson GLM.",
    "stacking_weights": "The multi-criteria score: CRITIC and entropy weights for its criteria, and stacking "
    "weights for SAW, EDAS and CODAS.",
    "isotonic_calibration": "The curve from the out-of-fold index to the probability of an incident.",
    "conditions": "How darkness, the season, holidays and weather multiply the rate: a Poisson GLM on all timed "
    "crashes, with each term chosen by rolling cross-validation.",
}
_STAGE_CHECKS = {
    "conditions": {
        "inputs_known": "The country of the holidays is known, and any weather covers the crashes."
    }
}
_MODEL_CHECKS = {
    ADOPTION_CHECK: "The model is not clearly worse than the one in use, in its rates, its uplift or its total.",
    "well_fitted": "No stage fell back to a default or ended at the edge of its search.",
}
_LAST_RUN: dict[tuple[str, Project], Calibration] = {}


def calibration_assets(partitions: Partitions) -> list[dg.AssetsDefinition]:
    # A month learns from every day before its end, which no other mapping expresses.
    features = dg.AssetDep("bin_features", partition_mapping=dg.AllPartitionMapping())
    deps: dict[str, list[Any]] = {
        "site_profiles": [features],
        "eb_prior": ["site_profiles", "matched_crashes"],
        "uplift_model": ["eb_prior", "conditions"],
        "stacking_weights": ["uplift_model"],
        "isotonic_calibration": ["stacking_weights"],
        "conditions": ["sites", "crashes", "weather"],
    }
    monthly: dict[str, Any] = {
        "group_name": "calibration",
        "partitions_def": partitions.monthly,
        "backfill_policy": dg.BackfillPolicy.multi_run(1),
        "kinds": {"json"},
    }

    def stage_asset(name: str) -> dg.AssetsDefinition:
        checks = _STAGE_CHECKS.get(name, {})

        @dg.asset(
            name=name,
            description=_DESCRIPTIONS[name],
            deps=deps[name],
            check_specs=check_specs(name, checks),
            **monthly,
        )
        def stage(
            context: dg.AssetExecutionContext, project: ProjectResource, calibration: CalibrationResource
        ) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
            fitted = _month(context, project.open(), calibration).stage(name)
            yield dg.MaterializeResult(metadata=_figures(fitted))
            yield from check_results([Check.of(*check, (), fitted.warnings) for check in checks.items()])

        return stage

    @dg.asset(
        description="The model of a month, fitted on all data up to its end, with its model card.",
        deps=["isotonic_calibration", "conditions"],
        check_specs=check_specs("model", _MODEL_CHECKS),
        **monthly,
    )
    def model(
        context: dg.AssetExecutionContext, project: ProjectResource, calibration: CalibrationResource
    ) -> Iterator[dg.MaterializeResult | dg.AssetCheckResult]:
        from vttsi_pipeline.reports.model.card import render_model_card

        opened = project.open()
        month = _month(context, opened, calibration)
        model_id, fitted = month.store_model()
        write_text(opened.models.card_path(model_id), render_model_card(fitted, model_id))
        adoption = month.adopt(model_id, fitted, calibration.force)
        card = dg.MetadataValue.path(opened.models.card_path(model_id))
        identity: dict[str, Any] = {"model_id": model_id, "adopted": not adoption.errors, "model_card": card}
        yield dg.MaterializeResult(metadata=identity | _figures(fitted))
        yield from check_results(
            [adoption, Check.of("well_fitted", "Every stage was fitted.", (), fitted.warnings)]
        )

    return [*map(stage_asset, STAGES), model]


def _month(context: dg.AssetExecutionContext, project: Project, choices: CalibrationResource) -> Calibration:
    """The stages of a run share one look at the stamps of every day."""
    key = (context.run.run_id, project)
    month = _LAST_RUN.get(key) or Calibration(project, context.partition_key, choices.overrides)
    _LAST_RUN.clear()
    _LAST_RUN[key] = month
    return month


def _figures(stage: Any) -> dict[str, Any]:
    from vttsi_pipeline.model.summary import summarise
    from vttsi_pipeline.reports.model.figures import draw_stage

    summary = summarise(stage)
    return {
        **{name: _rounded(value) for name, value in summary.numbers.items()},
        **{title: picture(png, title) for title, png in draw_stage(stage).items()},
        **{title: markdown_table(pa.table(table)) for title, table in summary.tables.items()},
    }


def _rounded(value: Any) -> Any:
    return float(f"{value:.4g}") if isinstance(value, float) else value
