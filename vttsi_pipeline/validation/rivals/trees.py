"""The machine-learning rivals: a random forest, and gradient boosting that is monotone in traffic.

Both learn a multiplier of the best simple forecast, so that they spend their splits on what it misses.
Leaf size and the number of rounds are chosen on the latest part of the training data.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from threadpoolctl import threadpool_limits

TREES = ("random_forest", "gradient_boosting")
_MOST_ROWS = 40_000
_MIN_OUTCOMES = 30
_LEAF_OUTCOMES = (40, 160, 640)  # What a leaf is expected to hold, at least.
_GRADES = 128
_MOST_ROUNDS = 80
_ROWS_PER_TREE = 5_000
_LEAST_MULTIPLIER = 0.02


@dataclass(frozen=True)
class Examples:
    """A matrix of inputs, what was observed, and what the simple forecast expected."""

    inputs: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        """A sample of those with exposure, with the forecast brought to each part's total."""
        levelled = [part.expected * part.observed.sum() / (part.expected.sum() or 1) for part in parts]
        expected = np.concatenate(levelled)
        kept = np.random.default_rng(0).permutation(np.flatnonzero(expected > 0))[:_MOST_ROWS]
        inputs, observed = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("inputs", "observed")
        )
        return cls(inputs[kept], observed[kept], expected[kept])

    def teach(self, learner: Any) -> Any:
        weights = self.expected / self.expected.mean()
        return learner.fit(self.inputs, self.observed / self.expected, sample_weight=weights)

    def loss(self, multiplier: np.ndarray) -> float:
        predicted = self.expected * np.maximum(multiplier, _LEAST_MULTIPLIER)
        return float(-(self.observed * np.log(predicted / predicted.sum())).sum())


def as_matrix(inputs: Mapping[str, np.ndarray]) -> np.ndarray:
    """An unknown value becomes 0: the inputs are scaled so that this means usual, or none."""
    known = np.nan_to_num(np.column_stack(list(inputs.values())), posinf=0, neginf=0)
    # An input that is 0 but for rounding errors would otherwise be graded, and split on.
    return known.round(12).astype(np.float32)


def tree_multipliers(
    parts: Sequence[Examples], inputs: np.ndarray, rising: Sequence[bool]
) -> dict[str, np.ndarray]:
    """Each learner's multiplier for new inputs. `parts` are in time order; with too few outcomes it is 1."""
    ones = np.ones(len(inputs))
    if len(parts) < 2:
        return dict.fromkeys(TREES, ones)
    earlier, latest, whole = (Examples.joined(each) for each in (parts[:-1], parts[-1:], parts))
    if min(earlier.observed.sum(), latest.observed.sum()) < _MIN_OUTCOMES:
        return dict.fromkeys(TREES, ones)
    # On tables this small, threads only wait for each other, and badly so on a busy machine.
    with threadpool_limits(1, "openmp"):
        learners = (_tuned_forest(earlier, latest), _tuned_boosting(earlier, latest, rising))
        found = [ones if each is None else whole.teach(each).predict(inputs) for each in learners]
    return {name: np.maximum(each, _LEAST_MULTIPLIER) for name, each in zip(TREES, found, strict=True)}


def graded(training: Sequence[np.ndarray], tested: np.ndarray) -> list[np.ndarray]:
    """Each input as its quantile in training. Done once, it spares every fit its own slow, weighted binning."""
    if not training:
        return [tested]
    known = np.sort(np.concatenate(training).T)
    edges = np.quantile(known, np.arange(1, _GRADES) / _GRADES, axis=1, method="lower").T
    return [
        np.column_stack([np.searchsorted(*pair).astype(np.uint8) for pair in zip(edges, each.T, strict=True)])
        for each in (*training, tested)
    ]


def _tuned_forest(earlier: Examples, latest: Examples) -> Any:
    def forest(outcomes: float, trees: int) -> Any:
        leaf = min(0.5, outcomes / earlier.observed.sum())
        rows = min(_ROWS_PER_TREE, len(earlier.observed))
        return RandomForestRegressor(
            trees, min_weight_fraction_leaf=leaf, max_features=0.33, max_samples=rows, random_state=0
        )

    best = min(
        _LEAF_OUTCOMES, key=lambda each: latest.loss(earlier.teach(forest(each, 20)).predict(latest.inputs))
    )
    return forest(best, 60)


def _tuned_boosting(earlier: Examples, latest: Examples, rising: Sequence[bool]) -> Any:
    """None if no round improves on the simple forecast."""

    def boosting(depth: int, rounds: int) -> Any:
        return HistGradientBoostingRegressor(
            loss="poisson",
            learning_rate=0.1,
            max_iter=rounds,
            max_depth=depth,
            min_samples_leaf=max(20, round(10 * len(earlier.observed) / earlier.observed.sum())),
            monotonic_cst=[int(each) for each in rising],
            early_stopping=False,
            random_state=0,
        )

    losses = {(0, 0): latest.loss(np.ones(len(latest.observed)))}
    for depth in (2, 4):
        stages = earlier.teach(boosting(depth, _MOST_ROUNDS)).staged_predict(latest.inputs)
        losses |= {(depth, rounds): latest.loss(each) for rounds, each in enumerate(stages, 1)}
    depth, rounds = min(losses, key=losses.__getitem__)
    return boosting(depth, rounds) if rounds else None
