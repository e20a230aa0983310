import errno
import json
import os
import re
from datetime import UTC, datetime

import pytest

from tests.collector.collectors import collecting, finished_files, saved_so_far, stored_frames, stored_lines
from tests.collector.corridor import wait_until
from tests.collector.messages import vehicles
from vttsi_pipeline.collector.files import RollingFiles, recover
from vttsi_pipeline.collector.timing import Timing
from vttsi_pipeline.storage.files import explain_os_error
from vttsi_pipeline.storage.folders import files_under

MIDNIGHT = datetime(2025, 3, 2, tzinfo=UTC).timestamp()


def add_vehicle(files, number):
    files.add(json.dumps(vehicles(number)).encode())
    files.listened("bsm", number, number + 1)


def test_a_file_is_hidden_until_the_five_minute_mark(tmp_path):
    now, folder = [MIDNIGHT - 3], tmp_path / "data/v2x"
    files = RollingFiles(folder, Timing(clock=lambda: now[0]))
    add_vehicle(files, 1)
    now[0] += files.seconds_to_next_save()
    files.save()
    assert list(files_under(folder)) == []
    add_vehicle(files, 2)
    now[0] += files.seconds_to_next_save()
    files.save()
    assert now[0] == MIDNIGHT
    files.add(b"{}")
    files.save(finish=True)
    before, after = files_under(folder)
    assert re.search(r"2025-03-01/235957-\w+\.jsonl\.gz$", before) and "2025-03-02/000000-" in after
    assert stored_frames(tmp_path) == [vehicles(1), vehicles(2), {}]
    assert next(stored_lines(after)) == {"listening": "bsm", "from": MIDNIGHT * 1000, "to": MIDNIGHT * 1000}


@pytest.mark.parametrize("tail", [b"", b"\0" * 500], ids=["killed", "power cut"])
def test_a_file_cut_anywhere_gives_its_whole_saves_and_no_listening_beyond_them(tmp_path, tail):
    folder, ends = tmp_path / "data/v2x", []
    files = RollingFiles(folder, Timing(clock=lambda: MIDNIGHT))
    for number in range(3):
        add_vehicle(files, number)
        files.save()
        [partial] = folder.glob("*/.*")
        ends.append(partial.stat().st_size)
    whole = partial.read_bytes()
    for size in sorted({*range(0, len(whole), 23), *ends, *(end - 1 for end in ends)}):
        partial.write_bytes(whole[:size] + tail)
        recover(folder, lambda _: None)
        saves = sum(end <= size for end in ends)
        heard = [line["to"] for line in stored_lines(*finished_files(tmp_path)) if "to" in line][3:]
        assert stored_frames(tmp_path) == [vehicles(number) for number in range(saves)]
        assert heard == [number + 1 for number in range(saves)]
        assert list(folder.glob("*/*")) == finished_files(tmp_path) and len(finished_files(tmp_path)) == bool(
            saves
        )


@pytest.mark.slow
def test_a_full_disk_ends_it_clearly_and_the_next_start_recovers(tmp_path, corridor, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(OSError) as error:  # noqa: SIM117
        with collecting(tmp_path, corridor, file_s=1e10) as collector:
            corridor.wait_for()
            corridor.send("bsm", vehicles(1))
            wait_until(lambda: b"bsmJson" in saved_so_far(tmp_path))
            patch.setattr(os, "fsync", full)
            wait_until(collector.run.done)
    assert re.search(r"data/v2x/.*: the disk is full\. Free some space", explain_os_error(error.value))
    assert finished_files(tmp_path) == []
    with collecting(tmp_path, corridor):
        pass
    assert stored_frames(tmp_path) == [vehicles(1)]
