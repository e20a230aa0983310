"""Gives a file's bytes, unpacked if it is compressed. Formats are told by content, never by name."""

import bz2
import gzip
import io
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

import pyarrow as pa

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.ingest.journal import Journal
from vttsi_pipeline.ingest.names import listed

MEGABYTE = 2**20
# Tables compress 5 to 30 times. Far more than that is an accident or an attack.
MAX_UNPACKED_RATIO = 200
ALWAYS_UNPACKED_BYTES = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 20_000 * MEGABYTE
SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")

_PROBE_BYTES = 2**14
_TEMPORARY = (".part", ".partial", ".tmp", ".temp", ".crdownload", ".download", ".swp", ".lock", ".bak", "~")
_SIDECARS = (*SHAPEFILE_PARTS, ".sbn", ".sbx", ".qix", ".qmd", ".qpj", ".xml", "-wal", "-shm", "-journal")
_DOCUMENTS = (".md", ".pdf", ".md5", ".sha256", "thumbs.db", "desktop.ini", "readme", "readme.txt")
_NO_DATA = (*_TEMPORARY, *_SIDECARS, *_DOCUMENTS)
_CODECS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda path: pa.input_stream(path, compression="zstd")),
}
# zipfile raises RuntimeError for a password or a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def is_data_file(path: str | PurePath) -> bool:
    """False for hidden and temporary files, a shapefile's other parts, and documents that come with data."""
    name = (path.rpartition("/")[2] if isinstance(path, str) else path.name).lower()
    return not name.startswith((".", "~$")) and not name.endswith(_NO_DATA)


def data_members(path: Path) -> list[str]:
    """The data files in a zip archive. Any other file has none, and nor has a damaged archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            names = [member.filename for member in archive.infolist() if not member.is_dir()]
    except _DAMAGE:
        return []
    return [] if _is_office_document(names) else sorted({n for n in names if is_data_file(PurePosixPath(n))})


def _is_office_document(names: list[str]) -> bool:
    return "[Content_Types].xml" in names or "mimetype" in names


class Payload:
    """The content of a plain file, of a compressed one, or of a zip archive's `member` or only data file."""

    def __init__(self, path: Path, journal: Journal, member: str | None = None) -> None:
        if not path.is_file():
            cause = "this is not an ordinary file" if path.exists() else "no such file"
            raise journal.refusal(cause, "Give the path of one data file.")
        self.path, self.journal = path, journal
        self.packing: str | None = None
        self._member = member
        self._open: Callable[[], Any] = partial(path.open, "rb")
        ratio_limit = max(ALWAYS_UNPACKED_BYTES, MAX_UNPACKED_RATIO * path.stat().st_size)
        self.limit = min(ratio_limit, MAX_UNPACKED_BYTES)
        magic = self.head(6)
        for start, (name, opener) in _CODECS.items():
            if magic.startswith(start):
                self.packing, self._open = name, partial(opener, path)
                self._refuse_a_bomb(opener)
        if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            self._choose_member()
        if self.packing:
            journal.note(f"Unpacked from {self.packing}.")

    def head(self, size: int) -> bytes:
        with self._explaining_damage(), self._open() as stream:
            return stream.read(size)

    def pieces(self, first_size: int, size: int) -> Iterator[bytes]:
        total = 0
        with self._explaining_damage(), self._open() as stream:
            while piece := stream.read(size if total else first_size):
                total += len(piece)
                if self.packing and total > self.limit:
                    raise self.too_large(self.limit)
                yield piece

    def as_file(self, cleanup: ExitStack, suffix: str = "") -> Path:
        """The content on disk, for formats that are not read from start to end. GDAL needs a `suffix`."""
        if not self.packing and self.path.name.lower().endswith(suffix):
            return self.path.resolve()
        # Names inside an archive never become paths.
        target = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / f"content{suffix}"
        with target.open("wb") as output:
            output.writelines(self.pieces(MEGABYTE, MEGABYTE))
        if self._member and suffix == ".shp":
            wanted = {self._member[:-4].lower() + part: part for part in SHAPEFILE_PARTS}
            with self._explaining_damage(), zipfile.ZipFile(self.path) as archive:
                for name in archive.namelist():
                    if name.lower() in wanted:
                        target.with_suffix(wanted[name.lower()]).write_bytes(archive.read(name))
        return target

    def too_large(self, limit: int) -> InputError:
        cause = f"it unpacks to more than {limit // MEGABYTE:,} MB, the limit for a file of its size and type"
        return self.journal.refusal(cause, "If it is sound, save it as plain CSV or split it.")

    def _refuse_a_bomb(self, opener: Callable[[Any], Any]) -> None:
        """If the first bytes swell suspiciously, measure the whole now: unpacking is far quicker than parsing."""
        with self.path.open("rb") as file:
            start = io.BytesIO(file.read(_PROBE_BYTES))
        suspicious = _PROBE_BYTES * MAX_UNPACKED_RATIO // 2
        try:
            with opener(start) as stream:
                if len(stream.read(suspicious)) < suspicious:
                    return
        except _DAMAGE:  # The probe ends in mid-stream, as that of a sound file does.
            return
        for _ in self.pieces(MEGABYTE, MEGABYTE):
            pass

    def _choose_member(self) -> None:
        with self._explaining_damage("zip"), zipfile.ZipFile(self.path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
        if sum(member.file_size for member in members) > self.limit:
            raise self.too_large(self.limit)
        names = [member.filename for member in members]
        if _is_office_document(names):
            return  # It is read as it is.
        names = [self._member] if self._member else data_members(self.path)
        if len(names) != 1:
            cause = f"the archive holds {len(names)} data files" + (f" ({listed(names)})" if names else "")
            raise self.journal.refusal(cause, "Unpack it, or zip each file alone.")
        self.packing, self._member, self._open = "zip", names[0], self._open_member

    @contextmanager
    def _open_member(self) -> Iterator[Any]:
        with zipfile.ZipFile(self.path) as archive, archive.open(str(self._member)) as stream:
            yield stream

    @contextmanager
    def _explaining_damage(self, packing: str | None = None) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            if not (packing or self.packing):
                raise self.journal.refusal(f"it cannot be read ({error})", "Check its permissions.") from None
            cause = f"this {packing or self.packing} file is truncated or damaged ({error})"
            raise self.journal.refusal(cause, "Download or save it again.") from None
