"""A method has only the settings that it uses, and those of stored Items still open."""

import json
import zipfile

import pytest
from promises.freeze import FROZEN

from burnsev.errors import InputError
from burnsev.methods.registry import METHODS, method_settings

OF_MAPS = {
    "pre_window": "2020-01-01/2020-02-01",
    "max_fire_days": 30,
    "offset": "none",
    "max_offset": 0.3,
    "delineate": True,
    "closing_m": 30,
    "classes": "barc",
    "tree_loss": True,
    "terrain": "copernicus",
    "terrain_margin_m": 100,
    "zones": "basins.gpkg",
}


@pytest.mark.parametrize("key", OF_MAPS)
def test_only_the_methods_that_use_a_setting_take_it(key):
    for method in ("composite", "atlas"):
        assert key in method_settings(method, {key: OF_MAPS[key]})[0].model_dump(exclude_unset=True)
    for method in ("multitemporal", "trajectory", "recovery"):
        with pytest.raises(InputError, match=f"The {method} method takes no {key}"):
            method_settings(method, {key: OF_MAPS[key]})
        assert key not in method_settings(method, {key: None})[0].model_dump()


def test_the_atlas_has_no_own_rasters_and_no_matched_offset():
    with pytest.raises(InputError, match="takes no pre_date"):
        method_settings("atlas", {"pre_date": "2020-01-01"})
    with pytest.raises(InputError, match="only the composite method has matched"):
        method_settings("atlas", {"offset": "matched"})


def test_a_setting_that_a_method_lacks_reads_as_off_but_a_misspelt_one_does_not():
    (settings,) = method_settings("recovery", {})
    assert not (settings.terrain or settings.delineate or settings.zones or settings.post_window)
    assert not hasattr(settings, "terain")


def test_the_settings_of_released_items_keep_their_values():
    methods = set()
    for path in FROZEN.rglob("*.zip"):
        with zipfile.ZipFile(path) as packed:
            files = [json.loads(packed.read(name)) for name in packed.namelist() if name.endswith(".json")]
        for own in (file.get("properties", {}) for file in files if isinstance(file, dict)):
            if (method := own.get("burnsev:method")) in METHODS and own.get("burnsev:settings"):
                stored = own["burnsev:settings"]
                opened = method_settings(method, stored)[0].model_dump(mode="json")
                assert all(opened[key] == stored[key] for key in opened.keys() & stored.keys())
                methods.add(method)
    assert methods >= {"composite", "atlas", "multitemporal", "trajectory"}
