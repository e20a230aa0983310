"""Fits one month's model stage by stage, stores it, and decides whether it goes into use."""

import importlib
import typing
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from vttsi_pipeline.config import parse_settings
from vttsi_pipeline.model import fitting
from vttsi_pipeline.model.adoption import LASTING_MONTHS, judge_candidate
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.settings import ModelSettings, Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.periods import month_end
from vttsi_pipeline.project import Project
from vttsi_pipeline.steps.checks import Check
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.models_in_use import entry_for, models_in_use
from vttsi_pipeline.steps.index.refitting import TrainingInputs
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.storage.files import hash_values
from vttsi_pipeline.storage.model_store import Provenance

ADOPTION_CHECK = "no_worse_than_model_in_use"
# Each takes the data, the recipe and the earlier stages whose types its other parameters have.
STAGES: dict[str, Callable[..., Any]] = {
    "site_profiles": fitting.fit_site_profiles,
    "eb_prior": fitting.fit_eb_prior,
    "conditions": fitting.fit_condition_effects,
    "uplift_model": fitting.fit_uplift_model,
    "stacking_weights": fitting.fit_stacking_weights,
    "isotonic_calibration": fitting.fit_isotonic_calibration,
}


def recipe_with(project: Project, overrides: Mapping[str, Any]) -> Recipe:
    values = _overlaid(project.config.model.model_dump(by_alias=True), overrides)
    settings = parse_settings(ModelSettings, values, "The overrides")
    return project.config.recipe.model_copy(update={"settings": settings})


def _overlaid(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in overrides.items():
        is_table = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _overlaid(base[key], value) if is_table else value
    return merged


class Calibration:
    def __init__(self, project: Project, month: str, overrides: Mapping[str, Any]) -> None:
        self.project, self.month, self.recipe = project, month, recipe_with(project, overrides)
        self.provenance = _prepared_provenance(project, month, overrides)
        self._stamp = hash_values(self.provenance)

    @property
    def data(self) -> TrainingData:
        return _training_data(self.project, self.month, self._stamp)

    def stage(self, name: str) -> Any:
        """The stored stage if it comes from the same inputs; otherwise it is fitted, with those before it."""
        fit, store = STAGES[name], self.project.models
        stage = store.load_stage(name, self.month, self._stamp, typing.get_type_hints(fit)["return"])
        if stage is None:
            stage = self._fit(fit)
            store.save_stage(name, self.month, self._stamp, stage)
        return stage

    def _fit(self, fit: Callable[..., Any]) -> Any:
        names = {typing.get_type_hints(each)["return"]: name for name, each in STAGES.items()}
        wanted = [kind for parameter, kind in typing.get_type_hints(fit).items() if parameter != "return"]
        stages = [self.stage(names[kind]) for kind in wanted if kind in names]
        importlib.import_module("scipy.linalg")  # It brings a second BLAS, which the limit must reach too.
        # Threads sum in another order, so the model's id would depend on the number of cores.
        with threadpool_limits(1):
            return fit(self.data, self.recipe, *stages)

    def store_model(self) -> tuple[str, Model]:
        model = self._fit(fitting.assemble_model)
        return self.project.models.save(model, self.provenance), model

    def adopt(self, model_id: str, model: Model, force: bool) -> Check:
        """Put a stored model into use, unless the check that this returns has errors."""
        check = self._judge(model_id, model, force)
        _training_data.cache_clear()
        verdict = " ".join(check.errors or check.warnings or [check.summary])
        self.project.models.enter(entry_for(model_id, model, self.provenance, verdict), not check.errors)
        return check

    def _judge(self, model_id: str, model: Model, force: bool) -> Check:
        """Against the newest model of this month or before: a later one has seen what this one must not."""
        rivals = [entry for entry in models_in_use(self.project) if entry.provenance.month <= self.month]
        if not rivals or rivals[-1].model_id == model_id:
            return Check.of(ADOPTION_CHECK, "No other model is in use for this month.")
        in_use = rivals[-1].model_id
        earlier = self._turned_down_since(rivals[-1].provenance.month)
        verdict = judge_candidate(model, self.project.models.load(in_use)[0], self.data, earlier)
        sentence = f"Model {model_id} against {in_use}, which is in use: {verdict.sentence}"
        if not verdict.worse:
            return Check.of(ADOPTION_CHECK, sentence, warnings=[sentence] if verdict.changed else [])
        if force:
            return Check.of(ADOPTION_CHECK, "", warnings=[f"{sentence} It is adopted as forced."])
        remedy = (
            "It is stored but not adopted. Check the new data and settings, or use `vttsi calibrate --force`."
        )
        return Check.of(ADOPTION_CHECK, "", errors=[f"{sentence} {remedy}"])

    def _turned_down_since(self, first: str) -> Iterator[Model]:
        """Those that are old enough to show that a change has lasted."""
        store, last = self.project.models, str(np.datetime64(self.month) - LASTING_MONTHS)
        for month, entry in store.register().rejected.items():
            if first <= month <= last and entry.model_id in store.ids():
                yield store.load(entry.model_id)[0]


def _prepared_provenance(project: Project, month: str, overrides: Mapping[str, Any]) -> Provenance:
    """A backfill may start before the features' own runs, and must not learn from stale ones."""
    features = FeatureDays(project)
    features.refresh_all([day for day in features.stale() if day < month_end(month)])
    return TrainingInputs(project).provenance(month, overrides)


@lru_cache(maxsize=1)
def _training_data(project: Project, month: str, _stamp: str) -> TrainingData:
    """The stages of a run share one process, and so one load."""
    return load_training_data(project, month)
