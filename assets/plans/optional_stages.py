"""The runs that the optional assets need now. Like all planning, this does not import Dagster."""

from vttsi_pipeline.assets.plans.runs import PlannedRun, daily_runs
from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
from vttsi_pipeline.data_contracts.v2x import V2X_FEATURES
from vttsi_pipeline.project import Project
from vttsi_pipeline.resources.postgres import connect, postgres_url
from vttsi_pipeline.steps.index.models_in_use import models_in_use
from vttsi_pipeline.steps.inputs.controllers.days import has_controllers
from vttsi_pipeline.steps.inputs.ingestion import is_whole, needs_ingest
from vttsi_pipeline.steps.inputs.sites import needs_sites, site_inputs
from vttsi_pipeline.steps.outputs import screening, screening_report, treatments
from vttsi_pipeline.steps.recordings import reading, reporting, retention
from vttsi_pipeline.steps.recordings.conflict_days import UNDATED, ConflictDays
from vttsi_pipeline.steps.recordings.functional.stamps import is_stale
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.steps.recordings.v2x.days import V2xDays
from vttsi_pipeline.steps.recordings.video import needs_tracking

TRACK_JOB, READ_JOB, FIND_JOB, REPORT_JOB = (
    "track_video",
    "read_recordings",
    "find_conflicts",
    "report_conflicts",
)
FUNCTIONAL_JOB, CLEARING_JOB = "fit_functional_spf", "clear_functional_spf"
PUBLISH_JOB, SCREEN_JOB, CONTROLLERS_JOB = "publish", "screen", "read_controllers"


def plan_controllers(project: Project, watching: bool) -> list[PlannedRun]:
    """A command also repeats a failed check, to report it."""
    is_due = has_controllers(project) and any(
        needs_ingest(project, kind, watching)
        or (not watching and project.lake.notes("ingestion", kind).get("errors"))
        for kind in ("detectors", "controllers")
    )
    return [PlannedRun(CONTROLLERS_JOB, "Reading the signal controllers' logs")] if is_due else []


def plan_tracking(project: Project) -> list[PlannedRun]:
    return [PlannedRun(TRACK_JOB, "Tracking video")] if needs_tracking(project) else []


def plan_reading(project: Project, watching: bool) -> list[PlannedRun]:
    """A command also repeats a failed check, to report it. The sensor, which is `watching`, waits for a change."""
    if not uses_recordings(project):
        return []
    # A file that was found still being written must not hold up the others until it has settled.
    sites_changed = needs_sites(project) or any(
        needs_ingest(project, kind, only_settled=bool(project.lake.notes("ingestion", kind).get("waiting")))
        for kind in site_inputs(project)
    )
    is_due = sites_changed or reading.needs_reading(project) or retention.is_due(project)
    if is_due or (not watching and reading.reading_errors(project)):
        return [PlannedRun(READ_JOB, "Reading trajectories and V2X messages")]
    return []


def plan_finding(project: Project) -> list[PlannedRun]:
    if not uses_recordings(project) or not is_whole(project, "intersections") or needs_sites(project):
        return []
    sites = Sites(project)
    return daily_runs(FIND_JOB, "Finding conflicts", {*ConflictDays(sites).stale(), *V2xDays(sites).stale()})


def plan_report(project: Project) -> list[PlannedRun]:
    if uses_recordings(project) and (
        ConflictDays(Sites(project)).is_stale(UNDATED) or reporting.is_stale(project)
    ):
        return [PlannedRun(REPORT_JOB, "Writing the conflict report")]
    return []


def uses_recordings(project: Project) -> bool:
    """Also while the results of files that are gone remain to be removed."""
    leftovers = any(project.lake.parts(table) for table in (CONFLICTS.name, V2X_FEATURES.name))
    kept = leftovers or reporting.report_path(project).exists() or project.v2x_archive.tables()
    return bool(
        kept
        or reading.stored_recordings(project)
        or reading.has_input_files(project)
        or has_controllers(project)
    )


def plan_functional(project: Project) -> list[PlannedRun]:
    if not is_stale(project):
        return []
    if project.config.functional.approaches:
        return [PlannedRun(FUNCTIONAL_JOB, "Fitting the functional SPF")]
    return [PlannedRun(CLEARING_JOB, "Removing the functional SPF's results")]


def plan_publishing(project: Project) -> list[PlannedRun]:
    if not postgres_url():
        return []
    from vttsi_pipeline.steps.outputs.publishing import stale_days

    with connect() as connection:
        return daily_runs(PUBLISH_JOB, "Publishing to Postgres", stale_days(connection, project.lake))


def plan_screening(project: Project) -> list[PlannedRun]:
    if not models_in_use(project):
        return []
    needs = (screening.needs_screening, screening_report.needs_report, treatments.needs_evaluation)
    if any(each(project) for each in needs):
        also = " and evaluating treatments" if treatments.has_treatments(project) else ""
        return [PlannedRun(SCREEN_JOB, f"Screening the network{also}")]
    return []
