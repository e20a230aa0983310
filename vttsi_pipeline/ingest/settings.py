"""The [ingest] section of `vttsi.toml`."""

from vttsi_pipeline.settings import Settings


class IngestSettings(Settings):
    pass
