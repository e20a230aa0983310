"""The [conflicts] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class ConflictSettings(Settings):
    pass
