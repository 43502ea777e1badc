"""examples/plugin, installed beside burnsev, and used from the command line."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from support import servers
from support.planted import HIGH, LOW, POST, PRE, Product, World, severity, write_raster

pytestmark = [pytest.mark.slow, pytest.mark.long]

EXAMPLE = Path(__file__).parents[2] / "examples" / "plugin"
FAULTY = """
from burnsev.plugins import Method
SCALED = Method(composite=lambda before, after: (before[0, 0] * 1000, after[0, 0] * 1000), description="")
ONE = Method(composite=lambda before, after: before[0, 0], description="")
CLASH = Method(composite=print, description="", settings={"offset": 1})
"""
FAULTY_ENTRIES = """[burnsev.methods]
scaled = faulty:SCALED
one = faulty:ONE
clash = faulty:CLASH
absent = no_such_module:X
atlas = faulty:ONE
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    install = servers.BIN / "uv", "pip", "install", "--python", sys.executable, "--target", folder, EXAMPLE
    subprocess.run(install, check=True, capture_output=True)
    return folder


@pytest.fixture
def burnsev(site, tmp_path):
    def run(*arguments, status=0):
        env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (site, tmp_path / "site")))}
        command = [servers.BIN / "burnsev", *map(str, arguments)]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done.stdout + done.stderr

    return run


class Airborne(World):
    """Its scar has half regrown on the first and last days after the fire, and each has a cloud."""

    def __init__(self, folder):
        super().__init__(folder)
        transform = Affine(10, 0, 538_500, 0, -10, 4_441_500)
        x, y = self.ground(self.crs, transform, (300, 300))
        for day, share in {PRE[0]: 0.3, PRE[1]: 0, POST[0]: 0.5, POST[1]: 1, POST[2]: 0.5}.items():
            cloud = (y > 300) & (share == 0.5)
            nbr = np.where(cloud, -0.9, 0.5 - share * severity(x, y))
            layers = {"channel_4": 1000 * (1 + nbr), "channel_6": 1000 * (1 - nbr), "flags": cloud}
            assets = {
                key: {
                    "href": str(
                        write_raster(
                            folder / f"{day}-{key}.tif", np.rint(values).astype("uint16"), self.crs, transform
                        )
                    )
                }
                for key, values in layers.items()
            }
            about = {"datetime": f"{day}T11:00:00Z", "platform": "Airborne-1"}
            self.items.append({"type": "Feature", "id": str(day), "properties": about, "assets": assets})
        self.options = self.fires(), "--catalog", self.catalog(), "--out", self.out


def test_an_outside_method_sensor_and_format_work_from_the_command_line(burnsev, tmp_path, cli):
    world = Airborne(tmp_path)
    lowest = "map", *world.options, "--method", "lowest", "--sensor", "airborne"
    assert "made" in burnsev(*lowest, "--cluster", "local")
    product = Product(world.out)
    assert product.path.parent == world.out / "lowest-airborne" / "planted_lowest_nbr"
    world.assert_truth(product, 2e-3)
    assert product["area_ha"]["high"] == pytest.approx(72, rel=0.01)
    report = product.asset("report").read_text()
    assert "less the lowest after it" in report and "Airborne camera" in report
    assert "up to date" in burnsev(*lowest) and "is reproduced" in burnsev("reproduce", product.path)

    burnsev("export", world.out, "--format", "points", "--out", tmp_path / "x")
    points = pd.read_csv(tmp_path / "x" / "lowest-airborne" / "planted_lowest_nbr" / "points.csv")
    assert len(points) == 60 * 120 and points.x.min() > 540_000 and np.allclose(points.dnbr, HIGH, atol=2e-3)

    # Under the clouds only one day is left.
    burnsev(*lowest, "--set", "least_days=2")
    assert Product(world.out)["coverage"] == pytest.approx(0.75)
    assert "least_days cannot be 'x'" in burnsev(*lowest, "--set", "least_days=x", status=2)
    # burnsev's own method takes the sensor too, and the products outlive the package.
    burnsev("map", *world.options, "--set", "statistic=median")
    assert Product(world.out, "*initial*").at("dnbr", world, -300, 0) == pytest.approx(0.35 * LOW, abs=2e-3)
    assert cli("mosaic", world.out, "--year", 2023).status == 0
    assert "Unknown method 'lowest'" in cli(*lowest).err


def test_a_faulty_package_is_named_and_costs_nothing_else(burnsev, tmp_path):
    (about := tmp_path / "site" / "faulty-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: faulty\nVersion: 1\n")
    (about / "entry_points.txt").write_text(FAULTY_ENTRIES)
    (about.parent / "faulty.py").write_text(FAULTY)
    command = "map", *Airborne(tmp_path).options, "--method"
    said = burnsev(*command, "lowest")
    assert "absent (no_such_module:X) is left out" in said and "its setting offset is taken" in said
    assert "atlas (faulty:ONE) is left out" in said and "made" in said
    assert "The method scaled failed: its NBR is not between" in burnsev(*command, "scaled", status=1)
    assert "The method one failed: it returned the shape" in burnsev(*command, "one", status=1)
