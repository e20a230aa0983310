"""Writes that are whole or absent, locks between processes, and content hashes."""

import errno
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xxhash
from filelock import FileLock

TEMPORARY_SUFFIX = ".tmp"
_STAMP_LINE = "<!-- {} -->\n"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{TEMPORARY_SUFFIX}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def remove_leftovers(*paths: Path) -> None:
    """Remove the temporary files of killed writers of these paths. Only safe under their locks."""
    for folder in {path.parent for path in paths}:
        starts = tuple(f".{path.name}." for path in paths if path.parent == folder)
        for name in names_in(folder):
            if name.endswith(TEMPORARY_SUFFIX) and name.startswith(starts):
                (folder / name).unlink(missing_ok=True)


def names_in(folder: Path) -> list[str]:
    """Empty if there is no such folder."""
    try:
        return os.listdir(folder)  # noqa: PTH208 (ten times as fast as iterdir)
    except (FileNotFoundError, NotADirectoryError):
        return []


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_stamped(path: Path, page: str, stamp: str) -> None:
    """An HTML page has no footer for notes, so its stamp is a comment at its end."""
    write_text(path, page + _STAMP_LINE.format(stamp))


def has_stamp(path: Path, stamp: str) -> bool:
    return path.exists() and path.read_bytes().rstrip().endswith(_STAMP_LINE.format(stamp).rstrip().encode())


def locked(path: Path) -> FileLock:
    """A lock for `path`. The system releases it when its process dies."""
    folder = path.parent / ".locks"
    folder.mkdir(parents=True, exist_ok=True)
    return FileLock(folder / f"{path.name}.lock")


def hash_file(path: Path) -> str:
    digest = xxhash.xxh3_128()
    with path.open("rb") as file:
        while block := file.read(1 << 22):
            digest.update(block)
    return digest.hexdigest()


def hash_values(*values: Any) -> str:
    """A hash of anything that JSON can hold, or `str` can name."""
    return xxhash.xxh3_128_hexdigest(json.dumps(values, sort_keys=True, default=str).encode())


def explain_os_error(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"{place}the disk is full. Free some space and run again; finished outputs are intact."
    return f"{place}{error.strerror or error}. Check the path and its permissions, and run again."
