"""Helpers that tests share."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.support.real_data import DATA

REPOSITORY = Path(__file__).resolve().parents[1]


def real_data(relative=""):
    """A path in the folder of real test data; skips the test where that is absent."""
    if not (DATA / relative).exists():
        pytest.skip(f"real test data not found at {DATA / relative}; set VTTSI_TEST_DATA")
    return DATA / relative


def vttsi(*arguments, expect=0, **options):
    """Run the command line in a process of its own."""
    command = [sys.executable, "-m", "vttsi_pipeline", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == expect, result.stderr
    return result
