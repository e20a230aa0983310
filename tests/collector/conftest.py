import pytest

from tests.collector.corridor import Corridor


@pytest.fixture
def corridor():
    """Whatever else a test does, the collector must not write data to a socket."""
    with Corridor(idle_s=0.05) as mock:
        yield mock
    assert mock.data_from_clients == []
