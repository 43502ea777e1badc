"""How often a failing request is made, and what urllib3 may log of it."""

import logging
import warnings

import pytest

from burnsev.errors import CatalogError, UnreadableError
from burnsev.imagery.search.api import StacApi
from burnsev.imagery.search.static import read_document
from burnsev.io import net
from burnsev.io.access import Access
from burnsev.io.files import File

ASKERS = {
    "file": lambda url: File.at(url, Access()).read(0, 9),
    "document": read_document,
    "search": lambda url: StacApi(url).sample(None, ["a"]),
}


@pytest.mark.parametrize("status", [500, 503])
@pytest.mark.parametrize("what", ASKERS)
def test_retries_do_not_multiply(web, monkeypatch, what, status):
    monkeypatch.setenv("BURNSEV_OUTAGE_WAIT", "0")
    web.hooks.append(lambda _: (status, "down"))
    with pytest.raises((CatalogError, UnreadableError), match=str(status)):
        ASKERS[what](f"{web.url}/a")
    assert len(web.requests) == 8


@pytest.mark.parametrize("what", ["document", "search"])
def test_a_body_that_is_cut_short_is_asked_for_again(web, monkeypatch, what):
    monkeypatch.setenv("BURNSEV_OUTAGE_WAIT", "0")
    url, cut = web.stac_api([]), (200, "z\r\n", {"Transfer-Encoding": "chunked"})
    web.hooks.insert(0, lambda _: cut if len(web.requests) <= 3 else None)
    ASKERS[what](url)
    assert len(web.requests) > 3


def test_a_token_in_an_address_is_kept_out_of_the_log(web, caplog):
    with caplog.at_level(logging.DEBUG), net.session() as http:
        http.get(f"{web.url}/a?sig=SECRET", timeout=net.TIMEOUT)
    assert "GET /a" in caplog.text and "SECRET" not in caplog.text


def test_a_server_that_insists_on_collections_is_given_them_all(web):
    extent = {"spatial": {"bbox": [[0, 0, 1, 1]]}, "temporal": {"interval": [[None, None]]}}
    collection = {"type": "Collection", "stac_version": "1.0.0", "id": "a", "description": "", "links": []}
    links = [{"rel": "search", "href": f"{web.url}/search", "type": "application/geo+json", "method": "POST"}]
    links.append({"rel": "child", "href": f"{web.url}/a"})

    def api(request):
        if request.path == "/search":
            found = {"features": [{"id": name} for name in request.body.get("collections", ())]}
            return (200, found) if found["features"] else (400, "Name the collections.")
        if request.path == "/a":
            return 200, collection | {"extent": extent, "license": "other"}
        return 200, collection | {"type": "Catalog", "id": "root", "links": links}

    web.hooks.append(api)
    with warnings.catch_warnings(action="ignore"):  # pystac-client tells what the server does not conform to.
        assert StacApi(f"{web.url}/").sample(None, []) == [{"id": "a"}]
