"""The index, one method a file. Frames in, frozen values out; no Dagster and no disk."""
