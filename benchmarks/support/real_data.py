"""Where the real test data is. It is not part of the project."""

import os
from pathlib import Path

DATA = Path(os.environ.get("VTTSI_TEST_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
