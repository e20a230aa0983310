import shutil

import pandas as pd
import pytest

from tests.pipeline.projects import command
from tests.recordings.live import feeds
from vttsi_pipeline.project import Project


def build(folder):
    """Seven bins from 23:30, five days ago. 101 is busy and has SPaT; 102 sees one car; 103 is never heard.

    Bin 0 and 1: all is well. 2: the collector is down. 3: the PSM stream is down. 4: the SPaT stream fails after
    160 s. 5: all is well, and there is a near miss at 101. 6: the roadside unit of 101 is dead.
    """
    feeds.write_corridor(folder)
    start = int((pd.Timestamp.now("UTC").floor("D") - pd.Timedelta(days=5, minutes=30)).timestamp())
    end = start + 6 * 900
    messages = [*feeds.signal(101, start, end), *feeds.car(102, start + 100)]
    messages += [each for t in range(start + 20, end, 180) for each in feeds.car(101, t)]
    messages += feeds.near_miss(101, start + 5 * 900 + 100)
    for number, up in {0: {}, 1: {}, 3: {"psm": 0}, 4: {"spat": 160}, 5: {}, 6: {}}.items():
        maps = feeds.PLACES if number in (0, 5) else ()
        feeds.write_file(folder, start + number * 900, messages, maps, up, seconds=900)
    (folder / "log.txt").write_text(command("run", folder).stderr)


@pytest.fixture(scope="session")
def corridor(built_once):
    return Project.open(built_once("corridor", build))


@pytest.fixture
def corridor_copy(corridor, tmp_path):
    return Project.open(shutil.copytree(corridor.folder, tmp_path / "corridor"))
