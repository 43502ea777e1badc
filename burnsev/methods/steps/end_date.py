"""The step that estimates when a fire stopped spreading, from the imagery alone."""

from datetime import date, timedelta
from itertools import compress

import numpy as np

from burnsev.imagery.stack.building import Stack
from burnsev.kernels.kinds import BLACK_WATER, LAND, SHADOW, WATER
from burnsev.kernels.observations import daily, daily_nbr
from burnsev.kernels.spread import last_unburned_day
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.sampling import sample
from burnsev.methods.steps.windows import QUIET_DAYS

# A sudden, lasting fall in NBR of this much is a burn.
BURN_STEP = 0.15

_LEAST_GROWTH = 0.005
_LEAST_GROWTH_PIXELS = 3
_LEAST_RING_PIXELS = 20


def follow_growth(stack: Stack, zones: FireAndRing, start: date) -> tuple[date, date]:
    """Estimate a fire's end, and give the last day on which its ground was seen too.

    The end is the eve of the first observation that shows the whole scar, or `start` if none shows growth.
    """
    raw, inside = sample(stack, zones)
    if not inside.any():
        return start, start
    days = sorted(set(stack.days))
    bands, observations, _ = daily(raw, stack.decoding, inside)
    nbr = daily_nbr(bands, observations)
    before = sum(day <= start for day in days)
    days, pre = days[before:], observations[:before]
    if not days:
        return start, start
    land = (pre == LAND).sum(axis=0) >= ((pre == WATER) | (pre == BLACK_WATER)).sum(axis=0)
    drop = _median(np.where(pre >= LAND, nbr[:before], np.nan)) - nbr[before:]
    drop[:, ~land] = np.nan
    # The ring shows what season and haze alone do. If it fell by over two steps, it is burning too.
    ring = drop[:, ~inside]
    drift = np.nan_to_num(_median(ring.T))
    drift[(np.isfinite(ring).sum(axis=1) < _LEAST_RING_PIXELS) | (drift > 2 * BURN_STEP)] = 0
    drop = drop[:, inside] - drift[:, None].astype(np.float32)
    # A true shadow can raise NBR, so a shaded observation is no proof that a pixel was still unburned.
    drop[(observations[before:, inside] == SHADOW) & (drop <= BURN_STEP)] = np.nan

    last_unburned = last_unburned_day(drop, BURN_STEP)
    growth = np.bincount(last_unburned[last_unburned >= 0], minlength=len(days))
    least = max(_LEAST_GROWTH * np.count_nonzero(last_unburned >= -1), _LEAST_GROWTH_PIXELS)
    seen = np.isfinite(drop).any(axis=1)
    end = start
    for index in np.flatnonzero(growth >= least):
        # A first observation may come late. Only a quiet spell after some of the scar was seen ends the fire.
        quiet = (days[index] - end).days > QUIET_DAYS and np.count_nonzero(seen[:index]) > 0
        if quiet and np.count_nonzero((last_unburned >= -1) & (last_unburned < index)) > growth[index]:
            break
        following = index + 1 + int(seen[index + 1 :].argmax())
        end = days[following] - timedelta(1)
    return end, max(compress(days, seen), default=start)


def _median(values: np.ndarray) -> np.ndarray:
    """Take the median of each column, ignoring NaN.

    NumPy's warns of empty columns, and a thread cannot safely hush it.
    """
    ordered = np.sort(np.vstack([values, np.full((1, values.shape[1]), np.nan, values.dtype)]), axis=0)
    count, columns = np.isfinite(values).sum(axis=0), np.arange(values.shape[1])
    return (ordered[(count - 1) // 2, columns] + ordered[count // 2, columns]) / 2
