"""The order of the pipeline's runs. Each stage is planned only after the one before has finished.

Planning does not import Dagster, so a command that finds nothing to do ends sooner.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from functools import partial

from vttsi_pipeline.assets.plans import optional_stages as optional
from vttsi_pipeline.assets.plans.runs import PlannedRun, daily_runs
from vttsi_pipeline.ingest.registry import INPUTS, core_inputs
from vttsi_pipeline.periods import DAY
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.crash_matching import needs_matching
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.index_days import IndexDays
from vttsi_pipeline.steps.index.models_in_use import models_in_use
from vttsi_pipeline.steps.index.refitting import months_to_fit
from vttsi_pipeline.steps.inputs.ingestion import is_whole, needs_ingest
from vttsi_pipeline.steps.inputs.sites import needs_sites, site_inputs
from vttsi_pipeline.steps.recordings.reading import reading_errors
from vttsi_pipeline.storage.lake import Notes

# How often Dagster's daemon looks at a sensor. It cannot be set lower.
TICK_S = 5
UPDATE_JOB = "update"
# Gives the runs that one part of the pipeline needs now.
Stage = Callable[[Project], list[PlannedRun]]
FROM_RECORDINGS: tuple[Stage, ...] = (optional.plan_report, optional.plan_functional)
# A failure of one of these, or of a stage before the ingest, costs only its own results.
AFTER_SCORING: tuple[Stage, ...] = (optional.plan_publishing, optional.plan_screening, *FROM_RECORDINGS)


@dataclass(frozen=True)
class Scope:
    """The part of the index that a command asks for."""

    first: date = date.min
    last: date = date.max
    intersections: tuple[str, ...] = ()

    def covers(self, day: date) -> bool:
        return self.first <= day <= self.last


def before_ingest(watching: bool) -> list[Stage]:
    return [
        partial(optional.plan_controllers, watching=watching),
        optional.plan_tracking,
        partial(optional.plan_reading, watching=watching),
        optional.plan_finding,
    ]


def without_crashes(watching: bool) -> list[Stage]:
    """All that a project needs if it has only recordings."""
    return [*before_ingest(watching), *FROM_RECORDINGS]


def ingest_runs(project: Project, watching: bool) -> list[PlannedRun]:
    """A run of the tables whose inputs changed.

    A command also repeats failed checks, to report them. The sensor, which is `watching`, waits for a change.
    """
    notes = _ingestion_notes(project)

    def is_due(kind: str) -> bool:
        if not watching:
            return needs_ingest(project, kind, only_settled=False) or bool(notes[kind].get("errors"))
        # A feed's file can settle while its run starts, unless the last run found one still being written.
        is_feed = INPUTS[kind].is_from_sensors and bool(project.lake.parts(kind))
        is_brief = project.config.live.settle_seconds <= TICK_S and not notes[kind].get("waiting")
        return needs_ingest(project, kind, only_settled=not (is_feed and is_brief))

    if is_due("intersections"):
        due = core_inputs()
    else:
        due = (
            [] if notes["intersections"].get("blocked") else [kind for kind in core_inputs() if is_due(kind)]
        )
    sources = site_inputs(project)
    can_find, can_match = (
        all(kind in due or not notes[kind].get("blocked") for kind in kinds)
        for kinds in (sources, [*sources, "crashes"])
    )
    if can_find and (set(due) & set(sources) or needs_sites(project)):
        # Rows that were parked may belong to a new site.
        due += ["sites", *(kind for kind in INPUTS if INPUTS[kind].is_from_sensors and kind not in due)]
    if can_match and ({"crashes", "sites"} & set(due) or needs_matching(project)):
        due.append("matched_crashes")
    return [PlannedRun("ingest", "Reading and checking the inputs", assets=tuple(due))] if due else []


def with_scoring(project: Project, run: PlannedRun) -> PlannedRun:
    """A run that reads only a feed's files goes on to score the newest day, where their rows nearly always fall.

    Any other run is returned as it is. Other days that the files change are left to the later stages.
    """
    feeds = {kind for kind, table in INPUTS.items() if table.is_from_sensors or table.has_forecasts}
    is_feed = run.job == "ingest" and feeds.issuperset(run.assets)
    days = project.lake.days("index") if is_feed else []
    if not days or obstacle(project) or not models_in_use(project):
        return run
    # Just before midnight, the last day holds only the bins that are filled in after the newest count.
    first = days[-1] if project.lake.notes("counts", days[-1]) else max(days[0], days[-1] - DAY)
    assets = (*run.assets, "bin_features", "safety_index")
    return PlannedRun(UPDATE_JOB, "Reading and scoring new files", str(first), str(days[-1]), assets=assets)


def input_errors(project: Project) -> list[str]:
    errors = [error for notes in _ingestion_notes(project).values() for error in notes.get("errors", ())]
    return [*errors, *reading_errors(project)]


def obstacle(project: Project) -> str | None:
    """Why nothing may be computed from the input tables as they are, if that is so."""
    if unusable := [kind for kind in core_inputs() if not is_whole(project, kind)]:
        return f"Scoring waits until the {unusable[0]} have been read and have passed their checks."
    is_unmatched = needs_sites(project) or needs_matching(project)
    return "Scoring waits until the crashes have been matched." if is_unmatched else None


def _ingestion_notes(project: Project) -> dict[str, Notes]:
    return {kind: project.lake.notes("ingestion", kind) for kind in INPUTS}


def standing_warnings(project: Project, left_out: Collection[str]) -> list[str]:
    notes = _ingestion_notes(project) | {
        name: project.lake.notes(name) for name in ("sites", "matched_crashes")
    }
    return [
        warning
        for name, each in notes.items()
        if name not in left_out
        for warning in each.get("warnings", ())
    ]


def feature_runs(project: Project) -> list[PlannedRun]:
    return daily_runs("features", "Building features", FeatureDays(project).stale())


def calibration_run(month: str, overrides: dict | None = None, force: bool = False) -> PlannedRun:
    choices = {"overrides": overrides or {}, "force": force}
    config = {"resources": {"calibration": {"config": choices}}}
    return PlannedRun("calibrate", f"Fitting the model of {month}", month, month, config)


def calibration_runs(project: Project, watching: bool) -> list[PlannedRun]:
    return [
        calibration_run(month, overrides) for month, overrides in months_to_fit(project, watching).items()
    ]


def scoring_runs(project: Project, scope: Scope) -> list[PlannedRun]:
    only = {"ops": {"safety_index": {"config": {"intersections": list(scope.intersections)}}}}
    days = filter(scope.covers, IndexDays(project).stale())
    return daily_runs("score", "Scoring", days, only if scope.intersections else None)
