"""The entry point: gathers the subcommands, and turns a user's mistake into a message and an exit code."""

import atexit
import gc
import importlib
import os
import sys
from typing import Annotated

import typer

from vttsi_pipeline.errors import VttsiError

# Each is a module of `commands` with a function `command`.
COMMANDS = (
    "demo",
    "init",
    "run",
    "calibrate",
    "models",
    "export",
    "read",
    "validate",
    "ui",
    "serve",
    "worker",
    "collect",
    "conflicts",
    "track",
)


def _print_version(asked: bool) -> None:
    if asked:
        from vttsi_pipeline.storage.versions import RELEASE

        print(f"vttsi {RELEASE}")
        raise typer.Exit


def _global_options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Tell which intersections are dangerous, and when. Start with `vttsi demo`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_global_options)
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"vttsi_pipeline.cli.commands.{name}").command)
    return app


def main() -> None:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    # The matrices here are narrow, and idle BLAS threads spin against the ones that work.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million lasting objects. Searching them all for garbage, and again at exit, takes seconds.
    gc.set_threshold(2000, 10, 1000)
    atexit.register(gc.freeze)
    try:
        build_app()(prog_name="vttsi")
    except VttsiError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except OSError as error:
        from vttsi_pipeline.storage.files import explain_os_error

        print(f"Error: {explain_os_error(error)}", file=sys.stderr)
        sys.exit(1)
