"""The recovery method at work: a composite of each season, the measures, and a curve for each class."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from burnsev.core import classes, dates
from burnsev.core.grid import Block
from burnsev.core.indices import NBR
from burnsev.errors import NoImageryError
from burnsev.imagery.stack.scene_reader import failed_reads
from burnsev.kernels.indices import base_index
from burnsev.kernels.kinds import BLACK_WATER, LAND, WATER
from burnsev.kernels.observations import Decoding, daily
from burnsev.kernels.recovery import MISSING_YEAR, recovery
from burnsev.kernels.severity import classify
from burnsev.methods.base import Imagery, Result
from burnsev.methods.recovery.settings import RecoverySettings
from burnsev.methods.series import pieces
from burnsev.methods.series.pieces import Note, SeriesBlock
from burnsev.methods.steps.blocks import Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.notices import Notice
from burnsev.products.assets import RECOVERY
from burnsev.products.record import Chart

_GROUPS = (*(each.title for each in classes.FOUR), "Control")
_OTHER_FIRE = classes.REASONS[-1]


@dataclass(frozen=True)
class _Years:
    """What a worker needs to make the yearly composites."""

    settings: RecoverySettings
    decoding: Decoding
    bands: tuple[str, ...]
    instrument: str
    year_of_day: np.ndarray  # For each day, the position of its season, or -1.
    is_before: np.ndarray  # For each day, whether it comes before the fire.
    count: int


class RecoveryRun:
    """The recovery method at work on one fire."""

    def __init__(self, imagery: Imagery, zones: FireAndRing, products: Sequence[RecoverySettings]) -> None:
        (settings,), (stack, *_), start = products, imagery.time_stacks(), imagery.spans()[1].first
        self._imagery, self._settings, self._stack = imagery, settings, stack
        self._seasons = [season for season in settings.seasons(start) if season.last < dates.today()]
        own, days = settings.target_years, sorted(set(stack.days))
        if len(self._seasons) < own + 2:
            raise imagery.refusal("post", "the first growing season after the fire's year is not over")
        years = np.array([next((n for n, s in enumerate(self._seasons) if day in s), -1) for day in days])
        is_before = np.array([day < start for day in days])
        self._has_own_year = bool((is_before & (years == own)).any())
        # The fire's own year stands for the time before it, and year 0 for the time after.
        years[(years == own) & ~is_before & self._has_own_year] = -1
        years[(years > own) & np.array([day <= (imagery.end or start) for day in days])] = -1
        plan = _Years(
            settings, stack.decoding, stack.bands, stack.instrument, years, is_before, len(self._seasons)
        )
        self.composites = Blocks.raw([stack], zones, _composite_block, plan).computed()

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Make the product's lazy layers, and a chart of each severity class against the controls."""
        settings, own = self._settings, self._settings.target_years
        target, during, first = pieces.total(pieces.notes_of(composites, zones), "sums", "levels")
        # A yearly composite may be dated after the start, and still show the ground before it.
        before = own if self._has_own_year or during - first > target - during else own - 1
        measured = composites.map(_measure_block, zones, shared=(settings, before)).computed()
        notes = pieces.notes_of(measured, zones)
        pixels = pieces.total(notes, "masks", settings.index)
        if not pixels[classes.VALID.value]:
            if pixels[classes.NO_OBSERVATION.value]:
                raise self._imagery.refusal("post", "no growing season after the fire's year was seen")
            raise NoImageryError(
                f"No land of the fire had {settings.base.label} of {settings.min_target:g} in the seasons "
                "before it",
                "Check the outline, or change `season`, `target_years` or `index`.",
            )
        days = [season.first for season in self._seasons]
        titles = {f"yearly_{settings.index}": f"{settings.base.label}, the median of each season"}
        dataset = pieces.dataset(measured, notes, self._stack, days, settings.own_layers, titles)
        return [Result(dataset, [self._stack], warnings=self._warnings(notes), charts=self._charts(notes))]

    def _warnings(self, notes: Sequence[Note]) -> list[Notice]:
        warnings = []
        for name in RECOVERY:
            counts = pieces.total(notes, "sums", name)
            shares = [(counts[each.value] / counts.sum(), each.title) for each in classes.REASONS[1:]]
            if why := [
                f"{share:.0%}, {title[0].lower()}{title[1:]}" for share, title in shares if share >= 0.005
            ]:
                warnings.append(Notice("partly_no_value", layer=name.upper(), why="; ".join(why)))
        if len({scene.instrument for scene in self._stack.scenes}) > 1:
            warnings.append(Notice("landsat_step"))
        return warnings

    def _charts(self, notes: Sequence[Note]) -> list[Chart]:
        sums, counts = pieces.total(notes, "sums", "curves"), pieces.total(notes, "sums", "curve_pixels")
        # A class of a few pixels would only add noise, and gaps.
        shown = counts.max(axis=1) >= np.array(
            [max(0.01 * counts[:-1].sum(axis=0).max(), 1)] * len(classes.FOUR) + [1]
        )
        seen = (counts[shown] > 0).all(axis=0)
        if not shown.any() or seen.sum() < 2:
            return []
        lines = {
            name: (sums[n, seen] / counts[n, seen]).tolist() for n, name in enumerate(_GROUPS) if shown[n]
        }
        days = [_middle(s.first, s.last) for s, is_seen in zip(self._seasons, seen, strict=True) if is_seen]
        return [Chart(title=f"{self._settings.base.label} by severity class", days=days, lines=lines)]


def _middle(first: date, last: date) -> date:
    return first + timedelta((last - first).days // 2)


def _median(values: np.ndarray) -> np.ndarray:
    """Take the median of the known values over the first axis."""
    if not len(values):
        return np.full(values.shape[1:], np.nan, np.float32)
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)[None]
    return (
        np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, 0)
        + np.take_along_axis(ordered, count // 2, 0)
    )[0] / 2


def _composite_block(block: Block, zones: FireAndRing, raw: np.ndarray, plan: _Years) -> SeriesBlock:
    inside, own = zones.inside(block), plan.settings.target_years
    wanted = inside | zones.ring(block, inside)
    bands, observations, seen = daily(raw[:, :, wanted], plan.decoding, inside[wanted])
    earlier = observations[plan.is_before]
    water = ((earlier == WATER) | (earlier == BLACK_WATER)).sum(axis=0) > (earlier == LAND).sum(axis=0)
    is_usable, yearly = (observations >= LAND) & (observations != BLACK_WATER) & ~water, {}
    for index in {each.name: each for each in (NBR, plan.settings.base)}.values():
        weights = index.weights(plan.instrument, plan.bands)
        values = np.where(is_usable, [base_index(day, weights, int(index.form)) for day in bands], np.nan)
        yearly[index.name] = np.array(
            [_median(values[plan.year_of_day == n]) for n in range(plan.count)], np.float32
        )
    series = yearly[plan.settings.index]
    levels = np.array([_median(series[:own]), *series[own : own + 2]])[:, inside[wanted]]
    arrays = {
        "series": pieces.spread(series, wanted),
        "dnbr": pieces.spread(_median(yearly[NBR.name][:own]) - yearly[NBR.name][own + 1], wanted),
        "water": pieces.spread(water, wanted, "bool"),
    }
    sums = {"levels": levels[:, np.isfinite(levels).all(axis=0)].sum(axis=1, dtype=float)}
    return SeriesBlock.of(arrays, Note(sums, {}, seen, failed_reads(raw)), zones, plan.count)


def _measure_block(
    block: Block, zones: FireAndRing, parts: list[SeriesBlock], settings: RecoverySettings, before: int
) -> SeriesBlock:
    (part,), inside, own = parts, zones.inside(block), settings.target_years
    series, dnbr, water = (part.arrays[key].load() for key in ("series", "dnbr", "water"))
    years, is_water = series[:, inside], water[inside]
    target = _median(years[:own])
    found = recovery(
        years[own + 1 :], target, years[before], settings.years, settings.min_target, settings.min_fall
    )
    is_cut, sums = zones.in_other_fires(block)[inside] & settings.reburns, {}
    for name in RECOVERY:
        why = found[f"{name}_reason"]
        why[(why == MISSING_YEAR) & is_cut], why[is_water] = _OTHER_FIRE.value, classes.WATER.value
        sums[name] = np.bincount(why, minlength=_OTHER_FIRE.value + 1)
    states = classes.WATER, classes.SHORT_HISTORY, classes.NO_OBSERVATION
    mask = np.select(
        [is_water, ~(target >= settings.min_target), np.isnan(found["regained"])],
        [s.value for s in states],
        classes.VALID.value,
    )
    severity = classify(dnbr, classes.SCHEMES["barc"].breaks)
    groups = [*(inside & (severity == each.value) for each in classes.FOUR), ~inside]
    sums["curves"] = np.array([np.nansum(series[:, group], axis=1, dtype=float) for group in groups])
    sums["curve_pixels"] = np.array([np.isfinite(series[:, group]).sum(axis=1) for group in groups])
    arrays = {name: pieces.spread(values, inside, values.dtype.name) for name, values in found.items()}
    arrays |= {
        f"yearly_{settings.index}": series,
        "mask": pieces.spread(mask, inside, "uint8"),
        "count_pre": np.isfinite(series[:own]).sum(axis=0, dtype=np.uint16),
        "count_post": np.isfinite(series[own + 1 :]).sum(axis=0, dtype=np.uint16),
        "inside": inside,
    }
    note = Note(sums, {settings.index: pieces.by_mask(mask)}, part.note.seen, part.note.failed)
    return SeriesBlock.of(arrays, note, zones, len(series))
