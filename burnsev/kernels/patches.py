"""Measures of the shape of burn patches, and of the slope of their sizes."""

import numpy as np


def edges(flags: np.ndarray) -> int:
    """Count the pixel sides around the pixels that are set in `flags` (y, x), holes included."""
    padded = np.pad(flags, 1)
    return int((padded[1:] != padded[:-1]).sum() + (padded[:, 1:] != padded[:, :-1]).sum())


def shape_index(flags: np.ndarray) -> float:
    """Divide the perimeter of the patch in `flags` (y, x) by that of a square of the same area."""
    return edges(flags) / (4 * float(np.sqrt(flags.sum())))


def size_slope(sizes: np.ndarray, least: float) -> tuple[float, float]:
    """Estimate β of dN/dA ∝ A^-β by maximum likelihood.

    Args:
        sizes: The areas of the patches, none under `least`.
        least: The area from which the law holds, in the same unit.

    Returns:
        β and its standard error.
    """
    beta = 1 + len(sizes) / float(np.log(sizes / least).sum())
    return beta, (beta - 1) / len(sizes) ** 0.5
