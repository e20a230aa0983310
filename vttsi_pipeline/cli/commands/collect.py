"""`vttsi collect`."""

import os
from datetime import UTC, datetime

from vttsi_pipeline.cli import options
from vttsi_pipeline.cli.terminal import say
from vttsi_pipeline.errors import InputError, VttsiError


def command(folder: options.Folder) -> None:
    """Store live V2X messages from the Virginia Connected Corridor in data/v2x/.

    It reads VTTSI_VCC_URL, VTTSI_VCC_CLIENT_ID and VTTSI_VCC_CLIENT_SECRET, and runs until it is stopped.
    """
    # The settings are not read: a mistake in them must not cost messages that cannot be fetched again.
    if not (settings := folder / "vttsi.toml").is_file():
        raise InputError(settings, "no such file", f"Start a project with `vttsi init {folder}`.")
    import asyncio

    try:
        from vttsi_pipeline.collector.account import Account
        from vttsi_pipeline.collector.collecting import collect_until_signal
    except ImportError as error:
        raise VttsiError(
            f"Collecting needs httpx and websockets, which cannot be imported ({error}). "
            "Install the live extra: pip install '.[live]' in the source folder."
        ) from None
    asyncio.run(collect_until_signal(folder, Account.from_environment(os.environ), _say_with_time))


def _say_with_time(message: str) -> None:
    say(f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC  {message}")
