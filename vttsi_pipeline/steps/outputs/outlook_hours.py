"""The outlook by the hour, and the hours most worth attention."""

from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from vttsi_pipeline.data_contracts.outlook import MEANS, OF_WORST_BIN, OUTLOOK_HOURS, SUMS
from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.features.conditions.weather import BINS_PER_HOUR
from vttsi_pipeline.model.scale import band_numbers
from vttsi_pipeline.steps.index.index_rows import INDEX_SCHEMA, rounded
from vttsi_pipeline.steps.outputs.outlook import Outlook

CANDIDATES = 1000


def hour_holding(time: datetime, timezone: str) -> datetime:
    """Its start. In some zones the hours of the clock are not those of UTC."""
    return time.astimezone(ZoneInfo(timezone)).replace(minute=0, second=0, microsecond=0).astimezone(UTC)


def hourly(outlook: Outlook, ids: Sequence[str], start: datetime, end: datetime) -> pa.Table:
    """By intersection and time. The period is of whole hours."""
    pieces = [*outlook.by_site(ids, start, end)] or [INDEX_SCHEMA.empty_table()]
    return pa.concat_tables(map(_hours_of, pieces))


def most_worth_attention(
    outlook: Outlook, ids: Sequence[str], start: datetime, end: datetime, limit: int, per_site: int
) -> pa.Table:
    """The hours with the most expected harm, as `rt_index` weighs it. A site's hours are on different days."""
    hours = hourly(outlook, _candidates(outlook, ids, start, end), start, end)
    keys = hours.select(["intersection_id", "hour_start", "rt_index", "expected_harm"]).to_pandas()
    keys["day"] = keys["hour_start"].dt.tz_convert(outlook.config.timezone).dt.tz_localize(None).dt.floor("D")
    ranked = keys.sort_values(["rt_index", "expected_harm"], ascending=False, kind="stable")
    worst_of_day = ranked.drop_duplicates(["intersection_id", "day"])
    chosen = worst_of_day.groupby("intersection_id", observed=True).head(per_site).index[:limit]
    return hours.take(pa.array(chosen, pa.int64()))


def _candidates(outlook: Outlook, ids: Sequence[str], start: datetime, end: datetime) -> list[str]:
    """The sites with the most harm per year. Scoring a large city's whole week would take too long."""
    model = [*outlook.models(start, end).values()][-1]
    omega, rates = model.profiles.omega(model.recipe.settings.omega_vru), model.prior.rates
    harm = sum(w * rates[k].rate * rates[k].severity for k, w in (("vehicle", 1 - omega), ("vru", omega)))
    worst = np.argsort(-harm[model.positions(pd.Index(ids, dtype=str))], kind="stable")[:CANDIDATES]
    return [ids[position] for position in np.sort(worst)]


def _hours_of(rows: pa.Table) -> pa.Table:
    def by_hour(name: str) -> np.ndarray:
        return rows[name].to_numpy().reshape(-1, BINS_PER_HOUR)

    first = np.arange(0, len(rows), BINS_PER_HOUR)
    worst = first + by_hour("rt_index").argmax(axis=1)
    means = {name: rounded(name, by_hour(name).mean(axis=1)) for name in MEANS}
    columns = {
        "intersection_id": rows["intersection_id"].take(first),
        "hour_start": rows["bin_start"].take(first),
        "risk_band": pa.array(RISK_BANDS).take(band_numbers(means["safety_index"])),
        **means,
        **{name: by_hour(name).sum(axis=1) for name in SUMS},
        **{name: rows[name].take(worst) for name in OF_WORST_BIN},
    }
    return pa.table(columns).select(OUTLOOK_HOURS.names)
