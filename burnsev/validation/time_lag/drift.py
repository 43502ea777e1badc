"""The Atlas's time-lag study: how dNBR drifts from a near-fire reference pair as either lag grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from pydantic import Field
from scipy import stats

from burnsev.errors import NoImageryError
from burnsev.imagery.stack.scene_reader import FILL
from burnsev.kernels.kinds import BLACK_WATER, LAND, SHADOW
from burnsev.kernels.observations import daily, daily_nbr, is_scar
from burnsev.methods.atlas.settings import LagSettings
from burnsev.methods.base import SIDES, Imagery, Side
from burnsev.methods.settings import Variant
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.methods.steps.sampling import sample


class TimeLagSettings(LagSettings, frozen=True):
    """The settings of the time-lag study, after the paper's section 2.5."""

    ring_width_m: float = Field(2000, gt=0, le=20_000, description="The surroundings that must be clear too")
    max_lag_days: int = Field(120, ge=8, le=1000, description="How far from the fire scenes are compared")
    reference_days: int = Field(7, ge=1, description="The longest lag in a reference pair")
    min_cover: float = Field(0.9, gt=0, le=1, description="The share of the fire that a day must cover")
    min_clear: float = Field(0.9, gt=0, le=1, description="The share of what it covers that must be clear")
    max_drift: float = Field(0.1, gt=0, description="The drift in dNBR at which suitability reaches 0")

    @property
    def variant(self) -> Variant:
        return Variant("time-lag", None, "nbr")


@dataclass(frozen=True)
class Drift:
    """The quartiles, over one fire's pixels, of how dNBR changes when one day replaces the reference day.

    The change is dNBR with that day, less the reference dNBR.
    """

    fire_id: str
    side: Side
    day: date
    lag_days: int  # Further from the fire than the reference day.
    lower_quartile: float
    median: float
    upper_quartile: float
    pixels: int


@dataclass(frozen=True)
class Fit:
    """A straight line of median drift against lag, with its slope in dNBR a day."""

    slope: float
    intercept: float
    slope_error: float
    r2: float
    p_value: float
    n: int


@dataclass(frozen=True)
class Advice:
    """The mean drift in dNBR a day, and the atlas method's settings that follow from it."""

    drift_per_day: float
    suitability_slope: float
    max_lag_days: int


def drifts(
    fire_id: str, start: date, end: date, imagery: Imagery, zones: FireAndRing, settings: TimeLagSettings
) -> list[Drift]:
    """Measure the drift of each clear day from one fire's reference pair.

    Each side's reference is its clearest day within `reference_days` of the fire. NoImageryError is raised if
    a side has none.
    """

    def lag(day: date) -> int:
        return (start - day).days if day < start else (day - end).days

    def no_reference(side: Side, which: str) -> NoImageryError:
        cause = f"No {side}-fire {which} lies within {settings.reference_days} days of the fire"
        return NoImageryError(cause, "Raise reference_days to take it in.")

    for side in SIDES:
        if min(map(lag, imagery.days(side)), default=math.inf) > settings.reference_days:
            raise no_reference(side, "scene")
    stack, pre_days = imagery.stack_all()
    raw, inside = sample(stack, zones)
    bands, observations, _ = daily(raw, stack.decoding, inside)
    nbr, days = daily_nbr(bands, observations), sorted(set(stack.days))

    after = observations[pre_days:]
    scar = is_scar((after == SHADOW).sum(axis=0), (after >= LAND).sum(axis=0), settings.shadow_looks)
    after[(after == SHADOW) & scar & inside] = LAND
    nbr[observations < LAND] = np.nan
    covered = np.zeros(observations.shape, bool)
    np.logical_or.at(covered, stack.decoding.day, (raw[:, 0] != FILL[raw.dtype]) & (raw[:, 0] == raw[:, 0]))
    clear = observations >= BLACK_WATER
    clear_share = np.minimum(
        *(clear[:, z].sum(axis=1) / np.maximum(covered[:, z].sum(axis=1), 1) for z in (inside, slice(None)))
    )
    is_usable = (clear_share >= settings.min_clear) & (
        covered[:, inside].sum(axis=1) >= settings.min_cover * max(inside.sum(), 1)
    )

    usable, reference = {}, {}
    for side, span in zip(SIDES, (range(pre_days), range(pre_days, len(days))), strict=True):
        usable[side] = [n for n in span if is_usable[n]]
        if not (near := [n for n in usable[side] if lag(days[n]) <= settings.reference_days]):
            raise no_reference(side, "clear scene")
        reference[side] = min(near, key=lambda n: (-round(clear_share[n], 3), lag(days[n])))

    land = inside & (observations[reference["pre"]] == LAND) & np.isfinite(nbr[reference["post"]])
    found = []
    for side, sign in zip(SIDES, (1, -1), strict=True):
        for n in usable[side]:
            change = sign * (nbr[n, land] - nbr[reference[side], land])
            change = change[np.isfinite(change)]
            if n != reference[side] and change.size:
                low, median, high = np.percentile(change, (25, 50, 75)).tolist()
                added = lag(days[n]) - lag(days[reference[side]])
                found.append(Drift(fire_id, side, days[n], added, low, median, high, change.size))
    return found


def fit(found: Sequence[Drift], side: Side) -> Fit | None:
    """Fit one side's median drifts to their lags by least squares.

    It needs three days, at two lags or more, and gives None otherwise.
    """
    lags, medians = (
        [getattr(drift, name) for drift in found if drift.side == side] for name in ("lag_days", "median")
    )
    if len(lags) < 3 or len(set(lags)) < 2:
        return None
    if len(set(medians)) == 1:
        return Fit(0, medians[0], 0, 0, 1, len(lags))
    line = stats.linregress(lags, medians)
    slope, intercept, r, p_value, error = map(float, line)
    return Fit(slope, intercept, error, r**2, p_value, len(lags))


def advice(fits: Sequence[Fit], settings: TimeLagSettings) -> Advice:
    """Derive the atlas method's suitability slope and longest lag from the fits.

    One slope serves both sides, as in the paper. The window never exceeds the lags that were studied.
    """
    drift = float(np.mean([abs(line.slope) for line in fits]))
    days = min(settings.max_drift / drift if drift else math.inf, settings.max_lag_days)
    return Advice(
        drift, min(drift / settings.max_drift, 1), max(math.floor(days), settings.min_post_lag_days, 1)
    )
