"""Compares headers and labels whatever their case, spacing, accents or punctuation."""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_SPEED_UNITS = {
    "mph": re.compile(r"(?<![a-z])(mph|mi/h|miles per hour)(?![a-z])"),
    "kmh": re.compile(r"(?<![a-z])(km[/_. ]?h(r|our)?|km?ph)(?![a-z])"),
    "mps": re.compile(r"(?<![a-z])(mps|m/s)(?![a-z])"),
}
METRES_PER_SECOND = {"mph": 0.44704, "kmh": 1 / 3.6, "mps": 1.0}
_QUALIFIER = re.compile(r"(?<=..)(mph|kmh|kph|mps|utc|gmt|local|wgs84|deg|degrees|dd|hhmm)$")
_BRACKETS = re.compile(r"[(\[].*?[)\]]")


@lru_cache(maxsize=16_384)
def words(text: str) -> tuple[str, ...]:
    """NB_LeftTurn gives nb, left, turn."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).replace("#", " no ").replace("%", " pct ")
    return tuple(re.findall(r"[^\W\d_]+|\d+", plain.casefold()))


@lru_cache(maxsize=16_384)
def key(text: str) -> str:
    return "".join(words(text))


@lru_cache(maxsize=16_384)
def keys(header: str) -> tuple[str, str]:
    """A header's key as it is, and without a unit or remark: "Speed (km/h)" gives speedkmh and speed."""
    return key(header), _QUALIFIER.sub("", key(_BRACKETS.sub("", unicodedata.normalize("NFKC", header))))


def speed_unit_in(text: str) -> str | None:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text)).lower()
    return next((unit for unit, pattern in _SPEED_UNITS.items() if pattern.search(text)), None)


def without_speed_unit(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern in _SPEED_UNITS.values():
        text = pattern.sub("", text)
    return text


def find_columns(wanted: str, header: Sequence[str]) -> list[int]:
    """The columns that a mapping means by a name, "this|or that", a pattern with *, or "#2"."""
    if wanted in header:
        return [index for index, name in enumerate(header) if name == wanted]
    for name in wanted.split("|"):
        if re.fullmatch(r"#[1-9]\d*", name):
            found = [int(name[1:]) - 1] if int(name[1:]) <= len(header) else []
        elif "*" in name:
            pattern = "*".join(key(part) for part in name.split("*"))
            found = [i for i, each in enumerate(header) if each and fnmatch.fnmatchcase(key(each), pattern)]
        else:
            found = [i for i, each in enumerate(header) if key(name) and key(name) == keys(each)[0]]
        if found:
            return found
    return []


def shown(text: object, limit: int = 60) -> str:
    """A value from a file, short and safe to print."""
    text = "".join(c if c.isprintable() else " " for c in str(text)[: limit + 1])
    return f'"{text[:limit]}..."' if len(text) > limit else f'"{text}"'


def listed(values: Sequence[object], limit: int = 6) -> str:
    more = f" and {len(values) - limit} more" if len(values) > limit else ""
    return ", ".join(map(shown, values[:limit])) + more
