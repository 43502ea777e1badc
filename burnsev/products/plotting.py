"""The Matplotlib plot of a layer with its legend."""

import textwrap
from typing import Any

import numpy as np
import shapely
import xarray as xr

from burnsev.core import classes, geo
from burnsev.core.dates import days_since
from burnsev.core.extras import require
from burnsev.core.grid import Grid
from burnsev.errors import InputError
from burnsev.products import pictures
from burnsev.products.record import ATTRIBUTE, Record, grid_of
from burnsev.products.report.drawings import round_down

_MOST_PIXELS = 2000  # Across.


def draw(product: xr.Dataset, layer: str | None, axes: Any) -> Any:
    """Draw one of a product's layers on `axes`, or on a new figure, and give the axes."""
    require("plot", "Plotting")
    from matplotlib import colors, patches, pyplot, ticker, transforms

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
    axes = pyplot.subplots(figsize=(6, 6.5), layout="constrained")[1] if axes is None else axes
    inches = axes.bbox.width / axes.figure.dpi
    size = 9 if inches > 4 else 7 if inches > 2 else 6  # In points.
    # The legend lies below the map, where it takes no width from a narrow panel.
    below = axes.transAxes + transforms.ScaledTranslation(0, -size / 36, axes.figure.dpi_scale_trans)
    label = classes.INDEX_TITLES.get(layer, layer)
    if layer == "burn_date":  # Its other values are codes, and a fire may burn into the next year.
        values, label = np.where(values > 0, values, np.nan), "Day of the year"
        about = {"long_name": "Day of burning"}
        if record and record.start:
            values, label = days_since(record.start, values), f"Days since {record.start}"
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
        tight = {
            "handlelength": 1,
            "handletextpad": 0.4,
            "columnspacing": 0.8,
            "labelspacing": 0.2,
            "borderpad": 0,
        }
        anchor = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend(
            handles=handles,
            ncols=max(int(inches * 8 / size), 1),
            fontsize=size,
            frameon=False,
            **anchor,
            **tight,
        )
    else:
        least, most = about.get("valid_range", (-np.inf, np.inf))
        values = np.where((least <= values) & (values <= most), values, np.nan)
        axes.set_facecolor("0.85")  # No value must not look like no change.
        low, high, ramp = pictures.scale_of(layer, values)
        if not (values < 0).any():
            low, ramp = 0, pictures.SEQUENTIAL if layer == "cbi" else pictures.VIRIDIS
        if layer == "burn_date" and (days := values[np.isfinite(values)]).size:
            low, high, ramp = days.min(), max(days.max(), days.min() + 1), pictures.VIRIDIS
        scale = colors.LinearSegmentedColormap.from_list(layer, [f"#{colour}" for colour in ramp])
        units = "" if about.get("units", "1") == "1" else f" ({about['units']})"
        drawn = axes.imshow(values, scale, vmin=low, vmax=high, **place)
        strip = axes.inset_axes((0.05, -0.04, 0.9, 0.04), transform=below)
        bar = axes.figure.colorbar(drawn, cax=strip, orientation="horizontal", ticks=ticker.MaxNLocator(4))
        bar.set_label(label + units, fontsize=size, labelpad=1)
        bar.ax.tick_params(labelsize=size, length=2, pad=1)
    for ring in shapely.get_rings(geo.polygons(geo.project(record.perimeter, grid.crs))) if record else ():
        axes.plot(*ring.xy, color="black", linewidth=0.7)
    title = (
        f"{record.title}{', edited' if record.edited_from else ''}" if record else product.attrs.get("title")
    )
    letters = int(max(inches, 1.4) * 125 / size)
    name = (inches < 4 and classes.INDEX_TITLES.get(layer)) or about.get("long_name", layer)
    lines = (textwrap.fill(str(line), letters) for line in (title, name) if line)
    axes.set_title("\n".join(lines), parse_math=False, fontsize=size + 1, pad=3)
    axes.set(xlim=(west, east), ylim=(south, north))
    axes.set_aspect(
        1 / np.cos(np.radians((south + north) / 2)) if geo.parse_crs(grid.crs).is_geographic else 1
    )
    _mark_degrees(axes, grid, size, 4 if inches > 4 else 2 if inches > 2 else 1)
    _draw_scale(axes, grid, size)
    return axes


def _mark_degrees(axes: Any, grid: Grid, size: float, most: int) -> None:
    """Tick longitudes along the bottom edge and latitudes along the left. The axes keep the map's CRS."""
    from matplotlib.ticker import MaxNLocator

    west, south, east, north = grid.outline.bounds
    x, y, to_degrees = (
        np.linspace(west, east, 50),
        np.linspace(south, north, 50),
        geo.transformer(grid.crs, geo.WGS84),
    )
    edges = (
        (axes.xaxis, x, np.unwrap(to_degrees.transform(x, np.full(50, south))[0], period=360), "EW"),
        (axes.yaxis, y, to_degrees.transform(np.full(50, west), y)[1], "NS"),
    )
    for axis, places, degrees, letters in edges:
        is_sound = (np.diff(degrees) > 0).all()  # An edge may leave the globe, or pass a pole.
        ticks = (
            MaxNLocator(max(most, 2), steps=[1, 2, 5, 10]).tick_values(degrees[4], degrees[-5])
            if is_sound
            else ()
        )
        ticks = [tick for tick in ticks if degrees[4] <= tick <= degrees[-5]][: most + (most > 1)]
        signed = ((tick + 180) % 360 - 180 for tick in ticks)
        labels = [f"{abs(round(tick, 6)):g}°{letters[int(tick < 0)]}" for tick in signed]
        axis.set_ticks(np.interp(ticks, degrees, places), labels)
    axes.tick_params(labelsize=size, length=2, pad=1)
    for label in axes.get_yticklabels():
        label.set(rotation=90, verticalalignment="center")


def _draw_scale(axes: Any, grid: Grid, size: float) -> None:
    """Draw a scale bar of a round length, of at most a third of the map's width."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    across_m = grid.pixel_size_m()[0]
    metres = round_down(grid.width * across_m / 3)
    label, length = (
        f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m",
        metres / across_m * grid.transform.a,
    )
    thick = abs(grid.height * grid.transform.e) / 120
    bar = AnchoredSizeBar(
        axes.transData,
        length,
        label,
        "lower left",
        0.3,
        0.3,
        size_vertical=thick,
        fontproperties={"size": size},
    )
    bar.patch.set(alpha=0.8, linewidth=0)
    axes.add_artist(bar)
