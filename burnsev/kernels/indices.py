"""Base indices from reflectance. All are unscaled."""

import numpy as np

from burnsev.kernels.compiling import jit, jit_part
from burnsev.kernels.kinds import Form, Step


@jit_part
def _evaluate(bands: np.ndarray, program: np.ndarray) -> np.ndarray:
    width = bands.shape[1]
    stack, top = np.empty((program.shape[1], width), np.float32), -1
    for number in range(program.shape[1]):
        step, operand = int(program[0, number]), program[1, number]
        if step == Step.END:
            break
        top += 1 if step <= Step.NUMBER else -1 if step <= Step.POWER else 0
        a = stack[top]
        b = bands[int(operand)] if step == Step.BAND else stack[min(top + 1, len(stack) - 1)]
        for x in range(width):
            a[x] = _apply(step, a[x], operand if step == Step.NUMBER else b[x])
    values = stack[0]
    for x in range(width):
        values[x] = values[x] if abs(values[x]) < np.inf else np.float32(np.nan)
    return values


@jit_part
def _apply(step: int, a: float, b: float) -> float:
    if step <= Step.NUMBER:
        return b
    if step <= Step.SUBTRACT:
        return a + b if step == Step.ADD else a - b
    if step <= Step.DIVIDE:
        return a * b if step == Step.MULTIPLY else a / b
    if step <= Step.SQRT:
        return a**b if step == Step.POWER else np.sqrt(a)
    return abs(a) if step == Step.ABS else np.log(a) if step == Step.LOG else np.exp(a)


@jit
def base_index(bands: np.ndarray, weights: np.ndarray, form: int) -> np.ndarray:
    """Compute an index from reflectance.

    Args:
        bands: Reflectance as (band, pixel).
        weights: (u and v, each band and then a constant), or for a formula ([step, operand], each step).
            Zeros may follow either.
        form: The `Form` that joins u and v.

    Returns:
        The index as (pixel,) float32, with NaN where it has no value.
    """
    if form == Form.PROGRAM:
        return _evaluate(bands, weights)
    sums = np.empty((2, bands.shape[1]), np.float32)
    for side in range(2):
        total = sums[side]
        total[:] = weights[side, len(bands)]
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
