"""Working out how the numbers in the user's rasters become reflectance, and checking that against physics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from burnsev.imagery.own_bands import FileBand

_SAMPLE_SIDE, _LEAST_SAMPLE = 256, 50
_USUAL_SCALE = 1e-4
_LANDSAT = {"Level-2": (0.0000275, -0.2), "Level-1": (0.00002, -0.1)}
# The number for no reflectance, less a little, in Level-2 and in Landsat 8's Level-1.
_LEVEL_2_FLOOR, _LEVEL_1_FLOOR = 7000, 4900
_ADDED = 1000  # By ESA, since 2022.
# A product of baseline 04.00 or later, or one of its own band files, which have had the 1000 since then.
_ESA_NAME = re.compile(
    r"_N(0[4-9]|[1-9]\d)\d\d_|^T\d\d[A-Z]{3}_20(22(0[2-9]|1\d)|2[3-9]\d\d|[3-9]\d{3})\d\dT\d{6}_B"
)
_BRIGHTEST = 2.0  # Snow on a sunny slope stays below this reflectance.


@dataclass
class Calibration:
    """One date's scale and offset to reflectance, with a sample of its numbers and the doubts about it."""

    side: str
    name: str
    numbers: Mapping[str, np.ndarray]  # By band, of the pixels that have NIR and SWIR2.
    scale: float = 1.0
    offset: float = 0.0
    why: str = "as the file states"
    is_stated: bool = True  # Whether each band has the scale and the offset that its file states.
    is_open: bool = False  # Whether nothing has yet said if ESA's 1000 is in the numbers.
    fills: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def take(self, scale: float, offset: float, why: str) -> None:
        """Settle on a scale and an offset."""
        self.scale, self.offset, self.why, self.is_stated, self.is_open = scale, offset, why, False, False

    def reflectance(self, band: str) -> np.ndarray:
        """Give a band's sample as reflectance."""
        return self.numbers[band] * self.scale + self.offset

    @property
    def unit(self) -> float:
        """What one of ESA's numbers would be here. Files of reflectance were divided by 10,000."""
        return _USUAL_SCALE if self.scale == 1 else 1.0

    def floor(self, band: str) -> float:
        """Give the darkest of a band, but for a few pixels, in ESA's numbers."""
        return float(np.nanpercentile(self.numbers[band], 0.5)) / self.unit

    @property
    def valid(self) -> tuple[float, float]:
        """The range of numbers that are data. It leaves out fill, and reflectance that cannot be."""
        low, high = -np.inf, np.inf
        if not self.numbers["nir"].size or np.median(self.reflectance("nir")) <= 1:
            high = (_BRIGHTEST - self.offset) / self.scale
        for fill in self.fills:
            low, high = (fill + 0.01, high) if fill == _ADDED else (low, min(high, fill * 0.99999))
        return low, high


def calibrate(
    side: str, bands: Mapping[str, FileBand], scale: float | None, offset: float | None
) -> Calibration:
    """Decide one date's calibration from the settings, its files' metadata, their names and their numbers."""
    nir = bands["nir"]
    numbers, fills = _sample(bands)
    found = Calibration(side, nir.name, numbers, nir.scale, nir.offset, fills=fills)
    is_unstated = offset is None and not nir.offset
    level = _landsat_level(found) if not nir.offset else None
    if (
        level
        and (is_unstated or not scale)
        and np.isclose(scale or _LANDSAT[level][0], _LANDSAT[level][0], 0.05)
    ):
        found.take(scale or _LANDSAT[level][0], _LANDSAT[level][1], f"as Landsat {level} numbers")
        if offset is not None:
            found.offset = offset * found.scale if abs(offset) > 1 else offset
        found.warnings.append(
            f"The rasters look like Landsat {level} numbers, whose offset does not cancel in NBR, so they "
            f"were read with `reflectance_scale={found.scale:.7f}` `reflectance_offset={found.offset:g}`. "
            "Give both settings to confirm that, or to change it."
        )
        return found

    if scale or nir.scale == 1:
        guess = scale or _guess_scale(numbers["nir"], nir.dtype)
        why = "as set" if scale else f"scale {guess:g} assumed" + (", which cancels in NBR" * is_unstated)
        found.take(guess, nir.offset, why)
        if not scale and offset and numbers["nir"].size and guess != 1:
            found.warnings.append(
                f"`reflectance_offset` is only half of a calibration. The scale of {found.name} was assumed "
                f"to be {guess:g}, and it does not cancel once there is an offset. Give `reflectance_scale`."
            )
    if offset is not None:
        found.take(found.scale, offset, found.why if scale or nir.scale == 1 else "as set")
    if abs(found.offset) > 1:  # No reflectance is so far off, but ESA states its offset as -1000.
        found.take(found.scale, found.offset * found.scale, f"{found.why}; the offset is in stored numbers")
    found.is_open = is_unstated and bool(numbers["nir"].size)
    return found


def _sample(bands: Mapping[str, FileBand]) -> tuple[dict[str, np.ndarray], list[float]]:
    """Sample the bands at the same places, and find the values that fill NIR and SWIR2 alike."""
    from burnsev.io.rasters import gdal

    height, width = (min(_SAMPLE_SIDE, *(band.shape[n] for band in bands.values())) for n in (0, 1))
    numbers = {
        name: gdal.read_sample(band.file, band.number, (height, width)) for name, band in bands.items()
    }
    size = min(map(len, numbers.values()))
    nir, swir = numbers["nir"][:size], numbers["swir2"][:size]
    has_data = np.isfinite(nir) & np.isfinite(swir) & (nir > 0) & (swir > 0)
    is_ground = has_data & (nir != swir)
    fills = []
    if is_ground.any():
        values, counts = np.unique(nir[has_data & (nir == swir)], return_counts=True)
        # A fill is brighter than any ground, or is a 0 that had ESA's 1000 added.
        bright = max(np.percentile(nir[is_ground], 99), 2 * np.median(nir[is_ground]))
        for value in values[counts >= max(4, 0.002 * size)].tolist():
            if value > bright or (value == _ADDED and np.percentile(swir[is_ground], 1) > value):
                fills.append(value)
                has_data &= (nir != value) | (swir != value)
    kept = {name: np.where(v > 0, v, np.nan)[:size][has_data] for name, v in numbers.items()}
    return {name: v for name, v in kept.items() if name in ("nir", "swir2") or (v > 0).any()}, fills


def _guess_scale(nir: np.ndarray, dtype: str) -> float:
    """Guess the scale from the size of the numbers. It cancels in NBR, but the water test needs it."""
    if not nir.size or np.percentile(nir, 90) <= _BRIGHTEST:
        return 1.0
    if dtype == "uint8" or nir.max() <= 255:  # As MTBS and NLCD store them.
        return 1 / 400
    return 1 / 65_535 if np.median(nir) > 10_000 else _USUAL_SCALE


def _landsat_level(found: Calibration) -> str | None:
    """Tell which of Landsat's products the numbers are, if their darkest show its offset."""
    if not found.numbers["nir"].size:
        return None
    darkest = min(np.percentile(found.numbers[band], 0.5) for band in ("nir", "swir2"))
    if darkest >= _LEVEL_1_FLOOR and re.search(r"L[CO]0[89]_L1", found.name, re.IGNORECASE):
        return "Level-1"
    is_named = darkest >= _LEVEL_1_FLOOR and re.search(r"L[COTE]0\d_L2", found.name, re.IGNORECASE)
    return "Level-2" if is_named or darkest >= _LEVEL_2_FLOOR else None


def check_pair(pre: Calibration, post: Calibration) -> None:
    """Take ESA's 1000 out where the numbers show it, and add doubts where they are not reflectance."""
    if min(pre.numbers["nir"].size, post.numbers["nir"].size) < _LEAST_SAMPLE:
        return
    verdicts = [(one, _added(one, other, pre)) for one, other in ((pre, post), (post, pre))]
    for one, verdict in verdicts:
        settings = f"`{one.side}_reflectance_offset="
        if verdict == "sure":
            added = _ADDED * one.unit
            is_assumed = "assumed" in one.why
            scale = (
                _guess_scale(one.numbers["nir"] - added, "") if is_assumed and one.unit == 1 else one.scale
            )
            one.take(scale, -added * scale, "its darkest pixels show ESA's 1000")
            one.warnings.append(
                f"The 1000 that ESA adds to Sentinel-2's numbers seems to be in {one.name}, since no ground "
                f"in it is darker than that. This offset was taken out. If that is wrong, give {settings}0`."
            )
        elif verdict == "maybe":
            one.doubts.append(
                f"An offset in doubt: the 1000 that ESA adds to Sentinel-2's numbers may be in {one.name}, "
                f"whose darkest ground is bright. That would make dNBR wrong. If it is, give "
                f"{settings}{one.offset - _ADDED * one.unit * one.scale:.4g}`, and if not, "
                f"{settings}{one.offset:.4g}`."
            )
        _check_range(one)


def _added(one: Calibration, other: Calibration, pre: Calibration) -> str:
    """Say whether ESA's 1000 is in a date's numbers: "sure", "maybe" or "no"."""
    # SWIR2 is the band that smoke and the seasons brighten least.
    step = one.scale * one.unit
    rises = {
        band: (
            one.floor(band) * step + one.offset - other.floor(band) * other.scale * other.unit - other.offset
        )
        / step
        for band in one.numbers.keys() & other.numbers.keys()
    }
    if not one.is_open:
        is_shifted = one.is_stated and 700 < rises["swir2"] < 1400 and min(rises.values()) > 0
        return "maybe" if is_shifted else "no"
    if all(v.min() >= _ADDED and v.max() <= _ADDED + 255 for v in (one.numbers["nir"], one.numbers["swir2"])):
        return "sure"  # Bytes, or reflectance, with 1000 added.
    if one.scale < _USUAL_SCALE / 2 or not _has_floor(one):
        return "no"
    if _ESA_NAME.search(one.name) or _water(one).mean() > 0.001:
        return "sure"
    if not (other.is_open and _has_floor(other)):
        return "sure" if rises["swir2"] > 700 else "maybe" if rises["swir2"] > 200 else "no"
    # Only deserts are that bright in every colour on two dates, and they have no vegetation.
    nir, swir = pre.numbers["nir"], pre.numbers["swir2"]
    is_green = np.percentile((nir - swir) / (nir + swir), 95) > 0.15
    has_colours = bool({"green", "red"} & rises.keys())
    return "sure" if is_green and has_colours and min(one.floor(band) for band in rises) < 1700 else "maybe"


def _water(one: Calibration) -> np.ndarray:
    """Find the pixels that would be water if the 1000 were in the numbers."""
    return (one.numbers["nir"] / one.unit < _ADDED + 300) & (one.numbers["swir2"] / one.unit < _ADDED + 100)


def _has_floor(one: Calibration) -> bool:
    """Tell whether no band is darker than 1000.

    Water may be a little below, where it is overcorrected. Little land is black in the infrared.
    """
    least = _ADDED - 100 * (_water(one).mean() > 0.001)
    if any(one.floor(band) < least for band in one.numbers):
        return False
    land = [one.numbers[band][~_water(one)] / one.unit for band in ("nir", "swir2")]
    return not land[0].size or bool(np.percentile(land, 5, axis=1).min() >= _ADDED + 50)


def _check_range(one: Calibration) -> None:
    nir, swir = one.reflectance("nir"), one.reflectance("swir2")
    used = f"with a scale of {one.scale:g} and an offset of {one.offset:g}"
    settings = "`reflectance_scale` and `reflectance_offset`"
    # Water is often overcorrected, so it does not count unless there is little else.
    is_land = (nir > 0.05) | (np.mean(nir <= 0) > 0.5)
    if (share := np.mean(is_land & ((swir <= 0) | (nir <= 0)))) > 0.02:
        one.doubts.append(
            f"Impossible reflectance: {share:.0%} of {one.name} is 0 or less, {used}. The offset may be out "
            f"of the numbers already, as in Earth Engine's harmonised Sentinel-2. Check {settings}."
        )
    elif np.median(nir) > 1:
        one.doubts.append(f"Impossible reflectance: most of {one.name} is above 1, {used}. Check {settings}.")
