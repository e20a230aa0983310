"""The verdict of a check, as steps report it and assets pass it to Dagster."""

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_SHOWN = 10


@dataclass(frozen=True)
class Check:
    """Errors stop the run before anything is written. Warnings do not."""

    name: str
    summary: str
    errors: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, name: str, summary: str, errors: Iterable[str] = (), warnings: Iterable[str] = ()) -> "Check":
        return cls(name, summary, _first_few(errors), _first_few(warnings))


def any_errors(checks: Iterable[Check]) -> bool:
    return any(check.errors for check in checks)


def _first_few(messages: Iterable[str]) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    more = [f"And {len(distinct) - _MOST_SHOWN:,} more."] if len(distinct) > _MOST_SHOWN else []
    return (*distinct[:_MOST_SHOWN], *more)
