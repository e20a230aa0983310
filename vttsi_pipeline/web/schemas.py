"""What the API returns. The rows of stored tables take their fields from the data contracts."""

from datetime import datetime
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, create_model

from vttsi_pipeline.data_contracts.conflicts import CONFLICTS
from vttsi_pipeline.data_contracts.inputs import EVENTS
from vttsi_pipeline.data_contracts.outputs import BIN_FEATURES, INDEX, MATCHED_CRASHES, Band
from vttsi_pipeline.data_contracts.schema import TableSchema
from vttsi_pipeline.data_contracts.screening import RANKINGS, SCREENING
from vttsi_pipeline.data_contracts.sites import SITES

View = Literal["combined", "vehicle", "vru"]
VIEW_COLUMNS = {"combined": "safety_index", "vehicle": "vehicle_index", "vru": "vru_index"}
RankingName: Any = Literal[tuple(RANKINGS)]
Row = TypeVar("Row")
_TYPES: dict[str, Any] = {"text": str, "time": datetime, "number": float, "integer": int, "flag": bool}


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", populate_by_name=True, protected_namespaces=())


def row_model(name: str, table: TableSchema, always: tuple[str, ...] | None = None) -> Any:
    """`always` names the columns that cannot be absent or null, if they are not the table's required ones."""
    fields: dict[str, Any] = {}
    for column in table.columns:
        kind = Literal[column.allowed] if column.allowed else _TYPES[column.type]
        if column.required if always is None else column.name in always:
            fields[column.name] = kind, Field(description=column.description)
        else:
            fields[column.name] = kind | None, Field(None, description=column.description)
    return create_model(name, __base__=Strict, __doc__=table.description, **fields)


IndexRow = row_model("IndexRow", INDEX, ("intersection_id", "bin_start"))
TrafficRow = row_model("TrafficRow", BIN_FEATURES)
EventRow = row_model("EventRow", EVENTS)
ConflictRow = row_model("ConflictRow", CONFLICTS)
ScreeningRow = row_model("ScreeningRow", SCREENING)
CrashRow = row_model("CrashRow", MATCHED_CRASHES)


class Problem(Strict):
    detail: str = Field(description="What is wrong, and how to put it right.")


class Health(Strict):
    status: Literal["ok"] = "ok"


class Page(Strict, Generic[Row]):
    rows: list[Row] = Field(description="The rows of this page.")
    next: str | None = Field(description="The path and query of the next page; null after the last.")


class Alerts(Page[IndexRow]):  # type: ignore[valid-type]
    start: datetime = Field(alias="from", description="The start of the period searched.")
    end: datetime = Field(alias="to", description="Its end, not included.")
    stale: bool = Field(description="Data have stopped arriving, so that no alert does not mean no risk.")


class RankedSite(Strict):
    rank: int = Field(description="1 is the worst of the whole network.")
    intersection_id: str = Field(description="The site.")
    name: str | None = Field(description="Its name.")
    forecast_per_year: float = Field(description="The crashes, or their cost, expected in the coming year.")
    forecast_low: float | None = Field(description="The lower end of its 90% interval, if it has one.")
    forecast_high: float | None = Field(description="The upper end of that interval.")
    rank_low: int | None = Field(description="The smaller end of the rank's 90% interval, if it has one.")
    rank_high: int | None = Field(description="The larger end of that interval.")
    observed_crashes: int | None = Field(
        description="Such crashes in the study period; for cost, the fatal and injury crashes."
    )
    source: str | None = Field(description="Where the site comes from: list, roads or crashes.")
    kind: str | None = Field(description=f"junction or midblock. {SITES.column('kind').description}")
    latitude: float = Field(description="Degrees north.")
    longitude: float = Field(description="Degrees east.")


class Months(Strict):
    first_month: str = Field(description="The period's first month.")
    last_month: str = Field(description="Its last month.")


class Shares(Months):
    crashes: int = Field(description="The crashes at all sites that the shares rest on.")
    by_forecast: list[float] = Field(
        description="The share of the period's crashes at the top sites, 0 to 1."
    )
    by_record: list[float] | None = Field(description="The same, if sites are ranked by their past crashes.")


class Curve(Strict):
    """How much of the ranking's measure lies at its top sites."""

    sites: int = Field(description="The number of sites.")
    top_sites: list[int] = Field(description="For each point of the curve, how many sites are taken.")
    quoted: int = Field(description="The position in `top_sites` of the point to quote.")
    past: Shares | None = Field(
        description="On the crashes that the ranking was fitted to, which flatters it."
    )
    held_out: Shares | None = Field(description="On later crashes, with the ranking fitted without them.")


class Ranking(Page[RankedSite]):
    study_period: Months = Field(description="The months of `observed_crashes`.")
    curve: Curve | None = Field(description="Null in results of release 0.1.0.")


class RankingFacts(Strict):
    name: str = Field(description="The value of `by`.")
    label: str = Field(description="What is forecast.")
    unavailable: str | None = Field(description="Why the results cannot give this ranking; null if they can.")
    basis: str | None = Field(description="For cost, which money it is in.")


class SiteScore(Strict):
    """The fields from `bin_start` to `data_quality` are those of the intersection's latest row of the index."""

    intersection_id: str = Field(description="The intersection.")
    name: str | None = Field(description="Its name.")
    status: Literal["observed", "imputed", "stale", "missing"] = Field(
        description="imputed: the bin, or most of the period's. stale: an older score. missing: none by then."
    )
    rank: int | None = Field(description="1 is the riskiest of those asked for. Null if stale or missing.")
    score: float | None = Field(description="The view's latest score, or its `statistic` over the period.")
    band: Band | None = Field(description="The band of `score`.")
    bins: int | None = Field(description="Bins scored in the period.")
    imputed_bins: int | None = Field(description="Those of them that are imputed.")
    high_bins: int | None = Field(description="Those of them that are high or critical.")
    mean: float | None = Field(description="The mean score of the period's bins.")
    peak: float | None = Field(description="The highest score in the period.")
    crashes: int | None = Field(description="Crashes on record, of any date and of the chosen severities.")
    bin_start: datetime | None = Field(description="The latest bin by then.")
    safety_index: float | None = Field(description=INDEX.column("safety_index").description)
    risk_band: Band | None = Field(description=INDEX.column("risk_band").description)
    index_low: float | None = Field(description=INDEX.column("index_low").description)
    index_high: float | None = Field(description=INDEX.column("index_high").description)
    vehicle_index: float | None = Field(description=INDEX.column("vehicle_index").description)
    vru_index: float | None = Field(description=INDEX.column("vru_index").description)
    top_factor: str | None = Field(description=INDEX.column("top_factor").description)
    data_quality: str | None = Field(description=INDEX.column("data_quality").description)
    sensor_fault: str | None = Field(
        description="What is wrong with its sensor by then, in words; else null."
    )
    sensor_fault_since: datetime | None = Field(description="The first bin in which that was found.")
    retired: bool = Field(description="It is retired by then, so that no counts are expected.")


class Point(Strict):
    type: Literal["Point"]
    coordinates: tuple[float, float] = Field(description="Longitude and latitude, WGS 84.")


class Feature(Strict):
    type: Literal["Feature"]
    id: str
    geometry: Point
    properties: SiteScore


class Intersections(Strict):
    type: Literal["FeatureCollection"]
    at: datetime = Field(description="No score is from a bin that starts after this.")
    features: list[Feature] = Field(description="By rank; then the stale, by score; then the missing.")


class Step(Strict):
    start: datetime = Field(description="The start of the bin, local hour or local day.")
    mean: float = Field(description="The mean score of its bins.")
    bins_by_band: dict[str, int] = Field(description="Its bins in each band.")


class Kpi(Strict):
    start: datetime = Field(alias="from", description="The start of the period.")
    end: datetime = Field(alias="to", description="Its end, not included.")
    intersections: int = Field(description="Intersections asked for.")
    intersections_scored: int = Field(description="Those with a score in the period.")
    bins: int = Field(description="Scores: one per intersection and 15 minutes.")
    imputed_bins: int = Field(description="Those of them that are imputed.")
    bins_by_band: dict[str, int] = Field(description="Those in each band.")
    mean: float | None = Field(description="The mean score.")
    peak: float | None = Field(description="The highest score.")
    expected_crashes: float | None = Field(description="Crashes expected in the scored bins only.")
    crashes: int | None = Field(
        description="Matched crashes, in scored bins or not. Null outside the records."
    )
    undated_crashes: int = Field(
        description="Further crashes that may lie in the period: only their month or year is known."
    )
    events: int | None = Field(description="Safety events in the period. Null if the project has none.")
    step: Literal["bin", "hour", "day"] = Field(description="bin up to 2 days, hour up to 15, else day.")
    timeline: list[Step] = Field(description="The steps that have a score.")


class BandRange(Strict):
    name: Band
    lower: float = Field(description="The band's least score.")
    upper: float = Field(description="Where the next band starts.")
    action: str = Field(description="What the band calls for.")


class ModelFacts(Strict):
    model_id: str = Field(description="As in the index.")
    method: str = Field(description="calibrated or published.")
    alpha: float = Field(description="Its share of `rt_index` in the blend.")
    max_step: float = Field(description="The most that its index moves in a bin; 100 is no limit.")
    outcome: str = Field(description="What `incident_probability` is the chance of: events or crashes.")
    trained_until: datetime = Field(description="The end of the data that it was fitted on.")
    warnings: list[str] = Field(description="What its fit warned of.")


class Freshness(Strict):
    first_bin: datetime | None = Field(description="The earliest scored bin.")
    newest_bin: datetime | None = Field(
        description="The latest scored bin that has counts or V2X messages, and has begun."
    )
    age_minutes: float | None = Field(description="Since that bin ended.")
    stale: bool = Field(description="The age is over the limit, or nothing is scored.")
    stale_after_minutes: int = Field(description="The limit: `live.stale_after_minutes`.")
    input_errors: int = Field(description="Failed checks that hold input files back.")


class Meta(Strict):
    name: str = Field(description="The project's name.")
    timezone: str = Field(description="Its IANA time zone. The API's times are UTC.")
    speed_unit: str = Field(description="mph, kmh or mps.")
    version: str = Field(description="The release of vttsi-pipeline.")
    revision: str = Field(description="Changes whenever the results do: poll this.")
    model: ModelFacts | None = Field(
        description="The newest model that has scored a bin; else the screening's."
    )
    models: list[ModelFacts] = Field(description="All that have, oldest first.")
    freshness: Freshness
    bands: list[BandRange]
    rankings: list[RankingFacts] = Field(description="The long-run rankings. Empty without a screening.")
    reports: dict[str, str] = Field(description="The paths of the reports that exist, by name.")
