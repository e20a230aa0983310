"""V2X messages in JSON: one or a list per line, an array, a replay script or a New York event."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from pydantic_core import from_json

from vttsi_pipeline.data_contracts.trajectories import LANES, SIGNALS, TRAJECTORIES
from vttsi_pipeline.ingest.rows import NoRowsError
from vttsi_pipeline.recordings.listening import joined
from vttsi_pipeline.recordings.readers.recording import Piece, Recording
from vttsi_pipeline.recordings.readers.text import LONGEST_RECORD, read_blocks, read_lines
from vttsi_pipeline.recordings.readers.v2x.fields import Node, intersection_key, items_of, number
from vttsi_pipeline.recordings.readers.v2x.maps import Lanes, lanes_of
from vttsi_pipeline.recordings.readers.v2x.messages import (
    Row,
    UndatedError,
    sample,
    samples_table,
    states,
    states_table,
)
from vttsi_pipeline.recordings.readers.v2x.wrappers import UNKNOWN, Message, intersections_of, unwrap

_REPLAY_LINE = re.compile(r"(?:BSM|PSM|SPAT|MAP|TIM|SRM|SSM),(\d+),(?=\{)", re.IGNORECASE)
# Messages may be in a list, and may each be written as a string.
_JSON_START = re.compile(r'[\s\[\],]*(\{|"\s*\{\s*\\)|\s*\[\s*\]')
_WHOLE_LINE = re.compile(r'(\{.*\}|"\{\\.*\}"|\[\s*("?\{.*)?\])\s*')
# The binary frame of a MAP, SPaT, BSM or PSM, in hex or in base64.
_UNDECODED = re.compile(
    r'[\s\["]*(00(12|13|14|20)[0-9A-Fa-f]{30,}|A(B[I-T]|C[A-D])[A-Za-z0-9+/]{20,}=*)("|\s*$)', re.M
)
_BETWEEN_RECORDS = re.compile(r"[\s\[\],]*")
_NEW_YORK_LISTS = {"spatList": "SPaT", "mapList": "MAP", "timList": "TIM"}
_MISSHAPEN = (AttributeError, LookupError, RecursionError, TypeError, ValueError)
_ROWS_PER_PIECE = 50_000
_STREAMS = ("bsm", "psm", "spat")
_LONGEST_SPELL_S = 24 * 3600
_COLLECTED = "Virginia Connected Corridor JSON, collected"

# A line number, a decoded record, and the time that a replay script gives it.
Record = tuple[int, Any, float | None]


def is_message_log(head: str) -> bool:
    return bool(_JSON_START.match(head) or _UNDECODED.match(head)) or _has_record_per_line(head)


def read_messages(recording: Recording, head: str) -> Iterator[Piece]:
    recording.is_v2x = True
    if _UNDECODED.match(head):
        remedy = "Decode them to JSON. Virginia's service does so when asked for format=JSON_METADATA."
        raise recording.error("it holds J2735 messages that are not decoded", remedy)
    # One line can be a list of messages that is longer than the head.
    start = head if head.count("\n") > 2 else next(read_blocks(recording), "")
    log = _Log(recording)
    for line, record, offset in _by_line(recording) if _has_record_per_line(start) else _by_value(recording):
        log.add(line, record, offset)
        yield from log.pieces(_ROWS_PER_PIECE)
    yield from log.pieces(1)
    yield from log.finish()


class _Log:
    """Gathers one file's rows. Each message is used, quarantined, or counted as passed over."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.journal = recording, recording.journal
        self.samples: list[Row] = []
        self.states: list[Row] = []
        self.maps: dict[str, tuple[int, Node, Lanes]] = {}
        self.has_event = False

    def add(self, line: int, record: Any, offset: float | None) -> None:
        if isinstance(record, list):
            for each in record:
                self.add(line, each, offset)
        elif isinstance(record, str):
            try:
                inner = from_json(record)
            except (TypeError, ValueError):
                self.recording.reject_line(line, _why_not_json(record), record)
            else:
                self.add(line, inner, offset)
        elif not isinstance(record, dict):
            self.recording.reject_line(line, "not a JSON object", json.dumps(record))
        elif "listening" in record:
            self._add_listening(line, record)
        elif isinstance(record.get("bsmList"), list):
            self._add_event(line, record)
        elif isinstance(features := record.get("features"), list):
            shared = {name: value for name, value in record.items() if name != "features"}
            self.add(line, [shared | each if isinstance(each, dict) else each for each in features], offset)
        else:
            self._add_message(line, record, offset)

    def pieces(self, fewest_rows: int) -> Iterator[Piece]:
        recording = self.recording
        if len(self.samples) >= fewest_rows:
            rows, self.samples = samples_table(self.samples, bool(recording.has_clock), self.journal), []
            yield Piece(TRAJECTORIES, rows if rows["x"].notna().any() else recording.project(rows))
        if len(self.states) >= fewest_rows:
            rows, self.states = states_table(self.states, bool(recording.has_clock)), []
            yield Piece(SIGNALS, rows)

    def finish(self) -> Iterator[Piece]:
        """The last MAP of each intersection, and what is to be said about the file."""
        recording = self.recording
        for line, _, lanes in self.maps.values():
            yield Piece(LANES, recording.project(pd.DataFrame(lanes.nodes).assign(line=line)))
            for text in lanes.warnings:
                recording.warn(text)
        self.journal.close()
        if recording.listening:
            recording.listening = {name: joined(spells) for name, spells in recording.listening.items()}
            recording.layout = _COLLECTED
            recording.note(_describe_listening(recording.listening))
        elif recording.messages and not recording.rows_read:
            counts = ", ".join(f"{kind}: {count:,}" for kind, count in recording.messages.items())
            cause = f"it holds no BSM, PSM, SPaT or MAP that can be used; its messages by type are {counts}"
            raise NoRowsError(recording.name, cause, "Check that it is a log of decoded J2735 messages.")

    def _add_listening(self, line: int, record: Node) -> None:
        recording, stream = self.recording, record["listening"]
        start, end = (number(record.get(name)) / 1000 for name in ("from", "to"))
        earliest, latest = max(recording.era[0], 0), min(recording.era[1], start + _LONGEST_SPELL_S)
        if stream in _STREAMS and earliest <= start <= end <= latest < math.inf:
            recording.set_clock(True, line)
            recording.listening.setdefault(stream, []).append([start, end])
        else:
            reason = "a record of listening needs bsm, psm or spat, and plausible epoch ms in `from` and `to`"
            recording.reject_line(line, reason, json.dumps(record))

    def _add_event(self, line: int, event: Node) -> None:
        if self.has_event:
            cause = "it holds several events, each on its own clock and origin"
            raise self.recording.error(cause, "Save each event as a file of its own.", line)
        self.recording.layout, self.has_event = "New York event record", True
        self.add(line, event["bsmList"], None)
        for name, kind in _NEW_YORK_LISTS.items():
            self._pass_over(kind, len(items_of(event.get(name))))

    def _add_message(self, line: int, record: Node, offset: float | None) -> None:
        recording, has_clock = self.recording, not self.has_event
        try:
            message = unwrap(record, self.journal)
            if offset is not None and math.isnan(message.logged):
                message, has_clock = message._replace(logged=offset), False
                recording.layout = "ODE replay script"
            if message.kind in ("BSM", "PSM"):
                self.samples.append(sample(message, line, self.journal))
            elif message.kind == "SPaT":
                self.states += states(message, line, self.journal)
            elif message.kind == "MAP":
                self._add_map(line, message)
            else:
                self._pass_over(message.kind, 1)
                return
        except UndatedError as error:
            recording.reject_line(line, str(error), json.dumps(record))
        except _MISSHAPEN as error:
            reason = f"the message is not shaped like J2735 ({error})"
            recording.reject_line(line, reason, json.dumps(record))
        else:
            recording.messages[message.kind] += 1
            recording.layout = recording.layout or message.form
            if message.kind != "MAP":
                recording.set_clock(has_clock, line)

    def _add_map(self, line: int, message: Message) -> None:
        if not (sites := intersections_of(message.body)):
            self.journal.tally("MAPs that give no intersection, and so no lanes", 1)
        for site in sites:
            # A MAP is repeated every second, and seldom changes.
            if (key := intersection_key(site)) not in self.maps or self.maps[key][1] != site:
                self.maps[key] = line, site, lanes_of(site)

    def _pass_over(self, kind: str, count: int) -> None:
        if count:
            self.recording.messages[kind] += count
            self.journal.tally(f"Messages of {kind} type, passed over", count, warn=kind == UNKNOWN)


def _describe_listening(listening: dict[str, list[list[float]]]) -> str:
    seconds = {name: sum(end - start for start, end in listening.get(name, ())) for name in _STREAMS}
    return f"Seconds of listening: {', '.join(f'{name} {each:,.0f}' for name, each in seconds.items())}."


def _why_not_json(text: str) -> str:
    return "the message is not decoded to JSON" if _UNDECODED.match(text) else "not valid JSON"


def _has_record_per_line(start: str) -> bool:
    """The first line of a log may be a remark, or the tail of a message."""
    lines = start.lstrip().split("\n", 3)[:3]
    if lines[0].startswith("["):  # An array may have one message per line too, or be all one line.
        return len(lines) > 1 and bool(_WHOLE_LINE.fullmatch(lines[0]))
    return any(_REPLAY_LINE.match(text) or _WHOLE_LINE.fullmatch(text) for text in lines)


def _by_line(recording: Recording) -> Iterator[Record]:
    """A broken line costs only itself."""
    for line, text in read_lines(recording):
        if not text.strip():
            continue
        replay = _REPLAY_LINE.match(text)
        try:
            record = from_json(text[replay.end() :] if replay else text)
        except ValueError:
            recording.reject_line(line, _why_not_json(text), text)
        else:
            yield line, record, int(replay[1]) / 1000 if replay else None


def _by_value(recording: Recording) -> Iterator[Record]:
    """The items of an array, or objects one after another, without holding the whole file."""
    decoder, blocks = json.JSONDecoder(), read_blocks(recording)
    text, at, line, ended = "", 0, 1, False
    while True:
        between = _BETWEEN_RECORDS.match(text, at)
        start = between.end() if between else at
        try:
            record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            if ended and start == len(text):
                return
            if ended or len(text) - start > LONGEST_RECORD:
                line += text.count("\n", at, getattr(error, "pos", start))
                cause = f"this is not valid JSON ({getattr(error, 'msg', 'too deeply nested')})"
                raise recording.error(cause, "Correct that line, or export the file again.", line) from None
            block = next(blocks, "")
            text, at, ended = text[at:] + block, 0, not block
            continue
        yield line + text.count("\n", at, start), record, None
        line, at = line + text.count("\n", at, end), end
