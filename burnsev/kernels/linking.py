"""Kernels that join detections that are close in space and time."""

import numpy as np

from burnsev.kernels.compiling import jit

# Neighbouring pixels are one patch if their dates differ by less than 15 days.
PATCH_GAP_DAYS = 14

_BITS = 20  # For each axis of a cell's key.


def link_points(points: np.ndarray, reach: np.ndarray, days: np.ndarray, max_gap: int) -> np.ndarray:
    """Label points so that all that a chain of links connects share a label.

    Two points link if they are at most `max_gap` days apart and their reaches touch. Only neighbouring cells
    are compared, so time and memory grow with the number of points and not with its square.

    Args:
        points: Positions in space, as (point, 3).
        reach: Each point's radius, in the units of `points`.
        days: Each point's day, as a whole number.
        max_gap: The most days between two points that link.

    Returns:
        The labels as (point,), counted from 0.
    """
    if not len(points):
        return np.empty(0, np.int64)
    cells = np.floor(points / (2 * reach.max())).astype(np.int64) + (1 << _BITS - 1)
    keys = cells[:, 0] << 2 * _BITS | cells[:, 1] << _BITS | cells[:, 2]
    order = np.lexsort((days, keys))
    distinct, starts = np.unique(keys[order], return_index=True)
    around = [(i << 2 * _BITS) + (j << _BITS) + k for i in (-1, 0, 1) for j in (-1, 0, 1) for k in (-1, 0, 1)]
    forward = np.array([step for step in around if step >= 0])
    starts, days = np.append(starts, len(order)), days.astype(np.int64)
    labels = np.empty(len(points), np.int64)
    labels[order] = _link(points[order], reach[order], days[order], max_gap, distinct, starts, forward)
    return np.unique(labels, return_inverse=True)[1]


@jit
def _root(parent: np.ndarray, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@jit
def _link(
    points: np.ndarray,
    reach: np.ndarray,
    days: np.ndarray,
    max_gap: int,
    keys: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
) -> np.ndarray:
    parent = np.arange(len(points))
    for step in steps:
        other = 0
        for cell in range(len(keys)):
            while other < len(keys) - 1 and keys[other] < keys[cell] + step:
                other += 1
            if keys[other] != keys[cell] + step:
                continue
            first = starts[other]
            for a in range(starts[cell], starts[cell + 1]):
                while first < starts[other + 1] and days[first] < days[a] - max_gap:
                    first += 1
                for b in range(first, starts[other + 1]):
                    if days[b] > days[a] + max_gap:
                        break
                    dx = points[a, 0] - points[b, 0]
                    dy = points[a, 1] - points[b, 1]
                    dz = points[a, 2] - points[b, 2]
                    if dx * dx + dy * dy + dz * dz <= (reach[a] + reach[b]) ** 2:
                        parent[_root(parent, b)] = _root(parent, a)
    for node in range(len(parent)):
        parent[node] = _root(parent, node)
    return parent


def link_pixels(
    rows: np.ndarray,
    columns: np.ndarray,
    days: np.ndarray,
    max_gap: int,
    diagonals: bool = False,
    groups: np.ndarray | None = None,
) -> np.ndarray:
    """Label pixels so that those that touch and are close in time share a label.

    Args:
        rows: Each pixel's row. A pixel may occur twice.
        columns: Each pixel's column.
        days: Each pixel's day, as a whole number.
        max_gap: The most days between two pixels that link.
        diagonals: Whether pixels that meet at a corner touch.
        groups: A number for each pixel. Pixels of different groups never link.

    Returns:
        The labels as (pixel,), counted from 0.
    """
    if not len(rows):
        return np.empty(0, np.int64)
    # A spare column keeps the end of one row from touching the start of the next.
    width = int(columns.max() - columns.min()) + 2
    keys = rows.astype(np.int64) * width + columns
    order = np.argsort(keys, kind="stable")
    steps = np.array([0, 1, width, *((width - 1, width + 1) if diagonals else ())])
    groups = np.zeros(len(rows), np.int64) if groups is None else groups.astype(np.int64)
    labels = np.empty(len(rows), np.int64)
    labels[order] = _link_sorted(keys[order], days[order].astype(np.int64), groups[order], steps, max_gap)
    return np.unique(labels, return_inverse=True)[1]


@jit
def _link_sorted(
    keys: np.ndarray, days: np.ndarray, groups: np.ndarray, steps: np.ndarray, max_gap: int
) -> np.ndarray:
    parent = np.arange(len(keys))
    for step in steps:
        first = 0
        for a in range(len(keys)):
            while first < len(keys) and keys[first] < keys[a] + step:
                first += 1
            b = first
            while b < len(keys) and keys[b] == keys[a] + step:
                if abs(days[a] - days[b]) <= max_gap and groups[a] == groups[b]:
                    parent[_root(parent, b)] = _root(parent, a)
                b += 1
    for node in range(len(parent)):
        parent[node] = _root(parent, node)
    return parent
