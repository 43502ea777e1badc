"""A map of severity classes, whether a product's or someone else's raster, read tile by tile."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from burnsev.core import classes, geo
from burnsev.core.classes import Category
from burnsev.core.grid import Block, Grid
from burnsev.errors import InputError, listed, redact
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.io.rasters.user_band import HIGHEST_CLASS, NO_CLASS, Band
from burnsev.products.product import Product

# Beside the classes' own codes.
WATER, UNSEEN, OUTSIDE = replace(classes.WATER, value=253), replace(classes.NO_OBSERVATION, value=254), 255

MTBS = (
    Category(1, "unburned_to_low", "Unburned to low", "006400"),
    Category(2, "low", "Low", "7fffd4"),
    Category(3, "moderate", "Moderate", "ffff00"),
    Category(4, "high", "High", "ff0000"),
    Category(5, "increased_greenness", "Increased greenness", "7fff00"),
    Category(6, "not_mapped", "Not mapped", "ffffff"),
)
_SCANNED = 2048


def codes_of(layers: Mapping[str, np.ndarray]) -> np.ndarray:
    """Join a product's `severity`, `mask` and `inside` into one layer of codes."""
    gaps = np.where(layers["mask"] == classes.WATER.value, np.uint8(WATER.value), np.uint8(UNSEEN.value))
    gaps[~layers["inside"] | (layers["mask"] == classes.OUTSIDE.value)] = OUTSIDE
    return np.where(layers["severity"] > 0, layers["severity"], gaps)


def read_layer(product: Product, key: str, grid: Grid, band: int = 1) -> np.ndarray:
    """Read one of a product's rasters onto any grid, with NaN or 0 for no data."""
    about = product.item["assets"][key].get("raster:bands", [{"data_type": "uint8"}])[0]
    dtype = np.dtype(about["data_type"])
    return reader.read(
        File.at(product.href(key), Access()), band, grid, dtype, np.nan if dtype.kind == "f" else 0
    )


def require_layers(product: Product, *keys: str) -> None:
    """Raise unless a product has classes and these rasters."""
    if not product.properties.classes:
        raise InputError(
            f"{redact(product.url)} has no severity classes",
            "Give a product of the composite or atlas method.",
        )
    if lacking := [key for key in keys if key not in product.layers]:
        raise InputError(
            f"{redact(product.url)} lacks {listed(lacking)}",
            "Map the fire again, with `index=nbr` and all its `assets`.",
        )


@dataclass(frozen=True)
class ClassMap:
    """Classes on a grid. `codes` reads them onto any grid, as bytes with `OUTSIDE` beyond the map."""

    name: str
    grid: Grid
    categories: tuple[Category, ...]
    in_four: Mapping[int, int]  # For each class that has one, its value among `classes.FOUR`.
    codes: Callable[[Grid], np.ndarray]
    dnbr: Callable[[Grid], np.ndarray] | None = None
    notes: list[str] = field(default_factory=list)
    is_named: bool = True  # If not, what its codes mean was guessed.
    present: tuple[int, ...] = ()  # Of a raster: the codes that it holds, with those that only fill it.

    @classmethod
    def of(cls, product: Product) -> "ClassMap":
        """Give a product's classes, with its water and its gaps if it has a mask."""
        require_layers(product, "severity")
        scheme = classes.scheme_for(product.properties.settings["classes"])
        outlines: dict[str, object] = {}

        def codes(grid: Grid) -> np.ndarray:
            severity = read_layer(product, "severity", grid)
            if "mask" not in product.layers or product.properties.mosaic_of:
                return np.where(severity > 0, severity, np.uint8(OUTSIDE))
            if grid.crs not in outlines:
                outlines[grid.crs] = geo.project(product.outline, grid.crs)
            mask = read_layer(product, "mask", grid)
            # Off its own grid, a pixel inside the outline may take a valid one from outside.
            inside = grid.mask(outlines[grid.crs]) & (mask != classes.VALID.value)
            return codes_of({"severity": severity, "mask": mask, "inside": inside})

        dnbr = partial(read_layer, product, "dnbr") if "dnbr" in product.layers else None
        in_four = dict(enumerate(scheme.in_four, 1))
        return cls(
            product.properties.fire_id or product.id, product.grid, scheme.categories, in_four, codes, dnbr
        )

    @classmethod
    def at(cls, location: str, names: str | None = None, band: str | None = None) -> "ClassMap":
        """Open any raster of classes. `names`, as "1=unburned,2=low", says what its codes mean."""
        return cls.of_band(Band.open(location, band, "`band`", ("severity",)), names)

    @classmethod
    def of_band(cls, band: Band, names: str | None = None, setting: str = "codes") -> "ClassMap":
        """Find a band's codes, tell its fill from its classes, and name those. `setting` gives `names`."""
        from burnsev.io.rasters import gdal

        present, notes = _codes_in(band), list[str]()
        named = _parse_names(names, setting) if names else gdal.class_names(band.file)
        fill = [code for code in present if code not in named] if names else _fill_among(present, band)
        if 0 in present and not names:
            fill = [
                code for code in fill if code or not _is_zero_a_class(present, fill, named, band, setting)
            ]
        if not (kept := [code for code in present if code not in fill]):
            raise InputError(
                f"{band.name} holds no classes", f"Check the file, or name its codes with `{setting}`."
            )
        if shown := [code for code in fill if code]:
            notes.append(f"{band.name}: {listed(shown)} is taken for no data, and not for a class.")
        if is_named := bool(names) or all(code in named for code in kept):
            order = sorted(
                set(named) if names else set(kept) | {code for code in named if 0 < code <= HIGHEST_CLASS}
            )
            categories = tuple(
                Category(
                    code,
                    re.sub(r"\W+", "_", named[code].lower()),
                    named[code].replace("_", " ").capitalize(),
                    classes.blend(n / max(len(order) - 1, 1)),
                )
                for n, code in enumerate(order)
            )
        else:
            categories = _usual_categories(kept, band.name)
            legend = ", ".join(f"{each.value} {each.title.lower()}" for each in categories)
            notes.append(
                f"{band.name} does not name its codes, so they are read as {legend}. `{setting}` sets others."
            )
        table = np.full(256, OUTSIDE, np.uint8)
        table[[each.value for each in categories]] = [each.value for each in categories]

        def codes(grid: Grid) -> np.ndarray:
            values = band.read(grid, OUTSIDE)
            return table[np.where((values >= 0) & (values < OUTSIDE), values, OUTSIDE).astype(np.uint8)]

        in_four = {each.value: four for each in categories if (four := classes.four_by_name(each.name))}
        name = band.name.rpartition(".")[0]
        return cls(name, band.grid, categories, in_four, codes, None, notes, is_named, tuple(present))

    def whole(self) -> np.ndarray:
        """Read all of the codes."""
        codes = np.empty(self.grid.shape, np.uint8)
        for block in self.blocks():
            codes[block.slices] = self.codes(self.grid[block])
        return codes

    def blocks(self) -> list[Block]:
        """Cut the map into blocks that are quick to read."""
        return list(self.grid.tiles(1024).values())


def _codes_in(band: Band) -> list[int]:
    present: set[float] = set()
    for block in band.grid.tiles(_SCANNED).values():
        values = np.unique(band.read(band.grid[block]))
        present |= set(values[np.isfinite(values) & ~np.isin(values, NO_CLASS)].tolist())
        if (
            band.scale != 1
            or len(present) > classes.MAX_BREAKS + 3
            or any(v % 1 or not 0 <= v < WATER.value for v in present)
        ):
            raise InputError(
                f"{band.name} holds an index or measurements, and not classes",
                "Give a raster of class codes.",
            )
    return sorted(map(int, present))


def _is_zero_a_class(
    present: list[int], fill: list[int], named: Mapping[int, str], band: Band, setting: str
) -> bool:
    """Tell by its name whether 0 is a class. Raise if it has none, and the classes may be counted from it."""
    if 0 in named:
        return bool(classes.four_by_name(named[0].lower()))
    last = max((code for code in present if code not in fill), default=0)
    # The usual codes end at 4 or later, and a file that has another value for no data has no need of 0.
    if (
        last > 1
        and not named
        and _usual_categories([last], band.name) != MTBS
        and (last < 4 or band.header.nodata)
    ):
        raise InputError(
            f"{band.name} has the codes {listed(present, 10)}, and does not say whether 0 is a class",
            f"Name them, as in `{setting}=0=unburned,1=low,2=moderate,3=high`. A code that you leave "
            "out is no data.",
        )
    return False


def _fill_among(present: list[int], band: Band) -> list[int]:
    """Find the codes that only fill the frame: 0, one that is drawn in black, or one far above the others."""
    from burnsev.io.rasters import gdal

    colours: Mapping[int, tuple[int, ...]] = {}
    with gdal.open_dataset(band.file) as dataset, suppress(ValueError):
        colours = dataset.colormap(band.number)
    black = [code for code in present if colours.get(code, (1,))[:3] == (0, 0, 0)]
    *lower, last = [0, *present]
    is_apart = len(lower) > 2 and lower[-1] <= len(MTBS) + 1 and last > lower[-1] + 4
    return sorted({0, *(black if len(black) < len(present) else ()), *([last] if is_apart else ())})


def _usual_categories(codes: list[int], name: str) -> tuple[Category, ...]:
    if codes[-1] <= len(MTBS) and ("dnbr6" in name.lower() or "mtbs" in name.lower()):
        return MTBS
    if 1 < codes[-1] <= len(classes.FOUR):
        return classes.FOUR
    return tuple(
        Category(code, f"class_{code}", f"Class {code}", classes.blend(code / codes[-1])) for code in codes
    )


def _parse_names(text: str, setting: str) -> dict[int, str]:
    pairs = [[part.strip() for part in pair.partition("=")[::2]] for pair in text.split(",")]
    if not all(code.isdecimal() and int(code) < WATER.value and name for code, name in pairs):
        raise InputError(f"Cannot read `{setting}` {text}", "Write it as 1=unburned,2=low,3=moderate,4=high.")
    return {int(code): name for code, name in pairs}
