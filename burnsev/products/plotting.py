"""The Matplotlib plot of a layer with its legend."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from burnsev.core import classes, geo
from burnsev.core.extras import require
from burnsev.errors import InputError
from burnsev.products import pictures
from burnsev.products.record import ATTRIBUTE, Record, grid_of

_MOST_PIXELS = 2000  # Across.


def draw(product: xr.Dataset, layer: str | None, axes: Any) -> Any:
    """Draw one of a product's layers on `axes`, or on a new figure, and give the axes."""
    require("plot", "Plotting")
    from matplotlib import colors, patches, pyplot

    grid, record = grid_of(product), Record.of(product) if ATTRIBUTE in product.attrs else None
    names = [str(name) for name, variable in product.data_vars.items() if variable.dims == ("y", "x")]
    if not names:
        raise InputError("The product has no single map", "Choose one first, as with .sel(year=2023).")
    if (layer := layer or ("severity" if "severity" in names else next(iter(names), ""))) not in names:
        raise InputError(f"The product has no layer {layer!r}", f"Choose from {', '.join(names)}.")
    step, about = -(-max(grid.shape) // _MOST_PIXELS), product[layer].attrs
    shown = product[[layer, *({"mask"} & set(names) if layer == "severity" else ())]]
    shown = shown.isel(x=slice(None, None, step), y=slice(None, None, step)).compute()
    values, (west, south, east, north) = shown[layer].values, grid.outline.bounds
    place = {"extent": (west, east, south, north), "interpolation": "nearest"}
    axes = pyplot.subplots(figsize=(8, 6), layout="constrained")[1] if axes is None else axes
    if "flag_colors" in about:
        legend = zip(
            about["flag_values"], about["flag_meanings"].split(), about["flag_colors"].split(), strict=True
        )
        rows = [
            (values == value, name.replace("_", " ").capitalize(), colour) for value, name, colour in legend
        ][::-1]
        for gap in (classes.WATER, classes.NO_OBSERVATION) if "mask" in shown and layer != "mask" else ():
            if (where := shown["mask"].values == gap.value).any():
                rows.append((where, gap.title, f"#{gap.colour}"))
        image = np.zeros((*values.shape, 4))
        for where, _, colour in rows:
            image[where] = colors.to_rgba(colour)
        axes.imshow(image, **place)
        handles = [patches.Patch(facecolor=colour, edgecolor="0.4", label=title) for _, title, colour in rows]
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False)
    else:
        least, most = about.get("valid_range", (-np.inf, np.inf))
        values = np.where((least <= values) & (values <= most), values, np.nan)
        axes.set_facecolor("0.85")  # No value must not look like no change.
        low, high, ramp = pictures.scale_of(layer, values)
        if not (values < 0).any():
            low, ramp = 0, pictures.SEQUENTIAL if layer == "cbi" else pictures.VIRIDIS
        scale = colors.LinearSegmentedColormap.from_list(layer, [f"#{colour}" for colour in ramp])
        units = "" if about.get("units", "1") == "1" else f" ({about['units']})"
        axes.figure.colorbar(
            axes.imshow(values, scale, vmin=low, vmax=high, **place), ax=axes, label=layer + units
        )
    for ring in shapely.get_rings(geo.polygons(geo.project(record.perimeter, grid.crs))) if record else ():
        axes.plot(*ring.xy, color="black", linewidth=0.7)
    title = (
        f"{record.title}{', edited' if record.edited_from else ''}" if record else product.attrs.get("title")
    )
    axes.set_title(
        "\n".join(filter(None, (title, about.get("long_name", layer)))), parse_math=False, wrap=True
    )
    system = geo.parse_crs(grid.crs)
    axes.set(xlim=(west, east), ylim=(south, north), xlabel=system.name.replace("unknown", ""))
    axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)) if system.is_geographic else 1)
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.tick_params("x", labelrotation=30)
    return axes
