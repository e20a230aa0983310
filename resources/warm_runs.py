"""Lets Dagster's code server fork each run from a process that has the imports behind it.

By itself it starts a new Python for each run, and the imports take longer than scoring a new file. It has no
setting for this. Where its private parts differ from what is expected here, runs start in its own way.
"""

import inspect
import multiprocessing.context
import os
import sys
import traceback

_PRELOADED = ["dagster._grpc.server", "great_expectations", "vttsi_pipeline.preloaded"]


def keep_runs_warm() -> None:
    """Call this while the definitions are loaded. It does nothing unless a code server is loading them."""
    # Windows cannot fork, and the system libraries of macOS are not safe after a fork.
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if (
            frame.f_code.co_name != "__init__"
            or type(frame.f_locals.get("self")).__name__ != "DagsterApiServer"
        ):
            continue
        server = frame.f_locals["self"]
        if isinstance(getattr(server, "_mp_ctx", None), multiprocessing.context.SpawnContext):
            os.environ["GX_ANALYTICS_ENABLED"] = "false"
            forkserver.set_forkserver_preload(_PRELOADED)
            forkserver.ensure_running()
            server._mp_ctx = multiprocessing.get_context("forkserver")
