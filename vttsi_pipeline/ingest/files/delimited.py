"""CSV and its kin as a source of cells, streamed in blocks that two threads split."""

import re
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.ingest.files.decoding import text_blocks
from vttsi_pipeline.ingest.files.headers import (
    LINES_SEARCHED,
    SEPARATORS,
    Recogniser,
    Shape,
    find_shape,
    settings_without_a_header,
)
from vttsi_pipeline.ingest.files.ngsim import as_tabs
from vttsi_pipeline.ingest.files.records import Splitter
from vttsi_pipeline.ingest.files.source import MAX_COLUMNS, SAMPLE_ROWS, Chunk, Source
from vttsi_pipeline.ingest.files.unpacking import Payload
from vttsi_pipeline.ingest.journal import Journal
from vttsi_pipeline.ingest.names import shown
from vttsi_pipeline.ingest.rows import NoRowsError
from vttsi_pipeline.ingest.settings import FileMapping

_THREADS = 2
_BYTES_OF_A_PAGE = 20_000
# A number in which this mark cannot be separating thousands.
_DECIMAL = r"^\s*-?(\d+{0}(\d{{1,2}}|\d{{4,}})|(0|\d{{4,}}){0}\d+|\d{{1,3}}({1}\d{{3}})+{0}\d+)\s*$"
_MARKUP = re.compile(
    r"<(!|\?xml|(html|head|body|meta|script|style|title|table|div|h1|br|kml|error)\b)", re.IGNORECASE
)
_ERROR_MESSAGE = re.compile(
    r"((http|error)\W*)?([45]\d\d\b|not found|forbidden|unauthorized|access denied|internal server error)"
    r"[^,;\t\n]{0,200}",
    re.IGNORECASE,
)


def check_width(width: int, journal: Journal) -> None:
    if width > MAX_COLUMNS:
        cause = f"it has {width:,} columns, and the limit is {MAX_COLUMNS:,}"
        raise journal.refusal(cause, "Save it with only the columns that are needed.")


class DelimitedSource(Source):
    def __init__(self, payload: Payload, encoding: str, mapping: FileMapping, recognise: Recogniser) -> None:
        self._payload, self._encoding, journal = payload, encoding, payload.journal
        first = next(text_blocks(payload, encoding), b"")
        _refuse_what_is_no_table(payload.head(_BYTES_OF_A_PAGE).decode(encoding, "ignore"), journal)
        self.shape = _shape_of(first, journal, mapping, recognise)
        self.heading = self.shape.heading
        width = len(self.heading.names)
        check_width(width, journal)
        # Some programs leave out the separators before a row's empty last cells. Elsewhere that is a fault.
        is_habit = self.shape.short_rows >= max(3, self.shape.full_rows / 4)
        self._splitter = Splitter(
            self.shape.separator, width, width // 2 + 1 if is_habit else width, range(width)
        )
        self.sample = self._take_sample(as_tabs(first) if self.shape.is_lined_up else first)
        self.decimal = mapping.decimal or self._detect_decimal()
        if self.shape.header_line > 1:
            journal.note(f"The header is on line {self.shape.header_line}.")

    def describe(self) -> str:
        if self.shape.is_lined_up:
            return "Text without a header, with the columns of NGSIM."
        separator = SEPARATORS.get(self.shape.separator, shown(self.shape.separator))
        decimal = ", with decimal commas" if self.decimal == "," else ""
        return f"Text in {self._encoding.upper()}, separated by {separator}{decimal}."

    def chunks(self, text: Collection[int], numbers: Collection[int] = ()) -> Iterator[Chunk]:
        splitter = replace(self._splitter, text=text, numbers=numbers)
        pending: deque[Future[Chunk]] = deque()
        line = self.shape.data_line
        with ThreadPoolExecutor(_THREADS) as pool:
            for block, following in pairwise(chain(self._blocks(), [None])):
                assert block is not None
                count = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
                # A small file is not worth a thread.
                if following is None and not pending:
                    yield splitter.split(block, line, count)
                    return
                pending.append(pool.submit(splitter.split, block, line, count))
                line += count
                if len(pending) > _THREADS:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def _blocks(self) -> Iterator[bytes]:
        """Blocks of whole rows, from the first row of data."""
        blocks = text_blocks(self._payload, self._encoding)
        if self.shape.is_lined_up:
            blocks = map(as_tabs, blocks)
        held = self._below_header(next(blocks))
        for number, block in enumerate(blocks):
            # The first block is short, for a quick look at the header; it is not worth a batch of its own.
            if number == 0 or not block.endswith(b"\n"):
                held += block
                continue
            end = self._splitter.last_boundary(held)
            if end:
                yield held[:end]
            held = held[end:] + block
        if held:
            yield held

    def _below_header(self, first: bytes) -> bytes:
        parts = first.split(b"\n", self.shape.data_line - 1)
        return parts[-1] if len(parts) == self.shape.data_line else b""

    def _take_sample(self, first: bytes) -> Chunk:
        lines = self._below_header(first).removesuffix(b"\n").split(b"\n", SAMPLE_ROWS)[:SAMPLE_ROWS]
        chunk = self._splitter.split(b"\n".join(lines) + b"\n", self.shape.data_line, len(lines))
        columns = {index: column.dictionary_decode() for index, column in chunk.columns.items()}
        return replace(chunk, columns=columns)

    def _detect_decimal(self) -> str | None:
        cells = pa.concat_arrays([column[:200] for column in self.sample.columns.values()])
        points, commas = (
            pc.sum(pc.match_substring_regex(cells, _DECIMAL.format(*marks))).as_py() or 0
            for marks in ((r"\.", ","), (",", r"\."))
        )
        if commas > points:
            return ","
        return "." if points or self.shape.separator == "," else None


def _is_row_in_one_cell(line: str, recognise: Recogniser) -> bool:
    found = re.fullmatch(r'"((?:[^"]|"")*+)"\W*', line)
    return bool(found and any(recognise(found[1].split(mark)) > 1 for mark in SEPARATORS))


def _refuse_what_is_no_table(start: str, journal: Journal) -> None:
    """A download that failed leaves the server's answer under the name of the data."""
    start = start.lstrip("\ufeff").strip()
    again = "The download may have failed, or needs a login. Download the data again, as CSV."
    if _ERROR_MESSAGE.fullmatch(start):
        raise journal.refusal(f"this is a server's error message ({shown(start)}), not a table", again)
    if not _MARKUP.match(start):
        return
    if re.search(r"(?i)office:(spreadsheet|excel)|\A(<(meta|style)[^<]*(</style>\s*)?)*<table", start):
        cause = "this is a spreadsheet that was saved as a web page or XML"
        raise journal.refusal(cause, "Open it in a spreadsheet program, and save it as xlsx or CSV.")
    title = re.search(r"(?i)<(?:title|h1|message)[^<>]*>\s*([^<]+)", start)
    what = (
        "a web page (HTML)"
        if re.search(r"(?i)<(!doctype html|html|head|body)", start)
        else "a web page or XML"
    )
    named = f" that says {shown(title[1].strip())}" if title else ""
    raise journal.refusal(f"this is {what}{named}, not a table", again)


def _shape_of(first: bytes, journal: Journal, mapping: FileMapping, recognise: Recogniser) -> Shape:
    if not first.strip(b' \t\n,;"'):
        raise NoRowsError(journal.name, "the file is empty", "Export it again, or remove it.")
    lines = [line.decode() for line in first.split(b"\n", 2 * LINES_SEARCHED)[: 2 * LINES_SEARCHED]]
    check_width(max(lines[0].count(mark) for mark in SEPARATORS) + 1, journal)
    shape = find_shape(lines, recognise, mapping.separator, mapping.header_line)
    if shape is None:
        example = next(line for line in lines if line.strip())
        if _is_row_in_one_cell(example, recognise):
            cause = "each row is in a single quoted cell, as when a spreadsheet opened it with the wrong separator"
            raise journal.refusal(
                cause, "Use the file as it was downloaded, or split it with Text to Columns."
            )
        raise journal.needs_mapping(
            f"no row of column names was found; the file starts {shown(example)}. Say where it is, if it has one",
            *settings_without_a_header(lines, mapping.separator),
        )
    return shape
