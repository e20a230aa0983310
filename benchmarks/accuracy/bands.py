"""What the top of the scale tells apart, and the shares of the bands, against the same model with a clipped scale."""

import sys

from benchmarks.support.real_data import DATA
from tests.model.toronto import ZONE, load_toronto
from vttsi_pipeline.data_contracts.outputs import RISK_BANDS
from vttsi_pipeline.demo.city.simulation import simulate_city
from vttsi_pipeline.features.frozen import changed
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.fitting import fit_model
from vttsi_pipeline.model.scoring.bins import score_bins
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.periods import BIN


def describe(name: str, model: Model, data: TrainingData) -> float:
    """Returns the rank correlation of RT with the harm that it scales, in the 1% of bins with the most."""
    times, omega = data.bins["bin_start"], model.recipe.settings.omega_vru
    scores = score_bins(data.bins, {"": model}, times.min(), times.max() + BIN, data.weather)
    severity = model.prior.rates["vru"].severity[model.positions(scores["intersection_id"])]
    vru = scores["expected_vru_crashes"] * severity
    scores["weighted_harm"] = omega * vru + (1 - omega) * (scores["expected_harm"] - vru)
    shares = scores["risk_band"].value_counts(normalize=True)
    print(f"{name}: " + ", ".join(f"{band} {shares[band]:.2%}" for band in RISK_BANDS))

    def agreement(column: str, order: str) -> float:
        top = scores.nlargest(len(scores) // 100, order)
        found = top[column].corr(top[order], "spearman") if top[column].nunique() > 1 else 0.0
        print(
            f"  top 1% by {order}: {column} has {top[column].nunique()} values in {len(top)} bins, rho {found:.4f}"
        )
        return found

    for column in ("incident_probability", "percentile") if model.scales.rt.knee else ():
        agreement(column, "safety_index")
    agreement("rt_index", "expected_harm")
    return agreement("rt_index", "weighted_harm")


def main() -> int:
    city = simulate_city()
    cities = {"Simulated city": (city.training_data, city.spec.timezone)}
    if DATA.exists():
        cities["Toronto"] = load_toronto(), ZONE
    lowest = 1.0
    for name, (data, zone) in cities.items():
        model = fit_model(data, Recipe(timezone=zone))
        clipped = changed(model.scales, **{view: changed(scale, knee=None) for view, scale in model.scales})
        describe(f"{name}, clipped", changed(model, scales=clipped), data)
        lowest = min(lowest, describe(name, model, data))
    return int(lowest < 0.999)


if __name__ == "__main__":
    sys.exit(main())
