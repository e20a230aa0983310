"""Decides whether a frame is stored or set aside."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pydantic_core import from_json

from vttsi_pipeline.collector.account import Credentials
from vttsi_pipeline.collector.files import RollingFiles, naming
from vttsi_pipeline.collector.retrying import Say
from vttsi_pipeline.collector.timing import Timing

Message = dict[str, Any]
_FIELD_OF_EACH_MESSAGE = {"bsm": "bsmJson", "psm": "psmJson", "spat": "spat", "map": "intersections"}
_KEPT_BYTES_PER_FRAME = 64 << 10
_LARGEST_FILE_BYTES = 8 << 20
_SECONDS_BETWEEN_WARNINGS = 60


class SetAside:
    """Keeps the start of each unusable frame. When its file is full, that replaces the one before it."""

    def __init__(self, path: Path, credentials: Credentials, timing: Timing, say: Say) -> None:
        self._path, self._credentials, self._timing, self._say = path, credentials, timing, say
        self._count, self._warned = 0, 0.0

    def add(self, stream: str, reason: str, frame: bytes) -> None:
        now = self._timing.clock()
        # Credentials go first, since the cut could leave half of one.
        start = self._credentials.removed_from(frame)[:_KEPT_BYTES_PER_FRAME]
        record = {
            "time": datetime.fromtimestamp(now, UTC).isoformat(timespec="seconds"),
            "stream": stream,
            "reason": reason,
            "frame": start.decode(errors="backslashreplace"),
        }
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with naming(self._path), self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")
            is_full = file.tell() >= _LARGEST_FILE_BYTES
        if is_full:
            self._path.replace(self._path.with_suffix(".older.jsonl"))
        self._count += 1
        if abs(now - self._warned) >= _SECONDS_BETWEEN_WARNINGS:
            self._warned = now
            self._say(
                f"Warning: a {stream.upper()} frame was set aside in {self._path}, because {reason} "
                f"({self._count:,} so far)."
            )


class Frames:
    def __init__(self, files: RollingFiles, set_aside: SetAside, credentials: Credentials) -> None:
        self.files, self.set_aside, self._credentials = files, set_aside, credentials

    def take(self, stream: str, frame: bytes) -> list[Message] | None:
        """Store a frame as one line, and return its messages. None if it was set aside."""
        messages = self.messages_in(stream, frame)
        if messages:
            # In valid JSON, a line break can only be space between values.
            self.files.add(frame.strip().replace(b"\n", b" ").replace(b"\r", b" "))
        return messages

    def messages_in(self, stream: str, frame: bytes) -> list[Message] | None:
        try:
            return self._checked(_FIELD_OF_EACH_MESSAGE[stream], frame)
        except ValueError as error:
            self.set_aside.add(stream, str(error), frame)
            return None

    def _checked(self, field: str, frame: bytes) -> list[Message]:
        """One bad message does not cost the others in its frame: the pipeline quarantines it."""
        try:
            value = from_json(frame)
        except ValueError:
            raise ValueError("it is not valid JSON") from None
        items = value if isinstance(value, list) else [value]
        messages = [each for each in items if isinstance(each, dict) and field in each]
        if items and not messages:
            raise ValueError(f"it holds no message with the field {field}")
        if self._credentials.are_in(frame):
            raise ValueError("it repeats a secret, a token or a key")
        return messages


def intersection_ids(body: Any) -> set[int]:
    """Those that a SPaT or a MAP names. J2735 allows 16 bits, and nothing else may get into an address."""
    try:
        named = [each["id"]["id"] for each in body["intersections"]]
    except (LookupError, TypeError):
        return set()
    return {each for each in named if type(each) is int and 0 <= each < 1 << 16}
