import shutil

import pytest

from tests.pipeline.projects import command, table, write_project


@pytest.fixture(scope="session")
def scored(built_once):
    """The small project after one range run. Tests must not change it."""
    return built_once("small", lambda folder: command("run", write_project(folder)))


@pytest.fixture(scope="session")
def expected(scored):
    return table(scored)


@pytest.fixture
def project(scored, tmp_path):
    """A copy of it to change."""
    return shutil.copytree(scored, tmp_path / "project")
