"""Brings the lake's copy of the trajectory, V2X and signal files up to date."""

import glob
import json
import os
import re
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, lru_cache
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pydantic_core import from_json

from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.ingest.files.safe_csv import write_csv
from vttsi_pipeline.ingest.rows import REJECTED, NoRowsError
from vttsi_pipeline.periods import BINS_PER_DAY, day_numbered
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps import arrivals
from vttsi_pipeline.steps.arrivals import FUTURE_MARGIN_S
from vttsi_pipeline.steps.checks import Check, held_back
from vttsi_pipeline.steps.parallel import for_each
from vttsi_pipeline.steps.recordings.controller_states import FROM_CONTROLLERS, state_files, store_states
from vttsi_pipeline.steps.recordings.stored import TIMED, Stored, store
from vttsi_pipeline.steps.recordings.video import trajectory_files
from vttsi_pipeline.storage.days import write_days
from vttsi_pipeline.storage.files import hash_values, replacing, write_text
from vttsi_pipeline.storage.folders import file_order
from vttsi_pipeline.storage.recordings import WINDOW_S, Contents
from vttsi_pipeline.storage.versions import RELEASE

KINDS = ("trajectories", "v2x", "signals")
# A daily table of which file covers which bin. The daily partitions follow it.
TABLE = "recordings"
# Files that describe a recording beside them: SUMO's inputs, and the meta files of inD and SinD.
_COMPANION = re.compile(
    r"(\.(rou|add|net)\.xml|(tracks|recording)_?metas?\.csv|_(background\.png|highway\.(png|jpg)))(\.gz)?$",
    re.IGNORECASE,
)
_MANIFEST = "accepted.json"
_MOST_QUARANTINED = 100_000
_YEAR_2000 = 946_684_800


def has_input_files(project: Project) -> bool:
    return any(_inputs(project))


def _input_paths(project: Project) -> dict[str, str]:
    return dict(chain(_inputs(project), state_files(project)))


def _inputs(project: Project) -> Iterator[tuple[str, str]]:
    """Names and paths. With the tracks made from video, and SUMO's output, though XML elsewhere is only a sidecar."""
    names = chain(
        *map(project.input_names, KINDS),
        project.input_names("trajectories", lambda name: name.endswith(".xml")),
    )
    folder = str(project.folder)
    made = ((name, str(path)) for name, path in trajectory_files(project).items())
    found = chain(((name, f"{folder}/{name}") for name in names), made)
    return (each for each in found if not _COMPANION.search(each[0][-40:]))


def stored_recordings(project: Project) -> list[Stored]:
    """The files in force, in name order: each in its last version that could be read."""
    return _manifest(project).in_force


def latest_maps(recordings: list[Stored]) -> dict[str, Stored]:
    """By the id in a MAP, the file whose MAP stands."""
    return {key: each for each in recordings for key in each.contents.maps}


def needs_reading(project: Project) -> bool:
    files, manifest, settle = _input_paths(project), _manifest(project), project.config.live.settle_seconds
    return (
        bool(arrivals.gone(manifest.seen, files))
        or any(
            name not in manifest.waiting or arrivals.is_settled(path, settle)
            for name, path in _changed(project, files, manifest.seen).items()
        )
        or not all(each.folder.is_dir() for each in manifest.in_force if each.name in manifest.refused)
        or project.lake.days(TABLE) != recorded_days(manifest.in_force, *TIMED)
    )


def recorded_days(recordings: list[Stored], *tables: str) -> list[date]:
    windows = {number for each in recordings if each.dated for number in each.windows(*tables)}
    return [day_numbered(number) for number in sorted({number // BINS_PER_DAY for number in windows})]


def read_recordings(project: Project) -> tuple[list[Stored], Check]:
    """Read what changed, and return the files in force. One that is unusable is held back."""
    with project.lake.lock(TABLE):
        files, earlier = _input_paths(project), _manifest(project)
        seen = dict(earlier.seen)
        for name in arrivals.gone(seen, files):
            del seen[name]
            project.quarantine_path(name).unlink(missing_ok=True)
        changed = _changed(project, files, seen)
        arriving = {name: path for name, path in changed.items() if project.output not in path.parents}
        waiting = arrivals.wait_until_settled(arriving, project.config.live.settle_seconds)
        names = sorted(set(changed) - waiting)
        read = for_each("Recordings", lambda name: _read(project, name, changed[name], seen.get(name)), names)
        seen |= {each.name: each for each in read}
        current = [seen[name] for name in sorted(seen, key=file_order)]
        refused = {each.name: each for each in current if each.error}
        in_force = _in_force(current, earlier.in_force)
        write_days(project.lake, TABLE, _coverage(in_force))
        _save(project, _Manifest(in_force, refused, sorted(waiting)))
        for key in _stored_keys(project) - {each.key for each in (*refused.values(), *in_force)}:
            shutil.rmtree(_home(project) / key)
    warnings = [f"{name} is still being written, and was left for the next run." for name in sorted(waiting)]
    warnings += [f"{each.name}: {text}" for each in current for text in each.warnings]
    summary = f"{len(current):,} files can be read."
    return in_force, Check.of("readable", summary, reading_errors(project), warnings)


def reading_errors(project: Project) -> list[str]:
    manifest = _manifest(project)
    in_force = {each.name for each in manifest.in_force if each.name in manifest.refused}
    return [held_back(str(each.error), name in in_force) for name, each in manifest.refused.items()]


def held_back_names(project: Project) -> list[str]:
    return list(_manifest(project).refused)


def is_unchanged(project: Project, recording: Stored) -> bool:
    return recording.signature == _signature(project, recording.name, project.folder / recording.name)


def _in_force(seen: list[Stored], earlier: list[Stored]) -> list[Stored]:
    last_good = {each.name: each for each in earlier}
    versions = (last_good.get(each.name) if each.error else each for each in seen)
    return [
        new for new, each in zip(versions, seen, strict=True) if new and (new is each or new.folder.is_dir())
    ]


def _home(project: Project) -> Path:
    return project.lake.folder / ".recordings"


def _stored_keys(project: Project) -> set[str]:
    if not _home(project).is_dir():
        return set()
    with os.scandir(_home(project)) as entries:
        return {entry.name for entry in entries if entry.is_dir()}


@dataclass(frozen=True)
class _Manifest:
    """`refused` has the newest version of each file that cannot be used."""

    in_force: list[Stored] = field(default_factory=list)
    refused: dict[str, Stored] = field(default_factory=dict)
    waiting: list[str] = field(default_factory=list)

    @cached_property
    def seen(self) -> dict[str, Stored]:
        return {each.name: each for each in self.in_force} | self.refused


def _manifest(project: Project) -> _Manifest:
    path = _home(project) / _MANIFEST
    return _parsed(path, arrivals.signature(path), RELEASE)


@lru_cache(maxsize=1)
def _parsed(path: Path, _signature: str, release: str) -> _Manifest:
    """A live feed leaves thousands of files, and one run asks for them dozens of times."""
    try:
        stored = from_json(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return _Manifest()
    if stored["release"] != release:
        return _Manifest()
    home = path.parent
    in_force, refused = (
        [
            Stored(**each | {"folder": home / each["key"], "contents": Contents(**each["contents"])})
            for each in stored.get(name, ())
        ]
        for name in ("files", "refused")
    )
    return _Manifest(in_force, {each.name: each for each in refused}, stored.get("waiting", []))


def _save(project: Project, manifest: _Manifest) -> None:
    files, refused = (
        [vars(each) | {"folder": None} for each in recordings]
        for recordings in (manifest.in_force, manifest.refused.values())
    )
    stored = {"release": RELEASE, "files": files, "refused": refused, "waiting": manifest.waiting}
    write_text(_home(project) / _MANIFEST, json.dumps(stored, default=vars))


def _settings(project: Project, name: str, path: Path | str) -> str:
    """What only this file's rows depend on. Some formats take classes and sizes from files beside them."""
    beside, entries = list[Path](), project.config.conflicts.files
    if ".xml" in name or "tracks." in name:
        path = Path(path)
        beside += sorted(path.parent.glob("*.xml*")) if ".xml" in path.suffixes else []
        if "tracks." in path.name:
            beside += sorted(path.parent.glob(f"{glob.escape(path.name.partition('tracks.')[0])}*[Mm]eta.*"))
    types = [arrivals.signature(each) for each in beside if _COMPANION.search(each.name)]
    own = [each for each in entries if each.applies_to(name)]
    return hash_values(own, types) if own or types else ""


def _common_settings(project: Project) -> str:
    return hash_values(RELEASE, project.config.timezone, project.config.ingest)


def _signature(project: Project, name: str, path: Path | str, common: str = "") -> str:
    return (
        f"{arrivals.signature(path)} {common or _common_settings(project)} {_settings(project, name, path)}"
    )


def _changed(project: Project, files: dict[str, str], seen: dict[str, Stored]) -> dict[str, Path]:
    stored, common = _stored_keys(project), _common_settings(project)
    intact = {name: each.signature for name, each in seen.items() if each.error or each.key in stored}
    return {
        name: Path(path)
        for name, path in files.items()
        if intact.get(name) != _signature(project, name, path, common)
    }


def _read(project: Project, name: str, path: Path, earlier: Stored | None) -> Stored:
    from vttsi_pipeline.recordings.readers.recording import Recording

    signature = _signature(project, name, path)
    try:
        key = hash_values(
            name, arrivals.content_hash(path), _common_settings(project), _settings(project, name, path)
        )
    except OSError as error:
        key = hash_values(name, signature)
        return Stored(name, _home(project) / key, key, signature, error=arrivals.refusal(name, error))
    folder, faults = _home(project) / key, list[pd.DataFrame]()
    if earlier and earlier.key == key and folder.is_dir():
        return replace(earlier, signature=signature)
    if name.startswith(FROM_CONTROLLERS):
        return Stored(
            name, folder, key, signature, "controller", dated=True, contents=store_states(path, folder)
        )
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
        for number in sorted(each.windows(*TIMED))
    ]
    return pa.Table.from_pylist(rows, schema)


def _only_site(recording: Stored) -> str | None:
    named = {site for sites in recording.contents.intersections.values() for site in sites}
    return (named.pop() or None) if len(named) == 1 else None
