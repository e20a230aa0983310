"""The multi-criteria part where no traffic is known, as at most sites of a whole city.

The network's typical traffic would give all such sites one score, which lifts quiet streets and squashes the
scale. The part is instead taken from RT, so that such a site stands level with a counted one of the same risk.
"""

import numpy as np

from vttsi_pipeline.data_contracts.v2x import USUAL_EVENTS
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.mcdm.methods import MEASURED_CRITERIA
from vttsi_pipeline.model.scale import KNEE, Curve

# Up to this many events per bin, about five per day, each counts in full.
_RARE_EVENTS = 0.05


def lacks_traffic(rows: Rows, profiles: SiteProfiles) -> np.ndarray:
    """The rows that have no traffic that the model can judge, either measured or typical."""
    patterns = {name: profiles.typical[name] for name in MEASURED_CRITERIA if profiles.typical[name].measured}
    is_unknown = np.ones(len(profiles.bins), bool)
    for pattern in patterns.values():
        is_unknown &= np.isnan(pattern.level)
    lacking = is_unknown[rows.site]
    if lacking.any():
        for name in patterns:
            lacking &= np.isnan(rows[name])
    return lacking


def fit_stand_in(rt_index: np.ndarray, mcdm_index: np.ndarray) -> Curve:
    """From the bins with traffic: their ratio of the part to RT, at most 1. Above the knee it goes on to 100."""
    ratio = min(np.sum(rt_index * mcdm_index) / np.sum(rt_index * rt_index), 1) if rt_index.any() else 1
    return Curve(x=np.array([0, KNEE, 100]), y=np.array([0, ratio * KNEE, 100]))


def with_stand_in(
    stand_in: Curve | None, lacking: np.ndarray, rows: Rows, rt_index: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Events are the only criterion that such a bin has. Each takes the part half of the way to 100.

    Where they are common each counts for less, or scores would rise with the share of connected vehicles.
    """
    if not (stand_in and lacking.any()):
        return scores
    part = stand_in(rt_index)
    at = np.flatnonzero(rows["events"] > 0)
    weight = _RARE_EVENTS / np.fmax(rows[USUAL_EVENTS][at], _RARE_EVENTS)
    part[at] = 100 - (100 - part[at]) * 0.5 ** (weight * rows["events"][at])
    return np.where(lacking, part, scores)
