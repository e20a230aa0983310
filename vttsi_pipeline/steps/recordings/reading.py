"""Brings the lake's copy of the trajectory, V2X and signal files up to date."""

import glob
import json
import re
import shutil
import time
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.ingest.files.safe_csv import write_csv
from vttsi_pipeline.ingest.rows import REJECTED, NoRowsError
from vttsi_pipeline.ingest.settings import IngestSettings
from vttsi_pipeline.periods import BINS_PER_DAY, day_numbered
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps import arrivals
from vttsi_pipeline.steps.arrivals import FUTURE_MARGIN_S
from vttsi_pipeline.steps.checks import Check, held_back
from vttsi_pipeline.steps.parallel import for_each
from vttsi_pipeline.steps.recordings.video import trajectory_files
from vttsi_pipeline.storage.days import write_days
from vttsi_pipeline.storage.files import hash_values, replacing, write_text
from vttsi_pipeline.storage.folders import file_order
from vttsi_pipeline.storage.recordings import WINDOW_S, Contents, write_recording
from vttsi_pipeline.storage.versions import RELEASE

if TYPE_CHECKING:
    from vttsi_pipeline.recordings.readers.recording import Recording

KINDS = ("trajectories", "v2x", "signals")
# A daily table of which file covers which bin. The daily partitions follow it.
TABLE = "recordings"
# Files that describe a recording beside them: SUMO's inputs, and the meta files of inD and SinD.
_COMPANION = re.compile(
    r"(\.(rou|add|net)\.xml|(tracks|recording)_?metas?\.csv|_(background\.png|highway\.(png|jpg)))(\.gz)?$",
    re.IGNORECASE,
)
_MOST_QUARANTINED = 100_000
_YEAR_2000 = 946_684_800


@dataclass(frozen=True)
class Stored:
    """One file as it was read. `key` changes whenever its rows may have."""

    name: str
    folder: Path
    key: str = ""
    signature: str = ""
    layout: str = ""
    dated: bool = False
    is_v2x: bool = False
    epsg: int | None = None
    rows_read: int = 0
    rows_rejected: int = 0
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    contents: Contents = field(default_factory=Contents)
    # What the files of one layout share.
    headers: str = ""
    messages: dict[str, int] = field(default_factory=dict)
    # By stream, the starts and ends of listening. Only the files of `vttsi collect` tell them.
    listening: dict[str, list[list[float]]] = field(default_factory=dict)

    def windows(self, *tables: str) -> set[int]:
        return {number for table in tables for number in self.contents.windows.get(table, ())}

    def overlaps(self, start: float, end: float) -> bool:
        span = self.contents.span
        return bool(span) and span[0] < end and span[1] >= start


def store(recording: "Recording", folder: Path, settings: IngestSettings) -> Stored:
    """Read a file into `folder`. Raises InputError if it cannot be used."""
    from vttsi_pipeline.recordings.readers.reading import check_rejected, read_pieces

    contents = write_recording(folder, read_pieces(recording))
    check_rejected(recording, settings)
    if not contents.rows and recording.first_fault:
        line, reason = recording.first_fault
        raise NoRowsError(recording.name, f"{reason}, and no row can be used", "Correct its rows.", line)
    if not contents.rows:
        raise NoRowsError(
            recording.name, "it holds no trajectories, BSM, PSM, SPaT or MAP", "Check its export."
        )
    facts = ("layout", "is_v2x", "epsg", "rows_read", "rows_rejected", "notes", "warnings")
    learnt = {name: getattr(recording, name) for name in facts}
    headers = recording.columns.header_set() if recording.columns else sorted(contents.rows)
    learnt |= {"headers": hash_values(recording.layout, headers), "messages": dict(recording.messages)}
    return Stored(recording.name, folder, dated=recording.is_dated, contents=contents, **learnt)


def input_files(project: Project) -> dict[str, Path]:
    """With the tracks made from video, and SUMO's output, though XML elsewhere is only ever a sidecar."""
    files = {name: path for kind in KINDS for name, path in project.input_files(kind).items()}
    files |= project.input_files("trajectories", lambda path: path.suffix == ".xml")
    files |= trajectory_files(project)
    return {name: files[name] for name in sorted(files, key=file_order) if not _COMPANION.search(name)}


def stored_recordings(project: Project) -> list[Stored]:
    """The files in force, in name order: each in its last version that could be read."""
    return _load(project, "accepted")


def latest_maps(recordings: list[Stored]) -> dict[str, Stored]:
    """By the id in a MAP, the file whose MAP stands."""
    return {key: each for each in recordings for key in each.contents.maps}


def needs_reading(project: Project) -> bool:
    files, seen = input_files(project), {each.name: each for each in _load(project, "seen")}
    changed, waiting = _changed(project, files, seen), _manifest(project, "seen").get("waiting", ())
    settle = project.config.live.settle_seconds
    return (
        _in_force(list(seen.values()), project) != stored_recordings(project)
        or bool(arrivals.gone(seen, files))
        or any(name not in waiting or arrivals.is_settled(path, settle) for name, path in changed.items())
        or project.lake.days(TABLE) != recorded_days(stored_recordings(project), "trajectories", "signals")
    )


def recorded_days(recordings: list[Stored], *tables: str) -> list[date]:
    windows = {number for each in recordings if each.dated for number in each.windows(*tables)}
    return [day_numbered(number) for number in sorted({number // BINS_PER_DAY for number in windows})]


def read_recordings(project: Project) -> tuple[list[Stored], Check]:
    """Read what changed, and return the files in force. One that is unusable is held back."""
    with project.lake.lock(TABLE):
        files, seen = input_files(project), {each.name: each for each in _load(project, "seen")}
        for name in arrivals.gone(seen, files):
            del seen[name]
            project.quarantine_path(name).unlink(missing_ok=True)
        changed = _changed(project, files, seen)
        arriving = {name: path for name, path in changed.items() if project.output not in path.parents}
        waiting = arrivals.wait_until_settled(arriving, project.config.live.settle_seconds)
        names = sorted(set(changed) - waiting)
        read = for_each("Recordings", lambda name: _read(project, name, files[name], seen.get(name)), names)
        seen |= {each.name: each for each in read}
        current = [seen[name] for name in sorted(seen, key=file_order)]
        _save(project, "seen", current, waiting=sorted(waiting))
        in_force = _in_force(current, project)
        write_days(project.lake, TABLE, _coverage(in_force))
        _save(project, "accepted", in_force)
        kept = {each.folder for each in (*current, *in_force)}
        for folder in _home(project).iterdir():
            if folder.is_dir() and folder not in kept:
                shutil.rmtree(folder)
    warnings = [f"{name} is still being written, and was left for the next run." for name in sorted(waiting)]
    warnings += [f"{each.name}: {text}" for each in current for text in each.warnings]
    summary = f"{len(current):,} files can be read."
    return in_force, Check.of("readable", summary, reading_errors(project), warnings)


def reading_errors(project: Project) -> list[str]:
    in_force = {each.name for each in stored_recordings(project)}
    return [held_back(each.error, each.name in in_force) for each in _load(project, "seen") if each.error]


def _in_force(seen: list[Stored], project: Project) -> list[Stored]:
    last_good = {each.name: each for each in stored_recordings(project) if each.folder.is_dir()}
    versions = (last_good.get(each.name) if each.error else each for each in seen)
    return [each for each in versions if each]


def _home(project: Project) -> Path:
    return project.lake.folder / ".recordings"


def _manifest(project: Project, which: str) -> dict:
    try:
        manifest = json.loads((_home(project) / f"{which}.json").read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return {}
    return manifest if manifest["release"] == RELEASE else {}


def _load(project: Project, which: str) -> list[Stored]:
    return [
        Stored(**each | {"folder": _home(project) / each["key"], "contents": Contents(**each["contents"])})
        for each in _manifest(project, which).get("files", ())
    ]


def _save(project: Project, which: str, recordings: list[Stored], **more: object) -> None:
    files = [asdict(each) | {"folder": None} for each in recordings]
    write_text(_home(project) / f"{which}.json", json.dumps({"release": RELEASE, "files": files, **more}))


def _settings(project: Project, name: str, path: Path) -> str:
    """All but the file itself that its rows depend on. Some formats take classes and sizes from files beside them."""
    config = project.config
    beside = sorted(path.parent.glob("*.xml*")) if ".xml" in path.suffixes else []
    if "tracks." in path.name:
        beside += sorted(path.parent.glob(f"{glob.escape(path.name.partition('tracks.')[0])}*[Mm]eta.*"))
    types = [arrivals.signature(each) for each in beside if _COMPANION.search(each.name)]
    return hash_values(RELEASE, config.timezone, config.conflicts.for_file(name), config.ingest, types)


def _signature(project: Project, name: str, path: Path) -> str:
    return hash_values(arrivals.signature(path), _settings(project, name, path))


def _changed(project: Project, files: dict[str, Path], seen: dict[str, Stored]) -> dict[str, Path]:
    intact = {name: each.signature for name, each in seen.items() if each.error or each.folder.is_dir()}
    return {name: path for name, path in files.items() if intact.get(name) != _signature(project, name, path)}


def _read(project: Project, name: str, path: Path, earlier: Stored | None) -> Stored:
    from vttsi_pipeline.recordings.readers.recording import Recording

    signature = _signature(project, name, path)
    try:
        key = hash_values(name, arrivals.content_hash(path), _settings(project, name, path))
    except OSError as error:
        return Stored(
            name, _home(project) / signature, signature, signature, error=arrivals.refusal(name, error)
        )
    folder, faults = _home(project) / key, list[pd.DataFrame]()
    if earlier and earlier.key == key and folder.is_dir():
        return replace(earlier, signature=signature)
    recording = Recording.configured(path, name, project.config, project.config.conflicts.for_file(name))
    if project.output in path.parents:  # The tracks made from video are canonical, whatever a mapping says.
        recording.ingest = recording.ingest.model_copy(update={"mapping": ()})
    # One stray time would stretch the daily partitions over decades.
    recording.era = _YEAR_2000, time.time() + FUTURE_MARGIN_S
    recording.on_rejected = lambda rows: (
        faults.append(rows) if recording.rows_rejected - len(rows) < _MOST_QUARANTINED else None
    )
    try:
        stored = store(recording, folder, project.config.ingest)
    except OSError:
        raise
    except Exception as error:
        stored = Stored(name, folder, error=arrivals.refusal(name, error))
        # A live feed writes an empty file whenever the street is empty, but one that lost its rows is broken.
        if isinstance(error, NoRowsError) and not (earlier and (earlier.rows_read or earlier.error)):
            folder.mkdir(parents=True, exist_ok=True)
            stored = Stored(name, folder, warnings=[f"{error.cause}."])
    _quarantine(project, name, faults)
    if stored.rows_rejected:
        stored.warnings.append(f"{stored.rows_rejected:,} of {stored.rows_read:,} rows were quarantined.")
    return replace(stored, key=key, signature=signature)


def _quarantine(project: Project, name: str, faults: list[pd.DataFrame]) -> None:
    path = project.quarantine_path(name)
    if not faults:
        path.unlink(missing_ok=True)
        return
    rows = pa.Table.from_pandas(
        pd.concat(faults).sort_values("line", kind="stable"), REJECTED, preserve_index=False
    )
    with replacing(path) as temporary, temporary.open("wb") as file:
        write_csv(rows.add_column(0, "file", pa.repeat(name, len(rows))), file)


def _coverage(recordings: list[Stored]) -> pa.Table:
    text = pa.string()
    schema = pa.schema({"intersection_id": text, "timestamp": UTC_TIME, "file": text, "layout": text})
    rows = [
        {
            "intersection_id": _only_site(each),
            "timestamp": int(number * WINDOW_S * 1e6),
            "file": each.name,
            "layout": each.layout,
        }
        for each in recordings
        if each.dated
        for number in sorted(each.windows("trajectories", "signals"))
    ]
    return pa.Table.from_pylist(rows, schema)


def _only_site(recording: Stored) -> str | None:
    named = {site for sites in recording.contents.intersections.values() for site in sites}
    return (named.pop() or None) if len(named) == 1 else None
