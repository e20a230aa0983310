"""Before-and-after studies against known factors, and against pretended treatments in three real cities.

Run: python -m benchmarks.accuracy.treatments
"""

import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.placebo_trials import BUSY, TREATED, Network
from benchmarks.support.real_data import DATA
from tests.screening.networks import repeat_study
from vttsi_pipeline.features.matching import match_crashes
from vttsi_pipeline.features.settings import FeatureSettings
from vttsi_pipeline.ingest.tables.treatments import Locator, read_treatments
from vttsi_pipeline.screening.hsm import EmpiricalBayes
from vttsi_pipeline.screening.period_spf import Design, fit_spf
from vttsi_pipeline.screening.treatments.before_after import evaluate

TRIALS = 100
SCENARIOS = (
    ("effect", 0.8, {}),
    ("no effect", 1.0, {}),
    ("effect, city falling 8% a year", 0.8, {"trend": -0.08}),
    ("no effect, a third of sites uncounted", 1.0, {"uncounted": 100}),
    ("no effect, risks drifting 15% a year", 1.0, {"drift": 0.15}),
    ("no effect, 3 of 12 sites", 1.0, {"sites": 12, "treated": 3}),
)
# The method was chosen on other dates: January 2017, 2019 and 2021 in Toronto, January 2013, 2015 and 2017 in
# Barcelona, and 2016, 2018 and 2020 in New Orleans. These works are in July.
YEARS = {
    "toronto": (2016, 2017, 2018, 2019, 2020, 2021),
    "barcelona": (2012, 2014, 2016, 2018, 2019, 2021),
    "new_orleans": (2015, 2017, 2019, 2021, 2022),
}
NETWORKS = {
    "Toronto, list": ("toronto", ("intersections", "counts")),
    "Toronto, city": ("toronto", ()),
    "Barcelona, list": ("barcelona", ("intersections",)),
    "Barcelona, city": ("barcelona", ()),
    "New Orleans": ("new_orleans", ()),
}
SEED, CUT, TOWN, TOWN_TREATED, TOWNS_PER_DATE = 1000, 0.2, 12, 3, 5
MOST_FALSE = 0.1


def simulated_factors() -> bool:
    print(f"Simulated: the worst 30 of 300 sites treated, {TRIALS} trials (target: within 0.03, 92% covered)")
    passed = True
    for name, factor, network in SCENARIOS:
        found = repeat_study(TRIALS, factor, **network)
        cmf, naive, covered = found[["cmf", "naive_ratio", "covered"]].mean()
        fewer = (found["verdict"] == "fewer").mean()
        print(
            f"  {name}: true {factor}, found {cmf:.3f}, naive {naive:.3f}, covered {covered:.0%}, fewer {fewer:.0%}"
        )
        if set(network) <= {"trend", "uncounted"}:
            passed &= abs(cmf - factor) <= 0.03 and covered >= 0.92
    return passed


def placebos(name: str, network: Network, years: tuple[int, ...]) -> list[dict]:
    rows, random = [], np.random.default_rng(SEED)
    for month in (np.datetime64(f"{year}-07") for year in years):
        for outcome in network.panels:
            for way, sites in network.choices(outcome, month, random):
                if way == "worst" or outcome in ("crashes", "vru_crashes"):
                    rows.append(network.trial(outcome, sites, month) | {"way": way})
                if outcome == "crashes" and way in ("worst", "random busy"):
                    cut = network.with_cut(sites, month, CUT, random)
                    rows.append(cut.trial(outcome, sites, month) | {"way": f"cut, {way}"})
        for _ in range(TOWNS_PER_DATE * ("list" in name)):
            town = network.town(random.choice(network.worst("crashes", month, BUSY), TOWN, replace=False))
            worst = town.worst("crashes", month, TOWN_TREATED)
            rows.append(town.trial("crashes", worst, month) | {"way": "town"})
            rows.append(
                town.with_cut(worst, month, CUT, random).trial("crashes", worst, month) | {"way": "cut, town"}
            )
    return [row | {"network": name} for row in rows]


def report(trials: pd.DataFrame) -> bool:
    def share(hits: pd.Series) -> str:
        return f"{hits.sum()} of {hits.count()}"

    is_cut = trials["way"].str.startswith("cut")
    idle, cuts = trials[~is_cut], trials[is_cut].assign(found=lambda rows: rows["verdict"] == "fewer")
    print(
        f"\nPretended treatments with a false verdict; {idle['false'].isna().sum()} more were not evaluated"
    )
    print(idle.pivot_table("false", ["network", "outcome"], "way", share, fill_value="").to_string())
    for by in ("way", "network", "outcome"):
        print(idle.groupby(by)[["false", "false_by_manual"]].agg(share).to_string())
    main = idle[idle["way"].isin(["worst", "random", "random busy"])]
    print(f"Worst and random: {share(main['false'])} (target: {MOST_FALSE:.0%} at most)")
    worst = idle[idle["way"] == "worst"]
    print(worst.groupby("outcome")[["naive_ratio", "cmf", "adjusted_cmf"]].median().round(2).to_string())
    dates = worst.groupby(["network", "outcome"])["treated"]
    shared = np.mean([len(a & b) for _, sets in dates for a, b in pairwise(sets)])
    print(f"From one date to the next, {shared:.0f} of the {TREATED} worst sites stay the same")
    print(f"\nA planted cut of {CUT:.0%} is found (target: mostly, at busy sites)")
    print(cuts.pivot_table("found", "network", "way", share, fill_value="").to_string())
    print(cuts.groupby("way").agg({"found": share, "adjusted_cmf": "median"}).round(2).to_string())
    return (
        main["false"].mean() <= MOST_FALSE and cuts["found"][cuts["way"] == "cut, random busy"].mean() > 0.5
    )


def read_cameras(network: Network) -> pd.DataFrame:
    def nearest(positions: pd.DataFrame) -> dict[int, str]:
        found = match_crashes(positions.reset_index(), network.records.sites, settings)
        return dict(zip(found["index"], found["intersection_id"], strict=True))

    path, settings = DATA / "networks/toronto_red_light_cameras.geojson.gz", FeatureSettings()
    locator = Locator("America/Toronto", settings.match_radius_m, nearest)
    return read_treatments({path.name: path}, network.records.ids, None, locator)[0]


def cameras(name: str, network: Network) -> None:
    """Those from before the records are a control: such sites, where nothing is known to have changed."""
    real, (flows, vru_flows) = read_cameras(network).assign(treatment="cameras"), network.described
    control, panels = real.copy(), list(network.panels.values())
    day = pd.Timestamp(2017, 7, 1)
    control.loc[real["date"] < "2014", ["treatment", "date", "end_date"]] = ["control", day, day]
    shown = [
        "outcome",
        "sites",
        "cmf",
        "placebo_cmf",
        "adjusted_cmf",
        "cmf_low",
        "cmf_high",
        "naive_ratio",
        "verdict",
    ]
    for treatment, works in (("cameras", real), ("control", control)):
        start = time.process_time()
        rows = evaluate(works, network.records.ids, flows, panels, network.places, vru_flows)[0]
        print(
            f"\n{name}, {len(flows):,} sites: red-light {treatment}, in {time.process_time() - start:.1f} s of CPU"
        )
        print(rows.loc[rows["treatment"] == treatment, shown].round(2).to_string(index=False))


def causes(network: Network, outcome: str) -> pd.DataFrame:
    """Crashes over the Manual's forecast at 30 sites, in comparisons that each leave out some of the causes."""
    panel, works, rows = network.panels[outcome], read_cameras(network), {}
    design = Design.of(network.described[outcome == "vru_crashes"], panel.exponents)
    no_camera = ~np.isin(network.records.ids, works["intersection_id"][works["date"] >= "2014"])
    districts = network.places.districts()

    def forecast(first: np.ndarray, second: np.ndarray, among: np.ndarray | bool = True) -> tuple:
        counts = np.column_stack([panel.counts @ first, panel.counts @ second])
        worst, exposure = np.argsort(-counts[:, 0] * among, kind="stable")[:TREATED], np.ones(counts.shape)
        exposure[worst, 1] = 0
        spf = fit_spf(counts, exposure, design)
        before, after = spf.predict(np.ones(counts.shape)).T
        return counts[:, 1], EmpiricalBayes(counts[:, 0], before, spf.shapes).multiple * after, worst, before

    def ratio(observed: np.ndarray, expected: np.ndarray, sites: np.ndarray, *_: np.ndarray) -> float:
        return observed[sites].sum() / expected[sites].sum()

    for year in range(2017, 2022):
        month = (panel.periods - np.datetime64(f"{year}-01")).astype(int)
        before, after = (month < 0) & (month >= -36), (month >= 0) & (month < 36)
        observed, expected, worst, predicted = forecast(before, after)
        others = np.setdiff1d(np.arange(len(observed)), worst)
        due = np.bincount(districts[others], expected[others], len(districts))
        weights = np.bincount(districts[worst], expected[worst], len(districts))[districts[others]]
        weights /= np.maximum(due[districts[others]], 1)
        halves = [(before | after) & (month % 2 == odd) for odd in (0, 1)]
        rows[year] = {
            "the worst sites": ratio(observed, expected, worst),
            "without those that got a camera": ratio(*forecast(before, after, no_camera)),
            "backwards in time": ratio(*forecast(after, before)),
            "between even and odd months": np.mean([ratio(*forecast(*halves[::way])) for way in (1, -1)]),
            "others with the highest SPF": ratio(
                observed, expected, others[np.argsort(-predicted[others])[:TREATED]]
            ),
            "others in their districts": weights @ observed[others] / (weights @ expected[others]),
        }
    return pd.DataFrame(rows).assign(mean=lambda table: table.mean(axis=1))


def real_cities() -> bool:
    rows = []
    for name, (city, also) in NETWORKS.items():
        with tempfile.TemporaryDirectory() as folder:
            network = Network.read(city, Path(folder), also)
        rows += placebos(name, network, YEARS[city])
        if name == "Toronto, city":
            cameras(name, network)
        for outcome in ("crashes", "vru_crashes") if name == "Toronto, list" else ():
            print(f"\n{name}, {outcome}: observed over the Manual's forecast, three years on")
            print(causes(network, outcome).round(2).to_string())
    return report(pd.DataFrame(rows))


def main() -> int:
    passed = simulated_factors()
    if DATA.exists():
        passed &= real_cities()
    else:
        print(f"No real data at {DATA}; set VTTSI_TEST_DATA for the pretended treatments.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
