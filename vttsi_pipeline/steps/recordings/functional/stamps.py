"""What the functional SPF's results are computed from, and whether they are current. Reads no data."""

from pathlib import Path

from vttsi_pipeline.data_contracts.functional import CYCLE_SERIES, FUNCTIONAL_SPF, SIGNAL_CYCLES
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.recordings.controller_states import FROM_CONTROLLERS
from vttsi_pipeline.steps.recordings.sites import Sites
from vttsi_pipeline.storage.files import hash_values

# The trajectories that the report draws. The dot hides it from `vttsi export`.
EXCERPTS = ".time_space_excerpts"


def report_path(project: Project) -> Path:
    return project.reports / "functional_spf.html"


def stamps(sites: Sites) -> dict[str, str]:
    """By table, in the order in which they are made."""
    config = sites.project.config
    settings = config.functional
    tracks = [each for each in sites.recordings if not each.is_v2x]
    # A live feed's states matter only while an approach was tracked, or just before.
    tracked = {window - back for each in tracks for window in each.windows("trajectories") for back in (0, 1)}
    files = [
        each.key_of(sorted(each.windows("signals") & tracked))
        for each in sites.recordings
        if (
            each.windows("signals") & tracked
            if each.listening or each.name.startswith(FROM_CONTROLLERS)
            else each.windows("signals") or not each.is_v2x
        )
    ]
    cycles = hash_values(sites.stamp, sites.map_stamp, files, settings.approaches)
    series = hash_values(cycles, settings.ttc_threshold_s, config.conflicts)
    spf = hash_values(series, settings, config.name)
    return {SIGNAL_CYCLES.name: cycles, EXCERPTS: series, CYCLE_SERIES.name: series, FUNCTIONAL_SPF.name: spf}


def leftovers(project: Project) -> list[Path]:
    tables = (SIGNAL_CYCLES.name, EXCERPTS, CYCLE_SERIES.name, FUNCTIONAL_SPF.name)
    return [path for path in (*map(project.lake.path, tables), report_path(project)) if path.exists()]


def is_stale(project: Project) -> bool:
    if not project.config.functional.approaches:
        return bool(leftovers(project))
    stored = (
        project.lake.notes(table).get("stamp") == stamp for table, stamp in stamps(Sites(project)).items()
    )
    return not (report_path(project).exists() and all(stored))
