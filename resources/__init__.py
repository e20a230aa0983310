"""Dagster resources: the project with its lake and models, Postgres, and the instance."""
