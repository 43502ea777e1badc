"""The user's own rasters, described as two scenes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time

import numpy as np

from burnsev.errors import InputError, UnreadableError, redact
from burnsev.imagery import own_bands
from burnsev.imagery.own_bands import QA_BANDS, parse_bands
from burnsev.imagery.own_calibration import Calibration, calibrate, check_pair
from burnsev.imagery.scene import NBR_BANDS, Band, Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File
from burnsev.io.rasters import reader

__all__ = ["VISIBLE", "Given", "OwnRasters", "Rasters", "own_rasters", "parse_bands"]

Rasters = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]  # One file, or one for each band.

# The band that delineation reads: red, or else blue. Unlike a catalog's blue, it screens no observation.
VISIBLE = "visible"

_MOST_FILES = 30
_QA60_CLOUDS = 0b11 << 10


@dataclass(frozen=True)
class Given:
    """What the user said of the rasters of one date alone."""

    bands: Mapping[str, int] = field(default_factory=dict)
    scale: float | None = None
    offset: float | None = None
    day: date | None = None


@dataclass(frozen=True)
class OwnRasters:
    """The user's pre-fire and post-fire rasters as scenes, with warnings and doubts about them."""

    pre: Scene
    post: Scene
    warnings: tuple[str, ...]  # The doubts are among them.
    doubts: tuple[str, ...] = ()
    visible: tuple[Band, ...] = ()  # Before and after, if both dates have the same visible band.

    def with_visible(self) -> "OwnRasters":
        """Give a copy whose scenes also have the band `VISIBLE`, if the files hold one."""
        if not self.visible:
            return self
        pre, post = (
            replace(scene, bands={**scene.bands, VISIBLE: band}, used=(*scene.used, VISIBLE))
            for scene, band in zip((self.pre, self.post), self.visible, strict=True)
        )
        return replace(self, pre=pre, post=post)

    def against(self, start: date | None) -> list[str]:
        """List the doubts that the fire's start casts on the rasters' dates."""
        if not (start and self.pre.last_day and self.post.last_day):
            return []
        wrong = [f"`pre` is of {self.pre.last_day}, after"] * (self.pre.last_day > start)
        wrong += [f"`post` is of {self.post.last_day}, before"] * (self.post.last_day < start)
        remedy = "Check the files, or correct `pre_date` and `post_date`."
        return [f"The dates do not fit: {which} the fire began on {start}. {remedy}" for which in wrong]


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
    """Describe the user's rasters as two scenes that have NBR's bands and the `needed` ones.

    `bands`, `scale` and `offset` hold for both dates, and `given` overrules them for each. What neither says
    is worked out from the files.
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
    check_pair(before.calibration, after.calibration)
    doubts = _contradictions(before, after) + [text for side in sides for text in side.calibration.doubts]

    found = own_bands.days_taken(before.bands["nir"], after.bands["nir"])
    first, last = (own.day or day for own, day in zip(given, found, strict=True))
    if first and last and first > last:
        doubts.append(f"`pre` and `post` may be swapped: `pre` is of {first}, and `post` of {last}.")
    is_dated = bool(first and last and first < last)
    if not is_dated and any(own.day for own in given):
        raise InputError(
            "`pre_date` and `post_date` do not give two days in order",
            "Give both, the earlier as `pre_date`.",
        )
    scenes = before.scene(first if is_dated else None), after.scene(last if is_dated else None)
    warnings = [text for side in sides for text in side.calibration.warnings]
    colour = next((name for name in ("red", "blue") if before.holds(name) and after.holds(name)), None)
    visible = (before.band(colour), after.band(colour)) if colour else ()
    return OwnRasters(*scenes, tuple(dict.fromkeys(doubts + warnings)), tuple(doubts), visible)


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
        self.name, self.used, self.setting = name, used, f"{name}_bands" if own.bands else "bands"
        paths = [rasters] if isinstance(rasters, str | os.PathLike) else list(dict.fromkeys(rasters))
        if len(paths) > _MOST_FILES:
            raise InputError(
                f"`{name}` has {len(paths)} files", f"Give one date's bands, {_MOST_FILES} at most."
            )
        numbers = {**numbers, **own.bands}
        try:
            layers = own_bands.bands_in([File.at(net.absolute(os.fspath(path)), access) for path in paths])
            found = own_bands.numbered(layers, numbers, used, self.setting)
            self.bands = {band: layers[at - 1] for band, at in found.items()}
            if (
                len(paths) > 1
                and len(layers) > 2 * len(paths)
                and len({self.bands[b].file for b in used}) == 1
            ):
                raise InputError(
                    f"`{name}` has {len(paths)} files, but one of them holds every band",
                    "Give one file for each band. For tiles or several dates, join them first, as "
                    "gdalbuildvrt does.",
                )
            for band in used:
                reader.header(self.bands[band].file, self.bands[band].layer)
            colours = {band: layer for band, layer in self.bands.items() if band not in QA_BANDS}
            self.calibration: Calibration = calibrate(
                name, colours, own.scale or scale, offset if own.offset is None else own.offset
            )
            self.qa = next(
                (band for band in QA_BANDS if band in self.bands and self._holds_flags(band)), None
            )
        except UnreadableError as error:
            remedy = f"Give `{name}` a georeferenced raster; `gdal_edit -a_srs` sets a missing CRS."
            raise InputError(error.cause, remedy) from error
        self.contradicted = own_bands.contradictions(layers, numbers)
        self.labels = {band: layers[at - 1].label for band, at in numbers.items() if band in used}

    def _holds_flags(self, band: str) -> bool:
        from burnsev.io.rasters import gdal

        layer = self.bands[band]
        flags = gdal.read_overview(layer.file, layer.number, 256)
        if (np.nan_to_num(flags) % 1).any():
            self.calibration.warnings.append(
                f"The {band} band of {layer.name} was not used: it holds fractions, so it was averaged or "
                "scaled."
            )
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

    def band(self, colour: str) -> Band:
        """Give one band, with its calibration."""
        found, layer = self.calibration, self.bands[colour]
        scale, offset = (layer.scale, layer.offset) if found.is_stated else (found.scale, found.offset)
        clouds = _QA60_CLOUDS if self.qa == "qa60" else 0
        return Band(layer.file.href, scale, offset, layer.layer, saturated=clouds)

    def scene(self, day: date | None) -> Scene:
        """Give the rasters as a scene."""
        found, nir, clouds = self.calibration, self.bands["nir"], self.qa == "qa60"
        bands = {name: self.band(name) for name in self.used}
        if self.qa:
            flags = self.bands[self.qa]
            bands["saturation" if clouds else "qa"] = Band(flags.file.href, index=flags.number)
        # With no dates, these only put the two in order.
        taken = datetime.combine(day or date(1970, 1, 1 if self.name == "pre" else 2), time(), UTC)
        return Scene(
            f"{self.name}: {redact(nir.file.href).rpartition('/')[2]}",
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


def _contradictions(before: _Side, after: _Side) -> list[str]:
    """Word what the band numbers say against the files. Numbers that suit only one date are refused."""
    for band in before.contradicted.keys() ^ after.contradicted.keys():
        labels = before.labels.get(band), after.labels.get(band)
        if before.setting == after.setting and all(labels) and labels[0] != labels[1]:
            raise InputError(
                f"The files have different bands: what `bands` gives as {band} is {labels[0]} in `pre`, and "
                f"{labels[1]} in `post`",
                "Leave `bands` out, or give `pre_bands` and `post_bands`.",
            )
    return [
        f"Bands in doubt: `{side.setting}` contradicts the descriptions in {side.calibration.name}, taking "
        + " and ".join(f"{label or 'another band'} as {band}" for band, label in side.contradicted.items())
        + ". Leave it out to follow the file."
        for side in (before, after)
        if side.contradicted
    ]
