"""Runs the streams, MAP and the saving of files together, until it is told to stop."""

import asyncio
import signal
from contextlib import aclosing
from pathlib import Path
from typing import NoReturn

from filelock import Timeout

from vttsi_pipeline.collector.account import Account
from vttsi_pipeline.collector.files import STREAMS, RollingFiles, recover
from vttsi_pipeline.collector.frames import Frames, SetAside
from vttsi_pipeline.collector.maps import Maps
from vttsi_pipeline.collector.retrying import Say
from vttsi_pipeline.collector.service import Service
from vttsi_pipeline.collector.streams import Stream
from vttsi_pipeline.collector.timing import Timing
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.storage.files import locked


async def collect_until_signal(project: Path, account: Account, say: Say) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await collect(project, account, stop, say, Timing())


async def collect(project: Path, account: Account, stop: asyncio.Event, say: Say, timing: Timing) -> None:
    folder = project / "data" / "v2x"
    try:
        lock = locked(folder / "collector").acquire(blocking=False)
    except Timeout:
        raise VttsiError(
            f"Another collector is writing to {folder}. Stop it first: two would store each message twice."
        ) from None
    with lock:
        async with aclosing(Service(account, timing)) as service:
            recover(folder, say)
            say(f"Collecting from {account.url.host} into {folder} (Ctrl-C stops it)")
            files = RollingFiles(folder, timing)
            aside = SetAside(project / "output/collector/set-aside.jsonl", service.credentials, timing, say)
            await _run(service, Frames(files, aside, service.credentials), stop, say, timing)
    say("Stopped. All that was received is stored.")


async def _run(service: Service, frames: Frames, stop: asyncio.Event, say: Say, timing: Timing) -> None:
    """Only `stop` and errors that will not pass end a task, and the first to end stops them all."""
    maps = Maps(service, frames, timing, say)
    streams = [
        Stream(name, service, frames, timing, say, maps.notice if name == "spat" else None)
        for name in STREAMS
    ]
    work = [stop.wait(), _keep_saving(frames.files), maps.follow(), *(each.follow() for each in streams)]
    tasks = [asyncio.create_task(each) for each in work]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        # A cancellation that coincides with one of a library's own can be lost, so it is repeated.
        while running := [task for task in tasks if task.cancel()]:
            await asyncio.wait(running, timeout=3 * timing.close_s)
        endings = await asyncio.gather(*tasks, return_exceptions=True)
        frames.files.save(finish=True)
    for ending in endings:
        if isinstance(ending, Exception):
            raise ending


async def _keep_saving(files: RollingFiles) -> NoReturn:
    while True:
        await asyncio.sleep(files.seconds_to_next_save())
        files.save()
