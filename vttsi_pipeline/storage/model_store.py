"""Fitted models as JSON files named by a hash of their content, and the register of those in use."""

import hashlib
import json
import re
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json

from vttsi_pipeline.errors import InputError, VttsiError
from vttsi_pipeline.storage.files import locked, write_text
from vttsi_pipeline.storage.versions import MODEL_FORMAT, check_format

if TYPE_CHECKING:
    from vttsi_pipeline.model.fitted import Model

Value = TypeVar("Value", bound=BaseModel)
_ID = re.compile(r"[0-9a-f]{12}")


class Provenance(BaseModel, frozen=True):
    """What a model was fitted from. From `settings` to `traffic`, the values are hashes."""

    month: str
    release: str
    overrides: dict[str, Any]
    speed_unit: str
    feature_settings: dict[str, Any]
    settings: str
    intersections: str
    crashes: str
    traffic: str
    bins: int
    # The hash of the observed weather, and the days that it covers. No forecast enters either.
    weather: str = ""
    weather_days: int = 0


class Entry(BaseModel, frozen=True):
    """Enough about a model to plan a run without opening it."""

    model_id: str
    provenance: Provenance
    trained_until: datetime
    lookback_bins: int
    verdict: str = ""


class Register(BaseModel):
    """By month: the model in use, and the last candidate if that was turned down."""

    adopted: dict[str, Entry] = {}
    rejected: dict[str, Entry] = {}


class ModelStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def save(self, model: "Model", provenance: Provenance) -> str:
        content = {
            "provenance": provenance.model_dump(mode="json"),
            "model": from_json(model.model_dump_json()),
        }
        model_id = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]
        _write(self.folder / f"{model_id}.json", {"model_id": model_id, **content})
        return model_id

    def ids(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.json") if _ID.fullmatch(path.stem))

    def load(self, model_id: str) -> tuple["Model", Provenance]:
        from vttsi_pipeline.model.fitted import Model

        if model_id not in self.ids():
            raise VttsiError(f"There is no model {model_id!r} in {self.folder}. `vttsi models` lists them.")
        path = self.folder / f"{model_id}.json"
        stored = _read(path)
        return _parse(Model, stored.get("model"), path), _parse(Provenance, stored.get("provenance"), path)

    def card_path(self, model_id: str) -> Path:
        return self.folder / f"{model_id}.html"

    def register(self) -> Register:
        path = self.folder / "register.json"
        return _parse(Register, _read(path), path) if path.exists() else Register()

    def enter(self, entry: Entry, adopted: bool) -> None:
        path, month = self.folder / "register.json", entry.provenance.month
        with locked(path):
            register = self.register()
            register.rejected.pop(month, None)
            (register.adopted if adopted else register.rejected)[month] = entry
            _write(path, register.model_dump(mode="json"))

    def save_stage(self, name: str, month: str, stamp: str, stage: BaseModel) -> None:
        """Keep one step of a month's fit for the steps after it."""
        _write(self._stage_path(name, month), {"stamp": stamp, "stage": from_json(stage.model_dump_json())})

    def load_stage(self, name: str, month: str, stamp: str, kind: type[Value]) -> Value | None:
        """None unless the step was last fitted from the same inputs."""
        path = self._stage_path(name, month)
        stored = _read(path) if path.exists() else {}
        return _parse(kind, stored["stage"], path) if stored.get("stamp") == stamp else None

    def _stage_path(self, name: str, month: str) -> Path:
        return self.folder / "stages" / month / f"{name}.json"


def _write(path: Path, content: dict[str, Any]) -> None:
    write_text(path, to_json({"format": MODEL_FORMAT, **content}).decode())


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = from_json(path.read_bytes())
    except ValueError as error:
        raise _damaged(path, error) from None
    check_format(stored.get("format", MODEL_FORMAT), path, MODEL_FORMAT)
    return stored


def _parse(kind: type[Value], content: Any, path: Path) -> Value:
    try:
        return kind.model_validate(content)
    except ValidationError as error:
        raise _damaged(path, error.errors()[0]["msg"]) from None


def _damaged(path: Path, cause: object) -> InputError:
    return InputError(
        path, f"this file is damaged ({cause})", "Restore it, or delete its folder and run again."
    )
