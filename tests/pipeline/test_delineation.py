"""Finding the burned area inside a rough outline. The real fires are in the scorecard."""

import numpy as np
import pytest
from affine import Affine
from support import real
from support.planted import END, POST, PRE, START, Product, write_raster

from burnsev.methods.steps import delineation

pytestmark = pytest.mark.slow


def overlap(a, b):
    return (a & b).area / (a | b).area


def bbox(shape):
    return ",".join(f"{edge:.5f}" for edge in shape.bounds)


def farmland(world, with_fire):
    """Fields that are cut or ploughed, a reservoir that shrinks, another that fills, and a dry season."""
    random = np.random.default_rng(0)

    def bands(x, y, after):
        nir, swir = np.full(x.shape, 0.3 - 0.02 * after), np.full(x.shape, 0.1 + 0.01 * after)
        fields = (y > 600) & (y < 1300) & (x % 400 < 360)
        ploughed = x > 400
        changes = [
            (fields & ~ploughed, (0.45, 0.08), (0.28, 0.22)),
            (fields & ploughed, (0.42, 0.07), (0.18, 0.19)),
            (np.hypot(x + 900, y + 950) < 400, (0.02, 0.01), (0.13, 0.15)),
            (np.hypot(x + 900, y + 950) < 200, (0.02, 0.01), (0.02, 0.01)),
            (np.hypot(x - 1000, y + 1000) < 300, (0.3, 0.1), (0.02, 0.02)),
            ((np.maximum(np.abs(x), np.abs(y)) < 600) & with_fire, (0.3, 0.1), (0.11, 0.17)),
        ]
        for where, *spectra in changes:
            nir[where], swir[where] = spectra[after]
        return nir + random.normal(0, 0.004, x.shape), swir + random.normal(0, 0.003, x.shape)

    transform = Affine(20, 0, world.centre[0] - 1800, 0, -20, world.centre[1] + 1800)
    for day in (*PRE, *POST):
        nir, swir = bands(*world.ground(world.crs, transform, (180, 180)), day in POST)
        world.scene(
            day,
            half=1800,
            nbr=lambda x, y, n=nir, s=swir: (n - s) / (n + s),
            total=nir + swir,
            labels={"water": lambda x, y, n=nir: n < 0.05},
        )
    return (
        "map",
        "--bbox",
        bbox(world.box(-1400, -1400, 1400, 1400)),
        "--start",
        START,
        "--end",
        END,
        "--catalog",
        world.catalog(),
        "--out",
        world.out,
    )


def test_harvests_and_reservoirs_with_no_fire_give_no_perimeter(world, cli):
    command = farmland(world, with_fire=False)
    run = cli(*command)
    assert run.status == 1 and "No burned area was found" in run.err and not world.out.exists()
    # The trap is real: taken as it is, the box has hundreds of hectares that look burned.
    assert cli(*command, "--no-delineate", "--offset", "ring").status == 0
    areas = Product(world.out)["area_ha"]
    assert areas["moderate_high"] + areas["high"] > 150


@pytest.mark.parametrize("most_pixels", [delineation.MAX_PIXELS, 10_000])
def test_a_fire_among_them_is_found_and_the_ring_and_statistics_follow_it(
    world, cli, monkeypatch, most_pixels
):
    monkeypatch.setattr(delineation, "MAX_PIXELS", most_pixels)
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", 64)
    assert cli(*farmland(world, with_fire=True)).status == 0
    product = Product(world.out)
    assert overlap(product.perimeter(), world.box()) > 0.94
    assert product["total_ha"] == pytest.approx(144, rel=0.03)
    assert product["offset"] == pytest.approx(0.5 - 0.17 / 0.39, abs=0.02)
    assert max(product.item["properties"]["proj:shape"]) < 116


def test_one_command_goes_from_hotspots_to_a_map(world, cli):
    world.season()
    places = [world.box(x, y, x + 1, y + 1).centroid for x in (-300, 300) for y in (-300, 300)]
    lines = [f"{p.y},{p.x},{day},1200,0.4" for p, day in zip(places, (START, START, END, END), strict=True)]
    path = world.folder / "hotspots.csv"
    path.write_text("\n".join(["latitude,longitude,acq_date,acq_time,scan", *lines]))
    assert world.map(cli, fires=path).status == 0
    product = Product(world.out)
    assert overlap(product.perimeter(), world.box()) > 0.99
    world.assert_truth(product)


def scar(world, before, after):
    """The planted square goes from one pair of NIR and SWIR2 to another, on ground with a little noise."""
    random = np.random.default_rng(0)
    inside = np.abs(np.mgrid[-1490:1500:20, -1490:1500:20]).max(axis=0) < 600
    for day in (*PRE, *POST):
        bands = np.where(inside & (day in POST), *np.array([after, before])[..., None, None])
        nir, swir = bands + random.normal(0, 0.003, bands.shape)
        world.scene(day, nbr=lambda x, y, n=nir, s=swir: (n - s) / (n + s), total=nir + swir)


def in_box(world, cli, *edges):
    dates = "--start", START, "--end", END
    return cli(
        "map", "--bbox", bbox(world.box(*edges)), *dates, "--catalog", world.catalog(), "--out", world.out
    )


@pytest.mark.parametrize(
    ("before", "after", "in_a_box"),
    [
        pytest.param((0.30, 0.07), (0.26, 0.08), False, id="under forest"),
        pytest.param((0.26, 0.25), (0.16, 0.19), True, id="dry grass"),
        pytest.param((0.33, 0.36), (0.26, 0.32), False, id="desert"),
        pytest.param((0.30, 0.30), (0.255, 0.255), False, id="blackened, with no change in NBR"),
        pytest.param((0.42, 0.07), (0.29, 0.15), False, id="scorched broadleaves"),
    ],
)
def test_an_outline_needs_less_proof_than_a_bare_box(world, cli, before, after, in_a_box):
    scar(world, before, after)
    assert (in_box(world, cli, -900, -900, 900, 900).status == 0) == in_a_box
    rough = real.write_fires(
        world.folder / "rough.geojson", world.box(-900, -900, 900, 900), start=START, end=END
    )
    assert world.map(cli, "--delineate", fires=rough).status == 0
    product = Product(world.out, "f0*")
    # With no change in NBR the signal is barely over its threshold, and the outermost pixels are lost.
    least = 0.93 if after[0] == after[1] else 0.97
    assert overlap(product.perimeter(), world.box()) > least and "beyond it" not in product.warnings
    assert any(reason.startswith("No char") for reason in product["quality_reasons"])
    assert cli("reproduce", product.path).status == 0


FOREST, MUD, CHAR = (0.28, 0.07, 0.035), (0.125, 0.11, 0.075), (0.125, 0.11, 0.04)


def spectra(inside):
    """NIR, SWIR2 and a visible band of forest, whose planted square has the spectrum `inside`."""
    square = np.abs(np.mgrid[-1490:1500:20, -1490:1500:20]).max(axis=0) < 600
    return np.where(square, *np.array([inside, FOREST])[..., None, None])


@pytest.mark.parametrize(("after", "status"), [(MUD, 1), (CHAR, 0)])
def test_a_catalogs_blue_tells_mud_from_char(world, cli, after, status):
    for day in (*PRE, *POST):
        nir, swir, blue = spectra(after if day in POST else FOREST)
        nbr = (nir - swir) / (nir + swir)
        world.scene(
            day, "landsat", half=2250, nbr=lambda x, y, n=nbr: n, total=nir + swir, more={"blue": blue}
        )
    run = in_box(world, cli, -1500, -1500, 1500, 1500)
    assert (run.status, "No burned area was found" in run.err) == (status, bool(status))


def own_rasters(world, after):
    """The options that map a box from two files of NIR, SWIR2 and a visible band, with no descriptions."""
    transform = Affine(20, 0, world.centre[0] - 1500, 0, -20, world.centre[1] + 1500)
    pre, post = (
        write_raster(world.folder / name, spectra(inside).astype("float32"), world.crs, transform)
        for name, inside in (("pre.tif", FOREST), ("post.tif", after))
    )
    box = bbox(world.box(-900, -900, 900, 900))
    return "map", "--bbox", box, "--pre", pre, "--post", post, "--out", world.out


@pytest.mark.parametrize("colour", ["red", "blue"])
def test_own_rasters_tell_mud_from_char_if_a_visible_band_is_named(world, cli, colour):
    named = "--bands", f"nir=1,swir2=2,{colour}=3"
    assert "No burned area was found" in cli(*own_rasters(world, MUD), *named).err
    assert cli(*own_rasters(world, CHAR), *named).status == 0
    assert cli("reproduce", Product(world.out).path).status == 0
    assert cli(*own_rasters(world, MUD), "--bands", "nir=1,swir2=2").status == 0


def test_own_rasters_read_no_visible_band_unless_they_are_delineated(world, cli):
    command = *own_rasters(world, CHAR), "--bands", "nir=1,swir2=2,red=3"
    for flag, is_read in (("--no-delineate", False), ("--delineate", True)):
        assert cli(*command, flag).status == 0
        assert ('"visible"' in Product(world.out).path.read_text()) == is_read


def test_an_outline_is_not_filled_where_nothing_changed(world, cli):
    scar(world, (0.3, 0.1), (0.3, 0.1))
    run = world.map(cli, "--delineate")
    assert run.status == 1 and "No burned area was found" in run.err


@pytest.mark.parametrize("edges", [(-900, -900, 560, 900), (-300, -300, 300, 300), (-900, -900, -400, -400)])
def test_a_scar_that_the_box_cuts_is_warned_of(world, cli, edges):
    scar(world, (0.3, 0.1), (0.11, 0.17))
    assert in_box(world, cli, *edges).status == 0
    product = Product(world.out)
    assert "may go on beyond it" in product.warnings and product["quality"] != "good"
    assert overlap(product.perimeter(), world.box() & world.box(*edges)) > 0.9
