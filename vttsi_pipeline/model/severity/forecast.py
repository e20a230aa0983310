"""Each site's injury crashes, KSI crashes and crash cost per year: the model's rates times nested shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from vttsi_pipeline.model.rates.expected import CrashRates
from vttsi_pipeline.model.severity.shares import Fit, Share, fit_share
from vttsi_pipeline.model.severity.tallies import Tally, injury_weights, ksi_weights, record_years
from vttsi_pipeline.model.severity.terms import SiteTerms
from vttsi_pipeline.model.training import kabco
from vttsi_pipeline.model.training.history import KINDS, History, month_name

_LARGE_CHANGE = 1.25
_KIND_STRENGTH = 20  # Crashes at which a kind's own mix of two letters is half believed.


@dataclass(frozen=True)
class Gamma:
    """What is known of a yearly figure at each site."""

    mean: np.ndarray
    shape: np.ndarray

    @classmethod
    def of_kinds(cls, rates: Mapping[str, CrashRates], site: np.ndarray | slice = slice(-1)) -> "Gamma":
        """The model's crashes per year, with a row for each kind."""
        return cls(
            *(np.array([getattr(rates[kind], name)[site] for kind in KINDS]) for name in ("rate", "shape"))
        )

    def summed(self) -> "Gamma":
        mean = self.mean.sum(axis=0)
        return Gamma(mean, mean**2 / (self.mean**2 / self.shape).sum(axis=0))

    def quantile(self, share: float) -> np.ndarray:
        return gammaincinv(self.shape, share) * self.mean / self.shape


@dataclass(frozen=True)
class SeverityShares:
    """`injury` is a share of all crashes, and `severe` of the injury crashes.

    `severe` is the KSI crashes if `tells_ksi`, and otherwise only the fatal ones. By kind of crash, `fatal`
    is the share of K among the severe crashes, and `minor` that of B among the other injury crashes.
    """

    injury: Share
    severe: Share
    tells_ksi: bool
    fatal: np.ndarray
    minor: np.ndarray
    changes: tuple[str, ...]

    def injury_crashes(self, crashes: Gamma) -> Gamma:
        return self._total(crashes, 0, 1, 1)

    def ksi_crashes(self, crashes: Gamma) -> Gamma | None:
        return self._total(crashes, 0, 0, 1) if self.tells_ksi else None

    def cost(self, crashes: Gamma, costs: Sequence[float]) -> Gamma:
        """`costs` are those of one crash, from K to O."""
        k, a, b, c, o = costs
        return self._total(crashes, o, c + self.minor * (b - c), a + self.fatal * (k - a))

    def _total(
        self, crashes: Gamma, unhurt: float, slight: np.ndarray | float, severe: np.ndarray | float
    ) -> Gamma:
        """The yearly sum of a value of each crash, as the gamma with its mean and variance.

        `crashes` has a row for each kind. Their rates err apart, and their shares together.
        """
        injured = slight - unhurt + self.severe.mean * (severe - slight)
        value, step = unhurt + self.injury.mean * injured, self.severe.deviation * (severe - slight)
        errors = np.array(
            [self.injury.deviation * injured, self.injury.mean * step, self.injury.deviation * step]
        )
        of_shares = ((crashes.mean * errors).sum(axis=1) ** 2).sum(axis=0)
        of_rates = (crashes.mean**2 / crashes.shape * (value**2 + (errors**2).sum(axis=0))).sum(axis=0)
        mean = (crashes.mean * value).sum(axis=0)
        return Gamma(mean, mean**2 / (of_shares + of_rates))


def fit_severity_shares(history: History, sites: pd.DataFrame) -> SeverityShares | None:
    """None if the records do not tell injury crashes from others."""
    codes = history.kabco
    injured, fatal = codes >= kabco.UNGRADED_INJURY, codes == kabco.FATAL
    injuries = Tally.of(history, injured, injury_weights(history))
    if not injuries.reached.any():
        return None
    terms = SiteTerms(sites, Tally.of(history, injured, np.ones(len(history))))
    since = injuries.coded_alike_since()
    injury = fit_share(injuries, since, lambda years: terms.of(years, [], injuries))
    changes = _change(history, injuries, since, "crashes that have an injury")

    weights = ksi_weights(history)
    tells_ksi = bool(weights.any())
    weights = weights if tells_ksi else injured * (injury_weights(history) > 0)
    severe_crashes = Tally.of(history, codes >= kabco.SERIOUS, weights)
    # What counts as an injury is the base of this share, so a change there is a change here.
    since = severe_crashes.coded_alike_since(since)
    if tells_ksi:
        severe = fit_share(severe_crashes, since, lambda years: terms.of(years, [injuries], severe_crashes))
        changes += _change(history, severe_crashes, since, "injury crashes that are KSI crashes")
    else:
        severe = Fit.of_network(severe_crashes, since).today
    weights = weights * (record_years(history) >= since)
    slight = (codes == kabco.MINOR) | (codes == kabco.POSSIBLE)
    return SeverityShares(
        injury=injury,
        severe=severe,
        tells_ksi=tells_ksi,
        fatal=_mix(history, fatal, weights * (codes >= kabco.SERIOUS), 0 if tells_ksi else 1),
        minor=_mix(history, codes == kabco.MINOR, weights * slight * tells_ksi, 1),
        changes=changes,
    )


def _mix(history: History, worse: np.ndarray, weights: np.ndarray, without_any: float) -> np.ndarray:
    """By kind, the network's share of the worse of two letters. No site has one of its own."""
    network = np.average(worse, weights=weights) if weights.any() else without_any
    reached, asked = (np.bincount(history.is_vru, each, 2) for each in (worse * weights, weights))
    return ((reached + _KIND_STRENGTH * network) / (asked + _KIND_STRENGTH))[:, None]


def _change(history: History, tally: Tally, since: int, what: str) -> tuple[str, ...]:
    earlier, later = tally.between(0, since), tally.between(since)
    if not earlier.asked.any():
        return ()
    before, after = earlier.share(), later.share()
    if max(before, after) <= _LARGE_CHANGE * min(before, after) or not tally.surely_changed(since):
        return ()
    first = history.months[record_years(history, history.months) == since][0]
    return (
        f"The share of {what} was {before:.1%} before {month_name(first)}, and is {after:.1%} since. "
        "The coding may have changed, so the forecast follows the newer share.",
    )
