"""Step 3: for each lane, cycle and second, the conflicts and the traffic that may explain them."""

import numpy as np
import pandas as pd

from vttsi_pipeline.conflicts.pairs import ttc_samples
from vttsi_pipeline.conflicts.scene import ranges
from vttsi_pipeline.functional.queues import STANDING_MPS, WAVES, wave_speeds
from vttsi_pipeline.functional.stop_line import cycle_of

RESPONSE = "conflicts"
FACTORS = ("vehicles", "moving_vehicles", "queue_length_m", "forming_wave_mps", "recovery_wave_mps")


def find_conflicts(samples: pd.DataFrame, threshold_s: float) -> pd.DataFrame:
    """Each instant that a pair is under the TTC threshold: pair, t, and the faster one's lane and distance.

    Left out are pairs that ever overlap, which is one vehicle tracked twice, and queues that merely creep.
    """
    close = ttc_samples(samples.assign(track_id=samples["track_id"].astype(str)), threshold_s)
    close["pair"] = close.groupby(["track_a", "track_b"]).ngroup()
    close = close[close.groupby("pair")["ttc"].transform("min") > 0].sort_values("t", ignore_index=True)
    states = samples[["track_id", "t", "lane", "distance", "speed"]].sort_values("t")
    a, b = (
        pd.merge_asof(
            close[["pair", "t"]].assign(track_id=close[side].astype(states["track_id"].dtype)),
            states,
            on="t",
            by="track_id",
            direction="nearest",
        )
        for side in ("track_a", "track_b")
    )
    faster = a.where(a["speed"] >= b["speed"], b)
    counted = (faster["speed"] >= STANDING_MPS) & (faster["distance"] > 0)
    return faster.loc[counted, ["pair", "t", "lane", "distance"]].reset_index(drop=True)


def cycle_series(
    samples: pd.DataFrame,
    waves: pd.DataFrame,
    conflicts: pd.DataFrame,
    cycles: pd.DataFrame,
    lanes: list[int],
) -> pd.DataFrame:
    """lane, cycle (from 1), second (from the start of green), t, the response and the factors."""
    starts = cycles["start"].to_numpy()
    lengths = np.round(cycles["end"].to_numpy() - starts).astype(int)
    first_row = np.cumsum(lengths) - lengths
    cycle = np.repeat(np.arange(len(cycles)), lengths)
    second = np.arange(len(cycle)) - first_row[cycle]
    t = starts[cycle] + second
    present = _vehicles_at(samples, t + 0.5)

    conflicts = conflicts.assign(cycle=cycle_of(cycles, conflicts["t"].to_numpy())).query("cycle >= 0")
    within = conflicts["cycle"].to_numpy()
    elapsed = np.minimum((conflicts["t"].to_numpy() - starts[within]).astype(int), lengths[within] - 1)
    conflicts = conflicts.assign(row=first_row[within] + elapsed).drop_duplicates(["pair", "row"])

    def count(frame: pd.DataFrame) -> np.ndarray:
        return np.bincount(frame["row"].to_numpy(int), minlength=len(t))

    tables = []
    for lane in lanes:
        here = present[present["lane"] == lane]
        moving = here["speed"] >= STANDING_MPS
        table = pd.DataFrame({"lane": lane, "cycle": cycle + 1, "second": second, "t": t})
        table[RESPONSE] = count(conflicts[conflicts["lane"] == lane])
        table["vehicles"], table["moving_vehicles"] = count(here), count(here[moving])
        table["queue_length_m"] = (
            here[~moving].groupby("row")["rear"].max().reindex(table.index, fill_value=0.0)
        )
        for wave in WAVES:
            table[f"{wave}_wave_mps"] = wave_speeds(
                waves[(waves["lane"] == lane) & (waves["wave"] == wave)], t
            )
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _vehicles_at(samples: pd.DataFrame, instants: np.ndarray) -> pd.DataFrame:
    """Each vehicle before the line at each of these sorted instants: row, lane, speed and rear."""
    track, t = samples["track_id"].to_numpy(), samples["t"].to_numpy()
    steps = np.flatnonzero(track[:-1] == track[1:])
    first = np.searchsorted(instants, t[steps])
    owner, row = ranges(first, np.searchsorted(instants, t[steps + 1]) - first)
    before = steps[owner]
    share = (instants[row] - t[before]) / (t[before + 1] - t[before])

    def interpolated(name: str) -> np.ndarray:
        values = samples[name].to_numpy()
        return values[before] + share * (values[before + 1] - values[before])

    distance = interpolated("distance")
    present = pd.DataFrame({"row": row, "lane": samples["lane"].to_numpy()[before]})
    present["speed"], present["rear"] = interpolated("speed"), distance + interpolated("length") / 2
    return present[distance > 0]
