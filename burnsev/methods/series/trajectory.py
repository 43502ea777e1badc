"""SeverusPT's trajectories (after Marcos et al. 2023): each pixel against its own past, less the seasons."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

import numpy as np
import shapely

from burnsev.core import classes, geo
from burnsev.core.dates import DateRange
from burnsev.core.grid import Block
from burnsev.core.indices import LST, label
from burnsev.imagery.stack.scene_reader import failed_reads
from burnsev.kernels.series import hampel
from burnsev.kernels.stl import loess, stl, usual_trend_window
from burnsev.kernels.trajectories import departure
from burnsev.methods.base import Imagery, Result
from burnsev.methods.series import pieces
from burnsev.methods.series.cleaning import Cleaner, Timeline
from burnsev.methods.series.pieces import Note, SeriesBlock
from burnsev.methods.series.settings import TrajectorySettings
from burnsev.methods.steps.blocks import Arrays, Blocks
from burnsev.methods.steps.fire_and_ring import FireAndRing
from burnsev.notices import Notice
from burnsev.products.record import Chart

# A series that begins later than this is reported as too short a history.
_LATE = timedelta(183)

_LINES = {"series": "Filtered series", "adjusted": "Without the seasons", "trend": "Trend"}


class TrajectoryRun:
    """The trajectory method at work on one fire. It has one product, with layers for each measure."""

    def __init__(self, imagery: Imagery, zones: FireAndRing, products: Sequence[TrajectorySettings]) -> None:
        (settings,), stacks = products, imagery.time_stacks()
        self._imagery, self._settings, self._stacks = imagery, settings, stacks
        history, post = imagery.spans()
        timeline = Timeline.of(imagery, stacks, history, DateRange.around(post.first, 1, 365), settings)
        self._timeline = timeline
        if timeline.length < 2 * timeline.period and timeline.days[0] < history.first + _LATE:
            raise imagery.refusal("post", "it takes two years of samples to tell the seasons from the fire")
        cleaners = [Cleaner.of(stack, timeline, settings) for stack in stacks]
        reach = geo.grow(geo.to_lonlat(zones.fire, zones.grid.crs), settings.margin_m, zones.grid.crs)
        work = partial(_follow_block, cleaners=cleaners, settings=settings, reach=reach)
        self.composites = Blocks.raw(stacks, zones, work).computed()

    def results(self, composites: Blocks, zones: FireAndRing) -> list[Result]:
        """Make the product's lazy layers, and a chart of each measure's mean over the fire."""
        settings, timeline, notes = self._settings, self._timeline, pieces.notes_of(composites, zones)
        pixels = {name: pieces.total(notes, "masks", name) for name in notes[0].masks}
        if not (lead := pixels[settings.measures[0]])[classes.VALID.value]:
            raise pieces.refusal(lead, timeline, self._imagery)

        charts, warnings = [], []
        for name in settings.measures:
            if name not in pixels:
                warnings.append(Notice("no_temperature", layer=label(name)))
                continue
            if why := pieces.reasons(pixels[name], timeline):
                warnings.append(Notice("partly_no_value", layer=label(name), why=why))
            if valid := pixels[name][classes.VALID.value]:
                mean = {
                    key: pieces.total(notes, "sums", f"{key}_{name}") / valid
                    for key in (*_LINES, "band", "unturned")
                }
                if mean["unturned"]:
                    warnings.append(Notice("not_turned", layer=label(name), share=mean["unturned"]))
                lines = {title: mean[key].tolist() for key, title in _LINES.items()}
                title = label(name) + (", °C" if name == LST else "")
                charts.append(Chart(title=title, days=timeline.days, lines=lines, band=mean["band"].tolist()))
        titles = {
            f"{key}_{name}": f"{label(name)}: {title.lower()}"
            for name in pixels
            for key, title in _LINES.items()
        }
        first, *others = self._stacks
        dataset = pieces.dataset(composites, notes, first, timeline.days, settings.own_layers, titles)
        # Temperature always has coarser pixels, which needs no warning.
        stacks = [first, *(replace(stack, resampled=()) for stack in others)]
        return [Result(dataset, stacks, warnings=warnings, charts=charts)]


def follow(series: np.ndarray, clear: np.ndarray, timeline: Timeline, settings: TrajectorySettings) -> Arrays:
    """Take the seasons out of some pixels' series, and measure their departure after the fire.

    Args:
        series: The series as (time, pixel), with their gaps filled.
        clear: Flags (time, pixel) for the samples that were seen, and not filled.
        timeline: The time axis.
        settings: The filters' windows, and the percentile.

    Returns:
        `series`, `adjusted` and `trend` as (time, pixel). `s95`, the peak departure, and `t_inf`, the days
        from the fire's start until the trend turns back, as (pixel,). `band`, the reference less and plus its
        spread, as (2, pixel).
    """
    if not series.shape[1]:
        none = np.empty(0)
        return dict.fromkeys(_LINES, series) | {"s95": none, "t_inf": none, "band": np.empty((2, 0))}
    filtered = hampel(np.ascontiguousarray(series), settings.hampel_samples, settings.hampel_mads)
    window = usual_trend_window(timeline.period, settings.seasonal_window)
    season, trend = stl(filtered, timeline.period, settings.seasonal_window, window)
    if settings.trend == "loess":
        # Robust STL takes a clear fire for a run of outliers, and its trend then turns at random.
        trend = loess(filtered - season, settings.trend_window or timeline.period // 2 | 1)
    found = departure(filtered - season, trend, timeline.pre, timeline.post, settings.percentile)
    # Filled values turn too, so a turn counts only with clear observations in the quarter on each side.
    ahead, quarter = np.arange(len(series))[:, None] - found.turn, timeline.period // 4
    is_seen = found.turn >= 0
    for side in (ahead, -ahead):
        is_seen &= (clear & (side > 0) & (side <= quarter)).sum(axis=0) >= settings.min_clear_share * quarter
    middles = np.array([(day - timeline.start).days + timeline.step // 2 for day in timeline.days])
    return {
        "series": filtered,
        "adjusted": filtered - season,
        "trend": trend,
        "s95": found.peak,
        "t_inf": np.where(is_seen, middles[found.turn], np.nan),
        "band": np.array([found.reference - found.spread, found.reference + found.spread]),
    }


def _follow_block(
    block: Block,
    zones: FireAndRing,
    *raws: np.ndarray,
    cleaners: list[Cleaner],
    settings: TrajectorySettings,
    reach: shapely.Geometry,
) -> SeriesBlock:
    inside, timeline = zones.inside(block), cleaners[0].timeline
    wanted = inside | zones.grid[block].mask(reach)
    cleaned = [
        cleaner(raw[:, :, wanted], inside[wanted]) for cleaner, raw in zip(cleaners, raws, strict=True)
    ]
    arrays, masks = pieces.common_layers(cleaned[0], wanted, inside), {}
    sums: Arrays = {}
    for source in cleaned:
        # Only reflectance knows where the water is.
        mask = np.where(cleaned[0].mask == classes.WATER.value, cleaned[0].mask, source.mask)
        for name, series in source.series.items():
            usable = (mask == classes.VALID.value) & np.isfinite(series).all(axis=0)
            valid = pieces.spread(usable, wanted, "bool")
            found = follow(series[:, usable], source.clear[:, usable], timeline, settings)
            found["unturned"] = np.isnan(found["t_inf"])
            arrays |= {f"{key}_{name}": pieces.spread(found[key], valid) for key in (*_LINES, "s95", "t_inf")}
            sums |= {
                f"{key}_{name}": found[key][..., inside[valid]].sum(axis=-1, dtype=float)
                for key in (*_LINES, "band", "unturned")
            }
            masks[name] = pieces.by_mask(mask[inside[wanted]])
    seen = np.concatenate([source.seen for source in cleaned])
    failed = np.concatenate([failed_reads(raw) for raw in raws])
    return SeriesBlock.of(arrays, Note(sums, masks, seen, failed), zones, timeline.length)
