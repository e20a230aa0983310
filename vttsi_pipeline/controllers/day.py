"""Gathers the files and signals of one UTC day into the tables that the pipeline stores."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.controllers.detectors import Detector
from vttsi_pipeline.controllers.doubled import without_doubled_bins
from vttsi_pipeline.controllers.log import NO_EVENTS, SECOND_MS, pack_logged, time_of, without_repeats
from vttsi_pipeline.controllers.repeated_hour import place_repeated_hour
from vttsi_pipeline.controllers.signal_day import Rows, SignalDay
from vttsi_pipeline.data_contracts.arrow import UTC_TIME, arrow_schema
from vttsi_pipeline.data_contracts.controllers import DETECTOR_BINS
from vttsi_pipeline.ingest.arrays import encode, micros
from vttsi_pipeline.ingest.names import shown
from vttsi_pipeline.ingest.registry import INPUTS
from vttsi_pipeline.ingest.tables.controllers.logs import SECOND_PASS
from vttsi_pipeline.periods import DAY_S

AMBIGUOUS = (
    "The hour that autumn repeats is left out as a gap, since the order of rows does not tell its two passes "
    "apart. Export that night as one file in the order of logging, or with UTC offsets"
)
DOUBLED = (
    "Bins that were logged twice with different times are left out as a gap. Either the controller's clock was "
    "set back, or two files or controllers share a signal's id. Keep only the right file"
)
_KEY = [("intersection_id", pa.string()), ("timestamp", UTC_TIME)]
_MOST_NAMED = 8
_SCHEMAS = {
    "detector_bins": arrow_schema(DETECTOR_BINS),
    "counts": INPUTS["counts"].row_schema,
    "events": pa.schema([*_KEY, ("event_type", pa.string()), ("event_id", pa.string())]),
    "signal_states": pa.schema([*_KEY, ("signal_group", pa.string()), ("state", pa.int8())]),
}
_CARRIED = pa.schema({"intersection_id": pa.string(), "event": pa.int64()})


@dataclass(frozen=True)
class ControllerDay:
    """`doubts` lists the signals and their parts under each kind of doubt. `duplicates` are by file."""

    detector_bins: pa.Table
    counts: pa.Table
    events: pa.Table
    signal_states: pa.Table
    carried: pa.Table
    doubts: dict[str, list[tuple[str, str]]]
    duplicates: dict[str, int]

    @classmethod
    def of(
        cls,
        day: int,
        files: Mapping[str, Iterable[pa.Table]],
        detectors: Mapping[str, Sequence[Detector]],
        carried: pa.Table | None,
    ) -> "ControllerDay":
        """`files` give their rows of the day, which is counted from 1970. `carried` is from the day before."""
        logs, doubts = (
            defaultdict[str, dict[str, np.ndarray]](dict),
            defaultdict[str, list[tuple[str, str]]](list),
        )
        for name, pieces in files.items():
            for signal, events, is_whole in _by_signal(pieces):
                if not is_whole:
                    doubts[AMBIGUOUS].append((signal, ""))
                if len(events := events[time_of(events) < (day + 1) * DAY_S * SECOND_MS]):
                    logs[signal][name] = events
        before = _CARRIED.empty_table() if carried is None else carried
        tables = {name: [schema.empty_table()] for name, schema in _SCHEMAS.items()}
        duplicates, after = Counter[str](), [_CARRIED.empty_table()]
        for signal in sorted(logs):
            of_files = logs.pop(signal)
            events, repeats = without_repeats(list(of_files.values()))
            duplicates.update(dict(zip(of_files, repeats.tolist(), strict=True)))
            if len(sound := without_doubled_bins(events)) < len(events):
                doubts[DOUBLED].append((signal, ""))
            if not len(sound):
                continue
            own = before["event"].filter(pc.equal(before["intersection_id"], signal)).to_numpy()
            found = SignalDay(day, sound, own, detectors.get(signal, ()))
            for name, schema in _SCHEMAS.items():
                tables[name] += _as_tables(signal, list(getattr(found, name)()), schema)
            for doubt, part in found.doubts():
                doubts[doubt].append((signal, part))
            handed_on = found.carried()
            after.append(pa.table([pa.repeat(signal, len(handed_on)), handed_on], _CARRIED))
        return cls(
            **{name: pa.concat_tables(parts).combine_chunks() for name, parts in tables.items()},
            carried=pa.concat_tables(after).combine_chunks(),
            doubts={doubt: list(dict.fromkeys(places)) for doubt, places in doubts.items()},
            duplicates=dict(+duplicates),
        )


def describe_doubts(doubts: Mapping[str, Mapping[tuple[str, str], date]]) -> Iterator[str]:
    """One line for each kind. It is given the signals and their parts, each with the last day that it held."""
    for doubt, days in doubts.items():
        newest = sorted(days, key=days.__getitem__, reverse=True)
        named = [
            f"{f'{part} of ' * bool(part)}signal {shown(signal)} ({days[signal, part]})"
            for signal, part in newest[:_MOST_NAMED]
        ]
        more = f", and {len(newest) - _MOST_NAMED:,} more" * (len(newest) > _MOST_NAMED)
        yield f"{doubt}. Last seen at {', '.join(named)}{more}."


def _by_signal(pieces: Iterable[pa.Table]) -> Iterator[tuple[str, np.ndarray, bool]]:
    """One file's packed events of each signal, and whether all could be placed in time."""
    parts = defaultdict[str, list[tuple[np.ndarray, np.ndarray]]](list)
    for rows in pieces:
        codes, parameters = (rows[name].to_numpy() for name in ("event_code", "parameter"))
        events = pack_logged(codes, parameters, micros(rows["timestamp"]) // 1000)
        signal, ids = encode(rows["intersection_id"])
        order = np.argsort(signal.astype(np.min_scalar_type(len(ids))), kind="stable")
        has_delays = rows[SECOND_PASS].null_count < len(rows)
        delays = pc.fill_null(rows[SECOND_PASS], 0).to_numpy() if has_delays else None
        for name, own in zip(
            ids.to_pylist(),
            np.split(order, np.cumsum(np.bincount(signal, minlength=len(ids)))[:-1]),
            strict=True,
        ):
            parts[name].append((events[own], np.broadcast_to(0, len(own)) if delays is None else delays[own]))
    while parts:
        name, own_parts = parts.popitem()
        events = placed = np.concatenate([NO_EVENTS, *(each for each, _ in own_parts)])
        if any(each.any() for _, each in own_parts):
            seconds = np.concatenate([each for _, each in own_parts]).astype(np.int64)
            placed = place_repeated_hour(events, seconds * SECOND_MS)
        yield name, placed, len(placed) == len(events)


def _as_tables(signal: str, parts: list[Rows], schema: pa.Schema) -> list[pa.Table]:
    if not parts:
        return []
    sizes = [np.size(part["timestamp"]) for part in parts]
    times = np.concatenate([np.asarray(part["timestamp"]) for part in parts])
    order = np.argsort(times, kind="stable")
    columns = [pa.repeat(signal, len(times)), pa.array(times[order] * 1000, UTC_TIME)]
    for field in list(schema)[len(_KEY) :]:
        values = [part.get(field.name) for part in parts]
        if all(each is None for each in values):
            columns.append(pa.nulls(len(times), field.type))
            continue
        arrays = [
            pa.array(each, field.type)
            if isinstance(each, np.ndarray)
            else pa.repeat(pa.scalar(each, field.type), size)
            for each, size in zip(values, sizes, strict=True)
        ]
        columns.append(pa.concat_arrays(arrays).take(order))
    return [pa.table(columns, schema)]
