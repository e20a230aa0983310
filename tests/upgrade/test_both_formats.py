"""A lake in which some days of the index are in storage format 1, and others in format 2."""

from datetime import date

import duckdb
import pandas as pd
import pytest

from tests.pipeline.projects import configure
from tests.upgrade.test_stored_project import OCTOBER, exported, exported_then
from tests.web.projects import all_rows, properties, serving
from vttsi_pipeline.periods import BIN, day_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.index_days import IndexDays, Part

MERGED, RESCORED = date(2024, 10, 30), date(2024, 10, 31)
KEY = ["intersection_id", "bin_start"]
SCORES = ["safety_index", "vehicle_index", "saw"]


@pytest.fixture
def mixed(project):
    configure(project, f'\n[calibration]\npinned_model = "{OCTOBER}"\n')
    index = IndexDays(Project.open(project))
    index.refresh(MERGED, Part(day_start(MERGED) + 40 * BIN, day_start(MERGED) + 44 * BIN, ["S01"]))
    index.refresh(RESCORED)
    formats = {day: index.lake.notes("index", day)["format"] for day in index.lake.days("index")}
    assert formats.pop(MERGED) == formats.pop(RESCORED) == 2 and set(formats.values()) == {1}
    return project


def test_new_rows_are_rounded_and_every_other_row_keeps_its_digits(mixed):
    then, now = exported_then(mixed, "index"), exported(mixed, "index")
    is_merged = (now["intersection_id"] == "S01") & now["bin_start"].str.startswith(f"{MERGED}T10")
    is_new = is_merged | now["bin_start"].str.startswith(str(RESCORED))
    assert is_merged.sum() == 4
    pd.testing.assert_frame_equal(now[then.columns][~is_new], then[~is_new], check_exact=True)
    new, old = now[SCORES][is_new], then[SCORES][is_new]
    assert new.equals(new.round(2)) and 0.004 < (new - old).abs().max(axis=None) < 0.0051


def test_duckdb_and_the_api_read_what_is_exported(mixed):
    now = exported(mixed, "index").sort_values(KEY)
    files = duckdb.read_parquet(str(mixed / "output/lake/index/*.parquet"), union_by_name=True)
    read = files.order(", ".join(KEY)).select(*SCORES).df()
    with serving(mixed) as client:
        served = pd.DataFrame(all_rows(client, "index", start="2024-10-29", end="2024-11-05"))
        peaks = properties(client, start=f"{RESCORED}T01:00Z", end=f"{RESCORED}T23:00Z", view="vru")
    for name in SCORES:
        assert read[name].tolist() == pytest.approx(now[name].tolist(), rel=1e-7)
        assert served.sort_values(KEY)[name].tolist() == pytest.approx(now[name].tolist(), rel=1e-12)
    assert {site["peak"] for site in peaks.values()} <= set(now["vru_index"])
