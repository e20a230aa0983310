"""A day's counts by sensor. A site has one for vehicles, one for pedestrians and one for each approach."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.controllers import LOGGED_BY
from vttsi_pipeline.data_contracts.inputs import COARSE
from vttsi_pipeline.data_contracts.outputs import APPROACHES, FAILED
from vttsi_pipeline.ingest.arrays import encode, flags, floats, micros, whole
from vttsi_pipeline.periods import BIN_US, BINS_PER_DAY

VEHICLES, PEDESTRIANS, APPROACH = "vehicles", "pedestrians", "approach"
# The intersection, one of the three words above, and the approach's label or "".
Sensor = tuple[str, str, str]
# Of a day of counts, which need not have the last three.
COLUMNS_READ = (
    "intersection_id",
    "timestamp",
    "vehicles",
    "pedestrians",
    "bicycles",
    "vru",
    "imputed",
    APPROACHES,
    COARSE,
    FAILED,
)
# New approaches have replaced one that vanished if they carry this share of its usual flow.
_REPLACING_SHARE = 0.25
# Stands for a count that a signal controller's log shows to have failed. No reader accepts so high a count.
FAULTY_COUNT = 1e9


@dataclass(frozen=True)
class Readings:
    """`counts` and `imputed` have one row per bin and one column per sensor.

    `site` is a number that is equal for the sensors of one intersection. `total` is the column of the site's
    vehicles for an approach, and any other sensor's own column.
    """

    sensors: list[Sensor]
    site: np.ndarray
    measure: np.ndarray
    total: np.ndarray
    counts: np.ndarray
    imputed: np.ndarray

    @classmethod
    def of(cls, bins: pa.Table, known: list[Sensor]) -> "Readings":
        """The `known` sensors come first, whether or not they have counts."""
        columns = {sensor: number for number, sensor in enumerate(known)}
        site, ids = encode(bins["intersection_id"])
        names, at = ids.to_pylist(), micros(bins["timestamp"]) // BIN_US % BINS_PER_DAY
        found = []

        def add(measure: str, rows: np.ndarray, values: np.ndarray, label: pa.Array | None = None) -> None:
            code, labels = (0, [""]) if label is None else (encode(label)[0], encode(label)[1].to_pylist())
            key, distinct = encode(pa.array(site[rows].astype(np.int64) * len(labels) + code))
            pairs = (divmod(each, len(labels)) for each in distinct.to_pylist())
            own = [columns.setdefault((names[s], measure, labels[n]), len(columns)) for s, n in pairs]
            if len(rows):
                found.append((rows, np.array(own)[key], values))

        for measure, values in ((VEHICLES, floats(bins["vehicles"])), (PEDESTRIANS, _people(bins))):
            has_failed = flags(pc.equal(bins[FAILED], measure)) if FAILED in bins.column_names else False
            counted = np.where(has_failed, FAULTY_COUNT, values)
            if len(rows := np.flatnonzero(~np.isnan(counted))):
                add(measure, rows, counted[rows])
        if APPROACHES in bins.column_names and len(parts := whole(bins[APPROACHES]).flatten()):
            rows = pc.list_parent_indices(whole(bins[APPROACHES])).to_numpy()
            add(APPROACH, rows, floats(parts.field("vehicles")), parts.field("label"))
        counts = np.full((BINS_PER_DAY, len(columns)), np.nan)
        imputed, is_imputed = np.zeros(counts.shape, bool), flags(bins["imputed"])
        for rows, column, values in found:
            cells = at[rows] * len(columns) + column
            counts.ravel()[cells], imputed.ravel()[cells[is_imputed[rows]]] = values, True
        total = [columns[s, VEHICLES, ""] if m == APPROACH else n for (s, m, _), n in columns.items()]
        measures = np.array([measure for _, measure, _ in columns], str)
        numbers: dict[str, int] = {}
        sites = np.array([numbers.setdefault(site, len(numbers)) for site, _, _ in columns], int)
        return cls(list(columns), sites, measures, np.array(total, int), counts, imputed)

    def take(self, columns: np.ndarray, counts: np.ndarray) -> "Readings":
        """Some sensors, with these counts in place of their own. `columns` ascend, and hold whole sites."""
        if len(columns) == len(self.sensors):
            return replace(self, counts=counts)
        return Readings(
            [self.sensors[column] for column in columns.tolist()],
            self.site[columns],
            self.measure[columns],
            np.searchsorted(columns, self.total[columns]),
            counts.take(columns, axis=1),
            self.imputed.take(columns, axis=1),
        )

    def with_vanished_approaches(self, known: int, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts, with 0 for an approach that has no row where others of its site do.

        An approach is not missed if new ones carry its traffic, since it was only renamed. The second result
        holds the columns of such approaches.
        """
        parts = np.flatnonzero(self.measure == APPROACH)
        # A controller's detector has a row in every bin, unless the detector table has ended it.
        parts = parts[[not self.sensors[each][2].startswith(LOGGED_BY) for each in parts.tolist()]]
        if not len(parts):
            return self.counts, parts
        own, total = self.counts[:, parts], self.total[parts]
        is_given, is_new = ~np.isnan(own), parts >= known

        def at_site(values: np.ndarray) -> np.ndarray:
            sums = [np.bincount(total, row, len(self.sensors))[total] for row in values]
            return np.array(sums)

        has_begun = ~is_new | np.logical_or.accumulate(is_given)
        is_missing = ~is_given & has_begun & (at_site(is_given) > 0)
        newcomers = at_site(np.nan_to_num(own) * is_new)
        is_replaced = is_missing & ~is_new & (newcomers > _REPLACING_SHARE * np.nan_to_num(usual[:, parts]))
        # It stays replaced until it has a row again.
        bins = np.arange(1, BINS_PER_DAY + 1)[:, None]
        is_replaced = np.maximum.accumulate(bins * is_replaced) > np.maximum.accumulate(bins * is_given)
        counts = self.counts.copy()
        counts[:, parts] = np.where(is_missing & ~is_replaced, 0, own)
        return counts, parts[is_replaced[-1]]


def _people(bins: pa.Table) -> np.ndarray:
    """Pedestrians, or else whichever count of vulnerable road users the bin has."""
    return floats(
        pc.coalesce(*(bins[name].cast(pa.float64()) for name in ("pedestrians", "vru", "bicycles")))
    )
