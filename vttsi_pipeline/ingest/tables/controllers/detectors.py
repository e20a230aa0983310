"""Reads the detector table: each channel of a controller, with its phase and what it detects."""

import re
from collections.abc import Iterator
from typing import ClassVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts import controllers as contract
from vttsi_pipeline.data_contracts.arrow import UTC_TIME
from vttsi_pipeline.ingest.arrays import flags, with_column
from vttsi_pipeline.ingest.columns.synonyms import ID, Synonyms
from vttsi_pipeline.ingest.journal import toml_text
from vttsi_pipeline.ingest.names import key, listed
from vttsi_pipeline.ingest.rows import SOURCE
from vttsi_pipeline.ingest.tables.builder import Builder, Built
from vttsi_pipeline.ingest.tables.controllers.logs import SIGNAL, whole_numbers
from vttsi_pipeline.ingest.values.cells import Cells
from vttsi_pipeline.ingest.values.time import zones
from vttsi_pipeline.ingest.values.time.timestamps import parse_timestamps

# The first that fits decides. Utah's names are among them: "Lane-by-lane Count" and "Advanced Count".
_FUNCTIONS = {
    contract.OTHER: "exit|depart|speed|^ped|^train|^(light)?rail|transit|preempt",
    contract.BICYCLE: "bike|bicycle",
    contract.RED_LIGHT: "yellow|redlight|^(yr|yra|rlr|rlm)$",
    contract.APPROACH: "(approach|advanced?)(count|volume)",
    contract.STOP_BAR: "(stop(bar|line)|lane|turningmovement)count|^(count|tmc|llc)$",
    contract.PRESENCE: "presence|occupancy|^stop(bar|line)$",
    contract.ADVANCE: "advance|setback|upstream|arrival",
}
_OF_NO_USE = re.compile("other|basic|none|unused|spare|queue|^$")
_MOVEMENTS = {
    "left": "l|lt|left(turn)?|u|uturn",
    "right": "r|rt|right(turn)?",
    "through": "t|th|thru|through",
}
_SHARED = re.compile("[ltr]{2,3}|shared|(left|right|thru|through){2,3}")
_NOT_GIVEN = ("", "na", "none", "null")
_AND = "|"
_WHOLE = ("channel", "phase", "permissive_phase")
_DATES = ("valid_from", "valid_to")


def is_detector_table(path: str) -> bool:
    """By its name, since it lies among the logs, and listing them must not open any."""
    name = path.rpartition("/")[2].lower()
    return ("detector" in name or "config" in name) and "event" not in name and "log" not in name


def _function(label: str) -> str:
    """Empty if the label is not known."""
    found = (name for name, pattern in _FUNCTIONS.items() if re.search(pattern, key(label)))
    return next(found, contract.OTHER if _OF_NO_USE.search(key(label)) else "")


def _functions(label: str) -> str:
    """A cell may list several. Gives them joined, or nothing if one is not known."""
    found = {_function(part) for part in re.split("[,;|+]", label)}
    return "" if "" in found else _AND.join(sorted(found - {contract.OTHER}) or found)


def _movement(label: str) -> str | None:
    """None if it is not given, and empty if the label is not known."""
    word = re.sub("^[nsew]b", "", key(label))
    found = (name for name, pattern in _MOVEMENTS.items() if re.fullmatch(pattern, word))
    return next(found, "shared" if _SHARED.fullmatch(word) else None if word in _NOT_GIVEN else "")


def _approach(label: str) -> str | None:
    """NB and Northbound are one approach."""
    word = re.sub("(north|south|east|west|bound)", lambda found: found[0][0], key(label))
    return None if word in _NOT_GIVEN else word


class DetectorBuilder(Builder):
    headers: ClassVar[Synonyms] = {
        "intersection_id": SIGNAL,
        "channel": [f"(det|detector)?channel{ID}?", "(event)?param(eter)?", f"(det|detector)({ID})?"],
        "phase": [f"(protected|call|assigned)?phase{ID}?"],
        "function": ["(detector)?function|(det|detector|detection)types?|purpose", "type"],
        "lane_type": ["lanetype"],
        "movement": ["(movement|turn)(type)?"],
        "approach": ["(approach|direction)(type|name)?"],
        "lane": [f"lane{ID}?"],
        "distance": ["(distance|dist|setback)((from|to)stop(bar|line))?(ft|feet|m)?"],
        "permissive_phase": [f"perm(issive|itted)?phase{ID}?"],
        "latency": ["latency(correction|offset)?(s|seconds)?"],
        "valid_from": ["validfrom|dateadded|(start|effective)date"],
        "valid_to": ["valid(to|until)|datedisabled|enddate"],
    }
    helpers = (SOURCE,)

    def choose_columns(self) -> None:
        columns = self.columns
        for field in self.headers:
            columns.find(field)
        if missing := [field for field in ("channel", "phase", "function") if field not in columns]:
            remedy = "# or, if this is an event log, take `detector` and `config` out of the file's name"
            raise columns.missing(
                f"no column with the {' or '.join(missing)} was found", *missing, settings=(remedy,)
            )
        self.require_site()
        self.numbers = {field: "amount" for field in (*_WHOLE, "distance", "latency") if field in columns}
        self._unknown: dict[str, set[str]] = {"function": set(), "movement": set()}

    def build(self, cells: Cells) -> Built:
        built: Built = {"intersection_id": self.sites(cells).array()}
        for field in self.numbers:
            built[field] = (
                whole_numbers(self, cells, field) if field in _WHOLE else self.bounded(cells, field)
            )
        for field, meaning in (("function", _functions), ("movement", _movement)):
            text = cells.text(field)
            built[field] = text.each(meaning, object)
            is_unknown = (built[field] == "") & (cells.faults == 0)
            self._unknown[field].update(text.values.take(text.codes[is_unknown]).to_pylist())
        lane_type = cells.text("lane_type").each(lambda label: _function(label) if label else "", object)
        is_counter = pd.Series(built["function"]).str.contains(f"count|{contract.ADVANCE}|{contract.BICYCLE}")
        other_users = np.where(is_counter, lane_type, contract.OTHER)
        is_for_others = np.isin(lane_type, [contract.BICYCLE, contract.OTHER])
        built["function"] = np.where(is_for_others, other_users, built["function"])
        built["approach"] = cells.text("approach").each(_approach, object)
        built["lane"] = pc.utf8_lower(cells.text("lane").optional())
        return built | {field: self._date(cells, field) for field in _DATES if field in self.columns}

    def finish(self, rows: pa.Table) -> Iterator[pa.Table]:
        functions = pc.split_pattern(rows["function"], _AND)
        yield with_column(
            rows.take(pc.list_parent_indices(functions)), "function", pc.list_flatten(functions)
        )

    def close(self) -> None:
        choices = {"function": ", ".join(contract.FUNCTIONS), "movement": "left, through, right, shared"}
        for field, labels in self._unknown.items():
            if labels:
                meanings = (
                    f"values.{field} = {toml_text(dict.fromkeys(sorted(labels), '?'))}  # {choices[field]}"
                )
                self.journal.needs(f"the {field} {listed(sorted(labels))} is not known", meanings)

    def _date(self, cells: Cells, field: str) -> pa.Array:
        text, mapping = cells.text(field), self.columns.mapping
        zone, is_given = ZoneInfo(mapping.timezone or self.config.timezone), flags(text.optional().is_valid())
        stated = mapping.date_order or self.config.ingest.date_order
        parsed, other = sorted(
            (
                parse_timestamps(text.values, stated or order, zone).take(text.codes)
                for order in ("mdy", "dmy")
            ),
            key=lambda each: -each.is_sound.sum(),
        )
        if parsed.is_sound.sum() == other.is_sound.sum() and (is_open := parsed.wall != other.wall).any():
            cause = f"{field} does not show the order of day and month"
            self.journal.needs(
                cause, 'date_order = "mdy"  # or "dmy"', line=int(cells.chunk.lines[is_open][0])
            )
        cells.reject(
            is_given & ~parsed.is_sound, f"{field} is not a date from 1950 to 2100; leave it empty for never"
        )
        utc = np.where(np.isnan(parsed.offset), zones.to_utc(parsed.wall, zone).utc, parsed.minus_offset())
        return pa.array(utc, UTC_TIME, mask=~is_given)
