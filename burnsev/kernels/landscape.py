"""Measures of severity's pattern: patch areas, distance to seed, and the stand-replacing decay curve."""

import numpy as np
from scipy import ndimage, optimize


def patch_areas(flags: np.ndarray, hectares: np.ndarray, neighbours: int) -> np.ndarray:
    """Measure each patch of the pixels in `flags` (y, x). `hectares` has one value for each that is set."""
    labels, count = ndimage.label(flags, ndimage.generate_binary_structure(2, 2 if neighbours == 8 else 1))
    return np.bincount(labels[flags], hectares, count + 1)[1:]


def distance_to(seeds: np.ndarray, size_m: tuple[float, float], beyond_is_seed: bool) -> np.ndarray:
    """Give the metres from each pixel's centre to that of the nearest of `seeds` (y, x).

    `size_m` is a pixel's width and height. With `beyond_is_seed`, so is the ground around the array.
    """
    padded = np.pad(seeds, 1, constant_values=beyond_is_seed)
    return ndimage.distance_transform_edt(~padded, size_m[::-1])[1:-1, 1:-1].astype(np.float32)


def decay_curve(distances: np.ndarray, hectares: np.ndarray, step_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Give distances at steps of `step_m` from 0, and the share of the area that lies beyond each.

    The curve ends at the first share of 0.
    """
    steps = np.ceil(distances / step_m - 1e-4).astype(np.intp)
    beyond = 1 - np.cumsum(np.bincount(steps, hectares)) / hectares.sum()
    return step_m * np.arange(len(beyond)), beyond.clip(0)


def decay_coefficient(metres: np.ndarray, shares: np.ndarray) -> float:
    """Fit share = 10^(-SDC metres) by least squares on the shares, as Stevens et al. (2017) do."""
    fit = optimize.minimize_scalar(
        lambda log: float(np.square(10 ** (-np.exp(log) * metres) - shares).sum()),
        bounds=(np.log(0.1 / metres.max()), np.log(4 / metres[1])),
        options={"xatol": 1e-9},
    )
    return float(np.exp(fit.x))
