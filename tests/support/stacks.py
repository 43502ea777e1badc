"""The real time stacks as catalogs of scenes, in which a burn can be planted."""

from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from affine import Affine
from scipy import ndimage

from support import modis
from support.needs import data
from support.real import Scenes, ardennes_starts

FALL = 0.4

# From CFMask's classes to Collection 2's QA_PIXEL.
_QA_PIXEL = np.ones(256, "uint16")
_QA_PIXEL[:5] = 21824, 21952, 23888, 30048, 22280


class Looks(NamedTuple):
    """Reflectance times 10,000 as (look, y, x), with NaN for none. Blue may be finer, or None."""

    days: list
    nir: np.ndarray
    swir: np.ndarray
    blue: object
    qa: np.ndarray
    is_clear: np.ndarray
    crs: str
    transform: Affine


class Stack(NamedTuple):
    """A stack in which nothing burned, and the windows that its SOURCE.md lays out."""

    folder: str
    box: tuple  # The top, left, rows and columns of the "fire".
    starts: list
    years_later: int = 0  # Landsat 4, 5 and 7 pass for Landsat 8, which they must then be as recent as.

    @property
    def where(self):
        top, left, rows, columns = self.box
        return np.s_[top : top + rows, left : left + columns]

    @property
    def looks(self):
        return _looks(self.folder, self.years_later)

    def first_look_holds(self, burn, fades):
        """What is left of a planted fall, on average, when each pixel is first seen clearly."""
        ages = np.array([(day - burn).days for day in self.looks.days])
        is_seen = self.looks.is_clear[:, *self.where] & (ages > 0)[:, None, None]
        return np.mean(FALL * np.exp(-ages[is_seen.argmax(axis=0)] / fades))

    def scenes(self, folder, near=None, burn=None, fades=np.inf, where=None, blue=True):
        """Those within 70 days of `near`, or all. After the day `burn`, NBR is lower by `FALL`, which fades
        by 1/e in `fades` days.
        """
        looks, where = self.looks, where or self.where
        scenes = Scenes(folder, looks.crs, looks.transform)
        for number, day in enumerate(looks.days):
            if near and abs((day - near).days) > 70:
                continue
            nir, swir = looks.nir[number].copy(), looks.swir[number].copy()
            if burn and day > burn:
                moved = (nir + swir)[where] * FALL * np.exp((burn - day).days / fades) / 2
                nir[where], swir[where] = nir[where] - moved, swir[where] + moved
            bands = [nir, swir, *([looks.blue[number]] if blue and looks.blue is not None else [])]
            if not self.years_later:
                named = dict(zip(("B8A", "B12", "B02"), bands, strict=False))
                scenes.add_sentinel_2(day, named, looks.qa[number], f"S2_{day}_{number}")
                continue
            stored = (np.nan_to_num(np.rint((v / 1e4 + 0.2) / 2.75e-5).clip(1, 65_000)) for v in bands)
            named = {
                key: v.astype("uint16") for key, v in zip(("nir08", "swir22", "blue"), stored, strict=False)
            }
            named["qa_pixel"] = _QA_PIXEL[looks.qa[number]]
            scenes.add(f"L8_{day}_{number}", day, "landsat-8", named, datetime=f"{day}T19:00:00Z")
        return scenes


def _tenths(years, months):
    return [date(year, month, 10) for year in years for month in months]


ARDENNES = Stack("imagery/s2-ardennes-clearcut", (10, 10, 20, 20), ardennes_starts())
BELGIUM_A = Stack("stacks/s2-belgium-a-nofire", (9, 9, 14, 14), _tenths([2018], (5, 7, 9)))
BELGIUM_C = Stack("stacks/s2-belgium-c-nofire", (9, 9, 14, 14), _tenths([2019], (5, 7, 9)))
WASHINGTON = Stack(
    "stacks/landsat-washington-nofire", (40, 40, 48, 48), _tenths((2017, 2018), range(5, 10)), 16
)
STEPPE = Stack("stacks/landsat-steppe-nofire", (30, 30, 40, 40), [date(2017, 6, 15), date(2017, 7, 1)], 28)


def _open(folder):
    stack = xr.load_dataset(data(f"{folder}/stack.nc"), mask_and_scale=False)
    return stack, stack.time.values.astype("M8[D]").tolist()


@cache
def _looks(folder, years_later):
    stack, days = _open(folder)

    def bands(fill, *keys):
        found = (stack[key].values if key in stack else None for key in keys)
        return [v if v is None else np.where(v == fill, np.nan, np.maximum(v, -998.0)) for v in found]

    if "CLM_R2" in stack:
        nir, swir, blue = bands(-10_000, "B8A", "B12", "B2")
        scl = np.where(stack.CLM_R2.values == 0, 4, 9) * np.isfinite(nir)
        return Looks(
            days, nir, swir, blue, scl, scl == 4, "EPSG:32631", Affine(20, 0, 670_540, 0, -20, 5_461_500)
        )
    size = stack.x.values[1] - stack.x.values[0]
    place = stack.crs, Affine(size, 0, stack.x.values[0] - size / 2, 0, -size, stack.y.values[0] + size / 2)
    if "SCL" in stack:
        scl = stack.SCL.values
        return Looks(days, *bands(0, "B8A", "B12", "B02"), scl, np.isin(scl, (2, 4, 5, 6, 7)), *place)
    days, qa = [day.replace(year=day.year + years_later) for day in days], stack.cfmask.values
    return Looks(days, *bands(-9999, "nir", "swir2", "blue"), qa, qa <= 1, *place)


class ClearingFire(NamedTuple):
    """One of the two real burns in Mato Grosso's MODIS stack."""

    start: date
    before: date  # The first day of the last composite before it.
    where: tuple

    def scenes(self, folder):
        """The composites around it as clear MOD09A1 granules in `folder`, and the burn's pixels."""
        stack, days = _open("stacks/mod13q1-mato-grosso-clearing-fires")
        folder.mkdir(parents=True)
        for number, day in enumerate(days):
            if abs((day - self.start).days) <= 80:
                keys = {"sur_refl_b02": "nir", "sur_refl_b07": "mir", "sur_refl_b03": "blue"}
                layers = {name: np.full((37, 37), -28672, "int16") for name in keys}
                for name, key in keys.items():
                    layers[name][:27] = np.where(stack[key][number] == -1000, -28672, stack[key][number])
                layers["sur_refl_state_500m"] = np.full((37, 37), 8, "uint16")
                modis.write_granule(folder / modis.granule_name("MOD09A1", day), layers, modis.CORNER, 37)
        pair = stack.isel(time=[days.index(self.before + timedelta(n)) for n in (0, 16)]).astype(float)
        before, after = ((pair.nir - pair.mir) / (pair.nir + pair.mir)).values
        patches = np.zeros(before.shape, int)
        patches[self.where] = ndimage.label(((before > 0.3) & (before - after > 0.2))[self.where])[0]
        return ndimage.binary_fill_holes(patches == np.bincount(patches[patches > 0]).argmax())


CLEARING_FIRES = {
    0.427: ClearingFire(date(2008, 9, 12), date(2008, 8, 28), np.s_[1:12, 29:37]),
    0.476: ClearingFire(date(2009, 8, 12), date(2009, 7, 28), np.s_[15:24, 25:36]),
}
