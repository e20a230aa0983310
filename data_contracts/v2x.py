"""V2X features, one row per intersection and bin, and the same by approach."""

from typing import NamedTuple

from vttsi_pipeline.data_contracts.schema import Column, TableSchema

# A PSM may carry the id of a BSM, even in another file, so the id of its track ends with this.
PSM_SUFFIX = " (PSM)"


class Term(NamedTuple):
    sign: int  # The direction in which the uplift model may let the feature move the risk.
    description: str


TERMS = {
    "v2x_speed_mean": Term(1, "Mean speed of moving vehicles, m/s."),
    "v2x_speed_variance": Term(1, "Variance of the speed of moving vehicles."),
    "v2x_over_limit": Term(1, "Mean of their speed above the limit, m/s, with 0 for those under it."),
    "v2x_hard_brakes": Term(1, "Messages that show braking of 0.4 g or more, per 100 messages."),
    "v2x_heading_rate": Term(1, "Mean rate at which moving vehicles turn, degrees per second."),
    "v2x_vehicles": Term(1, "Distinct vehicle ids: a sample of the traffic, not a count of it."),
    "v2x_large_share": Term(1, "Share of those vehicles that are trucks or buses."),
    "v2x_grade": Term(1, "Median slope of their paths, up or down, in percent."),
    "v2x_vru_count": Term(1, "Distinct ids of pedestrians and cyclists."),
    "v2x_vru_speed": Term(1, "Mean speed of pedestrians and cyclists, m/s."),
    "v2x_vru_turn_overlap": Term(1, "Share of their messages sent within 2 m of a turning vehicle's path."),
    "v2x_permissive_share": Term(1, "Share of signal time that is permissive green."),
    "v2x_protected_share": Term(-1, "Share of signal time that is protected green."),
    "v2x_red_share": Term(1, "Share of signal time that is red."),
    "v2x_short_green": Term(1, "Share of green time with under 5 s left."),
    "v2x_phase_changes": Term(1, "Changes of state per minute, for one signal group."),
}
# Numbers of connected road users follow the share that is equipped. The model takes their ratios to the
# site's recent mean instead, which are further columns of `bin_features`.
RATIOS = {"v2x_vehicles": "v2x_vehicle_ratio", "v2x_vru_count": "v2x_vru_ratio"}
TERM_SIGNS = {RATIOS.get(name, name): term.sign for name, term in TERMS.items()}
# A further column too: the events in an average bin of the site's last week.
USUAL_EVENTS = "usual_events"
HEARD = "heard_share"
# A bin or a day that was heard for this much of its time is comparable with others.
WHOLE_SHARE = 0.8

_KEY = (
    Column("intersection_id", "text", "The id in the intersections table.", required=True),
    Column("bin_start", "time", "The start of the 15 minutes, UTC.", required=True),
)
_TERMS = tuple(Column(name, "number", term.description, minimum=0) for name, term in TERMS.items())

V2X_FEATURES = TableSchema(
    "v2x_features",
    "What BSM, PSM and SPaT messages show at an intersection in a bin. Empty means too little was heard.",
    (
        *_KEY,
        *_TERMS,
        Column(
            HEARD,
            "number",
            "Share of the bin in which the site was heard on every stream. Empty if road users were not heard.",
            minimum=0,
            maximum=1,
        ),
    ),
)
V2X_APPROACHES = TableSchema(
    "v2x_approaches",
    "The vehicle and signal features of V2X messages, by approach.",
    (
        *_KEY,
        Column("approach", "text", "MAP's number for it, or else the direction of entry.", required=True),
        *(column for column in _TERMS if "_vru_" not in column.name),
    ),
)
