"""`published_index`, which exists where VTTSI_POSTGRES_URL is set."""

import dagster as dg

from vttsi_pipeline.assets.metadata import column_schema
from vttsi_pipeline.assets.partitions import Partitions, days_of
from vttsi_pipeline.assets.plans.optional_stages import PUBLISH_JOB
from vttsi_pipeline.data_contracts.outputs import INDEX
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.postgres import postgres_url
from vttsi_pipeline.resources.project import PostgresResource, ProjectResource


def definitions(project: Project, partitions: Partitions) -> dg.Definitions:
    if not postgres_url():
        return dg.Definitions()

    @dg.asset(
        group_name="outputs",
        description="The index and the intersections in Postgres: `vttsi.safety_index` and `vttsi.intersections`.",
        partitions_def=partitions.daily,
        deps=["safety_index"],
        metadata=column_schema(INDEX) | {"dagster/table_name": "vttsi.safety_index"},
        kinds={"postgres"},
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def published_index(
        context: dg.AssetExecutionContext, project: ProjectResource, postgres: PostgresResource
    ) -> dg.MaterializeResult:
        from vttsi_pipeline.steps.outputs.publishing import publish

        with postgres.connect() as connection:
            return dg.MaterializeResult(
                metadata={"rows_sent": publish(connection, project.open().lake, days_of(context))}
            )

    description = "Copy days of the index into Postgres."
    job = dg.define_asset_job(
        PUBLISH_JOB, [published_index], description=description, executor_def=dg.in_process_executor
    )
    return dg.Definitions(assets=[published_index], jobs=[job], resources={"postgres": PostgresResource()})
