"""Throw-away servers on loopback, from the system's packages."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_for(condition, what, seconds=240):
    """The condition's first true value. The limit is there to end a hang, not to measure speed."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with suppress(OSError):
            if value := condition():
                return value
        time.sleep(0.25)
    pytest.fail(f"gave up waiting for {what}")


def listens(port):
    with socket.create_connection(("127.0.0.1", port), timeout=1):
        return True


@contextmanager
def process(command, stop=signal.SIGTERM, **options):
    """A process in a group of its own, all of which ends with the block."""
    started = subprocess.Popen(list(map(str, command)), start_new_session=True, **options)
    try:
        yield started
    finally:
        started.send_signal(stop)
        with suppress(subprocess.TimeoutExpired):
            started.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(started.pid, signal.SIGKILL)
        started.wait()


@contextmanager
def postgres():
    """Yields the server's URL, without a database name."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not found[-1]:
        pytest.skip("Postgres is not installed")
    import psycopg2

    programs, port = Path(found[-1]).parent, free_port()
    # Postgres refuses to run as root.
    options = {"user": "nobody" if os.geteuid() == 0 else None, "cwd": "/", "stdout": subprocess.DEVNULL}
    url = f"postgresql://tester@127.0.0.1:{port}"

    def accepts():
        with suppress(psycopg2.OperationalError):
            psycopg2.connect(f"{url}/postgres").close()
            return True

    with tempfile.TemporaryDirectory() as folder:
        if options["user"]:
            shutil.chown(folder, options["user"])
        initialise = [
            programs / "initdb",
            "-D",
            folder,
            "-U",
            "tester",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--no-sync",
        ]
        subprocess.run(initialise, check=True, **options)
        serve = [programs / "postgres", "-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder, "-F"]
        with process(serve, signal.SIGINT, stderr=subprocess.DEVNULL, **options):
            wait_for(accepts, "Postgres")
            yield url


@contextmanager
def redis(folder):
    if not shutil.which("redis-server"):
        pytest.skip("Redis is not installed")
    port = free_port()
    with process(
        ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""],
        cwd=folder,
        stdout=subprocess.DEVNULL,
    ):
        wait_for(lambda: listens(port), "Redis")
        yield f"redis://127.0.0.1:{port}/0"
