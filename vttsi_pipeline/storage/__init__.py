"""Everything under a project's output folder: the Parquet lake and the model store. No Dagster."""
