"""The user's own rasters, described as scenes: one for each date, or for each of its tiles."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time
from itertools import product

import numpy as np

from burnsev.errors import InputError, UnreadableError
from burnsev.imagery import own_bands
from burnsev.imagery.own_bands import QA_BANDS, parse_bands
from burnsev.imagery.own_calibration import Scaling, calibrate, impossible, settle_offsets
from burnsev.imagery.scene import NBR_BANDS, Band, Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader
from burnsev.notices import Notice

__all__ = ["VISIBLE", "Given", "OwnRasters", "Rasters", "own_rasters", "parse_bands"]

Rasters = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]  # A file for each band or tile, or one.

# The band that delineation reads: red, or else blue. Unlike a catalog's blue, it screens no observation.
VISIBLE = "visible"

_MOST_FILES = 200
_QA60_CLOUDS = 0b11 << 10
# No land that can burn has a median NBR below the first. Two dates within the second mirror each other.
_INVERTED_NBR, _MIRRORED = -0.25, 0.15
_DATES_REMEDY = "If the days in the files' names or tags are wrong, give `pre_date` and `post_date`."


@dataclass(frozen=True)
class Given:
    """What the user said of the rasters of one date alone. It stands even where the files belie it."""

    bands: Mapping[str, int] = field(default_factory=dict)
    scale: float | None = None
    offset: float | None = None
    day: date | None = None


@dataclass(frozen=True)
class OwnRasters:
    """The user's pre-fire and post-fire rasters as scenes, with warnings and doubts about them."""

    pre: tuple[Scene, ...]
    post: tuple[Scene, ...]
    warnings: tuple[str, ...]  # The doubts are among them.
    doubts: tuple[str, ...] = ()
    visible: Mapping[str, Band] = field(default_factory=dict)  # By scene, if both dates have the same.
    days: tuple[date | None, date | None] = None, None  # The scenes have them only if both are known.

    def with_visible(self) -> "OwnRasters":
        """Give a copy whose scenes also have the band `VISIBLE`, if the files hold one."""
        if not self.visible:
            return self
        pre, post = (
            tuple(
                replace(s, bands={**s.bands, VISIBLE: self.visible[s.id]}, used=(*s.used, VISIBLE))
                for s in side
            )
            for side in (self.pre, self.post)
        )
        return replace(self, pre=pre, post=post)

    def check_dates(self, start: date | None) -> None:
        """Raise if the fire did not begin between the rasters' days."""
        first, last = self.days
        if start and first and first > start:
            wrong = f"`pre` is of {first}, after"
        elif start and last and last < start:
            wrong = f"`post` is of {last}, before"
        else:
            return
        raise InputError(
            f"The dates do not fit: {wrong} the fire began on {start}",
            f"Give rasters from either side of that day, or correct the fire's `start`. {_DATES_REMEDY}",
        )


def own_rasters(
    pre: Rasters,
    post: Rasters,
    bands: Mapping[str, int],
    needed: tuple[str, ...],
    access: Access,
    scale: float | None = None,
    offset: float | None = None,
    given: tuple[Given, Given] = (Given(), Given()),
) -> OwnRasters:
    """Describe the user's rasters as scenes that have NBR's bands and the `needed` ones.

    `bands`, `scale` and `offset` hold for both dates, and `given` overrules them for each. What neither says
    is worked out from the files. Whatever would make the map wrong, or leaves it in doubt, is an InputError.
    """
    used = tuple(dict.fromkeys((*NBR_BANDS, *needed)))
    sides = [
        _Side(name, rasters, bands, used, access, scale, offset, own)
        for name, rasters, own in zip(("pre", "post"), (pre, post), given, strict=True)
    ]
    before, after = sides
    if all(before.bands[name] == after.bands[name] for name in used):
        raise InputError(
            "`pre` and `post` are the same file", "Give one from before the fire and one from after."
        )
    _check_descriptions(before, after)
    found = own_bands.days_taken(before.bands["nir"], after.bands["nir"])
    first, last = (own.day or day for own, day in zip(given, found, strict=True))
    if first and last and first > last:
        raise InputError(
            f"`pre` and `post` seem to be swapped: `pre` is of {first}, and `post` of {last}",
            f"Give the earlier as `pre`. {_DATES_REMEDY}",
        )
    is_dated = bool(first and last and first < last)
    if not is_dated and any(own.day for own in given):
        raise InputError(
            "`pre_date` and `post_date` do not give two days in order",
            "Give both, the earlier as `pre_date`.",
        )
    settle_offsets(before.calibration, after.calibration)
    doubts = [doubt for side in sides if (doubt := side.check_range())]
    _check_infrared(before, after)
    scenes = before.scenes(first if is_dated else None), after.scenes(last if is_dated else None)
    warnings = [text for side in sides for text in side.calibration.warnings]
    colour = next((name for name in ("red", "blue") if before.holds(name) and after.holds(name)), None)
    tiles = ((side, n, scene) for side, own in zip(sides, scenes, strict=True) for n, scene in enumerate(own))
    visible = {scene.id: side.band(side.tiles[n][colour]) for side, n, scene in tiles} if colour else {}
    days = (first, last) if first != last else (None, None)  # One day for both is that of their export.
    return OwnRasters(*scenes, tuple(dict.fromkeys(doubts + warnings)), tuple(doubts), visible, days)


class _Side:
    """The rasters of one date, with their bands named and calibrated."""

    def __init__(
        self,
        name: str,
        rasters: Rasters,
        numbers: Mapping[str, int],
        used: tuple[str, ...],
        access: Access,
        scale: float | None,
        offset: float | None,
        own: Given,
    ) -> None:
        self.name, self.used, self.own = name, used, own
        self.setting = f"{name}_bands" if own.bands else "bands"
        paths = [rasters] if isinstance(rasters, str | os.PathLike) else list(dict.fromkeys(rasters))
        if len(paths) > _MOST_FILES:
            raise InputError(
                f"`{name}` has {len(paths)} files", f"Give one date's bands or tiles, {_MOST_FILES} at most."
            )
        numbers = {**numbers, **own.bands}
        try:
            files = [File.at(net.absolute(os.fspath(path)), access) for path in paths]
            tiles = [own_bands.bands_in(tile) for tile in own_bands.by_ground(files)]
            numberings = [own_bands.numbered(each, numbers, used, self.setting) for each in tiles]
            layers, found = tiles[0], numberings[0]
            shared_bands = [band for band in found if all(band in each for each in numberings)]
            self.tiles = [
                {band: tile[numbering[band] - 1] for band in shared_bands}
                for tile, numbering in zip(tiles, numberings, strict=True)
            ]
            self.bands, count = self.tiles[0], len({layer.file for layer in layers})
            if count > 1 and len(layers) >= 2 * count and len({b.file for b in self.bands.values()}) == 1:
                raise InputError(
                    f"`{name}` has {count} files of the same ground, but one of them holds every band",
                    "Give one file for each band or tile. Make one image of several dates first.",
                )
            for tile, band in product(self.tiles, used):
                reader.header(tile[band].file, tile[band].layer)
            colours = [{band: tile[band] for band in tile if band not in QA_BANDS} for tile in self.tiles]
            unnamed = [layer for at, layer in enumerate(layers, 1) if at not in found.values()]
            self.calibration: Scaling = calibrate(
                name, colours, unnamed, own.scale or scale, offset if own.offset is None else own.offset
            )
            self.qa = next(
                (band for band in QA_BANDS if band in self.bands and self._holds_flags(band)), None
            )
        except UnreadableError as error:
            remedy = f"Give `{name}` a georeferenced raster; `gdal_edit -a_srs` sets a missing CRS."
            raise InputError(error.cause, remedy) from error
        shared = {band: at for band, at in numbers.items() if band not in own.bands}
        self.contradicted = own_bands.contradictions(layers, shared)
        self.labels = {band: layers[at - 1].label for band, at in numbers.items() if band in used}
        # Whether nothing but `bands` says which is NIR and which SWIR2.
        self.is_unconfirmed = not set(NBR_BANDS) & {*own.bands, *own_bands.described(layers)}
        self.infrared = found["nir"], found["swir2"]

    def check_range(self) -> str | None:
        """Raise if much of the reflectance is impossible. If the user stands by it, give that as a doubt."""
        found = self.calibration
        if (text := impossible(found)) and not (self.own.scale and self.own.offset is not None):
            setting = f"{self.name}_reflectance"
            as_given = f"`{setting}_scale={found.scale:g}` `{setting}_offset={found.offset:g}`"
            raise InputError(
                text,
                "Correct `reflectance_scale` and `reflectance_offset`. The offset may be out of the numbers "
                f"already, as in Earth Engine's harmonised Sentinel-2. If both are right, give {as_given}.",
            )
        return text

    def _holds_flags(self, band: str) -> bool:
        from burnsev.io.rasters import gdal

        layer = self.bands[band]
        flags = gdal.read_overview(layer.file, layer.number, 256)
        if (np.nan_to_num(flags) % 1).any():
            self.calibration.warnings.append(Notice("own_qa_unused", band=band, file=layer.name))
            return False
        return True

    def holds(self, colour: str) -> bool:
        """Tell whether a band that no index needs is there, has data and can be read."""
        if colour not in self.calibration.numbers or self.bands[colour] in [self.bands[b] for b in NBR_BANDS]:
            return False
        try:
            reader.header(self.bands[colour].file, self.bands[colour].layer)
        except UnreadableError:
            return False
        return True

    def band(self, layer: own_bands.FileBand) -> Band:
        """Give one band, with its calibration."""
        found = self.calibration
        scale, offset = (layer.scale, layer.offset) if found.is_stated else (found.scale, found.offset)
        clouds = _QA60_CLOUDS if self.qa == "qa60" else 0
        return Band(layer.file.href, scale, offset, layer.layer, saturated=clouds)

    def scenes(self, day: date | None) -> tuple[Scene, ...]:
        """Give each tile as a scene."""
        return tuple(self._scene(number, day) for number in range(len(self.tiles)))

    def _scene(self, number: int, day: date | None) -> Scene:
        found, tile, clouds = self.calibration, self.tiles[number], self.qa == "qa60"
        nir, bands = tile["nir"], {name: self.band(tile[name]) for name in self.used}
        if self.qa:
            flags = tile[self.qa]
            bands["saturation" if clouds else "qa"] = Band(flags.file.href, index=flags.number)
        # With no dates, these only put the two in order.
        taken = datetime.combine(day or date(1970, 1, 1 if self.name == "pre" else 2), time(), UTC)
        return Scene(
            f"{self.name}: {nir.name}" + f" ({number + 1})" * bool(number),
            OWN_RASTERS.name,
            taken,
            bands,
            found.valid,
            last_day=day,
            href=nir.file.href,
            qa_rule=None if clouds else self.qa,
            used=self.used,
            calibration=found.why,
        )


def _check_descriptions(before: _Side, after: _Side) -> None:
    """Raise if `bands` contradicts the descriptions in the files."""
    for band in before.contradicted.keys() ^ after.contradicted.keys():
        labels = before.labels.get(band), after.labels.get(band)
        if before.setting == after.setting and all(labels) and labels[0] != labels[1]:
            raise InputError(
                f"The files have different bands: what `bands` gives as {band} is {labels[0]} in `pre`, and "
                f"{labels[1]} in `post`",
                "Leave `bands` out, or give `pre_bands` and `post_bands`.",
            )
    for side in (before, after):
        if wrong := side.contradicted.items():
            raise InputError(
                f"`bands` contradicts the descriptions in {side.calibration.name}, taking "
                + " and ".join(f"{label or 'another band'} as {band}" for band, label in wrong),
                "Leave it out to follow the file. If the descriptions are wrong, give the numbers as "
                "`pre_bands` and `post_bands`.",
            )


def _check_infrared(before: _Side, after: _Side) -> None:
    """Raise if the numbers show that `bands` has NIR and SWIR2 the wrong way round for a date."""
    first, last = before.calibration.nbr, after.calibration.nbr
    # A raster that is clipped to the scar is as low, but does not mirror the other date.
    for side, nbr, is_odd in ((before, first, True), (after, last, abs(first + last) < _MIRRORED)):
        if side.is_unconfirmed and is_odd and nbr < _INVERTED_NBR:
            as_given = "`{}_bands=nir={},swir2={}`".format(side.name, *side.infrared)
            raise InputError(
                f"nir and swir2 in `bands` seem to be swapped: the median NBR of {side.calibration.name} "
                f"is {nbr:.2f}, where that of plants is above 0",
                f"Correct `bands`, and check that `pre` is the earlier. If all is right, give {as_given}.",
            )
