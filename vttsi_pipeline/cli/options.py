"""Arguments that several commands take."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from vttsi_pipeline.errors import UsageError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The project folder.", show_default=False)]
FirstDay = Annotated[str | None, typer.Option("--from", metavar="DAY", help="First UTC day, as 2024-03-01.")]
LastDay = Annotated[str | None, typer.Option("--to", metavar="DAY", help="Last UTC day, included.")]
Intersections = Annotated[
    list[str] | None, typer.Option("--intersection", metavar="ID", help="Only this one; may be repeated.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show Dagster's log.")]


def day_range(first: str | None, last: str | None) -> tuple[date, date]:
    start, end = _day(first, "--from", date.min), _day(last, "--to", date.max)
    if start > end:
        raise UsageError(f"--from {start} is after --to {end}. Swap them.")
    return start, end


def month(text: str, flag: str) -> str:
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])(-01)?", text):
        raise UsageError(f"{flag} {text!r} is not a month. Write it as 2024-03.")
    return text[:7]


def _day(text: str | None, flag: str, default: date) -> date:
    try:
        return default if text is None else date.fromisoformat(text)
    except ValueError:
        raise UsageError(f"{flag} {text!r} is not a day. Write it as 2024-03-01.") from None
