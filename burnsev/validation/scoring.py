"""The statistics of how well one index predicts the CBI of plots."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from burnsev.core import cbi
from burnsev.validation import agreement
from burnsev.validation.fitting import LEAST_PLOTS, Curve, NoFitError, fit, fit_weighted

RESAMPLES = 1000
_RESAMPLES_AT_ONCE = 100
# With fewer fires, drawing whole fires gives too few different samples.
_LEAST_FIRES = 8
_MOST_FOLDS = 100

Figures = dict[str, Any]


@dataclass
class Score:
    """One index's statistics against CBI, with the plots' values and the fitted curve."""

    cbi: np.ndarray
    index: np.ndarray
    figures: Figures
    curve: Curve | None = None
    problems: list[str] = field(default_factory=list)


def _known(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def score(field_cbi: np.ndarray, index: np.ndarray, fires: np.ndarray | None) -> Score:
    """Correlate an index with CBI, fit curves both ways, and test the fit of the index to CBI.

    Each array has one value for each plot. `fires` names each plot's fire, for cross-validation and the
    bootstrap. A statistic that cannot be computed is None.
    """
    n = len(index)
    names = (
        "pearson",
        "spearman",
        "nonlinear",
        "fit",
        "inverse_fit",
        "breaks",
        "confusion",
        "cross_validation",
        "intervals",
    )
    found = Score(field_cbi, index, {"n": n, **dict.fromkeys(names)})
    figures = found.figures
    if n >= 3:
        figures["pearson"] = (
            float(np.corrcoef(field_cbi, index)[0, 1]) if np.ptp(field_cbi) and np.ptp(index) else None
        )
        figures["spearman"] = _known(agreement.spearman(field_cbi, index, np.ones((1, n)))[0])
        figures["nonlinear"] = agreement.nonlinear(field_cbi, index)
    for key, x, y in (("fit", field_cbi, index), ("inverse_fit", index, field_cbi)):
        try:
            curve = fit(x, y)
        except NoFitError as error:
            found.problems.append(f"There is no {key.replace('_', ' ')}, because {error}.")
            if n < LEAST_PLOTS:
                break
            continue
        figures[key] = {name: float(value) for name, value in curve._asdict().items()}
        figures[key]["rmse"] = _rmse(y, curve.at(x))
        found.curve = curve if key == "fit" else found.curve
    if found.curve:
        groups = None if fires is None else np.unique(fires, return_inverse=True)[1]
        figures["breaks"] = [float(found.curve.at(limit)) for limit in cbi.BREAKS]
        figures["confusion"] = _confusion(field_cbi, found.curve.inverse(index, 0, cbi.HIGHEST))
        figures["cross_validation"] = None if groups is None else _by_fire(field_cbi, index, groups)
        figures["intervals"] = _intervals(field_cbi, index, groups)
    return found


def _rmse(observed: np.ndarray, predicted: np.ndarray) -> float:
    return float(np.sqrt(np.mean((observed - predicted) ** 2)))


def _confusion(observed: np.ndarray, predicted: np.ndarray) -> Figures:
    matrix = agreement.confusion(observed, predicted)
    return {
        "classes": list(agreement.CLASSES),
        "matrix": matrix.tolist(),
        "accuracy": float(matrix.trace() / matrix.sum()),
        "kappa": _known(agreement.kappa(matrix)),
    }


def _by_fire(field_cbi: np.ndarray, index: np.ndarray, groups: np.ndarray) -> Figures | None:
    """Cross-validate by predicting each fire from a fit to the others.

    It gives None if one of those fits has too few plots, or predicts a value that is not finite.
    """
    folds = groups % _MOST_FOLDS
    kept = folds != np.unique(folds)[:, None]
    if kept.sum(axis=1).min() < LEAST_PLOTS:
        return None
    curves = Curve(*(values[folds] for values in fit_weighted(field_cbi, index, kept.astype(float))))
    with np.errstate(all="ignore"):
        predicted, estimated = curves.at(field_cbi), curves.inverse(index, 0, cbi.HIGHEST)
    if not np.isfinite(predicted + estimated).all():
        return None
    return {
        "fires": int(groups.max()) + 1,
        "r2": 1 - _rmse(index, predicted) ** 2 / float(index.var()),
        "rmse": _rmse(index, predicted),
        "cbi_rmse": _rmse(field_cbi, estimated),
        "kappa": _confusion(field_cbi, estimated)["kappa"],
    }


def _intervals(field_cbi: np.ndarray, index: np.ndarray, groups: np.ndarray | None) -> Figures:
    """Bootstrap 95 % intervals, by percentiles.

    Plots of one fire are alike, so whole fires are drawn where there are enough.
    """
    by_fire = groups is not None and groups.max() + 1 >= _LEAST_FIRES
    units = groups if by_fire and groups is not None else np.arange(len(index))
    count, random, draws = int(units.max()) + 1, np.random.default_rng(0), []
    for _ in range(RESAMPLES // _RESAMPLES_AT_ONCE):
        counts = random.multinomial(count, np.full(count, 1 / count), _RESAMPLES_AT_ONCE)
        weights = counts[:, units].astype(float)
        curves = fit_weighted(field_cbi, index, weights)
        with np.errstate(all="ignore"):
            breaks = [curves.at(limit) for limit in cbi.BREAKS]
        draws.append([agreement.spearman(field_cbi, index, weights), curves.r2, curves.c, *breaks])
    rank, r2, c, *limits = (
        np.quantile(known, (0.025, 0.975)).tolist() if len(known := row[np.isfinite(row)]) else None
        for row in np.hstack(draws)
    )
    return {"drawn": "fires" if by_fire else "plots", "spearman": rank, "r2": r2, "c": c, "breaks": limits}
