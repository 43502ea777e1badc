"""Pictures of a result: false colour, and the severity map on its landscape."""

import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from PIL import Image

from burnsev.core import classes
from burnsev.core.grid import Block, Grid
from burnsev.products.assets import IMAGES, RECOVERY, falls_with_burn, palette

PREVIEW_PIXELS = 1100
THUMBNAIL_PIXELS = 512

SEQUENTIAL = ("ffffcc", "fed976", "fd8d3c", "e31a1c", "67001f")
VIRIDIS = ("440154", "3b528b", "21918c", "5ec962", "fde725")
DIVERGING = ("01665e", "80cdc1", "f7f7f7", "fe9929", "67001f")

DOUBT = (
    classes.Category(1, "sure", "One class", "c6dbef"),
    classes.Category(2, "two", "Either of two", "8c6bb1"),
    classes.Category(3, "more", "Three or more", "3f004b"),
)

_BLANK = 236
_IMAGE_WHITE = 150  # A reflectance of about 0.4.


@dataclass(frozen=True)
class Preview:
    """A few layers, thinned out to fit a page."""

    grid: Grid
    names: tuple[str, ...]

    @property
    def step(self) -> int:
        """The number of the grid's pixels from one of the preview's to the next."""
        return -(-max(self.grid.shape) // PREVIEW_PIXELS)

    def piece(self, block: Block, layers: Mapping[str, np.ndarray]) -> tuple[Block, dict[str, np.ndarray]]:
        """Thin out one block's layers, and give them with their place in the preview."""
        step = self.step
        place = Block(*(-(-edge // step) for edge in (block.top, block.left, block.bottom, block.right)))
        return place, {name: layers[name][block.every(step)].copy() for name in self.names}

    def joined(self, pieces: Iterable[tuple[Block, dict[str, np.ndarray]]]) -> dict[str, np.ndarray]:
        """Join the blocks' pieces into whole layers. Where there is no piece, they are NaN or 0."""
        shape = [-(-size // self.step) for size in self.grid.shape]
        layers: dict[str, np.ndarray] = {}
        for place, piece in pieces:
            for name, values in piece.items():
                if name not in layers:
                    layers[name] = np.full(shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
                layers[name][place.slices] = values
        return layers


def ramped(values: np.ndarray, low: float, high: float, colours: Sequence[str]) -> Image.Image:
    """Colour values along a ramp, and leave NaN blank.

    `colours` are RRGGBB, spaced evenly from `low` to `high`.
    """
    stops = np.array([list(bytes.fromhex(colour)) for colour in colours])
    table = [np.interp(np.arange(255), np.linspace(0, 254, len(stops)), channel) for channel in stops.T]
    levels = np.nan_to_num(np.clip((values - low) / (high - low), 0, 1) * 254, nan=255)
    image = Image.fromarray(levels.astype(np.uint8))
    image.putpalette(np.vstack([np.column_stack(table), [_BLANK] * 3]).astype(np.uint8).tobytes())
    return image


def scale_of(key: str, values: np.ndarray) -> tuple[float, float, tuple[str, ...]]:
    """Choose the ends and colours of a layer's ramp. Red is the way that a burn usually moves it."""
    known = np.abs(values[np.isfinite(values)])
    high = (float(np.percentile(known, 98)) if known.size else 0) or 1.0
    if key.startswith("t_inf") or key in ("regained", *RECOVERY):
        return 0, high, VIRIDIS
    return -high, high, DIVERGING[:: -1 if falls_with_burn(key) else 1]


def layer_map(key: str, values: np.ndarray) -> Image.Image:
    """Draw a layer that has no classes, on the ramp that suits it."""
    return ramped(values, *scale_of(key, values))


def white_level(preview: Mapping[str, np.ndarray]) -> float:
    """Choose the stretch that all of a fire's false-colour pictures share."""
    lit = preview["nir_pre"][preview["nir_pre"] > 0]
    return max(float(np.percentile(lit, 99)) * 1.1, 8.0) if lit.size else 255.0


def false_colour(nir: np.ndarray, swir: np.ndarray, white: float) -> np.ndarray:
    """Draw SWIR2 in red and NIR in green, as RGB bytes: vegetation is green and a scar red."""
    levels = np.arange(256) / white
    channels = [
        (np.clip(levels * gain, 0, 1) ** 0.85 * 255).astype(np.uint8)[band]
        for band, gain in ((swir, 1.5), (nir, 0.9), (swir, 0.6))
    ]
    pixels = np.stack(channels, axis=-1)
    pixels[nir == 0] = _BLANK
    return pixels


@cache
def _image_levels() -> np.ndarray:
    """Give the red, green and blue of each level of brightness in a stored image, as (3, level)."""
    levels = np.arange(256, dtype=np.uint8)
    return np.maximum(false_colour(np.maximum(levels, 1), levels, _IMAGE_WHITE), 1).T


def image_of(nir: np.ndarray, swir: np.ndarray) -> np.ndarray:
    """Draw a product's image as (y, x, 3), with 0 for no data. All fires have one stretch."""
    red, green, blue = _image_levels()
    swir = swir * (nir > 0)
    pixels = np.stack([red.take(swir), green.take(nir), blue.take(swir)], axis=-1)
    pixels *= (nir > 0)[..., None]
    return pixels


def nir_of(green: np.ndarray) -> np.ndarray:
    """Give back the brightness of NIR that `image_of` drew."""
    return ((np.searchsorted(_image_levels()[1][1:], np.arange(256)) + 1) * (np.arange(256) > 0)).astype(
        np.uint8
    )[green]


def swir_of(red: np.ndarray, blue: np.ndarray) -> np.ndarray:
    """Give back the brightness of SWIR2 that `image_of` drew. Blue still tells it where red is full."""
    by_red, _, by_blue = (np.searchsorted(each, np.arange(256)).clip(0, 255) for each in _image_levels())
    return np.where(red < 255, by_red[red], np.maximum(by_blue[blue], by_red[255])).astype(np.uint8)


def as_stored(preview: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Keep only the brightness that the images hold, so that a report drawn from those is the same."""
    red, green, blue = _image_levels()
    for nir, swir in (bands for bands in IMAGES.values() if bands[0] in preview):
        lit = preview[nir] > 0
        preview[nir] = nir_of(green).take(preview[nir]) * lit
        preview[swir] = swir_of(red, blue).take(preview[swir]) * lit
    return preview


def severity_map(preview: Mapping[str, np.ndarray], scheme: classes.Scheme) -> Image.Image:
    """Draw the classes inside the fire, over a pale picture of the land.

    The image has a palette, to keep it small.
    """
    ground, greys = preview.get("nir_pre", np.zeros_like(preview["severity"])), 64
    brightest = max(int(ground.max()), 1)
    colours = palette(scheme.categories)[:, :3]
    colours[-greys:] = np.linspace(150, 252, greys)[:, None]
    shades = 256 - greys + np.minimum(np.arange(256) * greys // brightest, greys - 1)
    pixels = shades.astype(np.uint8)[ground]
    pixels[ground == 0] = 255
    for number, category in enumerate((classes.WATER, classes.NO_OBSERVATION), 100):
        colours[number] = category.rgb
        pixels[preview["mask"] == category.value] = number
    image = Image.fromarray(np.where(preview["severity"] > 0, preview["severity"], pixels))
    image.putpalette(colours.tobytes())
    return image


def doubt_map(preview: Mapping[str, np.ndarray]) -> Image.Image:
    """Draw how many classes each pixel's 95 % interval reaches."""
    low, high = preview["class_low"], preview["class_high"]
    image = Image.fromarray(np.where(low > 0, np.minimum(high - low + 1, len(DOUBT)), 0).astype(np.uint8))
    image.putpalette(b"".join((bytes([_BLANK] * 3), *(bytes(category.rgb) for category in DOUBT))))
    return image


def block_maxima(values: np.ndarray, step: int) -> np.ndarray:
    """Shrink a (y, x) array to the highest value in each square of `step` pixels a side."""
    for axis in (0, 1):
        values = np.maximum.reduceat(values, np.arange(0, values.shape[axis], step), axis)
    return values


def extent_m(grid: Grid) -> tuple[float, float]:
    """Give a grid's width and height on the ground, in metres."""
    across, down = grid.pixel_size_m()
    return grid.width * across, grid.height * down


def thumbnail(image: Image.Image, grid: Grid) -> bytes:
    """Resize a picture of `grid` to a thumbnail in the ground's true proportions, as a PNG."""
    width, height = extent_m(grid)
    size = [max(1, round(side * THUMBNAIL_PIXELS / max(width, height))) for side in (width, height)]
    return encode(image.resize((size[0], size[1]), Image.Resampling.NEAREST), "PNG")


def encode(image: Image.Image, kind: str) -> bytes:
    """Give the bytes of an image as a "PNG" or a "JPEG"."""
    buffer = io.BytesIO()
    image.save(
        buffer, kind, **({"quality": 88, "subsampling": 0} if kind == "JPEG" else {"compress_level": 3})
    )
    return buffer.getvalue()
