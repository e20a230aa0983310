"""Toronto's crashes and counts as training data, read without the pipeline."""

import numpy as np
import pandas as pd

from benchmarks.support.real_data import DATA
from vttsi_pipeline.features.bins import build_bin_features
from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.features.settings import FeatureSettings
from vttsi_pipeline.model.training.data import TrainingData, count_by_month

ZONE = "America/Toronto"


def toronto_folder():
    return DATA / "toronto" / "data"


def read(*paths):
    table = pd.concat(
        [pd.read_csv(path, dtype={"intersection_id": str}) for path in paths], ignore_index=True
    )
    local = pd.to_datetime(table["timestamp"]).dt.tz_localize(
        ZONE, ambiguous=np.ones(len(table), bool), nonexistent="shift_forward"
    )
    return table.assign(timestamp=local.dt.tz_convert("UTC"))


def load_toronto():
    folder, settings, none = toronto_folder(), FeatureSettings(), pd.DataFrame()
    sites = pd.read_csv(folder / "intersections.csv", dtype={"intersection_id": str})
    crashes, counts = read(*sorted((folder / "crashes").iterdir())), read(folder / "counts/2020.csv")
    bins, times = build_bin_features(counts, none, none, none, settings), crashes["timestamp"]
    return TrainingData(
        sites, match_crashes(crashes, sites, settings), count_by_month(times), times.max(), bins
    )
