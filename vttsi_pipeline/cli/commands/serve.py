"""`vttsi serve`."""

import contextlib
import os
import socket
import threading
from typing import Annotated

import typer

from vttsi_pipeline.cli import options
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import UsageError, VttsiError
from vttsi_pipeline.hosts import is_loopback

_HOST = "The address to listen on. Beyond loopback, VTTSI_API_TOKEN must hold a token."
_TILES = "A base map's tiles, as https://HOST/{z}/{x}/{y}.png. Browsers fetch them."


def command(
    folder: options.Folder,
    port: Annotated[int, typer.Option("--port", min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option("--host", help=_HOST)] = "127.0.0.1",
    tiles: Annotated[str | None, typer.Option("--tiles", metavar="URL", help=_TILES)] = None,
    credit: Annotated[str, typer.Option("--tiles-credit", help="The attribution to show with them.")] = "",
) -> None:
    """Serve the dashboard and the API. They only read, and follow new results as they land."""
    from vttsi_pipeline.project import Project

    project, token = Project.open(folder), _token(host)
    import uvicorn

    from vttsi_pipeline.web.app import Tiles, create_app, warm

    app = create_app(project, token, None if tiles is None else Tiles(tiles, credit))
    with _listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        threading.Thread(target=warm, args=[app.state.results], daemon=True).start()
        name = {"0.0.0.0": "127.0.0.1", "::": "[::1]"}.get(host, f"[{host}]" if ":" in host else host)
        say(f"Serving {project.config.name} at http://{name}:{listener.getsockname()[1]} (Ctrl-C stops it)")
        if not (project.lake.days("index") or project.lake.notes("screening")):
            say(f"Warning: this project has no results yet. They will appear after `vttsi run {folder}`.")
        config = uvicorn.Config(app, log_level="warning", ws="none", timeout_graceful_shutdown=3)
        uvicorn.Server(config).run([listener])


def _token(host: str) -> str | None:
    """From the environment, since other users of a machine can read its command lines."""
    from vttsi_pipeline.web.access import SHORTEST_TOKEN, TOKEN_VARIABLE

    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    remedy = f'Set {TOKEN_VARIABLE} to what `python -c "import secrets; print(secrets.token_hex())"` prints.'
    if not token and not is_loopback(host):
        raise UsageError(f"--host {host} lets other machines connect, and so needs a token. {remedy}")
    if token and (len(token) < SHORTEST_TOKEN or not (token.isascii() and token.isprintable())):
        raise UsageError(f"{TOKEN_VARIABLE} must be {SHORTEST_TOKEN} or more ASCII characters. {remedy}")
    return token or None


def _listen(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise VttsiError(
            f"{host}:{port} cannot be used ({cause}). Choose another --port or --host."
        ) from None
    # Connections inherit this. Without it, each small answer waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
