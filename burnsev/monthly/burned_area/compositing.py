"""The composites of a month and of the one before, from one pass over the days."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from burnsev.core.dates import month_of
from burnsev.core.grid import Block
from burnsev.core.threads import in_threads, thread_pool
from burnsev.imagery.sensors import qa_flags
from burnsev.kernels.kinds import LAND, WATER
from burnsev.monthly.burned_area.kernels import monthly
from burnsev.monthly.burned_area.kernels.monthly import Composite, Darkest
from burnsev.monthly.burned_area.settings import BurnedAreaSettings

# A whole tile's day is 140 MB.
_DAYS_AHEAD = 3
# A tile's state is 500 MB, so several days are added to each strip of it while that is in the cache.
_DAYS_AT_ONCE, _STRIP_ROWS = 4, 32
_FARTHEST = 255


# One day's NIR and red in ten-thousandths, and its state, on the pixels of a block.
Observation = tuple[np.ndarray, np.ndarray, np.ndarray]
Reader = Callable[[date, Block], Observation | None]


class Detections(NamedTuple):
    """Hotspots as pixels of the grid, or beyond it, with `date.toordinal` days."""

    rows: np.ndarray
    columns: np.ndarray
    days: np.ndarray

    def during(self, first: date, days: int) -> "Detections":
        """Select the hotspots of the `days` days from `first`, with their days counted from it."""
        offsets = self.days - first.toordinal()
        chosen = (offsets >= 0) & (offsets < days)
        return Detections(self.rows[chosen], self.columns[chosen], offsets[chosen])


@dataclass(frozen=True)
class Guide:
    """The day and distance of each pixel's nearest hotspot, which guide a month's composite."""

    month: date
    hotspots: Detections
    day: np.ndarray  # Of the nearest.
    distance: np.ndarray  # To it, in pixels, up to 255.
    until: np.ndarray  # The last day that its composite may take.

    @classmethod
    def of(
        cls, month: date, shape: tuple[int, int], detections: Detections, settings: BurnedAreaSettings
    ) -> "Guide":
        """Make a month's guide for a grid of `shape`. Its days count from 0 at the month's first."""
        length, extra, margin = month_of(month).last.day, settings.extra_days, settings.growth_distance
        hotspots = detections.during(month, length)
        day, distance = monthly.thiessen(shape, *hotspots, margin)
        _, to_next = monthly.thiessen(shape, *detections.during(month + timedelta(length), extra), margin)
        # A fire of the next month's first days must stay out, or that month would see no change there.
        is_late = (day >= length - extra) & (day != monthly.NO_HOTSPOT) & (distance <= to_next)
        cells = day, np.minimum(distance, _FARTHEST), length - 1 + extra * is_late
        return cls(month, hotspots, *(monthly.per_pixel(values.astype(np.uint8), shape) for values in cells))


class Watched(NamedTuple):
    """The daily NIR of the pixels to which a hotspot could move."""

    pixels: np.ndarray  # Positions in the flattened grid, in order.
    days: np.ndarray
    nir: np.ndarray  # (day, pixel)

    @classmethod
    def around(cls, guide: Guide, days: Sequence[date], window: int) -> "Watched":
        """Make an empty series for each pixel in the `window` around each of the guide's hotspots."""
        (height, width), steps = guide.day.shape, np.arange(window) - window // 2
        rows = np.clip(guide.hotspots.rows[:, None, None] + steps[:, None], 0, height - 1)
        is_watched = np.zeros((height, width), bool)
        is_watched[rows, np.clip(guide.hotspots.columns[:, None, None] + steps, 0, width - 1)] = True
        pixels = np.flatnonzero(is_watched)
        offsets = np.array([(day - guide.month).days for day in days], np.int64)
        return cls(pixels, offsets, np.full((len(days), len(pixels)), monthly.UNSEEN, np.int16))


class Months(NamedTuple):
    """The composites of a month and of the one before, with the month's guide and watched pixels."""

    before: Composite
    now: Composite
    guide: Guide
    watched: Watched


def composite_months(
    month: date,
    shape: tuple[int, int],
    hotspots: Detections,
    days: Sequence[date],
    read: Reader,
    settings: BurnedAreaSettings,
) -> Months:
    """Composite a month and the one before it, block by block.

    `days` are in order, and each is read once for each block.
    """
    guides = [Guide.of(m, shape, hotspots, settings) for m in (month_of(month - timedelta(1)).first, month)]
    before, now = Composite.empty(shape), Composite.empty(shape)
    watched = Watched.around(guides[1], days, settings.hotspot_window)
    rows, columns = np.divmod(watched.pixels, shape[1])
    # Water is left to the land cover, since the state's mask is a kilometre coarse.
    is_clear = np.isin(qa_flags.table("modis_state"), (LAND, WATER))
    last = month + timedelta(int(guides[1].until.max()))
    needed = [day for day in days if day <= last]
    whole, size = Block(0, 0, *shape), settings.block_size
    for block in filter(None, map(whole.overlap, whole.tiles(size, size).values())):
        untils = [np.ascontiguousarray(guide.until[block.slices]) for guide in guides]
        spans = [range(int(until.max()) + 1) for until in untils]
        states = [Darkest.empty(block.shape) for _ in guides]
        held = (rows // size == block.top // size) & (columns // size == block.left // size)
        at = (rows[held] - block.top) * block.shape[1] + columns[held] - block.left
        among = slice(None) if held.all() else held
        readable = ((n, found) for n, found in enumerate(_read_ahead(read, needed, block)) if found)
        while group := list(islice(readable, _DAYS_AT_ONCE)):
            additions = [
                (darkest, offset, *observation, is_clear, until, settings.shadow_ratio)
                for guide, darkest, span, until in zip(guides, states, spans, untils, strict=True)
                for number, observation in group
                if (offset := (needed[number] - guide.month).days) in span
            ]
            for top, addition in product(range(0, block.shape[0], _STRIP_ROWS), additions):
                monthly.add_day(*addition, top, top + _STRIP_ROWS)
            for number, (nir, _, state) in group:
                watched.nir[number, among] = monthly.clear_nir(nir.ravel(), state.ravel(), is_clear, at)
            del group, additions
        hotspot_days = (np.ascontiguousarray(guide.day[block.slices]) for guide in guides)
        for result, chosen in zip(
            (before, now), in_threads(monthly.choose, states, hotspot_days), strict=True
        ):
            for layer, values in zip(result, chosen, strict=True):
                layer[block.slices] = values
    return Months(before, now, guides[1], watched)


def _read_ahead(read: Reader, days: Sequence[date], block: Block) -> Iterator[Observation | None]:
    with thread_pool(_DAYS_AHEAD) as pool:
        coming = deque(pool.submit(read, day, block) for day in days[:_DAYS_AHEAD])
        for number in range(len(days)):
            observation = coming.popleft().result()
            coming.extend(pool.submit(read, later, block) for later in days[number + _DAYS_AHEAD :][:1])
            yield observation
