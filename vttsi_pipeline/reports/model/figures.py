"""The plots of a calibration stage, as PNG files by title."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from vttsi_pipeline.features.clock import DAY_NAMES
from vttsi_pipeline.features.frozen import Stage
from vttsi_pipeline.features.profiles import SiteProfiles
from vttsi_pipeline.model.conditions.multiplier import Conditions
from vttsi_pipeline.model.fitted import Model
from vttsi_pipeline.model.isotonic import IsotonicCalibration
from vttsi_pipeline.model.mcdm.methods import CRITERIA, METHODS
from vttsi_pipeline.model.mcdm.stacking import StackingWeights
from vttsi_pipeline.model.rates.empirical_bayes import LAMBDAS
from vttsi_pipeline.model.rates.prior import EbPrior
from vttsi_pipeline.model.training.history import KIND_NAMES
from vttsi_pipeline.model.uplift.multiplier import UpliftModel
from vttsi_pipeline.reports.pictures import BLACK, GREY, KIND_COLOURS, Drawing, small_plot

# The last stage of each type, as JSON, with its plots. The card shows those that the stages' assets have drawn.
_DRAWN: dict[type, tuple[str, dict[str, bytes]]] = {}


def draw_stage(stage: Stage | Model) -> dict[str, bytes]:
    if not (drawings := _drawings(stage)):
        return {}
    content, (drawn, plots) = stage.model_dump_json(), _DRAWN.get(type(stage), ("", {}))
    if content != drawn:
        plots = {title: small_plot(drawing) for title, drawing in drawings.items()}
        _DRAWN[type(stage)] = content, plots
    return plots


def _drawings(stage: Stage | Model) -> dict[str, Drawing]:
    match stage:
        case SiteProfiles() if stage.typical["vehicles"].measured or stage.typical["vru"].measured:
            return {"Traffic through the day": partial(_traffic, stage)}
        case EbPrior():
            curves = any(len(each.shrinkage.loss) for each in stage.tuning.values())
            loss: dict[str, Drawing] = {"Lambda's loss curve": partial(_loss, stage)} if curves else {}
            return loss | {"Crashes by time of week": partial(_week, stage)}
        case UpliftModel() if stage.terms:
            return {"Coefficients, with a dot for each fold": partial(_coefficients, stage)}
        case Conditions() if any(each.whole_season is not None for each in stage.effects.values()):
            return {"The season, with its usual weather": partial(_season, stage)}
        case StackingWeights() if stage.mcdm:
            return {"Weights, with a dot for each fold": partial(_weights, stage)}
        case IsotonicCalibration() if stage.curve:
            return {"Calibration curve": partial(_calibration, stage)}
    return {}


def _traffic(profiles: SiteProfiles, axes: Axes) -> None:
    for kind, flow in (("vehicle", "vehicles"), ("vru", "vru")):
        for shape, style, day in zip(
            profiles.typical[flow].shape.reshape(2, 24), ("-", ":"), ("weekday", "weekend"), strict=True
        ):
            if np.isfinite(shape).any():
                label = f"{KIND_NAMES[kind]}, {day}"
                axes.plot(
                    np.arange(24) + 0.5, shape, style, marker=".", color=KIND_COLOURS[kind], label=label
                )
    axes.set(xlabel="Local hour", ylabel="Times the typical flow", xlim=(0, 24), xticks=range(0, 25, 3))
    axes.set_ylim(bottom=0)


def _loss(prior: EbPrior, axes: Axes) -> None:
    for kind, tuning in prior.tuning.items():
        shrinkage = tuning.shrinkage
        if len(shrinkage.loss):
            label = f"{KIND_NAMES[kind]}: {shrinkage.lambda_:.3g} in use"
            axes.plot(np.log10(LAMBDAS), np.log10(1 + shrinkage.loss), color=KIND_COLOURS[kind], label=label)
            axes.axvline(np.log10(shrinkage.lambda_), color=KIND_COLOURS[kind], linestyle=":", linewidth=1)
    # Plain tick labels on transformed values: matplotlib's log axes take several times as long to draw.
    top = max(1, int(np.ceil(axes.get_ylim()[1])))
    losses = [0, *(10**power for power in range(top + 1))]
    axes.set_yticks(np.log10(1 + np.array(losses)), [f"{loss:,}" for loss in losses])
    axes.set_xticks(range(-1, 4), ["0.1", "1", "10", "100", "1,000"])
    axes.set(xlabel="Lambda", ylabel="Held-out loss above the best")


def _week(prior: EbPrior, axes: Axes) -> None:
    for kind, rates in prior.rates.items():
        axes.plot(
            np.arange(168) + 0.5, rates.week, color=KIND_COLOURS[kind], linewidth=1.2, label=KIND_NAMES[kind]
        )
    axes.set_xticks(np.arange(7) * 24 + 12, DAY_NAMES)
    axes.set(xlabel="Local time, with days marked at noon", ylabel="Times the mean hour", xlim=(0, 168))
    axes.set_ylim(bottom=0)


def _bars(
    axes: Axes, at: np.ndarray, final: list[float], folds: list[list[float]], kind: str, label: str
) -> None:
    axes.bar(at, final, 0.38, color=KIND_COLOURS[kind], label=label)
    if folds:
        axes.plot(np.tile(at, len(folds)), np.ravel(folds), ".", color=BLACK, markersize=3)


def _label_bars(axes: Axes, names: list[str]) -> None:
    labels = [name.replace("_", "\n", 1).replace("$", r"\$") for name in names]
    axes.set_xticks(range(len(names)), labels, fontsize=8 if len(names) < 9 else 6)


def _coefficients(uplift: UpliftModel, axes: Axes) -> None:
    fits = [each.coefficients for each in uplift.effects.values()]
    fits += [fit for fold in uplift.folds for fit in fold.coefficients.values()]
    # With a dozen idle V2X terms, the labels would run into each other.
    names = [name for name in uplift.terms if any(fit[name] for fit in fits)] or list(uplift.terms)
    for shift, (kind, effects) in zip((-0.2, 0.2), uplift.effects.items(), strict=True):
        folds = [
            [f.coefficients[kind][name] for name in names] for f in uplift.folds if kind in f.coefficients
        ]
        final = [effects.coefficients[name] for name in names]
        _bars(axes, np.arange(len(names)) + shift, final, folds, kind, KIND_NAMES[kind])
    _label_bars(axes, names)
    axes.set_ylabel("Beta")
    if len(names) < len(uplift.terms):
        axes.set_xlabel("Terms that are 0 in every fit are left out")


def _season(conditions: Conditions, axes: Axes) -> None:
    for kind, effects in conditions.effects.items():
        if (curve := effects.whole_season) is not None:
            months = (np.arange(len(curve)) + 0.5) * 12 / len(curve)
            axes.plot(months, np.exp(curve), color=KIND_COLOURS[kind], label=KIND_NAMES[kind])
    axes.set_xticks(np.arange(12) + 0.5, list("JFMAMJJASOND"))
    axes.set(xlabel="Month", ylabel="Times the mean, apart from darkness", xlim=(0, 12))
    axes.set_ylim(bottom=0)


def _weights(stacking: StackingWeights, axes: Axes) -> None:
    fits = [fit for fit in (stacking.mcdm, *(fold.mcdm for fold in stacking.folds)) if fit]
    criteria = [list(fit.criteria.weights) for fit in fits]
    methods = [list(fit.method_weights) for fit in fits]
    _bars(axes, np.arange(len(CRITERIA)), criteria[0], criteria[1:], "vehicle", "criteria")
    _bars(axes, len(CRITERIA) + np.arange(len(METHODS)), methods[0], methods[1:], "vru", "methods")
    _label_bars(axes, [*CRITERIA, *METHODS])
    axes.set_ylabel("Weight")


def _calibration(isotonic: IsotonicCalibration, axes: Axes) -> None:
    assert isotonic.curve is not None
    index = np.linspace(0, 100, 201)
    axes.plot(isotonic.curve.x, isotonic.observed, ".", color=GREY, label="held out")
    axes.plot(index, isotonic.curve(index), color=KIND_COLOURS["vehicle"], label="isotonic fit")
    outcome = "an event in the next bin" if isotonic.outcome == "events" else "a crash in a bin"
    axes.set(xlabel="Safety index", ylabel=f"Chance of {outcome}", xlim=(0, 100))
    axes.set_ylim(bottom=0)
