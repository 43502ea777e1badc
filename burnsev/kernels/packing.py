"""The steps between a tile's pixels and the bytes that are deflated, and the halving for overviews."""

import numpy as np

from burnsev.kernels.compiling import jit


@jit
def unpack(packed: np.ndarray, bits: int, out: np.ndarray) -> None:
    """Spread numbers of under 16 bits, the highest bit first, into `out`, which is (y, x) uint16.

    Each row of `packed` begins on a byte. Two spare bytes must follow the last.
    """
    height, width = out.shape
    row_bytes, size = (width * bits + 7) // 8, np.uint64(bits)
    mask = np.uint64((1 << bits) - 1)
    for y in range(height):
        source, target, done = packed[y * row_bytes :], out[y], 0
        if bits == 15:  # Sentinel-2's. With fixed shifts, it is three times as fast.
            done = width // 8 * 8
            for group in range(np.uint64(width // 8)):
                at, high, low = group * np.uint64(15), np.uint64(0), np.uint64(0)
                for n in range(np.uint64(8)):
                    high = high << np.uint64(8) | source[at + n]
                    low = low << np.uint64(8) | source[at + n + np.uint64(7)]
                for n in range(np.uint64(4)):
                    x, shift = group * np.uint64(8) + n, n * np.uint64(15)
                    target[x] = high >> (np.uint64(49) - shift) & np.uint64(0x7FFF)
                    target[x + np.uint64(4)] = low >> (np.uint64(45) - shift) & np.uint64(0x7FFF)
        for column in range(done, width):
            x = np.uint64(column)
            at, window = x * size >> np.uint64(3), np.uint64(0)
            for n in range(np.uint64(3)):
                window = window << np.uint64(8) | source[at + n]
            target[x] = window >> (np.uint64(24) - size - (x * size & np.uint64(7))) & mask


@jit
def swap_bytes(numbers: np.ndarray) -> None:
    """Swap the two bytes of each of a row of uint16, in place."""
    for x in range(len(numbers)):
        numbers[x] = numbers[x] << 8 | numbers[x] >> 8


@jit
def running_sums(steps: np.ndarray, out: np.ndarray) -> None:
    """Undo TIFF's horizontal differencing of (y, x) integers, into `out`.

    One sum after another does not vectorise, so each value is that 16 places back plus the steps since.
    """
    width, lag = np.uint64(steps.shape[1]), np.uint64(16)
    ones, fours = np.zeros(width + lag, out.dtype), np.zeros(width + lag, out.dtype)
    one, four = np.uint64(1), np.uint64(4)
    for y in range(len(out)):
        given, row = steps[y], out[y]
        for x in range(width):
            ones[x + lag] = given[x]
        for x in range(width):
            at = x + lag
            fours[at] = ones[at] + ones[at - one] + ones[at - one - one] + ones[at - four + one]
        for x in range(width):
            row[x] = fours[x + lag] + fours[x + lag - four] + fours[x + four + four] + fours[x + four]
        for x in range(max(width, lag) - lag):
            row[x + lag] += row[x]


@jit
def float_differences(pixels: np.ndarray) -> np.ndarray:
    """Apply TIFF's floating-point predictor to (y, x) float32, given as uint32, and give (y, 4 x) bytes.

    A row's bytes are sorted into planes, the highest first, and each becomes its step from the last.
    """
    height, width = pixels.shape
    out, planes = np.empty((height, 4 * width), np.uint8), np.zeros(4 * width + 1, np.uint8)
    before, now = planes[:-1], planes[1:]
    for y in range(height):
        row, steps = pixels[y], out[y]
        for plane in range(4):
            part, shift = now[plane * width : (plane + 1) * width], np.uint32(24 - 8 * plane)
            for x in range(width):
                part[x] = row[x] >> shift
        for x in range(4 * width):
            steps[x] = now[x] - before[x]
    return out


@jit
def mean_of_squares(pixels: np.ndarray) -> np.ndarray:
    """Average what is not NaN in each square of 2 by 2 of (y, x) floats, whose sides are even."""
    out = np.empty((pixels.shape[0] // 2, pixels.shape[1] // 2), pixels.dtype)
    nought, one = np.float32(0), np.float32(1)
    for y in range(len(out)):
        upper, lower, means = pixels[2 * y], pixels[2 * y + 1], out[y]
        for x in range(len(means)):
            a, b, c, d = upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]
            total = nought + (a if a == a else nought) + (b if b == b else nought)
            total = total + (c if c == c else nought) + (d if d == d else nought)
            count = (one if a == a else nought) + (one if b == b else nought)
            means[x] = total / (count + (one if c == c else nought) + (one if d == d else nought))
    return out
