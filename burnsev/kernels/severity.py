"""Severity from an index before and after a fire: its relative forms, and its classes."""

import numpy as np

Z95 = 1.959964


def relative(delta: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """Divide an index's change by the root of its size before the fire, as RdNBR does.

    RdNBR is from Miller and Thode (2007), and the floor on bare ground from Parks et al. (2018).
    """
    return delta / np.sqrt(np.maximum(np.abs(pre), np.float32(0.001)))


def ratio(delta: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """Divide an index's change by its value before the fire plus 1.001.

    For NBR, this is the Relativized Burn Ratio (Parks et al. 2014).
    """
    return delta / (pre + np.float32(1.001))


def classify(values: np.ndarray, breaks: tuple[float, ...]) -> np.ndarray:
    """Sort values into the classes 1, 2, ... between rising `breaks`, as bytes with 0 for NaN.

    A value on a break falls in the lower class.
    """
    classes = np.isfinite(values).astype(np.uint8)
    for limit in np.asarray(breaks, values.dtype):
        classes += values > limit
    return classes
