"""`make test-live`: the fire of Odemira, Portugal, in August 2023, from each public provider.

It needs internet access. A case skips without its provider's credentials. AWS bills the two Landsat cases,
by cents, so they also need BURNSEV_LIVE_PAYS=1.
"""

import json
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.environ.get("CI") == "true", reason="It reaches public hosts")

BOX, START, END = "-8.85,37.33,-8.55,37.55", "2023-08-05", "2023-08-09"
# About 8,000 ha of scrub and eucalyptus burned. Any sensor should come within half of that.
LEAST_HA, MOST_HA = 4_000, 12_000

CASES = [
    *(("planetary-computer", sensor, None) for sensor in ("sentinel-2", "landsat", "hls", "modis")),
    ("earth-search", "sentinel-2", None),
    ("earth-search", "landsat", "BURNSEV_LIVE_PAYS"),
    ("usgs", "landsat", "BURNSEV_LIVE_PAYS"),
    ("copernicus-dataspace", "sentinel-2", "CDSE_S3_ACCESS_KEY"),
    ("nasa-lpcloud", "hls", "EARTHDATA_TOKEN"),
    ("nasa-lpcloud", "modis", "EARTHDATA_TOKEN"),
    ("nasa-lpcloud", "viirs", "EARTHDATA_TOKEN"),
]


def burnsev(*arguments):
    run = subprocess.run([sys.executable, "-m", "burnsev", *arguments], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize(("provider", "sensor", "variable"), CASES)
def test_the_fire_is_mapped(tmp_path, provider, sensor, variable):
    if variable and not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    fire = "--bbox", BOX, "--start", START, "--end", END, "--set", "pre_days=32", "--set", "post_days=32"
    pays = ["--requester-pays"] * (variable == "BURNSEV_LIVE_PAYS")
    burnsev("map", *fire, "--catalog", provider, "--sensor", sensor, *pays, "--out", tmp_path)
    (path,) = tmp_path.glob("composite-*/*/*.json")
    facts = json.loads(path.read_text())["properties"]
    assert LEAST_HA < facts["burnsev:total_ha"] < MOST_HA
    assert 0.2 < facts["burnsev:mean_dnbr"] < 1 and facts["burnsev:coverage"] > 0.9
    assert not facts["burnsev:unreadable"]


def test_effis_lists_it():
    found = json.loads(
        burnsev("fires", "effis", "--bbox", BOX, "--start", "2023-08-01", "--end", END, "--geojson")
    )
    assert LEAST_HA < max(fire["properties"]["area_ha"] for fire in found["features"]) < MOST_HA
