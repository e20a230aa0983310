"""Which models score which bins, and when one has to be fitted."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.scoring import lookback
from vttsi_pipeline.periods import BIN, month_end, month_of
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.crash_matching import matched_notes
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.model_store import Entry, Provenance


def settings_hash(project: Project) -> str:
    """Of the settings that a model depends on. Defaults are left out, so that a new key changes nothing."""
    config = project.config
    sections = (config.recipe, config.features)
    chosen = [section.model_dump(mode="json", exclude_defaults=True) for section in sections]
    return hash_values(chosen, config.speed_unit, config.calibration.max_training_bins)


def entry_for(model_id: str, model: Model, provenance: Provenance, verdict: str = "") -> Entry:
    return Entry(
        model_id=model_id,
        provenance=provenance,
        trained_until=model.trained_until,
        lookback_bins=-(-lookback([model]) // BIN),
        verdict=verdict,
    )


def models_in_use(project: Project) -> list[Entry]:
    """The pinned model, or else the adopted models of the current settings, oldest first."""
    if pinned := project.config.calibration.pinned_model:
        return [entry_for(pinned, *project.models.load(pinned))]
    settings = settings_hash(project)
    entries = [
        each for each in project.models.register().adopted.values() if each.provenance.settings == settings
    ]
    return sorted(entries, key=lambda entry: (entry.trained_until, entry.provenance.month))


def models_scoring(entries: list[Entry], start: datetime, end: datetime) -> list[Entry]:
    """Those of `entries` that score some bin from `start` to before `end`."""
    at_start = [entry for entry in entries if entry.trained_until <= start][-1:] or entries[:1]
    return at_start + [each for each in entries if start < each.trained_until < end and each not in at_start]


def first_month(project: Project) -> str:
    """A model needs traffic, so the first that can be fitted is that of the first counts."""
    days = project.lake.days("counts")
    if not days:
        raise VttsiError("No counts have been read yet. Run `vttsi run`, or the `ingest` job, first.")
    return month_of(days[0])


def latest_month(project: Project) -> str:
    return max([month_of(project.lake.days("counts")[-1]), _last_crash_month(project)])


def _last_crash_month(project: Project) -> str:
    """Records that end on a local New Year's Eve do not call for a model of January."""
    lasts = [datetime.fromisoformat(figures["last"]) for figures in matched_notes(project)["months"].values()]
    if not lasts:
        return ""
    return month_of(min(max(lasts).date(), max(lasts).astimezone(ZoneInfo(project.config.timezone)).date()))


def current_provenance(project: Project, month: str, overrides: Mapping[str, Any]) -> Provenance:
    """What a model of this month would be fitted from now. Nothing after the month enters it."""
    lake, end, crashes = project.lake, month_end(month), matched_notes(project)
    features = {str(day): lake.notes("bin_features", day) for day in lake.days("bin_features") if day < end}
    return Provenance(
        month=month,
        overrides=dict(overrides),
        settings=settings_hash(project),
        intersections=lake.notes("intersections")["without_names"],
        crashes=hash_values(
            {day: digest for day, digest in crashes["days"].items() if day < str(end)},
            {name: figures for name, figures in crashes["months"].items() if name <= month},
        ),
        traffic=hash_values({day: notes.get("bins") for day, notes in features.items()}),
        bins=sum(notes.get("rows", 0) for notes in features.values()),
    )


def months_to_fit(project: Project, follow_crashes: bool) -> dict[str, dict[str, Any]]:
    """The models that a run must fit before it scores, by month, with the overrides that each had.

    Late counts refit nothing, since that would change every score, unless they double or halve what a
    model saw. With `follow_crashes`, corrected and newer crash records do.
    """
    if project.config.calibration.pinned_model:
        return {}
    register, first, latest = project.models.register(), first_month(project), latest_month(project)
    fitted = {month: entry.provenance for month, entry in register.adopted.items() if month >= first}
    wanted = {month: then.overrides for month, then in fitted.items()}
    if not fitted or (follow_crashes and _last_crash_month(project) > max(fitted)):
        wanted[latest] = {}

    def is_due(month: str) -> bool:
        now = current_provenance(project, month, {})
        tried = [
            entries[month].provenance for entries in (register.adopted, register.rejected) if month in entries
        ]
        return not any(_still_holds(then, now, follow_crashes) for then in tried)

    return {month: wanted[month] for month in sorted(wanted) if is_due(month)}


def _still_holds(then: Provenance, now: Provenance, follow_crashes: bool) -> bool:
    return (
        (then.settings, then.intersections) == (now.settings, now.intersections)
        and (then.crashes == now.crashes or not follow_crashes)
        and then.bins / 2 < now.bins < then.bins * 2
    )
