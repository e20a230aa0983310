"""Each method against an answer from elsewhere: the paper's program, R, another library or brute force."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pymcdm import methods, weights
from scipy.optimize import minimize
from sklearn.linear_model import PoissonRegressor

from tests.model.cities import SMALL, city, recipe, score, small_model
from tests.support import real_data
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.mcdm import methods as mcdm
from vttsi_pipeline.model.mcdm.stacking import stack
from vttsi_pipeline.model.severity.logistic import fit_logistic
from vttsi_pipeline.model.uplift.poisson import PoissonData, fit_poisson


def test_the_papers_mcdm_window():
    table = pd.read_csv(real_data("reference/mcdm_window.csv"))
    window = mcdm.score_window(table.iloc[:, :5].to_numpy(float).T)
    assert window.criterion_weights == pytest.approx(
        [0.201906, 0.190990, 0.246093, 0.196394, 0.164617], abs=1e-6
    )
    assert window.method_weights == pytest.approx([0.209812, 0.399227, 0.390962], abs=1e-6)
    np.testing.assert_allclose(window.methods.T, table[["saw", "edas", "codas"]], atol=1e-7)
    np.testing.assert_allclose(window.index, table["mcdm_index"], atol=1e-7)


def test_weights_and_edas_agree_with_pymcdm():
    raw = np.random.default_rng(3).gamma(2, 1, (5, 60))
    matrix = mcdm.normalise(raw, raw.min(axis=1), raw.max(axis=1))
    critic = mcdm.critic_weights(matrix)
    assert critic == pytest.approx(weights.critic_weights(raw.T))
    assert mcdm.entropy_weights(raw) == pytest.approx(weights.entropy_weights(raw.T))
    above, below = mcdm.edas_distances(matrix, critic, matrix.mean(axis=1))
    assert mcdm.edas(above, below, above.max(), below.max()) == pytest.approx(
        methods.EDAS()(matrix.T, critic, np.ones(5))
    )


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 9)), min_size=1, max_size=30))
def test_codas_equals_the_sum_over_pairs(points):
    distance, taxicab = np.array(points, float).T
    expected = [sum(e - f if e != f else d - g for f, g in points) for e, d in points]
    assert mcdm.codas(distance, taxicab) == pytest.approx(expected)


def test_constant_criteria_weigh_nothing_and_a_constant_window_scores_50():
    criteria = np.array([[1.0, 5, 2, 9], [0.1] * 4, [3, 1, 4, 1], [0] * 4, [0] * 4])
    assert mcdm.score_window(criteria).criterion_weights[[1, 3, 4]].tolist() == [0, 0, 0]
    assert mcdm.score_window(np.ones((5, 3))).index == pytest.approx(50)
    assert mcdm.score_window(np.ones((5, 1))).index == pytest.approx(50)


def poisson_case(truth):
    random = np.random.default_rng(1)
    terms, site, offset = random.normal(0, 0.5, (3, 4000)), np.arange(4000) % 4, random.uniform(0.5, 2, 4000)
    return PoissonData(
        terms, random.poisson(offset * np.exp(truth @ terms + site / 2)).astype(float), offset, site
    )


def test_the_uplift_glm_is_statsmodels_with_site_levels_and_drops_a_negative_term():
    data = poisson_case(np.array([0.5, -0.4, 0.2]))
    design = np.column_stack([data.terms[[0, 2]].T, np.eye(4)[data.site]])
    expected = sm.GLM(data.counts, design, family=sm.families.Poisson(), exposure=data.offset).fit().params
    assert fit_poisson(data, 1e-9) == pytest.approx([expected[0], 0, expected[1]], abs=1e-4)


def test_the_ridge_penalty_is_scikit_learns():
    data = poisson_case(np.array([0.5, 0.3, 0.2]))
    data = PoissonData(data.terms, data.counts, np.ones(4000), np.zeros(4000, int))
    expected = PoissonRegressor(alpha=2000 / 4000, tol=1e-9).fit(data.terms.T, data.counts).coef_
    assert fit_poisson(data, 2000) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("truth", [(1, 1, 1), (2, -1, 0.5), (-1, 0, 3)])
def test_stacking_agrees_with_a_general_optimiser(truth):
    random = np.random.default_rng(2)
    scores = random.normal(size=(3, 500)) * [[1], [5], [20]] + random.normal(size=500)
    standard = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(axis=1, keepdims=True)
    outcome = np.array(truth) @ standard + random.normal(size=500)
    target = (outcome - outcome.mean()) / outcome.std()
    one = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: np.mean((target - w @ standard) ** 2),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints=one,
        tol=1e-12,
    )
    assert stack(scores, outcome, np.ones(500)) == pytest.approx(best.x, abs=1e-5)


def test_published_is_the_papers_formulas_written_out():
    data = city(SMALL).training_data
    sites = data.intersections.assign(capacity=[150.0] + [None] * 11, omega_vru=[None, 0.9] + [None] * 10)
    bins = data.bins.dropna(subset="speed_mean").query("counted")
    data = type(data)(sites, data.crashes, data.crash_months, data.last_crash, bins)
    model = fit_model(data, recipe("published", published={"lambda": 2, "k2": 1.2}))
    site = bins["intersection_id"].astype(str)
    harm = (
        data.crashes["severity"]
        .map({"fatal": 10, "injury": 3, "pdo": 1})
        .groupby(data.crashes["intersection_id"])
        .sum()
    )
    r_hat = site.map((harm + 2 * harm.mean()) / 3)
    free_flow = bins.groupby(site)["speed_p85"].transform("median")
    capacity = bins.groupby(site)["vehicles"].transform("quantile", 0.95).mask(site == "S01", 150)
    uplift = (
        1
        + 0.3 * (1.5 * (free_flow - bins["speed_mean"]) / free_flow).clip(0, 1)
        + 0.3 * (1.2 * bins["speed_std"] / bins["speed_mean"]).clip(upper=1)
        + 0.4 * (0.5 * bins["turning_vehicles"] * bins["vru"] / 1000).clip(upper=1)
    )
    omega = np.where(site == "S02", 0.9, 0.6)
    exposure, load = (
        (bins["vru"] / bins["vehicles"]).clip(upper=1),
        (bins["vehicles"] / capacity).clip(upper=1),
    )
    raw = r_hat * uplift * (omega * exposure + (1 - omega) * load)
    rt = (100 * (raw - raw.quantile(0.01)) / (raw.quantile(0.99) - raw.quantile(0.01))).clip(0, 100)
    scores = score(bins, model, end=SMALL.start + pd.Timedelta(days=2)).query("data_quality == 'observed'")
    early = (bins["bin_start"] < SMALL.start + pd.Timedelta(days=2)).to_numpy()
    np.testing.assert_allclose(scores["uplift"], uplift[early], rtol=1e-6)
    np.testing.assert_allclose(scores["rt_index"], rt[early], atol=1e-3)
    np.testing.assert_allclose(
        scores["safety_index"], 0.7 * rt[early] + 0.3 * scores["mcdm_index"].to_numpy(), atol=1e-3
    )
    assert not scores["rate_limited"].any()


def test_a_published_bin_is_judged_within_the_24_hours_that_end_with_it():
    bins, last = city(SMALL).training_data.bins, SMALL.start + pd.Timedelta(hours=40)
    day = bins[bins["bin_start"].between(last - pd.Timedelta(hours=24), last, inclusive="right")]
    day = day[day["speed_mean"].notna().groupby(day["intersection_id"], observed=True).transform("all")]
    criteria = np.array(
        [day["vehicles"], day["vru"], day["speed_mean"], day["speed_std"] ** 2, day["events"]]
    )
    own = bins[bins["intersection_id"].isin(day["intersection_id"])]
    scores = score(own, small_model("published"), last, last + pd.Timedelta(minutes=15))
    assert len(scores) > 3
    np.testing.assert_allclose(
        scores["mcdm_index"], mcdm.score_window(criteria).index[day["bin_start"] == last], atol=1e-4
    )


def test_the_exposure_form_shrinks_crashes_per_entering_vehicle():
    data = city(SMALL).training_data
    model = fit_model(data, recipe("published", published={"exposure": True, "lambda": 2e7}))
    harm = (
        data.crashes["severity"]
        .map({"fatal": 10, "injury": 3, "pdo": 1})
        .groupby(data.crashes["intersection_id"])
        .sum()
    )
    entering = data.bins.groupby("intersection_id")["vehicles"].mean().to_numpy() * 96 * 365.25 * 8
    a = entering / (entering + 2e7)
    assert model.published.rate[:-1] == pytest.approx(
        a * harm.to_numpy() / entering + (1 - a) * harm.sum() / entering.sum(), rel=0.02
    )


@pytest.mark.parametrize("size", [1, 2, 9, 300])
def test_windows_score_the_same_together_as_alone(size):
    """To the last bit, or a score would depend on the range of its run."""
    windows = np.random.default_rng(size).poisson(2.0, (5, 6, size)).astype(float)
    windows[2:4, :3], windows[0, 4], windows[:, 5] = 7, 0, 1
    together = mcdm.score_window(windows).index
    for position, index in enumerate(together):
        assert index.tolist() == mcdm.score_window(windows[:, position].copy()).index.tolist()


def test_constant_criteria_still_count_as_conflict():
    criteria = np.random.default_rng(0).random((5, 40)) * np.array([1, 1, 0, 1, 0])[:, None]
    spread, correlation = np.zeros(5), np.zeros((5, 5))
    varying = criteria[[0, 1, 3]]
    spread[[0, 1, 3]] = varying.std(axis=1) / np.ptp(varying, axis=1)
    correlation[np.ix_([0, 1, 3], [0, 1, 3])] = np.corrcoef(varying)
    information = spread * (1 - correlation).sum(axis=1)
    assert mcdm.score_window(criteria).criterion_weights == pytest.approx(information / information.sum())


@pytest.mark.parametrize("crashes", [3, 100_000])
def test_the_logistic_regression_agrees_with_reweighted_least_squares(crashes):
    random = np.random.default_rng(0)
    design, offset, asked = random.normal(size=(200, 3)), random.normal(size=200), np.full(200, crashes)
    reached = random.binomial(asked, 1 / (1 + np.exp(-offset - design @ [0.5, -1, 0])))
    model = sm.GLM(reached / asked, design, sm.families.Binomial(), offset, var_weights=asked)
    coefficients, covariance = fit_logistic(design, reached, asked, 1e4, offset)
    assert coefficients == pytest.approx(model.fit().params, abs=1e-6)
    assert covariance == pytest.approx(model.fit().cov_params(), rel=1e-3)
    shrunk = fit_logistic(design, reached, asked, 0.1, offset)[0]
    assert model.score(shrunk, scale=1) == pytest.approx(shrunk / 0.1**2, abs=0.01)
