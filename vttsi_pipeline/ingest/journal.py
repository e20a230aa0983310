"""Keeps what a reader detected and assumed about a file, and words its refusals."""

import glob
import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import PurePath

from vttsi_pipeline.errors import InputError


def toml_text(value: object) -> str:
    """A string or a list of strings as TOML. JSON's escapes are a subset of TOML's."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class Journal:
    name: str
    kind: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _tallies: Counter[tuple[bool, str]] = field(default_factory=Counter)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def tally(self, text: str, count: float, *, warn: bool = True) -> None:
        """Add to a count that is reported once, as "text: count", when the file has been read."""
        self._tallies[warn, text] += int(count)

    def close(self) -> None:
        for (warn, text), count in self._tallies.items():
            if count:
                (self.warn if warn else self.note)(f"{text}: {count:,}.")
        self._tallies.clear()

    def refusal(self, cause: str, remedy: str, line: int | None = None) -> InputError:
        return InputError(self.name, cause, remedy, line)

    def needs_mapping(self, cause: str, *settings: str, line: int | None = None) -> InputError:
        """A refusal that these lines of a mapping would lift."""
        return self.refusal(
            cause, f"Add this to vttsi.toml, and adjust it:\n\n{self.mapping(*settings)}", line
        )

    def mapping(self, *settings: str) -> str:
        files = toml_text(glob.escape(PurePath(self.name).name))
        return "\n".join(["[[ingest.mapping]]", f'kind = "{self.kind}"', f"files = {files}", *settings])
