"""The [model] section of `vttsi.toml`."""

from typing import Literal

from vttsi_pipeline.settings import Settings


class ModelSettings(Settings):
    pass


class Recipe(Settings):
    """Everything other than data that decides a model."""

    method: Literal["calibrated", "published"] = "calibrated"
    timezone: str
    settings: ModelSettings = ModelSettings()
