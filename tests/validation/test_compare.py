"""Rasters against each other: MTBS's, and some worked on paper."""

import json
import re

import numpy as np
import pytest
import rasterio
from affine import Affine
from pyproj import Transformer
from support import real
from support.needs import data
from support.planted import Product, write_raster

UTM, WEST, NORTH = "EPSG:32629", 540_000, 4_440_000
NUMBERS = "--scale-a", 1, "--scale-b", 1  # Or small whole numbers would be classes.


@pytest.fixture
def raster(tmp_path):
    def write(name, values, size=30, dtype="float32", shift=0, **options):
        transform = Affine(size, 0, WEST + shift, 0, -size, NORTH)
        return write_raster(tmp_path / f"{name}.tif", np.array(values, dtype), UTM, transform, **options)

    return write


@pytest.fixture
def compare(cli):
    def run(*arguments):
        done = cli("compare", *arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("fire", ["wragg", "clayton", "sawmill"])
def test_our_dnbr_follows_that_of_mtbs(cli, compare, tmp_path, fire):
    folder = data(f"imagery/mtbs-{fire}-*")
    pre, post = sorted(folder.glob("*_refl.tif"))
    (perimeter,), (theirs,) = folder.glob("*_burn_bndy.shp"), folder.glob("*_dnbr.tif")
    own = "--pre", pre, "--post", post, "--bands", "nir=4,swir2=6"
    assert cli("map", perimeter, *own, "--offset", "none", "--out", tmp_path).status == 0
    found = compare(theirs, Product(tmp_path).asset("dnbr"), "--report", tmp_path / "r.html")
    from_bands = compare(theirs, *own, "--within", perimeter)
    print(f"\n{fire}: r {found['pearson']:.6f} on {found['n']} pixels, bias {found['bias']:.5f}")
    assert found["pearson"] > 0.999 and abs(found["bias"]) < 0.002 and from_bands["pearson"] > 0.999


def test_the_finer_is_averaged_onto_the_coarser(compare, raster):
    nan = np.nan
    fine = raster("fine", [[1, 3, 4, 4, 9, nan, 7, nan], [1, 3, 4, 8, 9, 9, nan, 7]])
    coarse = raster("coarse", [[1, 5, 6, 0]], 60)
    # The means are 2, 5 and 9. The last pixel is only half covered.
    found = compare(coarse, fine, *NUMBERS)
    r = 17 / (14 * 74 / 3) ** 0.5
    expected = {"n": 3, "pearson": r, "r2": r * r, "bias": 4 / 3, "rmse": (10 / 3) ** 0.5, "slope": 17 / 14}
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert compare(fine, coarse, *NUMBERS)["bias"] == pytest.approx(-4 / 3)
    assert compare(fine, coarse, "--min-valid", 0.5, *NUMBERS)["n"] == 4


def test_shifted_pixels_count_by_their_area(compare, raster):
    shifted = raster("b", [[0, 3, 6, 12]], shift=-10)
    assert compare(raster("a", [[1, 4, 8]]), shifted, *NUMBERS)["rmse"] == pytest.approx(0, abs=1e-6)


def test_any_crs_will_do(compare, raster, tmp_path):
    """On a plane, a pixel's mean is the value at its centre."""
    transform = Affine(0.004, 0, -8.52, 0, -0.004, 40.1)
    lon, lat = transform @ np.meshgrid(np.arange(30) + 0.5, np.arange(30) + 0.5)
    x, y = Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)
    degrees = write_raster(tmp_path / "a.tif", (x - WEST + 2 * (NORTH - y)) / 1e4, "EPSG:4326", transform)
    rows, columns = (np.indices((200, 200)) + 0.5) * 30
    found = compare(degrees, raster("b", (columns + 2 * rows) / 1e4), "--min-valid", 1)
    assert found["n"] > 120 and found["rmse"] < 3e-4


def test_scales_and_codes_are_honoured(cli, compare, raster):
    ours = raster("ours", [[0.1, 0.2, 0.4, 1, 1, 1, 1]])
    mosev = raster("mosev", [[100, 200, 400, 32767, -32767, -18000, -32768]], dtype="int16")
    severuspt = raster("severuspt", [[1000, 2000, 4000, *[-(2**31)] * 4]], dtype="int32")
    tagged = raster("tagged", [[20, 30, 50, 255, 255, 255, 255]], dtype="uint8", nodata=255)
    with rasterio.open(tagged, "r+") as file:
        file.scales, file.offsets = (0.01,), (-0.1,)
    for other in (mosev, severuspt, tagged):
        found = compare(ours, other)
        assert (found["n"], found["rmse"]) == (3, pytest.approx(0, abs=1e-7))
    assert "0.001 was assumed" in cli("compare", ours, mosev).err
    assert "--scale-b set their units" in cli("compare", ours, mosev, "--scale-b", 1).err


def test_bands_are_averaged_before_the_index(compare, raster):
    """The mean of the two NBRs, 0.6 and 0, is 0.3. That of the mean bands is 3/7."""
    pre = raster("pre", [[[0.4, 0.1]] * 2, [[0.1, 0.1]] * 2])
    post = raster("post", np.full((2, 2, 2), 0.2))
    found = compare(raster("a", [[0]], 60), "--pre", pre, "--post", post, "--bands", "nir=1,swir2=2")
    assert (found["bias"], found["pearson"]) == (pytest.approx(3 / 7), None)


def test_large_rasters_give_the_plain_statistics(compare, raster, tmp_path):
    a = np.random.default_rng(0).normal(1000, 1, (1100, 1100)).astype("float32")
    b = a + np.linspace(0, 3, 1100, dtype="float32")
    found = compare(raster("a", a), raster("b", b), "--report", tmp_path / "r.html")
    assert found["pearson"] == pytest.approx(np.corrcoef(a.ravel(), b.ravel())[0, 1], abs=1e-9)


def test_what_cannot_be_compared_says_why(cli, raster, tmp_path):
    one = raster("one", [[0.1, 0.2]])
    for other, message in (
        (raster("far", [[0.1, 0.2]], shift=9000), "no pixel with data in common"),
        (raster("classes", [[1, 4]], dtype="uint8"), "classes.tif holds classes and one.tif does not"),
        (raster("many", np.ones((3, 1, 2))), "has 3 bands. Give --band-b"),
        (tmp_path / "none.tif", "none.tif"),
    ):
        run = cli("compare", one, other)
        assert run.status == 2 and message in run.err


def test_a_small_burn_in_a_large_file_is_still_in_thousandths(compare, raster):
    stored = np.full((2400, 2400), -32767)
    stored[0, :3] = 100, 200, 400
    found = compare(raster("tile", stored, dtype="int16"), raster("ours", [[0.1, 0.2, 0.4]]))
    assert found["n"] == 3 and found["rmse"] < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("fire", real.MTBS)
def test_our_seven_classes_meet_the_six_of_mtbs_in_four(cli, compare, tmp_path, fire):
    folder, _ = real.map_as_mtbs(cli, fire, tmp_path)
    product, (theirs,) = Product(tmp_path), folder.glob("*_dnbr6.tif")
    with rasterio.open(product.asset("severity")) as file, rasterio.open(theirs) as other:
        rows, columns = np.nonzero(ours := file.read(1))
        a = np.array([0, 1, 1, 1, 2, 3, 3, 4])[ours[rows, columns]]
        b = np.array([0, 1, 2, 3, 4, 1, 0])[
            np.ravel(list(other.sample(zip(*file.xy(rows, columns), strict=True))))
        ]
    found = compare(product.asset("severity"), theirs)
    print(f"\n{fire}: accuracy {found['accuracy']:.3f}, kappa {found['kappa']:.3f}, {found['n']} pixels")
    assert found["confusion"] == [[np.sum((a == i) & (b == j)) for j in range(1, 5)] for i in range(1, 5)]
    assert found["class_names"] == ["unburned", "low", "moderate", "high"] and found["accuracy"] > 0.6


@pytest.fixture
def classed(raster):
    def write(name, values, names="", size=30):
        path = raster(name, values, size, "uint8")
        with rasterio.open(path, "r+") as file:
            file.update_tags(**{f"CLASS_{code}": text for code, text in enumerate(names.split(), 1)})
        return path

    return write


USGS = "high_regrowth low_regrowth unburned low moderate_low moderate_high high"


def test_classes_are_merged_before_the_commonest_is_taken(compare, classed):
    """Low is the commonest of the seven, but the two moderates together outnumber it."""
    fine = classed("fine", [[4, 4, 4], [4, 5, 5], [5, 6, 6]], USGS, 10)
    assert compare(classed("a_dnbr6", [[3]]), fine)["accuracy"] == 1


def test_ground_that_mtbs_did_not_map_is_left_out(compare, classed):
    found = compare(classed("ours", [[1, 3, 7, 7, 7]], USGS), classed("a_dnbr6", [[5, 1, 4, 6, 0]]))
    assert (found["confusion"], found["n"]) == ([[2, 0], [0, 1]], 3)


def test_maps_of_the_same_classes_keep_them_under_any_codes(compare, classed):
    backwards = " ".join(reversed(USGS.split()))
    found = compare(classed("a", [[5, 6, 6]], USGS), classed("b", [[3, 2, 3]], backwards))
    assert found["class_names"] == ["moderate_low", "moderate_high"] and found["confusion"] == [
        [1, 0],
        [1, 1],
    ]
    assert compare(classed("c", [[0, 0, 1]]), classed("d", [[0, 1, 1]]))["confusion"] == [[1, 1], [0, 1]]


@pytest.mark.parametrize(
    ("values", "names", "codes"),
    [
        ([0, 1, 2, 3], "", "0=unburned,1=low,2=moderate,3=high"),
        ([3, 4, 6, 7], "", "3=unburned,4=low,5=moderate,6=moderate,7=high"),
        ([1, 2, 3, 4], "unburned low moderate severe", "1=unburned,2=low,3=moderate,4=high"),
        ([1, 2, 3, 5], "class_1 class_2 class_3 class_4 class_5", "1=unburned,2=low,3=moderate,5=high"),
        ([0, 1, 1, 1], "", "0=unburned,1=burned"),
    ],
)
def test_codes_of_no_known_meaning_are_refused_until_they_are_named(
    cli, compare, classed, values, names, codes
):
    files = classed("ours", [[3, 4, 5, 7]], USGS), classed("theirs", [values], names)
    run = cli("compare", *files)
    assert run.status == 2 and "theirs.tif" in run.err and re.search("--codes-b [01]=unburned", run.err)
    found = compare(*files, "--codes-b", codes)
    assert (found["accuracy"], found["n"]) == (1, 4)


def test_a_doubt_about_the_bands_offset_stops_until_it_is_settled(cli, compare, raster):
    """NBR falls from 0.6 to 1/29, and the later file has ESA's 1000."""
    pre = raster("pre", np.full((2, 8, 8), [[[2000]], [[500]]]), dtype="uint16")
    post = raster("post", np.full((2, 8, 8), [[[2500]], [[2400]]]), dtype="uint16")
    given = raster("a", np.full((8, 8), 0.5)), "--pre", pre, "--post", post, "--bands", "nir=1,swir2=2"
    run = cli("compare", *given)
    assert run.status == 2 and "--set post_reflectance_offset=-1000" in run.err
    assert compare(*given, "--set", "post_reflectance_offset=-1000")["mean_b"] == pytest.approx(0.6 - 1 / 29)
    assert "does not describe" in cli("compare", *given, "--set", "offset=none").err
