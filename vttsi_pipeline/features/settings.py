"""The [features] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class FeatureSettings(Settings):
    pass
