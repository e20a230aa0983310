"""Dagster assets, partitions, jobs, schedules and sensors. Logic belongs in the library."""
