"""The STAC API: stac-fastapi's routes, answered from the index."""

import json
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import cql2
import shapely
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from pydantic_core import to_json
from shapely.geometry import shape
from sqlalchemy import select
from stac_fastapi.api.app import StacApi
from stac_fastapi.api.models import (
    ItemCollectionUri,
    create_get_request_model,
    create_post_request_model,
    create_request_model,
)
from stac_fastapi.extensions import FilterExtension, QueryExtension, SortExtension, TokenPaginationExtension
from stac_fastapi.extensions.filter.client import BaseFiltersClient
from stac_fastapi.extensions.filter.filter import FilterConformanceClasses
from stac_fastapi.types.config import ApiSettings
from stac_fastapi.types.core import BaseCoreClient

from burnsev.core import geo
from burnsev.errors import reason
from burnsev.portal.db.tables import collections, items
from burnsev.portal.refusal import Refusal, not_found
from burnsev.portal.stac import filters
from burnsev.portal.stac.search import Search, search
from burnsev.products.privacy import without_unasked
from burnsev.products.product import Document
from burnsev.products.stac import link
from burnsev.version import __version__

if TYPE_CHECKING:
    from burnsev.portal.state import Portal

LARGEST_PAGE = 1000

_GEOJSON = "application/geo+json"
_QUERYABLES_RELATION = "http://www.opengis.net/def/rel/ogc/1.0/queryables"


def add_stac_api(app: FastAPI, portal: "Portal") -> None:
    """Add the STAC API's routes under /stac, with filters, queries, sorting and paging."""
    filtering = FilterExtension(client=_Queryables())
    filtering.conformance_classes = [
        *filtering.conformance_classes,
        FilterConformanceClasses.ADVANCED_COMPARISON_OPERATORS,
    ]
    # pystac-client and STAC Browser know only version 1.0 of sorting.
    sorting = SortExtension(
        conformance_classes=[
            f"https://api.stacspec.org/v1.0.0/{part}#sort" for part in ("item-search", "ogcapi-features")
        ]
    )
    extensions = [filtering, sorting, QueryExtension(), TokenPaginationExtension()]
    client = _Client(portal, create_post_request_model(extensions))
    items_model: Any = create_request_model("Items", ItemCollectionUri, extensions, request_type="GET")
    about = portal.root.read_json("catalog.json") or {}
    client.landing_page_id = about.get("id", "burnsev")
    # Not validated, or it would take settings from any .env file in the working folder.
    StacApi(
        ApiSettings.model_construct(),
        client,
        extensions,
        exceptions={},
        title=about.get("title", "Burn severity"),
        description=about.get("description", "Burn severity maps made with burnsev."),
        api_version=__version__,
        app=app,
        router=APIRouter(prefix="/stac"),
        search_get_request_model=create_get_request_model(extensions),
        search_post_request_model=client.model,
        items_get_request_model=items_model,
        middlewares=[],
    )

    @app.get("/stac", include_in_schema=False)
    def landing(request: Request) -> Any:
        return client.landing_page(request=request)


def with_portal_links(item: Document, base: str) -> Document:
    """Copy an Item with its links and assets at this portal, whose address is `base`."""
    collection, name = quote(item["collection"]), quote(item["id"])
    parent = f"{base}/stac/collections/{collection}"
    links = [
        link("self", f"{parent}/items/{name}", _GEOJSON),
        link("parent", parent),
        link("collection", parent),
        link("root", f"{base}/stac/"),
        link("alternate", f"{base}/maps/{collection}/{name}", "text/html", title="Map"),
    ]
    assets = {
        key: asset | {"href": f"{base}/assets/{collection}/{name}/{asset['href'].removeprefix('./')}"}
        for key, asset in item["assets"].items()
    }
    # An index that an earlier release wrote is read again only in the background.
    return without_unasked(item) | {"links": [*links, *item["links"]], "assets": assets}


def base_of(request: Request) -> str:
    """Give the portal's address as a request reached it, with no final slash."""
    return str(request.base_url).rstrip("/")


class _Queryables(BaseFiltersClient):
    def get_queryables(self, collection_id: str | None = None, **kwargs: Any) -> dict[str, Any]:
        time = {"type": "string", "format": "date-time"}
        return {
            "$schema": "https://json-schema.org/draft/2019-09/schema",
            "$id": str(kwargs["request"].url.replace(query="")),
            "type": "object",
            "additionalProperties": True,
            "properties": {
                name: {"title": title} | (time if kind == "time" else {"type": kind})
                for name, (_, kind, title) in filters.QUERYABLES.items()
            },
        }


class _Client(BaseCoreClient):
    def __init__(self, portal: "Portal", model: Any) -> None:
        super().__init__()
        self.portal, self.model = portal, model

    def landing_page(self, **kwargs: Any) -> Any:
        page, base = super().landing_page(**kwargs), base_of(kwargs["request"])
        page["links"] += [
            link("child", found["links"][0]["href"], title=found.get("title"))
            for found in self._collections(kwargs["request"])
        ]
        parquet = f"{base}/stac/items.parquet", "application/vnd.apache.parquet"
        page["links"].append(link("alternate", *parquet, title="Every Item, as stac-geoparquet"))
        return page

    def _collections(self, request: Request, *conditions: filters.Condition) -> list[Document]:
        with self.portal.database.connect() as db:
            found = db.execute(select(collections).where(*conditions).order_by(collections.c.name)).all()
        root, listed = f"{base_of(request)}/stac/", []
        for row in found:
            own = f"{root}collections/{quote(row.name)}"
            links = [
                link("self", own),
                link("root", root),
                link("parent", root),
                link("items", f"{own}/items", _GEOJSON),
                link(_QUERYABLES_RELATION, f"{own}/queryables", "application/schema+json"),
            ]
            listed.append(row.document | {"links": links})
        return listed

    def all_collections(self, **kwargs: Any) -> Any:
        root = f"{base_of(kwargs['request'])}/stac/"
        links = [link("self", f"{root}collections"), link("root", root), link("parent", root)]
        return {"collections": self._collections(kwargs["request"]), "links": links}

    def get_collection(self, collection_id: str, **kwargs: Any) -> Any:
        if found := self._collections(kwargs["request"], collections.c.name == collection_id):
            return found[0]
        raise not_found()

    def get_item(self, item_id: str, collection_id: str, **kwargs: Any) -> Any:
        if item := self.portal.index.item(collection_id, item_id):
            return with_portal_links(item, base_of(kwargs["request"]))
        raise not_found()

    def item_collection(self, collection_id: str, *_: Any, **kwargs: Any) -> Any:
        own = self.get_collection(collection_id, **kwargs)["links"][0]["href"]
        links = [link("collection", own), link("parent", own)]
        return self.get_search(collections=[collection_id], links=links, **kwargs)

    def get_search(self, *_: Any, **kwargs: Any) -> Any:
        asked = {key: kwargs.get(key) for key in ("collections", "ids", "bbox", "datetime", "limit", "token")}
        asked["sortby"] = [
            {"field": field.strip(" +-"), "direction": "desc" if field.startswith("-") else "asc"}
            for field in kwargs.get("sortby") or ()
        ]
        try:
            asked |= {key: json.loads(kwargs[key]) for key in ("intersects", "query") if kwargs.get(key)}
            if text := kwargs.get("filter_expr"):
                asked["filter"] = json.loads(text) if text.lstrip()[:1] == "{" else _parse_cql2_text(text)
            request = self.model.model_validate({key: value for key, value in asked.items() if value})
        except ValidationError as error:
            raise RequestValidationError(error.errors()) from error
        except (ValueError, RecursionError) as error:
            raise filters.FilterError(reason(error)) from error
        return self.post_search(request, request=kwargs["request"], links=kwargs.get("links", []))

    def post_search(self, search_request: Any, **kwargs: Any) -> Any:
        request = kwargs["request"]
        with self.portal.database.connect() as db:
            page = search(db, _search_for(search_request))
        base = base_of(request)
        links = [
            link("root", f"{base}/stac/"),
            link("self", str(request.url), _GEOJSON),
            *kwargs.get("links", ()),
        ]
        if page.token and request.method == "POST":
            body = search_request.model_dump(mode="json", by_alias=True, exclude_none=True)
            links.append(
                link("next", str(request.url), _GEOJSON, method="POST", body=body | {"token": page.token})
            )
        elif page.token:
            links.append(
                link("next", str(request.url.include_query_params(token=page.token)), _GEOJSON, method="GET")
            )
        features = [with_portal_links(item, base) for item in page.items]
        counts = {"numberReturned": len(features)}
        counts |= {} if page.matched is None else {"numberMatched": page.matched}
        # A response as it is, since FastAPI would walk every value of a plain dictionary.
        found = {"type": "FeatureCollection", "features": features, "links": links} | counts
        return Response(to_json(found, inf_nan_mode="null"), media_type=_GEOJSON)


def _parse_cql2_text(text: str) -> Any:
    # The parser's time grows steeply with nesting, and it cannot be interrupted.
    depth = deepest = 0
    for character in text:
        depth = max(depth + (character == "(") - (character == ")"), 0)
        deepest = max(deepest, depth)
    if deepest > 6 or len(text) > 4000:
        raise filters.FilterError("it is too long or too deeply nested for text. Send it as cql2-json")
    try:
        return cql2.parse_text(text).to_json()
    except Exception as error:  # Its exceptions share no base.
        raise filters.FilterError("it is not valid CQL2") from error


def _search_for(asked: Any) -> Search:
    if len(asked.ids or ()) > LARGEST_PAGE or len(asked.collections or ()) > LARGEST_PAGE:
        raise filters.FilterError(f"it names more than {LARGEST_PAGE} Items or Collections")
    named = (items.c.collection, asked.collections), (items.c.name, asked.ids)
    conditions: list[filters.Condition] = [column.in_(names) for column, names in named if names]
    expressions = asked.filter_expr, asked.query and filters.from_query(asked.query)
    conditions += map(filters.condition, filter(None, expressions))
    first, last = (time and time.timestamp() for time in (asked.start_date, asked.end_date))
    sort = [(key.field, key.direction.value == "desc") for key in asked.sortby or ()]
    return Search(
        conditions, first, last, _area(asked), sort, min(asked.limit or 10, LARGEST_PAGE), asked.token
    )


def _area(asked: Any) -> shapely.Geometry | None:
    if asked.bbox:
        half = len(asked.bbox) // 2
        return shapely.make_valid(geo.box((*asked.bbox[:2], *asked.bbox[half : half + 2])))
    if asked.intersects is None:
        return None
    try:
        area = shapely.make_valid(shape(asked.intersects.model_dump()))
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise filters.FilterError(reason(error)) from error
    if area.is_empty:
        raise Refusal(400, "The geometry is empty.")
    return area
