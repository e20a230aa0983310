"""The [validation] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class ValidationSettings(Settings):
    pass
