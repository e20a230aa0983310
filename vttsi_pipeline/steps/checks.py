"""The verdict of a check, as steps report it and assets pass it to Dagster."""

from collections.abc import Iterable
from dataclasses import dataclass

MOST_SHOWN = 10


@dataclass(frozen=True)
class Check:
    """An error means that something was not used or not written, and makes a command exit with 1."""

    name: str
    summary: str
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, summary: str, errors: Iterable[str] = (), warnings: Iterable[str] = ()) -> "Check":
        return cls(name, summary, _first_few(errors), _first_few(warnings))


def held_back(reason: str, has_good_version: bool) -> str:
    """What is said of a file that cannot be used. The reason may end in a mapping to paste."""
    outcome = "its last good version stays in use" if has_good_version else "the other files are used"
    return reason + ("\n\n" if "\n" in reason else " ") + f"The file is held back, and {outcome}."


def _first_few(messages: Iterable[str]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    more = [f"And {len(distinct) - MOST_SHOWN:,} more."] if len(distinct) > MOST_SHOWN else []
    return (*distinct[:MOST_SHOWN], *more)
