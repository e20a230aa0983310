"""The rolling files under `data/v2x/`, with their records of listening."""

import gzip
import json
import os
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from vttsi_pipeline.collector.retrying import Say
from vttsi_pipeline.collector.timing import Timing
from vttsi_pipeline.storage.files import remove_leftovers, replacing

STREAMS = ("bsm", "psm", "spat")
_PARTIAL = ".partial"
_GZIP = 16 + zlib.MAX_WBITS
# What zlib writes at a flush: all that comes before it can be unpacked.
_END_OF_SAVE = b"\x00\x00\xff\xff"


class RollingFiles:
    """Gathers lines in memory, compressed. Each `save` appends them to a hidden file, and then says
    when each stream was heard, so that no file claims to have listened for messages that it lacks.
    """

    def __init__(self, folder: Path, timing: Timing) -> None:
        self._folder, self._timing = folder, timing
        self._file: _OpenFile | None = None
        self._unsaved_spans: list[tuple[str, int, int]] = []

    def add(self, line: bytes) -> None:
        self._open_file().add(line)

    def listened(self, stream: str, start_ms: int, end_ms: int) -> None:
        for span in self._unsaved_spans:
            if (span[0], span[2]) == (stream, start_ms):
                self._unsaved_spans.remove(span)
                start_ms = span[1]
                break
        self._unsaved_spans.append((stream, start_ms, end_ms))

    def save(self, finish: bool = False) -> None:
        """After an OSError, the hidden file is left for `recover`."""
        for span in self._unsaved_spans:
            self.add(_listening(*span))
        self._unsaved_spans.clear()
        # It is put back only after a whole write, since nothing can follow a broken one.
        file, self._file = self._file, None
        if file is None:
            return
        if finish or self._timing.clock() // self._timing.file_s != file.opened // self._timing.file_s:
            file.finish()
        else:
            file.save()
            self._file = file

    def seconds_to_next_save(self) -> float:
        return min(self._timing.save_s, -self._timing.clock() % self._timing.file_s)

    def _open_file(self) -> "_OpenFile":
        if self._file is None:
            self._file, now = _OpenFile(self._folder, self._timing.clock()), self._timing.now_ms()
            # A log without such records would be taken to listen over its whole span.
            for stream in STREAMS:
                self._file.add(_listening(stream, now, now))
        return self._file


class _OpenFile:
    def __init__(self, folder: Path, opened: float) -> None:
        name = f"{datetime.fromtimestamp(opened, UTC):%Y-%m-%d/%H%M%S}-{uuid.uuid4().hex[:8]}.jsonl.gz"
        self.opened, self._path = opened, folder / name
        self._partial = self._path.with_name(f".{self._path.name}{_PARTIAL}")
        self._packer, self._unsaved = zlib.compressobj(wbits=_GZIP), bytearray()

    def add(self, line: bytes) -> None:
        self._unsaved += self._packer.compress(line + b"\n")

    def save(self) -> None:
        self._append(self._packer.flush(zlib.Z_SYNC_FLUSH))

    def finish(self) -> None:
        self._append(self._packer.flush(zlib.Z_SYNC_FLUSH) + self._packer.flush())
        self._partial.replace(self._path)

    def _append(self, ending: bytes) -> None:
        self._partial.parent.mkdir(parents=True, exist_ok=True)
        with naming(self._partial), self._partial.open("ab") as file:
            file.write(self._unsaved + ending)
            file.flush()
            os.fsync(file.fileno())
        self._unsaved.clear()


def _listening(stream: str, start_ms: int, end_ms: int) -> bytes:
    return json.dumps({"listening": stream, "from": start_ms, "to": end_ms}).encode()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """The error of a failed write does not say which file it was."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def recover(folder: Path, say: Say) -> None:
    """Finish the files of a collector that was killed. Only safe under the collector's lock."""
    for partial in sorted(folder.glob(f"*/.*.jsonl.gz{_PARTIAL}")):
        path = partial.with_name(partial.name[1:].removesuffix(_PARTIAL))
        remove_leftovers(path)
        saves = _saved_lines(partial.read_bytes())
        # An empty file must never appear, since the pipeline would refuse it.
        if first := next(saves, None):
            with naming(path), replacing(path) as temporary, gzip.open(temporary, "wb", 6) as file:
                file.write(first)
                file.writelines(saves)
            say(f"Recovered {path}, which an earlier collector left unfinished.")
        partial.unlink()


def _saved_lines(packed: bytes) -> Iterator[bytes]:
    """The lines of each whole save. A power cut can leave anything after the last of them."""
    unpacker, rest = zlib.decompressobj(_GZIP), b""
    with suppress(zlib.error):
        for save in packed.split(_END_OF_SAVE)[:-1]:
            lines, end, rest = (rest + unpacker.decompress(save + _END_OF_SAVE)).rpartition(b"\n")
            if end:
                yield lines + end
