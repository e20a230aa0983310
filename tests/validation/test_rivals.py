"""The baselines have to be right, and strong."""

import numpy as np
import pytest
import statsmodels.api as sm

from tests.validation.cities import city, recipe
from vttsi_pipeline.model.fitting import fit_site_profiles
from vttsi_pipeline.model.settings import SeverityWeights
from vttsi_pipeline.model.training.history import graded_history
from vttsi_pipeline.validation.forecasts import score_to_rate
from vttsi_pipeline.validation.rivals.baselines import Past, weekly_profile
from vttsi_pipeline.validation.rivals.trees import Examples, tree_multipliers


def past_of(data, weights=None):
    return Past(
        graded_history(data, recipe()), fit_site_profiles(data, recipe()), weights or SeverityWeights()
    )


def test_empirical_bayes_is_the_manuals_on_an_spf_from_statsmodels():
    """The weak priors of our SPF move an estimate by up to 0.2%."""
    past = past_of(city(sites=80, days=2, events=False).training_data)
    counts = past.counts["crashes"]
    flows = [
        np.log(past.profiles.typical[name].level[:-1] + 0.1)
        for name in ("vehicles", "turning_vehicles", "vru")
    ]
    fit = sm.NegativeBinomial(counts, sm.add_constant(np.column_stack(flows))).fit(disp=0, maxiter=500)
    weight = 1 / (1 + fit.params[-1] * fit.predict())
    bins = past.history.years.sum() * 365.25 * 96
    assert past.empirical_bayes["crashes"] * bins == pytest.approx(
        weight * fit.predict() + (1 - weight) * counts, rel=3e-3
    )


def test_the_baselines_follow_a_falling_city():
    past = past_of(city(sites=80, days=2, events=False, trend=-0.2).training_data)
    yearly = np.exp(0.2 * np.arange(5))
    assert past.trend("crashes") == pytest.approx(yearly[0] / yearly.mean(), rel=0.08)


def test_severe_crashes_are_known_whatever_they_weigh():
    data = city().training_data
    past = past_of(data, SeverityWeights(fatal=1, injury=1))
    assert past.counts["severe_crashes"].sum() == pytest.approx(
        (data.crashes["severity"] != "pdo").sum(), abs=2
    )
    np.testing.assert_array_equal(past.epdo("crashes"), past.counts["crashes"])


def test_the_weekly_profile_corrects_for_exposure():
    random, hours = np.random.default_rng(0), np.arange(168)
    truth, exposure = 1 + 0.7 * np.sin(hours / 24 * 2 * np.pi), np.where(hours % 24 < 12, 3000.0, 600.0)
    assert weekly_profile(random.poisson(truth * exposure), exposure, np.ones(168)) == pytest.approx(
        truth, rel=0.2
    )


def test_a_score_becomes_the_rate_that_goes_with_it():
    random = np.random.default_rng(0)
    score = random.uniform(0, 100, 50_000)
    curve = score_to_rate(score, random.poisson(2 * (0.1 + score / 100)) * 1.0, np.full(len(score), 2.0))
    assert curve(np.array([10, 50, 90])) == pytest.approx([0.2, 0.6, 1.0], rel=0.1)


def test_the_trees_find_what_the_simple_forecast_misses():
    random = np.random.default_rng(0)

    def year(level):
        inputs, expected = random.normal(size=(3000, 3)), random.uniform(0.2, 2, 3000)
        return Examples(
            inputs, random.poisson(level * expected * np.where(inputs[:, 0] > 0, 1.5, 0.5)), expected
        )

    parts, probes = [year(level) for level in (1, 3, 2)], np.zeros((41, 3))
    probes[:, 0] = np.linspace(-2, 2, 41)
    found = tree_multipliers(parts, probes, [True, False, False])
    for multiplier in found.values():
        assert multiplier[[10, 30]] == pytest.approx([0.5, 1.5], abs=0.17)
    assert (np.diff(found["gradient_boosting"]) >= 0).all()
    assert (tree_multipliers(parts[:1], probes, [True, False, False])["random_forest"] == 1).all()
