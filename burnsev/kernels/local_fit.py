"""A regression whose coefficients vary from place to place.

One fit serves everywhere. Lattices of nodes, each twice as fine as the last, then fit what is left among
the points around each node, and the fits are blended between nodes (after Lee, Wolberg and Shin 1997).
Far from any point only the coarse lattices count. Only nodes with points are kept, so the size of a fit
follows the number of points and not the area.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from burnsev.kernels.compiling import jit, jit_part

FINEST = 8  # Pixels between the nodes of the finest lattice.

# Ridge penalties, in the points' weight. A node's grows with its spacing, since neighbours err together.
_PENALTY, _NODE_PENALTY = 0.6, 2.0
_ROW = 1 << 32


class Points(NamedTuple):
    """The places of a regression's samples, in pixels, and their terms."""

    rows: np.ndarray  # (point,) int64, not negative
    columns: np.ndarray
    terms: np.ndarray  # (point, term) float32. The first is 1.


class Level(NamedTuple):
    """The coefficients that one lattice of nodes adds to a fit. Its `spacing` is in pixels."""

    spacing: int
    nodes: np.ndarray  # (node,) int64, sorted: row * 2**32 + column
    coefficients: np.ndarray  # (node, term) float32
    support: np.ndarray  # (node,): from 0, with no points near, to 1
    variance: float  # Of what it adds at the points.


class Fit(NamedTuple):
    """A regression's overall coefficients, the levels that vary them, and what is left at each point."""

    overall: np.ndarray  # (term,)
    levels: tuple[Level, ...]
    residuals: np.ndarray  # (point,)


class Lattice(NamedTuple):
    """The nodes of one spacing that have points near, and where each point lies among them."""

    spacing: int
    nodes: np.ndarray
    corners: np.ndarray  # (point, 4): positions in `nodes`
    shares: np.ndarray  # (point, 4) float32

    @classmethod
    def under(cls, points: Points, spacing: int) -> "Lattice":
        """Find the four nodes around each point, `spacing` pixels apart, and its bilinear share in each."""
        (row, down), (column, across) = np.divmod(points.rows, spacing), np.divmod(points.columns, spacing)
        cells, cell = np.unique(row * _ROW + column, return_inverse=True)
        nodes, corners = np.unique(cells[:, None] + [0, 1, _ROW, _ROW + 1], return_inverse=True)
        v, u = down / spacing, across / spacing
        shares = np.column_stack([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u]).astype(np.float32)
        return cls(spacing, nodes, corners.reshape(-1, 4)[cell], shares)


def fit_overall(points: Points, values: np.ndarray, weights: np.ndarray, centre: float) -> Fit:
    """Fit one ridge regression to all points.

    Args:
        points: The samples' places and terms.
        values: What is to be fitted, as (point,).
        weights: The weight of each point.
        centre: The constant towards which the fit is drawn.

    Returns:
        A fit with no levels.
    """
    # It is a lattice of one node, on which every point lies.
    corners, shares = np.zeros((len(values), 1), np.int64), np.ones((len(values), 1), np.float32)
    (overall,), _, added = _fit_nodes(points.terms, values - centre, weights, corners, shares, 1, _PENALTY)
    overall[0] += centre
    return Fit(overall, (), values - centre - added)


def refined(fit: Fit, points: Points, weights: np.ndarray, lattices: Sequence[Lattice]) -> Fit:
    """Add a level to a fit for each lattice, each fitted to what the last one left.

    Args:
        fit: The fit so far.
        points: The samples that it was fitted to.
        weights: The weight of each point.
        lattices: The lattices under the points, from coarse to fine.

    Returns:
        A new fit.
    """
    levels, residuals = list(fit.levels), fit.residuals
    for spacing, nodes, corners, shares in lattices:
        penalty = _NODE_PENALTY * spacing / FINEST
        coefficients, near, added = _fit_nodes(
            points.terms, residuals, weights, corners, shares, len(nodes), penalty
        )
        variance = float(weights @ added**2 / weights.sum())
        levels.append(Level(spacing, nodes, coefficients, near / (near + penalty), variance))
        residuals = residuals - added
    return Fit(fit.overall, tuple(levels), residuals)


@jit
def _fit_nodes(
    terms: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    corners: np.ndarray,
    shares: np.ndarray,
    nodes: int,
    penalty: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each node's coefficients and weight of points, and the blended fit at each point."""
    count, size = terms.shape
    sums, products = np.zeros((nodes, (size + 1) * size)), np.empty((size + 1) * size)
    for point in range(count):
        own = terms[point]
        for i in range(size + 1):
            factor, row = weights[point] * (own[i] if i < size else values[point]), products[i * size :]
            for j in range(size):
                row[j] = factor * own[j]
        for corner in range(shares.shape[1]):
            total, share = sums[corners[point, corner]], shares[point, corner]
            for n in range(len(products) if share else 0):
                total[n] += share * products[n]

    coefficients, near = np.empty((nodes, size), np.float32), sums[:, 0].copy()
    for node in range(nodes):
        system = sums[node].reshape(size + 1, size)
        solved = _solve(system[:size], system[size], penalty)
        for j in range(size):
            coefficients[node, j] = solved[j]
    added = np.zeros(count)
    for point in range(count):
        for corner in range(shares.shape[1]):
            own, fitted = coefficients[corners[point, corner]], 0.0
            for j in range(size):
                fitted += own[j] * terms[point, j]
            added[point] += shares[point, corner] * fitted
    return coefficients, near, added


@jit_part
def _solve(matrix: np.ndarray, values: np.ndarray, penalty: float) -> np.ndarray:
    """Solve a ridge regression's equations in place. They are positive definite, and need no pivots."""
    size = len(values)
    for i in range(size):
        matrix[i, i] += penalty
        for k in range(i + 1, size):
            factor = matrix[i, k] / matrix[i, i]
            values[k] -= factor * values[i]
            for j in range(k, size):
                matrix[k, j] -= factor * matrix[i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            values[i] -= matrix[i, j] * values[j]
        values[i] /= matrix[i, i]
    return values


def on_finest(fit: Fit, rows: range, columns: range, vague_from: int) -> np.ndarray:
    """Sum a fit's levels at some nodes of the finest lattice.

    Args:
        fit: The fit.
        rows: The rows of nodes, which are `FINEST` pixels apart.
        columns: The columns of nodes.
        vague_from: The least spacing, in pixels, of the levels that count towards the extra term.

    Returns:
        The coefficients as (row, term + 1, column) float32. The extra term is the variance of the levels that
        have no points near.
    """
    total = np.zeros((len(rows), len(fit.overall) + 1, len(columns)), np.float32)
    total[:, :-1] = fit.overall[:, None]
    for level in fit.levels:
        variance = level.variance if level.spacing >= vague_from else 0.0
        total[:, -1] += variance
        _add_level(total, rows.start, columns.start, level, variance)
    return total


@jit
def _add_level(total: np.ndarray, top: int, left: int, level: Level, variance: float) -> None:
    spacing, nodes, coefficients, support, _ = level
    ratio = spacing // FINEST
    height, size, width = total.shape
    for row in range(top // ratio, (top + height - 1) // ratio + 2):
        first, last = row * _ROW + left // ratio, row * _ROW + (left + width - 1) // ratio + 2
        for node in range(np.searchsorted(nodes, first), np.searchsorted(nodes, last)):
            at_y, at_x = row * ratio - top, nodes[node] % _ROW * ratio - left
            for y in range(max(at_y - ratio + 1, 0), min(at_y + ratio, height)):
                down = 1 - abs(y - at_y) / ratio
                for term in range(size):
                    own = coefficients[node, term] if term < size - 1 else -variance * support[node]
                    value = down * own
                    for x in range(max(at_x - ratio + 1, 0), min(at_x + ratio, width)):
                        total[y, term, x] += value * (1 - abs(x - at_x) / ratio)
