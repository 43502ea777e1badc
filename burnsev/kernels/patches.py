"""Measures of the shape of burn patches, and of the slope of their sizes."""

import numpy as np


def edges(flags: np.ndarray) -> int:
    """Count the pixel sides around the pixels that are set in `flags` (y, x), holes included."""
    padded = np.pad(flags, 1)
    return int((padded[1:] != padded[:-1]).sum() + (padded[:, 1:] != padded[:, :-1]).sum())


def shape_index(flags: np.ndarray) -> float:
    """Divide the perimeter of the patch in `flags` (y, x) by that of a square of the same area."""
    return edges(flags) / (4 * float(np.sqrt(flags.sum())))


def paper_shape_index(flags: np.ndarray) -> float:
    """Divide the logarithm of a patch's perimeter by the root of its area, both in pixels.

    That is how Chuvieco et al. (2018) word it, in their section 2.5.
    """
    return float(np.log(edges(flags)) / np.sqrt(flags.sum()))


def size_slope(sizes: np.ndarray, least: float, most: float | None = None) -> tuple[float, float]:
    """Estimate β of dN/dA ∝ A^-β by maximum likelihood, for a law that is bounded at both ends.

    Without an upper bound, β could not be 1 or less.

    Args:
        sizes: The areas of the patches, none under `least`.
        least: The area from which the law holds, in the same unit.
        most: The area up to which it holds. By default, the largest.

    Returns:
        β and its standard error.
    """
    from scipy.optimize import brentq

    span = max(float(np.log((most or sizes.max()) / least)), 1e-9)
    mean = float(np.clip(np.log(sizes / least).mean() / span, 0.002, 0.998))

    # The sizes' logarithms, scaled to run from 0 to 1, fall off exponentially at this rate.
    def expected(rate: float) -> float:
        return 0.5 - rate / 12 if abs(rate) < 1e-3 else 1 / rate - 1 / np.expm1(rate)

    rate = brentq(lambda rate: expected(rate) - mean, -600, 600)
    variance = 1 / 12 if abs(rate) < 1e-2 else 1 / rate**2 - 1 / (2 * np.sinh(rate / 2)) ** 2
    return 1 + rate / span, float(1 / (span * np.sqrt(len(sizes) * variance)))
