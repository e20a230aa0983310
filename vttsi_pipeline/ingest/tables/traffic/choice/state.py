"""What the headers say of a file's columns of counts, and what has been decided about them so far."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from vttsi_pipeline.ingest.columns.picking import Columns
from vttsi_pipeline.ingest.names import listed, words
from vttsi_pipeline.ingest.tables.traffic.figures import (
    Figures,
)
from vttsi_pipeline.ingest.tables.wide import Melt, holds_numbers
from vttsi_pipeline.ingest.values.vocabulary import (
    CountColumn,
    class_of,
    classes_named,
    describe_count_columns,
    is_class_label,
)

MEASURE_OF = {"vehicle": "vehicles", "pedestrian": "pedestrians", "bicycle": "bicycles", "vru": "vru"}
_MOST_LANES = 4


class Choice:
    """`default_class` is what a column that names no class counts, and `main` is the field of that class."""

    def __init__(self, columns: Columns, figures: Figures) -> None:
        self.columns, self.figures, self.journal = columns, figures, columns.journal
        self.melt: Melt | None = None
        # Whether `vru` is from crossings, to which any pedestrians and bicycles must be added.
        self.sums_vru = False
        self.described = self._describe()
        self.by_sheet: str | None = None
        self.is_class_assumed = False
        self.default_class = self._choose_default_class()
        self.main = MEASURE_OF[self.default_class]
        # The fields that are sums of columns, and the columns that such sums account for.
        self.summed: list[str] = []
        self.explained: set[int] = set()
        self.sites: list[int] = []
        # Each is a cause for refusal, and a remark for the mapping that is offered.
        self.conflicts: list[tuple[str, str]] = []

    def _describe(self) -> dict[int, CountColumn]:
        """The free columns of numbers whose headers name a movement, a class, a direction or a total."""
        columns = self.columns
        found = describe_count_columns(columns.names, columns.source.heading.groups)
        return {
            index: each
            for index in columns.free()
            if (each := found[index]) and index not in columns.rates and holds_numbers(columns.sample(index))
            if each.detail[2] or not self._tells_of_a_lane(index)
        }

    def _tells_of_a_lane(self, index: int) -> bool:
        """A "bike_lane" of 1 in every row of a site says that it has one."""
        if "lane" not in words(self.columns.names[index]):
            return False
        return not (self.figures.of(index) > _MOST_LANES).any() and not self.figures.varies(index)

    def _choose_default_class(self) -> str:
        """As the user says; else the sheet's title, a title above the table, the file's name, or its layout."""
        columns, source = self.columns, self.columns.source
        if columns.user.default_class:
            return columns.user.default_class
        meanings = {code.casefold(): str(to) for code, to in columns.mapping.values.get("class", {}).items()}
        self.by_sheet = self._class_in(meanings.get(source.sheet.casefold(), source.sheet))
        captions = " ".join(filter(is_class_label, source.heading.captions))
        named = self.by_sheet or self._class_in(captions) or self._class_in(PurePath(self.journal.name).stem)
        self.is_class_assumed = not (named or columns.mapping.default_class or columns.mapping.name)
        return named or columns.mapping.default_class or "vehicle"

    def _class_in(self, text: str) -> str | None:
        """Under "Peds and Bicycles", the pedestrians have their own columns, and the rest are bicycles."""
        named = classes_named(text)
        if "vehicle" in named:
            return "vehicle"
        if "pedestrian" in named and self._has_own_columns("pedestrian"):
            named.remove("pedestrian")
        return "vru" if named[1:] else next(iter(named), None)

    def _has_own_columns(self, road_user: str) -> bool:
        own = [index for index, each in self.described.items() if each.road_user == road_user]
        moves = any(each.detail[0] and not each.road_user for each in self.described.values())
        return moves and bool(own)

    def label(self, index: int) -> str:
        group = " ".join(self.columns.source.heading.groups[index].split())
        return f"{group} {self.columns.names[index]}".strip() or f"#{index + 1}"

    def names(self, indexes: Sequence[int]) -> str:
        return listed(list(dict.fromkeys(map(self.label, indexes))))

    def take_sum(self, field: str, indexes: list[int]) -> None:
        self.columns.take(field, sorted(indexes))
        self.summed.append(field)

    def sums(self, but: str = "") -> list[np.ndarray]:
        fields = [field for field in MEASURE_OF.values() if field != but and field in self.columns]
        return [self.figures.sum(self.figures.picked(field)) for field in fields]

    def road_user(self, index: int) -> str | None:
        each = self.described.get(index)
        return (each and each.road_user) or class_of(self.columns.names[index])
