"""The step from two composites to the pixel product: what burned, when, and how sure that is."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from scipy import ndimage

from burnsev.core.dates import month_of
from burnsev.imagery.ancillary import cci_classes
from burnsev.kernels.kinds import UNBURNABLE, UNOBSERVED
from burnsev.monthly.burned_area.compositing import Guide, Months
from burnsev.monthly.burned_area.kernels import growing, monthly
from burnsev.monthly.burned_area.kernels.growing import Distribution
from burnsev.monthly.burned_area.kernels.monthly import Composite
from burnsev.monthly.burned_area.settings import BurnedAreaSettings
from burnsev.notices import Notice

_SCALE = 10_000
_LEAST_UNBURNED = 100
_ENOUGH_OBSERVATIONS = 15
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Sample:
    """The distributions of NIR and of GEMI's drop over some pixels."""

    nir: Distribution
    gemi_drop: Distribution


@dataclass(frozen=True)
class Thresholds:
    """The limits for potential burns, seeds and growth, in ten-thousandths."""

    dark_nir: int
    seed_nir: int
    growth_nir: int
    growth_gemi_drop: int

    @classmethod
    def of(cls, burned: Sample, unburned: Sample, settings: BurnedAreaSettings) -> "Thresholds":
        """Take the thresholds from the samples of potential burns and of unburned ground."""

        def between(start: int, stop: int, share: float) -> int:
            return round(start + share * max(stop - start, 0))

        # Potential burns are the darkest of their windows, so their own deciles would stop growth early.
        return cls(
            unburned.nir.quantile(settings.dark_quantile),
            burned.nir.quantile(settings.seed_quantile),
            between(burned.nir.quantile(0.9), unburned.nir.quantile(0.5), settings.growth_nir),
            between(unburned.gemi_drop.quantile(0.5), burned.gemi_drop.quantile(0.1), settings.growth_gemi),
        )


@dataclass(frozen=True)
class BurnedArea:
    """A month's layers, with the thresholds and the counts of pixels that led to them."""

    layers: dict[str, np.ndarray]
    thresholds: Thresholds | None  # There are none without a potential burn.
    counts: dict[str, int]
    warnings: list[str]


def detect(months: Months, land_cover: np.ndarray, settings: BurnedAreaSettings) -> BurnedArea:
    """Find a month's burned pixels by growing them from seeds beside its hotspots.

    `land_cover` has ESA CCI's codes as (y, x), on the composites' grid.
    """
    before, now, guide, _ = months
    observed = cci_classes.BURNABLE[land_cover] & (before.observations > 0) & (now.observations > 0)
    drop = monthly.gemi_drop(before, now)
    darkened = observed & (now.nir < before.nir - np.int16(round(settings.min_nir_drop * _SCALE)))
    in_reach = guide.distance <= settings.growth_distance

    def sample(where: np.ndarray) -> Sample:
        return Sample(Distribution.of(now.nir, where), Distribution.of(drop, where))

    far, warnings = _unburned_ground(observed, guide, settings)
    unburned = sample(far)
    hotspots = growing.reposition(now.nir, observed, *guide.hotspots[:2], settings.hotspot_window)
    timely = _timely_hotspots(hotspots, months, settings.timing_looks)
    potential = sample(timely & darkened & (now.nir < unburned.nir.quantile(settings.dark_quantile)))
    limits = Thresholds.of(potential, unburned, settings) if len(potential.nir) else None
    seeds = grown = burned = np.zeros_like(observed)
    if limits:
        seeds = darkened & (now.nir <= limits.seed_nir) & growing.beside(timely, settings.seed_window)
        candidates = darkened & in_reach & (now.nir <= limits.growth_nir) & (drop > limits.growth_gemi_drop)
        grown = growing.grow(seeds, candidates, settings.connectivity == 8)
        burned = growing.filtered(grown, settings.filter_size) & observed

    # Ground is unburned only if it was seen near the month's end, and after any hotspot that could reach it.
    seen = now.last_day >= max(month_of(guide.month).last.day - 1 - settings.unseen_days, 0)
    observed &= burned | (seen & ~(in_reach & (now.last_day <= guide.day)))
    layers = _date_burns(burned, grown, now, guide, settings.filter_size)
    layers["burn_date"][~observed] = UNOBSERVED
    layers["burn_date"][cci_classes.UNBURNABLE[land_cover]] = UNBURNABLE
    layers["confidence"] = _confidence(now, drop, guide, potential, unburned, settings) * observed
    layers["land_cover"] = cci_classes.FOLDED[land_cover] * burned
    counts = {
        "hotspots": int(np.count_nonzero(hotspots)),
        "potential_burns": len(potential.nir),
        "seeds": int(np.count_nonzero(seeds)),
        "unburned_sample": len(unburned.nir),
    }
    return BurnedArea(layers, limits, counts, warnings)


def _timely_hotspots(hotspots: np.ndarray, months: Months, observations: int) -> np.ndarray:
    if not observations:
        return hotspots
    (before, now, guide, watched), timely = months, hotspots.copy()
    series = watched.nir[:, np.searchsorted(watched.pixels, np.flatnonzero(hotspots))]
    halfway = before.nir[hotspots] / 2 + now.nir[hotspots] / 2
    timely[hotspots] = growing.darkens_then(
        series, watched.days, guide.day[hotspots].astype(int), halfway, observations
    )
    return timely


def _unburned_ground(
    observed: np.ndarray, guide: Guide, settings: BurnedAreaSettings
) -> tuple[np.ndarray, list[str]]:
    for distance in (settings.unburned_distance, settings.unburned_distance // 2):
        if np.count_nonzero(far := observed & (guide.distance > distance)) >= _LEAST_UNBURNED:
            return far, []
    if not (observed.any() and len(guide.hotspots.days)):
        return observed, []
    far = observed & (guide.distance > monthly.CELL)
    return far if far.any() else observed, [Notice("unsure_thresholds")]


def _date_burns(
    burned: np.ndarray, grown: np.ndarray, now: Composite, guide: Guide, filter_size: int
) -> dict[str, np.ndarray]:
    burn_date, lag = np.zeros(burned.shape, np.int16), np.zeros(burned.shape, np.uint8)
    if burned.any():
        # An island that the filter filled never darkened, so its own date means nothing.
        around = ndimage.maximum_filter(now.day * grown, 2 * filter_size - 1)
        day = np.where(grown[burned], now.day[burned], around[burned])
        calendar = np.array([(guide.month + timedelta(n)).timetuple().tm_yday for n in range(256)])
        burn_date[burned] = calendar[day]
        lag[burned] = day - np.minimum(day, guide.day[burned])
    return {"burn_date": burn_date, "detection_lag": lag}


def _confidence(
    now: Composite,
    drop: np.ndarray,
    guide: Guide,
    burned: Sample,
    unburned: Sample,
    settings: BurnedAreaSettings,
) -> np.ndarray:
    """Give each pixel's confidence in per cent: the mean of the paper's four inputs, each from 0 to 1.

    It is 1 % beyond every hotspot's reach.
    """
    confidence, steps = np.ones(drop.shape, np.uint8), np.arange(256)
    if not len(burned.nir):
        return confidence

    def typical(values: Distribution) -> np.ndarray:
        # Both tails count against a pixel: what is darker than nearly every burn is more often a flood.
        return 1 - np.abs(2 * values.table() - 1)

    inputs = (
        (now.observations, np.minimum(steps / _ENOUGH_OBSERVATIONS, 1)),
        (now.nir, (typical(burned.nir) + 1 - unburned.nir.table()) / 2),
        (drop, (typical(burned.gemi_drop) + unburned.gemi_drop.table()) / 2),
        (guide.distance, 1 - steps / settings.growth_distance),
    )
    for top in range(0, len(drop), _ROWS_AT_ONCE):
        rows = slice(top, top + _ROWS_AT_ONCE)
        near = guide.distance[rows] <= settings.growth_distance
        total = sum(table[values[rows][near]] for values, table in inputs)
        confidence[rows][near] = np.maximum(np.rint(100 * total / len(inputs)), 1)
    return confidence
