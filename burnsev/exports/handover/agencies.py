"""Exports in the conventions of MTBS and BAER, and as inputs of the USGS's wildcat. None is official."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from burnsev.analysis.filled_dnbr import filled_dnbr
from burnsev.core import classes, geo
from burnsev.core.grid import Block, Grid
from burnsev.exports.handover.fire_map import FireMap
from burnsev.exports.handover.polygons import outline_of, write_layer, write_perimeter
from burnsev.exports.handover.rasters import NO_NUMBER, Read, thousandths, write_ramp, write_raster
from burnsev.products.class_maps import MTBS, UNSEEN, WATER, read_layer, require_layers
from burnsev.products.pictures import DIVERGING
from burnsev.products.zonal import PER_HECTARE

BARC4 = tuple(replace(own, colour=theirs.colour) for own, theirs in zip(classes.FOUR, MTBS, strict=False))
_GREENER, _NOT_MAPPED, _UNUSED = 5, 6, 9999

_WILDCAT_BUFFER_M = 3500  # By default it works within 3 km of the perimeter.


def _disclaimer(whose: str) -> str:
    return (
        f"Made by burnsev in the format of {whose}. It is not their product, and they have not reviewed it."
    )


def _stem(fire: FireMap) -> str:
    """Give the start of the files' names: "burnsev", the fire, and the days of its nearest scenes."""
    days = (f"{day:%Y%m%d}" for day in (*fire.own.days("pre")[-1:], *fire.own.days("post")[:1]))
    return "_".join(["burnsev", fire.fire.lower(), *days])


def _four_table(fire: FireMap) -> np.ndarray:
    """Make a table from the map's codes to the agencies' four classes. Warn if the map has another number."""
    table = np.zeros(256, np.uint8)
    table[1 : len(fire.scheme.categories) + 1] = fire.scheme.in_four
    if len(fire.scheme.categories) != len(classes.FOUR):
        fire.warnings.append(f"The map does not have four classes. {fire.four_rule}")
    return table


def _raw_dnbr(fire: FireMap, grid: Grid) -> np.ndarray:
    """Read dNBR with its offset added back, whether that was one number, one for each pair or a layer."""
    product, dnbr = fire.product, read_layer(fire.product, "dnbr", grid)
    if fire.own.settings.get("offset") == "matched":
        require_layers(product, "dnbr_offset")
        return dnbr + read_layer(product, "dnbr_offset", grid)
    if len(fire.own.pairs) > 1:
        require_layers(product, "iteration")
        offsets = np.zeros(256)
        offsets[[pair.iteration for pair in fire.own.pairs]] = [pair.offset_dnbr for pair in fire.own.pairs]
        return dnbr + offsets[read_layer(product, "iteration", grid)]
    return dnbr + fire.own.offset


def _write_index(fire: FireMap, name: str, read: Read, said: str, grid: Grid | None = None) -> None:
    write_raster(fire, name, "int16", NO_NUMBER, lambda part: thousandths(read(part)), said, grid=grid)
    write_ramp(fire, name, -1000, 1000, DIVERGING)


def mtbs(fire: FireMap) -> None:
    """Write dNBR, RdNBR, the six classes and the boundary."""
    product, stem, said = fire.product, _stem(fire), _disclaimer("MTBS")
    require_layers(product, "dnbr", "rdnbr")
    table = _four_table(fire)
    table[1 : fire.scheme.regrowth + 1], table[[WATER.value, UNSEEN.value]] = _GREENER, _NOT_MAPPED

    def six(grid: Grid) -> np.ndarray:
        values = table[fire.classes.codes(grid)]
        if fire.settings.greener is None:
            return values
        is_greener = thousandths(_raw_dnbr(fire, grid)) <= round(1000 * fire.settings.greener)
        return np.where(np.isin(values, (1, _GREENER)), np.where(is_greener, _GREENER, 1), values)

    _write_index(fire, f"{stem}_dnbr.tif", partial(_raw_dnbr, fire), said)
    _write_index(fire, f"{stem}_rdnbr.tif", partial(read_layer, product, "rdnbr"), said)
    write_raster(fire, f"{stem}_dnbr6.tif", "uint8", 0, six, said, MTBS)
    cells = {key: [value] for key, value in _boundary_fields(fire, said).items()}
    write_layer(fire, fire.path(f"{stem}_burn_bndy.shp"), None, outline_of(fire), cells, product.grid.crs)
    fire.write_notes(
        f"{stem}_mtbs.txt",
        said,
        "dnbr is times 1000, with no offset subtracted. rdnbr is times 1000, with the offset subtracted. "
        "In dnbr6, 1 is "
        "unburned to low, 2 low, 3 moderate, 4 high, 5 greener, and 6 water or not seen.",
        fire.four_rule + " Classes of regrowth count as 5." * bool(fire.scheme.regrowth),
    )


def _boundary_fields(fire: FireMap, said: str) -> dict[str, object]:
    own, scheme = fire.own, fire.scheme
    longitude, latitude = geo.centre(fire.product.outline)
    # Their thresholds are on raw dNBR. Breaks on another index have no such number.
    low, moderate, high = (
        round(1000 * (b + own.offset)) if scheme.index == "dnbr" else _UNUSED for b in scheme.four_breaks
    )
    greener = (
        scheme.breaks[scheme.regrowth - 1] + own.offset
        if scheme.regrowth and scheme.index == "dnbr"
        else None
    )
    greener = greener if fire.settings.greener is None else fire.settings.greener
    return {
        "Event_ID": own.fire_id,
        "Incid_Name": fire.title,
        "Incid_Type": "Prescribed Fire" if own.prescribed else "Wildfire",
        "Map_Prog": "burnsev",
        "Asmnt_Type": str(own.settings.get("assessment") or "").title(),
        "BurnBndAc": round(own.total_ha * PER_HECTARE["acres"]),
        "BurnBndLat": f"{latitude:.3f}",
        "BurnBndLon": f"{longitude:.3f}",
        "Ig_Date": np.datetime64(own.start or "NaT", "D"),
        "Pre_ID": " ".join(scene.id for scene in own.scenes if scene.side == "pre"),
        "Post_ID": " ".join(scene.id for scene in own.scenes if scene.side == "post"),
        "dNBR_offst": round(1000 * own.offset),
        "IncGreen_T": -_UNUSED if greener is None else round(1000 * greener),
        "Low_T": low,
        "Mod_T": moderate,
        "High_T": high,
        "Comment": said,
    }


def _write_barc4(fire: FireMap, name: str, said: str) -> None:
    table = _four_table(fire)
    write_raster(fire, name, "uint8", 0, lambda grid: table[fire.classes.codes(grid)], said, BARC4)
    if fire.own.no_clear_look_ha:
        fire.warnings.append(
            f"{fire.own.no_clear_look_ha:,.1f} ha were not seen. They have no data, and are not unburned."
        )


def baer(fire: FireMap) -> None:
    """Write BARC256 and BARC4."""
    stem, said = _stem(fire), _disclaimer("the BAER teams' BARC")
    require_layers(fire.product, "dnbr")

    def barc256(grid: Grid) -> np.ndarray:
        dnbr = read_layer(fire.product, "dnbr", grid)
        return np.where(np.isfinite(dnbr), np.clip(np.rint((1000 * dnbr + 275) / 5), 1, 255), 0)

    write_raster(fire, name := f"{stem}_barc256.tif", "uint8", 0, barc256, said)
    write_ramp(fire, name, 55, 255, [each.colour for each in BARC4])
    _write_barc4(fire, f"{stem}_barc4.tif", said)
    breaks = ", ".join(f"{(1000 * limit + 275) / 5:.0f}" for limit in fire.scheme.four_breaks)
    fire.write_notes(
        f"{stem}_baer.txt",
        said,
        "barc256 is (dNBR x 1000 + 275) / 5 after the offset, rounded and kept from 1 to 255. In barc4, 1 "
        "is unburned, "
        "2 low, 3 moderate and 4 high. In both, 0 is no data.",
        fire.four_rule + f" On barc256, the breaks are {breaks}." * (fire.scheme.index == "dnbr"),
    )


def wildcat(fire: FireMap) -> None:
    """Write a project folder's perimeter, dNBR and severity, under the names that wildcat looks for."""
    project, said = (
        f"{fire.stem}_wildcat",
        "Made by burnsev as an input of wildcat. It is no soil burn severity map.",
    )
    require_layers(fire.product, "dnbr")
    write_perimeter(fire, fire.path(f"{project}/inputs/perimeter.shp"))
    own = fire.product.grid
    margin = math.ceil(_WILDCAT_BUFFER_M / min(own.pixel_size_m()))
    wider = own[Block(-margin, -margin, own.height + margin, own.width + margin)]
    filled = filled_dnbr(fire.product)
    _write_index(fire, f"{project}/inputs/dnbr.tif", lambda g: filled(g, fire.classes.codes(g)), said, wider)
    _write_barc4(fire, f"{project}/inputs/severity.tif", said)
    fire.write_notes(
        f"{project}/README.txt",
        said,
        "dnbr is times 1000, after the offset. In severity, 1 is unburned, 2 low, 3 moderate and 4 high.",
        "wildcat averages dnbr over each catchment, and skips pixels with no data. So it is 0 outside the "
        "perimeter wherever it was not measured, to 3.5 km. Ground that was given a class by hand, and has "
        "no dNBR, has the median of its class.",
        "wildcat also needs a DEM of about 10 m and the soil's KF factors, which you add to inputs.",
        fire.four_rule,
    )
