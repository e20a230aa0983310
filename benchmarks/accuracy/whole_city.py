"""Whole cities from their crash files: time and memory, and forecasts against past counts on held-out years."""

import resource
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.real_cities import Records, lay_out
from benchmarks.support.real_data import DATA
from benchmarks.support.targets import marked
from benchmarks.support.timing import timed_run
from tests.model.places import found_places
from tests.model.toronto import load_toronto
from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.model.adoption import site_deviance
from vttsi_pipeline.model.fitting import fit_eb_prior, fit_site_profiles
from vttsi_pipeline.model.rates.prior import EbPrior
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.model.training.history import is_vru_crash
from vttsi_pipeline.steps.index.crash_matching import refresh_matched_crashes
from vttsi_pipeline.steps.index.feature_days import FeatureDays
from vttsi_pipeline.steps.index.training_data import load_training_data
from vttsi_pipeline.steps.inputs.ingestion import ingest

TOP = 500
FLOORS = (0.1, 0.25, 0.5, 1.0, 2.0)
RECENT_YEARS = 3
TRAITS = ["legs", "control", "road_class", "minor_road_class"]
SIMULATIONS = 20
Targets = Iterator[tuple[str, bool]]


@dataclass(frozen=True)
class Trial:
    """A fit on the earlier years, at sites derived from those years, and the located crashes of the later."""

    data: TrainingData
    prior: EbPrior
    later: pd.DataFrame
    located: int

    @classmethod
    def of(cls, records: Records, last_fitted: int, data: TrainingData | None = None) -> "Trial":
        config = records.project.config
        data = data or records.years(0, last_fitted).training_data()
        recipe = Recipe(timezone=config.timezone)
        later = records.years(last_fitted + 1, 9999).crashes.dropna(subset=["latitude", "longitude"])
        prior = fit_eb_prior(data, recipe, fit_site_profiles(data, recipe))
        return cls(data, prior, match_crashes(later, data.sites, config.features), len(later))

    def count(self, crashes: pd.DataFrame, vru: bool = False) -> np.ndarray:
        ids = crashes["intersection_id"][is_vru_crash(crashes) | (not vru)]
        return ids.value_counts().reindex(self.data.sites["intersection_id"], fill_value=0).to_numpy(float)

    def past(self, vru: bool = False, years: int = 100) -> np.ndarray:
        times = self.data.crashes["timestamp"]
        return self.count(self.data.crashes[times > times.max() - pd.DateOffset(years=years)], vru)

    def forecast(self, vru: bool = False) -> np.ndarray:
        return np.sum(
            [each.rate[:-1] for kind, each in self.prior.rates.items() if kind == "vru" or not vru], 0
        )

    def deviances(self, forecast: np.ndarray, vru: bool = False) -> np.ndarray:
        return site_deviance(self.count(self.later, vru), forecast)

    def raw_deviances(self, vru: bool, years: int = 100) -> np.ndarray:
        """With hindsight, the best of several floors, each put under the counts or added to them."""
        past = self.past(vru, years)
        floored = (each for floor in FLOORS for each in (np.maximum(past, floor), past + floor))
        return min((self.deviances(each, vru) for each in floored), key=np.sum)


def with_interval(by_site: np.ndarray) -> str:
    """A total over the sites, with its 95% interval."""
    total, margin = by_site.sum(), 1.96 * by_site.std() * np.sqrt(len(by_site))
    return f"{total:,.0f} ({total - margin:,.0f} to {total + margin:,.0f})"


def against_raw_counts(name: str, trial: Trial) -> Targets:
    """Deviances are Poisson, with each forecast scaled to the held-out total."""
    elsewhere = sum(each.elsewhere for each in trial.prior.rates.values())
    foreseen = f", foreseen {1 / (1 + elsewhere / trial.forecast().sum()):.1%}" * bool(elsewhere)
    print(
        f"{name}: {len(trial.data.sites):,} sites, covering {len(trial.later) / trial.located:.1%}{foreseen}"
    )
    for vru in (False, True) if trial.past(vru=True).any() else (False,):
        ours, raw = trial.deviances(trial.forecast(vru), vru), trial.raw_deviances(vru)
        spf = trial.prior.rates["vru" if vru else "vehicle"].spf
        print(
            f"  {'VRU' if vru else 'all'}: deviance {ours.sum():,.0f}, raw counts {raw.sum():,.0f}, lead "
            f"{with_interval(raw - ours)}; counts of {RECENT_YEARS} years "
            f"{trial.raw_deviances(vru, RECENT_YEARS).sum():,.0f}; terms: {[*spf.exponents, *spf.terms]}"
        )
        if not vru:
            yield f"{name} beats raw counts", ours.sum() < raw.sum()


def what_it_adds(name: str, trial: Trial, without: Trial) -> None:
    """At the same sites: to the forecast, and to the SPF alone, which is what excess is measured from."""
    for label, field in (("forecast", "rate"), ("SPF alone", "prior_rate")):
        ours, other = (
            each.deviances(sum(getattr(rates, field)[:-1] for rates in each.prior.rates.values()))
            for each in (trial, without)
        )
        print(
            f"  {name}, {label}: {other.sum():,.0f} to {ours.sum():,.0f}, gain {with_interval(other - ours)}"
        )


def top_sites(trial: Trial, top: int, vru: bool) -> dict[str, np.ndarray]:
    """The held-out crashes at each site that a ranking picks. All past crashes break the ties of past counts."""
    rankings = {"forecast": trial.forecast(vru)}
    for label, years in (("past counts", 100), (f"counts of {RECENT_YEARS} years", RECENT_YEARS)):
        rankings[label] = trial.past(vru, years) + trial.past() / 1e6
    if vru:
        rankings["past counts of all crashes"] = trial.past()
    later = trial.count(trial.later, vru)
    caught = {
        name: later * (np.argsort(np.argsort(-each, kind="stable")) < top) for name, each in rankings.items()
    }
    print(f"  Top {top}, {'VRU' if vru else 'all'} crashes, of {later.sum():,.0f} at sites:")
    for name, each in caught.items():
        lead = f", lead {with_interval(caught['forecast'] - each)}" * (name != "forecast")
        print(f"    {name}: {each.sum():,.0f}{lead}")
    return caught


def toronto(folder: Path) -> Targets:
    project = lay_out("toronto", folder, extend=True)
    seconds, memory = timed_run(folder)
    usage, sites = resource.getrusage(resource.RUSAGE_CHILDREN), project.lake.notes("screening")["rows"]
    print(
        f"Toronto, {sites:,} sites: {seconds:.0f} s ({usage.ru_utime + usage.ru_stime:.0f} s of CPU), {memory:.2f} GB"
    )
    yield "Toronto runs in under 60 s", seconds < 60
    yield "Toronto runs in under 2 GB", memory < 2
    records = Records.read(project)
    trial = Trial.of(records, 2020)
    yield from against_raw_counts("Toronto", trial)
    yield "Toronto's sites cover 95%", len(trial.later) >= 0.95 * trial.located
    every, vru = (top_sites(trial, TOP, each) for each in (False, True))
    yield "Toronto's top sites catch as many crashes", every["forecast"].sum() >= every["past counts"].sum()
    yield "Toronto's top sites catch more VRU crashes", vru["forecast"].sum() > vru["past counts"].sum()
    extended_list(records)


def extended_list(records: Records) -> None:
    """Toronto's counted list among the sites from crashes, against the list by itself."""
    own = load_toronto()
    data = replace(replace(records, listed=own.intersections).years(0, 2020).training_data(), bins=own.bins)
    mixed, listed = Trial.of(records, 2020, data), (data.sites["source"] == "list").to_numpy()
    alone = Trial.of(records, 2020, replace(data, intersections=data.sites[listed]))
    later, forecast = mixed.count(mixed.later), mixed.forecast()
    print(
        f"Toronto's list, extended to {len(listed):,} sites. Deviance at the listed ones: "
        f"{site_deviance(later[listed], forecast[listed]).sum():,.0f}, fitted by themselves "
        f"{site_deviance(later[listed], alone.forecast()).sum():,.0f}. Their share of the crashes: "
        f"{later[listed].sum() / later.sum():.1%}, foreseen {forecast[listed].sum() / forecast.sum():.1%}. "
        f"Theta: {mixed.prior.rates['vehicle'].spf.thetas}"
    )


def new_orleans(folder: Path) -> Targets:
    yield from against_raw_counts("New Orleans", Trial.of(Records.read(lay_out("new_orleans", folder)), 2018))


def albany(folder: Path) -> Targets:
    records = Records.read(lay_out("albany", folder, ["roads"]))
    with_roads, alone = Trial.of(records, 2021), Trial.of(replace(records, roads=None), 2021)
    for name, trial in (("Albany with roads", with_roads), ("Albany from crashes alone", alone)):
        yield from against_raw_counts(name, trial)
        top_sites(trial, 100, vru=False)
    bare = replace(with_roads.data, intersections=with_roads.data.intersections.drop(columns=TRAITS))
    what_it_adds("Legs and road classes", with_roads, Trial.of(records, 2021, bare))


def barcelona(folder: Path) -> Targets:
    """Both kinds of volume are of 2025, and are lent to the earlier years."""
    project = lay_out("barcelona", folder, ["intersections", "counts"])
    records = Records.read(project)
    ingest(project, "counts")
    refresh_matched_crashes(project)
    features = FeatureDays(project)
    for day in features.stale():
        features.refresh(day)
    with_aadt = records.years(0, 2020).training_data()
    listed = replace(with_aadt, intersections=with_aadt.intersections.drop(columns="aadt"))
    with_totals = replace(listed, bins=load_training_data(project, "2025-12").bins)
    alone = Trial.of(records, 2020, listed)
    yield from against_raw_counts("Barcelona's list alone", alone)
    for name, data in (("aadt", with_aadt), ("daily totals", with_totals)):
        trial = Trial.of(records, 2020, data)
        yield from against_raw_counts(f"Barcelona with {name}", trial)
        what_it_adds(f"With {name}", trial, alone)


def simulated() -> None:
    """Cities with known rates, whose sites are the places that had a crash."""
    rows = []
    for seed in range(SIMULATIONS):
        places = found_places(seed)
        true, everywhere = places.sites["rate"].to_numpy(), places.table["rate"].sum()
        for name, source in (("Corrected", "crashes"), ("Uncorrected", "list")):
            fit = places.prior(source=source).rates["vehicle"]
            once = fit.observed[:-1] == 1
            rows.append(
                (
                    name,
                    fit.spf.theta,
                    fit.prior_rate[0],
                    fit.rate[:-1][once].mean(),
                    fit.rate[:-1].sum(),
                    fit.elsewhere,
                )
            )
        rows.append(("Truth", 0.8, 0.3, true[once].mean(), true.sum(), everywhere - true.sum()))
    names = ["Fit", "theta", "Mean of all places", "A site with one crash", "All sites", "Elsewhere"]
    print(f"{SIMULATIONS} simulated cities, in crashes per year:")
    print(pd.DataFrame(rows, columns=names).groupby("Fit").agg(["mean", "std"]).round(3).T.to_string())


def main() -> int:
    """Arguments name the cities to run; without any, all run, and so does the simulation."""
    cities = {each.__name__: each for each in (toronto, new_orleans, albany, barcelona)}
    if not sys.argv[1:]:
        simulated()
    if not DATA.exists():
        print(f"The real cities are skipped: there is no test data in {DATA}.")
        return 0
    met = []
    for name in sys.argv[1:] or cities:
        with tempfile.TemporaryDirectory() as folder:
            met += [marked(*result) for result in cities[name](Path(folder))]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
