"""The values of published products at field plots."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import shapely

from burnsev.analysis.positions import Positions
from burnsev.annual.seasons import Mapped
from burnsev.core.geo import Bounds
from burnsev.core.indices import CHANGES
from burnsev.core.names import CLASSIFIED, EDITED
from burnsev.errors import InputError, UnreadableError, listed
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.storage import Store
from burnsev.io.tables.table import column_key
from burnsev.products.catalog import fire_collections, list_entries
from burnsev.products.points import sample_raster
from burnsev.products.slot import Slot
from burnsev.validation.plots import Values

BUFFERS_M = (0, 20, 30)
MAX_BUFFER_M = 2000

_CHANGES = CHANGES | {"dnbr_evi", "dnbr_mt"}


@dataclass(frozen=True)
class Measure:
    """A column, or a layer of a kind of product, that is compared with CBI."""

    index: str
    sensor: str | None = None
    series: str | None = None
    buffer_m: float | None = None

    @property
    def title(self) -> str:
        """Its name in tables and messages."""
        where = f"{self.buffer_m:g} m" if self.buffer_m else "point"
        return f"{self.index}, {self.sensor} {self.series}, {where}" if self.sensor else self.index


def sample_products(
    root: Store,
    positions: Positions,
    surveyed: Sequence[date | None] | None,
    wanted: np.ndarray,
    layers: Sequence[str],
    buffers: Sequence[float],
) -> dict[Measure, Values]:
    """Sample the fire products in a catalog at field plots.

    Args:
        root: The catalog of products.
        positions: Where the plots are.
        surveyed: Each plot's survey date, which chooses among fires and periods, or None if there are none.
        wanted: A mask of the plots to sample, of shape (plot,).
        layers: The layers to sample. With none, every layer of change is sampled.
        buffers: The radii to average over, in metres. 0 takes the pixel under the plot.

    Returns:
        The plots' values for each layer, kind of product and buffer.
    """
    if not all(0 <= metres <= MAX_BUFFER_M for metres in buffers):
        raise InputError("A buffer is out of range", f"Give `buffer` from 0 to {MAX_BUFFER_M} m.")
    longitude, latitude = (np.where(wanted, values, np.nan) for values in positions.lonlat())
    boxes = _boxes(root)
    near = {slot: hit for slot, box in boxes.items() if (hit := _within(box, longitude, latitude)).any()}
    other_way = positions.lonlat(swapped=True)
    swapped = wanted & np.any([_within(box, *other_way) for box in boxes.values()], axis=0)
    if not near:
        if swapped.any():
            raise InputError("The plots' coordinates are swapped", "Longitude, or x, comes first.")
        raise InputError(f"No plot lies in a product of {root.url()}", "Check their coordinates and `crs`.")
    swapped &= ~np.any(list(near.values()), axis=0)
    lost = dict.fromkeys(np.flatnonzero(wanted).tolist(), "it lies outside every product")
    lost |= dict.fromkeys(np.flatnonzero(swapped).tolist(), "its coordinates are swapped") | positions.missing

    kinds: dict[tuple[str, str, str], list[tuple[Mapped, np.ndarray]]] = defaultdict(list)
    for slot, hit in near.items():
        if stored := slot.product():
            product = Mapped.of(stored)
            properties = product.properties
            period = None if surveyed or not properties.period else f"p{properties.period:02}"
            series = " ".join(
                filter(
                    None,
                    (
                        properties.preset,
                        period,
                        properties.name,
                        properties.edited_from and EDITED,
                        CLASSIFIED if properties.classified_from else None,
                    ),
                )
            )
            kinds[properties.sensor, series, properties.index].append((product, np.flatnonzero(hit)))

    found: dict[Measure, Values] = {}
    keys, offered = {column_key(name) for name in layers}, dict[str, None]()
    for (sensor, series, _), products in sorted(kinds.items()):
        chosen, refused = _choose(products, longitude, latitude, surveyed)
        own = dict.fromkeys(key for product, _ in products for key in product.rasters.hrefs)
        offered |= own
        for key in own:
            is_change = key in _CHANGES or key.startswith("s95_") or key == products[0][0].properties.layer
            if column_key(key) in keys if keys else is_change:
                values, failed = _sample(chosen, key, longitude, latitude, buffers)
                for metres, row in zip(buffers, values, strict=True):
                    why = lost | refused | failed
                    missing = {n: text for n, text in why.items() if np.isnan(row[n])}
                    found[Measure(key, sensor, series, metres)] = Values(row, missing)
    lacking = [name for name in layers if column_key(name) not in map(column_key, offered)]
    if lacking or not found:
        which = f"no {listed(lacking) or 'layer of change'}"
        raise InputError(
            f"The products at the plots have {which}", f"Give `index` one of {listed(list(offered), 30)}."
        )
    return found


def _boxes(root: Store) -> dict[Slot, Bounds]:
    boxes = {entry.slot: entry.bbox for name in fire_collections(root) for entry in list_entries(root, name)}
    if not boxes:
        raise InputError(
            f"{root.url()} holds no burnsev products", "Give the `out` of an earlier burnsev map."
        )
    return boxes


def _within(box: Sequence[float], longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    west, south, east, north = box
    return ((longitude - west) % 360 <= (east - west) % 360) & (south <= latitude) & (latitude <= north)


def _choose(
    products: Sequence[tuple[Mapped, np.ndarray]],
    longitude: np.ndarray,
    latitude: np.ndarray,
    surveyed: Sequence[date | None] | None,
) -> tuple[list[tuple[Mapped, list[int]]], dict[int, str]]:
    """Choose each plot's product: that of the last fire before its survey, and of the survey's period.

    It gives the products with their plots, and the reasons for which plots were refused.
    """
    options: dict[int, list[tuple[bool, str, int]]] = defaultdict(list)
    refused: dict[int, str] = {}
    for number, (product, plots) in enumerate(products):
        properties = product.properties
        inside = shapely.intersects_xy(product.outline, longitude[plots], latitude[plots])
        for plot, is_inside in zip(plots.tolist(), inside.tolist(), strict=True):
            day = surveyed[plot] if surveyed else None
            if day and properties.start and day < properties.start:
                refused.setdefault(plot, f"it was surveyed on {day}, before the fire")
            elif (
                surveyed
                and properties.period
                and not (day and properties.post_window and day in properties.post_window)
            ):
                refused[plot] = f"no period holds its survey date, {day}" if day else "it has no survey date"
            else:
                options[plot].append((is_inside, str(properties.start or ""), number))
    chosen = defaultdict(list)
    for plot, found in options.items():
        starts = sorted({start for is_inside, start, _ in found if is_inside})
        if len(starts) > 1 and not (surveyed and surveyed[plot]):
            refused[plot] = f"it burned on {listed(starts)}, and has no survey date"
        else:
            chosen[max(found)[2]].append(plot)
    return [(products[number][0], plots) for number, plots in chosen.items()], refused


def _sample(
    chosen: Sequence[tuple[Mapped, list[int]]],
    key: str,
    longitude: np.ndarray,
    latitude: np.ndarray,
    buffers: Sequence[float],
) -> tuple[np.ndarray, dict[int, str]]:
    """Give a layer's values as (buffer, plot), and what it means if a plot has no value."""
    values, why = np.full((len(buffers), len(longitude)), np.nan), dict[int, str]()
    for product, plots in chosen:
        why |= dict.fromkeys(plots, f"{product.id} has no data there")
        if href := product.rasters.hrefs.get(key):
            try:
                file, places = File.at(href, Access()), (longitude[plots], latitude[plots])
                for position, means in sample_raster(file, product.rasters.grid, *places, buffers):
                    values[:, plots[position]] = means
            except UnreadableError as error:
                why |= dict.fromkeys(plots, error.cause)
    return values, why
