"""The steps before the long job: opening every file once, settling doubtful offsets and choosing the grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from affine import Affine
from shapely.geometry.base import BaseGeometry

from burnsev.core import geo
from burnsev.core.grid import Grid, commonest_grid
from burnsev.errors import CredentialError, NoCrsError, UnreadableError
from burnsev.imagery.scene import FLAG_BANDS, HAZE, Scene
from burnsev.imagery.sensors.registry import OWN_RASTERS, SENSORS
from burnsev.imagery.stack.exclusions import Exclusion
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.caches import READ_CACHES
from burnsev.io.files import File, downloads
from burnsev.io.rasters import gdal, reader
from burnsev.io.rasters.gdal import Header

# With the offset in, a number this low means reflectance under -0.01, which next to no pixel has.
_DARK_NUMBER = 900
_DARK_SHARE = 0.01
_OPEN_SCENE_BYTES = 8000  # About.


@dataclass(frozen=True)
class OpenScene:
    """A scene whose files have been opened, with each band's header."""

    scene: Scene
    files: dict[str, File]  # QA comes first, since it can spare the others a read.
    headers: dict[str, Header]
    crops: dict[str, reader.Crop] = field(default_factory=dict)  # Pixels that were read ahead, by band.
    exclusions: tuple[Exclusion, ...] = ()
    cloud_buffer_m: float = 0

    @property
    def header(self) -> Header:
        """The header of the band whose pixels are the scene's."""
        return self.headers.get("swir2") or self.headers[self.scene.used[0]]

    @property
    def grid(self) -> Grid:
        return self.header.grid

    def resolution_ratio(self, band: str) -> int:
        """Count a band's pixels across one of the scene's: 2 for Sentinel-2's 10 m bands."""
        own = self.headers[band].grid
        factor = round(abs(self.grid.transform.a / (own.transform.a or math.inf)))
        is_finer = factor > 1 and band not in FLAG_BANDS and self.grid.divided(factor).offset_in(own)
        return factor if is_finer else 1


@dataclass
class Preflight:
    """The scenes that could be opened, and why the others could not."""

    scenes: list[OpenScene] = field(default_factory=list)
    unreadable: dict[str, str] = field(default_factory=dict)  # Scene id to the cause.


def layer_of(scene: Scene, name: str) -> reader.Layer:
    """Say what to read of a band's file.

    Haze is smooth, so an overview at 40 to 60 m serves. Sentinel-2's whole blue band would treble the bytes.
    """
    index = scene.bands[name].index
    level = SENSORS[scene.sensor].haze_level if name == HAZE and index == 1 else 0
    return reader.Overview(level) if level else index


def preflight(scenes: Sequence[Scene], access: Access) -> Preflight:
    """Open `scenes`, setting aside those that cannot be read. A refused credential stops everything."""

    def attempt(scene: Scene) -> OpenScene | UnreadableError:
        try:
            return replace(_open(scene, access), crops={})
        except UnreadableError as error:
            return error

    if any(
        net.is_remote(s.bands[s.used[0]].href) and (s.signature, access) not in _open.cache for s in scenes
    ):
        # The first alone: a wrong password tried thirty times at once can lock an account.
        outcomes = [attempt(scenes[0])]
        outcomes += downloads().map(attempt, scenes[1:])
    else:
        outcomes = [attempt(scene) for scene in scenes]

    result = Preflight()
    for scene, outcome in zip(scenes, outcomes, strict=True):
        if isinstance(outcome, OpenScene):
            result.scenes.append(outcome)
        else:
            result.unreadable[scene.id] = outcome.cause
    return result


# Fires share scenes, and testing a scene's offset reads pixels.
@READ_CACHES.memoize("scenes", lambda _: _OPEN_SCENE_BYTES, lambda scene, access: (scene.signature, access))
def _open(scene: Scene, access: Access) -> OpenScene:
    names = sorted(
        (name for name in (*scene.used, *FLAG_BANDS) if name in scene.bands), key=lambda name: name != "qa"
    )
    files = {name: File.at(scene.bands[name].href, access) for name in names}
    headers = {}
    for name, file in files.items():
        try:
            files[name], headers[name] = _with_header(file, scene, name)
        except (UnreadableError, CredentialError):
            if name != HAZE:
                raise
            return _open(scene.without(HAZE), access)
    if (
        headers[scene.used[0]].dtype.kind == "f"
        and scene.used[0] == "nir"
        and scene.sensor != OWN_RASTERS.name
        and _holds_reflectance(scene, files["nir"])
    ):
        bands = {name: replace(band, scale=1, offset=0) for name, band in scene.bands.items()}
        scene = replace(
            scene, bands=bands, valid=(-1, 2), calibration="stored as reflectance", offset_in_doubt=False
        )
    elif scene.scale_is == "guessed" and (
        scene.qa_rule != "qa_pixel" or headers[scene.used[0]].dtype.kind == "i"
    ):
        raise UnreadableError(
            f"The scale of {scene.id} is unknown: it states none, and its {headers[scene.used[0]].dtype} "
            "numbers "
            "are not those of a known producer. Give `reflectance_scale=NUMBER`",
            "",
        )
    return OpenScene(_settle_offset(scene, access) if scene.offset_in_doubt else scene, files, headers)


def _with_header(file: File, scene: Scene, band: str) -> tuple[File, Header]:
    """Read a band's header. A file with no CRS takes its Item's."""
    try:
        return file, reader.header(file, layer_of(scene, band))
    except NoCrsError:
        file = replace(file, crs=scene.crs)
        return file, reader.header(file, layer_of(scene, band))


def _holds_reflectance(scene: Scene, file: File) -> bool:
    """Tell whether someone has calibrated a file of floats already."""
    if isinstance(index := scene.bands["nir"].index, str):  # EOPF's floats always are.
        return True
    values = gdal.read_overview(file, index, 64)
    return bool(values[values > 0].size and np.median(values[values > 0]) <= 2)


def _settle_offset(scene: Scene, access: Access) -> Scene:
    """Test whether a Sentinel-2 scene still has its 1000 added, which only dark pixels can tell."""
    # Red is the surest: vegetation is dark in it.
    for name in ("swir2", "nir", "red"):
        if (band := scene.bands.get(name)) and isinstance(band.index, int):
            try:
                numbers = gdal.read_overview(File.at(band.href, access), band.index)
            except UnreadableError:
                if name != "red":
                    raise
                continue
            numbers = numbers[numbers > 1]  # A 1 is a clipped value, with or without the offset.
            if numbers.size and np.mean(numbers < _DARK_NUMBER) > _DARK_SHARE:
                return scene.with_offset(0, "dark pixels show that the offset is already removed")
    if not scene.bands[scene.used[0]].offset:
        raise UnreadableError(
            f"{scene.id} states no offset, though its baseline adds 1000 and no number shows that to be "
            "gone. Give `reflectance_scale=0.0001` with `reflectance_offset=-0.1`, or with 0 if it is gone",
            "",
        )
    return replace(
        scene, calibration=f"{scene.calibration}; no dark pixels to test it by", offset_in_doubt=False
    )


def in_own_zone(scenes: Sequence[OpenScene], outline: BaseGeometry) -> list[OpenScene]:
    """Keep the scenes that are in the outline's UTM zone.

    Landsat gives southern scenes the northern code of their UTM zone, so either code counts.
    """
    zone = geo.utm_crs(outline)[-2:]
    return [scene for scene in scenes if scene.grid.crs in (f"EPSG:326{zone}", f"EPSG:327{zone}")]


def choose_grid(scenes: Sequence[OpenScene], outline: BaseGeometry, margin_m: float) -> Grid:
    """Cover the fire and its margin with the pixels that most scenes in the fire's own UTM zone have.

    With no scene in the zone, all scenes vote, which still spares most of them a resampling.
    """
    aligned = commonest_grid(scene.grid for scene in in_own_zone(scenes, outline) or scenes)
    if not aligned.is_north_up:
        t = aligned.transform
        upright = Affine(math.hypot(t.a, t.d), 0, t.c, 0, -math.hypot(t.b, t.e), t.f)
        aligned = Grid(aligned.crs, upright, 1, 1)
    return aligned.covering(geo.grow(geo.unwrapped(outline).convex_hull, margin_m, aligned.crs))
