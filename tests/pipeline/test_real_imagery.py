"""Real fires, against the products of MTBS and of Earth Engine."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from rasterio import features
from rasterio.windows import from_bounds
from support.needs import data
from support.planted import Product
from support.stac import validate

pytestmark = pytest.mark.slow

# MTBS's own offset, breaks and hectares.
MTBS = {
    "wragg": (0.033, "-0.15,0.05,0.313,0.6", 3422),
    "clayton": (-0.026, "-0.15,0.05,0.33,0.48", 1535),
    "sawmill": (0.008, "-0.15,0.1,0.332,0.6", 688),
}
MASKED = 6


def on_grid_of(product, path, band=1):
    with product.open("dnbr") as ours, rasterio.open(path) as theirs:
        window = from_bounds(*ours.bounds, theirs.transform)
        assert np.allclose(window.flatten(), np.round(window.flatten()), atol=1e-6) and ours.crs == theirs.crs
        return theirs.read(band, window=window.round_offsets().round_lengths(), boundless=True, fill_value=0)


@pytest.fixture(params=MTBS)
def mtbs(request, cli, tmp_path):
    folder = data(f"imagery/mtbs-{request.param}-*")
    pre, post = sorted(folder.glob("*_refl.tif"))
    (perimeter,) = folder.glob("*_burn_bndy.shp")

    def run(*options):
        done = cli(
            "map",
            perimeter,
            "--pre",
            pre,
            "--post",
            post,
            "--bands",
            "nir=4,swir2=6",
            "--out",
            tmp_path,
            *options,
        )
        assert done.status == 0, done.err
        product = Product(tmp_path)
        theirs = {
            key: on_grid_of(product, next(folder.glob(f"*_{key}.tif"))) for key in ("dnbr", "rdnbr", "dnbr6")
        }
        with product.open("dnbr") as file:
            inside = features.geometry_mask(
                geopandas.read_file(perimeter).geometry, file.shape, file.transform, invert=True
            )
        return product, theirs, inside, on_grid_of(product, pre, 4)

    return run, *MTBS[request.param]


def test_dnbr_and_classes_match_mtbs(mtbs, tmp_path):
    run, _, breaks, hectares = mtbs
    product, theirs, inside, nir = run("--offset", "none", "--classes", breaks)

    # Ponds that the analyst left unmasked are water here. They are at most 0.05 in NIR, or 20 as stored.
    water = product.read("mask") == 3
    assert nir[water].max(initial=0) <= 20
    land = inside & (theirs["dnbr"] != -32768) & ~water
    difference = np.abs(product.read("dnbr") - theirs["dnbr"] / 1000)[land]
    assert difference.max() <= 0.003

    classed = inside & (theirs["dnbr6"] > 0) & (theirs["dnbr6"] != MASKED)
    as_mtbs = np.array([0, 5, 1, 2, 3, 4])[product.read("severity")]
    agreement = np.mean(as_mtbs[classed] == theirs["dnbr6"][classed])
    assert agreement >= 0.99
    assert product["total_ha"] == pytest.approx(hectares, rel=0.005)
    assert len(validate(tmp_path)) == 1
    print(
        f"largest difference {difference.max():.4f}, same class {agreement:.2%}, water "
        f"{(water & classed).sum()}"
    )


def test_rdnbr_matches_mtbs_given_their_offset(mtbs):
    run, offset, *_ = mtbs
    product, theirs, inside, _ = run("--offset", offset)
    difference = np.nanmedian(np.abs(product.read("rdnbr") - theirs["rdnbr"] / 1000)[inside])
    assert difference < 0.002
    print(f"median RdNBR difference {difference:.5f}")


def test_the_ring_offset_is_near_the_analysts(mtbs):
    run, offset, *_ = mtbs
    found = run()[0]["offset"]
    assert found == pytest.approx(offset, abs=0.02)
    print(f"ring offset {found:.4f} against {offset}")


@pytest.mark.parametrize(("name", "ring_burned"), [("POTTERS", False), ("CASCADE", True)])
def test_sentinel_2_in_degrees_matches_earth_engine(cli, tmp_path, name, ring_burned):
    pre, post, dnbr, mask = (
        data(f"imagery/s2-gee-california/{kind}/*{name}*")
        for kind in ("pre_fire", "post_fire", "dnbr", "masks")
    )
    with rasterio.open(mask) as file:
        shapes = features.shapes(file.read(1), file.read(1) == 1, transform=file.transform)
        outline = geopandas.GeoSeries(
            [shapely.union_all([shapely.geometry.shape(s) for s, _ in shapes])], crs=4326
        )
    outline.to_file(tmp_path / "fire.gpkg")

    run = cli("map", tmp_path / "fire.gpkg", "--pre", pre, "--post", post, "--out", tmp_path / "out")

    assert run.status == 0, run.err
    product = Product(tmp_path / "out")
    inside = on_grid_of(product, mask) == 1
    difference = np.abs(product.read("dnbr") + product["offset"] - on_grid_of(product, dnbr))
    assert difference[inside].max() < 1e-5 and np.nanmax(difference) < 1e-5
    assert ("probably burned too" in product.warnings, "burned too" in run.err, product["offset"] == 0) == (
        ring_burned,
    ) * 3
    assert product["total_ha"] == pytest.approx(outline.to_crs(6933).area[0] / 1e4, rel=1e-4)
    print(f"largest difference {np.nanmax(difference):.1e}")
