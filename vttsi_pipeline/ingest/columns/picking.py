"""Decides which columns of a file fill which fields: by the user's mapping, a layout, or a common name."""

import difflib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.columns.copies import find_copies
from vttsi_pipeline.ingest.columns.mappings import merge, warn_of_near_layouts
from vttsi_pipeline.ingest.columns.synonyms import Synonyms
from vttsi_pipeline.ingest.columns.topics import topic_of
from vttsi_pipeline.ingest.files.source import NO_VALUE, Source
from vttsi_pipeline.ingest.journal import Journal, toml_text
from vttsi_pipeline.ingest.names import find_columns, key, keys, listed, shown, speed_unit_in
from vttsi_pipeline.ingest.settings import FileMapping

# Whether a column's sampled values suit a field.
Suits = Callable[[pa.Array], bool]
_RATE = re.compile(r"vph|(per|/) ?h(ou)?r?\b|%|percent", re.IGNORECASE)
_COLUMNS_SHOWN = 60
# How a spreadsheet is told to keep leading zeros: ="007".
KEPT_ZEROS = r'^="(\d+)"$'


@dataclass(frozen=True)
class Pick:
    """Where a field's values come from: columns, or one value for all rows."""

    columns: tuple[int, ...] = ()
    constant: str | None = None
    # Named by a mapping or a layout, and so not to be second-guessed.
    is_stated: bool = False


def by_name_only(values: pa.Array) -> bool:
    """Accepts no synonym. A column with the field's own name is always taken."""
    return False


def is_filled(values: pa.Array) -> bool:
    return len(values) > 0


@lru_cache(maxsize=1024)
def _named_by(synonyms: tuple[str, ...], names: tuple[str, ...]) -> list[set[int]]:
    """The columns that each synonym fits, in each spelling. A feed has the same names in every file."""
    found = (
        {index for index, name in enumerate(names) if pattern.fullmatch(keys(name)[spelling])}
        for pattern in map(re.compile, synonyms)
        for spelling in (0, 1)
    )
    return list(filter(None, found))


class Columns:
    def __init__(
        self,
        source: Source,
        user: FileMapping,
        layout: FileMapping | None,
        synonyms: Synonyms,
        journal: Journal,
    ) -> None:
        self.source, self.user, self.journal = source, user, journal
        self.synonyms = synonyms
        self.names = source.heading.names
        self.mapping = merge(user.kind, [layout, user] if layout else [user])
        self.picks: dict[str, Pick] = {}
        self.by_synonym = False
        # Columns that are taken, but not by one field: those that a wide file is reshaped from.
        self.reserved: set[int] = set()
        # Vehicles an hour, or a percentage, must not pass for a count.
        self.rates = set(filter(self._is_rate, range(len(self.names))))
        self._samples: dict[int, pa.Array] = {}
        # Each column that repeats another, and that other one.
        self._copies, self._likely_copies = find_copies(source)
        # Fields that more columns might fill in another file with these headers.
        self.open_ended: set[str] = set()
        if layout is None and not user.columns:
            warn_of_near_layouts(user.kind, [*self.names, *source.heading.titles], journal)
        for field, value in self.mapping.constants.items():
            stem = PurePath(journal.name).name.partition(".")[0]
            self.picks[field] = Pick(
                constant=str(value).replace("{file}", stem).replace("{sheet}", source.sheet), is_stated=True
            )
        self._take_stated()

    def _take_stated(self) -> None:
        faults = []
        for field, wanted in self.mapping.columns.items():
            names = [wanted] if isinstance(wanted, str) else wanted
            try:
                if wanted and (pick := self._stated_pick(field, names)):
                    self.picks[field] = pick
            except InputError as fault:
                faults.append(fault)
        if len(faults) > 1:
            causes = [(f"{fault.cause}. {fault.remedy}", None) for fault in faults]
            raise self.journal.refusal_of_all(causes, "Correct the mapping in vttsi.toml.")
        if faults:
            raise faults[0]

    def __contains__(self, field: str) -> bool:
        return field in self.picks

    def is_stated(self, field: str) -> bool:
        return field in self.picks and self.picks[field].is_stated

    def is_switched_off(self, field: str) -> bool:
        return not self.mapping.columns.get(field, True)

    def free(self) -> list[int]:
        taken = self.reserved.union(self._copies, *(pick.columns for pick in self.picks.values()))
        return [index for index in range(len(self.names)) if index not in taken]

    def sample(self, index: int) -> pa.Array:
        """A column's first values, without the empty ones."""
        if index not in self._samples:
            coded = self.source.sample.columns[index].dictionary_encode()
            values = pc.utf8_trim_whitespace(coded.dictionary)
            if pc.any(pc.starts_with(values, "=")).as_py():
                values = pc.replace_substring_regex(values, KEPT_ZEROS, r"\1")
            values = pc.if_else(pc.is_in(pc.utf8_lower(values), pa.array(NO_VALUE)), None, values)
            self._samples[index] = values.take(coded.indices).drop_null()
        return self._samples[index]

    def candidates(self, field: str, among: list[int] | None = None) -> Iterator[list[int]]:
        """The columns that go by each of a field's synonyms, best first. By default, only the free ones."""
        free = [index for index in (self.free() if among is None else among) if index not in self.rates]
        for named in _named_by(tuple(self.synonyms[field]), tuple(self.names)):
            if found := [index for index in free if index in named]:
                yield found

    def _is_rate(self, index: int) -> bool:
        label = f"{self.names[index]} {self.source.heading.units[index]}".replace("_", " ")
        return bool(_RATE.search(label)) and not speed_unit_in(label)

    def find(self, field: str, suits: Suits | None = None, *, several: bool = False) -> bool:
        """Fill a field from the best-named free column that suits it. `several` takes all so named."""
        if field in self.picks or self.is_switched_off(field):
            return field in self.picks
        for named in self.candidates(field):
            if found := [index for index in named if self._suits(field, index, suits)]:
                if several and found != named:
                    self.open_ended.add(field)
                self.take(field, found if several else [self._only(field, found)])
                return True
        return False

    def find_in_titles(self, field: str) -> bool:
        if field not in self.picks and not self.is_switched_off(field):
            for pattern in map(re.compile, self.synonyms[field]):
                for name, value in self.source.heading.titles.items():
                    if pattern.fullmatch(key(name)):
                        self.picks[field] = Pick(constant=value)
                        return True
        return field in self.picks

    def take(self, field: str, found: list[int]) -> None:
        self.picks[field] = Pick(tuple(found))
        self.by_synonym |= [key(self.names[index]) for index in found] != [key(field)]

    def drop(self, *fields: str) -> None:
        for field in fields:
            self.picks.pop(field, None)

    def label(self, field: str) -> str:
        """The header that a field comes from, with its unit."""
        real = [index for index in self.picks[field].columns if index < len(self.names)]
        return " ".join(f"{self.names[index]} {self.source.heading.units[index]}" for index in real).strip()

    def describe(self) -> None:
        for field, pick in self.picks.items():
            names = [self.names[i] or f"#{i + 1}" for i in pick.columns if i < len(self.names)]
            if pick.constant is not None:
                self.journal.note(f"{field} is {shown(pick.constant)} in every row.")
            elif names and names != [field]:
                self.journal.note(f"{field} is from {listed(names, 12)}.")
        if unused := [self.names[index] for index in self.free() if self.names[index]]:
            self.journal.note(f"Not used: {listed(unused, 12)}.")
        self._warn_of_copies()

    def _warn_of_copies(self) -> None:
        sums = [self.reserved, *(set(pick.columns) for pick in self.picks.values())]
        for copy, first in (self._copies | self._likely_copies).items():
            alike = f"{shown(self.names[copy])} (column {copy + 1}) repeats column {first + 1} in every row"
            if any({copy, first} <= some for some in sums):
                self.journal.warn(f"{alike}, and both are counted. If it is a copy, delete it.")
            elif any(first in some for some in sums):
                self.journal.note(f"{alike}, and is left out.")

    def needs(self, cause: str, *fields: str, settings: tuple[str, ...] = ()) -> None:
        """As `Journal.needs`, with a line to fill in for each field, and the file's columns to choose from."""
        self.journal.column_guide = self._guide()
        lines = [f'columns.{field} = "?"' for field in fields if field not in self.picks]
        self.journal.needs(cause, *lines, *settings)

    def missing(self, cause: str, *fields: str, settings: tuple[str, ...] = ()) -> InputError:
        """As `needs`, where the reader cannot go on."""
        self.needs(cause, *fields, settings=settings)
        return self.journal.refusal_of_needs()

    def header_set(self) -> list[str]:
        """What the files of one layout share. Sites that have a column each may come and go."""
        sites = self.reserved if self.mapping.site_columns else ()
        return sorted(
            {key(name) or name for index, name in enumerate(self.names) if index not in sites} - {""}
        )

    def reference(self, index: int) -> str:
        """How a mapping names a column: by its header, or by its number if that is blank or not its alone."""
        name = self.names[index]
        return name if name and self.names.count(name) == 1 else f"#{index + 1}"

    def references(self, indexes: Sequence[int]) -> str:
        """As TOML: a list for several columns, a name for one, and "" for none."""
        names = [self.reference(index) for index in indexes]
        return toml_text(names if len(names) > 1 else "".join(names))

    def setting(self, field: str, indexes: Sequence[int]) -> str:
        return f"columns.{field} = {self.references(indexes)}"

    def _guide(self) -> list[str]:
        lines = [
            f"# already found: {self.setting(field, pick.columns)}"
            for field, pick in self.picks.items()
            if len(pick.columns) == 1 and pick.columns[0] < len(self.names)
        ]
        lines.append("# The file's columns:")
        for index in range(len(self.names))[:_COLUMNS_SHOWN]:
            examples = pc.unique(self.sample(index))[:2].to_pylist()
            lines.append(
                f"#   {shown(self.reference(index))}: {', '.join(shown(each, 30) for each in examples)}"
            )
        if more := self.names[_COLUMNS_SHOWN:]:
            lines.append(f"#   and {listed(more, len(more))}")
        return lines

    def _suits(self, field: str, index: int, suits: Suits | None) -> bool:
        if suits is None or key(self.names[index]) == key(field) or field in self.mapping.values:
            return True
        return suits(self.sample(index))

    def _only(self, field: str, found: list[int]) -> int:
        """The first of several candidates that holds anything, unless only their place tells them apart."""
        if len(found) == 1:
            return found[0]
        filled = [index for index in found if len(self.sample(index))] or found
        twins = [index for index in filled if key(self.names[index]) == key(self.names[filled[0]])]
        if any(not self.sample(index).equals(self.sample(twins[0])) for index in twins[1:]):
            cause = (
                f"{len(twins)} different columns are named {shown(self.names[twins[0]])}; choose by number"
            )
            self.journal.needs(cause, f'columns.{field} = "#{twins[0] + 1}"')
        return filled[0]

    def _stated_pick(self, field: str, wanted: list[str] | tuple[str, ...]) -> Pick | None:
        """A layout's column may be absent from a file. The user's may not."""
        found = [find_columns(name, self.names) for name in wanted]
        titles = list(self.source.heading.titles)
        if len(wanted) == 1 and not found[0] and (in_titles := find_columns(wanted[0], titles)):
            return Pick(constant=self.source.heading.titles[titles[in_titles[0]]], is_stated=True)
        if field in self.user.columns and not all(found):
            raise self.no_such_column(field, wanted[found.index([])])
        absent = [name.partition("|")[0] for name, some in zip(wanted, found, strict=True) if not some]
        if absent and topic_of(field) in ("severity", "road users"):
            self.journal.warn(
                f"The layout {self.mapping.name} takes {field} from {listed(absent)}, which this file lacks."
            )
        indexes = tuple(dict.fromkeys(i for some in found for i in some if self._copies.get(i) not in some))
        if len(indexes) > 1 and isinstance(self.mapping.columns[field], str) and "*" not in wanted[0]:
            indexes = (self._only(field, list(indexes)),)
        return Pick(indexes, is_stated=True) if indexes else None

    def no_such_column(self, setting: str, name: str) -> InputError:
        if name == "?":
            return self.journal.refusal(
                f'the mapping still has "?" for `{setting}`',
                "Put a column's name there, or delete that line if the file has no such column.",
            )
        nearest = difflib.get_close_matches(name, self.names, 1, 0)[0]
        return self.journal.refusal(
            f"the mapping takes `{setting}` from {shown(name)}, but there is no such column",
            f"Did you mean {shown(nearest)}? If the mapping is for other files, narrow its `files`.",
        )
