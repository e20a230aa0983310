"""Imported by a process that runs or steps are forked from, so that they need not import anything large."""

import gc
from contextlib import suppress
from importlib import import_module

import_module("vttsi_pipeline.definitions")
with suppress(ImportError):  # Dagster's own storage then serves.
    import_module("vttsi_pipeline.resources.sqlite_storage")

# Otherwise each fork would search all of these objects for garbage, and so copy their memory.
gc.freeze()
