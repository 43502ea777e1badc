"""What another package can add to burnsev: a method, a sensor or an export format.

The package names each in an entry point, and the entry point's name becomes the one that users give:

    [project.entry-points."burnsev.methods"]
    lowest = "my_package:LOWEST"

The other groups are `burnsev.sensors` and `burnsev.exports`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

__all__ = ["ExportFormat", "Method", "Sensor"]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A way to get each pixel's NBR before and after a fire.

    burnsev chooses the windows and scenes, and afterwards subtracts the ring's offset, makes the classes and
    publishes the product.

    Attributes:
        composite: Is called as `composite(before, after, **settings)` for one block of pixels at a time. Each
            is a DataArray of reflectance as (time, band, y, x), with NaN where QA masks it. It returns the
            NBR before and the NBR after, each as (y, x).
        description: What is subtracted from what, in words for the report.
        bands: Any that it needs besides `nir` and `swir2`.
        settings: Its own settings, each with its default, which also gives its type.
        revision: Raise this when a change alters results, so that stored products are made again.
    """

    composite: Callable[..., tuple[Any, Any]]
    description: str
    bands: tuple[str, ...] = ()
    settings: Mapping[str, bool | int | float | str] = field(default_factory=dict)
    revision: int = 1


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """A source of scenes, as its STAC Items describe them.

    Attributes:
        title: Its name in reports.
        pattern: A regular expression that matches its Items' id, collection or platform, in small letters.
        assets: The asset key of each band: `nir`, `swir2`, any of `blue`, `green`, `red` and `swir1`, and
            `qa` if it has a QA band.
        pixel_m: The width of a pixel, in metres.
        scale: Reflectance is the stored number times this, plus `offset`, unless the Item states its own.
        offset: See `scale`.
        valid: The lowest and the highest stored number that is a measurement.
        qa: Takes an integer array of QA values, and returns three boolean arrays: those that are masked
            (cloud, snow or no data), those that are cloud shadow, and those that are water.
        credit: The notice that its licence asks for.
    """

    title: str
    pattern: str
    assets: Mapping[str, str]
    pixel_m: float
    scale: float
    offset: float = 0
    valid: tuple[float, float] = (1, 65534)
    qa: Callable[[Any], tuple[Any, Any, Any]] | None = None
    credit: str = ""


@dataclass(frozen=True, kw_only=True)
class ExportFormat:
    """A way to write a fire's product as other files.

    Attributes:
        write: Is called as `write(product, folder, **settings)`, with a Dataset as `burnsev.open_product`
            gives it and the Path of an empty folder. Whatever it leaves there is copied to the destination.
        settings: Its own settings, each with its default, which also gives its type.
    """

    write: Callable[..., None]
    settings: Mapping[str, bool | int | float | str] = field(default_factory=dict)
