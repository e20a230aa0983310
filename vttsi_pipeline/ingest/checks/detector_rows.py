"""Which rows of the detector tables stand."""

import numpy as np
import pyarrow as pa

from vttsi_pipeline.ingest.arrays import encode, group_keys
from vttsi_pipeline.ingest.checks.duplicates import Resolved, by_key


def resolve_detectors(rows: pa.Table) -> Resolved:
    """A channel may have several rows. Those of a later file replace them all, unless their dates differ."""
    resolved = by_key("intersection_id", "channel", "valid_from", "phase", "function")(rows)
    _, channel = np.unique(
        group_keys(rows["intersection_id"], rows["channel"], rows["valid_from"]), return_inverse=True
    )
    file, last = encode(rows["source"])[0], np.zeros(len(rows), np.int64)
    last[channel] = np.arange(len(rows))
    is_replaced = (file != file[last[channel]]) & ~resolved.duplicate
    return Resolved(
        rows, resolved.duplicate | is_replaced, np.where(is_replaced, last[channel], resolved.beaten_by)
    )
