"""Empirical Bayes: a site's own crashes, shrunk toward what its flows predict."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vttsi_pipeline.features.frozen import Array, Frozen
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.model.cross_validation import CrashFold, choose, share_loss
from vttsi_pipeline.model.history import History
from vttsi_pipeline.model.settings import ModelSettings
from vttsi_pipeline.model.spf import THETA_RANGE, Spf

LAMBDAS = np.geomspace(*THETA_RANGE, 87)
HALF_LIVES = (None, 8.0, 4.0, 2.0, 1.0, 0.5)
SEVERITY_STRENGTHS = (1e6, 1000.0, 300.0, 100.0, 30.0, 10.0, 3.0)
DEFAULT_LAMBDA = 2.0
MIN_SITES = 5
MIN_TEST_CRASHES = 30


@dataclass(frozen=True)
class Evidence:
    """For each site: its weighted crashes, what the SPF expects of them, and the doubt in its flows."""

    observed: np.ndarray
    expected: np.ndarray
    doubt: np.ndarray

    def dispersion(self, lambda_: np.ndarray | float) -> np.ndarray:
        """Lambda for each site. It is smaller where flows are unknown, since the SPF then knows less."""
        return 1 / (np.exp(self.doubt) / lambda_ + np.expm1(self.doubt))

    def estimate(self, lambda_: np.ndarray | float) -> np.ndarray:
        """a Y + (1 - a) mu, with a = mu / (mu + lambda)."""
        strength = self.dispersion(lambda_)
        return self.expected * (self.observed + strength) / (self.expected + strength)


class Shrinkage(Frozen):
    """Lambda and the half-life as chosen, and the held-out loss of each lambda above the least."""

    lambda_: float
    half_life_years: float | None
    source: str
    at_edge: bool = False
    loss: Array = np.empty(0)
    fold_lambdas: tuple[float, ...] = ()


def gather_evidence(
    history: History, spf: Spf, profiles: SiteProfiles, half_life_years: float | None
) -> Evidence:
    """The last entry is an unknown site's: it has no history, so its estimate is the SPF's."""
    mean, doubt = spf.predict(profiles)
    weights = history.recency(half_life_years)
    expected = mean * (weights.mean() if len(weights) else 1)
    return Evidence(np.append(history.by_site(weights), expected[-1]), expected, doubt)


def tune_shrinkage(
    folds: Sequence[CrashFold],
    fold_spfs: Sequence[Spf],
    spf: Spf,
    profiles: SiteProfiles,
    settings: ModelSettings,
) -> Shrinkage:
    """Choose lambda and the half-life together, by the held-out loss over all sites, zeros included."""
    fallback = spf.theta if spf.theta and spf.theta < 0.99 * THETA_RANGE[1] else None
    fallback_source = "the SPF's dispersion" if fallback else "default"
    if len(profiles.sites) < MIN_SITES or sum(len(fold.test) for fold in folds) < MIN_TEST_CRASHES:
        return Shrinkage(
            lambda_=settings.lambda_ or fallback or DEFAULT_LAMBDA,
            half_life_years=settings.half_life_years,
            source="setting" if settings.lambda_ else fallback_source,
        )
    grid = np.append(LAMBDAS, settings.lambda_ or DEFAULT_LAMBDA)[:, None]

    def losses(half_life: float | None) -> np.ndarray:
        evidence = (
            gather_evidence(f.train, s, profiles, half_life) for f, s in zip(folds, fold_spfs, strict=True)
        )
        pairs = zip(folds, evidence, strict=True)
        return np.array(
            [share_loss(fold.test.by_site(), each.estimate(grid)[:, :-1]) for fold, each in pairs]
        )

    half_lives = (settings.half_life_years,) if settings.half_life_years else HALF_LIVES
    by_half_life = {half_life: losses(half_life) for half_life in half_lives}
    allowed = slice(-1, None) if settings.lambda_ else slice(-1)
    half_life = choose(
        {h: loss.sum(axis=0)[allowed].min() for h, loss in by_half_life.items()}, half_lives[0]
    )
    by_fold = by_half_life[half_life][:, :-1]
    curve = by_fold.sum(axis=0)
    at_edge = not settings.lambda_ and int(curve.argmin()) in (0, len(curve) - 1)
    best = (fallback or DEFAULT_LAMBDA) if at_edge else LAMBDAS[curve.argmin()]
    return Shrinkage(
        lambda_=settings.lambda_ or best,
        half_life_years=half_life,
        source="setting" if settings.lambda_ else fallback_source if at_edge else "cross-validation",
        at_edge=at_edge,
        loss=curve - curve.min(),
        fold_lambdas=tuple(LAMBDAS[by_fold.argmin(axis=1)]),
    )


def mean_severity(history: History, strength: float, typical_harm: float) -> np.ndarray:
    """Each site's harm a crash, shrunk toward the network's. `typical_harm` counts as one more crash."""
    network = (history.harm.sum() + typical_harm) / (len(history) + 1)
    return np.append(
        (history.by_site(history.harm) + strength * network) / (history.by_site() + strength), network
    )


def tune_severity(folds: Sequence[CrashFold], typical_harm: float) -> float:
    def loss(strength: float) -> float:
        total = 0.0
        for fold in (fold for fold in folds if len(fold.test) > 1):
            predicted = mean_severity(fold.train, strength, typical_harm)[fold.test.site]
            predicted = predicted * fold.test.harm.mean() / predicted.mean()
            # Squared error over twice the variance is on the scale of a log-likelihood.
            total += ((fold.test.harm - predicted) ** 2).sum() / (2 * fold.test.harm.var() + 1e-9)
        return total

    return choose({strength: loss(strength) for strength in SEVERITY_STRENGTHS}, SEVERITY_STRENGTHS[0])
