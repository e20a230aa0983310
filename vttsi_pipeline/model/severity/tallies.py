"""Of the crashes whose records can say, how many reached a severity: by kind of crash, site and year."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from vttsi_pipeline.model.training import kabco
from vttsi_pipeline.model.training.history import KINDS, History

# The gain in log-likelihood from giving the later years a share of their own. Chance alone gives so much
# in about one record of ten years in 300.
_CLEAR_CHANGE = 6.0
_STRAY_SHARE = 0.1  # If fewer of a year's crashes have an answer, those few cannot stand for the rest.


@dataclass(frozen=True)
class Tally:
    """Both arrays have the axes kind, site and year. A year is 12 covered months, counted from the last."""

    reached: np.ndarray
    asked: np.ndarray

    @classmethod
    def of(cls, history: History, reached: np.ndarray, asked: np.ndarray) -> "Tally":
        """From each crash's answer, and its weight: 0 where its record cannot say."""
        year = record_years(history)
        shape = (len(KINDS), history.sites, (len(history.months) + 11) // 12)
        cell = np.ravel_multi_index((history.is_vru.astype(int), history.site, year), shape)
        sums = (np.bincount(cell, each, int(np.prod(shape))) for each in (reached * asked, asked))
        return cls(*(each.reshape(shape).astype(float) for each in sums))

    @property
    def years(self) -> int:
        return self.asked.shape[2]

    def between(self, first: int, end: int | None = None) -> "Tally":
        return Tally(self.reached[:, :, first:end], self.asked[:, :, first:end])

    def share(self) -> float:
        return float(self.reached.sum() / self.asked.sum())

    def coded_alike_since(self, earliest: int = 0) -> int:
        """The first year after the latest change in the network's share. Some year from it on has answers."""
        told = np.flatnonzero(self.asked.sum(axis=(0, 1)))
        years = told[told >= min(earliest, told[-1])]
        reached, asked = (each.sum(axis=(0, 1))[years] for each in (self.reached, self.asked))
        earlier = _log_likelihood(reached.cumsum(), asked.cumsum())
        later = _log_likelihood(reached[::-1].cumsum(), asked[::-1].cumsum())[::-1]
        gains = earlier[:-1] + later[1:] - earlier[-1]
        if gains.max(initial=0) < _CLEAR_CHANGE:
            return int(years[0])
        return self.coded_alike_since(years[gains.argmax() + 1])

    def surely_changed(self, since: int) -> bool:
        """Whether the shares before and from a year on differ by enough to warn of it.

        That year was picked as the best of all, so the bar rises with their number. Chance alone then gives
        a warning in about one project in 1,000, however long its records are.
        """
        parts = (self.between(0, since), self.between(since), self)
        earlier, later, whole = (_log_likelihood(each.reached.sum(), each.asked.sum()) for each in parts)
        return bool(earlier + later - whole >= _CLEAR_CHANGE + np.log(self.years - 1))


def _log_likelihood(reached: np.ndarray, asked: np.ndarray) -> np.ndarray:
    rest = np.maximum(asked - reached, 0)
    return xlogy(reached, reached / asked) + xlogy(rest, rest / asked)


def record_years(history: History, months: np.ndarray | None = None) -> np.ndarray:
    """The year of each crash, or of some months. Only the first can be short, so the last has all seasons."""
    position = np.searchsorted(history.months, history.month if months is None else months)
    return (position + -len(history.months) % 12) // 12


def injury_weights(history: History) -> np.ndarray:
    """Each crash's weight in the share of crashes that have an injury or a death."""
    codes = history.kabco
    return _weights(history, codes >= kabco.UNGRADED_INJURY, codes == kabco.NO_INJURY, codes == kabco.UNKNOWN)


def ksi_weights(history: History) -> np.ndarray:
    """Each crash's weight in the share of injury crashes that are KSI crashes."""
    codes = history.kabco
    slight = (codes == kabco.MINOR) | (codes == kabco.POSSIBLE)
    return _weights(history, codes == kabco.SERIOUS, slight, codes == kabco.UNGRADED_INJURY)


def is_counted_ksi(history: History) -> np.ndarray:
    """The KSI crashes, without the deaths of years that do not tell serious injuries."""
    return (history.kabco >= kabco.SERIOUS) & (ksi_weights(history) > 0)


def _weights(history: History, worse: np.ndarray, milder: np.ndarray, blank: np.ndarray) -> np.ndarray:
    """A death is always on record, so it counts only as far as its year's other crashes can answer too.

    A year that names only the worse crashes tells nothing if the blanks are more. If they are fewer, as in a
    file of injury crashes, they are the milder ones.
    """
    year, fatal = record_years(history), history.kabco == kabco.FATAL

    def in_year(which: np.ndarray) -> np.ndarray:
        return np.bincount(year, which & ~fatal)[year]

    one_sided = in_year(milder) == 0
    told = worse | milder | (blank & one_sided)
    share = in_year(told) / np.maximum(in_year(told | blank), 1)
    silent = (share < _STRAY_SHARE) | (one_sided & (in_year(blank) > in_year(worse)))
    return np.where(fatal, share, told) * ~silent
