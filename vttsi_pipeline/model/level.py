"""The network's crashes a year, from as many recent months as predict the next year best."""

import numpy as np

from vttsi_pipeline.model.cross_validation import choose
from vttsi_pipeline.model.history import History

WINDOWS = (None, 48, 24, 12)  # Whole years, so that the seasons cancel. None takes every month.
_ORIGINS = 60


def network_level(history: History, window: int | None) -> tuple[float, float]:
    """Crashes a year, and the relative variance that a short window adds to every site's rate."""
    recent = slice(-window if window else None, None)
    crashes = max(history.by_month()[recent].sum(), 0.5)
    return crashes / history.years[recent].sum(), max(1 / crashes - 1 / max(len(history), 0.5), 0)


def tune_window(history: History) -> int | None:
    """Forecast the next 12 months from the end of each of the last 60."""
    crashes, years = np.append(0, history.by_month().cumsum()), np.append(0, history.years.cumsum())
    origins = np.arange(max(12, len(history.months) - _ORIGINS), len(history.months))
    ends = np.minimum(origins + 12, len(history.months))

    def loss(window: int | None) -> float:
        starts = np.maximum(origins - (window or len(history.months)), 0)
        rate = np.maximum(crashes[origins] - crashes[starts], 0.5) / (years[origins] - years[starts])
        predicted = rate * (years[ends] - years[origins])
        # Each month is forecast 12 times.
        return float((predicted - (crashes[ends] - crashes[origins]) * np.log(predicted)).sum() / 12)

    return choose({window: loss(window) for window in WINDOWS}, None)
