"""Tells whether an input file has changed, and whether it is still being copied."""

import os
import signal
import sys
import time
from collections.abc import Container, Iterable, Mapping
from pathlib import Path, PurePosixPath

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.storage.files import hash_file, hash_values
from vttsi_pipeline.storage.folders import files_under

# Allows for a clock in the wrong zone, which has a check of its own.
FUTURE_MARGIN_S = 24 * 3600
_SHAPEFILE_SIDECARS = (".dbf", ".prj", ".shx", ".cpg")
_LONGEST_STALL_S = 600


def signature(path: Path | str) -> str:
    """Changes whenever the file is written or replaced, even by a copy that keeps its size and time."""
    try:
        if str(path)[-4:].lower() == ".shp":
            return ",".join(map(_status, _parts(Path(path))))
        return _status(path)
    except OSError:
        return "gone"


def _status(path: Path | str) -> str:
    status = os.stat(path)  # noqa: PTH116
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


def gone(known: Iterable[str], files: Container[str]) -> set[str]:
    """The known files that were removed. Those in a folder that cannot be opened now may still be there."""
    missing = (name for name in known if name not in files)
    return {name for name in missing if not any(str(each) in files for each in PurePosixPath(name).parents)}


def refusal(name: str, error: Exception) -> str:
    """Why a file cannot be read. Even a fault of the reader's own must cost only that file."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        remedy = "Check its permissions and, if it is a link, the place that it leads to."
        return str(InputError(name, f"it cannot be opened ({error.strerror})", remedy))
    cause = f"reading it failed unexpectedly ({type(error).__name__}: {error})"
    return str(InputError(name, cause, "Save the file as plain CSV, and report this as a bug."))


def content_hash(path: Path) -> str:
    return hash_values([hash_file(part) for part in _parts(path)])


def is_settled(path: Path, seconds: float) -> bool:
    try:
        return abs(time.time() - path.stat().st_mtime) >= seconds and not _is_open_for_writing(path)
    except OSError:
        return os.path.lexists(path)  # Waiting will not open it. The reader says why.


def listing(folder: Path, settle_seconds: float) -> str:
    """Changes when any file under the folder does, or settles. One system call for each older file."""
    found, long_ago = [], time.time() - max(_LONGEST_STALL_S, settle_seconds)
    for path in files_under(folder):
        try:
            status = os.stat(path)  # noqa: PTH116
        except OSError:
            continue
        is_ready = status.st_mtime < long_ago or is_settled(Path(path), settle_seconds)
        found.append(f"{path} {status.st_size} {status.st_ctime_ns} {is_ready}")
    return hash_values(sorted(found))


def wait_until_settled(files: Mapping[str, Path], seconds: float) -> set[str]:
    """Give fresh files up to `seconds` to prove complete. Returns the names of those that did not."""
    fresh = {name: path for name, path in files.items() if not is_settled(path, seconds)}
    before = {name: signature(path) for name, path in fresh.items()}
    newest = max((path.stat().st_mtime for path in fresh.values() if path.exists()), default=0.0)
    time.sleep(min(seconds, max(0.0, newest + seconds - time.time())))
    return {
        name for name, path in fresh.items() if signature(path) != before[name] or not is_settled(path, 0)
    }


def _parts(path: Path) -> list[Path]:
    if path.suffix.lower() != ".shp":
        return [path]
    return [path, *(part for suffix in _SHAPEFILE_SIDECARS if (part := path.with_suffix(suffix)).exists())]


def _is_open_for_writing(path: Path) -> bool:
    """Catches a stalled copy: Linux refuses a read lease on a file that a process has open for writing."""
    if sys.platform != "linux":
        return False
    import fcntl

    with path.open("rb") as file:
        try:
            # A writer that arrives during the lease signals us; SIGURG, unlike the default, is harmless.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except OSError as error:
            # Network file systems refuse every lease with the same error; an old file is not being copied.
            return (
                isinstance(error, BlockingIOError) and time.time() - path.stat().st_mtime < _LONGEST_STALL_S
            )
    return False
