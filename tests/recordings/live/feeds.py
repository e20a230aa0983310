"""A simulated corridor: its crash records, and its V2X messages in Virginia's form as the collector stores them."""

import gzip
import json
import math
import zlib
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from tests.recordings.conflicts.scenes import mover

STREAMS = ("bsm", "psm", "spat")
# By the id in its MAP: the latitude and longitude of each intersection. They are about 900 m apart.
PLACES = {101: (37.2, -80.41), 102: (37.2, -80.40), 103: (37.2, -80.39)}
# Crashes per year. The last place has no roadside unit, and the intersection 103 has had no crash.
_CRASHES = {PLACES[101]: 6, PLACES[102]: 10, (37.21, -80.41): 20}
_METRES_PER_DEGREE = 111_000


def write_corridor(folder, live=""):
    """A project with nothing but four years of crashes, which end long before the feed."""
    random, first = np.random.default_rng(0), pd.Timestamp("2020-01-01", tz="UTC")
    crashes = [
        (
            first + pd.Timedelta(minutes=int(random.integers(4 * 365 * 1440))),
            *(place + random.normal(0, 5e-5, 2)),
        )
        for place, per_year in _CRASHES.items()
        for _ in range(4 * per_year)
    ]
    (folder / "data").mkdir(parents=True)
    rows = pd.DataFrame(crashes, columns=["timestamp", "latitude", "longitude"]).assign(severity="injury")
    rows.to_csv(folder / "data" / "crashes.csv", index_label="crash_id")
    (folder / "vttsi.toml").write_text(f'timezone = "UTC"\n[live]\nsettle_seconds = 0\n{live}')
    return folder


def position(key, east=0.0, north=0.0):
    latitude, longitude = PLACES[key]
    narrowing = math.cos(math.radians(latitude))
    return {
        "lat": round(latitude + north / _METRES_PER_DEGREE, 7),
        "lon": round(longitude + east / _METRES_PER_DEGREE / narrowing, 7),
    }


def map_of(key):
    lane = {
        "laneID": 1,
        "laneAttributes": {"directionalUse": 2},
        "nodesList": [{"delta": position(key, east)} for east in (-10, -70)],
        "connectsTo": [{"signalGroup": 2}],
    }
    return {"intersections": [{"id": {"id": key}, "refPoint": position(key), "laneSet": [lane]}]}


def spat(key, t, state):
    site = {"id": {"id": key}, "timeStamp": round(t * 1000) % 60_000}
    site["states"] = [{"signalGroup": 2, "stateTimeSpeed": [{"eventState": state}]}]
    return {"receivedTimestamp": round(t * 1000), "rsuName": f"unit {key}", "spat": {"intersections": [site]}}


def signal(key, start, end):
    """Green and red by turns, for 30 s each. A message is sent at each change."""
    return [spat(key, t, 3 if t % 60 else 6) for t in range(int(start), int(end), 30)]


def sent(key, tracks, unit=None):
    """The BSMs and PSMs of some tracks, whose metres are from an intersection's centre."""
    messages = []
    for row in tracks.to_dict("records"):
        ms, name = round(row["t"] * 1000), row["track_id"]
        core = position(key, row["x"], row["y"]) | {"secMark": ms % 60_000}
        core |= {"speed": round(row["speed"], 2), "heading": round(row["heading"], 2)}
        if row["class"] == "pedestrian":
            body = {"psmJson": core | {"id": name, "basicType": 1}}
        else:
            size = {"width": 200, "length": 400}
            body = {
                "bsmJson": {"coreData": core | {"id": zlib.crc32(f"{key} {name}".encode()), "size": size}}
            }
        messages.append({"timestamp": ms + 80, "rsuName": f"unit {unit or key}", **body})
    return messages


def car(key, t):
    return sent(key, mover(f"car {t}", -60, 0, 90, 12, start=t, step=0.5))


def near_miss(key, t):
    """A pedestrian steps onto the road 0.8 s behind a car."""
    walker = mover(7, 0, -7.25, 0, 1.5, start=t, step=0.5, kind="pedestrian")
    return sent(key, pd.concat([mover(f"close {t}", -30, 0, 90, 10, start=t, step=0.5), walker]))


def stream_of(message):
    return next(
        name for name, key in zip(STREAMS, ("bsmJson", "psmJson", "spat"), strict=True) if key in message
    )


def time_of(message):
    return message.get("timestamp", message.get("receivedTimestamp")) / 1000


def write_file(folder, start, messages, maps=(), up=None, seconds=300):
    """One file. `up` gives, for each stream that failed, the seconds for which it still worked."""
    ends = {stream: start + (up or {}).get(stream, seconds) for stream in STREAMS}
    lines = [
        *({"listening": stream, "from": start * 1000, "to": end * 1000} for stream, end in ends.items()),
        *map(map_of, maps),
        *(each for each in messages if start <= time_of(each) < ends[stream_of(each)]),
    ]
    path = folder / f"data/v2x/{datetime.fromtimestamp(start, UTC):%Y-%m-%d/%H%M%S}-simulated.jsonl.gz"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress("".join(f"{json.dumps(each)}\n" for each in lines).encode()))
    return path


def site_ids(project):
    """The id that the project gave each intersection of a MAP."""
    sites = project.lake.read("sites").to_pandas().set_index("intersection_id")[["latitude", "longitude"]]
    return {key: (sites - np.array(place)).abs().sum(axis=1).idxmin() for key, place in PLACES.items()}
