"""Each crash's place on the KABCO scale, as far as its record tells it."""

import numpy as np
import pandas as pd

from vttsi_pipeline.features.columns import encode

# In rising order, except that an injury without a letter may be A, B or C.
UNKNOWN, NO_INJURY, UNGRADED_INJURY, POSSIBLE, MINOR, SERIOUS, FATAL = range(7)
_OF_SEVERITY = {"pdo": NO_INJURY, "injury": UNGRADED_INJURY, "fatal": FATAL}
_OF_LETTER = {"C": POSSIBLE, "B": MINOR, "A": SERIOUS}


def kabco_codes(crashes: pd.DataFrame) -> np.ndarray:
    codes = np.full(len(crashes), UNKNOWN, np.int8)
    for column, meanings in (("severity", _OF_SEVERITY), ("kabco", _OF_LETTER)):
        if column in crashes:
            at, distinct = encode(crashes[column])
            stated = np.array([*(meanings.get(each, UNKNOWN) for each in distinct), UNKNOWN], np.int8)[at]
            codes = np.where(stated == UNKNOWN, codes, stated)
    return codes
