import gc
import inspect
import os
import shutil

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from tests.support import vttsi

# As in the command line: a full search for garbage takes seconds once the libraries are imported.
gc.set_threshold(2000, 10, 1000)
os.environ["GX_ANALYTICS_ENABLED"] = "false"
os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
# A developer's own servers are never the tests' to write to.
for variable in ("VTTSI_POSTGRES_URL", "VTTSI_BROKER_URL", "VTTSI_PROJECT", "DAGSTER_HOME"):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# The fixtures, helpers and modules that build a project, start a process or a server, or read real data.
SLOW = {"built_once", "chromium", "command", "real_data", "serving", "subprocess"}


def pytest_itemcollected(item):
    """Mark a test as slow if it reaches one of those, itself or through its fixtures and helpers."""
    if SLOW & set(item.fixturenames) or _is_slow(item.function, set()):
        item.add_marker(pytest.mark.slow)


def _is_slow(function, seen):
    function = inspect.unwrap(function)
    if not inspect.isfunction(function) or not function.__module__.startswith("tests.") or function in seen:
        return False
    seen.add(function)
    used = _names_in(function.__code__) & function.__globals__.keys()
    return bool(used & SLOW) or any(_is_slow(function.__globals__[name], seen) for name in used)


def _names_in(code):
    """Parameters are among them, since they name fixtures."""
    inner = [_names_in(each) for each in code.co_consts if inspect.iscode(each)]
    return {*code.co_names, *code.co_varnames[: code.co_argcount]}.union(*inner)


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """`built_once(name, build)` calls `build(folder)` once, however many workers run the tests."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def get(name, build):
        folder, done = root / name, root / f"{name}.done"
        with FileLock(root / f"{name}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                build(folder)
                done.touch()
        return folder

    return get


@pytest.fixture(scope="session")
def demo_project(built_once):
    """The folder that `vttsi demo` leaves, with what it printed in stdout.txt. Tests must not change it."""
    return built_once("demo", lambda folder: (folder / "stdout.txt").write_text(vttsi("demo", folder).stdout))
