"""The [features] section of `vttsi.toml`."""

from pydantic import Field

from vttsi_pipeline.settings import Settings


class FeatureSettings(Settings):
    match_radius_m: float = Field(
        default=76.2,
        gt=0,
        le=1000,
        description="A crash belongs to the nearest intersection within this many metres.",
    )
    major_events: tuple[str, ...] = Field(
        default=("crash", "NM-VRU"),
        description="Event types that let the index rise at once. `crash` also means a recorded crash.",
    )
