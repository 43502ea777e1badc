import dask
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401 (adds .rio)
from support.planted import HIGH, Product

import burnsev


def test_severity_is_lazy_and_has_a_crs_and_publish_returns_the_item(world, monkeypatch):
    world.season("landsat")
    (fire,) = burnsev.read_fires(world.fires())
    with monkeypatch.context() as patch:
        patch.setattr("burnsev.imagery.reader.read", lambda *_: pytest.fail("pixels were read"))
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
