"""The [ingest] section of `vttsi.toml`."""

from pydantic import Field

from vttsi_pipeline.settings import Settings


class IngestSettings(Settings):
    max_quarantined_share: float = Field(
        0.05, ge=0, le=1, description="A file with more of its rows quarantined fails a blocking check."
    )
