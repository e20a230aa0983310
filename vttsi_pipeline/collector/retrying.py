"""Tries again after an outage, and tells the user about it."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable
from typing import NoReturn

from vttsi_pipeline.collector.timing import Timing

Say = Callable[[str], None]


class OutageError(Exception):
    """The service failed in a way that may pass. The text never holds a credential."""


async def keep_trying(
    attempt: Callable[[], Awaitable[NoReturn]], failed: Callable[[OutageError], None], timing: Timing
) -> NoReturn:
    delay = timing.first_retry_s
    while True:
        start = time.monotonic()
        try:
            await attempt()
        except OutageError as error:
            failed(error)
        if time.monotonic() - start >= timing.steady_s:
            delay = timing.first_retry_s
        await asyncio.sleep(delay * random.uniform(0.5, 1))
        delay = min(2 * delay, timing.longest_retry_s)


class Status:
    """Reports on one stream, but only what has changed, so that a long outage does not fill the log."""

    def __init__(self, name: str, say: Say) -> None:
        self._name, self._say, self._last = name, say, ""

    def report(self, text: str) -> None:
        if text != self._last:
            self._say(f"{self._name}: {text}")
        self._last = text

    def failed(self, error: OutageError) -> None:
        self.report(f"{error}. Trying again.")
