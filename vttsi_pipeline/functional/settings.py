"""The [functional] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class FunctionalSettings(Settings):
    pass
