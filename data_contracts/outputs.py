"""The tables that the pipeline computes. Their column descriptions reach the Dagster UI and the docs."""

from typing import Literal, get_args

from vttsi_pipeline.data_contracts.inputs import COUNTS, CRASHES
from vttsi_pipeline.data_contracts.schema import Column, TableSchema

Band = Literal["low", "moderate", "high", "critical"]
RISK_BANDS: tuple[str, ...] = get_args(Band)
BAND_EDGES = (30, 60, 80)
DATA_QUALITIES = ("observed", "imputed", "sampled")
WEATHER_SOURCES = ("hourly", "daily", "forecast", "usual")

_SITE = Column("intersection_id", "text", "The intersection.", required=True)
_BIN = Column("bin_start", "time", "The start of the 15 minutes, UTC.", required=True)


def _score(name: str, description: str, decimals: int = 2) -> Column:
    return Column(name, "number", description, required=True, minimum=0, maximum=100, decimals=decimals)


def _factor(name: str, description: str) -> Column:
    return Column(name, "number", description, required=True, minimum=0, maximum=1, decimals=3)


def _amount(name: str, description: str, maximum: float = 1e12, bits: int | None = 16) -> Column:
    return Column(name, "number", description, required=True, minimum=0, maximum=maximum, bits=bits)


INDEX = TableSchema(
    "index",
    "One row per intersection and 15 minutes. Higher always means riskier.",
    (
        _SITE,
        _BIN,
        _score("safety_index", "The index, 0 to 100."),
        Column(
            "risk_band",
            "text",
            "low under {}, moderate under {}, high under {}, else critical.".format(*BAND_EDGES),
            required=True,
            allowed=RISK_BANDS,
        ),
        _score("index_low", "The lower end of the index's 90% interval."),
        _score("index_high", "The upper end of the index's 90% interval."),
        _score("percentile", "The index's rank among the model's training bins.", decimals=4),
        _score("vehicle_index", "Risk to vehicle occupants, on its own scale."),
        _score("vru_index", "Risk to pedestrians and cyclists, on its own scale."),
        _score("rt_index", "The real-time part: both harms, blended by omega."),
        _score("mcdm_index", "The multi-criteria part: SAW, EDAS and CODAS, weighted."),
        _score("saw", "Simple additive weighting of the criteria."),
        _score("edas", "Evaluation by distance from the average."),
        _score("codas", "Combinative distance-based assessment."),
        _amount("expected_crashes", "Crashes expected in this bin, VRU crashes included."),
        _amount("expected_vru_crashes", "Pedestrian and bicycle crashes expected in this bin."),
        _amount("expected_harm", "Expected crashes, weighted by severity."),
        _amount(
            "incident_probability",
            "The chance of a safety event in the next bin or, without events, of a crash in this one.",
            1,
        ),
        _amount(
            "eb_rate",
            "The site's Empirical Bayes crashes per year; with `published`, the paper's r_hat.",
            bits=None,
        ),
        _amount("uplift", "Expected crashes over those at usual traffic; with `published`, the paper's U."),
        _factor("f_speed", "Congestion: how far speed is below free flow, 0 to 1."),
        _factor("f_variance", "Spread of speeds, 0 to 1."),
        _factor("f_conflict", "Turning vehicles meeting pedestrians and bicycles, 0 to 1."),
        Column("top_factor", "text", "What raises this score most.", required=True),
        Column(
            "data_quality",
            "text",
            "observed; imputed where counts were filled in or spread, or a sensor or feed had failed; or "
            "sampled where there are no counts, but V2X messages were heard.",
            required=True,
            allowed=DATA_QUALITIES,
        ),
        Column("rate_limited", "flag", "The limit on change between bins altered the score.", required=True),
        Column("in_sample", "flag", "The model was fitted on data that reach past this bin.", required=True),
        Column("model_id", "text", "The model that scored it.", required=True),
        # These three are empty in the days that release 0.1.0 stored.
        Column(
            "condition_factor",
            "number",
            "What darkness, season, holidays and weather multiply the expected crashes by; 1 over a year.",
            minimum=0,
            maximum=1e12,
        ),
        Column(
            "conditions", "text", "The conditions that hold and that the model uses, such as `dark, snow`."
        ),
        Column(
            "weather_source",
            "text",
            "The weather used: hourly or daily observations, a forecast, or the season's usual.",
            allowed=WEATHER_SOURCES,
        ),
    ),
)

COUNT_BINS = TableSchema(
    "counts",
    "Road users counted at an intersection in 15 minutes. An empty measure was not counted.",
    (*COUNTS.columns, Column("imputed", "flag", "Spread from a longer interval, or scaled from a part.")),
)

# A stored day of counts has this further column if it came by approach, lane, movement or class. It lists the
# `label` and the `vehicles` of each part of a bin's total, so that a dead part can be found. It is not exported.
APPROACHES = "approaches"
# A stored day of counts has these further columns if signal controllers call for them. `failed` says whether a bin's
# `vehicles` or `pedestrians` are empty because a detector had failed. The flag marks estimates from push buttons.
FAILED, ESTIMATED = "failed", "pedestrians_estimated"

SPEED_BINS = TableSchema(
    "speeds",
    "Speeds at an intersection in 15 minutes, in the project's speed unit.",
    (
        _SITE,
        Column("timestamp", "time", "The start of the 15 minutes, UTC.", required=True),
        Column("speed_count", "number", "Vehicles measured."),
        Column("speed_mean", "number", "Their mean speed."),
        Column("speed_std", "number", "Its standard deviation."),
        Column("speed_p85", "number", "Its 85th percentile."),
    ),
)

MATCHED_CRASHES = TableSchema(
    "matched_crashes",
    "Each crash near an intersection, once, with the nearest one.",
    (
        _SITE,
        Column("distance_m", "number", "Metres to it; empty where the agency named the intersection."),
        *(column for column in CRASHES.columns if column.name != "intersection_id"),
    ),
)

BIN_FEATURES = TableSchema(
    "bin_features",
    "Counts, speeds, events and crashes, joined by intersection and 15 minutes.",
    (
        _SITE,
        _BIN,
        *map(COUNTS.column, ("vehicles", "turning_vehicles", "vru")),
        *map(SPEED_BINS.column, ("speed_mean", "speed_std", "speed_p85")),
        Column("events", "integer", "Safety events, VRU events included."),
        Column("vru_events", "integer", "Safety events with a pedestrian or cyclist."),
        Column("major_event", "flag", "An event that lets the index rise at once."),
        Column("major_crash", "flag", "A crash that lets the index rise at once."),
        Column("counted", "flag", "The bin has counts from a working sensor."),
        Column(
            "imputed", "flag", "Spread from a longer interval, scaled from a part, or a sensor had failed."
        ),
        Column("coarse", "flag", "Spread from a total of six hours or more, which says nothing of this bin."),
        Column(ESTIMATED, "flag", "The pedestrians in `vru` were estimated from push buttons."),
    ),
)

INGESTION = TableSchema(
    "ingestion",
    "One row per input file. Accepted, duplicate and quarantined rows add up to the rows read.",
    (
        Column("kind", "text", "The table that it feeds.", required=True),
        Column("file", "text", "Its path in the project.", required=True),
        Column(
            "status",
            "text",
            "used; refused; held back by another failed check; or waiting to be fully copied.",
            required=True,
            allowed=("used", "refused", "held", "waiting"),
        ),
        Column("layout", "text", "The layout that it was read with."),
        Column("rows_read", "integer", "Data rows in the file."),
        Column("accepted", "integer", "Rows in use."),
        Column("duplicate", "integer", "Rows replaced by a later row with the same key."),
        Column("quarantined", "integer", "Rows set aside in output/quarantine."),
        Column("reasons", "text", "Why rows were quarantined, or the file refused."),
        Column("notes", "text", "What was detected, assumed or warned of."),
    ),
)
