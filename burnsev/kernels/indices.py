"""Base indices from reflectance, and severity from an index before and after a fire. All are unscaled."""

import numpy as np

from burnsev.kernels.compiling import jit
from burnsev.kernels.kinds import Form


@jit
def base_index(bands: np.ndarray, weights: np.ndarray, form: int) -> np.ndarray:
    """The index of `bands` (band, pixel), or NaN. `weights` is (u and v, each band and then a constant)."""
    sums = np.empty((2, bands.shape[1]), np.float32)
    for side in range(2):
        total = sums[side]
        total[:] = weights[side, -1]
        for band in range(len(bands)):
            weight, values = weights[side, band], bands[band]
            if weight != 0:  # A band that the index lacks may be NaN.
                for x in range(len(total)):
                    total[x] += weight * values[x]
    u, v = sums[0], sums[1]
    one, none = np.float32(1), np.float32(np.nan)
    for x in range(len(u)):
        top, bottom = (one, u[x] * u[x] + v[x] * v[x]) if form == Form.NEARNESS else (u[x], v[x])
        value = top / bottom if bottom > 0 else none
        u[x] = np.sign(value) if form == Form.NORMALISED and abs(value) > one else value
    return u


def relative(delta: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """As RdNBR (Miller and Thode 2007), with the floor of Parks et al. (2018) on bare ground."""
    return delta / np.sqrt(np.maximum(np.abs(pre), np.float32(0.001)))


def ratio(delta: np.ndarray, pre: np.ndarray) -> np.ndarray:
    """As the Relativized Burn Ratio (Parks et al. 2014)."""
    return delta / (pre + np.float32(1.001))


def classify(values: np.ndarray, breaks: tuple[float, ...]) -> np.ndarray:
    """Classes 1, 2, ... with 0 for NaN. A value on a break falls in the lower class."""
    classes = np.isfinite(values).astype(np.uint8)
    for limit in np.asarray(breaks, values.dtype):
        classes += values > limit
    return classes
