"""The burned-area method: choosing its defaults, and a whole tile-month beside reading its inputs.

python -m benchmarks.burned_area tune
python -m benchmarks.burned_area prepare FOLDER
python -m benchmarks.burned_area read FOLDER PROCESSES
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from pyhdf.SD import SD, SDC

from burnsev.core import geo

MONTH, SIZE = date(2019, 8, 1), 4800

# The tests score the defaults on seeds from 200 up.
TUNING_SEEDS = range(8)
TRIED = {
    "min_nir_drop": (0.01, 0.02, 0.03),
    "seed_quantile": (0.9, 1.0),
    "growth_nir": (0.5, 0.75, 1.0),
    "growth_gemi": (0.25, 0.5, 0.75),
    "connectivity": (4, 8),
    "filter_size": (2, 3),
}


def tune() -> None:
    """Prints the settings whose mean Dice is highest."""
    from burnsev.monthly.burned_area.compositing import Detections, Observation, composite_months
    from burnsev.monthly.burned_area.detection import detect
    from burnsev.monthly.burned_area.kernels.monthly import per_pixel
    from burnsev.monthly.burned_area.settings import BurnedAreaSettings
    from burnsev.simulate.daily import Season

    def read(season: Season, day: date, _: object) -> Observation:
        nir, red, state = season.observation(day)
        return nir, red, per_pixel(state, nir.shape)

    trials = [dict(zip(TRIED, values, strict=True)) for values in product(*TRIED.values())]
    scores = np.empty((len(trials), len(TUNING_SEEDS), 3))
    for seed in TUNING_SEEDS:
        season = Season.generate(MONTH, 400, seed)
        rows, columns, days = season.hotspots.T
        hotspots, truth = Detections(rows, columns, days + season.first_day.toordinal()), season.burned
        months = composite_months(
            MONTH, truth.shape, hotspots, season.days, partial(read, season), BurnedAreaSettings()
        )
        for number, trial in enumerate(trials):
            found = detect(months, season.land_cover, BurnedAreaSettings(**trial))
            dates = found.layers["burn_date"]
            both, mapped, true = (truth & (dates > 0)).sum(), (dates > 0).sum(), (truth & (dates >= 0)).sum()
            scores[number, seed] = 2 * both / (mapped + true), 1 - both / max(mapped, 1), 1 - both / true
    print("Dice, commission and omission: their means, and the worst month's")
    for number in np.argsort(-scores[..., 0].mean(axis=1))[:10]:
        worst = scores[number, :, 0].min(), *scores[number, :, 1:].max(axis=0)
        print(scores[number].mean(axis=0).round(3), np.round(worst, 3), trials[number])


def prepare(folder: Path) -> None:
    """Deflated HDF4 granules, as NASA serves. One season of 1200 pixels a side is repeated over the tile."""
    from burnsev.cli import main
    from burnsev.core.grid import Grid
    from burnsev.imagery.sensors import modis
    from burnsev.simulate.daily import Season
    from burnsev.simulate.layouts import write_band

    if (folder / "scenes.json").exists():
        return
    (folder / "granules").mkdir(parents=True, exist_ok=True)
    season, grid = Season.generate(MONTH, SIZE // 4, 50), modis.tile_grid("h20v10", SIZE)
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(partial(_write_day, folder, season, grid.outline.bounds), season.days))

    lines = ["latitude,longitude,acq_date"]
    for down, across in product(range(0, SIZE, SIZE // 4), repeat=2):
        rows, columns, days = season.hotspots.T
        x, y = np.divide(grid.transform @ (columns + across + 0.5, rows + down + 0.5), geo.MODIS_RADIUS)
        for place in zip(np.degrees(y), np.degrees(x / np.cos(y)), days, strict=True):
            lines.append(f"{place[0]:.4f},{place[1]:.4f},{season.days[place[2]]}")
    (folder / "hotspots.csv").write_text("\n".join(lines))

    # In degrees, as ESA's is, so that the run has to warp it.
    from rasterio import Affine, warp

    degrees = Grid("EPSG:4326", Affine(1 / 360, 0, 20, 0, -1 / 360, -9.5), 11 * 360, 13 * 360)
    codes = np.zeros(degrees.shape, "uint8")
    places = {"src_transform": grid.transform, "dst_transform": degrees.transform}
    warp.reproject(np.tile(season.land_cover, (4, 4)), codes, src_crs=grid.crs, dst_crs=degrees.crs, **places)
    write_band(folder / "land-cover.tif", codes, degrees, 0)
    main(["index", str(folder / "granules"), "--out", str(folder / "scenes.json")])


def _write_day(folder: Path, season, bounds: tuple[float, ...], day: date) -> None:  # noqa: ANN001
    nir, red, state = (np.tile(values, (4, 4)) for values in season.observation(day))
    layers = {"MOD09GQ": {"sur_refl_b01_1": red, "sur_refl_b02_1": nir}, "MOD09GA": {"state_1km_1": state}}
    west, south, east, north = bounds
    for name, arrays in layers.items():
        path = folder / "granules" / f"{name}.A{day:%Y%j}.h20v10.061.2020001000000.hdf"
        granule = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
        corners = f"UpperLeftPointMtrs=({west},{north})\nLowerRightMtrs=({east},{south})\nGCTP_SNSOID"
        granule.attr("StructMetadata.0").set(SDC.CHAR8, corners)
        for layer, values in arrays.items():
            dataset = granule.create(layer, getattr(SDC, values.dtype.name.upper()), values.shape)
            dataset.setcompress(SDC.COMP_DEFLATE, 1)
            dataset[:] = values
            dataset.endaccess()
        granule.end()


def _read_granule(path: Path) -> None:
    granule = SD(str(path))
    for layer in granule.datasets():
        granule.select(layer).get()
    granule.end()


def read(folder: Path, processes: Path) -> None:
    """Every layer once, and nothing else. The HDF4 library allows no threads."""
    with ProcessPoolExecutor(int(processes.name)) as pool:
        list(pool.map(_read_granule, sorted(folder.glob("granules/*.hdf"))))


if __name__ == "__main__":
    {"tune": tune, "prepare": prepare, "read": read}[sys.argv[1]](*map(Path, sys.argv[2:]))
