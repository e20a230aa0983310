"""`vttsi ui`."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from vttsi_pipeline.cli import options
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import VttsiError

if TYPE_CHECKING:
    from pathlib import Path

_WATCH_INTERVAL_S = 5
_WORKSPACE = {
    "load_from": [{"python_module": {"module_name": "vttsi_pipeline.definitions", "location_name": "vttsi"}}]
}


def command(
    folder: options.Folder,
    port: Annotated[int, typer.Option("--port", min=1, max=65535)] = 3000,
    host: Annotated[
        str, typer.Option("--host", help="The UI has no login: keep it on loopback.")
    ] = "127.0.0.1",
    verbose: options.Verbose = False,
) -> None:
    """Start the Dagster UI, with the daemon that runs the sensor and the schedules."""
    from vttsi_pipeline.project import Project

    project = Project.open(folder)
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise VttsiError(f"{host}:{port} cannot be used ({error.strerror}). Choose another --port.") from None
    from vttsi_pipeline.definitions import PROJECT_VARIABLE
    from vttsi_pipeline.resources.instance import dagster_home, open_instance
    from vttsi_pipeline.storage.files import write_text

    open_instance(project).dispose()
    home = dagster_home(project)
    write_text(home / "workspace.yaml", json.dumps(_WORKSPACE))
    environment = {**os.environ, "DAGSTER_HOME": str(home), PROJECT_VARIABLE: str(project.folder)}
    level = "info" if verbose else "error"
    arguments = ["--host", host, "--port", str(port), "--log-level", level, "--code-server-log-level", level]
    shape = _shape(project.folder)
    say(f"Starting the Dagster UI at http://{host}:{port}. Ctrl-C stops it.")
    dagster = subprocess.Popen(
        [sys.executable, *([] if verbose else ["-W", "ignore"]), "-m", "dagster", "dev", *arguments],
        cwd=home,
        env=environment,
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _keep_definitions_current(
            dagster, project.folder, shape, "127.0.0.1" if host == "0.0.0.0" else host, port
        )
    except KeyboardInterrupt:
        return
    finally:
        dagster.terminate()
        dagster.wait()
    if dagster.returncode:
        raise VttsiError("Dagster stopped. Start it with --verbose to see why.")


def _keep_definitions_current(
    dagster: subprocess.Popen, folder: "Path", shape: object, host: str, port: int
) -> None:
    """Reload when new data, a new day or a new setting changes the partitions or the set of assets."""
    import http.client

    reload = json.dumps({"query": "mutation { reloadWorkspace { __typename } }"})
    while dagster.poll() is None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            dagster.wait(_WATCH_INTERVAL_S)
        # A config in the middle of an edit, or a server that is still starting, gets another try.
        with contextlib.suppress(VttsiError, OSError, http.client.HTTPException):
            if (current := _shape(folder)) != shape:
                with contextlib.closing(http.client.HTTPConnection(host, port, timeout=120)) as server:
                    server.request("POST", "/graphql", reload, {"Content-Type": "application/json"})
                    server.getresponse().read()
                shape = current


def _shape(folder: "Path") -> object:
    from vttsi_pipeline.assets.partitions import Partitions
    from vttsi_pipeline.project import Project

    project = Project.open(folder)
    kinds = {
        path.name.partition(".")[0]
        for path in (folder / "data").glob("[!.]*")
        if path.is_file() or any(path.iterdir())
    }
    return Partitions.of(project), project.config, kinds
