"""The least-squares fit of y = a + b exp(c x).

For a given c the model is a straight line in exp(c x), so only c is searched for, over x scaled to 0..1.
That needs no starting values, and does not depend on the scale of x or y.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

LEAST_PLOTS = 5

# Rates over the whole range of x. At the ends the curve is a step. The count is even, to leave out 0.
_RATES = np.sinh(np.linspace(-4.5, 4.5, 400))
_STRAIGHT = 1e-4


class NoFitError(Exception):
    """No curve can be fitted. The text says why."""


class Curve(NamedTuple):
    """The curve y = a + b exp(c x), with the R² of its fit.

    Each field may be an array, for many curves.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    r2: np.ndarray

    def at(self, x: np.ndarray | float) -> np.ndarray:
        """Give the curve's y at each x."""
        return self.a + self.b * np.exp(self.c * x)

    def inverse(self, y: np.ndarray, low: float, high: float) -> np.ndarray:
        """Give the x of each y, clipped to lie between `low` and `high`."""
        ends = np.exp(self.c * low), np.exp(self.c * high)
        return np.log(np.clip((y - self.a) / self.b, np.minimum(*ends), np.maximum(*ends))) / self.c


def fit(x: np.ndarray, y: np.ndarray) -> Curve:
    """Fit one curve to the plots' x and y, each of shape (plot,), or raise NoFitError."""
    if len(x) < LEAST_PLOTS:
        raise NoFitError(f"it has too few plots: {len(x)}, and needs {LEAST_PLOTS}")
    if len(np.unique(x)) < 3 or np.ptp(y) == 0:
        raise NoFitError("the plots have too few different values")
    everyone = np.ones((1, len(x)))
    best = int(np.argmax(_lines(x, y, everyone, _RATES).r2))
    if best in (0, len(_RATES) - 1):
        raise NoFitError("it does not converge: the closest curve is a step")
    rate = optimize.minimize_scalar(
        lambda rate: -_lines(x, y, everyone, np.array([rate or _STRAIGHT / 2])).r2.item(),
        bounds=(_RATES[best - 1], _RATES[best + 1]),
        method="bounded",
        options={"xatol": 1e-10},
    ).x
    if abs(rate) < _STRAIGHT:
        raise NoFitError(
            "it does not converge: the plots follow a straight line, so a and b grow without end"
        )
    curve = Curve(*(field.reshape(()) for field in _lines(x, y, everyone, np.array([rate]))))
    if not (np.isfinite(curve).all() and curve.b):
        raise NoFitError("it does not converge: the values lie too far from 0 for their range")
    return curve


def fit_weighted(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Curve:
    """Fit a curve for each row of `weights`, of shape (sample, plot), with c to about 1 %.

    It serves the bootstrap and the folds.
    """
    lines = _lines(x, y, weights, _RATES)
    best = np.argmax(np.nan_to_num(lines.r2, nan=-1), axis=1)
    return Curve(*(field[np.arange(len(weights)), best] for field in lines))


def _lines(x: np.ndarray, y: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> Curve:
    """Solve for the best a and b for each row of weights and each rate."""
    origins = np.where(rates > 0, x.max(), x.min())
    c = rates / np.ptp(x)
    # Less one, which keeps the digits of a nearly straight curve.
    growth = np.expm1(c * (x[:, None] - origins))
    centre, level = growth.mean(axis=0), y.mean()
    growth, y = growth - centre, (y - level)[:, None]
    share = weights / weights.sum(axis=1, keepdims=True)
    mean_g, mean_y = share @ growth, share @ y
    var_g, var_y = share @ growth**2 - mean_g**2, share @ y**2 - mean_y**2
    cross = share @ (growth * y) - mean_g * mean_y
    with np.errstate(all="ignore"):
        slope = np.where(var_g > 1e-12 * growth.var(axis=0), cross / var_g, np.nan)
        a = level + mean_y - slope * (mean_g + centre + 1)
        r2 = np.where(var_y > 1e-12 * y.var(), np.minimum(slope * cross / var_y, 1), np.nan)
        return Curve(a, slope * np.exp(-c * origins), np.broadcast_to(c, a.shape), r2)
