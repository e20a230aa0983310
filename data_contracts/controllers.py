"""Signal controllers' event logs, their detectors, and what each detector did in each bin."""

from vttsi_pipeline.data_contracts.schema import Column, TableSchema

STOP_BAR, ADVANCE, APPROACH, RED_LIGHT, BICYCLE, PRESENCE, OTHER = FUNCTIONS = (
    "stop bar count",
    "advance",
    "approach count",
    "yellow red",
    "bicycle",
    "presence",
    "other",
)
RED_LIGHT_ENTRY = "red-light entry"
# Begins the label of each part of a count that comes from a controller.
LOGGED_BY = "controller "

_SIGNAL = Column("intersection_id", "text", "The signal's id in the intersections table.", required=True)
_CHANNEL = Column("channel", "integer", "The detector's channel.", required=True, minimum=1, maximum=255)

CONTROLLER_LOGS = TableSchema(
    "controllers",
    "One row per event that a signal controller logged, in the Indiana enumerations.",
    (
        _SIGNAL,
        Column("timestamp", "time", "When it happened, UTC.", required=True),
        Column("event_code", "integer", "Such as 82, detector on.", required=True, minimum=0, maximum=65_535),
        Column("parameter", "integer", "The phase or channel.", required=True, minimum=-1, maximum=65_535),
    ),
)

DETECTORS = TableSchema(
    "detectors",
    "One row per detector of a signal controller and function.",
    (
        _SIGNAL,
        _CHANNEL,
        Column("phase", "integer", "The phase that serves its lane.", minimum=0, maximum=255),
        Column("function", "text", "What it detects.", required=True, allowed=FUNCTIONS),
        Column("movement", "text", "That of its lane.", allowed=("left", "through", "right", "shared")),
        Column("approach", "text", "The direction of its traffic, such as NB."),
        Column("lane", "text", "Its lane within the movement."),
        Column("distance", "number", "From the stop bar, in any unit.", minimum=0, maximum=10_000),
        Column("permissive_phase", "integer", "Another phase that lets its lane go.", minimum=0, maximum=255),
        Column("latency", "number", "Seconds by which it reports late.", minimum=0, maximum=10),
        Column("valid_from", "time", "When the row began to hold, UTC."),
        Column("valid_to", "time", "When it ceased to hold, UTC."),
    ),
)

DETECTOR_BINS = TableSchema(
    "controllers",
    "What each detector of a signal controller did in 15 minutes. A bin without a log has no rows.",
    (
        _SIGNAL,
        Column("timestamp", "time", "The start of the 15 minutes, UTC.", required=True),
        _CHANNEL,
        Column("counted_as", "text", "The counts that its actuations went into, if any."),
        Column("actuations", "integer", "How often it turned on.", required=True),
        Column("red_light_entries", "integer", "Those early in the red, for a yellow red detector."),
        Column("logged_s", "integer", "Seconds of the bin that the log covers.", required=True),
        Column("failed_s", "integer", "Seconds in which it was faulted or stuck on.", required=True),
    ),
)


def inner_table(name: str) -> str:
    """Where the lake keeps what the logs give to other tables. These are no tables for export."""
    return f"internal/controller_{name}"
