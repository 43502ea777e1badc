"""The history of a catalog's severity maps."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from burnsev.analysis.history.findings import HISTOGRAM_EDGES, History, Row
from burnsev.analysis.history.pixels import OF_DATES, OF_SEVERITY, Burns, write_layers
from burnsev.analysis.history.regions import crs_for, regions_of
from burnsev.analysis.selection import products_in
from burnsev.annual.canvas import Canvas, choose_aligned_grid, lay_out, normalise_crs, reach_of
from burnsev.annual.seasons import Rasters
from burnsev.core import classes, geo
from burnsev.core.classes import Category, Scheme
from burnsev.core.grid import TILE, Block, Grid
from burnsev.core.names import EDITED
from burnsev.errors import BurnsevError, UnreadableError, listed
from burnsev.io.access import Access
from burnsev.io.storage import Store
from burnsev.notices import Notice
from burnsev.products.product import Product
from burnsev.products.properties import Pair, Properties
from burnsev.products.standing import standing_maps

_READ = ("severity", "mask", "dnbr", "rbr")
_POOLED = ("dnbr", "rbr")
_HIGH = 4
_THEMATIC_MAPPERS = ("landsat-4", "landsat-5", "landsat-7")


@dataclass(frozen=True)
class Mapped:
    """As much of a product as a history needs."""

    fire_id: str
    name: str | None
    start: date
    sensor: str
    instrument: str
    scheme: Scheme
    rasters: Rasters
    area_ha: tuple[float, ...]  # By class.
    mean_dnbr: float | None
    pairs: tuple[Pair, ...]
    made_as: Properties  # Without its scenes.
    is_doubtful: bool
    is_adjusted: bool

    @classmethod
    def of(cls, product: Product, start: date) -> "Mapped":
        """Take it from a product that has classes."""
        own = product.properties
        hrefs = {key: product.href(key) for key in _READ if key in product.layers}
        is_early = (
            own.sensor == "landsat"
            and not own.settings.get("harmonise")
            and any(s.platform in _THEMATIC_MAPPERS for s in own.scenes)
        )
        return cls(
            own.fire_id,
            own.fire_name,
            start,
            own.sensor,
            "landsat 4 to 7" if is_early else own.sensor,
            classes.scheme_for(own.settings["classes"]),
            Rasters(product.grid, hrefs, product.outline),
            tuple(own.area_ha.values()),
            own.mean_dnbr,
            tuple(own.pairs),
            own.model_copy(update={"scenes": []}),
            own.quality == "poor" or own.status != "final",
            bool(own.classified_from),
        )


@dataclass(frozen=True)
class _Fire:
    """A fire as a tile's task gets it. `table` turns its classes into the history's, with 255 for
    unburned.
    """

    number: int
    start: date
    rasters: Rasters
    table: np.ndarray


class _Candidate(NamedTuple):
    id: str
    properties: Properties
    mapped: Mapped | None  # Unless it has no start.


class _Findings(NamedTuple):
    burned: dict[
        int, np.ndarray
    ]  # By fire: hectares that burned for the first time, and then by earlier class.
    yearly: defaultdict[int, float]
    pooled: dict[str, np.ndarray]
    lost: dict[int, str]


def choose_maps(
    root: Store,
    years: Collection[int] | None,
    only: Sequence[str],
    notes: list[str],
    errors: list[BurnsevError],
) -> tuple[str, list[Mapped]]:
    """Choose one map of each fire, in order of start: of the commonest series, and of its commonest
    sensor, unless another's was adjusted.
    """
    by_series, undated = defaultdict(list), []
    found = (
        _Candidate(
            product.id,
            own.model_copy(update={"scenes": []}),
            Mapped.of(product, own.start) if own.start else None,
        )
        for product in products_in(root, errors, years, only)
        if (own := product.properties).classes and "severity" in product.layers
    )
    for each, parent in standing_maps(found, notes):
        own = parent.properties
        if own.edited_from and not any(EDITED in word.lower() for word in only):
            continue
        if each.mapped:
            by_series[f"{own.method}_{own.series}"].append(each.mapped)
        else:
            undated.append(own.fire_id)
    if undated:
        notes.append(f"Fires with no start date are left out: {listed(undated)}.")
    if not by_series:
        return "", []
    series = max(
        sorted(by_series), key=lambda name: (len({m.fire_id for m in by_series[name]}), name.endswith("_nbr"))
    )
    maps = by_series.pop(series)
    if by_series:
        notes.append(f"This is the history of {series}. For {listed(sorted(by_series))}, give `only`.")
    counts = Counter(each.sensor for each in maps)
    by_fire = {
        each.fire_id: each
        for each in sorted(maps, key=lambda each: (each.is_adjusted, counts[each.sensor], each.sensor))
    }
    if lacking := sorted({each.fire_id for others in by_series.values() for each in others} - by_fire.keys()):
        notes.append(
            f"{len(lacking):,} fires have no map in this series, and are left out: {listed(lacking)}."
        )
    return series, sorted(by_fire.values(), key=lambda each: (each.start, each.fire_id))


def history_of_fires(
    series: str,
    maps: Sequence[Mapped],
    span: range,
    last_year: int,
    out: Store,
    crs: str | None,
    pixel_m: float | None,
) -> History:
    """Write the layers of the maps' history as they stand in `last_year`, and give its tables for `span`."""
    is_alike = len({each.scheme.categories for each in maps}) == 1
    categories = maps[0].scheme.categories if is_alike else classes.FOUR
    outlines = [each.rasters.outline for each in maps]
    crs = normalise_crs(crs) if crs else crs_for(outlines)
    aligned = choose_aligned_grid([each.rasters.grid for each in maps], crs, pixel_m)
    reaches = [reach_of(each.rasters.outline, each.rasters.grid) for each in maps]
    grid, touching = lay_out(aligned, placed := [geo.placed(reach, aligned.crs) for reach in reaches])
    fires = [_Fire(n, each.start, each.rasters, _table(each.scheme, is_alike)) for n, each in enumerate(maps)]
    tiles = {
        (row, column): tuple(
            (fires[n], block.shifted(-row * TILE, -column * TILE)) for n, block in blocks.items()
        )
        for (row, column), blocks in touching.items()
    }
    regions = regions_of(grid, [part for parts in placed for part in parts])
    written = write_layers(
        out, grid, (*OF_DATES, *OF_SEVERITY), categories, last_year, _follow, tiles, regions
    )

    burned, yearly, lost = (
        np.zeros((len(maps), classes.MAX_BREAKS + 3)),
        defaultdict[int, float](float),
        dict[int, str](),
    )
    for found in written.findings:
        for number, hectares in found.burned.items():
            burned[number] += hectares
        for year, area in found.yearly.items():
            yearly[year] += area
        lost |= found.lost
    by_year = defaultdict(list)
    for each in maps:
        by_year[each.start.year].append(each)
    history = History(
        series, written, [_year_row(year, by_year[year], yearly[year]) for year in span], categories
    )
    history.reburns = [
        _reburn_row(each, hectares, categories) for each, hectares in zip(maps, burned, strict=True)
    ]
    history.pooled = {
        key: np.sum([found.pooled[key] for found in written.findings], axis=0) for key in _POOLED
    }
    history.errors = [
        UnreadableError(f"{maps[n].fire_id} is left out of the layers. {why}", "Map it again.")
        for n, why in lost.items()
    ]
    history.warnings = _warnings(maps, history.years) + [str(error) for error in history.errors]
    return history


def _table(scheme: Scheme, keeps_classes: bool) -> np.ndarray:
    own = [255 if four == 1 else n if keeps_classes else four for n, four in enumerate(scheme.in_four, 1)]
    return np.array([0, *own], np.uint8)


def _follow(tile: Grid, fires: Sequence[tuple[_Fire, Block]]) -> tuple[Burns, _Findings]:
    burns, hectares = Burns(tile.shape), tile.pixel_areas_ha()
    found = _Findings(
        {}, defaultdict(float), {key: np.zeros(len(HISTOGRAM_EDGES) - 1) for key in _POOLED}, {}
    )
    canvas, places = (
        Canvas(tile, _READ, "severity", 0, Access()),
        np.arange(hectares.size).reshape(tile.shape),
    )
    for fire, around in fires:
        if not (part := around.overlap(tile.whole)):  # Only what the fire can reach is read.
            continue
        try:
            inside, layers = canvas.sample(fire.rasters, tile[part])
        except UnreadableError as error:
            found.lost[fire.number] = error.cause
            continue
        inside &= layers["mask"] != classes.WATER.value
        pixels, areas, kinds = (
            places[part.slices][inside],
            hectares[part.slices][inside],
            fire.table[layers["severity"][inside]],
        )
        for key in _POOLED:
            values = layers[key][inside].clip(HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1])
            known = np.isfinite(values)
            found.pooled[key] += np.histogram(
                values[known],
                len(HISTOGRAM_EDGES) - 1,
                (HISTOGRAM_EDGES[0], HISTOGRAM_EDGES[-1]),
                weights=areas[known],
            )[0]
        did_burn = kinds != 255
        pixels, areas = pixels[did_burn], areas[did_burn]
        earlier = np.where(burns.count[pixels] > 0, burns.last_class[pixels].astype(int) + 1, 0)
        found.burned[fire.number] = np.bincount(earlier, areas, classes.MAX_BREAKS + 3)
        found.yearly[fire.start.year] += float(areas[burns.last_year[pixels] != fire.start.year].sum())
        burns.add(pixels, fire.start.toordinal(), fire.start.year)
        burns.add_severity(pixels, kinds[did_burn], layers["dnbr"][inside][did_burn])
    return burns, found


def _mean(pairs: Sequence[tuple[float | None, float]]) -> float | None:
    """Average values by their weights."""
    known = [(value, weight) for value, weight in pairs if value is not None and weight]
    return round(sum(v * w for v, w in known) / sum(w for _, w in known), 4) if known else None


def _year_row(year: int, maps: Sequence[Mapped], burned_ha: float) -> Row:
    by_class = np.zeros(len(classes.FOUR) + 1)
    for each in maps:
        by_class += np.bincount(each.scheme.in_four, each.area_ha, len(by_class))
    pairs = [pair for each in maps for pair in each.pairs]
    instruments = Counter(each.instrument for each in maps).most_common(1)
    row = {
        "year": year,
        "fires": len(maps),
        "burned_ha": round(burned_ha, 3),
        **{f"{each.name}_ha": round(float(by_class[each.value]), 3) for each in classes.FOUR},
        "high_share": round(float(by_class[_HIGH] / by_class.sum()), 4) if by_class.any() else None,
        "mean_dnbr": _mean([(each.mean_dnbr, sum(each.area_ha)) for each in maps]),
        "sensor": instruments[0][0] if instruments else None,
    }
    of_pairs = ("confidence", "pre_lag_days", "post_lag_days") if pairs else ()
    return row | {key: _mean([(getattr(pair, key), pair.area_ha) for pair in pairs]) for key in of_pairs}


def _reburn_row(fire: Mapped, hectares: np.ndarray, categories: Sequence[Category]) -> Row:
    return {
        "fire_id": fire.fire_id,
        "fire_name": fire.name,
        "start": str(fire.start),
        "burned_ha": round(float(hectares.sum()), 3),
        "reburned_ha": round(float(hectares[1:].sum()), 3),
        **{
            f"earlier_{c.name}_ha": round(float(hectares[c.value + 1]), 3)
            for c in categories
            if classes.four_by_name(c.name) != 1
        },
        "earlier_not_seen_ha": round(float(hectares[1]), 3),
    }


def _warnings(maps: Sequence[Mapped], years: Sequence[Row]) -> list[str]:
    mapped = [row for row in years if row["fires"]]
    changes = [
        f"{a['sensor']} to {b['sensor']} in {b['year']}"
        for a, b in pairwise(mapped)
        if a["sensor"] != b["sensor"]
    ]
    warnings: list[str] = [Notice("sensor_changes", changes=listed(changes))] * bool(changes)
    if not changes and len({each.instrument for each in maps}) > 1:
        warnings.append(
            "The fires were not all mapped with one sensor, so their values differ a little for that alone."
        )
    if empty := [row["year"] for row in years if not row["fires"]]:
        warnings.append(Notice("empty_years", years=listed(empty, 10)))
    if len({each.scheme for each in maps}) > 1:
        warnings.append(Notice("mixed_breaks"))
    if doubtful := [each.fire_id for each in maps if each.is_doubtful]:
        warnings.append(Notice("doubtful_maps", count=len(doubtful), fires=listed(doubtful)))
    outlines = [each.rasters.outline for each in maps]
    if len({geo.utm_crs(outline)[-2:] for outline in outlines}) > 3 and not crs_for(outlines):
        warnings.append(
            "The fires span many UTM zones. Unless you gave a `crs` that suits them, the far ones are "
            "distorted."
        )
    return warnings
