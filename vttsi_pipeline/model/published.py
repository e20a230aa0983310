"""The `published` method: the formulas and constants of the VTTSI paper (arXiv 2606.21154)."""

from dataclasses import dataclass

import numpy as np

from vttsi_pipeline.features.columns import first_known
from vttsi_pipeline.features.frozen import Array, Frozen
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.features.rows import Rows
from vttsi_pipeline.model.mcdm.methods import METHODS, criteria_of, score_window
from vttsi_pipeline.model.settings import PublishedSettings
from vttsi_pipeline.model.training.history import History
from vttsi_pipeline.model.uplift.factors import FACTORS, Constants, factor_columns
from vttsi_pipeline.periods import BINS_PER_DAY, BINS_PER_YEAR

WINDOW_BINS = BINS_PER_DAY
_ROWS_AT_ONCE = 16_000  # Small windows are scored together, as many as stay in the processor's cache.


class PublishedRates(Frozen):
    """r_hat for each site, and r0 for an unknown one."""

    rate: Array


@dataclass(frozen=True)
class PublishedRisk:
    vehicle: np.ndarray
    vru: np.ndarray
    uplift: np.ndarray
    factors: dict[str, np.ndarray]
    reasons: dict[str, np.ndarray]


def published_constants(settings: PublishedSettings) -> Constants:
    return Constants(k1=settings.k1, k2=settings.k2, k3=settings.k3)


def fit_published(history: History, profiles: SiteProfiles, settings: PublishedSettings) -> PublishedRates:
    harm = history.by_site(history.harm)
    exposure = np.ones(len(harm))
    if settings.exposure:
        flow = profiles.typical["vehicles"]
        exposure = np.maximum(
            first_known(flow.level, flow.network_level)[:-1] * BINS_PER_YEAR * history.years.sum(), 1
        )
    mean = harm.sum() / exposure.sum()
    return PublishedRates(
        rate=np.append((harm + settings.lambda_ * mean) / (exposure + settings.lambda_), mean)
    )


def published_risk(
    rows: Rows, profiles: SiteProfiles, rates: PublishedRates, settings: PublishedSettings
) -> PublishedRisk:
    factors = factor_columns(rows, profiles, published_constants(settings))
    betas = (settings.beta1, settings.beta2, settings.beta3)
    reasons = {name: beta * factors[name] for name, beta in zip(FACTORS, betas, strict=True)}
    uplift = sum(reasons.values(), np.ones(len(rows)))
    vehicles, vru = (profiles.filled(rows, name, from_network=True) for name in ("vehicles", "vru"))
    known = profiles.capacity[np.isfinite(profiles.capacity)]
    capacity = first_known(profiles.capacity, np.median(known) if len(known) else np.inf)
    exposure = np.minimum(1, settings.k4 * vru / (vehicles + settings.epsilon))
    load = np.minimum(1, settings.k5 * vehicles / capacity[rows.site])
    base = settings.gamma * rates.rate[rows.site] * uplift
    reasons["site_history"] = (rates.rate / rates.rate[-1] - 1)[rows.site]
    return PublishedRisk(base * load, base * exposure, uplift, factors, reasons)


def rolling_mcdm(context: Rows, scored: np.ndarray, profiles: SiteProfiles) -> tuple[np.ndarray, np.ndarray]:
    """The methods and the MCDM index of the scored rows, each within the 24 hours that end with its bin.

    `context` is sorted by key, and `scored` marks whole bins of it: every site of a bin, or none.
    """
    order = np.argsort(context.tick, kind="stable")
    ticks, criteria = context.tick[order], criteria_of(context, profiles).take(order, axis=1)
    methods, index = np.zeros((len(METHODS), len(context))), np.zeros(len(context))
    wanted = np.unique(context.tick[scored])
    first, own, end = np.searchsorted(ticks, [wanted - WINDOW_BINS + 1, wanted, wanted + 1])
    for size in np.unique(end - first):
        alike, step = np.flatnonzero(end - first == size), max(_ROWS_AT_ONCE // size, 1)
        for windows in np.split(alike, range(step, len(alike), step)):
            at = first[windows, None] + np.arange(size)
            found = score_window(criteria.take(at, axis=1))
            window, row = np.nonzero(at >= own[windows, None])
            methods[:, order[at[window, row]]] = found.methods[:, window, row]
            index[order[at[window, row]]] = found.index[window, row]
    return methods[:, scored], index[scored]
