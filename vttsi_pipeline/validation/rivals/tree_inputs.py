"""Gives the tree models what the index is given: crash history, typical flows, the hour and live traffic."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from vttsi_pipeline.features.clock import HOURS_PER_WEEK
from vttsi_pipeline.features.patterns import fit_sum
from vttsi_pipeline.features.rows import MEASURES
from vttsi_pipeline.model.settings import TERMS
from vttsi_pipeline.model.training.cross_validation import crash_folds
from vttsi_pipeline.model.uplift.factors import Constants, term_values
from vttsi_pipeline.validation.folds import Fold
from vttsi_pipeline.validation.rivals.baselines import Past
from vttsi_pipeline.validation.rivals.trees import Examples, as_matrix, graded, tree_multipliers
from vttsi_pipeline.validation.units import CRASH_COUNTS, Units, with_crashes

_TRAINING_YEARS = 4
_HOURS = np.arange(HOURS_PER_WEEK)
# By outcome and learner. They may still be in the making, so read them as late as possible.
Multipliers = Iterable[tuple[str, dict[str, np.ndarray]]]
Spread = Callable[..., Iterable[Any]]  # Works like `map`, and may use other processes.


def site_hour_trees(fold: Fold, past: Past, spread: Spread) -> Multipliers:
    """Each earlier year is an example, described only by the years before it."""
    train, test, rising = _traffic(fold, past)
    years, matrices = [], []
    for year in crash_folds(fold.history, _TRAINING_YEARS):
        if len(year.train):
            before = replace(past, history=year.train)
            units = with_crashes(fold.train, year.test, past.severity_weights)
            years.append((before, units))
            matrices.append(as_matrix(train | _crash_history(before, units)))
    inputs = test | _crash_history(past, fold.test)
    *matrices, tested = graded(matrices, as_matrix(inputs))
    parts = (
        [
            Examples(
                matrix, units.observed[outcome], before.timed_rate(outcome, units) * units.exposure[outcome]
            )
            for (before, units), matrix in zip(years, matrices, strict=True)
        ]
        for outcome in CRASH_COUNTS
    )
    learn = partial(tree_multipliers, inputs=tested, rising=[name in rising for name in inputs])
    return zip(CRASH_COUNTS, spread(learn, list(parts)), strict=True)


def next_bin_trees(fold: Fold, past: Past, simple: Mapping[str, np.ndarray], spread: Spread) -> Multipliers:
    """`simple` holds each outcome's simple forecast for the training bins. Their last quarter tunes."""
    train, test, rising = _traffic(fold, past)
    matrix, tested = graded([as_matrix(train)], as_matrix(test))
    ticks = fold.train.mean(fold.train.rows.tick.astype(float))
    latest, parts = ticks > np.quantile(ticks, 0.75), []
    for outcome, observed in fold.train.observed.items():
        expected = simple[outcome] * fold.train.exposure[outcome]
        parts.append([Examples(matrix[each], observed[each], expected[each]) for each in (~latest, latest)])
    learn = partial(tree_multipliers, inputs=tested, rising=[name in rising for name in test])
    return zip(list(fold.train.observed), spread(learn, parts), strict=True)


def _traffic(fold: Fold, past: Past) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], set[str]]:
    """The inputs of the training and the test units, and the names of those that may only raise the risk."""
    profiles, signs = past.profiles, {**dict.fromkeys((*TERMS, "events"), 1), **fold.data.extra_terms}
    sides: list[tuple[Units, dict[str, np.ndarray]]] = [(fold.train, {}), (fold.test, {})]
    for name, sign in signs.items():
        values = [sign * term_values(name, units.rows, profiles, Constants()) for units, _ in sides]
        if not np.nansum(np.abs(values[0])):
            continue
        usual = fit_sum(fold.train.rows, values[0], len(profiles.sites))
        for (units, inputs), each in zip(sides, values, strict=True):
            inputs[name] = units.mean(each - usual.level[units.rows.site] - usual.shape[units.rows.slot])
    rising = set(sides[0][1])
    for units, inputs in sides:
        typical = {name: profiles.typical[name] for name in MEASURES if profiles.typical[name].measured}
        inputs |= {f"typical_{name}": each.level[units.site] for name, each in typical.items()}
        inputs |= {f"measured_{name}": units.mean(profiles.filled(units.rows, name)) for name in typical}
        inputs |= {"hour": units.over_span(_HOURS % 24.0), "day": units.over_span(_HOURS // 24.0)}
        inputs["site_rate"] = past.empirical_bayes["crashes"][units.site]
    if fold.following is not None:
        for _, inputs in sides:
            del inputs["site_rate"]  # It holds the crashes of the very years that serve as examples.
    return sides[0][1], sides[1][1], rising


def _crash_history(past: Past, units: Units) -> dict[str, np.ndarray]:
    """Each input is relative to the network's, so that years with more crashes are comparable."""
    history, inputs = past.history, {}
    for outcome in CRASH_COUNTS:
        estimate = past.empirical_bayes[outcome] / past.empirical_bayes[outcome].mean()
        inputs[f"{outcome}_estimate"] = estimate[units.site]
        inputs[f"{outcome}_week"] = units.over_span(past.weeks[outcome])
        excess = _excess(past.counts[outcome], past.empirical_bayes["crashes"])
        inputs[f"{outcome}_excess"] = excess[units.site]
    for months in (12, 36):
        recent = history.by_site((history.month > history.months[-1] - months).astype(float))
        inputs[f"last_{months}_months"] = _excess(recent, past.empirical_bayes["crashes"])[units.site]
    timed = history.timed()
    by_hour = np.bincount(timed.site * HOURS_PER_WEEK + timed.hour, minlength=history.sites * HOURS_PER_WEEK)
    observed = by_hour.reshape(-1, HOURS_PER_WEEK).astype(float)
    due = observed.sum(axis=1, keepdims=True) * past.weeks["crashes"] / HOURS_PER_WEEK
    for reach in (0, 2):
        near = [
            sum(np.roll(each, shift, axis=1) for shift in range(-reach, reach + 1))
            for each in (observed, due)
        ]
        own, expected = (5 * units.over_span(np.asarray(each)) for each in near)
        inputs[f"within_{reach}_hours"] = np.log((own + 5) / (expected + 5))
    return inputs


def _excess(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.log((counts + 3) / (shares * counts.sum() / shares.sum() + 3))
