"""A fitted model with its parameters multiplied by given factors, and its scales set again."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.fitting import assemble_model
from vttsi_pipeline.model.mcdm.methods import CRITERIA, METHODS
from vttsi_pipeline.model.mcdm.stacking import StackingWeights
from vttsi_pipeline.model.rates.expected import CrashRates
from vttsi_pipeline.model.settings import ModelSettings, SeverityWeights
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import graded_history, harm_of
from vttsi_pipeline.model.uplift.factors import FACTORS, Constants
from vttsi_pipeline.model.uplift.multiplier import Deviations, UpliftModel, fit_centre
from vttsi_pipeline.model.uplift.terms import fit_term

Factors = Mapping[str, float]
_SEVERITIES = tuple(SeverityWeights.model_fields)
_PAPER = ("k1", "k2", "k3", "k4", "k5", "beta1", "beta2", "beta3")
_CONSTANT_OF = dict(zip(FACTORS, Constants.model_fields, strict=True))


def parameter_names(model: Model) -> list[str]:
    """The parameters that take part in this model's index."""
    names = ["alpha", "omega_vru", "lambda", *(f"severity_{name}" for name in _SEVERITIES)]
    if model.recipe.max_step < 100:
        names.append("max_step")
    if not model.stacking.mcdm:
        return [*names, *_PAPER]
    terms = [
        t for t in model.uplift.terms if any(e.coefficients[t] > 0 for e in model.uplift.effects.values())
    ]
    criteria = [
        name for name, weight in zip(CRITERIA, model.stacking.mcdm.criteria.weights, strict=True) if weight
    ]
    return [
        *names,
        *(_CONSTANT_OF[term] for term in terms if term in _CONSTANT_OF),
        *(f"beta_{term}" for term in terms),
        *(f"criterion_{name}" for name in criteria),
        *(f"method_{name}" for name in METHODS),
    ]


def perturbed(model: Model, data: TrainingData, factors: Factors) -> Model:
    """A parameter without a factor stays. `data` sets the scales, and what is usual under a new k."""
    factors = defaultdict(lambda: 1.0, factors)
    settings = _settings(model, factors)
    if not model.stacking.mcdm:
        return rescaled(model, data, settings)
    history = graded_history(data, model.recipe)
    old, new = (harm_of(history, each.severity_weights) for each in (model.recipe.settings, settings))
    rates = {}
    for kind, each in model.prior.rates.items():
        before, after = (harm[history.is_vru == (kind == "vru")].sum() for harm in (old, new))
        rates[kind] = _rates(each, factors["lambda"], after / before if before else 1.0)
    moved = changed(
        model,
        prior=changed(model.prior, rates=rates),
        uplift=_uplift(model, data, factors),
        stacking=_stacking(model.stacking, factors),
    )
    return rescaled(moved, data, settings)


def rescaled(model: Model, data: TrainingData, settings: ModelSettings) -> Model:
    stages = (model.profiles, model.prior, model.uplift, model.stacking, model.isotonic)
    return assemble_model(data, changed(model.recipe, settings=settings), *stages)


def _settings(model: Model, factors: Factors) -> ModelSettings:
    settings, paper = model.recipe.settings, model.recipe.settings.published
    weights = {name: weight * factors[f"severity_{name}"] for name, weight in settings.severity_weights}
    constants = {name: getattr(paper, name) * factors[name] for name in _PAPER}
    return changed(
        settings,
        alpha=min(settings.alpha * factors["alpha"], 1),
        omega_vru=min(settings.omega_vru * factors["omega_vru"], 1),
        max_step=min(model.recipe.max_step * factors["max_step"], 100),
        severity_weights=SeverityWeights(**weights),
        published=changed(paper, lambda_=paper.lambda_ * factors["lambda"], **constants),
    )


def _rates(rates: CrashRates, shrinkage: float, severity: float) -> CrashRates:
    """A site's weight a = mu / (mu + lambda) follows lambda, and its rate stands that far from the prior's."""
    kept = 1 / (rates.own_weight + shrinkage * (1 - rates.own_weight))
    rate = rates.prior_rate + (rates.rate - rates.prior_rate) * kept
    return changed(rates, rate=rate, own_weight=rates.own_weight * kept, severity=rates.severity * severity)


def _uplift(model: Model, data: TrainingData, factors: Factors) -> UpliftModel:
    uplift, profiles, rows = model.uplift, model.profiles, data.rows(model.recipe.timezone)
    k = Constants(**{name: value * factors[name] for name, value in uplift.k})
    terms = {
        name: fit_term(name, rows, profiles, k, None) if name in FACTORS else term
        for name, term in uplift.terms.items()
    }
    deviations, effects = Deviations.of(rows, profiles, terms, k), {}
    for kind, each in uplift.effects.items():
        betas = {name: beta * factors[f"beta_{name}"] for name, beta in each.coefficients.items()}
        timing = model.prior.rates[kind].timing(rows.site, rows.hour)
        effects[kind] = changed(
            each, coefficients=betas, centre=fit_centre(deviations, betas, timing, len(profiles.sites))
        )
    return changed(uplift, k=k, terms=terms, effects=effects)


def _stacking(stacking: StackingWeights, factors: Factors) -> StackingWeights:
    def reweighted(weights: np.ndarray, prefix: str, names: tuple[str, ...]) -> np.ndarray:
        weights = weights * [factors[f"{prefix}_{name}"] for name in names]
        return weights / weights.sum()

    mcdm = stacking.mcdm
    assert mcdm is not None
    criteria = changed(mcdm.criteria, weights=reweighted(mcdm.criteria.weights, "criterion", CRITERIA))
    methods = reweighted(mcdm.method_weights, "method", METHODS)
    return changed(stacking, mcdm=changed(mcdm, criteria=criteria, method_weights=methods))
