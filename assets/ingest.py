"""The input tables, each with its checks, `sites` and `matched_crashes`."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pyarrow.compute as pc

from vttsi_pipeline.assets.metadata import (
    FILES_SHOWN,
    check_results,
    check_specs,
    column_schema,
    markdown_table,
    stored_table,
)
from vttsi_pipeline.data_contracts.outputs import MATCHED_CRASHES
from vttsi_pipeline.data_contracts.sites import SITES
from vttsi_pipeline.ingest.registry import INPUTS, core_inputs
from vttsi_pipeline.resources.project import ProjectResource
from vttsi_pipeline.steps.index.crash_matching import refresh_matched_crashes
from vttsi_pipeline.steps.inputs.ingestion import Ingestion, ingest
from vttsi_pipeline.steps.inputs.sites import refresh_sites
from vttsi_pipeline.steps.inputs.tallies import stored_tally

Results = Iterator[dg.MaterializeResult | dg.AssetCheckResult]

# A file that fails one of these is held back, and the run goes on without it.
_FILE_CHECKS = {
    "readable": "Every file can be read, is complete, and makes sense by itself.",
    "quarantine": "No file has more than a few bad rows, or the allowed share of them.",
    "row_accounting": "Accepted, duplicate and quarantined rows add up to the rows read, and files agree.",
    "contract": "Accepted rows pass the Great Expectations suite made from the table's schema.",
}
_TABLE_CHECKS = {
    "plausible": "The table as a whole makes sense: its rows, positions, years and times of day."
}
_SENSOR_CHECKS = {
    "sensor_outages": "No sensor is dead, stuck, impossible or silent in the recent data.",
    "freshness": "A live feed's newest count is recent, and every V2X stream is being listened to.",
}


def input_asset(kind: str, deps: list[dg.AssetDep]) -> dg.AssetsDefinition:
    checks = _TABLE_CHECKS | (_SENSOR_CHECKS if kind == "counts" else {})

    @dg.asset(
        name=kind,
        group_name="ingest",
        description=f"{INPUTS[kind].stored.description} Only new and changed files under `data/` are read.",
        deps=deps,
        metadata=column_schema(INPUTS[kind].stored),
        kinds={"csv", "parquet"},
        check_specs=[*check_specs(kind, _FILE_CHECKS, blocking=False), *check_specs(kind, checks)],
        output_required=False,
    )
    def table(project: ProjectResource) -> Results:
        opened = project.open()
        outcome = ingest(opened, kind)
        if not outcome.blocked:
            metadata = stored_table(opened.lake, kind) | _accounting(outcome)
            if tally := stored_tally(opened, kind):
                # Indented, so that Markdown takes users' text as it is.
                metadata["tally"] = dg.MetadataValue.md("\n".join(f"    {line}" for line in tally.lines()))
            yield dg.MaterializeResult(metadata=metadata)
        yield from check_results(outcome.checks)
        for name in sorted(set(checks) - {check.name for check in outcome.checks}):
            yield dg.AssetCheckResult(
                check_name=name,
                passed=False,
                severity=dg.AssetCheckSeverity.WARN,
                description="Not evaluated, because another check failed first.",
            )

    return table


def _accounting(outcome: Ingestion) -> dict[str, Any]:
    report = outcome.report
    totals = {
        name: pc.sum(report[name]).as_py() or 0
        for name in ("rows_read", "accepted", "duplicate", "quarantined")
    }
    listed = report.sort_by([("quarantined", "descending"), ("file", "descending")]).slice(0, FILES_SHOWN)
    files = {"files": report.num_rows, "files_read_now": outcome.files_read}
    return files | totals | {"ingestion_report": markdown_table(listed.drop_columns("kind"))}


def sites_asset(inputs: list[str]) -> dg.AssetsDefinition:
    @dg.asset(
        group_name="ingest",
        description=SITES.description,
        deps=inputs,
        metadata=column_schema(SITES),
        kinds={"pandas", "parquet"},
        check_specs=check_specs(
            "sites", {"plausible": "There are sites, none is a default point, and none is lost."}
        ),
        output_required=False,
    )
    def sites(project: ProjectResource) -> Results:
        opened = project.open()
        check = refresh_sites(opened)
        if not check.errors:
            sources = {f"from_{name}": count for name, count in opened.lake.notes("sites")["sources"].items()}
            yield dg.MaterializeResult(metadata=stored_table(opened.lake, "sites") | sources)
        yield from check_results([check])

    return sites


@dg.asset(
    group_name="features",
    description=MATCHED_CRASHES.description,
    deps=["crashes", "intersections", "sites"],
    metadata=column_schema(MATCHED_CRASHES),
    kinds={"pandas", "parquet"},
    check_specs=check_specs(
        "matched_crashes", {"plausible": "A believable share of crashes lies near an intersection."}
    ),
    output_required=False,
)
def matched_crashes(project: ProjectResource) -> Results:
    opened = project.open()
    check = refresh_matched_crashes(opened)
    if not check.errors:
        notes = opened.lake.notes("matched_crashes")
        figures = {"crashes": notes["crashes"], "unlocated": notes["unlocated"]}
        yield dg.MaterializeResult(metadata=stored_table(opened.lake, "matched_crashes") | figures)
    yield from check_results([check])


def ingest_assets(
    site_inputs: list[str], event_sources: list[dg.AssetDep], controllers: list[dg.AssetDep]
) -> list[dg.AssetsDefinition]:
    """`event_sources` are the assets, if any, whose near misses join the events."""
    deps = {
        kind: [dg.AssetDep("intersections")] if table.names_sites else [] for kind, table in INPUTS.items()
    }
    for kind, table in INPUTS.items():
        deps[kind] += [dg.AssetDep("sites")] * table.is_from_sensors
    deps["events"] += [*event_sources, *controllers]
    deps["counts"] += controllers
    return [
        *(input_asset(kind, deps[kind]) for kind in core_inputs()),
        sites_asset(site_inputs),
        matched_crashes,
    ]
