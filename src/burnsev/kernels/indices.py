"""Severity indices from the Normalized Burn Ratio before and after a fire. All are unscaled."""

import numpy as np


def rdnbr(dnbr: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """Relative dNBR (Miller and Thode 2007), with the floor of Parks et al. (2018) on bare ground."""
    return dnbr / np.sqrt(np.maximum(np.abs(pre), np.float32(0.001)))


def rbr(dnbr: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """Relativized Burn Ratio (Parks et al. 2014)."""
    return dnbr / (pre + np.float32(1.001))


def classify(values: np.ndarray, breaks: tuple[float, ...]) -> np.ndarray:
    """Classes 1, 2, ... with 0 for NaN. A value on a break falls in the lower class."""
    classes = np.isfinite(values).astype(np.uint8)
    for limit in np.asarray(breaks, values.dtype):
        classes += values > limit
    return classes
