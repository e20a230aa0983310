"""How a table is described. The descriptions themselves are in `data_contracts`."""

from dataclasses import dataclass
from typing import Literal

ColumnType = Literal["text", "time", "number", "integer", "flag"]


@dataclass(frozen=True)
class Column:
    """One column: its meaning, and the values that it may hold. Bounds are inclusive.

    A computed number is rounded to `decimals` places, or to its leading `bits` if it may be very small.
    """

    name: str
    type: ColumnType
    description: str
    required: bool = False
    minimum: float | None = None
    maximum: float | None = None
    allowed: tuple[str, ...] | None = None
    decimals: int | None = None
    bits: int | None = None


@dataclass(frozen=True)
class TableSchema:
    """A table's contract. A required column has a value in every row."""

    name: str
    description: str
    columns: tuple[Column, ...]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def column(self, name: str) -> Column:
        return self.columns[self.names.index(name)]
