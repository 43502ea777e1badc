"""Against a real STAC API (pgstac) and a real S3 server (SeaweedFS)."""

import json

import pytest
import requests
import s3fs
import xarray as xr
from support.planted import POST, PRE, Product
from support.stac import validate

pytestmark = pytest.mark.slow


def upload(world, fs, bucket):
    if not fs.exists(bucket):
        fs.mkdir(bucket)
    fs.put(str(world.folder / "scenes"), f"{bucket}/scenes", recursive=True)
    return world.hosted(f"s3://{bucket}")


def test_search_pgstac_then_read_and_write_on_s3(world, cli, s3, pgstac, monkeypatch):
    fs, bucket = s3
    world.season()
    world.season("landsat")
    world.scene(PRE[0].replace(year=2020), nbr=lambda x, y: -0.9)
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    collection = {"type": "Collection", "stac_version": "1.0.0", "id": bucket, "description": "Planted"}
    requests.post(
        f"{pgstac}/collections", json=collection | {"license": "other", "extent": extent, "links": []}
    ).raise_for_status()
    for item in upload(world, fs, bucket):
        requests.post(
            f"{pgstac}/collections/{bucket}/items", json=item | {"collection": bucket}
        ).raise_for_status()
    monkeypatch.setattr("burnsev.imagery.search.api.PAGE_SIZE", 5)

    command = "map", world.fires(), "--catalog", pgstac, "--out", f"s3://{bucket}/products"
    run = cli(*command)

    assert run.status == 0, run.err
    assert f"Report: s3://{bucket}/products/composite-sentinel-2/planted_initial_nbr/" in run.out
    assert "up to date" in cli(*command).out
    assert cli(*command, "--classes", "effis").status == 0
    assert len(fs.glob(f"{bucket}/products/composite*/**/dnbr.tif")) == 1

    fs.get(f"{bucket}/products", str(world.out), recursive=True)
    product = Product(world.out)
    world.assert_truth(product)
    validate(world.out)
    sources = [link["href"] for link in product.item["links"] if link["rel"] == "derived_from"]
    used = sorted(scene["id"] for scene in product["scenes"])
    assert sorted(requests.get(href).json()["id"] for href in sources) == used
    assert sorted([*used, *product["left_out"]]) == sorted(item["id"] for item in world.items[:12])
    remote = xr.open_zarr(f"s3://{bucket}/products/{product.asset('zarr').relative_to(world.out)}")
    assert (remote.dnbr.values == product.read("dnbr")).all()


def test_a_static_catalog_and_the_fires_can_be_on_s3_too(world, cli, s3):
    fs, bucket = s3
    world.season(days=(PRE[0], POST[0]))
    upload(world, fs, bucket)
    links = [{"rel": "item", "href": f"./{item['id']}.json"} for item in world.items]
    fs.pipe({f"{bucket}/{item['id']}.json": json.dumps(item).encode() for item in world.items})
    fs.pipe(f"{bucket}/catalog.json", json.dumps({"type": "Catalog", "links": links}).encode())
    fs.put(str(world.fires()), f"{bucket}/fires.geojson")
    world.assert_truth(
        world.mapped(cli, fires=f"s3://{bucket}/fires.geojson", catalog=f"s3://{bucket}/catalog.json")
    )


@pytest.mark.parametrize("secret", ["wrong", None])
def test_a_wrong_or_missing_aws_secret_is_named(world, cli, s3, monkeypatch, secret):
    world.season(days=(PRE[0], POST[0]))
    catalog = world.catalog(upload(world, *s3))
    if secret:
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", secret)
    else:
        monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
        monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    s3fs.S3FileSystem.clear_instance_cache()
    for run in (
        world.map(cli, catalog=catalog),
        cli("map", world.fires(), "--catalog", catalog, "--out", f"s3://{s3[1]}/out"),
    ):
        assert run.status == 1 and "AWS_SECRET_ACCESS_KEY" in run.err


def test_requester_pays_is_read_once_allowed(world, cli, s3):
    world.season(days=(PRE[0], POST[0]))
    catalog = world.catalog(upload(world, s3[0], "sentinel-s2-l2a"))
    world.assert_truth(world.mapped(cli, "--requester-pays", catalog=catalog), edge=1)


def test_copernicus_jpeg_2000_is_read_with_its_own_keys_and_endpoint(
    world, cli, s3, s3_endpoint, monkeypatch
):
    world.season(days=(PRE[0], POST[0]), driver="JP2OpenJPEG", reversible=True, quality=100, codec="JP2")
    catalog = world.catalog(upload(world, s3[0], "eodata"))
    settings = {
        "CDSE_S3_ENDPOINT": s3_endpoint,
        "CDSE_S3_ACCESS_KEY": "testing",
        "CDSE_S3_SECRET_KEY": "testing123",
    }
    for name, value in (settings | {"AWS_SECRET_ACCESS_KEY": "for-another-service"}).items():
        monkeypatch.setenv(name, value)
    world.assert_truth(world.mapped(cli, catalog=catalog))
