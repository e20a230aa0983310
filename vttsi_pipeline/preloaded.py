"""Imported by a process that runs or steps are forked from, so that they need not import anything large."""

import gc

from vttsi_pipeline import definitions  # noqa: F401

# Otherwise each fork would search all of these objects for garbage, and so copy their memory.
gc.freeze()
