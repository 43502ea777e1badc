"""Servers that fail, and files that need credentials. Each provider is played by a local stand-in."""

import base64
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import s3fs
from support.planted import POST, PRE, Product
from support.web import CUT

import burnsev
from burnsev.io import access


def hosted(world, web):
    return world.catalog(world.hosted(web.url))


def damage(world, item, how):
    path = world.folder / item["assets"]["B12"]["href"]
    content = path.read_bytes()
    if how == "missing":
        path.unlink()
    elif how == "web page":
        path.write_text("<html><body>500 Internal Server Error</body></html>")
    elif how == "cut short":
        path.write_bytes(content[:-40])
    else:
        path.write_bytes(content[:-400] + b"\xff" * 400)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("how", ["missing", "web page", "cut short", "bad tile"])
def test_an_unreadable_scene_is_skipped_and_listed(world, web, cli, how, remote):
    bad = world.season()[4]
    damage(world, bad, how)
    product = world.mapped(cli, catalog=hosted(world, web) if remote else None)
    world.assert_truth(product)
    assert list(product["unreadable"]) == [bad["id"]]
    assert bad["id"] in product.warnings and bad["id"] in product.asset("report").read_text()
    assert product.read("count_post").max() == 2


def test_passing_failures_are_retried_and_lasting_ones_given_up(world, web, cli):
    lost = world.season()[0]["id"]
    tries = Counter()

    def flaky(request):
        tries[request.path] += 1
        return (
            (503, "busy")
            if lost in request.path
            else {1: (429, "slow down"), 2: CUT, 3: (500, "oops")}.get(tries[request.path])
        )

    web.hooks.append(flaky)
    product = world.mapped(cli, catalog=hosted(world, web))
    world.assert_truth(product)
    assert list(product["unreadable"]) == [lost]
    assert tries[f"/scenes/{lost}/SCL.tif"] > 3


@pytest.mark.parametrize("refusal", [(401, "no"), (403, "no"), (302, "", {"Location": "/login.html"})])
def test_a_refused_login_is_an_error_and_never_no_data(world, web, cli, refusal):
    locked = world.season()[4]["id"]
    (world.folder / "login.html").write_text("<!doctype html><form>Welcome</form>")
    web.hooks.append(lambda request: refusal if locked in request.path else None)
    run = world.map(cli, catalog=hosted(world, web))
    assert run.status == 1 and "was refused" in run.err and "credentials" in run.err
    assert not world.out.exists()


def test_a_login_that_lapses_during_the_run_is_an_error_too(world, web):
    world.season(half=4000, nbr=lambda x, y: np.random.default_rng(0).uniform(0, 0.5, x.shape))
    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog=hosted(world, web))
    web.hooks.append(lambda request: (403, "expired"))
    with pytest.raises(burnsev.BurnsevError, match="was refused"):
        burnsev.publish(result, world.out)
    assert not list(world.out.rglob("*.*"))


def test_pages_that_are_too_large_are_halved(world, web, cli):
    world.season()
    product = world.mapped(cli, catalog=web.stac_api(world.hosted(web.url), largest_page=4))
    assert len(product["scenes"]) == 6
    assert [r.body["limit"] for r in web.requests if r.method == "POST"][:7] == [100, 50, 25, 12, 6, 3, 3]


def test_planetary_computer_files_are_signed_at_read_time_and_no_token_is_kept(world, web, cli, monkeypatch):
    world.season(half=4000, nbr=lambda x, y: np.random.default_rng(0).uniform(0.3, 0.5, x.shape))
    items = world.hosted(web.url)
    for item in items:
        item["collection"] = "sentinel-2-l2a"
        item["links"] = [{"rel": "self", "href": f"{web.url}/items/{item['id']}?key=SECRET"}]
        for asset in item["assets"].values():
            asset["href"] += "?se=2020-01-01&sig=SECRET-expired"
    valid = ["SECRET-1"]

    def tokens(request):
        if request.path.startswith("/token/"):
            return 200, {
                "token": f"sig={valid[0]}",
                "msft:expiry": (datetime.now(UTC) + timedelta(minutes=45)).isoformat(),
            }
        return (
            (403, "expired") if request.path.endswith(".tif") and request.query != {"sig": valid[0]} else None
        )

    web.hooks.append(tokens)
    monkeypatch.setenv("BURNSEV_PLANETARY_COMPUTER_URL", web.stac_api(items))
    monkeypatch.setattr(access, "PLANETARY_COMPUTER_HOSTS", ("127.0.0.1",))
    monkeypatch.setenv("PC_SDK_SAS_URL", f"{web.url}/token")

    result = burnsev.severity(burnsev.read_fires(world.fires())[0], catalog="planetary-computer")
    valid[0] = "SECRET-2"
    burnsev.publish(result, world.out)

    assert (Product(world.out)["coverage"], Product(world.out)["unreadable"]) == (1, {})
    assert sum(request.path.startswith("/token/") for request in web.requests) == 2
    assert not [path for path in world.out.rglob("*") if path.is_file() and b"SECRET" in path.read_bytes()]


@pytest.fixture
def earthdata(world, web, monkeypatch):
    world.season("hls")
    monkeypatch.setattr(access, "EARTHDATA_HOSTS", ("127.0.0.1",))
    monkeypatch.setattr(access, "EARTHDATA_LOGIN", web.url)
    accepted = ("Bearer good", "Basic " + base64.b64encode(b"me:good").decode())
    web.hooks.append(
        lambda request: None if request.headers.get("Authorization") in accepted else (401, "log in")
    )
    return hosted(world, web)


def test_a_missing_earthdata_login_is_named_before_any_request(world, web, cli, earthdata):
    run = world.map(cli, catalog=earthdata)
    assert run.status == 1 and "EARTHDATA_TOKEN" in run.err and not web.requests


def test_a_wrong_earthdata_token_is_tried_once(world, web, cli, earthdata, monkeypatch):
    monkeypatch.setenv("EARTHDATA_TOKEN", "wrong")
    run = world.map(cli, catalog=earthdata)
    assert run.status == 1 and "EARTHDATA_TOKEN" in run.err and len(web.requests) == 1


@pytest.mark.parametrize("way", ["token", "netrc"])
def test_an_earthdata_login_is_used(world, cli, earthdata, monkeypatch, way):
    (world.folder / "netrc").write_text("machine 127.0.0.1 login me password good")
    monkeypatch.setenv(
        *(("EARTHDATA_TOKEN", "good") if way == "token" else ("NETRC", str(world.folder / "netrc")))
    )
    world.assert_truth(world.mapped(cli, catalog=earthdata))


@pytest.mark.parametrize(
    ("bucket", "remedy"), [("usgs-landsat", "--requester-pays"), ("eodata", "CDSE_S3_ACCESS_KEY")]
)
def test_buckets_that_need_an_opt_in_or_keys_say_so(world, cli, bucket, remedy):
    world.season(days=(PRE[0], POST[0]))
    run = world.map(cli, catalog=world.catalog(world.hosted(f"s3://{bucket}")))
    assert run.status == 1 and remedy in run.err


def test_every_request_to_a_requester_pays_bucket_accepts_the_charge(world, web, cli, monkeypatch):
    world.season("landsat", (PRE[0], POST[0]))
    (world.folder / "usgs-landsat").symlink_to(world.folder)
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.url)
    s3fs.S3FileSystem.clear_instance_cache()
    world.mapped(cli, "--requester-pays", catalog=world.catalog(world.hosted("s3://usgs-landsat")))
    s3fs.S3FileSystem.clear_instance_cache()
    assert {request.headers.get("x-amz-request-payer") for request in web.requests} == {"requester"}
