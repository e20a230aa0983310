"""Finds the files in a folder, and puts them in the order in which they replace each other."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

_ENDING = re.compile(r"\.[^./]*(\.(gz|bz2|xz|zst|zip))?$", re.IGNORECASE)
_NUMBER = re.compile(r"([0-9]+)")


def files_under(folder: Path) -> Iterator[str]:
    """The path of each file, and of each link that leads nowhere, in no order. Hidden names are passed over.

    Links to folders are followed, but no folder is entered twice, and none that holds `folder`.
    """
    above = {*folder.parent.resolve().parents, folder.parent.resolve()}
    return _walk(str(folder), set(map(str, above)))


def _walk(path: str, entered: set[str]) -> Iterator[str]:
    real = os.path.realpath(path)
    if real in entered:
        return
    entered.add(real)
    folders = []
    try:
        with os.scandir(path) as entries:
            for entry in entries:
                if entry.name.startswith(".") or entry.name == "__MACOSX":
                    continue
                if os.path.isfile(entry) if entry.is_symlink() else entry.is_file():  # noqa: PTH113
                    yield entry.path
                elif entry.is_symlink() or entry.is_dir():
                    folders.append((entry.is_symlink(), entry.path))
    except OSError:
        # Whoever opens it finds out what is wrong with it.
        if os.path.lexists(path):
            yield path
    # Real folders come first, so that a file is known by its own path and not by a link's.
    for _, folder in sorted(folders):
        yield from _walk(folder, entered)


def file_order(name: str) -> tuple[list[list[int | str]], str]:
    """A sort key: `x.csv`, `x (2).csv`, `x (10).csv`, `x-corrected.csv`. Numbers sort by their value."""
    parts = [_NUMBER.split(part) for part in _ENDING.sub("", name).split("/")]
    return [[int(each) if n % 2 else each for n, each in enumerate(part)] for part in parts], name
