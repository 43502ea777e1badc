"""Real Items from every provider. The expected values are from the providers' own documents."""

import json

import pytest
from support.needs import data

from burnsev.imagery.search.items import recognise
from burnsev.imagery.search.selection import SceneFilter, select

S2, LANDSAT = 0.0001, (0.0000275, -0.2)

# The file, then sensor, the ends of the NIR, SWIR2 and QA file names, scale and offset.
CDSE = "sentinel-2", "B8A_20m.jp2", "B12_20m.jp2", "SCL_20m.jp2", S2
EARTH_SEARCH = "sentinel-2", "B8A.tif", "B12.tif", "SCL.tif", S2
MICROSOFT = "sentinel-2", "B8A_20m.tif", "B12_20m.tif", "SCL_20m.tif", S2
OLI = "landsat", "SR_B5.TIF", "SR_B7.TIF", "QA_PIXEL.TIF", *LANDSAT
TM = "landsat", "SR_B4.TIF", "SR_B7.TIF", "QA_PIXEL.TIF", *LANDSAT
EXPECTED = {
    "copernicus*/*20200322*": (*CDSE, -0.1),
    "copernicus*/*20260527*": (*CDSE, -0.1),
    "earth-search/landsat*": OLI,
    "earth-search/*c1*T13TDE*": (*EARTH_SEARCH, -0.1),
    "earth-search/*c1*T20EPT*": (*EARTH_SEARCH, -0.1),
    "earth-search/*13TDE_20231008*": (*EARTH_SEARCH, 0),
    "earth-search/*33TWN_20220122*": (*EARTH_SEARCH, 0),
    "earth-search/*_20EPT_20250731*": (*EARTH_SEARCH, 0),
    "earth-search/*33TWN_20220130*": (*EARTH_SEARCH, 0),
    "earth-search/*33TWN_20220226*": (*EARTH_SEARCH, -0.1),
    "generator*/landsat*": TM,
    "nasa*/HLS*": ("hls", "B05.tif", "B07.tif", "Fmask.tif", 0.0001, 0),
    "planetary*/*LC08*": OLI,
    "planetary*/*LC09*": OLI,
    "planetary*/*LE07*": TM,
    "planetary*/*20240823*": (*MICROSOFT, -0.1),
    "planetary*/*20190629*": (*MICROSOFT, 0),
    "planetary*/*20220612*": (*MICROSOFT, -0.1),
    "usgs*/*LC08*": OLI,
    "usgs*/*LE07*": TM,
    "usgs*/*LT05*": TM,
}


def item(pattern):
    return json.loads(data(f"stac-items/{pattern}").read_text())


@pytest.mark.parametrize("pattern", EXPECTED)
def test_bands_scale_and_offset(pattern):
    sensor, *endings, scale, offset = EXPECTED[pattern]
    scene = recognise(item(pattern))
    assert scene.sensor == sensor
    for name, ending in zip(("nir", "swir2", "qa"), endings, strict=True):
        assert scene.bands[name].href.endswith(ending)
    assert {(scene.bands[name].scale, scene.bands[name].offset) for name in ("nir", "swir2")} == {
        (scale, offset)
    }
    assert sensor == "hls" or not scene.lacking(("blue", "green", "red", "swir1"))
    if sensor == "sentinel-2":
        assert "B08" in scene.bands["nir_broad"].href
    assert scene.offset_in_doubt == ("20220226" in pattern)
    if sensor == "landsat":
        assert (scene.bands["nir"].saturated | scene.bands["swir2"].saturated) & 0xFF == (
            0b1010000 if endings[0] == "SR_B5.TIF" else 0b1001000
        )


def test_the_table_above_has_every_such_item_and_nothing_else_is_taken_for_one():
    listed = {data(f"stac-items/{pattern}") for pattern in EXPECTED}
    for path in set(data("stac-items").glob("*/*.json")) - listed:
        assert path.name.startswith(("cop-dem", "esa-cci", "modis"))
        scene = recognise(json.loads(path.read_text()))
        assert scene is None or scene.sensor == "modis"


def test_usgs_is_read_from_s3_because_its_https_links_want_a_login():
    assert recognise(item("usgs*/*LC08*")).bands["nir"].href.startswith("s3://usgs-landsat/")


def test_of_one_product_in_both_earth_search_collections_collection_1_is_kept():
    twins = [recognise(item(f"earth-search/{name}")) for name in ("*c1*T20EPT*", "*_20EPT_20250731*")]
    assert [scene.id for scene in select(twins, SceneFilter()).scenes] == [twins[0].id]


def test_tier_2_and_late_landsat_7_are_left_out_unless_asked_for():
    scenes = [recognise(item(name)) for name in ("usgs*/*LE07*", "usgs*/*LT05*", "planetary*/*LE07*")]
    kept = [
        len(select(scenes, SceneFilter(**rules)).scenes)
        for rules in ({}, {"landsat_tier_2": True}, {"landsat_tier_2": True, "late_landsat_7": True})
    ]
    assert kept == [1, 2, 3]


def test_hls_s30_uses_the_narrow_nir_and_level_1c_is_a_product_apart():
    assets = {key: {"href": f"{key}.tif"} for key in ("B05", "B07", "B08", "B8A", "B12", "Fmask")}
    about = {"datetime": "2023-01-01T10:00:00Z", "platform": "sentinel-2a"}
    scene = recognise({"id": "HLS.S30.T29TNE.2023001T100000.v2.0", "properties": about, "assets": assets})
    assert (scene.sensor, scene.bands["nir"].href, scene.bands["swir2"].href) == ("hls", "B8A.tif", "B12.tif")
    assert (
        recognise({"id": "S2A_29TNE_20230101_0_L1C", "properties": about, "assets": assets}).product == "L1"
    )
