"""Bringing two maps of classes to one legend, so that they can be compared."""

import re
from dataclasses import dataclass

import numpy as np

from burnsev.core import classes
from burnsev.core.grid import Grid
from burnsev.errors import InputError, listed
from burnsev.io.rasters.user_band import Band
from burnsev.products.class_maps import MTBS, ClassMap

_SETTINGS = "codes_a", "codes_b"
# Names of ground whose severity is not known, and the name of a class that says only that it burned.
_GAP = re.compile(r"not_mapped|no_?data|no_clear|mask|cloud|water|background|outside")
_BURNED = re.compile(r"burn(ed|t)")


@dataclass(frozen=True)
class ClassRaster:
    """A Source that is a map of classes, in the legend that it shares with the other."""

    name: str
    grid: Grid
    own: ClassMap
    common: dict[int, int]  # The legend's code for each of its own. Any other is no data.
    legend: dict[int, str]

    def layers(self, grid: Grid) -> np.ndarray:
        """Read the legend's codes as (1, y, x), with NaN for no data."""
        table = np.full(256, np.nan, np.float32)
        table[list(self.common)] = list(self.common.values())
        return table[self.own.codes(grid)][None]

    def value(self, means: np.ndarray) -> np.ndarray:
        """Give the mean code."""
        return means[0]


def in_common_classes(
    bands: tuple[Band, Band], codes: tuple[str | None, str | None], notes: list[str]
) -> list[ClassRaster]:
    """Open two rasters of classes in one legend, or raise if the meaning of a code cannot be known.

    Maps with the same classes keep them. Others are brought to the usual four, or to burned and unburned if
    one has no more. `codes` names each one's codes, as "1=unburned,2=low". How they were read joins `notes`.
    """
    maps = [ClassMap.of_band(*each) for each in zip(bands, codes, _SETTINGS, strict=True)]
    if all(not each.is_named and max(each.present) == 1 for each in maps):
        maps = [ClassMap.of_band(band, "0=no,1=yes") for band in bands]
    names = [_names(*each) for each in zip(maps, bands, _SETTINGS, strict=True)]
    if set(names[0].values()) == set(names[1].values()):
        firsts = {name: code for code, name in reversed(names[0].items())}
        legend = {code: name for name, code in firsts.items()}
        tables = [{code: firsts[name] for code, name in each.items()} for each in names]
    else:
        is_binary = any(_BURNED.fullmatch(name) for each in names for name in each.values())
        legend = {1: "unburned", 2: "burned"} if is_binary else {c.value: c.name for c in classes.FOUR}
        tables = [_merged(*each, len(legend)) for each in zip(names, bands, _SETTINGS, strict=True)]
    for band, own, named, table in zip(bands, maps, names, tables, strict=True):
        notes += own.notes
        if moved := [
            f"{named[code]} as {legend[to]}" for code, to in table.items() if named[code] != legend[to]
        ]:
            notes.append(f"{band.name}: the comparison counts {', '.join(moved).replace('_', ' ')}.")
    return [
        ClassRaster(band.name, band.grid, own, table, legend)
        for band, own, table in zip(bands, maps, tables, strict=True)
    ]


def _names(own: ClassMap, band: Band, setting: str) -> dict[int, str]:
    """Name the codes of a map that are classes, or raise if nothing tells their meaning."""
    names = {each.value: each.name for each in own.categories}
    if all(re.fullmatch(r"class_\d+", name) for name in names.values()):
        # As everywhere, the user's own breaks for four classes stand for the usual four.
        if not own.is_named or list(names) != [each.value for each in classes.FOUR]:
            raise _unknown(band, list(names), setting)
        return {each.value: each.name for each in classes.FOUR}
    # Codes that stop short of 4 may as well begin at low, or count from 0.
    if not own.is_named and own.categories != MTBS and len(classes.FOUR) not in own.present:
        raise _unknown(band, list(own.present), setting)
    return {code: name for code, name in names.items() if not _GAP.search(name)}


def _merged(names: dict[int, str], band: Band, setting: str, highest: int) -> dict[int, int]:
    """Give each class its code among the usual four, of which those above `highest` are merged."""
    found = {
        code: 2 if _BURNED.fullmatch(name) else classes.four_by_name(name) for code, name in names.items()
    }
    if unknown := [f"{code} ({names[code]})" for code, four in found.items() if not four]:
        raise _unknown(band, unknown, setting)
    return {code: min(four, highest) for code, four in found.items() if four}


def _unknown(band: Band, codes: list[int] | list[str], setting: str) -> InputError:
    return InputError(
        f"Nothing says which severity these codes of {band.name} stand for: {listed(codes, 10)}",
        f"Name them, as in `{setting}=1=unburned,2=low,3=moderate,4=high`. Codes may share a name, and one "
        f"that you leave out is no data. If they are measurements, give `scale_{setting[-1]}=1`.",
    )
