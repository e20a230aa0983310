import pytest

from tests.ingest.helpers import Files


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    return Files(tmp_path_factory.mktemp("files"))
