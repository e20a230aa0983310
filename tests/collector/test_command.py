import sys

import pytest

from tests.collector.collectors import collector_process, listening, saved_so_far, stored_frames
from tests.collector.corridor import wait_until
from tests.collector.messages import vehicles
from vttsi_pipeline.cli.commands import collect
from vttsi_pipeline.errors import VttsiError


@pytest.fixture
def project(tmp_path):
    (tmp_path / "vttsi.toml").touch()
    return tmp_path


def test_a_kill_is_recovered_a_second_collector_is_refused_and_sigterm_loses_nothing(project, corridor):
    with collector_process(project, corridor):
        corridor.wait_for()
        corridor.send("bsm", vehicles(0))
        wait_until(lambda: b"bsmJson" in saved_so_far(project) or stored_frames(project))
        with collector_process(project, corridor) as second:
            assert "Another collector is writing" in second.communicate()[1] and second.returncode == 1
        wait_until(lambda: saved_so_far(project))
    wait_until(lambda: not corridor.sockets)
    with collector_process(project, corridor) as process:
        corridor.wait_for()
        for number in range(1, 1000):
            assert corridor.send("bsm", vehicles(number))
        process.terminate()
        log = process.communicate()[1]
    assert process.returncode == 0 and "Recovered" in log and "Traceback" not in log
    assert stored_frames(project) == [vehicles(number) for number in range(1000)]
    assert len(listening(project, "bsm")) == 2


def test_wrong_credentials_end_it_with_a_clear_message(project, corridor):
    with collector_process(project, corridor, VTTSI_VCC_CLIENT_SECRET="hunter2") as process:
        log = process.communicate()[1]
    assert process.returncode == 1 and "hunter2" not in log and "Traceback" not in log
    assert log.endswith("(status 400). Check VTTSI_VCC_CLIENT_ID and VTTSI_VCC_CLIENT_SECRET.\n")
    assert len(corridor.requests) == 1


def test_it_says_what_is_missing(project, monkeypatch):
    monkeypatch.delenv("VTTSI_VCC_URL", raising=False)
    with pytest.raises(VttsiError, match="vttsi init"):
        collect.command(project / "mistyped")
    with pytest.raises(VttsiError, match="Set VTTSI_VCC_URL"):
        collect.command(project)
    monkeypatch.delitem(sys.modules, "vttsi_pipeline.collector.account")
    monkeypatch.setitem(sys.modules, "httpx", None)
    with pytest.raises(VttsiError, match=r"pip install '\.\[live\]'"):
        collect.command(project)
