"""Which models score which bins."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

from vttsi_pipeline.errors import VttsiError
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.scoring.bins import lookback
from vttsi_pipeline.periods import BIN, month_of
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.recordings.v2x.heard_bins import heard_ends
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
    """The pinned model, or else the adopted ones that fit today's settings, sites and data, oldest first."""
    if pinned := project.config.calibration.pinned_model:
        return [_pinned(project, pinned)]
    if not project.lake.notes("matched_crashes").get("months"):
        return []
    now = settings_hash(project), project.lake.notes(project.lake.sites_table).get("without_names")
    first, latest = first_month(project), latest_month(project)
    entries = [
        entry
        for month, entry in project.models.register().adopted.items()
        if first <= month <= latest and (entry.provenance.settings, entry.provenance.intersections) == now
    ]
    return sorted(entries, key=lambda entry: (entry.trained_until, entry.provenance.month))


def _pinned(project: Project, model_id: str) -> Entry:
    model, provenance = project.models.load(model_id)
    fitted_with = {"speed_unit": provenance.speed_unit, "timezone": model.recipe.timezone}
    for key, then in fitted_with.items():
        if then != getattr(project.config, key):
            raise VttsiError(
                f'The pinned model {model_id} was fitted with {key} = "{then}", so it would misread this '
                f"project's data. Restore that setting in vttsi.toml, or remove pinned_model."
            )
    return entry_for(model_id, model, provenance)


def models_scoring(entries: list[Entry], start: datetime, end: datetime) -> list[Entry]:
    """Those of `entries` that score some bin from `start` to before `end`.

    A model from before the first counts knows nothing of traffic, so it scores only if no other can.
    """
    entries = [entry for entry in entries if entry.provenance.bins] or entries
    at_start = [entry for entry in entries if entry.trained_until <= start][-1:] or entries[:1]
    return at_start + [each for each in entries if start < each.trained_until < end and each not in at_start]


def observed_ends(project: Project) -> list[date]:
    """The first and last day of the counts, and of the V2X messages that are scored without counts."""
    counted = project.lake.days("counts")
    heard = [] if project.config.method == "published" else heard_ends(project.lake)
    return [*counted[:1], *counted[-1:], *heard]


def first_month(project: Project) -> str:
    """The first for which a model can be asked: that of the first crash, count or V2X message."""
    months = project.lake.notes("matched_crashes").get("months")
    if not months:
        raise VttsiError("There are no usable crashes. Add some to data/crashes/, and run `vttsi run`.")
    return min([*months, *map(month_of, observed_ends(project))])


def latest_month(project: Project) -> str:
    return max([*map(month_of, observed_ends(project)), last_crash_month(project)])


def last_crash_month(project: Project) -> str:
    """Records that end on a local New Year's Eve do not call for a model of January."""
    months = project.lake.notes("matched_crashes").get("months")
    if not months:
        return ""
    last = datetime.fromisoformat(months[max(months)]["last"])
    return month_of(min(last.date(), last.astimezone(ZoneInfo(project.config.timezone)).date()))
