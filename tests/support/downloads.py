"""A folder of small MODIS granules, as a user downloads them."""

from datetime import date

import numpy as np

from support.modis import CORNER, composites, granule_name, write_granule

SIZE, JUNE = 14, date(2017, 6, 1)
LAND = 8


class Downloads:
    def __init__(self, folder, cli):
        self.folder, self.cli, self.out = folder / "downloads", cli, folder / "out"
        self.folder.mkdir(parents=True)

    def write(self, product, day, **layers):
        types = {"sur_refl_state_500m": "uint16", "Burn Date Uncertainty": "uint8"}
        layers = {
            name: np.broadcast_to(v, (SIZE, SIZE)).astype(types.get(name, "int16"))
            for name, v in layers.items()
        }
        write_granule(self.folder / granule_name(product, day), layers, CORNER, SIZE)

    def burn(self, month, day, uncertainty=0):
        self.write("MCD64A1", month, **{"Burn Date": day, "Burn Date Uncertainty": uncertainty})

    def reflect(self, day, nir=3000, swir=1000, state=LAND, product="MOD09A1"):
        self.write(product, day, sur_refl_b02=nir, sur_refl_b07=swir, sur_refl_state_500m=state)

    def season(self, last=date(2017, 7, 31)):
        """The first row burns on 17 June."""
        self.burn(JUNE, np.where(np.arange(SIZE)[:, None] == 0, 168, 0))
        for day in composites(date(2017, 5, 20), last):
            self.reflect(day, *((1400, 2600) if day > date(2017, 6, 9) else (3000, 1000)))

    def catalog(self):
        assert self.cli("index", self.folder, "--out", self.folder.parent / "scenes.json").status == 0
        return self.folder.parent / "scenes.json"

    def run(self, *options, month="2017-06"):
        return self.cli(
            "mosev",
            "--tile",
            "h17v04",
            "--month",
            month,
            "--catalog",
            self.catalog(),
            "--out",
            self.out,
            *options,
        )
