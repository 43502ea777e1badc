"""Opening, drawing and editing a product, as in a notebook."""

import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (it adds .rio)
import shapely
import xarray as xr
from matplotlib import colors, figure
from support.planted import HIGH, POST, PRE, Product
from support.stac import validate

import burnsev

EDITED = "planted_initial_nbr-edited"


@pytest.fixture
def result(world):
    world.season()
    return burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())


@pytest.fixture(
    params=["lazy", *(pytest.param(form, marks=pytest.mark.slow) for form in ("computed", "opened"))]
)
def held(request, result, world):
    """A result in each of the forms in which a user can have it."""
    if request.param == "opened":
        return burnsev.open_product(burnsev.publish(result, world.folder / "first"))
    return result.compute() if request.param == "computed" else result


def hectares(product):
    return {name: round(area) for name, area in product["area_ha"].items() if area}


def clipped(result):
    triangle = shapely.Polygon([(540_000, 4_439_400), (540_600, 4_439_400), (540_000, 4_440_600)])
    with np.errstate(invalid="ignore"):  # rioxarray blanks integers with NaN.
        return result.rio.clip([triangle])


def test_layers_classes_and_scenes_are_named(held, world):
    assert all(variable.attrs["long_name"] for variable in held.data_vars.values())
    assert held.dnbr.units == "1" and held.dnbr.rio.crs == world.crs
    names = dict(zip(held.severity.flag_values, held.severity.flag_meanings.split(), strict=True))
    severe = held.sel(x=540_310, y=4_440_010)
    assert names[int(severe.severity)] == "high" and float(severe.dnbr) == pytest.approx(HIGH, abs=1e-3)
    assert held.scene.values.tolist() == [item["id"] for item in world.items]
    assert held.scene.date.dt.date.values.tolist() == [*PRE, *POST]
    assert held.scene_clear.sel(scene=world.items[0]["id"]) == 1


def test_an_untouched_result_is_the_true_product(held, world, cli):
    for same in (
        held,
        held.chunk(40),
        held.astype("float64"),
        held.sortby("y"),
        held.rio.write_crs(world.crs),
    ):
        assert burnsev.publish(same, world.out).id == "planted_initial_nbr"
    product = Product(world.out)
    assert "burnsev:edited_from" not in product.item["properties"] and product["quality"] == "good"
    assert "up to date" in world.map(cli).out and "is reproduced" in cli("reproduce", product.path).out
    assert "Before the fire, in false colour" in product.asset("report").read_text()


def test_an_edit_is_published_beside_the_true_product_with_its_own_figures(held, world, cli):
    held["dnbr"] = held.dnbr * 0.2
    held["east"] = (held.x > 540_000) & (held.y > 0)
    held["loss"] = (held.nbr_pre - held.nbr_post).assign_attrs(long_name="Loss <b>")
    item = burnsev.publish(held, world.out)

    # 0.2 and 0.8 have become 0.04 and 0.16.
    edited = Product(world.out, EDITED)
    assert hectares(edited) == {"unburned": 72, "low": 72} and edited["mean_dnbr"] == pytest.approx(
        0.1, abs=1e-3
    )
    assert edited.at("rdnbr", world, 300, 0) == pytest.approx(0.16 / 0.5**0.5, abs=1e-3)
    assert edited.at("cbi", world, 300, 0) < 1.25 and edited.at("loss", world, 300, 0) == pytest.approx(
        HIGH, abs=1e-3
    )
    assert [edited.at("east", world, x, 0) for x in (-300, 300)] == [0, 1]
    assert edited["quality"] == "fair" and "Edited" in edited.asset("report").read_text()
    validate(world.out)
    assert "made" in world.map(cli).out
    true = Product(world.out, "planted_initial_nbr")
    assert hectares(true) == {"low": 72, "high": 72} and true["fingerprint"] == edited["edited_from"]
    assert true["fingerprint"] != edited["fingerprint"] and edited.asset("dnbr").exists()
    assert "edited by hand" in cli("reproduce", edited.path).err

    again = burnsev.open_product(item)
    assert again.loss.long_name == "Loss <b>" and again.east.dtype == np.uint8
    assert xr.open_zarr(item.assets["zarr"].href).loss.shape == again.loss.shape
    second = burnsev.publish(again.assign(dnbr=again.dnbr * 5), world.out, name="back")
    assert hectares(Product(world.out, second.id)) == hectares(true) and "east" in second.assets
    assert cli("mosaic", world.out, "--year", 2023).status == 0 and not list(
        world.out.glob("mosaic*/*edited*")
    )
    assert cli("mosaic", world.out, "--year", 2023, "--only", "edited").status == 0
    assert list(world.out.glob("mosaic*/2023*edited/*/loss.tif"))


@pytest.mark.parametrize(
    ("edit", "areas", "coverage"),
    [
        (lambda d: d.sel(x=slice(540_000, None)), {"high": 72}, 1),
        (lambda d: d.rio.clip_box(540_010, 4_430_000, 550_000, 4_450_000), {"high": 72}, 1),
        (lambda d: clipped(d), {"high": 36}, 1),
        (lambda d: d.shift(x=3), {"low": 72, "high": 72}, 1),
        (lambda d: d.assign(offset=0.5), {"low": 72, "high": 72}, 1),
        (lambda d: d.where(d.x < 540_000), {"low": 72}, 1),
        (lambda d: d.where(d.dnbr > 0.5, drop=True), {"high": 72}, 1),
        (lambda d: d.assign(dnbr=d.dnbr.where(d.x < 540_000)), {"low": 72}, 0.5),
        (lambda d: d.assign(mask=d["mask"].where(d.x < 540_000, 3)), {"low": 72}, 1),
        (
            lambda d: d.assign(severity=d.severity.where(d.severity != 7, 6)),
            {"low": 72, "moderate_high": 72},
            1,
        ),
        (lambda d: d.transpose("x", "y", ...).isel(y=slice(1, None)), {"low": 72, "high": 72}, 1),
    ],
)
def test_each_kind_of_edit_is_counted(held, world, edit, areas, coverage):
    assert burnsev.publish(edit(held.compute()), world.out).id == EDITED
    product = Product(world.out)
    assert hectares(product) == areas and product["coverage"] == pytest.approx(coverage, abs=1e-3)
    assert ("Gaps" in str(product["quality_reasons"])) == (coverage < 1)
    assert np.count_nonzero(product.read("severity")) * 0.04 == pytest.approx(sum(areas.values()))


def test_one_pixel_changed_in_place_is_an_edit(result, world):
    result.load()
    result["nbr_post"].values[50, 50] += 1e-6
    assert burnsev.publish(result, world.out).id == EDITED


def test_a_filled_gap_gets_a_class(world):
    world.season(days=(PRE[0], POST[0]), labels={"cloud": lambda x, y: y > 0})
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    burnsev.publish(result.assign(dnbr=result.dnbr.fillna(0.3)), world.out)
    product = Product(world.out)
    assert hectares(product) == {"low": 36, "moderate_low": 72, "high": 36} and product["coverage"] == 1


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda d: d.drop_vars("severity"), "lacks severity"),
        (lambda d: d.isel(scene=[0]), "Leaving out scenes"),
        (lambda d: d.where(d.after_fire), "Leaving out scenes"),
        (lambda d: d.isel(x=3), "no longer a map"),
        (lambda d: d.assign(severity=d.severity * 9), "not its codes"),
        (lambda d: d.assign({"../up": d.dnbr}), "cannot be called"),
        (lambda d: d.assign(dnbr=d.dnbr * 1000), "reaches 800"),
        (lambda d: d.assign(dnbr=d.dnbr.where(d.x > 540_000, -9999)), "mark no data with NaN"),
        (lambda d: d.rename(x="lon"), "under those names"),
        (lambda d: d.expand_dims(fire=["a"]), "has the dimensions fire"),
        (lambda d: d.rio.write_crs(32630), "none of the fire"),
        (lambda d: d.assign(report=d.dnbr), "cannot be called"),
        (lambda d: d.assign(dnbr=d.dnbr * np.nan), "no pixel"),
        (lambda d: d.isel(x=slice(3)), "none of the fire"),
    ],
)
def test_an_edit_that_cannot_be_published_is_explained(result, world, edit, said):
    with pytest.raises(burnsev.BurnsevError, match=said):
        burnsev.publish(edit(result), world.out)
    assert not list(world.out.rglob("*.*"))


def test_a_product_with_few_assets_opens_and_a_mosaic_does(world, cli):
    world.season()
    for assets in ("dnbr", "zarr", "dnbr,severity"):
        product = world.mapped(cli, "--force", "--assets", assets)
        assert float(burnsev.open_product(product.path.parent).dnbr.max()) == pytest.approx(HIGH, abs=1e-3)
    assert cli("mosaic", world.out, "--year", 2023).status == 0
    mosaic, cube = (burnsev.open_product(path) for path in sorted(world.out.glob("mosaic*/*/*.json")))
    assert int((mosaic.severity == 7).sum()) == int((cube.severity.sel(year=2023) == 7).sum()) == 30 * 60
    with pytest.raises(burnsev.BurnsevError, match="not the Item of a burnsev product"):
        burnsev.open_product(world.out / "catalog.json")


def test_a_product_draws_itself_with_its_legend(held):
    axes = burnsev.plot(held, ax=figure.Figure().subplots())
    legend = {
        text.get_text(): patch.get_facecolor()
        for text, patch in zip(axes.get_legend().texts, axes.get_legend().get_patches(), strict=True)
    }
    assert len(legend) == 7 and legend["High"] == colors.to_rgba("#67001f")
    (image,) = axes.images
    west, east, south, north = image.get_extent()
    row, column = rasterio.transform.rowcol(
        rasterio.transform.from_bounds(west, south, east, north, *image.get_size()[::-1]), 540_310, 4_440_010
    )
    assert tuple(image.get_array()[row, column]) == legend["High"]
    milder = burnsev.plot(held.assign(dnbr=held.dnbr * 0.2), ax=figure.Figure().subplots())
    assert (
        tuple(milder.images[0].get_array()[row, column]) == legend["Low"] and "edited" in milder.get_title()
    )
    assert burnsev.plot(held, "dnbr", ax=figure.Figure().subplots()).images[0].colorbar
    with pytest.raises(burnsev.BurnsevError, match="Choose from"):
        burnsev.plot(held, "nothing")


def test_an_added_time_series_goes_into_the_zarr(result, world):
    nir = burnsev.stack(burnsev.read_fires(world.fires())[0], catalog=world.catalog()).sel(band="nir")
    item = burnsev.publish(result.assign(nir=nir.drop_vars("after_fire")), world.out)
    stored = xr.open_zarr(item.assets["zarr"].href).nir.sel(x=540_310, y=4_440_010)
    np.testing.assert_allclose(stored, [0.3] * 3 + [0.14] * 3, atol=1e-4)
