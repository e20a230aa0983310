"""Says which runs are due, and in what order. Nothing here imports Dagster until a run is requested."""
