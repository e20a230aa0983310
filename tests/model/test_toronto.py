"""The model on real crashes and counts."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.metrics import d2_tweedie_score

from tests.model.cities import assert_usable, score
from tests.model.toronto import ZONE, load_toronto
from tests.support import real_data
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.settings import Recipe

YEAR_2020 = pd.Timestamp("2020", tz=ZONE), pd.Timestamp("2021", tz=ZONE)
CUTOFF = pd.Timestamp("2022", tz=ZONE)


@pytest.fixture(scope="module")
def toronto():
    real_data("toronto")
    return load_toronto()


def test_all_crashes_match_lambda_is_inside_and_few_bins_are_critical(toronto):
    assert len(toronto.crashes) == 49_916
    model = fit_model(toronto, Recipe(timezone=ZONE))
    assert [each.shrinkage.source for each in model.prior.tuning.values()] == ["cross-validation"] * 2
    scores = score(toronto.bins, model, *YEAR_2020)
    assert_usable(scores)
    assert (scores["data_quality"] == "observed").sum() == len(toronto.bins)
    assert 0 < (scores["risk_band"] == "critical").mean() < 0.05


def by_weekday_site_hour(frame, time):
    local = frame[time].dt.tz_convert(ZONE)
    return frame[local.dt.day_of_week < 5].groupby(
        [frame["intersection_id"].astype(str), local.dt.hour.rename("hour")]
    )


def plain_empirical_bayes(data):
    """The Highway Safety Manual's method on mean flows, with statsmodels alone."""
    flows = np.log1p(
        data.bins.groupby(data.bins["intersection_id"].astype(str))[
            ["vehicles", "turning_vehicles", "vru"]
        ].mean()
    )
    counts = data.crashes["intersection_id"].value_counts().reindex(flows.index, fill_value=0)
    fit = sm.NegativeBinomial(counts, sm.add_constant(flows)).fit(disp=0, maxiter=200)
    weight = 1 / (1 + fit.params["alpha"] * fit.predict())
    return weight * fit.predict() + (1 - weight) * counts


def test_fitted_to_2021_it_beats_published_and_empirical_bayes_on_2022(toronto):
    past, crashes = toronto.before(CUTOFF), toronto.crashes[toronto.crashes["timestamp"] >= CUTOFF]
    crashes = crashes.assign(harm=crashes["severity"].map({"fatal": 10, "injury": 3}).fillna(1), crashes=1)
    cells = {}
    for method in ("calibrated", "published"):
        scores = score(past.bins, fit_model(past, Recipe(method=method, timezone=ZONE)), *YEAR_2020)
        observed = scores[scores["data_quality"] == "observed"]
        cells[method] = by_weekday_site_hour(observed, "bin_start")[
            ["safety_index", "expected_crashes"]
        ].mean()
    index = cells["calibrated"].index
    truth = by_weekday_site_hour(crashes, "timestamp")[["harm", "crashes"]].sum().reindex(index, fill_value=0)
    plain = plain_empirical_bayes(past).reindex(index.get_level_values(0)).set_axis(index)

    def caught(ranking):
        return truth["harm"][ranking.nlargest(len(index) // 10).index].sum() / truth["harm"].sum()

    def explained(predicted):
        return d2_tweedie_score(
            truth["crashes"], predicted * truth["crashes"].sum() / predicted.sum(), power=1
        )

    ours, published = (caught(each["safety_index"]) for each in cells.values())
    print(f"caught {ours:.3f}, published {published:.3f}, plain {caught(plain):.3f}")
    print(f"explained {explained(cells['calibrated']['expected_crashes']):.3f}, plain {explained(plain):.3f}")
    assert ours >= max(0.36, 2 * published)
    assert explained(cells["calibrated"]["expected_crashes"]) > explained(plain) + 0.03
