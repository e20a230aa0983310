"""Fits a recipe and its rivals on each fold, and measures them on what followed."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.settings import Recipe
from vttsi_pipeline.model.training.data import TrainingData
from vttsi_pipeline.validation.folds import Fold, Holdout, next_bin_folds, site_hour_folds
from vttsi_pipeline.validation.forecasts import Forecast, Forecasts, Found
from vttsi_pipeline.validation.measures.bootstrap import Estimate, estimate, site_weights
from vttsi_pipeline.validation.measures.metrics import Held, figures
from vttsi_pipeline.validation.model_forecasts import fit_for_fold
from vttsi_pipeline.validation.rivals.tree_inputs import Spread
from vttsi_pipeline.validation.site_years import Gathering, site_year_folds

Progress = Callable[[str], None]
EXTRAS = ("published", "trees", "ablations")


@dataclass(frozen=True)
class FoldResult:
    """`finish` waits for the forecasts that are still being made, and adds them to `found`."""

    fold: Holdout
    model: Model
    found: Found
    finish: Callable[[], None] | None

    @cached_property
    def forecasts(self) -> Found:
        if self.finish:
            self.finish()
        return self.found

    def held(self, outcome: str, forecast: Forecast) -> Held:
        test = self.fold.test
        exposure = test.exposure[outcome]
        used = exposure > 0
        # Equal scores must stay tied, whatever rounding their averaging met.
        rank = forecast.rank.astype(np.float32)
        columns = (self.fold.tested_places, test.observed[outcome], exposure, forecast.rate * exposure, rank)
        site, observed, exposure, expected, rank = (each[used] for each in columns)
        return Held(site, observed, exposure, expected, rank, self.fold.places)


@dataclass(frozen=True)
class Trial:
    """Folds of one kind. Every figure is pooled over them, and every method meets the same resamples."""

    results: Sequence[FoldResult]
    resamples: int = 1000
    _figures: dict[tuple[str, str], dict[str, np.ndarray]] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def outcomes(self) -> list[str]:
        """Those that were seen at all in the test periods."""
        names = self.results[0].found if self.results else ()
        return [name for name in names if self.observed(name) > 0]

    @cached_property
    def weights(self) -> np.ndarray:
        tested = np.concatenate([result.fold.tested_places for result in self.results])
        present = np.bincount(tested, minlength=self.results[0].fold.places) > 0
        return site_weights(present, self.resamples)

    def where(self, keep: Callable[[Holdout], bool]) -> "Trial":
        kept = [result for result in self.results if keep(result.fold)]
        return self if len(kept) == len(self.results) else Trial(kept, self.resamples)

    def having(self, outcome: str) -> list[FoldResult]:
        return [result for result in self.results if result.fold.test.exposure[outcome].any()]

    def methods(self, outcome: str) -> list[str]:
        """Those with a forecast in every fold."""
        found = [result.forecasts[outcome] for result in self.having(outcome)]
        return [name for name in found[0] if all(name in each for each in found)]

    def observed(self, outcome: str) -> float:
        return float(sum(result.fold.test.observed[outcome].sum() for result in self.results))

    def sites(self, outcome: str) -> int:
        return self._sites[outcome]

    @cached_property
    def _sites(self) -> dict[str, int]:
        folds = [result.fold for result in self.results]
        return {
            name: len(np.unique(np.concatenate([f.tested_places[f.test.exposure[name] > 0] for f in folds])))
            for name in folds[0].test.exposure
        }

    def held(self, outcome: str, method: str) -> list[Held]:
        return [result.held(outcome, result.forecasts[outcome][method]) for result in self.having(outcome)]

    def figures(self, outcome: str, method: str) -> dict[str, np.ndarray]:
        if (outcome, method) not in self._figures:
            self._figures[outcome, method] = figures(self.held(outcome, method), self.weights)
        return self._figures[outcome, method]

    def estimate(self, outcome: str, method: str, metric: str = "deviance_explained") -> Estimate:
        return estimate(self.figures(outcome, method)[metric], self.sites(outcome))

    def gain(self, outcome: str, method: str, over: str, metric: str = "deviance_explained") -> Estimate:
        difference = self.figures(outcome, method)[metric] - self.figures(outcome, over)[metric]
        # Rounding errors must not give a tie a sign.
        return estimate(difference.round(12) + 0.0, self.sites(outcome))


def _run(
    make_folds: Callable[[TrainingData, Recipe, int], Iterable[Fold]],
    data: TrainingData,
    recipe: Recipe,
    folds: int = 5,
    extras: Collection[str] = EXTRAS,
    resamples: int = 1000,
    progress: Progress = lambda _: None,
    spread: Spread = map,
) -> Trial:
    """Fewer `extras` make it quicker."""
    results = []
    for fold in make_folds(data, recipe, folds):
        outcome = "the next bin" if fold.following is None else "crashes" + " by site" * bool(fold.network)
        progress(f"Testing on {outcome} from {fold.cutoff:%Y-%m-%d}")
        forecasts = Forecasts(fold, fit_for_fold(fold.data, recipe))
        forecasts.add_model()
        forecasts.add_manual()
        finish = forecasts.start_trees(spread) if "trees" in extras else None
        if "published" in extras:
            forecasts.add_published()
        if "ablations" in extras:
            forecasts.add_ablations()
        results.append(FoldResult(fold.holdout(), forecasts.model, forecasts.found, finish))
    return Trial(results, resamples)


# On the following year's crashes in each counted site-hour.
crash_trial = partial(_run, site_hour_folds)
# On the next bin's events and crashes. It has no folds where those are too few.
live_trial = partial(_run, next_bin_folds)


def site_trial(gathering: Gathering) -> Callable[..., Trial]:
    """On the following year's crashes at every site. The published formulas and the ablations need counts."""
    return partial(_run, partial(site_year_folds, gathering), extras=("trees",))
