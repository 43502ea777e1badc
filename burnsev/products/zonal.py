"""The area of each class in each zone, and the ground that is both steep and badly burned."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from burnsev.core.classes import Category
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError
from burnsev.imagery.ancillary.dem import Dem
from burnsev.imagery.ancillary.zones import Zones
from burnsev.notices import Notice
from burnsev.products.class_maps import OUTSIDE, UNSEEN, WATER

STEEP_DEGREES = 23  # From which debris flows begin, after Staley et al. 2017.
PER_HECTARE = {"ha": 1.0, "acres": 1 / 0.40468564224}
WHOLE, NO_ZONE = "(whole fire)", "(no zone)"

_MODERATE = 3
# After the hectares of each of the 256 codes.
_DNBR, _VALUED, _STEEP, _SLOPED, _SHARED = range(256, 261)

Tally = dict[str | None, np.ndarray]  # By zone. None is the whole fire.


def units_factor(units: str) -> float:
    """Give the number of `units` in a hectare."""
    if units not in PER_HECTARE:
        raise InputError(f"Unknown units {units!r}", "Choose ha or acres.")
    return PER_HECTARE[units]


@dataclass(frozen=True)
class Zoning:
    """The zones, the DEM and the classes by which one map is summed."""

    grid: Grid
    categories: tuple[Category, ...]
    in_four: Mapping[int, int]
    zones: Zones | None
    dem: Dem | None
    notes: tuple[str, ...] = ()

    def tally(self, block: Block, codes: np.ndarray, dnbr: np.ndarray | None) -> Tally:
        """Sum one block of the map."""
        if not (inside := codes != OUTSIDE).any():
            return {}
        grid = self.grid[block]
        hectares, nothing = grid.pixel_areas_ha(), np.zeros(codes.shape, bool)
        valued = nothing if dnbr is None else np.isfinite(dnbr) & (codes < WATER.value)
        slopes = self.dem.slopes(grid) if self.dem else np.full(codes.shape, np.nan, np.float32)
        is_bad = np.isin(codes, [code for code, four in self.in_four.items() if four >= _MODERATE])
        pieces = list(self.zones.pieces(block)) if self.zones else []
        covers = np.zeros(codes.shape, np.uint16)
        for _, part, within in pieces:
            covers[part] += within
        # In the order of the places after the codes.
        factors = (
            nothing if dnbr is None else np.where(valued, dnbr, 0),
            valued,
            is_bad & (slopes >= STEEP_DEGREES),
            np.isfinite(slopes),
            covers > 1,
        )
        everywhere = slice(None), slice(None)
        others = [(None, everywhere, inside), *([(NO_ZONE, everywhere, covers == 0)] if self.zones else [])]
        tally: Tally = {}
        for name, part, within in (*pieces, *others):
            if (chosen := within & inside[part]).any():
                own = hectares[part][chosen]
                sums = [(own * factor[part][chosen]).sum() for factor in factors]
                tally[name] = np.append(np.bincount(codes[part][chosen], own, 256), sums)
        return tally

    def summed(self, tallies: Iterable[Tally]) -> "ZoneAreas":
        """Add up the blocks."""
        total: Tally = {None: np.zeros(_SHARED + 1)}
        for tally in tallies:
            for name, part in tally.items():
                total[name] = total.get(name, 0) + part
        whole, notes = total.pop(None), list(self.notes)
        size = whole[:256].sum()
        if whole[_SHARED]:
            notes.append(Notice("zones_overlap", hectares=whole[_SHARED]))
        if NO_ZONE in total:
            notes.append(Notice("no_zone", hectares=total[NO_ZONE][:256].sum()))
            notes += [Notice("zones_miss")] * (len(total) == 1)
        has_slope = bool(whole[_SLOPED] and self.in_four)
        if self.dem and not self.in_four:
            notes.append("No zone is ranked, since no class is called moderate or high. `codes` names them.")
        elif self.dem and (lacking := size - whole[_SLOPED]) > 0.001 * size:
            notes.append(Notice("dem_misses", hectares=lacking))
        sums = {str(name): own for name, own in total.items()} if self.zones else {WHOLE: whole}
        order = sorted(
            sums, key=lambda name: (name == NO_ZONE, -sums[name][_STEEP], -sums[name][:256].sum(), name)
        )
        return ZoneAreas(self.categories, {name: sums[name] for name in order}, has_slope, notes, whole)


class ZoneTable(NamedTuple):
    """Zones' areas as a person reads them."""

    headings: list[str]
    rows: list[list[Any]]
    notes: list[str]
    total: list[Any]  # Of the whole fire, in which ground that lies in two zones counts once.


@dataclass(frozen=True)
class ZoneAreas:
    """One map's sums by zone, with the most steep and badly burned ground first, or else the largest."""

    categories: tuple[Category, ...]
    sums: Mapping[str, np.ndarray]
    has_slope: bool
    notes: list[str]
    whole: np.ndarray

    def rows(self, units: str = "ha") -> list[dict[str, Any]]:
        """Give a row for each zone, with areas under keys that end in `units`."""
        factor, rows = units_factor(units), []
        for rank, (zone, sums) in enumerate(self.sums.items(), 1):
            areas = np.round(sums * factor, 3).tolist()
            by_name = dict.fromkeys((each.name for each in self.categories), 0.0)
            for each in self.categories:
                by_name[each.name] += areas[each.value]
            rows.append(
                {
                    "zone": zone,
                    f"area_{units}": by_name,
                    f"water_{units}": areas[WATER.value],
                    f"no_clear_look_{units}": areas[UNSEEN.value],
                    f"total_{units}": round(float(sums[:256].sum() * factor), 3),
                    "mean_dnbr": round(float(sums[_DNBR] / sums[_VALUED]), 4) if sums[_VALUED] else None,
                    f"steep_burned_{units}": areas[_STEEP] if self.has_slope else None,
                    "rank": rank if self.has_slope and zone != NO_ZONE else None,
                }
            )
        return rows

    def table(self, units: str) -> ZoneTable:
        """Lay the rows out with titles. A column that is empty throughout is left out."""
        rows = self.rows(units) + replace(self, sums={WHOLE: self.whole}).rows(units)
        titles = {each.name: each.title for each in self.categories}
        columns = {title: [row[f"area_{units}"][name] for row in rows] for name, title in titles.items()}
        optional = {
            WATER.title: f"water_{units}",
            "Not seen": f"no_clear_look_{units}",
            "Total": f"total_{units}",
            "Steep and burned": f"steep_burned_{units}",
        }
        for title, key in optional.items():
            if any(values := [row[key] for row in rows]) or (key.startswith("steep") and self.has_slope):
                columns[title] = values
        *lines, total = map(list, zip([*self.sums, "Total"], *columns.values(), strict=True))
        return ZoneTable(["Zone", *columns], lines, self.notes, total)
