"""The totals of signal controllers' logs, for a person to hold against their ATSPM's own charts."""

from collections import Counter
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.outputs import FAILED
from vttsi_pipeline.ingest.binning import counts_to_bins
from vttsi_pipeline.ingest.settings import ReadingSettings
from vttsi_pipeline.ingest.tally import CountTallier, Sums, Tally, by_label, with_share


class ControllerTallier(CountTallier):
    def sums(self, rows: pa.Table, stored: pa.Table, config: ReadingSettings) -> Sums:
        """`rows` are the counts that the logs gave, and `stored` what each detector did."""
        bins = counts_to_bins(rows) if len(rows) else rows
        sums = super().sums(rows, bins, config) if len(rows) else {}
        totals = {name: pc.sum(stored[name]).as_py() for name in ("actuations", "red_light_entries")}
        return sums | {
            "detectors": {name: total for name, total in totals.items() if total is not None},
            "failed": by_label(bins[FAILED]) if FAILED in bins.column_names and len(rows) else {},
        }

    def _worded(self, sums: Mapping[str, Counter[str]], config: ReadingSettings) -> Tally:
        detectors, names = sums["detectors"], {"Pedestrians": "Pedestrians, estimated"}
        entries = detectors.get("red_light_entries")
        counts = super()._worded(sums, config).figures
        return Tally(
            {
                "Actuations of all detectors": f"{detectors['actuations']:,}",
                **{names.get(name, name): figure for name, figure in counts.items()},
                "Bins with a failed detector": with_share(sums["failed"].total(), sums["all"]["rows"]),
                "Red-light entries": "not detected" if entries is None else f"{entries:,}",
            }
        )
