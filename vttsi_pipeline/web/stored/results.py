"""A project's stored results: its intersections, its models, and how far its index reaches."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.project import Project
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.web.schemas import ModelFacts
from vttsi_pipeline.web.stored.lake_reader import SITE, Identity, Ids, LakeReader, decoded

INDEX = "index"
_WATCHED = (
    *("intersections", "sites", "roads", "weather", "matched_crashes"),
    *(INDEX, "events", "conflicts", "screening", "ingestion"),
)


class Refusal(VttsiError):
    """A request that cannot be answered, with its HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Sites:
    identity: Identity
    rows: pa.Table

    def __len__(self) -> int:
        return self.rows.num_rows

    @cached_property
    def ids(self) -> pa.Array:
        return self.rows[SITE].cast(pa.string()).combine_chunks()

    @cached_property
    def positions(self) -> dict[str, int]:
        return {id_: position for position, id_ in enumerate(self.ids.to_pylist())}

    def traits(self, names: Iterable[str]) -> pa.Table:
        """These columns. A table of release 0.1.0 lacks some, and all its sites are listed ones."""
        absent = {"source": pa.repeat("list", len(self))}
        stored, empty = decoded(self.rows), pa.nulls(len(self), pa.string())
        return pa.table({n: stored[n] if n in stored.schema.names else absent.get(n, empty) for n in names})

    def chosen(self, asked: list[str]) -> Ids:
        for unknown in sorted(id_ for id_ in asked if id_ not in self.positions):
            raise Refusal(404, f"There is no intersection {unknown!r}. /api/v1/intersections lists them.")
        return tuple(sorted(set(asked))) or None


@dataclass(frozen=True)
class Extent:
    """`newest` is the last scored bin that has counts and has begun. A few filled bins may follow it."""

    first: datetime
    newest: datetime


class Results:
    def __init__(self, project: Project) -> None:
        self.project, self.reader = project, LakeReader(project.lake)
        self.stale_after = timedelta(minutes=project.config.live.stale_after_minutes)

    def sites(self) -> Sites:
        stored = tuple(map(self.reader.identity, ("intersections", "sites")))
        table = self.reader.derived(("sites table", stored), lambda: self.project.lake.sites_table)
        identity = self.reader.identity(table)

        def read() -> Sites:
            if not (rows := self.reader.read(table)):
                raise Refusal(409, "This project has no results yet. Run `vttsi run` on it first.")
            return Sites(identity, rows)

        return self.reader.derived(("sites", identity), read)

    def revision(self, tables: tuple[str, ...] = _WATCHED) -> str:
        """Changes whenever a file of these tables does."""
        reader = self.reader
        return hash_values(
            [reader.identity(name, part or None) for name in tables for part in reader.parts(name)]
        )

    def extent(self) -> Extent | None:
        """None while nothing is scored. A row that is dated in the future does not make a feed look live."""
        now = datetime.now(UTC)
        if (scored := self._last_time(INDEX, "bin_start", now)) is None:
            return None
        footers = (self.reader.footer(INDEX, day) for day in self.reader.days(INDEX))
        first = next((min(ends) for each in footers if each and (ends := each.ends("bin_start"))), scored)
        fed = self._last_time("counts", "timestamp", now), self._last_time("v2x_features", "bin_start", now)
        return Extent(first.astimezone(UTC), min(scored, max(filter(None, fed), default=scored)))

    def models(self) -> list[ModelFacts]:
        """The models that scored the stored index, in the order of their use; else that of the screening."""

        def used() -> list[str]:
            return named(INDEX) or named("screening")

        def named(table: str) -> list[str]:
            footers = (self.reader.footer(table, part) for part in self.reader.parts(table))
            return list(dict.fromkeys(id_ for footer in footers if footer for id_ in footer.ends("model_id")))

        models = []
        for model_id in self.reader.derived(("models", self.revision((INDEX, "screening"))), used):
            with contextlib.suppress(VttsiError, OSError):  # The stored scores stand without their model.
                models.append(self.model(model_id))
        return sorted(models, key=lambda each: each.trained_until)

    def model(self, model_id: str) -> ModelFacts:
        def read() -> ModelFacts:
            model = self.project.models.load(model_id)[0]
            return ModelFacts(
                model_id=model_id,
                method=model.recipe.method,
                alpha=model.recipe.settings.alpha,
                max_step=model.recipe.max_step,
                outcome=model.isotonic.outcome,
                trained_until=model.trained_until,
                warnings=list(model.warnings),
            )

        return self.reader.derived(("model", model_id), read)  # The id is a hash of the content.

    def reports(self) -> dict[str, Path]:
        """The reports that have been written, by their name in addresses."""
        project = self.project
        paths = {f"model-{each.model_id}": project.models.card_path(each.model_id) for each in self.models()}
        paths |= {
            "screening": project.reports / "screening.html",
            "validation": project.output / "validation" / "report.html",
            "conflicts": project.reports / "conflicts.html",
            "functional-spf": project.reports / "functional_spf.html",
        }
        return {name: path for name, path in paths.items() if path.is_file()}

    def _last_time(self, table: str, column: str, now: datetime) -> datetime | None:
        """The latest time up to now. Reads only footers, except of a day that reaches into the future."""
        for day in reversed(self.reader.days(table)):
            footer = self.reader.footer(table, day) if day <= now.date() else None
            last = max(footer.ends(column), default=None) if footer else None
            if last and last > now and (rows := self.reader.read(table, day, [column])) is not None:
                last = pc.max(rows.filter(pc.field(column) <= now)[column]).as_py()
            if last:
                return last.astimezone(UTC)
        return None
