"""Small days are built and scored together, which must leave no trace in what is stored."""

import pytest

from tests.pipeline.projects import assert_same_rows, table, versions, without_scores
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps import parallel
from vttsi_pipeline.steps.index.index_days import IndexDays

TABLES = ("bin_features", "index")


def stored(folder):
    lake = Project.open(folder).lake
    return {(name, day): lake.notes(name, day) for name in TABLES for day in lake.days(name)}


@pytest.mark.parametrize("way", ["one by one", "every other day first", "in pieces of rows"])
def test_rows_and_stamps_are_those_of_one_run(project, scored, way, monkeypatch):
    index = IndexDays(Project.open(without_scores(project)))
    days = index.features.days
    if way == "one by one":
        monkeypatch.setattr(parallel, "_BATCH_ITEMS", 1)
    elif way == "in pieces of rows":
        monkeypatch.setattr("vttsi_pipeline.steps.index.index_days._ROWS_AT_ONCE", 1400)
    else:
        assert [each.day for each in index.refresh_all(days[::2]) if each.rows_written] == days[::2]
        assert sorted(versions(project)) == list(map(str, days[::2]))
    index.refresh_all(days)
    assert stored(project) == stored(scored) and not index.stale()
    for name in TABLES:
        assert_same_rows(table(project, name), table(scored, name))


def test_a_batch_is_bounded_in_rows_and_in_items():
    sizes = [60_000, 50_000, 500_000, *[1] * 30]
    batches = []
    results = parallel.for_batches("Days", lambda some: batches.append(some) or some, sizes, int)
    assert results == sizes and sorted(map(len, batches)) == [1, 1, 1, 6, 24]
