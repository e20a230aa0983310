"""The [video] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class VideoSettings(Settings):
    pass
