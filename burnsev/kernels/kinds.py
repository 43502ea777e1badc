"""Codes that the kernels share with tables. Importing them does not wait for numba."""

from enum import IntEnum

# What one observation of a pixel shows. Water often has no positive reflectance, and then no NBR.
MASKED, SHADOW, BLACK_WATER, LAND, WATER = range(5)


class Form(IntEnum):
    """The way in which two weighted sums of bands, u and v, make an index."""

    NORMALISED = 0  # u / v, kept within -1 to 1
    RATIO = 1  # u / v
    NEARNESS = 2  # 1 / (u² + v²)
    PROGRAM = 3  # Not sums at all, but a formula's steps and their operands.


class Step(IntEnum):
    """One step of a formula. Each takes its arguments from a stack of values, and leaves its result there."""

    END = 0
    BAND = 1
    NUMBER = 2
    ADD = 3
    SUBTRACT = 4
    MULTIPLY = 5
    DIVIDE = 6
    POWER = 7
    SQRT = 8
    ABS = 9
    LOG = 10
    EXP = 11


# In a raster of burn dates, besides the days of the year.
UNBURNED, UNOBSERVED, UNBURNABLE = 0, -1, -2
