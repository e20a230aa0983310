"""The contracts of trajectories, signal states and lanes. They stand beside the readers that enforce them."""

from vttsi_pipeline.ingest.trajectories_schemas import LANES, SIGNALS, TRAJECTORIES

__all__ = ["LANES", "SIGNALS", "TRAJECTORIES"]
