"""The order of the pipeline's runs. Each stage is planned only after the one before has finished."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from vttsi_pipeline.assets import conflicts, functional, publishing, screening, validation, video
from vttsi_pipeline.assets.planning import PlannedRun, daily_runs
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.feature_days import FeatureDays
from vttsi_pipeline.steps.index_days import IndexDays
from vttsi_pipeline.steps.models_in_use import months_to_fit

# Modules with `definitions(project, partitions)` and `plan(project)`, which are empty without their data.
BEFORE_INGEST = (video, conflicts)
AFTER_SCORING = (publishing, screening, functional, validation)

INGEST = PlannedRun("ingest", "Reading and checking the inputs")
_MOST_PASSES = 8


@dataclass(frozen=True)
class Scope:
    """The part of the index that a command asks for."""

    first: date = date.min
    last: date = date.max
    intersections: tuple[str, ...] = ()

    def covers(self, day: date) -> bool:
        return self.first <= day <= self.last


def preparation(project: Project) -> Iterator[PlannedRun]:
    """The runs up to `bin_features`."""
    yield from runs_of(project, BEFORE_INGEST)
    yield INGEST
    yield from feature_runs(project)


def feature_runs(project: Project) -> list[PlannedRun]:
    return daily_runs("features", "Building features", FeatureDays(project).stale())


def calibration_run(month: str, overrides: dict | None = None, force: bool = False) -> PlannedRun:
    choices = {"overrides": overrides or {}, "force": force}
    config = {"resources": {"calibration": {"config": choices}}}
    return PlannedRun("calibrate", f"Fitting the model of {month}", month, month, config)


def calibration_runs(project: Project, follow_crashes: bool) -> list[PlannedRun]:
    return [
        calibration_run(month, overrides)
        for month, overrides in months_to_fit(project, follow_crashes).items()
    ]


def scoring_runs(project: Project, scope: Scope) -> list[PlannedRun]:
    only = {"ops": {"safety_index": {"config": {"intersections": list(scope.intersections)}}}}
    days = filter(scope.covers, IndexDays(project).stale())
    return daily_runs("score", "Scoring", days, only if scope.intersections else None)


def runs_of(project: Project, modules: tuple) -> Iterator[PlannedRun]:
    """A module plans one step at a time, so it is asked until it has nothing new."""
    for module in modules:
        done: list[PlannedRun] = []
        for _ in range(_MOST_PASSES):
            runs = [run for run in module.plan(project) if run not in done]
            if not runs:
                break
            yield from runs
            done += runs
