import io
import json
import os
import shutil
import subprocess
from datetime import date, timedelta

import geopandas
import numpy as np
import pyarrow.parquet
import pystac_client
import pytest
import shapely
from pystac.validation import set_validator
from stac_geoparquet.arrow import stac_table_to_items
from support import servers
from support.site import PLANTED, plant_items
from support.stac import OfflineValidator

pytestmark = pytest.mark.slow

ACROSS = shapely.MultiPolygon([shapely.box(179.9, -17, 180, -16.9), shapely.box(-180, -17, -179.9, -16.9)])


@pytest.fixture
def rows(root, product):
    """Triangles of many sizes, so that a box's corner is not enough, with ties and gaps to sort."""
    random, rows = np.random.default_rng(1), [("across", ACROSS, "2019-01-01", {"burnsev:total_ha": 7})]
    for number in range(60):
        x, y, size = *random.uniform(-10, 10, 2), 10 ** random.uniform(-1.5, 1.4)
        shape = shapely.Polygon([(x, y), (x + size, y), (x, y + size)])
        facts = {
            "burnsev:total_ha": int(random.integers(1, 9)) if number % 7 else None,
            "burnsev:offset": number,
        }
        rows.append((f"fire-{number:02}", shape, str(date(2020, 1, 1) + timedelta(number // 3)), facts))
    plant_items(root, product.item, rows)
    return rows


@pytest.mark.parametrize("few", [500, 3])
def test_searches_agree_with_a_plain_loop(rows, database, serve, monkeypatch, few):
    monkeypatch.setattr("burnsev.portal.stac.search.FEW", few)
    api = pystac_client.Client.open(f"{serve(database).url}/stac")
    line = shapely.LineString([(-8, 9), (9, -3)])

    def hectares(row):
        return row[3]["burnsev:total_ha"]

    cases = [
        ({}, lambda row: True),
        ({"bbox": [0, 0, 4, 4]}, lambda row: row[1].intersects(shapely.box(0, 0, 4, 4))),
        ({"bbox": [179, -20, -179, 0]}, lambda row: row[0] == "across"),
        ({"bbox": [-179.95, -20, -179, 0]}, lambda row: row[0] == "across"),
        ({"intersects": line}, lambda row: row[1].intersects(line)),
        (
            {"datetime": "2020-01-03T12:00:00Z/2020-01-05T00:00:00Z"},
            lambda row: "2020-01-03" <= row[2] <= "2020-01-05",
        ),
        ({"datetime": "../2019"}, lambda row: row[0] == "across"),
        ({"ids": ["fire-03", "none"]}, lambda row: row[0] == "fire-03"),
        ({"query": {"burnsev:total_ha": {"gte": 5, "lt": 8}}}, lambda row: 5 <= (hectares(row) or 0) < 8),
        ({"query": {"title": {"startsWith": "fire-1"}}}, lambda row: row[0].startswith("fire-1")),
        (
            {"filter": "burnsev:total_ha IS NULL OR id IN ('across')"},
            lambda row: not hectares(row) or row[0] == "across",
        ),
        (
            {"filter": "burnsev:offset BETWEEN 10 AND 12.5"},
            lambda row: row[0] in ("fire-10", "fire-11", "fire-12"),
        ),
        ({"filter": "title LIKE 'FIRE%' OR title = 'x'' OR 1=1 --'"}, lambda row: False),
        (
            {"filter": "datetime < DATE('2020-01-02') AND \"burnsev:settings.preset\" = 'initial'"},
            lambda row: row[2] < "2020-01-02",
        ),
    ]
    for number, (asked, is_wanted) in enumerate(cases):
        method = "GET" if number % 2 or "filter" in asked else "POST"
        found = api.search(collections="composite-landsat", method=method, limit=7, **asked)
        expected = sorted(filter(is_wanted, rows), key=lambda row: (row[2], row[0]), reverse=True)
        assert [item["id"] for item in found.items_as_dicts()] == [row[0] for row in expected], asked
        assert few == 3 or found.matched() == len(expected)

    found = api.search(collections="composite-landsat", limit=4, sortby="-properties.burnsev:total_ha,+id")
    expected = sorted(rows, key=lambda row: (-(hectares(row) or 0), row[0]))
    assert [item["id"] for item in found.items_as_dicts()] == [row[0] for row in expected]


def test_bad_searches_say_why(database, serve):
    guest = serve(database).visitor()
    for query in (
        {"sortby": "colour"},
        {"token": "x"},
        {"token": "WyJhIiwgImIiXQ=="},
        {"filter": "title ="},
        {"filter": "title > 3"},
        {"filter": "(" * 50 + "a=1" + ")" * 50},
        {"filter": '{"op": "=", "args": [1]}'},
        {"filter": "S_INTERSECTS(geometry, POINT(0 0))"},
        {"query": "[]1"},
        {"intersects": "{"},
        {"bbox": "0,1,1,0"},
        {"datetime": "yesterday"},
        {"ids": "a\0"},
    ):
        assert guest.get("/stac/search", params=query).status_code == 400, query
    for body in ({"ids": ["\ud800"]}, {"limit": -1}, {"query": {'a"b': {"eq": 1}}}):
        assert guest.post("/stac/search", json=body).status_code == 400, body


def test_it_follows_the_catalog_and_can_be_rebuilt(root, product, database, serve, cli):
    site = serve(database)
    guest, box = site.visitor(), shapely.box(0, 0, 1, 1)

    def titles():
        return {item["properties"]["title"] for item in guest.get("/stac/search").json()["features"]}

    (root / "composite-sentinel-2/broken").mkdir()
    (root / "composite-sentinel-2/broken/broken.json").write_text(
        '{"properties": {"burnsev:format_version": 1}}'
    )
    plant_items(root, product.item, [("new", box, "2020-01-01", {})])
    servers.eventually(lambda: titles() == {"Serra da Lousã", "new"}, 30)
    product.item["properties"]["title"] = "Remade"
    product.path.write_text(json.dumps(product.item))
    servers.eventually(lambda: titles() == {"Remade", "new"}, 30)
    shutil.rmtree(root / "composite-landsat")
    servers.eventually(lambda: len(guest.get("/stac/collections").json()["collections"]) == 1, 30)
    assert titles() == {"Remade"}

    admin = site.visitor("admin")
    run = cli("portal", "reindex", root, "--database", database)
    assert "Indexed 1 Items" in run.out and "broken.json is left out" in run.err
    assert titles() == {"Remade"} and admin.get("/users").status_code == 200


def test_items_are_valid_and_their_assets_can_be_read_in_ranges(serve, product):
    site = serve()
    api = pystac_client.Client.open(f"{site.url}/stac")
    set_validator(OfflineValidator())
    (item,) = api.get_collection("composite-sentinel-2").get_items()
    assert item.validate() and api.get_collection("composite-sentinel-2").validate()
    assert item.properties["burnsev:high_share"] == pytest.approx(0.5, abs=0.01)  # The planted east half.
    reply = site.visitor().get(item.assets["dnbr"].href, headers={"Range": "bytes=10-99"})
    assert (reply.status_code, reply.content) == (206, product.asset("dnbr").read_bytes()[10:100])


def test_the_catalog_as_geoparquet(rows, serve, root, product, cli, tmp_path):
    site = serve()
    table = pyarrow.parquet.read_table(io.BytesIO(site.visitor().get("/stac/items.parquet").content))
    found = {item["id"]: item for item in stac_table_to_items(table)}
    assert found.keys() == {row[0] for row in rows} | {product.item["id"]}
    assert found[product.item["id"]]["assets"]["dnbr"]["href"].startswith(f"{site.url}/assets/{PLANTED}/")

    out = tmp_path / "items.parquet"
    assert cli("portal", "geoparquet", root, "--out", out, "--database", tmp_path / "new.db").status == 0
    frame = geopandas.read_parquet(out).set_index("id")
    assert frame.geometry["fire-05"].equals(rows[6][1])
    assert frame.assets[product.item["id"]]["dnbr"]["href"] == str(product.asset("dnbr").resolve())


def test_the_stac_api_validator_passes(root, product, serve, tmp_path):
    days = (date(2020, 1, 1) + timedelta(number) for number in range(120))
    boxes = (shapely.box(n / 100, 0, n / 100 + 0.1, 0.1) for n in range(120))
    plant_items(root, product.item, [(f"f{day}", box, day, {}) for day, box in zip(days, boxes, strict=True)])
    area = json.dumps(shapely.box(0, 0, 1, 1).__geo_interface__)
    options = "--conformance", "core", "--conformance", "item-search", "--validate-pagination"
    command = [servers.BIN / "stac-api-validator", "--root-url", f"{serve().url}/stac", *options]
    # Anything but loopback goes to a closed port.
    closed = dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), "http://127.0.0.1:1")
    done = subprocess.run(
        [*command, "--collection", "composite-landsat", "--geometry", area],
        env=os.environ | closed | {"no_proxy": "127.0.0.1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Errors: none" in done.stdout, done.stdout[-3000:] + done.stderr[-2000:]


def test_another_programs_env_file_is_ignored(rows, serve, tmp_path, monkeypatch, caplog):
    (tmp_path / ".env").write_text("ENABLE_RESPONSE_MODELS=maybe\n", "utf-16")
    monkeypatch.chdir(tmp_path)
    assert len(serve().visitor().get("/stac/search?limit=3").json()["features"]) == 3
    assert "stac_fastapi" not in caplog.text
