"""Reads the list of intersections."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.earth import METRES_PER_DEGREE
from vttsi_pipeline.ingest.arrays import flags, with_column
from vttsi_pipeline.ingest.columns import synonyms
from vttsi_pipeline.ingest.names import key, listed, shown, words
from vttsi_pipeline.ingest.tables.builder import PROJECTED, Builder, Built
from vttsi_pipeline.ingest.tables.identifiers import is_added_by_export, numbers_the_rows, speaks_of_an_id
from vttsi_pipeline.ingest.tables.site_traits import choose_traits, read_traits
from vttsi_pipeline.ingest.tables.streets import holds_names
from vttsi_pipeline.ingest.values.cells import Cells, Coded
from vttsi_pipeline.ingest.values.positions import PositionReader, degrees_apart
from vttsi_pipeline.ingest.values.survey import Survey

_STREET = re.compile(
    r"(?!.*(type|class|dir|suffix|prefix|owner|width|surface|light))"
    r"(.*(street|road|rue|calle|carrer|strasse|straat).*|(on|at|x|main|cross|major|minor|side|[ns]s?|[ew]w?)?(st|rd|str)(name)?\d?)"
)
_TWO_STREETS = r"(?i)\pL.*( (x|at|and|y|con|et|und|com|/|-) |[&@]).*\pL"
_MEASURE = re.compile(r"adt|vol|count|total|traffic|length|dist|year|date|crash|coord|east|north|\\b[xy]\\b")
_CODE = re.compile(r"([^\W\d]|-){0,8}\d[\w-]{0,15}")
# The corners of a large junction are closer than this, and a corrected position usually is.
_SAME_SITE_M = 150
_FEWEST_ROWS, _NEARLY_ALL = 5, 0.99


class IntersectionBuilder(Builder):
    headers = synonyms.INTERSECTIONS

    def choose_columns(self) -> None:
        self._positions = PositionReader(self.columns, self.config.timezone)
        self.numbers = {"speed_limit": "speed", "capacity": "amount", "omega_vru": "fraction"}
        for field in self.numbers:
            self.columns.find(field)
        self._choose_id()
        self._choose_name()
        choose_traits(self.columns)
        if not self._positions.fields:
            self.columns.needs("no position was found", "latitude", "longitude", settings=(PROJECTED,))
        self.require_site()
        self.numbers |= self._positions.number_fields
        # For each id, the name and position of each site that has it.
        self._sites: dict[str, list[tuple[str | None, tuple[float, float]]]] = {}

    def _choose_id(self) -> None:
        """A header proposes an id. Its values must then differ from row to row, and be more than row numbers."""
        columns, survey, names = self.columns, Survey(self.columns), self.columns.names
        if "intersection_id" in columns or columns.is_switched_off("intersection_id"):
            return
        proposed = list(dict.fromkeys(i for some in columns.candidates("intersection_id") for i in some))
        if proposed and key(names[proposed[0]]) == "intersectionid":
            columns.find("intersection_id")
            return
        named = [index for index in proposed if not is_added_by_export(names[index])]
        unnamed = [index for index in columns.free() if index not in proposed and self._may_be_id(index)]
        survey.load([*named, *unnamed])

        def share_distinct(index: int) -> float:
            rows = ~np.all([survey[each].matches("^$") for each in (*named, *unnamed)], axis=0)
            return pc.count_distinct(survey[index].optional()).as_py() / max(1, rows.sum())

        shares = {index: share_distinct(index) for index in (*named, *unnamed)}
        unnamed = [index for index in unnamed if shares[index] > _NEARLY_ALL]
        # Counts are likelier to use a well-named id with a few repeats than a column that only happens to differ.
        least = min(_NEARLY_ALL, 1 - 2.5 / max(1, len(survey.lines))) if unnamed else 0.5
        sound = [index for index in named if shares[index] > least]
        if unnamed and sound[:1] != named[:1]:
            sound = [index for index in sound if speaks_of_an_id(names[index])]  # A name is no better an id.
        if sound or (named and not unnamed):
            columns.take("intersection_id", (sound or named)[:1])
        elif unnamed:
            columns.take("intersection_id", unnamed[:1])
            self.journal.warn(
                f"The ids are taken from {shown(names[unnamed[0]])}, which tells the rows apart. If your counts "
                "use other ids, set columns.intersection_id."
            )
        elif proposed:
            columns.take("intersection_id", proposed[:1])
            self.journal.warn(
                f"The ids in {shown(names[proposed[0]])} may only number the rows, and change with the next "
                "export. If the file has a lasting id, set columns.intersection_id."
            )

    def _may_be_id(self, index: int) -> bool:
        """Short codes with a digit: under the header of an id, in one of the first columns, or of one length."""
        name, values = self.columns.names[index], self.columns.sample(index)
        if len(values) < _FEWEST_ROWS or is_added_by_export(name) or numbers_the_rows(values):
            return False
        is_code = all(map(_CODE.fullmatch, values.to_pylist()))
        is_like_an_id = index < 5 or len(pc.unique(pc.utf8_length(values))) == 1
        return is_code and (
            speaks_of_an_id(name) or (is_like_an_id and not _MEASURE.search(" ".join(words(name))))
        )

    def _choose_name(self) -> None:
        columns = self.columns
        if columns.find("name", holds_names) or columns.is_switched_off("name"):
            return
        streets = [
            index
            for index in columns.free()
            if _STREET.fullmatch(key(columns.names[index]))
            and holds_names(columns.sample(index))
            and 2 * len(columns.sample(index)) > len(columns.source.sample.lines)
        ]
        if streets:
            columns.take("name", streets[:2])
        elif junctions := [index for index in columns.free() if _holds_junctions(columns.sample(index))]:
            columns.take("name", junctions[:1])

    def build(self, cells: Cells) -> Built:
        built: Built = {"intersection_id": self.sites(cells).array(), "name": self._names(cells)}
        latitude, longitude = self._positions.read(cells)
        cells.reject(np.isnan(latitude), "latitude or longitude is empty, 0/0 or impossible")
        built |= {field: self.bounded(cells, field) for field in ("speed_limit", "capacity", "omega_vru")}
        return built | read_traits(cells) | {"latitude": latitude, "longitude": longitude}

    def _names(self, cells: Cells) -> pa.Array:
        indexes = self.columns.picks["name"].columns if "name" in self.columns else ()
        if len(indexes) < 2 or not all(_STREET.fullmatch(key(self.columns.names[i])) for i in indexes):
            return cells.text("name").array()
        joined = Coded.joined([cells.column(index) for index in indexes], " & ")
        return Coded(joined.codes, pc.utf8_trim(joined.values, " &")).array()

    def finish(self, rows: pa.Table) -> Iterator[pa.Table]:
        """An id that is repeated far away under another name is on two sites. Neither may be lost."""
        ids, renamed = [], []
        for row in rows.select(["intersection_id", "name", "latitude", "longitude"]).to_pylist():
            site, name, place = row["intersection_id"], row["name"], (row["latitude"], row["longitude"])
            known = self._sites.setdefault(site, [])
            is_same = [
                (name and name == other) or degrees_apart(place, there) * METRES_PER_DEGREE < _SAME_SITE_M
                for other, there in known
            ]
            number = is_same.index(True) if any(is_same) else len(known)
            self.journal.tally("Rows that repeat an intersection and replace the earlier row", any(is_same))
            known[number : number + 1] = [(name, place)]
            ids.append(f"{site} ({number + 1})" if number else site)
            renamed += ids[-1:] * bool(number)
        if renamed:
            self.journal.warn(
                f"Some ids are on more than one site. The later sites are kept as {listed(renamed)}, and all "
                "counts with such an id go to the first. Give each site its own id, or delete the wrong row."
            )
        yield with_column(rows, "intersection_id", pa.array(ids, pa.string()))


def _holds_junctions(values: pa.Array) -> bool:
    """Two streets in one cell, as in "Elm St & Oak Ave", are a name under any header. A district's repeats."""
    is_pair = flags(pc.match_substring_regex(values, _TWO_STREETS))
    return holds_names(values) and is_pair.mean() > 0.5 and len(pc.unique(values)) > 0.8 * len(values)
