"""The user's own rasters, as people really bring them. The planted burn has a dNBR of 0.7."""

import itertools

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from rasterio.enums import ColorInterp
from support import real
from support.needs import data
from support.planted import Product, World, lonlat, write_raster

import burnsev
from burnsev.errors import InputError
from burnsev.imagery.own_rasters import own_rasters
from burnsev.io.access import Access

pytestmark = pytest.mark.slow

CRS, TRANSFORM = "EPSG:32629", Affine(20, 0, 539_000, 0, -20, 4_441_000)
BURN, HALF, LAKE = np.s_[30:70, 30:70], np.s_[30:70, 30:50], np.s_[2:12, 2:12]
TWO = "--bands", "nir=1,swir2=2"


def ground(burned, lake=False):
    """NIR and SWIR2 times 10,000. NBR is 0.5, and -0.2 in the burn."""
    light = np.random.default_rng(1).uniform(0.95, 1.05, (100, 100))
    bands = np.array([2700 * light, 900 * light])
    if burned:
        bands[0][BURN], bands[1][BURN] = 1400 * light[BURN], 2100 * light[BURN]
    if lake:
        bands[0][LAKE], bands[1][LAKE] = 60, 30
    return bands


def save(path, bands, names=(), dtype="uint16", nodata=None, crs=CRS, **options):
    stored = np.rint(bands) if dtype != "float32" else bands
    write_raster(path, np.asarray(stored).astype(dtype), crs, TRANSFORM, nodata, **options)
    with rasterio.open(path, "r+") as file:
        for number, name in enumerate(names, 1):
            file.set_band_description(number, name)
    return path


def landsat(bands):
    return (bands / 10_000 + 0.2) / 0.0000275


@pytest.fixture
def fire(tmp_path):
    outline = lonlat(shapely.box(539_600, 4_439_600, 540_400, 4_440_400), CRS)
    return real.write_fires(tmp_path / "fire.geojson", outline, start="2023-07-10", end="2023-07-12")


@pytest.fixture
def run(cli, fire, tmp_path):
    def run(pre, post, *options, names=(), files=("before.tif", "after.tif"), **saving):
        paths = [
            save(tmp_path / file, given, names, **saving) if isinstance(given, np.ndarray) else given
            for file, given in zip(files, (pre, post), strict=True)
        ]
        return cli("map", fire, "--pre", paths[0], "--post", paths[1], *options, "--out", tmp_path / "out")

    return run


@pytest.fixture
def mapped(run, tmp_path):
    def mapped(*arguments, **options):
        done = run(*arguments, **options)
        assert done.status == 0, done.err
        return Product(tmp_path / "out")

    return mapped


@pytest.fixture
def refused(run, tmp_path):
    """Run a map that must stop and leave the catalog's maps as they were, and give what it says."""

    def stored():
        return {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.tif")}

    def refused(*arguments, **options):
        before, done = stored(), run(*arguments, **options)
        assert done.status and stored() == before, done.err
        return " ".join(done.err.split())

    return refused


def is_right(product):
    return product["mean_dnbr"] == pytest.approx(0.7, abs=0.002) and product["quality"] != "poor"


@pytest.mark.parametrize("kind", ["mask", "alpha", "sidecar", 65535, 32767, 9999])
def test_masked_and_filled_ground_is_not_mapped(mapped, tmp_path, kind):
    bands, seen = ground(True), np.full((100, 100), 255, "uint8")
    seen[HALF] = 0
    bands[:, seen == 0] = kind if isinstance(kind, int) else 1500
    path = save(tmp_path / "after.tif", [*bands, seen] if kind == "alpha" else bands)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "mask"), rasterio.open(path, "r+") as file:
        if kind == "alpha":
            file.colorinterp = ColorInterp.gray, ColorInterp.undefined, ColorInterp.alpha
        elif not isinstance(kind, int):
            file.write_mask(seen)
    product = mapped(ground(False), path, *TWO)
    assert product["coverage"] == pytest.approx(0.5) and product["mean_dnbr"] == pytest.approx(0.7, abs=0.002)


@pytest.mark.parametrize("added", [(1000, 1000), (0, 1000), (1000, 0)])
@pytest.mark.parametrize(("dtype", "scale"), [("uint16", 1), ("float32", 1e-4)])
def test_esas_1000_is_taken_out_of_each_file_apart(mapped, added, dtype, scale):
    pre, post = ((ground(burned, lake=True) + added[burned]) * scale for burned in (0, 1))
    product = mapped(pre, post, names=("B8A", "B12"), dtype=dtype)
    assert is_right(product)
    assert [f"be in {name}.tif" in product.warnings for name in ("before", "after")] == list(map(bool, added))


@pytest.mark.parametrize("added", [(1000, 1000), (0, 1000), (1000, 0)])
@pytest.mark.parametrize(("dtype", "scale"), [("uint16", 1), ("float32", 1e-4)])
def test_a_1000_that_nothing_proves_stops_until_the_user_settles_it(mapped, refused, added, dtype, scale):
    pair = [(ground(burned) + added[burned]) * scale for burned in (0, 1)]
    said = refused(*pair, *TWO, dtype=dtype)
    options = [f"{side}_reflectance_offset={-1000 * scale:g}" for side in ("pre", "post")]
    assert [option in said for option in options] == list(map(bool, added))
    given = [f"--set={option}" for option in options if option in said]
    settled = mapped(*pair, *TWO, *given, dtype=dtype)
    assert is_right(settled) and "1000" not in settled.warnings


def test_bright_ground_is_cleared_by_a_colour_a_name_or_the_user(mapped, refused):
    pair = [ground(burned) * 1.5 for burned in (0, 1)]
    assert "may be in before.tif and after.tif" in refused(*pair, *TWO)
    assert is_right(mapped(*pair, *TWO, "--set=reflectance_offset=0"))
    assert is_right(mapped(*pair, *TWO, files=("LC08_before.tif", "LC08_after.tif")))
    assert is_right(mapped(*(np.array([*bands, 0.4 * bands[1]]) for bands in pair), *TWO))
    # An index is no colour, however low its numbers.
    indexed = (np.array([*(bands + 1000), 1e6 / bands[1]]) for bands in pair)
    assert "may be in" in refused(*indexed, *TWO)


def test_numbers_with_an_offset_that_no_name_explains_are_refused(mapped, refused):
    pair = [(ground(burned, lake=True) / 10_000 + 0.1) / 0.00002 for burned in (0, 1)]
    assert "pre_reflectance_scale=0.00002" in refused(*pair, *TWO)
    assert "only half of a calibration" in refused(*pair, *TWO, "--set=reflectance_offset=-0.1")
    assert is_right(mapped(*pair, *TWO, "--set=reflectance_offset=-0.1", "--set=reflectance_scale=0.00002"))


@pytest.mark.parametrize(
    "half", [(), ("--set=reflectance_scale=0.0000275",), ("--set=reflectance_offset=-0.2",)]
)
def test_half_of_landsats_calibration_is_completed(mapped, half):
    product = mapped(landsat(ground(False)), landsat(ground(True)), *TWO, *half)
    assert is_right(product) and "Landsat Level-2" in product.warnings


def test_each_file_has_its_own_scale(mapped):
    assert is_right(mapped(landsat(ground(False)), ground(True), *TWO))


def test_an_offset_in_stored_numbers_and_one_that_is_already_out(mapped, refused):
    scale = "--set=reflectance_scale=0.0001"
    assert is_right(
        mapped(ground(False) + 1000, ground(True) + 1000, *TWO, scale, "--set=reflectance_offset=-1000")
    )
    pair = ground(False), ground(True), *TWO
    assert "is 0 or less" in refused(*pair, scale, "--set=reflectance_offset=-0.1")
    insisted = [f"--set={side}_reflectance_offset=-0.1" for side in ("pre", "post")]
    insisted += [f"--set={side}_reflectance_scale=0.0001" for side in ("pre", "post")]
    assert "is 0 or less" in mapped(*pair, *insisted).warnings


@pytest.mark.parametrize("index", ["nbr", "nbr,mine=(nir-swir2)/nir"])
def test_a_swapped_pair_does_not_replace_a_sound_map(mapped, refused, index):
    assert is_right(mapped(ground(False), ground(True), *TWO))
    said = refused(ground(True), ground(False), *TWO, "--force", "--index", index)
    assert "is -0.70" in said and "may be swapped" in said and "--set allow_regrowth=true" in said
    allowed = mapped(ground(True), ground(False), *TWO, "--set=allow_regrowth=true")
    assert allowed["mean_dnbr"] == pytest.approx(-0.7, abs=0.002)


def test_a_burn_before_a_green_up_is_no_regrowth(mapped):
    """NBR goes from 0.1 to 0.6 around the fire, and to 0.35 inside."""
    pre, post = ground(False), ground(False)
    pre[0], post[0] = pre[1] * 1.1 / 0.9, post[1] * 4
    post[0][BURN] = post[1][BURN] * 1.35 / 0.65
    product = mapped(pre / 2, post / 2, *TWO, files=("20230701.tif", "20231101.tif"))
    assert product["mean_dnbr"] == pytest.approx(0.25, abs=0.005)


def test_python_refuses_a_swapped_pair_but_not_an_edit(fire, tmp_path):
    (one,) = burnsev.read_fires(fire)
    a, b = save(tmp_path / "a.tif", ground(False)), save(tmp_path / "b.tif", ground(True))
    with pytest.raises(InputError, match="allow_regrowth=True"):
        burnsev.severity(one, pre=b, post=a, bands="nir=1,swir2=2")
    item = burnsev.publish(burnsev.severity(one, pre=a, post=b, bands="nir=1,swir2=2"), tmp_path / "out")
    assert "allow_regrowth" not in item.properties["burnsev:settings"]  # Or every product would be stale.
    opened = burnsev.open_product(item)
    edited = burnsev.publish(opened.assign(dnbr=-opened.dnbr), tmp_path / "out")
    assert edited.properties["burnsev:mean_dnbr"] == pytest.approx(-0.7, abs=0.002)


@pytest.mark.parametrize("names", [("B12", "B8A"), ("nir", "swir1"), ("red", "B12")])
def test_bands_that_contradict_the_file_are_refused_unless_given_for_each_date(mapped, refused, names):
    pair = ground(False), ground(True)
    assert "contradicts the descriptions in before.tif" in refused(*pair, *TWO, names=names)
    assert is_right(mapped(*pair, "--pre-bands", TWO[1], "--post-bands", TWO[1], names=names))


def test_ground_that_is_truly_that_low_is_mapped_with_the_setting_that_is_offered(mapped, refused):
    pre, post = ground(False)[::-1] / 2, ground(False)[::-1] / 2
    post[0][BURN] /= 3
    assert "--pre-bands nir=1,swir2=2" in refused(pre, post, *TWO)
    assert mapped(pre, post, *TWO, "--pre-bands", TWO[1])["mean_dnbr"] == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("steps", [(-1, -1), (-1, 1), (1, -1)])
def test_nir_and_swir2_the_wrong_way_round_are_refused(refused, steps):
    pair = (ground(burned)[:: steps[burned]] for burned in (0, 1))
    assert f"the median NBR of {'before' if steps[0] < 0 else 'after'}.tif is -0.50" in refused(*pair, *TWO)


def test_two_files_of_the_same_ground_are_not_mapped_from_the_first_alone(refused, tmp_path):
    other = save(tmp_path / "tile.tif", ground(False), ("B8A", "B12"))
    said = refused(ground(False), ground(True), "--pre", other, names=("B8A", "B12"))
    assert "one of them holds every band" in said


def test_landsat_5_before_and_landsat_8_after(run, mapped, tmp_path):
    (nir, swir), (nir_after, swir_after), other = ground(False), ground(True), np.full((100, 100), 500)
    pre = save(tmp_path / "a.tif", [other] * 3 + [nir, other, swir], [f"SR_B{n}" for n in "123457"])
    post = save(
        tmp_path / "b.tif", [other] * 4 + [nir_after, other, swir_after], [f"SR_B{n}" for n in "1234567"]
    )
    assert "SR_B7 in --pre, and SR_B6 in --post" in run(pre, post, "--bands", "nir=4,swir2=6").err
    assert is_right(mapped(pre, post))
    assert is_right(mapped(pre, post, "--pre-bands", "nir=4,swir2=6", "--post-bands", "nir=5,swir2=7"))


def test_imagery_with_no_shortwave_infrared_is_named(run):
    four = np.concatenate([ground(False)] * 2)
    done = run(four, four + 1, "--index", "ndvi", names=("blue", "green", "red", "nir"))
    assert done.status == 2 and "Every index needs swir2" in done.err


@pytest.mark.parametrize(
    ("name", "clear", "cloud"), [("SCL", 4, 9), ("QA_PIXEL", 21824, 22280), ("QA60", 0, 1024)]
)
def test_a_qa_band_masks_the_clouds(mapped, name, clear, cloud):
    pre, post = (np.concatenate([ground(burned), np.full((1, 100, 100), clear)]) for burned in (0, 1))
    post[0][HALF], post[1][HALF], post[2][HALF] = 5000, 3000, cloud
    product = mapped(pre, post, names=("nir", "swir2", name))
    assert product["coverage"] == pytest.approx(0.5) and product["mean_dnbr"] == pytest.approx(0.7, abs=0.002)


def test_dates_come_from_names_and_are_checked(mapped, refused):
    def named(*days, run=mapped):
        return run(ground(False), ground(True), *TWO, files=[f"fire20230710_{day}.tif" for day in days])

    product = named("2023-07-01", "20240705")
    assert [scene["day"] for scene in product["scenes"]] == ["2023-07-01", "2024-07-05"]
    assert product["settings"]["assessment"] == "extended" and is_right(product)
    assert "--post is of 2023-07-05, before the fire began" in named("20230701", "20230705", run=refused)
    assert "--post is of 2023-07-05, before the fire began" in named("undated", "20230705", run=refused)
    assert "--pre is of 2023-07-15, after the fire began" in named("20230715", "20230720", run=refused)
    assert "seem to be swapped" in named("20230801", "20230701", run=refused)
    days = "--set=pre_date=2023-07-01", "--set=post_date=2023-08-01"
    assert is_right(mapped(ground(False), ground(True), *TWO, *days, files=("20230801.tif", "20230701.tif")))


DOWNLOADS = {
    "browser": ("2023-07-{0:02}-00_00_2023-07-{0:02}-23_59_Sentinel-2_L2A_{2}_(Raw).tiff", lambda v: v),
    "browser-16-bit": (
        "2023-07-{0:02}-00_00_2023-07-{0:02}-23_59_Sentinel-2_L2A_{2}_(Raw).tiff",
        lambda v: v * 6.5535,
    ),
    "hls": ("HLS.S30.T29TNE.2023{1}T112119.v2.0.{2}.tif", lambda v: v),
    "loose": ("T29TNE_202307{0:02}T112119_{2}_20m.tif", lambda v: v + 1000),
}


def download(folder, kind):
    name, stored = DOWNLOADS[kind]
    return [
        save(folder / name.format(day, 181 + day, band), stored(values), nodata=0)
        for day in (1, 21)
        for band, values in zip(("B8A", "B12"), ground(day > 10), strict=True)
    ]


@pytest.mark.parametrize("kind", DOWNLOADS)
def test_a_file_for_each_band(cli, fire, tmp_path, kind):
    a, b, c, d = download(tmp_path / "bands", kind)
    assert cli("index", a.parent, "--out", tmp_path / "scenes.json").status == 0
    assert cli("map", fire, "--catalog", tmp_path / "scenes.json", "--out", tmp_path / "one").status == 0
    assert is_right(Product(tmp_path / "one"))
    done = cli("map", fire, "--pre", b, "--pre", a, "--post", c, "--post", d, "--out", tmp_path / "two")
    assert done.status == 0 and is_right(Product(tmp_path / "two")), done.err


def test_a_file_with_no_crs_takes_its_items(cli, tmp_path):
    world = World(tmp_path)
    for day in ("2023-07-20", "2023-08-10"):
        world.scene(np.datetime64(day).item(), properties={"proj:epsg": 32629})
    catalog = world.catalog()
    for path in tmp_path.rglob("*.tif"):
        with rasterio.open(path) as file:
            values, transform = file.read(), file.transform
        write_raster(path, values, None, transform, 0)
    assert cli("map", world.fires(), "--catalog", catalog, "--out", world.out).status == 0
    assert Product(world.out)["mean_dnbr"] == pytest.approx(0.5, abs=0.01)
    assert cli("reproduce", Product(world.out).path).status == 0


def changed(path, folder, add=0, masked=False):
    """A copy with a plain name and the same metadata. The mask hides rubbish in a stripe."""
    with rasterio.open(path) as file:
        values, profile, about = file.read(), file.profile, (file.descriptions, file.scales, file.offsets)
    dtype = "uint16" if values.dtype == np.uint8 else values.dtype.name
    values = np.where(values > 0, values.astype(dtype) + add, values)
    seen = np.full(values.shape[1:], 255, "uint8")
    if masked:
        seen[::7] = 0
        values[:, ::7] = values[::-1, ::7]
    out = folder / f"{len(list(folder.iterdir()))}.tif"
    with rasterio.open(out, "w", **profile | {"dtype": dtype if add else profile["dtype"]}) as file:
        file.write(values)
        file.descriptions, file.scales, file.offsets = about
        if masked:
            file.write_mask(seen)
    return out


@pytest.mark.parametrize("name", [*real.MTBS, *real.CALIFORNIA, "5-4", "5-6", "corumba", "brumadinho"])
def test_real_pairs_give_the_clean_dnbr_or_stop(cli, tmp_path, name):
    pair = real.pair(name)
    outline = pair.perimeter or shapely.affinity.scale(shapely.box(*pair.bounds), 0.6, 0.6)
    fire = real.write_fires(tmp_path / "fire.geojson", outline)

    def mapped(pre, post, *options):
        out = tmp_path / f"out{len(list(tmp_path.iterdir()))}"
        files = "--pre", pre, "--post", post, "--bands", pair.bands
        done = cli("map", fire, *files, *options, "--assets", "dnbr", "--out", out)
        return done.err if done.status else Product(out).read("dnbr")

    clean = mapped(pair.pre, pair.post)
    assert not isinstance(clean, str), clean
    assert np.nanmean(np.abs(mapped(pair.pre, changed(pair.post, tmp_path, masked=True)) - clean)) < 0.01
    assert "swapped" in mapped(pair.post, pair.pre)
    assert "swapped" in mapped(pair.post, pair.pre, "--delineate")
    if name in ("corumba", "brumadinho"):  # They state Landsat's calibration, in which ESA has no part.
        return
    pre, post = (changed(path, tmp_path, 1000) for path in (pair.pre, pair.post))
    for files, sides in (
        ((pre, pair.post), ["pre"]),
        ((pair.pre, post), ["post"]),
        ((pre, post), ["pre", "post"]),
    ):
        if isinstance(found := mapped(*files), str):
            assert any(f"{side}_reflectance_offset=-1000" in found for side in sides), found
            found = mapped(*files, *(f"--set={side}_reflectance_offset=-1000" for side in sides))
        assert np.nanmean(np.abs(found - clean)) < 0.01, sides


@pytest.mark.parametrize(
    ("folder", "qa", "clear", "most_refused"),
    [
        ("stacks/s2-belgium-c-nofire", "SCL", (4, 5), 0.15),
        ("imagery/s2-ardennes-clearcut", "CLM_R2", (0,), 0),
    ],
)
def test_the_1000_in_one_date_of_real_farmland_or_forest_is_noticed(
    tmp_path, folder, qa, clear, most_refused
):
    """Neither stack set the rule's limits. Each pair is two clear days, three such days apart."""
    with xr.open_dataset(data(f"{folder}/stack.nc"), mask_and_scale=False) as stack:
        days = np.stack([stack.B8A, stack.B12], 1)[np.isin(stack[qa], clear).mean(axis=(1, 2)) > 0.9]
    days, count = days.astype(int), itertools.count()

    def offsets(pair, added):
        stored = (np.where(day > 0, day + n, 0) for day, n in zip(pair, added, strict=True))
        files = [save(tmp_path / f"{next(count)}.tif", bands) for bands in stored]
        try:
            own = own_rasters(*files, {"nir": 1, "swir2": 2}, (), Access())
        except InputError:
            return None
        return tuple(round(-10_000 * scene.bands["nir"].offset) for scene in (*own.pre, *own.post))

    pairs = list(zip(days, days[3:], strict=False))
    assert len(pairs) > 20
    for added in ((0, 0), (0, 1000), (1000, 0)):
        found = [offsets(pair, added) for pair in pairs]
        assert set(found) <= {added, None}
        assert any(added) or found.count(None) <= most_refused * len(pairs)
