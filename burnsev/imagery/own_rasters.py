"""The user's own rasters, described as two scenes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import combinations

import numpy as np

from burnsev.errors import InputError, UnreadableError, redact
from burnsev.imagery.scene import NBR_BANDS, Band, Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import gdal, reader

# Band descriptions that leave no doubt, best first. "B5" and "B7" mean different things by sensor.
_DESCRIPTIONS = {
    "nir": ("nir", "nir08", "b8a", "b08", "b8"),
    "swir2": ("swir2", "swir22", "b12"),
    "swir1": ("swir1", "swir16", "b11"),
    "red": ("red", "b04", "b4"),
    "green": ("green", "b03", "b3"),
    "blue": ("blue", "b02", "b2"),
}

# Stored numbers at or above this, in nearly every pixel, suggest an offset that nobody removed.
_LANDSAT_ZERO = 7000


@dataclass(frozen=True)
class OwnRasters:
    """The user's pre-fire and post-fire rasters as scenes, with warnings about their calibration."""

    pre: Scene
    post: Scene
    warnings: tuple[str, ...]


def parse_bands(text: str) -> dict[str, int]:
    """Parse the `bands` setting, such as "nir=4,swir2=6", into band numbers counted from 1."""
    bands = {}
    for pair in filter(str.strip, text.split(",")):
        name, _, number = (part.strip().lower() for part in pair.partition("="))
        name = {"nir08": "nir", "swir22": "swir2", "swir16": "swir1"}.get(name, name)
        if name not in (*_DESCRIPTIONS, "coastal") or not number.isdecimal():
            raise InputError(
                f"Cannot read {pair!r} in `bands`", "Write it as nir=4,swir2=6, counting from 1."
            )
        bands[name] = int(number)
    return bands


def own_rasters(
    pre: str | os.PathLike[str],
    post: str | os.PathLike[str],
    bands: Mapping[str, int],
    needed: tuple[str, ...],
    access: Access,
    scale: float | None = None,
    offset: float | None = None,
) -> OwnRasters:
    """Describe the user's two rasters as scenes that have NBR's bands and the `needed` ones.

    A band that `bands` does not number is found by its description in the file. `scale` and `offset` turn
    stored numbers into reflectance, and override the files' own.
    """
    warnings: list[str] = []
    scenes = []
    for side, path in (("pre", pre), ("post", post)):
        href = net.absolute(os.fspath(path))
        try:
            scenes.append(_scene(File.at(href, access), side, bands, needed, scale, offset, warnings))
        except UnreadableError as error:
            remedy = f"Give `{side}` a georeferenced raster; `gdal_edit -a_srs` sets a missing CRS."
            raise InputError(error.cause, remedy) from error
    if scenes[0].href == scenes[1].href:
        raise InputError(
            "`pre` and `post` are the same file", "Give one from before the fire and one from after."
        )
    return OwnRasters(scenes[0], scenes[1], tuple(dict.fromkeys(warnings)))


def _scene(
    file: File,
    side: str,
    given: Mapping[str, int],
    needed: tuple[str, ...],
    scale: float | None,
    offset: float | None,
    warnings: list[str],
) -> Scene:
    shown = redact(file.href)
    with gdal.open_dataset(file) as dataset:
        descriptions = [(text or "").strip().lower() for text in dataset.descriptions]
        scales, offsets = dataset.scales, dataset.offsets
    numbers = {
        name: given[name] if name in given else _band_by_description(name, descriptions, shown)
        for name in (*NBR_BANDS, *needed)
    }
    for name, number in numbers.items():
        if not 1 <= number <= len(descriptions):
            raise InputError(
                f"{shown} has no band {number} for {name}: its bands are 1 to {len(descriptions)}",
                "Correct `bands`, counting from 1.",
            )
    for a, b in combinations(numbers, 2):
        if numbers[a] == numbers[b]:
            raise InputError(f"`bands` gives {a} and {b} the same band", "Name two different bands.")
    reader.header(file, numbers["nir"])

    bands = {
        name: Band(file.href, scale or scales[n - 1], offsets[n - 1] if offset is None else offset, n)
        for name, n in numbers.items()
    }
    calibration = "as set" if scale else "as the file states"
    if bands["nir"].scale == 1:
        guess = _guess_scale(file, numbers, offset is None and not offsets[0], warnings)
        bands = {
            name: Band(b.href, guess, b.offset if offset else b.offset * guess, b.index)
            for name, b in bands.items()
        }
        calibration = f"scale {guess:g} assumed, which cancels in NBR"
    name = shown.rpartition("/")[2]
    # NBR needs no date. These only put the two in order.
    time = datetime(1970, 1, 1 if side == "pre" else 2, tzinfo=UTC)
    return Scene(
        f"{side}: {name}",
        OWN_RASTERS.name,
        time,
        bands,
        (-np.inf, np.inf),
        href=file.href,
        used=tuple(bands),
        calibration=calibration,
    )


def _band_by_description(name: str, descriptions: list[str], shown: str) -> int:
    # Band 8 is NIR only on Sentinel-2, the one sensor with a band 12.
    known = [
        text
        for text in _DESCRIPTIONS[name]
        if not (text[0] == "b" and text[1].isdigit()) or "b12" in descriptions
    ]
    if found := next((text for text in known if text in descriptions), None):
        return descriptions.index(found) + 1
    raise InputError(
        f"Nothing says which band of {shown} is {name}",
        "Give each, counting from 1, as in `bands=nir=4,swir2=6,red=3`.",
    )


def _guess_scale(file: File, numbers: Mapping[str, int], no_offset: bool, warnings: list[str]) -> float:
    """Guess the scale to reflectance from the stored numbers.

    Scale cancels in NBR, but the water test needs reflectance.
    """
    nir, swir = (gdal.read_overview(file, numbers[name], 256) for name in NBR_BANDS)
    nir, swir = nir[nir > 0], swir[swir > 0]
    if not nir.size or not swir.size or np.percentile(nir, 99) <= 2:
        return 1.0
    if no_offset and np.percentile(swir, 0.5) >= _LANDSAT_ZERO:
        warnings.append(
            "The rasters look like Landsat Level-2 numbers, whose offset does not cancel in NBR. If "
            "they are, add `reflectance_scale=0.0000275` `reflectance_offset=-0.2`."
        )
    # Bytes are taken as MTBS and NLCD store them.
    return 1 / 400 if nir.dtype == np.uint8 else 1 / 10_000
