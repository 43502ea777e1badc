"""The step from a stack's raw numbers to each pixel's regular series, with its gaps filled."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from burnsev.core import classes, dates
from burnsev.core.dates import DateRange
from burnsev.core.indices import LST
from burnsev.imagery.stack.building import Stack
from burnsev.kernels.indices import base_index
from burnsev.kernels.kinds import BLACK_WATER, LAND, MASKED, SHADOW, WATER
from burnsev.kernels.observations import NIR, Decoding, daily, is_scar
from burnsev.kernels.series import fill_gaps, lowest_of_each
from burnsev.methods.base import Imagery
from burnsev.methods.series.settings import SeriesSettings

_FREEZING_K = 273.15

# For this long after a fire, a lasting shadow is taken for char.
_CHAR_DAYS = 60

# The clear observations must reach to within this many days of both ends of the time that is judged.
_MOST_SHORTFALL_DAYS, _MOST_SHORTFALL_SHARE = 183, 1 / 3
_LEAST_OBSERVATIONS = 3


@dataclass(frozen=True)
class Timeline:
    """The time axis of a series: samples of `step` days that begin anew each year, as MODIS's do."""

    step: int
    first: int  # Samples since the year 0.
    length: int
    history: DateRange
    aftermath: DateRange  # The days after the fire that are judged, up to today.
    start: date

    @classmethod
    def of(
        cls,
        imagery: Imagery,
        stacks: list[Stack],
        history: DateRange,
        aftermath: DateRange,
        settings: SeriesSettings,
    ) -> "Timeline":
        """Make the timeline that runs from the stacks' first day to their last."""
        lead = stacks[0].scenes[0]
        step = settings.step_days or (
            8 if lead.sensor in ("modis", "viirs") and lead.product != "13Q1" else 16
        )
        days = [day for stack in stacks for day in stack.days]
        first, last = _sample(min(days), step), _sample(max(days), step)
        so_far = DateRange(aftermath.first, max(min(aftermath.last, dates.today()), aftermath.first))
        return cls(step, first, last - first + 1, history, so_far, imagery.start or aftermath.first)

    @property
    def period(self) -> int:
        """The number of samples in a year."""
        return -(-366 // self.step)

    @cached_property
    def days(self) -> list[date]:
        """The first day of each sample."""
        samples = (divmod(self.first + n, self.period) for n in range(self.length))
        return [date(year, 1, 1) + timedelta(self.step * number) for year, number in samples]

    def position(self, day: date) -> int:
        """Give the number of the sample that holds a day."""
        return _sample(day, self.step) - self.first

    @cached_property
    def pre(self) -> slice:
        """The samples that end before the fire."""
        return slice(0, bisect_right(self.days, self.start - timedelta(self.step)))

    @cached_property
    def post(self) -> slice:
        """The samples that begin in the aftermath. One that holds the fire is on neither side."""
        first, last = self.aftermath.first, self.aftermath.last
        return slice(bisect_left(self.days, first), bisect_right(self.days, last))


def _sample(day: date, step: int) -> int:
    return day.year * -(-366 // step) + (day.timetuple().tm_yday - 1) // step


@dataclass(frozen=True)
class CleanSeries:
    """The regular, filled series of some pixels, and how well each pixel was seen."""

    series: dict[str, np.ndarray]  # (time, pixel) for each measure. NaN throughout where `mask` is not valid.
    clear: np.ndarray  # (time, pixel): which samples were seen, and not filled.
    mask: np.ndarray
    counts: np.ndarray  # Clear samples before and after.
    seen: np.ndarray  # For each scene, how many of the pixels inside the fire it shows.


@dataclass(frozen=True)
class Cleaner:
    """The cleaning of one stack's series. It holds only as much of the stack as a worker needs."""

    timeline: Timeline
    settings: SeriesSettings
    decoding: Decoding
    bands: tuple[str, ...]
    instrument: str
    days: tuple[date, ...]

    @classmethod
    def of(cls, stack: Stack, timeline: Timeline, settings: SeriesSettings) -> "Cleaner":
        """Make the cleaner of a stack."""
        return cls(
            timeline, settings, stack.decoding, stack.bands, stack.instrument, tuple(sorted(set(stack.days)))
        )

    @property
    def is_reflectance(self) -> bool:
        """Whether the stack holds reflectance, and not a ready-made index or a temperature."""
        return self.bands[0] == "nir"

    @property
    def measures(self) -> list[str]:
        """The settings' measures that this stack can give."""
        return [
            name
            for name in self.settings.measures
            if (name != LST if self.is_reflectance else name in self.bands)
        ]

    def __call__(self, raw: np.ndarray, inside: np.ndarray) -> CleanSeries:
        """Make some pixels' series from `raw` (scene, band, pixel). `inside` flags those in the fire."""
        timeline = self.timeline
        decode = daily if self.is_reflectance else _daily_stored
        bands, observations, seen = decode(raw, self.decoding, inside)
        since = np.array([(day - timeline.start).days for day in self.days])
        before = observations[since < 0]
        charred = (since >= 0) & (since <= (timeline.aftermath.first - timeline.start).days + _CHAR_DAYS)
        water = ((before == WATER) | (before == BLACK_WATER)).sum(axis=0) > (before == LAND).sum(axis=0)
        shaded, lit = observations == SHADOW, observations >= LAND
        scar = is_scar(shaded[charred].sum(axis=0), lit[charred].sum(axis=0), self.settings.shadow_looks)
        usable = (lit | (shaded & scar & charred[:, None])) & np.isfinite(bands).all(axis=1)

        # Of several observations in a sample, the darkest in NIR is the least likely to hold a missed cloud.
        keys = np.where(usable, bands[:, NIR] if self.is_reflectance else np.float32(0), np.float32(np.inf))
        sampled = lowest_of_each(
            bands, keys, np.array([timeline.position(day) for day in self.days]), timeline.length
        )
        clear = np.isfinite(sampled[0])
        mask = np.where(water, np.uint8(classes.WATER.value), self._judge(clear))
        sampled[:, :, mask != classes.VALID.value] = np.nan
        for band in sampled:
            band[:] = self._fill_sides(band)
        series = {name: self._measure(name, sampled) for name in self.measures}
        counts = np.array([clear[timeline.pre].sum(axis=0), clear[timeline.post].sum(axis=0)])
        return CleanSeries(series, clear, mask, counts, seen)

    def _fill_sides(self, values: np.ndarray) -> np.ndarray:
        """Fill the gaps on each side of the fire by itself.

        A sample during the fire may show either side, so it informs neither.
        """
        pre, post = self.timeline.pre, slice(self.timeline.post.start, None)
        before, after = (
            fill_gaps(np.ascontiguousarray(values[side]), self.settings.fill_samples) for side in (pre, post)
        )
        during = values[pre.stop : post.start]
        return np.vstack(
            [before, np.where(np.isnan(during), after[:1], during) if len(after) else during, after]
        )

    def _measure(self, name: str, sampled: np.ndarray) -> np.ndarray:
        if not self.is_reflectance:
            return sampled[self.bands.index(name)] - np.float32(_FREEZING_K * (name == LST))
        index = self.settings.indices[name]
        values = base_index(
            sampled.reshape(len(sampled), -1), index.weights(self.instrument, self.bands), int(index.form)
        )
        return self._fill_sides(values.reshape(sampled.shape[1:]))

    def _judge(self, clear: np.ndarray) -> np.ndarray:
        """Give the mask's value for each pixel, by whether its clear samples are enough."""
        timeline = self.timeline
        ordinals = np.array([day.toordinal() for day in timeline.days])[:, None]
        too_few = np.zeros(clear.shape[1], bool)
        short = []
        for side, window, edge in (
            (timeline.pre, timeline.history, "first"),
            (timeline.post, timeline.aftermath, "last"),
        ):
            days = (window.last - window.first).days + 1
            too_few |= clear[side].sum(axis=0) < max(
                self.settings.min_clear_share * days / timeline.step, _LEAST_OBSERVATIONS
            )
            shortfall = np.abs(ordinals[side] + timeline.step / 2 - getattr(window, edge).toordinal())
            allowed = max(min(_MOST_SHORTFALL_DAYS, _MOST_SHORTFALL_SHARE * days), 2 * timeline.step)
            short.append(~(clear[side] & (shortfall <= allowed)).any(axis=0))
        values = [classes.SHORT_HISTORY.value, classes.NO_OBSERVATION.value]
        return np.select(
            [short[0] & clear[timeline.pre].any(axis=0), too_few | short[1]], values, classes.VALID.value
        ).astype(np.uint8)


def _daily_stored(
    raw: np.ndarray, decoding: Decoding, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do as `daily` does, for layers that hold an index or a temperature already."""
    count, days = decoding.scale.shape[1], int(decoding.day[-1]) + 1
    bands = np.full((days, count, raw.shape[2]), np.nan, np.float32)
    observations, seen = np.full((days, raw.shape[2]), MASKED, np.uint8), np.zeros(len(raw), np.int64)
    for scene in reversed(range(len(raw))):
        numbers = raw[scene, :count].astype(np.float32)
        (low, high), day = decoding.valid[scene], decoding.day[scene]
        clear = ((low <= numbers) & (numbers <= high)).all(axis=0)
        if (table := decoding.qa_table[scene]) >= 0:
            clear &= decoding.qa_tables[table][raw[scene, count].astype(np.int32) & 0xFFFF] == LAND
        values = (numbers - decoding.zero[scene, :, None]) * decoding.scale[scene, :, None]
        np.copyto(bands[day], values, where=clear)
        observations[day, clear], seen[scene] = LAND, np.count_nonzero(clear & inside)
    return bands, observations, seen
