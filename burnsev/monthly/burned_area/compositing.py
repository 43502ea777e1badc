"""The composites of a month and of the one before, from one pass over the days."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from burnsev.core.dates import DateRange, month_of
from burnsev.core.grid import Block
from burnsev.core.threads import in_threads, thread_pool
from burnsev.imagery.sensors import qa_flags
from burnsev.kernels.kinds import LAND, WATER
from burnsev.monthly.burned_area.kernels import monthly
from burnsev.monthly.burned_area.kernels.monthly import Composite, Darkest
from burnsev.monthly.burned_area.settings import BurnedAreaSettings

# A whole tile's day is 140 MB.
_DAYS_AHEAD = 2
_STRIP_ROWS = 600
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
    months = month_of(month - timedelta(1)).first, month
    guides = in_threads(lambda each: Guide.of(each, shape, hotspots, settings), months)
    before, now = Composite.empty(shape), Composite.empty(shape)
    watched = Watched.around(guides[1], days, settings.hotspot_window)
    rows, columns = np.divmod(watched.pixels, shape[1])
    # Water is left to the land cover, since the state's mask is a kilometre coarse.
    is_clear = np.isin(qa_flags.table("modis_state"), (LAND, WATER))
    last = month + timedelta(int(guides[1].until.max()))
    needed = [day for day in days if day <= last]
    whole, size = Block(0, 0, *shape), settings.block_size
    for block in filter(None, map(whole.overlap, whole.tiles(size, size).values())):
        unfinished = [_Compositing(guides[0], block, before), _Compositing(guides[1], block, now)]
        held = (rows // size == block.top // size) & (columns // size == block.left // size)
        at = (rows[held] - block.top) * block.shape[1] + columns[held] - block.left
        among = slice(None) if held.all() else held
        for number, observation in enumerate(_read_ahead(read, needed, block)):
            if len(unfinished) > 1 and needed[number] > unfinished[0].days.last:
                unfinished.pop(0).finish()
            if observation:
                for each in unfinished:
                    each.add(needed[number], observation, is_clear, settings.shadow_ratio)
                nir, _, state = (layer.ravel() for layer in observation)
                watched.nir[number, among] = monthly.clear_nir(nir, state, is_clear, at)
        while unfinished:
            unfinished.pop(0).finish()
    return Months(before, now, guides[1], watched)


class _Compositing:
    """One month's composite of a block. Its state is large, and is made only on its first day."""

    def __init__(self, guide: Guide, block: Block, result: Composite) -> None:
        self._guide, self._block, self._result = guide, block, result
        self._until = np.ascontiguousarray(guide.until[block.slices])
        self.days = DateRange(guide.month, guide.month + timedelta(int(self._until.max())))

    @cached_property
    def _darkest(self) -> Darkest:
        return Darkest.empty(self._block.shape)

    def add(self, day: date, observation: Observation, is_clear: np.ndarray, shadow_ratio: float) -> None:
        """Add a day's observation, if the month may take it."""
        if day in self.days:
            given = (
                self._darkest,
                (day - self.days.first).days,
                *observation,
                is_clear,
                self._until,
                shadow_ratio,
            )
            tops = range(0, self._block.shape[0], _STRIP_ROWS)
            in_threads(lambda top: monthly.add_day(*given, top, top + _STRIP_ROWS), tops)

    def finish(self) -> None:
        """Put each pixel's chosen observation in the result."""
        hotspot_day = np.ascontiguousarray(self._guide.day[self._block.slices])
        for layer, values in zip(self._result, monthly.choose(self._darkest, hotspot_day), strict=True):
            layer[self._block.slices] = values


def _read_ahead(read: Reader, days: Sequence[date], block: Block) -> Iterator[Observation | None]:
    with thread_pool(_DAYS_AHEAD) as pool:
        coming = deque(pool.submit(read, day, block) for day in days[:_DAYS_AHEAD])
        for number in range(len(days)):
            observation = coming.popleft().result()
            coming.extend(pool.submit(read, later, block) for later in days[number + _DAYS_AHEAD :][:1])
            yield observation
