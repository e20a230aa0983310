"""Follows one stream through its connections, and records when it was heard."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from websockets.asyncio.client import ClientConnection
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from vttsi_pipeline.collector.frames import Frames, Message
from vttsi_pipeline.collector.retrying import OutageError, Say, Status, keep_trying
from vttsi_pipeline.collector.service import LARGEST_FRAME_MB, Service
from vttsi_pipeline.collector.timing import Timing


class Stream:
    """It never calls `send`: the service would publish that data as a road user's message."""

    def __init__(
        self,
        name: str,
        service: Service,
        frames: Frames,
        timing: Timing,
        say: Say,
        notice: Callable[[list[Message]], None] | None = None,
    ) -> None:
        self._name, self._service, self._frames, self._timing = name, service, frames, timing
        self._status, self._notice = Status(name.upper(), say), notice
        # When anything last came, on a clock that is never set.
        self._alive_at = 0.0
        # The end of the time that is recorded as listening. None after a frame that was lost.
        self._heard_ms: int | None = None

    async def follow(self) -> NoReturn:
        await keep_trying(self._connect, self._status.failed, self._timing)

    async def _connect(self) -> NoReturn:
        socket = await self._open()
        reader = self._start_reading(socket)
        try:
            self._status.report("connected.")
            await self._watch(socket, reader)
        finally:
            ending = await _close(socket, reader)
        raise OutageError(ending)

    async def _open(self) -> ClientConnection:
        url = await self._service.new_socket_url(self._name)
        opening = asyncio.create_task(self._service.open_socket(url))
        try:
            return await asyncio.shield(opening)
        except asyncio.CancelledError:
            # The collector is stopping, but the service may have begun to send.
            with suppress(OutageError, TimeoutError):
                socket = await asyncio.wait_for(opening, self._timing.close_s)
                await _close(socket, self._start_reading(socket))
            raise

    def _start_reading(self, socket: ClientConnection) -> asyncio.Task[str]:
        self._alive_at, self._heard_ms = time.monotonic(), self._timing.now_ms()
        return asyncio.create_task(self._read(socket))

    async def _watch(self, socket: ClientConnection, reader: asyncio.Task[str]) -> None:
        """BSM and PSM have idle frames, so their silence is a fault even if pings would be answered."""
        while not (await asyncio.wait([reader], timeout=self._timing.ping_s))[0]:
            if time.monotonic() - self._alive_at > self._timing.quiet_s:
                raise OutageError(f"there was no sign of life for {self._timing.quiet_s:g} s")
            if self._name == "spat":
                with suppress(ConnectionClosed):
                    asyncio.ensure_future(await socket.ping()).add_done_callback(self._on_pong)

    def _on_pong(self, pong: asyncio.Future[float]) -> None:
        if not pong.cancelled() and pong.exception() is None:
            self._alive_at = time.monotonic()
            if self._heard_ms is not None:
                self._heard()

    async def _read(self, socket: ClientConnection) -> str:
        """Returns why the connection ended. The service's own reason is left out, as it may quote the key."""
        try:
            while True:
                self._take(await socket.recv(decode=False))
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG and not closed.rcvd_then_sent:
                self._frames.set_aside.add(self._name, f"it is larger than {LARGEST_FRAME_MB} MB", b"")
                return "a frame was too large"
            if closed.rcvd:
                return f"the service closed the connection (code {closed.rcvd.code})"
            return "the connection was lost"

    def _take(self, frame: bytes) -> None:
        self._alive_at = time.monotonic()
        messages = self._frames.take(self._name, frame)
        if messages is None:
            self._heard_ms = None
            return
        self._heard()
        if self._notice:
            self._notice(messages)

    def _heard(self) -> None:
        before, now = self._heard_ms, self._timing.now_ms()
        self._heard_ms = now
        # A longer step means that the machine slept, or that its clock was set.
        if before is not None and 0 < now - before <= self._timing.quiet_s * 1000:
            self._frames.files.listened(self._name, before, now)


async def _close(socket: ClientConnection, reader: asyncio.Task[str]) -> str:
    """The reader goes on until the service confirms the close, so frames on their way are stored."""
    await socket.close()
    return await reader
