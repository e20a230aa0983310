"""Fetches MAP: the whole list from time to time, and each intersection that SPaT names but the list lacks."""

import asyncio
import time
from typing import NoReturn

from pydantic_core import to_json

from vttsi_pipeline.collector.frames import Frames, Message, intersection_ids
from vttsi_pipeline.collector.retrying import OutageError, Say, Status, keep_trying
from vttsi_pipeline.collector.service import Service
from vttsi_pipeline.collector.timing import Timing


class Maps:
    def __init__(self, service: Service, frames: Frames, timing: Timing, say: Say) -> None:
        self._service, self._frames, self._timing, self._status = service, frames, timing, Status("MAP", say)
        self._named: set[int] = set()
        self._answered: set[int] = set()
        self._stored: set[int] = set()
        self._list_is_due = 0.0

    def notice(self, spats: list[Message]) -> None:
        for message in spats:
            self._named |= intersection_ids(message["spat"])

    async def follow(self) -> NoReturn:
        await keep_trying(self._fetch, self._status.failed, self._timing)

    async def _fetch(self) -> NoReturn:
        while True:
            if time.monotonic() >= self._list_is_due:
                self._answered = self._store(await self._service.all_maps())
                self._list_is_due = time.monotonic() + self._timing.maps_s
            await self._fetch_missing()
            self._status.report(f"intersections stored: {len(self._stored):,}.")
            await asyncio.sleep(self._timing.save_s)

    async def _fetch_missing(self) -> None:
        """One intersection that always fails must not hold back the others."""
        failure = None
        for intersection in sorted(self._named - self._answered):
            try:
                self._store(await self._service.map_of(intersection))
                self._answered.add(intersection)
            except OutageError as error:
                failure = error
        if failure:
            raise failure

    def _store(self, reply: bytes) -> set[int]:
        messages = self._frames.messages_in("map", reply)
        if messages is None:
            raise OutageError("the reply was set aside")
        for message in messages:
            self._frames.files.add(to_json(message))
        found = {each for message in messages for each in intersection_ids(message)}
        self._stored |= found
        return found
