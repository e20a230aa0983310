"""Notices rows of one file that would replace each other, and finds the column that tells them apart."""

import re
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.arrays import are_distinct, group_keys
from vttsi_pipeline.ingest.columns.picking import Columns
from vttsi_pipeline.ingest.journal import toml_text
from vttsi_pipeline.ingest.names import key, listed, shown
from vttsi_pipeline.ingest.tables.traffic.labels import PARTS
from vttsi_pipeline.ingest.tables.wide import holds_numbers
from vttsi_pipeline.ingest.values.cells import Coded
from vttsi_pipeline.ingest.values.time.samples import holds_dates
from vttsi_pipeline.ingest.values.vocabulary import class_of, is_class_label

_MOST_ROWS_KEPT = 2**16
_MOST_ROWS_STUDIED = 4000
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# Corrections touch a few rows. Shares above these are the shape of the table.
_MANY_REPEATS, _MANY_CONFLICTS = 0.2, 0.25
_MOST_LOST = 0.01
_MARKS_A_CORRECTION = re.compile("status|version|revis|updat|export|correct|valid|flag|note|comment|remark")


def fingerprints(labels: Sequence[Coded], numbers: np.ndarray) -> np.ndarray:
    """One number per row, which is the same in every chunk for the same labels and number."""
    result = numbers.astype(np.uint64) * _MIXER
    for label in labels:
        texts = label.values.cast(pa.binary()).to_numpy(zero_copy_only=False)
        result ^= result >> np.uint64(29)
        result ^= np.fromiter(map(zlib.crc32, texts), np.uint64, len(texts))[label.codes]
        result *= _MIXER
    return result


class Repeated(NamedTuple):
    """Counts among the rows that were kept, and the key and line of each row that shares its key."""

    rows: int
    repeats: int
    conflicts: int
    keys: np.ndarray
    lines: np.ndarray
    are_single: bool
    # The largest share of any measure that later rows with other counts replace.
    share_lost: float

    @property
    def is_mostly_conflicts(self) -> bool:
        return self.conflicts >= max(3, _MANY_CONFLICTS * self.rows)


class Repeats:
    """Sees a whole file in bounded memory: of a long one it keeps some keys, with every row that has them."""

    def __init__(self) -> None:
        self._limit = np.iinfo(np.uint64).max
        self._keys, self._lines = np.empty(0, np.uint64), np.empty(0, np.int64)
        self._values: dict[str, np.ndarray] = {}

    def add(
        self, keys: np.ndarray, lines: np.ndarray, sound: np.ndarray, values: dict[str, np.ndarray]
    ) -> None:
        while (
            len(self._keys) + np.count_nonzero(keys <= self._limit) > _MOST_ROWS_KEPT and self._limit > 2**48
        ):
            self._limit //= 2
            kept = self._keys <= self._limit
            self._keys, self._lines = self._keys[kept], self._lines[kept]
            self._values = {name: each[kept] for name, each in self._values.items()}
        new = np.flatnonzero((keys <= self._limit) & sound)[:_MOST_ROWS_KEPT]
        for name in self._values.keys() | values.keys():
            earlier = self._values.get(name, np.full(len(self._keys), np.nan))
            later = values[name][new] if name in values else np.full(len(new), np.nan)
            self._values[name] = np.concatenate([earlier, later])
        self._keys = np.concatenate([self._keys, keys[new]])
        self._lines = np.concatenate([self._lines, lines[new]])

    def found(self) -> Repeated:
        are_single = any((each == 1).all() for each in self._values.values())
        if are_distinct(self._keys):
            return Repeated(len(self._keys), 0, 0, self._keys[:0], self._lines[:0], are_single, 0.0)
        order = np.lexsort((self._lines, self._keys))
        keys, lines = self._keys[order], self._lines[order]
        is_repeat, is_conflict = np.zeros(len(keys), bool), np.zeros(len(keys), bool)
        share_lost = 0.0
        # Rows that give different measures do not replace each other.
        for values in (each[order] for each in self._values.values()):
            given = np.flatnonzero(~np.isnan(values))
            again = keys[given[1:]] == keys[given[:-1]]
            is_repeat[given[1:]] |= again
            differs = again & (values[given[1:]] != values[given[:-1]])
            is_conflict[given[1:]] |= differs
            share_lost = max(share_lost, values[given[:-1]][differs].sum() / max(values[given].sum(), 1))
        shared = np.flatnonzero(np.isin(keys, keys[is_repeat]))[:_MOST_ROWS_STUDIED]
        return Repeated(
            len(keys), is_repeat.sum(), is_conflict.sum(), keys[shared], lines[shared], are_single, share_lost
        )


def ask_about_repeats(found: Repeated, columns: Columns) -> None:
    """Rows that differ only by an unread column would replace each other, and not add up."""
    are_many = found.repeats >= max(2, _MANY_REPEATS * found.rows)
    # A vendor's table of classes and movements is exported whole, and so holds no corrections.
    is_export = columns.by_synonym and not columns.mapping.name and any(field in columns for field in PARTS)
    loses_parts = is_export and found.share_lost > _MOST_LOST
    if not are_many and found.conflicts < 2 and not loses_parts:
        return
    labels, share = _telling_columns(found, columns, are_many)
    line = int(found.lines[found.keys == found.keys[found.lines.argmin()]][-1])
    if section := _section_of_others(columns):
        raise columns.journal.refusal(
            f"a second table, of {shown(section[1])}, starts below the first and has the same times",
            'Put each table on a sheet or in a file of its own, with a name such as "Cars" or "Bicycles".',
            section[0],
        )
    if labels and (share >= 0.9 or (are_many and share >= 1 / 3)):
        stated = columns.picks["lane"].columns if "lane" in columns else ()
        names = [columns.reference(index) for index in labels]
        columns.journal.needs(
            f"several rows share a site and time, and differ by {listed(names)}. Say whether they add up",
            f"columns.lane = {toml_text([*map(columns.reference, stated), *names])}  "
            '# they add up; or "" if the last replaces the others',
            *(["merge_rows = true  # other rows with one site and time add up too"] if share < 0.9 else []),
            f"# or, if they are different sites: columns.intersection_id = {toml_text(names)}",
            "# if that column names road users, use columns.class, and give their meaning in values.class",
            line=line,
        )
    elif are_many and found.are_single and found.repeats >= 3:
        columns.journal.needs(
            "each row is of one road user, and those with the same time would be dropped as repeats",
            "merge_rows = true  # they add up",
            "constants.interval_minutes = 15",
            line=line,
        )
    elif loses_parts and not found.is_mostly_conflicts:
        columns.journal.needs(
            "some rows have the site, time and labels of an earlier row but another count, and would replace "
            f"{found.share_lost:.0%} of the traffic. Say whether they add up",
            "merge_rows = true  # they add up; or false if the last replaces the others",
            line=line,
        )
    elif found.is_mostly_conflicts:
        columns.journal.needs(
            f"{found.conflicts / found.rows:.0%} of the rows have the site and time of an earlier row but other "
            "counts, and no column tells them apart. Check that the times are whole, then say whether they add up",
            'merge_rows = "?"  # true if they add up; false if the last replaces the others',
            line=line,
        )


def _section_of_others(columns: Columns) -> tuple[int, str] | None:
    """The first line among the rows that says only "Bicycles" or the like, and what it says."""
    sample = columns.source.sample
    lines = [*sample.lines.tolist(), *sample.broken["line"].to_pylist()]
    texts = [*sample.quote(sample.lines).to_pylist(), *sample.broken["text"].to_pylist()]
    labels = sorted((line, text.strip(' ,;|\t"')) for line, text in zip(lines, texts, strict=True))
    is_alone = re.compile(r"[^\d,;|\t]+").fullmatch
    return next(
        (
            (line, text)
            for line, text in labels
            if is_alone(text) and is_class_label(text) and class_of(text) != "vehicle"
        ),
        None,
    )


def _telling_columns(found: Repeated, columns: Columns, are_many: bool) -> tuple[list[int], float]:
    """The fewest free columns that tell the repeats apart, and the share of the repeats that they do."""
    cells = _cells_on(found.lines, columns)
    is_code = {index: holds_numbers(pc.unique(values)) for index, values in cells.items()}
    # A few repeats are corrections, unless a label says otherwise. Among few rows, any number seems to.
    cells = {
        index: values
        for index, values in cells.items()
        if pc.count_distinct(values).as_py() <= max(2, len(values) / 2)
        if are_many or not (holds_dates(values) or _MARKS_A_CORRECTION.search(key(columns.names[index])))
        if are_many or not is_code[index] or found.conflicts >= 20
    }
    keys, chosen = found.keys, list[int]()
    repeats = left = len(keys) - len(np.unique(keys))
    while cells and left:
        lefts = {i: len(keys) - len(np.unique(group_keys(keys, values))) for i, values in cells.items()}
        # A measure such as occupancy also tells rows apart, but takes many more values to do so.
        worth = {i: (left - lefts[i]) / np.log1p(pc.count_distinct(cells[i]).as_py()) for i in cells}
        best = max(cells, key=lambda index: (worth[index] * (1 if is_code[index] else 2), -index))
        if lefts[best] == left:
            break
        keys, left = group_keys(keys, cells.pop(best)), lefts[best]
        chosen.append(best)
    return sorted(chosen), 1 - left / max(repeats, 1)


def _cells_on(lines: np.ndarray, columns: Columns) -> dict[int, pa.Array]:
    """The free columns' cells on these lines, for which the file is read again."""
    free = columns.free()
    seen, parts = [], []
    for chunk in columns.source.chunks(free) if free else ():
        rows = np.flatnonzero(np.isin(chunk.lines, lines))
        seen.append(chunk.lines[rows])
        parts.append({index: chunk.columns[index].take(rows).cast(pa.string()) for index in free})
        if len(chunk.lines) and chunk.lines[-1] >= lines.max():
            break
    places = np.searchsorted(np.concatenate(seen), lines) if free else None
    return {index: pa.concat_arrays([part[index] for part in parts]).take(places) for index in free}
