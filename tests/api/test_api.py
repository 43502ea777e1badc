import cloudpickle
import dask
import geopandas
import numpy as np
import pandas as pd
import pystac
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
import shapely
import xarray as xr
from support.planted import END, HIGH, POST, PRE, START, Product

import burnsev


def test_severity_is_lazy_and_has_a_crs_and_publish_returns_the_item(world, monkeypatch):
    world.season("landsat")
    (fire,) = burnsev.read_fires(world.fires())
    with monkeypatch.context() as patch:
        patch.setattr("burnsev.io.rasters.reader.read_into", lambda *_: pytest.fail("pixels were read"))
        result = burnsev.severity(fire, sensor="landsat", catalog=world.catalog(), offset="none")
    assert dask.is_dask_collection(result.dnbr) and result.rio.crs == result.dnbr.rio.crs == world.crs
    assert float(result.dnbr.sel(x=540_300, y=4_440_000, method="nearest")) == pytest.approx(HIGH, abs=1e-3)

    item = burnsev.publish(result, world.out)

    assert item.id == "planted_initial_nbr" and item.properties["burnsev:coverage"] == 1
    world.assert_truth(Product(world.out), edge=1)


def test_a_cropped_and_edited_result_is_published_as_it_is(world):
    world.season()
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    edited = result.isel(x=slice(30, 90), y=slice(10, None)).assign(rbr=lambda cropped: cropped.rbr * 2)
    with rasterio.open(burnsev.publish(edited, world.out).assets["rbr"].href) as file:
        assert file.xy(0, 0) == (edited.x[0], edited.y[0])
        np.testing.assert_array_equal(file.read(1), edited.rbr)
    with pytest.raises(burnsev.BurnsevError, match="resample"):
        burnsev.publish(result.isel(x=slice(None, None, 2)), world.out)


def test_an_unknown_setting_is_an_error(world):
    with pytest.raises(burnsev.BurnsevError, match="Did you mean post_days"):
        burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog(), postdays=3)


def test_a_result_saves_and_pickles(world, tmp_path):
    world.season()
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=world.catalog())
    result.to_netcdf(tmp_path / "result.nc")
    for copy in (xr.load_dataset(tmp_path / "result.nc"), cloudpickle.loads(cloudpickle.dumps(result))):
        burnsev.publish(copy, world.out)
        world.assert_truth(Product(world.out))


@pytest.mark.parametrize("block", [512, 32])
def test_a_stack_is_lazy_masked_reflectance(world, monkeypatch, block):
    monkeypatch.setattr("burnsev.imagery.stack.building.BLOCK_SIZE", block)
    world.season(days=(PRE[0], POST[1]), more={"B04": 0.05})
    world.scene(POST[0], labels={"cloud": lambda x, y: y > 300, "shadow": lambda x, y: y < -300}, added=0)
    (fire,) = burnsev.read_fires(world.fires())
    with monkeypatch.context() as patch:
        patch.setattr("burnsev.io.rasters.reader.read_into", lambda *_: pytest.fail("pixels were read"))
        scenes = burnsev.stack(fire, catalog=world.catalog())
    assert scenes.dims == ("time", "band", "y", "x") and scenes.rio.crs == world.crs
    assert list(scenes.band.values) == ["red", "nir", "swir2"]
    assert scenes.time.dt.date.values.tolist() == [PRE[0], *POST[:2]]
    assert (
        scenes.after_fire.values.tolist() == [False, True, True]
        and scenes.scene_id[0] == world.items[0]["id"]
    )

    def at(y):
        return scenes.sel(x=540_310, y=4_440_000 + y, method="nearest").values

    np.testing.assert_allclose(
        at(10), [[0.05, 0.3, 0.1], [np.nan, 0.14, 0.26], [0.05, 0.14, 0.26]], atol=1e-4
    )
    assert np.isnan(at(410)[1]).all() and np.isnan(at(-410)[1]).all()
    assert burnsev.stack(fire, catalog=world.catalog(), bands="red").shape[:2] == (2, 1)
    with pytest.raises(burnsev.BurnsevError, match="among blue"):
        burnsev.stack(fire, catalog=world.catalog(), bands=["B8A"])


def test_fires_and_scenes_can_be_python_objects(world):
    world.season()
    frame = geopandas.read_file(world.fires(name="Ridge")).to_crs(world.crs)
    frame["start"] = pd.to_datetime(frame["start"])
    for source in (frame, frame.set_index("id"), [frame.rename_geometry("shape")]):
        (fire,) = burnsev.read_fires(source)
        assert (fire.id, fire.name, fire.start, fire.end) == ("planted", "Ridge", START, END)
        assert fire.area_ha == pytest.approx(144, rel=0.002)
    shapes = world.box(), frame.geometry, world.box(east=0)
    (first,), (second,), (half,) = map(burnsev.read_fires, shapes)
    assert [first.area_ha, second.area_ha, 2 * half.area_ha] == pytest.approx([144] * 3, rel=0.002)
    assert first.id != half.id

    documents = world.hosted(world.folder)
    items = [pystac.Item.from_dict(item) for item in documents]
    for catalog in (items, iter(items), pystac.ItemCollection(items), documents):
        burnsev.publish(burnsev.severity(fire, catalog=catalog), world.out)
        world.assert_truth(Product(world.out))


@pytest.mark.parametrize(
    ("source", "said"),
    [
        (pd.DataFrame({"a": [1]}), "no geometry column"),
        (geopandas.GeoSeries([shapely.box(0, 0, 1, 1)]), "no coordinate reference system"),
        (geopandas.GeoSeries([], crs=4326), "is empty"),
        (shapely.LineString([(0, 0), (1, 1)]), "line"),
    ],
)
def test_an_object_with_no_fire_is_explained(source, said):
    with pytest.raises(burnsev.BurnsevError, match=said):
        burnsev.read_fires(source)


def test_no_items_is_an_error_and_not_the_default_catalog(world):
    with pytest.raises(burnsev.BurnsevError, match="catalog is empty"):
        burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=[])
