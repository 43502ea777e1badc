"""Correlations, and the agreement of classes."""

import numpy as np
from scipy import special

from burnsev.core import cbi

CLASSES = ("unburned", "low", "moderate", "high")

_MOST_PIECES, _LEAST_IN_PIECE, _SIGNIFICANCE = 20, 10, 0.05


def spearman(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Compute Spearman's rank correlation for each row of `weights`. Ties share their mean rank.

    Args:
        x: One value for each plot, of shape (plot,).
        y: The other value, of shape (plot,).
        weights: How often each plot was drawn, of shape (sample, plot).

    Returns:
        The correlations, of shape (sample,). One is NaN if x or y does not vary in its sample.
    """

    def ranks(values: np.ndarray) -> np.ndarray:
        order = np.argsort(values, kind="stable")
        _, first, group = np.unique(values[order], return_index=True, return_inverse=True)
        tied = np.add.reduceat(weights[:, order], first, axis=1)
        middle = np.cumsum(tied, axis=1) - tied / 2 - weights.sum(axis=1, keepdims=True) / 2
        return middle[:, group[np.argsort(order)]]

    u, v = ranks(x), ranks(y)
    with np.errstate(invalid="ignore"):
        return (weights * u * v).sum(axis=1) / np.sqrt(
            (weights * u * u).sum(axis=1) * (weights * v * v).sum(axis=1)
        )


def p_value(r: float, n: int) -> float:
    """Give the two-sided p-value of Pearson's r, if the `n` pairs were independent."""
    return float(special.betainc((n - 2) / 2, 0.5, max(1 - r * r, 0)))


def nonlinear(x: np.ndarray, y: np.ndarray) -> float:
    """Measure nonlinear correlation from 0 to 1, after Ranjan and Najari (2020).

    It is the mean size of Pearson's r in pieces along x, for the best number of pieces. A piece counts as 0
    unless it is significant after Bonferroni.
    """

    def strength(piece: np.ndarray, pieces: int) -> float:
        if len(piece) < 3 or not (np.ptp(x[piece]) and np.ptp(y[piece])):
            return 0
        r = float(np.corrcoef(x[piece], y[piece])[0, 1])
        return abs(r) if p_value(r, len(piece)) < _SIGNIFICANCE / pieces else 0

    order = np.lexsort((np.arange(len(x)) * 0.6180339887 % 1, x))  # Ties must not be in y's order.
    return max(
        float(np.mean([strength(piece, pieces) for piece in np.array_split(order, pieces)]))
        for pieces in range(1, max(1, min(_MOST_PIECES, len(x) // _LEAST_IN_PIECE)) + 1)
    )


def confusion(observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Count the confusion matrix of severity classes from two arrays of CBI.

    Rows are the classes in the field, and columns those from the index.
    """
    rows, columns = cbi.classes_of(observed) - 1, cbi.classes_of(predicted) - 1
    return np.bincount(rows * len(CLASSES) + columns, minlength=len(CLASSES) ** 2).reshape(len(CLASSES), -1)


def kappa(matrix: np.ndarray) -> float:
    """Compute Cohen's kappa of a confusion matrix. It is NaN if all plots are of one class."""
    share = matrix / matrix.sum()
    chance = float(share.sum(axis=0) @ share.sum(axis=1))
    return (float(share.trace()) - chance) / (1 - chance) if chance < 1 else np.nan
