import os
import shutil

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from tests.support import vttsi

os.environ["GX_ANALYTICS_ENABLED"] = "false"
os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
# A developer's own servers are never the tests' to write to.
for variable in ("VTTSI_POSTGRES_URL", "VTTSI_BROKER_URL", "VTTSI_PROJECT", "DAGSTER_HOME"):
    os.environ.pop(variable, None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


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
