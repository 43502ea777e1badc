"""Working out how the numbers in the user's rasters become reflectance, and checking that against physics."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from burnsev.errors import InputError
from burnsev.imagery.own_bands import FileBand, instrument_of
from burnsev.notices import Notice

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
# Products that never have it: Sentinel-2's earlier baselines, and HLS.
_PLAIN_NAME = re.compile(r"MSIL.*_N0[0-3]\d\d_|^HLS\.")
# With it, the darkest ground is above the first number. Water and shade, which are then below the third,
# can be overcorrected as far as the second.
_FLOOR, _LOWEST_FLOOR, _DARK = 950, 800, 1300
# A date is in doubt if its darkest ground is this much brighter than the other date's, in SWIR2 or in a
# visible band, which smoke brightens too. Real pairs of farmland and forest set the first.
_RISE, _VISIBLE_RISE = 300, 700
_BRIGHTEST = 2.0  # Snow on a sunny slope stays below this reflectance.


@dataclass
class Scaling:
    """One date's scale and offset to reflectance, with a sample of its numbers."""

    side: str
    name: str
    numbers: Mapping[str, np.ndarray]  # By band, of the pixels that have NIR and SWIR2.
    scale: float = 1.0
    offset: float = 0.0
    why: str = "as the file states"
    is_stated: bool = True  # Whether each band has the scale and the offset that its file states.
    is_open: bool = False  # Whether ESA's 1000 could be in the numbers, and nothing has yet said if it is.
    fills: list[float] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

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

    @property
    def nbr(self) -> float:
        """The median NBR of the sample, or NaN if that is too small to judge by."""
        nir, swir = self.reflectance("nir"), self.reflectance("swir2")
        if nir.size < _LEAST_SAMPLE:
            return np.nan
        return float(np.median((nir - swir) / np.maximum(nir + swir, 1e-6)))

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
            low, high = (
                (max(low, fill + 0.01 * self.unit), high)
                if fill in (0, _ADDED)
                else (low, min(high, fill * 0.99999))
            )
        return low, high


def calibrate(
    side: str,
    tiles: Sequence[Mapping[str, FileBand]],
    unnamed: Sequence[FileBand],
    scale: float | None,
    offset: float | None,
) -> Scaling:
    """Decide one date's calibration from the settings, its files' metadata, their names and their numbers.

    `unnamed` are the files' other bands, which can only show that ESA's 1000 is not in the numbers.
    """
    bands, nir = tiles[0], tiles[0]["nir"]
    numbers, fills = _sample(tiles)
    found = Scaling(side, nir.name, numbers, nir.scale, nir.offset, fills=fills)
    is_unstated = offset is None and not nir.offset
    instrument = instrument_of(list(bands.values()))
    level = _landsat_level(found, is_unstated) if not nir.offset and instrument != "msi" else None
    if (
        level
        and (is_unstated or not scale)
        and np.isclose(scale or _LANDSAT[level][0], _LANDSAT[level][0], 0.05)
    ):
        found.take(scale or _LANDSAT[level][0], _LANDSAT[level][1], f"as Landsat {level} numbers")
        if offset is not None:
            found.offset = offset * found.scale if abs(offset) > 1 else offset
        found.warnings.append(Notice("own_landsat", product=level, scale=found.scale, offset=found.offset))
        return found

    if scale or nir.scale == 1:
        guess = scale or _guess_scale(numbers["nir"], nir.dtype)
        why = "as set" if scale else f"scale {guess:g} assumed" + (", which cancels in NBR" * is_unstated)
        found.take(guess, nir.offset, why)
        # The scale cancels an offset in stored numbers, and ESA's offset goes with ESA's scale.
        is_whole = not offset or abs(offset) > 1 or guess == 1 or (guess, offset) == (_USUAL_SCALE, -0.1)
        if not scale and not is_whole:
            raise InputError(
                f"`reflectance_offset` is only half of a calibration, and {found.name} states no scale",
                f"Give `reflectance_scale` too. The size of its numbers suggests {guess:.3g}.",
            )
    if offset is not None:
        found.take(found.scale, offset, found.why if scale or nir.scale == 1 else "as set")
    if abs(found.offset) > 1:  # No reflectance is so far off, but ESA states its offset as -1000.
        found.take(found.scale, found.offset * found.scale, f"{found.why}; the offset is in stored numbers")
    can_be_esas = instrument in ("", "msi") and not _PLAIN_NAME.search(found.name)
    if (
        is_unstated
        and can_be_esas
        and found.scale > _USUAL_SCALE / 2
        and numbers["nir"].size >= _LEAST_SAMPLE
    ):
        least = _LOWEST_FLOOR if found.floor("swir2") < _DARK else _ADDED
        found.is_open = (
            found.floor("swir2") < _LEVEL_1_FLOOR
            and _has_floor(found, least)
            and not _has_dark_band(bands["swir2"], unnamed, found.unit, least)
        )
    return found


def _sample(tiles: Sequence[Mapping[str, FileBand]]) -> tuple[dict[str, np.ndarray], list[float]]:
    """Sample the bands at the same places, and find the values that only fill gaps."""
    from burnsev.io.rasters import gdal

    samples = []
    for bands in tiles:
        height, width = (min(_SAMPLE_SIDE, *(band.shape[n] for band in bands.values())) for n in (0, 1))
        read = {
            name: gdal.read_sample(band.file, band.number, (height, width)) for name, band in bands.items()
        }
        samples.append({name: values[: min(map(len, read.values()))] for name, values in read.items()})
    numbers = {name: np.concatenate([sample[name] for sample in samples]) for name in tiles[0]}
    nir, swir, size = numbers["nir"], numbers["swir2"], len(numbers["nir"])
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
        # Water can be 0 in one band and dark in the other. Beside bright ground, a 0 is a gap.
        pairs = ((a == 0) & (b >= np.percentile(b[is_ground], 25)) for a, b in ((nir, swir), (swir, nir)))
        fills += [0] * bool(sum(map(np.count_nonzero, pairs)) >= 4)
    kept = {name: np.where(v > 0, v, np.nan)[has_data] for name, v in numbers.items()}
    return {name: v for name, v in kept.items() if name in ("nir", "swir2") or (v > 0).any()}, fills


def _guess_scale(nir: np.ndarray, dtype: str) -> float:
    """Guess the scale from the size of the numbers. It cancels in NBR, but the water test needs it."""
    if not nir.size or np.percentile(nir, 90) <= _BRIGHTEST:
        return 1.0
    if dtype == "uint8" or nir.max() <= 255:  # As MTBS and NLCD store them.
        return 1 / 400
    return 1 / 65_535 if np.median(nir) > 10_000 else _USUAL_SCALE


def _landsat_level(found: Scaling, is_unstated: bool) -> str | None:
    """Tell which of Landsat's products the numbers are, if their darkest show its offset."""
    if not found.numbers["nir"].size:
        return None
    darkest = min(np.percentile(found.numbers[band], 0.5) for band in ("nir", "swir2"))
    if darkest >= _LEVEL_1_FLOOR and re.search(r"L[CO]0[89]_L1", found.name, re.IGNORECASE):
        return "Level-1"
    is_named = darkest >= _LEVEL_1_FLOOR and re.search(r"L[COTE]0\d_L2", found.name, re.IGNORECASE)
    if is_named or darkest >= _LEVEL_2_FLOOR:
        return "Level-2"
    if darkest >= _LEVEL_1_FLOOR and is_unstated:
        scale, offset = f"`{found.side}_reflectance_scale=", f"`{found.side}_reflectance_offset="
        raise InputError(
            f"No ground in {found.name} is darker than {darkest:.0f}, so its numbers seem to have an offset, "
            "which the file does not state",
            f"For Landsat's Level-1, give {scale}0.00002` {offset}-0.1`, and for its Level-2, "
            f"{scale}0.0000275` {offset}-0.2`. If there is none, give {offset}0`.",
        )
    return None


def settle_offsets(pre: Scaling, post: Scaling) -> None:
    """Take ESA's 1000 out of each date whose name or water proves it, and raise if one is left in doubt."""
    for one in (pre, post):
        if one.is_open and (proof := _proof(one)):
            added = _ADDED * one.unit
            is_assumed = "assumed" in one.why and one.unit == 1
            scale = _guess_scale(one.numbers["nir"] - added, "") if is_assumed else one.scale
            one.take(scale, -added * scale, "its darkest pixels show ESA's 1000")
            one.warnings.append(Notice("own_1000", file=one.name, why=proof, side=one.side))
    if all(one.is_open and (_has_floor(one, _FLOOR) or one.floor("nir") < _DARK) for one in (pre, post)):
        raise _offset_error([pre, post], "no ground is much darker than that on either date")
    for one, other in ((pre, post), (post, pre)):
        if one.is_open and (rise := _rise(one, other)):
            found = f"the darkest ground of `{one.side}` is {rise:.0f} brighter than that of `{other.side}`"
            raise _offset_error([one], found)


def _offset_error(doubted: Sequence[Scaling], found: str) -> InputError:
    options = (
        f"If {one.name} has it, give `{one.side}_reflectance_offset={-_ADDED * one.unit:g}`, and if not, "
        f"`{one.side}_reflectance_offset=0`."
        for one in doubted
    )
    return InputError(
        "The 1000 that ESA adds to Sentinel-2's numbers may be in "
        f"{' and '.join(one.name for one in doubted)}, which would make dNBR wrong: {found}",
        "ESA's own files have it from processing baseline 04.00, of January 2022, and Earth Engine's "
        f"harmonised ones do not. {' '.join(options)}",
    )


def _proof(one: Scaling) -> str | None:
    """Say what proves that ESA's 1000 is in a date's numbers, if anything does."""
    nir, swir = (one.numbers[band] / one.unit for band in ("nir", "swir2"))
    if _ESA_NAME.search(one.name):
        return "its name"
    if min(nir.min(), swir.min()) >= _ADDED and max(nir.max(), swir.max()) <= _ADDED + 255:
        return "the range of its numbers"  # They were bytes.
    # Water is black in both bands. Dark soil and shade reach the same numbers, but as the tail of the land.
    is_water = (nir < _DARK) & (swir < _ADDED + 100)
    is_shore = (nir < _DARK + 300) & (swir < _ADDED + 200) & ~is_water
    has_water = is_water.sum() >= max(0.001 * nir.size, 10, is_shore.sum() / 2)
    return "its water" if has_water and _has_floor(one, _ADDED - 100) else None


def _rise(one: Scaling, other: Scaling) -> float | None:
    """Give how much brighter a date's darkest ground is than the other's, if ESA's 1000 could explain it.

    A burn brightens SWIR2, so the darkest ground there is unburned. NIR follows the season too closely.
    """
    if other.numbers["nir"].size < _LEAST_SAMPLE:
        return None
    step = one.scale * one.unit
    rises = {
        band: one.floor(band) - (other.floor(band) * other.unit * other.scale + other.offset) / step
        for band in one.numbers.keys() & other.numbers.keys()
    }
    visible = max((rises[band] for band in rises.keys() & {"blue", "green", "red"}), default=0)
    return rises["swir2"] if rises["swir2"] > _RISE else visible if visible > _VISIBLE_RISE else None


def _has_floor(one: Scaling, least: float) -> bool:
    return all(one.floor(band) >= least for band in one.numbers)


def _has_dark_band(swir: FileBand, unnamed: Sequence[FileBand], unit: float, least: float) -> bool:
    """Tell whether a band with no name is a colour with ground below `least`, too dark for ESA's 1000.

    A colour is bright where SWIR2 is, which an index, a QA band or the depth of the haze is not.
    """
    from burnsev.io.rasters import gdal

    shape = min(_SAMPLE_SIDE, swir.shape[0]), min(_SAMPLE_SIDE, swir.shape[1])
    if not (alike := [band for band in unnamed if (band.shape, band.dtype) == (swir.shape, swir.dtype)]):
        return False
    known = gdal.read_sample(swir.file, swir.number, shape)
    for band in alike:
        values = gdal.read_sample(band.file, band.number, shape)
        pairs = np.array([known, values / unit])[:, (known > 0) & (values > 0)]
        if pairs.shape[1] >= max(0.95 * np.sum(known > 0), _LEAST_SAMPLE) and np.ptp(pairs, axis=1).all():
            darkest, median = np.percentile(pairs[1], (0.5, 50))
            if darkest < least and median > 255 and np.corrcoef(pairs)[0, 1] > 0.5:
                return True
    return False


def impossible(one: Scaling) -> str | None:
    """Say how much of a date's reflectance cannot be, if that is more than a little."""
    nir, swir = one.reflectance("nir"), one.reflectance("swir2")
    if nir.size < _LEAST_SAMPLE:
        return None
    used = f"with a scale of {one.scale:g} and an offset of {one.offset:g}"
    # Water is often overcorrected, so it does not count unless there is little else.
    is_land = (nir > 0.05) | (np.mean(nir <= 0) > 0.5)
    if (share := np.mean(is_land & ((swir <= 0) | (nir <= 0)))) > 0.02:
        return f"Impossible reflectance: {share:.0%} of {one.name} is 0 or less, {used}."
    return f"Impossible reflectance: most of {one.name} is above 1, {used}." if np.median(nir) > 1 else None
