"""Brings days of `v2x_features` and `v2x_approaches` up to date."""

from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.schema import Column, TableSchema
from vttsi_pipeline.data_contracts.v2x import HEARD, RATIOS, TERMS, V2X_APPROACHES, V2X_FEATURES, WHOLE_SHARE
from vttsi_pipeline.ingest.names import METRES_PER_SECOND
from vttsi_pipeline.recordings.listening import (
    EARLIER_BINS,
    MINUTES,
    seconds_within,
    spells_of,
    working_minutes,
)
from vttsi_pipeline.steps.recordings.days import RecordedDays
from vttsi_pipeline.steps.recordings.reading import recorded_days
from vttsi_pipeline.steps.recordings.sites import Computed, Sites, windows_of
from vttsi_pipeline.steps.recordings.stored import LISTENING, TIMED, Stored
from vttsi_pipeline.steps.recordings.v2x.heard_bins import heard_notes
from vttsi_pipeline.steps.recordings.windows import reaches, with_margins
from vttsi_pipeline.storage.digests import table_digest
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.lake import Notes
from vttsi_pipeline.storage.recordings import WINDOW_S, to_arrow

TABLE = V2X_FEATURES.name
_KEY = ["intersection_id", "bin_start", "approach"]
_BOTH = TableSchema(
    "window",
    "",
    (
        *V2X_FEATURES.columns,
        V2X_APPROACHES.column("approach"),
        Column("active", "integer", "A bit for each minute in which the collector heard the site."),
    ),
)
_NO_ROWS = to_arrow(pd.DataFrame(), _BOTH)
_BITS = 1 << np.arange(MINUTES)


def has_messages(recording: Stored) -> bool:
    windows = recording.contents.windows
    return "signals" in windows or LISTENING in windows or (recording.is_v2x and "trajectories" in windows)


def heard_in(files: list[Stored], window: int) -> list[Stored]:
    span = with_margins(window)
    return [
        each
        for each in files
        if each.overlaps(*span) and has_messages(each) and any(reaches(each, name, window) for name in TIMED)
    ]


def keys_near(files: list[Stored], window: int) -> list[str]:
    return [each.key_of(range(window - 1, window + 2)) for each in files]


class V2xDays(RecordedDays):
    def __init__(self, sites: Sites) -> None:
        days = recorded_days(list(filter(has_messages, sites.recordings)), *TIMED)
        basis = sites.stamp, sites.project.config.speed_unit, _BOTH.names
        super().__init__(sites, TABLE, days, basis)

    def _stamp(self, part: date, files: list[Stored]) -> str:
        return hash_values(
            super()._stamp(part, files), bool(files) and self.sites.with_maps_of(part).map_stamp
        )

    def _remove(self, part: date | str) -> None:
        self.lake.remove(V2X_APPROACHES.name, part)
        super()._remove(part)

    def _write(self, day: date, files: list[Stored], stamp: str) -> None:
        own = windows_of(day)
        first = own[0] - EARLIER_BINS * any(each.listening for each in files)
        heard = {window: found for window in range(first, own.stop) if (found := heard_in(files, window))}
        basis = self._basis, self.sites.with_maps_of(day).map_stamp
        work = {
            hash_values(window, basis, keys_near(found, window)): partial(self._bin, day, found, window)
            for window, found in heard.items()
        }
        bins = dict(zip(heard, self.sites.cached(TABLE, day, work), strict=True))
        rows = pa.concat_tables([_NO_ROWS, *(rows for window, (rows, _) in bins.items() if window in own)])
        frame = _with_heard(rows.to_pandas(), _collected_shares(bins, own))
        for schema in (V2X_FEATURES, V2X_APPROACHES) if day in self.archived else ():
            kept = self.sites.archived(schema, day)[0]
            kept = kept.assign(approach=kept.get("approach", "")).reindex(columns=frame.columns)
            # Two archived sites may now be one. Other files, such as of signal states, fill what is empty.
            frame = pd.concat([each for each in (kept, frame) if len(each)] or [frame])
            # Of a bin that a late file has too, the one that was heard longer stands.
            frame = frame.sort_values(HEARD, ascending=False, kind="stable")
            frame = frame.groupby(_KEY, as_index=False).first()
        frame = frame.dropna(subset=[*TERMS, HEARD], how="all").sort_values(_KEY)
        is_whole = frame["approach"] == ""
        self.lake.write(V2X_APPROACHES.name, to_arrow(frame[~is_whole], V2X_APPROACHES), day)
        wholes = to_arrow(frame[is_whole], V2X_FEATURES)
        notes = heard_notes(wholes.to_pandas())
        self.lake.write(TABLE, wholes, day, stamp=stamp, digest=table_digest(wholes), **notes)

    def _files(self, day: date) -> list[Stored]:
        return list(filter(has_messages, self.sites.on(day, True))) if day in self.days else []

    def _bin(self, day: date, files: list[Stored], window: int) -> Computed:
        """The share heard is only that of other logs than the collector's, whose share takes earlier bins too."""
        from vttsi_pipeline.recordings.v2x_features import (
            WHOLE,
            message_features,
            signal_features,
            unmapped_signal_features,
        )

        start, end = window * WINDOW_S, (window + 1) * WINDOW_S
        sites, collected = self.sites.with_maps_of(day), [each for each in files if each.listening]
        if not any(each.windows("trajectories", "signals") for each in files):
            return _NO_ROWS, _listened(collected, start)
        limits = sites.table.set_index("intersection_id")["speed_limit"].astype(float)
        limits *= METRES_PER_SECOND[sites.project.config.speed_unit]
        found: dict[tuple[str, str], dict[str, float]] = {}
        times: dict[str, list[pd.Series]] = {}
        for site, (messages, epsg) in sites.messages(files, window).items():
            if len(inside := messages[messages["t"].between(start, end, "left")]):
                lanes = sites.lanes(site, epsg)
                features = message_features(inside, lanes if epsg else lanes[:0], limits[site])
                features[WHOLE][HEARD] = self._logged_share(files, window, site)
                found |= {(site, approach): values for approach, values in features.items()}
                times[site] = [inside["t"]]
        signals = sites.signals(files, with_margins(window))
        is_mapped = signals["intersection_id"].isin(sites.mapped)
        if len(unmapped := signals[~is_mapped].dropna(subset="intersection_id")):
            for site, values in unmapped_signal_features(unmapped, start, end).items():
                found[site, WHOLE] = found.get((site, WHOLE), {}) | values
        for site, states in signals[is_mapped].groupby("intersection_id"):
            for approach, values in signal_features(states, sites.lanes(site, None), start, end).items():
                found[site, approach] = found.get((site, approach), {}) | values
        if collected:
            sent = sites.signals(collected, (start, end))
            for site, t in sent[sent["state"] > 0].groupby("intersection_id")["t"]:
                times.setdefault(str(site), []).append(t)
            for site, parts in times.items():
                minutes = np.unique((np.concatenate(parts) - start) // 60).astype(int)
                found.setdefault((site, WHOLE), {})["active"] = _BITS[minutes].sum()
        key = ["intersection_id", "approach"]
        rows = [dict(zip(key, place, strict=True)) | values for place, values in found.items() if values]
        frame = pd.DataFrame(rows).assign(bin_start=pd.Timestamp(start, unit="s", tz="UTC"))
        return to_arrow(frame, _BOTH), _listened(collected, start)

    def _logged_share(self, files: list[Stored], window: int, site: str) -> float:
        """How much of a bin lies within the span of a log that heard a BSM or PSM at this intersection."""
        logs = [each for each in files if each.is_v2x and reaches(each, "trajectories", window)]
        spans = [
            each.contents.span
            for each in logs
            if not each.listening and (len(logs) == 1 or site in self.sites.heard_at(each, window))
        ]
        return float(seconds_within(spans, window * WINDOW_S).mean()) if spans else np.nan


def _listened(collected: list[Stored], start: float) -> Notes:
    """For each minute: the share in which every stream was up, and whether any of road users was."""
    if not collected:
        return {}
    records = [each.listening for each in collected]
    up = {name: seconds_within(spells_of(records, name), start) for name in set().union(*records)}
    of_users = [seconds for name, seconds in up.items() if name != "spat"] or [seconds_within((), start)]
    return {
        "all_up": np.all(list(up.values()), axis=0).reshape(MINUTES, -1).mean(axis=1).tolist(),
        "users_up": np.any(of_users, axis=0).reshape(MINUTES, -1).any(axis=1).tolist(),
    }


def _collected_shares(bins: dict[int, Computed], own: range) -> pd.DataFrame:
    """The share of each of a day's bins in which the collector could hear each site, where it could at all."""
    first, size = own[0] - EARLIER_BINS, (EARLIER_BINS + len(own), MINUTES)
    all_up, users_up = np.zeros(size), np.zeros(size, bool)
    active: dict[str, np.ndarray] = {}
    for window, (rows, notes) in bins.items():
        if "all_up" in notes:
            all_up[window - first], users_up[window - first] = notes["all_up"], notes["users_up"]
            for site, bits in zip(
                rows["intersection_id"].to_pylist(), rows["active"].to_pylist(), strict=True
            ):
                if bits:
                    active.setdefault(site, np.zeros(size, bool))[window - first] = bits & _BITS
    shares = []
    for at in np.flatnonzero(users_up[EARLIER_BINS:].any(axis=1)).tolist():
        recent = slice(at, at + EARLIER_BINS + 1)
        listened, start = (
            all_up[recent].ravel() >= WHOLE_SHARE,
            pd.Timestamp(own[at] * WINDOW_S, unit="s", tz="UTC"),
        )
        for site, minutes in active.items():
            working = working_minutes(minutes[recent].ravel(), listened)
            if (working & users_up[recent][-1]).any():
                shares.append((site, start, "", (working * all_up[recent][-1]).mean()))
    return pd.DataFrame(shares, columns=[*_KEY, HEARD])


def _with_heard(rows: pd.DataFrame, collected: pd.DataFrame) -> pd.DataFrame:
    """Numbers of users stand only in a whole bin: a feed that was on for three minutes has shown no quiet road."""
    if len(collected):
        collected = to_arrow(collected, _BOTH).to_pandas()[[*_KEY, HEARD]]
        rows = rows.merge(collected, "outer", _KEY, suffixes=("", "_collected"))
        rows[HEARD] = np.fmax(rows[HEARD], rows.pop(f"{HEARD}_collected"))
    is_whole = rows.groupby(_KEY[:2])[HEARD].transform("max") >= WHOLE_SHARE
    for name in RATIOS:
        rows[name] = rows[name].mask(rows[name].isna() & (rows["approach"] == ""), 0).where(is_whole)
    return rows.drop(columns="active")
