"""The forecasts by severity and their curves, on a simulated town with known rates."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from tests.model.severities import RECIPE, coverage, simulate_town
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.forecast import site_rates
from vttsi_pipeline.model.severity.forecast import fit_severity_shares
from vttsi_pipeline.model.severity.tallies import Tally
from vttsi_pipeline.model.severity.top_sites import in_top
from vttsi_pipeline.model.training.history import crash_history
from vttsi_pipeline.screening.ranking.curves import capture_curves
from vttsi_pipeline.screening.ranking.earlier_fit import fit_before
from vttsi_pipeline.screening.settings import CrashCosts

INJURY, KSI, COST = "injury_forecast_crashes_per_year", "ksi_forecast_crashes_per_year", "crash_cost_per_year"


@pytest.fixture(scope="module")
def town():
    return simulate_town()


@pytest.fixture(scope="module")
def model(town):
    return fit_model(town.data(), RECIPE)


@pytest.fixture(scope="module")
def screened(town, model):
    return town.screened(model=model)


def count(town, crashes):
    return crashes.groupby("intersection_id").size().reindex(town.truth.index, fill_value=0)


def without_letters(crashes, which=True):
    return crashes.assign(kabco=crashes["kabco"].mask(which & (crashes["severity"] == "injury")))


def shares_of(town):
    data = town.data()
    return fit_severity_shares(crash_history(data, RECIPE), data.sites)


def test_forecasts_are_near_the_truth_and_their_intervals_cover_it(town, model, screened):
    table, result = screened
    for name, column in {"injury": INJURY, "ksi": KSI, "cost": COST}.items():
        assert table[column].sum() == pytest.approx(town.truth[name].sum(), rel=0.12), name
    assert coverage(town, table).between(0.85, 0.96).all()
    recorded = count(town, town.crashes[town.crashes["kabco"].isin(["K", "A"])])
    assert table["ksi_crashes"].tolist() == recorded.tolist()
    assert (table[KSI] <= table[INJURY]).all() and (table[INJURY] < site_rates(model)["rate"]).all()
    assert (table[KSI] - town.truth["ksi"]).std() < 0.6 * (recorded / 5 - town.truth["ksi"]).std()
    assert not result.warnings and not result.notes["unavailable"]


@pytest.mark.parametrize("letters", ["KABC", "KA"])
def test_forecasts_nest_whichever_crashes_the_records_hold(town, letters):
    crashes = town.crashes[town.crashes["kabco"].isin(list(letters))]
    model = fit_model(town.data(crashes), RECIPE)
    table, result = town.screened(crashes, model)
    for end in ("crashes", "low", "high"):
        assert (table[f"ksi_forecast_{end}_per_year"] <= table[f"injury_forecast_{end}_per_year"]).all()
    assert (table[INJURY] <= site_rates(model)["rate"]).all()
    assert table[KSI].sum() == pytest.approx(crashes["kabco"].isin(["K", "A"]).sum() / 5, rel=0.15)
    assert any("damage only" in each for each in result.warnings) == ("O" not in letters)


def test_the_kind_of_road_counts_only_where_it_matters():
    town = simulate_town(1, sites=1500, site_spread=0.01, road_effect=1.0)
    shares = shares_of(town)
    log_odds = pd.Series(shares.severe.log_odds[0]).groupby(town.sites["road_class"]).mean()
    assert log_odds["arterial"] - log_odds["local"] == pytest.approx(1, abs=0.25)
    assert shares.injury.term_spread is None and shares.injury.site_spread < 0.15


def test_a_change_of_coding_is_followed_and_reported():
    town = simulate_town(2, sites=1500, recoded_years=1)
    table, result = town.screened()
    assert table[KSI].sum() == pytest.approx(town.truth["ksi"].sum(), rel=0.12)
    assert table["ksi_crashes"].sum() / 5 < 0.75 * town.truth["ksi"].sum()
    (warning,) = result.warnings
    assert "KSI crashes was" in warning and "before 2019-01" in warning


def test_long_records_without_a_change_of_coding_are_seldom_reported():
    """Of twenty years, some always stand out. The bar for following a change lets 7 in 1,000 through."""
    random, followed, reported = np.random.default_rng(0), 0, 0
    for asked in random.poisson(160.0, (4000, 1, 1, 20)):
        tally = Tally(random.binomial(asked, 0.3), asked)
        if since := tally.coded_alike_since():
            followed, reported = followed + 1, reported + tally.surely_changed(since)
    assert followed > 15 and reported <= 5


@pytest.mark.parametrize("stray", [None, "A", "C"])
def test_deaths_alone_are_never_ksi(town, model, screened, stray):
    crashes = without_letters(town.crashes)
    crashes.loc[crashes["kabco"].isna().idxmax(), "kabco"] = stray
    table, result = town.screened(crashes, model)
    assert not [name for name in table if "ksi" in name]
    assert "ksi" not in result.forecasts
    assert "serious injuries" in result.notes["unavailable"]["ksi"]
    assert np.allclose(table[INJURY], screened[0][INJURY])
    by_hand = crashes["severity"].map({"fatal": 4_008_900, "injury": 79_000, "pdo": 7_400}).sum() / 5
    assert table[COST].sum() == pytest.approx(by_hand, rel=0.04) and "B crash" in result.notes["cost_basis"]


@pytest.mark.parametrize("years", [(2015, 2016, 2017), (2018, 2019)])
def test_years_without_letters_lower_no_forecast(town, model, years):
    blank = town.crashes["timestamp"].dt.year.isin(years)
    table, result = town.screened(without_letters(town.crashes, blank), model)
    assert table[KSI].sum() == pytest.approx(town.truth["ksi"].sum(), rel=0.2)
    assert table["ksi_crashes"].sum() == (town.crashes["kabco"].isin(["K", "A"]) & ~blank).sum()
    assert "do not say if the injury was serious" in result.warnings[0]


def test_a_district_without_letters_has_forecasts_and_no_counts(town, model):
    district = town.truth.index[:250]
    crashes = without_letters(town.crashes, town.crashes["intersection_id"].isin(district))
    table = town.screened(crashes, model)[0]
    assert table[KSI][district].sum() == pytest.approx(town.truth["ksi"][district].sum(), rel=0.25)
    assert table["ksi_crashes"].isna().equals(count(town, crashes[crashes["kabco"].isna()]) > 0)


def test_unknown_severity_is_not_taken_for_damage_only(town, model, screened):
    def unknown(which):
        return town.crashes.assign(
            kabco=town.crashes["kabco"].mask(which), severity=town.crashes["severity"].mask(which, "unknown")
        )

    table, result = town.screened(unknown(town.crashes.index % 3 == 0), model)
    assert table[INJURY].sum() == pytest.approx(screened[0][INJURY].sum(), rel=0.04)
    assert "33% of crashes without a severity" in result.warnings[0]
    table, result = town.screened(unknown(town.crashes["kabco"] != "K"), model)
    assert list(table) == ["forecast_rank", "vru_forecast_rank"]
    assert list(result.notes["unavailable"]) == ["injury", "ksi", "cost"]


def test_one_death_does_not_put_a_quiet_site_on_top(town):
    deaths = town.crashes[town.crashes["kabco"] == "K"]
    quiet = count(town, town.crashes).loc[lambda crashes: crashes == 1].index[0]
    crashes = pd.concat([town.crashes, deaths[:1].assign(intersection_id=quiet)], ignore_index=True)
    costs = crashes["kabco"].map(dict(zip("KABCO", CrashCosts().from_k_to_o, strict=True)))
    assert costs.groupby(crashes["intersection_id"]).sum().rank(ascending=False)[quiet] < 60
    assert town.screened(crashes)[0].loc[quiet, "cost_rank"] > 300


def test_costs_are_settings_of_one_scale(town, model, screened):
    assert "US dollars of 2001" in screened[1].notes["cost_basis"]
    table, result = town.screened(model=model, costs=CrashCosts(k=1, a=1, b=1, c=1, o=0))
    assert np.allclose(table[COST], table[INJURY]) and "2001" not in result.notes["cost_basis"]
    with pytest.raises(ValidationError, match="set a, b, c, o too"):
        CrashCosts(k=12e6)
    with pytest.raises(ValidationError, match="the order is"):
        CrashCosts(k=1, a=2, b=1, c=1, o=1)


def test_the_past_curve_is_that_of_a_spreadsheet_and_flatters(town, model, screened):
    table, curves = screened[0], capture_curves(town.data(), model, screened[1], CrashCosts())
    point, ksi = curves["quoted"], curves["rankings"]["ksi"]
    assert curves["top_sites"][point] == 30
    for name, order in (("past", KSI), ("record_past", "ksi_crashes")):
        by_hand = table.nlargest(30, order)["ksi_crashes"].sum() / table["ksi_crashes"].sum()
        assert ksi[name][point] == pytest.approx(by_hand, abs=1e-4)
    assert ksi["record_past"][point] > ksi["record_held_out"][point]
    assert curves["held_out"] == {"first_month": "2018-01", "last_month": "2019-12"}


def test_an_earlier_fit_knows_nothing_of_later_crashes(town, model):
    late = town.crashes["timestamp"].dt.year >= 2018
    other = town.crashes.assign(kabco=town.crashes["kabco"].mask(late, "A"))[
        ~late | (town.crashes.index % 2 == 0)
    ]
    fits = [fit_before(town.data(each), model, 48 * 12) for each in (town.crashes, other)]
    assert np.array_equal(*(fit.shares.ksi_crashes(fit.crashes).mean for fit in fits))


def test_held_out_crashes_at_new_places_are_missed():
    town = simulate_town(3, sites=200)
    town.sites["source"], new = "crashes", town.truth.index[:10]
    late = town.crashes["timestamp"].dt.year >= 2018
    moved = town.crashes["intersection_id"].mask(late & (town.crashes.index % 2 == 0), new[0])
    crashes = town.crashes.assign(intersection_id=moved)[late | ~town.crashes["intersection_id"].isin(new)]
    model = fit_model(town.data(crashes), RECIPE)
    curves = capture_curves(town.data(crashes), model, town.screened(crashes, model)[1], CrashCosts())
    known = crashes["intersection_id"][~late[crashes.index]]
    share = crashes["intersection_id"][late[crashes.index]].isin(known).mean()
    assert share < 0.5 and curves["rankings"]["all"]["held_out"][-1] == pytest.approx(share, abs=1e-4)
    assert curves["rankings"]["all"]["past"][-1] == 1


@pytest.mark.parametrize(("sites", "years"), [(1, 5), (40, 2), (40, 1)])
def test_a_tiny_network_gets_finite_figures(sites, years):
    town = simulate_town(4, sites, years)
    model = fit_model(town.data(), RECIPE)
    table, result = town.screened(model=model)
    assert np.isfinite(table[[INJURY, KSI, COST, "ksi_forecast_high_per_year"]]).all(axis=None)
    assert (capture_curves(town.data(), model, result, CrashCosts())["held_out"] is None) == (
        sites < 40 or years < 2
    )


def test_equal_scores_share_the_last_places_of_the_top():
    assert in_top(np.array([1, 5, 1, 0, 1, 1]), 3).tolist() == [0.5, 1, 0.5, 0, 0.5, 0.5]


def test_records_that_turn_to_injuries_alone_give_a_sound_total_or_a_warning(town, model):
    crashes = town.crashes[(town.crashes["timestamp"].dt.year < 2019) | (town.crashes["kabco"] != "O")]
    table, refitted = town.screened(crashes)
    assert table[INJURY].sum() == pytest.approx(town.truth["injury"].sum(), rel=0.1)
    assert "Trust its ranks" not in " ".join(refitted.warnings)
    assert "Trust its ranks" in town.screened(crashes, model)[1].warnings[-1]
