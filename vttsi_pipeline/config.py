"""`vttsi.toml`: its sections, and errors that say which key to change."""

import difflib
import re
import tomllib
import typing
import zoneinfo
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, Field, ValidationError, ValidationInfo, field_validator

from vttsi_pipeline.errors import InputError
from vttsi_pipeline.features.conditions.calendar import check_holidays
from vttsi_pipeline.features.settings import FeatureSettings
from vttsi_pipeline.ingest.registry import check_mapping
from vttsi_pipeline.ingest.settings import IngestSettings, ReadingSettings
from vttsi_pipeline.model.settings import ModelSettings, Recipe
from vttsi_pipeline.network.settings import NetworkSettings
from vttsi_pipeline.recordings.conflicts.settings import ConflictSettings
from vttsi_pipeline.recordings.functional.settings import FunctionalSettings
from vttsi_pipeline.recordings.video.settings import VideoSettings
from vttsi_pipeline.screening.settings import ScreeningSettings
from vttsi_pipeline.settings import Settings
from vttsi_pipeline.validation.settings import ValidationSettings

CONFIG_FILE = "vttsi.toml"
Section = TypeVar("Section", bound=BaseModel)


class CalibrationSettings(Settings):
    pinned_model: str | None = Field(None, description="Score every bin with this model id.")
    max_training_bins: int = Field(
        1_500_000, ge=1_000, description="Past this many bins, a model is fitted on a sample of whole days."
    )


class LiveSettings(Settings):
    window_days: int = Field(30, ge=1, le=90, description="Days that `intersection_index` reaches back.")
    end: datetime | None = Field(None, description="Where that window ends, if not now.")
    intersections: tuple[str, ...] | None = Field(
        None, description="Ids with partitions of their own. Default: all, if there are at most 12."
    )
    settle_seconds: float = Field(3, ge=0, description="How long a file must stay unchanged to be read.")
    stale_after_minutes: int = Field(
        60, ge=15, description="Counts or V2X streams older than this fail the freshness check."
    )
    keep_v2x_days: int | None = Field(
        None, ge=1, description="Older raw files of `vttsi collect` are deleted. Default: none is."
    )


class ExecutionSettings(Settings):
    broker_url: str | None = Field(
        None,
        pattern=r"^rediss?://",
        description="A Redis URL: days then run on Celery workers. VTTSI_BROKER_URL overrides it.",
    )
    keep_runs_days: int | None = Field(
        None, ge=1, le=36_500, description="Older runs are deleted from Dagster's history. Default: none is."
    )


class Config(ReadingSettings):
    """A project's settings. Only `timezone` has no default."""

    name: str = "Unnamed project"
    method: Literal["calibrated", "published"] = "calibrated"
    network: NetworkSettings = NetworkSettings()
    features: FeatureSettings = FeatureSettings()
    model: ModelSettings = ModelSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    live: LiveSettings = LiveSettings()
    execution: ExecutionSettings = ExecutionSettings()
    screening: ScreeningSettings = ScreeningSettings()
    validation: ValidationSettings = ValidationSettings()
    conflicts: ConflictSettings = ConflictSettings()
    functional: FunctionalSettings = FunctionalSettings()
    video: VideoSettings = VideoSettings()

    @field_validator("timezone")
    @classmethod
    def _is_known_zone(cls, name: str) -> str:
        try:
            zoneinfo.ZoneInfo(name)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            zones = sorted(zoneinfo.available_timezones())
            city = name.replace(" ", "_").lower()
            near = [zone for zone in zones if zone.lower().endswith(city)]
            example = (near or difflib.get_close_matches(name, zones, 1) or ["America/New_York"])[0]
            raise ValueError(f'"{name}" is not an IANA time zone, such as "{example}"') from None
        return name

    @field_validator("ingest")
    @classmethod
    def _maps_known_fields(cls, settings: IngestSettings) -> IngestSettings:
        for mapping in settings.mapping:
            check_mapping(mapping)
        return settings

    @field_validator("model")
    @classmethod
    def _knows_the_holidays(cls, settings: ModelSettings, info: ValidationInfo) -> ModelSettings:
        if "timezone" in info.data:
            check_holidays(settings.holidays, info.data["timezone"])
        return settings

    @property
    def recipe(self) -> Recipe:
        return Recipe(method=self.method, timezone=self.timezone, settings=self.model)


def load_config(folder: Path) -> Config:
    """Read a project's `vttsi.toml`."""
    path = folder / CONFIG_FILE
    try:
        text = path.read_text(encoding="utf-8-sig")
        values = tomllib.loads(text)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(path, "no such file", f"Start a project with `vttsi init {folder}`.") from None
    except UnicodeDecodeError:
        raise InputError(path, "this is not UTF-8 text", "Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(path, f"this is not valid TOML: {error}", "Text values need quotes.") from None
    return parse_settings(Config, values, path, text)


def parse_settings(
    section: type[Section], values: Mapping[str, Any], source: Path | str, text: str = ""
) -> Section:
    """Validate settings, and explain the first fault. `text` is searched for the line at fault."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        # A misspelt required key is reported twice; the misspelling is the useful half.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    parts = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(parts)
    if fault["type"] == "extra_forbidden":
        cause, remedy = f"unknown key `{key}`", _suggest_key(key, section)
    elif fault["type"] == "missing":
        example = ', such as timezone = "America/New_York"' if key == "timezone" else ""
        cause, remedy = f"`{key}` is missing", f"Add it{example}."
    else:
        reason = fault["msg"].removeprefix("Value error, ")
        cause, remedy = f"`{key or 'settings'}` is not usable: {reason}", "Correct that value."
    raise InputError(source, cause, remedy, _line_of(parts, text))


def known_keys(section: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Every key of a section, dotted, with those of the sections inside it."""
    for name, field in section.model_fields.items():
        key = prefix + (field.alias or name)
        yield key
        for inner in _sections_in(field.annotation):
            yield from known_keys(inner, f"{key}.")


def _sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type(BaseModel)):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections_in(argument)


def _suggest_key(key: str, section: type[BaseModel]) -> str:
    def likeness(known: str) -> tuple[float, float]:
        leaves = difflib.SequenceMatcher(None, key.rpartition(".")[2].lower(), known.rpartition(".")[2])
        return leaves.ratio(), difflib.SequenceMatcher(None, key, known).ratio()

    nearest = max(known_keys(section), key=likeness)
    table, _, leaf = nearest.rpartition(".")
    if table == key.rpartition(".")[0]:
        return f"Did you mean `{leaf}`?"
    return f"Did you mean `{leaf}`, " + (f"under [{table}]?" if table else "above the first [section]?")


def _line_of(parts: list[str], text: str) -> int | None:
    """The line that sets the innermost of these keys that can be found, each after the one before."""
    found, lines = None, text.splitlines()
    for part in parts:
        pattern = re.compile(rf"^[^#=]*\b{re.escape(part)}\b")
        start = found - 1 if found else 0
        found = next((n for n, line in enumerate(lines[start:], start + 1) if pattern.match(line)), found)
    return found
