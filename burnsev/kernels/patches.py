"""The shape of burn patches, and the slope of their sizes."""

import numpy as np


def edges(flags: np.ndarray) -> int:
    """The perimeter in pixel sides, holes included."""
    padded = np.pad(flags, 1)
    return int((padded[1:] != padded[:-1]).sum() + (padded[:, 1:] != padded[:, :-1]).sum())


def shape_index(flags: np.ndarray) -> float:
    """The perimeter over that of a square of the same area."""
    return edges(flags) / (4 * float(np.sqrt(flags.sum())))


def size_slope(sizes: np.ndarray, least: float) -> tuple[float, float]:
    """β of dN/dA ∝ A^-β from `least` up, by maximum likelihood, and its standard error."""
    beta = 1 + len(sizes) / float(np.log(sizes / least).sum())
    return beta, (beta - 1) / len(sizes) ** 0.5
