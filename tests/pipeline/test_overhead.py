"""Work that a run must be spared, and the record that it must leave all the same."""

import subprocess
import sys

from tests.pipeline.projects import command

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
