"""Days of the index: as stored, or blended again at another alpha."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.features.columns import to_keys
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.model.scoring.guardrails import reach
from vttsi_pipeline.periods import BIN, BIN_US, DAY, day_start, days_between
from vttsi_pipeline.steps.index.index_rows import rounded, with_all_columns
from vttsi_pipeline.web.schemas import ModelFacts
from vttsi_pipeline.web.stored.lake_reader import SITE, Ids, microseconds, positions_in
from vttsi_pipeline.web.stored.reblending import PARTS, reblend
from vttsi_pipeline.web.stored.results import INDEX, Refusal, Results
from vttsi_pipeline.web.stored.window import Window

KEY = (SITE, "bin_start")
_TO_BLEND = (*KEY, *PARTS, "model_id")
_MAJOR = ("major_event", "major_crash")
# These were fitted to the model's own blend, and say nothing about another.
_TIED_TO_ALPHA = ("percentile", "incident_probability")


def read_scores(
    results: Results, wanted: Mapping[date, Ids], columns: Sequence[str], alpha: float | None
) -> dict[date, pa.Table]:
    """The wanted intersections of each day that has a file. `columns` starts with the key."""
    names = columns if alpha is None else list(dict.fromkeys([*columns, *_TO_BLEND]))
    stored = results.reader.read_each(INDEX, wanted, names)
    days = {day: with_all_columns(rows, names) for day, rows in stored.items()}
    if alpha is not None and any(map(len, days.values())):
        days = _blended_again(results, days, wanted, alpha)
    return {day: rows.select(columns) for day, rows in days.items()}


def _blended_again(
    results: Results, days: dict[date, pa.Table], wanted: Mapping[date, Ids], alpha: float
) -> dict[date, pa.Table]:
    asked = pa.concat_tables(days.values())
    models = _models_of(results, asked)
    if all(model.alpha == alpha for model in models):
        return days
    # The rate limit reads a few bins before each day, and the major events of them all.
    lookback = 2 * max(reach(model.max_step) for model in models) * BIN
    reached: dict[date, Ids] = dict(wanted)
    context = [asked.select(_TO_BLEND)]
    for day in days:
        lead_in = Window(day_start(day) - lookback, day_start(day))
        for source in days_between(lead_in.start.date(), day - DAY):
            if source not in wanted or wanted[source] not in (None, wanted[day]):
                reached[source] = _union(reached.get(source, ()), wanted[day])
                if (rows := results.reader.read(INDEX, source, _TO_BLEND, wanted[day])) is not None:
                    context.append(rows.filter(lead_in.holds(rows["bin_start"])))
    columns, changed = _blend_rows(results, pa.concat_tables(context), reached, alpha)
    columns, changed = {name: values[: len(asked)] for name, values in columns.items()}, changed[: len(asked)]
    blended = _with_columns(asked, columns, changed)
    starts = np.cumsum([0, *map(len, days.values())]).tolist()
    return {
        day: blended.slice(start, len(rows)) for (day, rows), start in zip(days.items(), starts, strict=False)
    }


def _union(first: Ids, second: Ids) -> Ids:
    return None if first is None or second is None else tuple(sorted({*first, *second}))


def _blend_rows(
    results: Results, rows: pa.Table, days: Mapping[date, Ids], alpha: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The new columns, and which rows come from a model with another alpha."""
    ids = _distinct(rows[SITE])
    keys, first, again = np.unique(_keys(rows, ids), return_index=True, return_inverse=True)
    models = _models_of(results, rows)
    owner = positions_in(rows["model_id"], pa.array([model.model_id for model in models]))[first]
    own_alpha = np.array([model.alpha for model in models])[owner]
    max_step = np.array([model.max_step for model in models])[owner]
    major = np.isin(keys, _major_keys(results, days, ids))
    parts = {name: rows[name].to_numpy()[first] for name in PARTS}
    columns = reblend(parts, keys, major, own_alpha, max_step, alpha)
    return {name: values[again] for name, values in columns.items()}, (own_alpha != alpha)[again]


def _distinct(column: pa.ChunkedArray) -> pa.Array:
    used = [chunk.dictionary.take(pc.unique(chunk.indices)) for chunk in column.chunks]
    return pc.unique(pa.concat_arrays(used))


def _keys(rows: pa.Table, ids: pa.Array) -> np.ndarray:
    return to_keys(positions_in(rows[SITE], ids), microseconds(rows["bin_start"]) // BIN_US)


def _major_keys(results: Results, days: Mapping[date, Ids], ids: pa.Array) -> np.ndarray:
    """The bins in which an event lets the index rise at once."""
    features = results.reader.read_each("bin_features", days, (*KEY, *_MAJOR)).values()
    tables = [rows.filter(pc.or_(*(rows[name] for name in _MAJOR))) for rows in features]
    return np.concatenate([np.empty(0, np.int64), *(_keys(rows, ids) for rows in tables if len(rows))])


def _models_of(results: Results, rows: pa.Table) -> list[ModelFacts]:
    ids = _distinct(rows["model_id"]).to_pylist()
    try:
        return [results.model(model_id) for model_id in ids]
    except (VttsiError, OSError):
        message = f"Blending again needs the file of model {' and '.join(ids)}, which cannot be read."
        raise Refusal(409, f"{message} Leave out alpha, or run `vttsi run`.") from None


def _with_columns(rows: pa.Table, columns: Mapping[str, np.ndarray], changed: np.ndarray) -> pa.Table:
    new: dict[str, Any] = {name: rounded(name, values) for name, values in columns.items()}
    new |= dict.fromkeys(_TIED_TO_ALPHA, np.float32("nan"))
    merged = {
        name: np.where(changed, new[name], rows[name].to_numpy()) for name in new if name in rows.schema.names
    }
    arrays = {name: pa.array(values, from_pandas=True) for name, values in merged.items()}
    bands = band_numbers(merged["safety_index"]).astype(np.int32)
    arrays["risk_band"] = pa.DictionaryArray.from_arrays(bands, pa.array(RISK_BANDS))
    return pa.table({name: arrays.get(name, rows[name]) for name in rows.schema.names})
