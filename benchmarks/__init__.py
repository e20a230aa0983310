"""Measurements against targets. `python -m benchmarks TOPIC...` runs those of some topics."""
