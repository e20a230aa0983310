"""What is known of each input file. A live feed has tens of thousands, so the records are kept as columns."""

from bisect import bisect
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.folders import file_order


@dataclass
class FileRecord:
    """What is known of one input file. `key` names its staged copy and hashes all that shaped it.

    `units` names the time zone and the unit of speed that it was read in. `used` is set once it is in the lake.
    `headers` is a hash that the files of one layout share. `odd_clock` says why its times of day look wrong.
    """

    signature: str
    content: str
    settings: str
    key: str
    units: str
    used: bool = False
    layout: str = ""
    headers: str = ""
    has_people: bool = False
    error: str | None = None
    broken_contract: str | None = None
    rows_read: int = 0
    rows_staged: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    bad_rows: int = 0
    first_fault: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unknown_ids: list[str] = field(default_factory=list)
    unlisted_rows: int = 0
    first_future: float | None = None
    traffic: dict[str, list[float]] | None = None
    odd_clock: str | None = None
    is_clock_wrong: bool = False
    pieces: dict[str, list[tuple[int, int]]] = field(default_factory=dict)

    @property
    def quarantined(self) -> int:
        return sum(self.reasons.values())


_TYPES = {
    pa.string(): "name signature content settings key units layout headers error broken_contract first_fault "
    "odd_clock",
    pa.bool_(): "used has_people is_clock_wrong",
    pa.int64(): "rows_read rows_staged quarantined bad_rows unlisted_rows",
    pa.float64(): "first_future",
    pa.list_(pa.string()): "notes warnings unknown_ids",
    pa.map_(pa.string(), pa.int64()): "reasons",
    pa.struct(dict.fromkeys(("traffic", "rows"), pa.list_(pa.float64()))): "traffic",
    pa.map_(pa.string(), pa.list_(pa.list_(pa.int64()))): "pieces",
}
_SCHEMA = pa.schema([(name, kind) for kind, names in _TYPES.items() for name in names.split()])


class Records(Mapping[str, FileRecord]):
    """Records by file name, in the order in which the files replace each other. They are never changed.

    A record takes a while to build, so narrow many down with `where`, or ask for a `column`.
    """

    def __init__(self, table: pa.Table | None = None) -> None:
        self.table = _SCHEMA.empty_table() if table is None else table

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, name: str) -> FileRecord:
        return self._records[name]

    @cached_property
    def names(self) -> list[str]:
        return self.column("name")

    @cached_property
    def digest(self) -> str:
        return hash_values("".join(self.column("key")))

    def column(self, name: str) -> list[Any]:
        """For texts and numbers."""
        return list(self.table[name].to_numpy().tolist())

    def total(self, name: str) -> int:
        return pc.sum(self.table[name]).as_py() or 0

    def where(self, condition: pc.Expression) -> "Records":
        kept = self.table.filter(condition)
        return self if len(kept) == len(self) else Records(kept)

    def among(self, names: Collection[str]) -> "Records":
        return self.where(_is_among(names)) if names else Records()

    def without(self, names: Collection[str]) -> "Records":
        return self.where(~_is_among(names)) if names else self

    def at(self, positions: Collection[int]) -> "Records":
        return Records(self.table.take(pa.array(positions, pa.int64())))

    def updated(self, records: Mapping[str, FileRecord]) -> "Records":
        """With these added, each in place of any of its name."""
        if not records:
            return self
        kept, names = self.without(records), sorted(records, key=file_order)
        rows = [
            {"name": name, "quarantined": records[name].quarantined} | vars(records[name]) for name in names
        ]
        places = [bisect(kept.names, file_order(name), key=file_order) for name in names]
        order = np.insert(np.arange(len(kept)), places, len(kept) + np.arange(len(names)))
        return Records(pa.concat_tables([kept.table, pa.Table.from_pylist(rows, _SCHEMA)]).take(order))

    def used_but_for(self, names: Collection[str]) -> "Records":
        used = pc.invert(pc.is_in(self.table["name"], pa.array(list(names), pa.string())))
        return Records(self.table.set_column(_SCHEMA.get_field_index("used"), "used", used))

    def by_part(self) -> dict[str, list[int]]:
        """For each part, such as a day, the positions of the files that have rows in it."""
        pieces = self.table["pieces"].combine_chunks()
        offsets = pieces.offsets.to_numpy()
        parts = pieces.keys[offsets[0] : offsets[-1]].dictionary_encode()
        codes, files = parts.indices.to_numpy(), np.repeat(np.arange(len(self)), np.diff(offsets))
        groups = np.split(files[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
        return {
            part: group.tolist() for part, group in zip(parts.dictionary.to_pylist(), groups, strict=False)
        }

    @cached_property
    def _records(self) -> dict[str, FileRecord]:
        rows = self.table.drop_columns(["name", "quarantined"]).to_pylist(maps_as_pydicts="strict")
        return {name: FileRecord(**row) for name, row in zip(self.names, rows, strict=True)}


def has_any(name: str) -> pc.Expression:
    """Whether a list of the record, such as its `warnings`, is not empty."""
    return pc.list_value_length(pc.field(name)) > 0


def _is_among(names: Collection[str]) -> pc.Expression:
    return pc.field("name").isin(pa.array(list(names), pa.string()))
