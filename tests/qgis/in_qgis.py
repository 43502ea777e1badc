"""Real QGIS draws what `export` writes. `make test-qgis` runs this."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from support import real
from support.needs import CACHE
from support.planted import Product

OURS = {"Unburned": "d3e4cd", "Low": "fee391", "Moderate": "fe9929", "High": "67001f"}
THEIRS = "006400", "7fffd4", "ffff00", "ff0000"


def test_wragg_has_its_colours_and_names(cli, tmp_path):
    real.map_as_mtbs(cli, "wragg", tmp_path / "maps", "--classes", "barc")
    for kind in ("gpkg", "shp", "geotiff", "kmz", "baer", "mtbs"):
        assert cli("export", tmp_path / "maps", "--format", kind, "--out", tmp_path).status == 0
    product, prefix = Product(tmp_path / "maps"), CACHE / "qgis"
    with product.open("severity") as file:
        severity, view = (
            file.read(1),
            json.dumps([file.crs.to_wkt(), file.bounds, np.multiply(file.shape, 3).tolist()]),
        )
    environment = {
        "PATH": f"{prefix}/bin:{os.environ['PATH']}",
        "HOME": str(tmp_path),
        "QT_QPA_PLATFORM": "offscreen",
    }
    environment |= {
        "PYTHONPATH": f"{prefix}/share/qgis/python",
        "QGIS_PREFIX_PATH": str(prefix),
        "PROJ_DATA": f"{prefix}/share/proj",
    }

    severity *= ndimage.binary_erosion(severity > 0, iterations=2)  # The KMZ draws its perimeter too.

    def check(pattern, colours, layer="", opacity=1.0):
        (path,) = tmp_path.glob(pattern)
        picture = tmp_path / f"{path.name}.png"
        command = [
            prefix / "bin/python",
            Path(__file__).with_name("render.py"),
            f"{path}{layer}",
            picture,
            view,
        ]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.stdout, done.stderr
        drawn = np.asarray(Image.open(picture).convert("RGB"))[1::3, 1::3]
        for value, colour in enumerate(colours, 1):
            expected = np.array([*bytes.fromhex(colour)]) * opacity + 255 * (1 - opacity)
            assert np.mean((np.abs(drawn[severity == value] - expected) <= 3).all(axis=1)) > 0.9, (
                pattern,
                colour,
            )
        return set(json.loads(done.stdout))

    assert OURS.keys() <= check("*.gpkg", OURS.values(), "|layername=severity")
    assert OURS.keys() <= check("*_classes.shp", OURS.values())
    assert OURS.keys() == check("*_severity.tif", OURS.values())
    assert OURS.keys() == check("*_barc4.tif", THEIRS)
    assert "Unburned to low" in check("*_dnbr6.tif", THEIRS)
    assert OURS.keys() <= check("maps/*/*/*/severity.tif", OURS.values())
    check("*.kmz", OURS.values(), "|layername=Severity", 0.8)
    check("*_image_post.tif", ())
    check("*nbr_dnbr.tif", ())
