"""What each model was fitted from, against what it would be fitted from now."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from vttsi_pipeline.periods import DAY, month_end, month_of, month_start
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.index.crash_matching import matched_notes
from vttsi_pipeline.steps.index.models_in_use import (
    first_month,
    last_crash_month,
    latest_month,
    models_in_use,
    observed_ends,
    settings_hash,
)
from vttsi_pipeline.steps.index.stored_weather import StoredWeather
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.model_store import Provenance
from vttsi_pipeline.storage.versions import RELEASE

_FEW_DAYS = 150  # Twice as many days of weather are still too few to learn from.


class TrainingInputs:
    """The hashes of the lake as it is, read once for any number of months."""

    def __init__(self, project: Project) -> None:
        self.project, lake = project, project.lake
        self._crashes, self._weather = matched_notes(project), StoredWeather(lake)
        self._features = {str(day): lake.notes("bin_features", day) for day in lake.days("bin_features")}

    def provenance(self, month: str, overrides: Mapping[str, Any] | None = None) -> Provenance:
        """Nothing after the month enters it."""
        end, config = str(month_end(month)), self.project.config
        features = {day: notes for day, notes in self._features.items() if day < end}
        weather, weather_days = self._weather.observed(month)
        return Provenance(
            month=month,
            release=RELEASE,
            overrides=dict(overrides or {}),
            speed_unit=config.speed_unit,
            feature_settings=config.features.model_dump(mode="json"),
            settings=settings_hash(self.project),
            intersections=self.project.lake.notes(self.project.lake.sites_table)["without_names"],
            crashes=hash_values(
                {day: digest for day, digest in self._crashes["days"].items() if day < end},
                {name: figures for name, figures in self._crashes["months"].items() if name <= month},
            ),
            traffic=hash_values({day: notes.get("bins") for day, notes in features.items()}),
            bins=sum(notes.get("rows", 0) for notes in features.values()),
            weather=weather,
            weather_days=weather_days,
        )


def months_to_fit(project: Project, watching: bool) -> dict[str, dict[str, Any]]:
    """The models that a run must fit before it scores, by month, with the overrides that each had.

    Late counts and weather refit nothing, since that would change every score, unless they double or halve
    what a model saw. Corrected and newer crash records do, except that the sensor, which is `watching`, lets a
    month end.
    """
    if project.config.calibration.pinned_model:
        return {}
    register, first, latest = project.models.register(), first_month(project), latest_month(project)
    wanted = {
        month: entry.provenance.overrides
        for month, entry in register.adopted.items()
        if first <= month <= latest
    }
    # A day's grace lets the monthly schedule go first.
    ended = month_of(month_start(month_of(datetime.now(UTC).date() - DAY)) - DAY)
    followed = ended if watching else latest
    # A project's first counts, and its first V2X messages, call for a model that knows them.
    if not wanted or any(max(wanted) < month_of(day) for day in observed_ends(project)[::2]):
        wanted[latest] = {}
    elif min(last_crash_month(project), followed) > max(wanted) or (
        watching and max(wanted) < ended <= latest
    ):
        wanted[min(latest, followed)] = {}
    inputs = TrainingInputs(project)

    def is_due(month: str) -> bool:
        now = inputs.provenance(month)
        tried = [each[month].provenance for each in (register.adopted, register.rejected) if month in each]
        return not any(_still_holds(then, now, month <= followed) for then in tried)

    return {month: wanted[month] for month in sorted(wanted) if is_due(month)}


def _still_holds(then: Provenance, now: Provenance, follow_crashes: bool) -> bool:
    return (
        (then.release, then.settings, then.intersections) == (now.release, now.settings, now.intersections)
        and (then.crashes == now.crashes or not follow_crashes)
        and then.bins / 2 <= now.bins <= then.bins * 2
        and max(then.weather_days, now.weather_days)
        <= 2 * max(min(then.weather_days, now.weather_days), _FEW_DAYS)
    )


def model_notices(project: Project) -> list[str]:
    """Where the models in use are not what the settings and the data alone would give."""
    if project.config.calibration.pinned_model:
        return []
    inputs, entries = TrainingInputs(project), models_in_use(project)
    origins = sorted((entry.provenance for entry in entries), key=lambda origin: origin.month)
    notices = [
        f"The model of {origin.month} overrides vttsi.toml with {origin.overrides}."
        for origin in origins
        if origin.overrides
    ]
    now = {origin.month: inputs.provenance(origin.month) for origin in origins}
    for name in ("traffic", "weather"):
        if behind := [
            each.month for each in origins if getattr(each, name) != getattr(now[each.month], name)
        ]:
            notices.append(
                f"{name.capitalize()} data have changed since the model of {behind[0]} was fitted. "
                f"`vttsi calibrate --from {behind[0]} --to {behind[-1]}` fits it again."
            )
    for month, entry in project.models.register().rejected.items():
        if _still_holds(entry.provenance, inputs.provenance(month), True):
            notices.append(f"The last model fitted for {month} was turned down. {entry.verdict}")
    return notices
