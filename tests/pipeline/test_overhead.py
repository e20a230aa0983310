"""Work that a run must be spared, and the record that it must leave all the same."""

import subprocess
import sys
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq

from tests.pipeline.projects import command
from vttsi_pipeline.storage.lake import Lake

_LOADED_BY_A_RUN = """
import sys
from vttsi_pipeline.cli.app import main
try:
    main()
finally:
    print(sorted({"dagster", "great_expectations", "sqlalchemy", "statsmodels"} & set(sys.modules)))
"""


def test_a_run_with_nothing_new_imports_no_large_library(project):
    command("run", project)  # The copy's files have new times.
    again = [sys.executable, "-c", _LOADED_BY_A_RUN, "run", project]
    printed = subprocess.run(again, capture_output=True, text=True, check=True).stdout.splitlines()
    assert printed[0] == "Everything was up to date." and printed[-1] == "[]"


def test_a_footer_is_read_once_for_each_version_of_its_file(tmp_path):
    lake, rows = Lake(tmp_path), pa.table({"vehicles": [1]})
    with mock.patch.object(pq, "ParquetFile", wraps=pq.ParquetFile) as opened:
        for stamp in range(5):
            lake.write("counts", rows, "2024-11-01", stamp=[stamp])
            lake.notes("counts", "2024-11-01")["stamp"].append("changed by a caller")
            assert lake.notes("counts", "2024-11-01")["stamp"] == [stamp]
        assert opened.call_count == 5
    lake.remove("counts", "2024-11-01")
    assert lake.notes("counts", "2024-11-01") == {}


def test_great_expectations_gets_scipys_statistics_only_when_it_uses_them():
    script = """
import sys
from vttsi_pipeline.data_contracts.expectations import load_library
load_library()
print("scipy.stats" in sys.modules)
from great_expectations.expectations.core.expect_column_kl_divergence_to_be_less_than import stats as theirs
from scipy import stats
print(stats is sys.modules["scipy.stats"], theirs.norm.cdf(0))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == ["False", "True", "0.5"]
