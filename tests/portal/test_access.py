"""Roles on every route, and what else makes the portal safe to expose."""

import http.client
import json
import re

import pytest
import shapely
from support.site import HTML, PLANTED, PRODUCT, STEM, file_set, plant_items

from burnsev.portal.auth.rules import RULES

pytestmark = pytest.mark.slow

ROLES = [None, "guest", "consult", "manager", "admin"]

# From the manual's section 4.3, and not from the table under test. The first that matches counts.
LEAST = [
    (r"\w+ /(healthz|login|register|confirm|forgot|reset)", "anyone"),
    (r"GET /start", "owner"),
    (r"\w+ /(account.*|logout)", "signed in"),
    (r"\w+ /(users.*|metrics)", "admin"),
    (
        r"POST /(products|archive).*|\w+ /(runs|desk|maps/.*/(classes|zones|field)).*|GET .*/problems",
        "manager",
    ),
    (r"GET /assets/.*/(report.html|thumbnail.png)", "viewer"),
    (r"GET /(assets/.*|download|products/.*/download/.*)", "downloader"),
    (r"GET /(maps/.*/(layers|export)/.*|archive/(fires|history/.*/files/).*)", "downloader"),
    (r"GET /(fires.*|places.*|archive.*|maps/.*|tiles/.*|products.*|)|\w+ /stac.*", "viewer"),
]


def routes(router):
    for route in router.routes:
        if inner := getattr(route, "original_router", None):
            yield from routes(inner)
        else:
            yield from ((method, route.path) for method in getattr(route, "methods", None) or ["MOUNT"])


@pytest.mark.parametrize(
    "guests", ["view", *(pytest.param(g, marks=pytest.mark.slow) for g in ("download", "none"))]
)
def test_every_route_with_every_role(serve, product, tmp_path, guests):
    site = serve(
        guests=guests, host="0.0.0.0", public_url="http://maps.example.org"
    )  # It listens on loopback.
    found = set(routes(site.app.router)) - {("MOUNT", "/static")}
    assert {f"{method} {path}" for method, path in found if method != "HEAD"} == RULES.keys()

    manager = site.visitor("manager")
    manager.submit("/products", name=PRODUCT)
    manager.upload(file_set(tmp_path))
    collection, item = PLANTED.split("/")
    places = dict.fromkeys(("group", "collection", "collection_id"), collection)
    places |= {"name": item, "item_id": item, "revision": product.asset("dnbr").parent.name, "layer": "dnbr"}
    places |= {
        "z": 0,
        "x": 0,
        "y": 0,
        "number": 99,
        "product": PRODUCT,
        "file": f"{STEM}.tif",
        "path": "dnbr.tif",
        "kind": "kmz",
        "suffix": "csv",
    }
    ranks = {"anyone": 0, "signed in": 1, "manager": 3, "admin": 4, "owner": 5}
    ranks |= {"viewer": 2 * (guests == "none"), "downloader": 2 * (guests != "download")}
    for rank, role in [*enumerate(ROLES), (1, "pending")]:
        visitor = site.visitor(role)
        form = {"csrf": visitor.csrf(), "old": "correct horse"}
        for method, path in sorted(found, key=lambda route: route[1] == "/logout"):
            asked = f"{method.replace('HEAD', 'GET')} {path}"
            least = next(who for pattern, who in LEAST if re.fullmatch(pattern, asked))
            url = (
                path.replace("file:path", "path").format(**places)
                + f"?item={PLANTED}&lon=0&lat=0&classes=barc"
            )
            body = {"json": {}} if path.startswith("/stac") else {"data": form}
            status = visitor.request(method, url, **(body if method == "POST" else {})).status_code
            if rank < ranks[least]:
                assert status == (403 if role or least == "owner" else 401), (role, asked)
            elif method != "POST" and not re.search(r"{number}|files/{name}|/desk/|history/|zones\.", path):
                assert status == 200, (role, asked)
            else:
                assert status < 500 and (status not in (401, 403) or path == "/login"), (role, asked)


def test_a_route_with_no_rule_is_closed_even_to_an_admin(serve):
    site = serve()
    site.app.get("/new")(lambda: "open")
    assert site.visitor("admin").get("/new").status_code == 403


def test_a_form_needs_its_token_and_its_origin(serve):
    site = serve()
    manager, form = site.visitor("manager"), {"name": PRODUCT}
    for token in "", site.visitor().csrf(), "é":
        assert manager.post("/products", data=form | {"csrf": token}).status_code == 403
    assert manager.submit("/products", headers={"Origin": "http://127.0.0.1:1"}, **form).status_code == 403
    assert site.visitor().post("/login", data={"email": "manager@example.org"}).status_code == 403
    assert manager.submit("/products", headers={"Origin": site.url}, **form).status_code == 201


def test_defaults_depend_on_who_can_reach_it(serve, tmp_path):
    private = serve().visitor()
    assert private.get(f"/download?item={PLANTED}").status_code == 200
    assert private.get("/", headers={"Host": "rebound.example.org"}).status_code == 400
    assert 'burnsev_portal_requests_total{route="/download",status="200"} 1' in private.get("/metrics").text
    assert "burnsev_portal_items 1.0" in private.get("/metrics").text

    exposed = serve(tmp_path / "other.db", public_url="https://fires.example.org").visitor()
    assert exposed.get(f"/download?item={PLANTED}").status_code == exposed.get("/metrics").status_code == 401
    headers = exposed.get("/login").headers
    assert re.match(r"__Host-burnsev=.*HttpOnly.*SameSite=lax; Secure", headers["Set-Cookie"])
    assert (
        "script-src 'self';" in headers["Content-Security-Policy"] and "Strict-Transport-Security" in headers
    )
    links = exposed.get("/stac", headers={"Host": "other.example.org"}).json()["links"]
    assert all(link["href"].startswith("https://fires.example.org/stac") for link in links)


def raw_get(site, path):
    """With no tidying of the path, which requests would do."""
    connection = http.client.HTTPConnection("127.0.0.1", site.portal.settings.port)
    connection.request("GET", path)
    reply = connection.getresponse()
    status, body = reply.status, reply.read()
    connection.close()
    return status, body


def test_only_the_catalogs_own_assets_are_served(serve, root, product, web, tmp_path):
    outside = tmp_path / "outside.tif"
    outside.write_bytes(product.asset("dnbr").read_bytes())
    revision = product.asset("dnbr").parent.name
    (product.asset("dnbr").parent / "unlisted.txt").write_text("private")
    for key, href in {
        "rbr": f"{web.url}/outside.tif",
        "rdnbr": "./../../../outside.tif",
        "cbi": str(outside),
    }.items():
        product.item["assets"][key]["href"] = href
    product.path.write_text(json.dumps(product.item))
    site = serve()
    base = f"/assets/{PLANTED}/{revision}"
    assert raw_get(site, f"{base}/layers.zarr/zarr.json")[0] == 200
    for path in (
        *(f"/tiles/{PLANTED}/{key}/0/0/0.png" for key in ("rbr", "rdnbr", "cbi", "report")),
        f"/tiles/x/y/dnbr/0/0/0.png?url={web.url}/outside.tif",
        f"{base}/unlisted.txt",
        f"{base}/layers.zarr/../unlisted.txt",
        f"{base}/layers.zarr/%2e%2e%2f%2e%2e/%2e%2e/%2e%2e/%2e%2e/outside.tif",
        "/assets/../../x/outside.tif",
        "/static/../settings.py",
        "/download?item=../outside.tif",
        "/download?file=../../outside",
        "/products/../download/outside.tif",
    ):
        assert raw_get(site, path)[0] == 404, path
    assert web.requests == []
    assert str(tmp_path.parent) not in site.visitor().get("/stac/search").text


def test_names_stay_text(serve, root, product, tmp_path):
    name = """<img src=x onerror=alert(1)>"'../{{7*7}}{x}"""
    plant_items(root, product.item, [("odd", shapely.box(0, 0, 1, 1), "2020-01-01", {"title": name})])
    site = serve()
    manager = site.visitor("manager")
    manager.submit("/products", name=PRODUCT)
    pages = [manager.get(path, params={"q": name}) for path in ("/", "/maps/composite-landsat/odd")]
    pages.append(manager.get("/products/BURNSEV-D-DELTA-NBR-S2-U-v01"))
    pages.append(manager.upload({f"{name}.tif": b"x", f"../../{STEM}.txt": b"x"}, headers=HTML))
    pages.append(manager.submit("/account/keys", label=name))
    pages.append(manager.submit("/runs", headers=HTML, name=name, outline=name))
    for page in pages:
        assert "&lt;img src=x" in page.text and "<img src=x" not in page.text and "{{7*7}}" in page.text, (
            page.url
        )
    assert not list(tmp_path.rglob(f"{STEM}.txt"))
    assert (
        manager.get("/fires.geojson", params={"q": "onerror"}).json()["features"][0]["properties"]["title"]
        == name
    )
    report = manager.get(f"/assets/{PLANTED}/{product.asset('report').parent.name}/report.html")
    policy = report.headers["Content-Security-Policy"]
    assert (
        policy.startswith("sandbox") and "allow-same-origin" not in policy and "<img src=x" not in report.text
    )


def test_bodies_are_limited_with_or_without_a_stated_length(serve):
    site = serve(max_upload_mb=2)
    manager = site.visitor("manager")
    manager.submit("/products", name=PRODUCT)
    assert manager.upload({f"{STEM}.tif": bytes(1_900_000)}).status_code == 422
    assert manager.upload({f"{STEM}.tif": bytes(2_000_001)}).status_code == 413
    assert manager.post("/stac/search", data=iter([b" " * 100_000] * 11)).status_code == 413
