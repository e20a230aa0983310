"""Validates a project on its own data, and stores the figures and the report."""

import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import loky

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.ingest.tables.agency_ranking import read_ranking
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.arrivals import wait_until_settled
from vttsi_pipeline.steps.index.feature_days import TABLE, FeatureDays
from vttsi_pipeline.steps.index.models_in_use import first_month, latest_month
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.storage.files import locked, remove_leftovers, write_text
from vttsi_pipeline.storage.versions import RELEASE
from vttsi_pipeline.validation.results import Validation
from vttsi_pipeline.validation.rivals.tree_inputs import Spread
from vttsi_pipeline.validation.site_years import Gathering
from vttsi_pipeline.validation.study import validate

_DIGITS = 6
_MOST_PROCESSES = 3  # A fold has trees for three outcomes.
_IDLE_SECONDS = 60  # After this, a process leaves, also if the command was killed.


def metrics_path(project: Project) -> Path:
    return project.output / "validation" / "metrics.json"


def report_path(project: Project) -> Path:
    return metrics_path(project).with_name("report.html")


def validate_project(project: Project, tune_omega: bool) -> Validation:
    first_month(project)  # Explains what is missing where nothing has been read yet.
    features = FeatureDays(project)
    features.refresh_all(features.stale())
    data = load_training_data(project, latest_month(project))
    ranks, notes = _agency_ranks(project, set(data.sites["intersection_id"]))
    stored = sum(project.lake.notes(TABLE, day).get("rows", 0) for day in project.lake.days(TABLE))
    if len(data.bins) < stored:
        notes.append(
            f"Like the model, the test reads a sample of whole days: {len(data.bins):,} of {stored:,} bins."
        )
    config, roads = project.config, project.lake.read("roads")
    gathering = Gathering(roads.to_pandas() if roads else None, config.features)
    with _other_cores() as spread:
        result = validate(data, config.recipe, config.validation, ranks, tune_omega, _say, gathering, spread)
    return changed(result, release=RELEASE, limits=[*result.limits, *notes])


@contextmanager
def _other_cores() -> Iterator[Spread]:
    """For the tree models, which would hold up other threads. Unlike Python's pool, loky reruns no user's script."""
    cores = loky.cpu_count()
    if cores == 1:
        yield map
        return
    pool = loky.ProcessPoolExecutor(
        min(cores, _MOST_PROCESSES),
        timeout=_IDLE_SECONDS,
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield pool.map
    finally:
        pool.shutdown(kill_workers=True)


def store(project: Project, result: Validation, report: str) -> None:
    texts = {metrics_path(project): to_json(result), report_path(project): report}
    with locked(metrics_path(project)):
        for path, text in texts.items():
            remove_leftovers(path)
            write_text(path, text)


def to_json(result: Validation) -> str:
    """Indented, with each estimate and each list of numbers on a line of its own."""
    return _layout(_rounded(result.model_dump(mode="json")), "") + "\n"


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_rounded(each) for each in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) and not value.is_integer() else value


def _layout(value: Any, indent: str) -> str:
    parts = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    if not any(isinstance(part, dict | list | str) for part in parts):
        return json.dumps(value, allow_nan=False)
    is_table, inner = isinstance(value, dict), indent + "  "
    labels = [f"{json.dumps(key)}: " for key in value] if is_table else [""] * len(parts)
    lines = ",\n".join(
        inner + label + _layout(part, inner) for label, part in zip(labels, parts, strict=True)
    )
    opening, closing = ("{", "}") if is_table else ("[", "]")
    return f"{opening}\n{lines}\n{indent}{closing}"


def _agency_ranks(project: Project, sites: set[str]) -> tuple[dict[str, float], list[str]]:
    files = project.input_files("ranking")
    if arriving := wait_until_settled(files, project.config.live.settle_seconds):
        raise VttsiError(f"{min(arriving)} is still being written. Run again when it is complete.")
    return read_ranking(files, sites)


def _say(message: str) -> None:
    print(f"  {message}", file=sys.stderr, flush=True)
