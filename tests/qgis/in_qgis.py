"""Real QGIS draws what `export` writes, and what the portal serves. `make test-qgis` runs this."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage
from support import real
from support.needs import CACHE
from support.planted import Product
from support.site import serving

OURS = {"Unburned": "d3e4cd", "Low": "fee391", "Moderate": "fe9929", "High": "67001f"}
THEIRS = "006400", "7fffd4", "ffff00", "ff0000"


def render(source, view, folder, *login):
    """What QGIS draws of a layer, pixel for pixel, and its legend. One that it cannot open gives None."""
    prefix, picture = CACHE / "qgis", folder / "drawn.png"
    environment = {
        "PATH": f"{prefix}/bin:{os.environ['PATH']}",
        "HOME": str(folder),
        "QT_QPA_PLATFORM": "offscreen",
    }
    environment |= {
        "PYTHONPATH": f"{prefix}/share/qgis/python",
        "QGIS_PREFIX_PATH": str(prefix),
        "PROJ_DATA": f"{prefix}/share/proj",
    }
    command = [prefix / "bin/python", Path(__file__).with_name("render.py"), source, picture, view, *login]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout, done.stderr
    legend = json.loads(done.stdout)
    return None if legend is None else (np.asarray(Image.open(picture).convert("RGB"))[1::3, 1::3], legend)


def test_a_layer_is_added_by_the_steps_on_a_fires_page(cli, tmp_path):
    real.map_as_mtbs(cli, "wragg", tmp_path / "maps", "--classes", "barc")
    product = Product(tmp_path / "maps")
    with product.open("severity") as file:
        severity = file.read(1)
        view = json.dumps([file.crs.to_wkt(), file.bounds, np.multiply(file.shape, 3).tolist()])
    with serving(tmp_path / "maps", tmp_path / "portal.db", guests="view") as site:
        page = site.visitor().get(f"/maps/composite-custom/{product.item['id']}").text
        tiles, file = (
            re.search(f'id="{kind}-address" readonly value="(.*?)"', page)[1] for kind in ("xyz", "file")
        )
        user = re.search("“(.*)” as the user name", page)[1]  # QGIS cannot pass on one with an @.
        key = site.key(site.visitor("consult"))
        assert render(file, view, tmp_path) is None
        for drawn, _ in (
            render(tiles, view, tmp_path),
            render(file, view, tmp_path, user, key),
        ):
            for value, colour in enumerate(OURS.values(), 1):
                is_right = (np.abs(drawn[severity == value] - np.array([*bytes.fromhex(colour)])) <= 3).all(
                    axis=1
                )
                assert is_right.mean() > 0.9


def test_wragg_has_its_colours_and_names(cli, tmp_path):
    real.map_as_mtbs(cli, "wragg", tmp_path / "maps", "--classes", "barc")
    for kind in ("gpkg", "shp", "geotiff", "kmz", "baer", "mtbs"):
        assert cli("export", tmp_path / "maps", "--format", kind, "--out", tmp_path).status == 0
    product = Product(tmp_path / "maps")
    with product.open("severity") as file:
        severity, view = (
            file.read(1),
            json.dumps([file.crs.to_wkt(), file.bounds, np.multiply(file.shape, 3).tolist()]),
        )
    severity *= ndimage.binary_erosion(severity > 0, iterations=2)  # The KMZ draws its perimeter too.

    def check(pattern, colours, layer="", opacity=1.0):
        (path,) = tmp_path.glob(pattern)
        drawn, legend = render(f"{path}{layer}", view, tmp_path)
        for value, colour in enumerate(colours, 1):
            expected = np.array([*bytes.fromhex(colour)]) * opacity + 255 * (1 - opacity)
            assert np.mean((np.abs(drawn[severity == value] - expected) <= 3).all(axis=1)) > 0.9, (
                pattern,
                colour,
            )
        return set(legend)

    assert OURS.keys() <= check("*.gpkg", OURS.values(), "|layername=severity")
    assert OURS.keys() <= check("*_classes.shp", OURS.values())
    assert OURS.keys() == check("*_severity.tif", OURS.values())
    assert OURS.keys() == check("*_barc4.tif", THEIRS)
    assert "Unburned to low" in check("*_dnbr6.tif", THEIRS)
    assert OURS.keys() <= check("maps/*/*/*/severity.tif", OURS.values())
    check("*.kmz", OURS.values(), "|layername=Severity", 0.8)
    check("*_image_post.tif", ())
    check("*nbr_dnbr.tif", ())
