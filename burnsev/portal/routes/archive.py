"""Routes for all the fires together: their table, each year's mosaic, and their history."""

from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy import Row, func, select, true

from burnsev.analysis.history.report import yearly_chart
from burnsev.analysis.table import SUFFIXES, tabulate
from burnsev.core.extension import own_key, unprefixed
from burnsev.core.threads import in_threads
from burnsev.notices import from_stored
from burnsev.portal.auth.access import Visit, Visitor
from burnsev.portal.auth.rules import Need
from burnsev.portal.db.entries import high_percent
from burnsev.portal.db.fire_list import fires_matching, number_in
from burnsev.portal.db.tables import items
from burnsev.portal.library.downloads import BYTES, attachment, send_file
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.library.histories import find_history, histories
from burnsev.portal.library.reports import send_report
from burnsev.portal.pages import go_to, page, path, wants_page
from burnsev.portal.refusal import Refusal, not_found, public
from burnsev.portal.runs.queue import Job
from burnsev.portal.stac.api import base_of
from burnsev.portal.state import Portal
from burnsev.products.catalog import ALL_YEARS
from burnsev.products.privacy import without_unasked
from burnsev.products.product import Product
from burnsev.products.slot import Slot

router = APIRouter()

MOST_ROWS = 10_000
# The history's yearly figures, each with its title and what it is multiplied by.
CHARTS = {
    "burned_ha": ("Land that burned, ha", 1),
    "high_share": ("High severity, % of the land that was seen", 100),
    "mean_dnbr": ("Mean dNBR", 1),
}


def fire_years(portal: Portal) -> Sequence[Row]:
    """List each year that has fires, with their number, their hectares and when the last was mapped."""
    sums = (
        func.count().label("fires"),
        func.sum(items.c.total_ha).label("ha"),
        func.max(items.c.created).label("mapped"),
    )
    query = select(items.c.year, *sums).where(items.c.is_lead == true()).group_by(items.c.year)
    return portal.of_the_index("years", lambda: _rows(portal, query.order_by(items.c.year)))


def mosaics(portal: Portal) -> Sequence[Row]:
    """List the yearly mosaics, those with classes first."""
    query = select(items).where(items.c.method == "mosaic", ~items.c.name.startswith(f"{ALL_YEARS}_"))
    order = items.c.precedence, items.c.collection, items.c.name
    return portal.of_the_index("mosaics", lambda: _rows(portal, query.order_by(*order)))


def is_behind(portal: Portal, mosaic: Row) -> bool:
    """Say whether a fire's map has changed since a mosaic was made."""
    item = portal.index.item(mosaic.collection, mosaic.name)
    return bool(item and item["properties"].get(own_key("is_behind")))


def _rows(portal: Portal, query: Any) -> Sequence[Row]:
    with portal.database.connect() as db:
        return db.execute(query).all()


@router.get("/archive")
def archive_page(visitor: Visit) -> Response:
    """Show the years with their mosaics, and the charts of a history."""
    portal, years = visitor.portal, fire_years(visitor.portal)
    stored = histories(portal)
    shown = [each for each in stored if not each.has_withdrawn_fire]
    asked = visitor.request.query_params.get("history")
    history = next((each for each in shown if each.name == asked), shown[0] if shown else None)
    if history:
        rows, trends = history.summary["years"], history.summary["trends"]
        charts = [_chart(rows, key, *about, trends.get(key)) for key, about in CHARTS.items()]
    else:
        rows = [row._asdict() for row in years]
        charts = [yearly_chart(rows, "ha", "Land inside the fires' outlines, ha", None)]
    return page(
        visitor,
        "archive",
        years=years[::-1],
        mosaics=mosaics(portal),
        behind=lambda row: is_behind(portal, row),
        histories=shown,
        history=history,
        warnings=from_stored(history.summary.get("notices") or history.summary.get("warnings", ()))
        if history
        else (),
        is_hidden=stored and not shown,
        charts=[chart for chart in (*charts, yearly_chart(rows, "fires", "Fires", None)) if chart],
    )


def _chart(rows: list[Any], key: str, title: str, factor: int, trend: Any) -> dict[str, Any] | None:
    scaled = [{"year": row["year"], key: row.get(key) and factor * row[key]} for row in rows]
    trend = trend and trend | {name: factor * trend[name] for name in ("slope", "low", "high", "intercept")}
    return yearly_chart(scaled, key, title, trend)


@router.get("/archive/fires.{suffix}")
def fire_table(visitor: Visit, suffix: str) -> Response:
    """Send the fires that match the list's filters as a table, with a row for each."""
    portal, words = visitor.portal, visitor.words
    if f".{suffix}" not in SUFFIXES:
        raise not_found()
    wanted = fires_matching(visitor.request.query_params, words)
    rows = _rows(portal, select(items.c.collection, items.c.name).where(*wanted).limit(MOST_ROWS + 1))
    if len(rows) > MOST_ROWS:
        raise Refusal(413, "A table holds at most {most} fires. Narrow the filters.", most=MOST_ROWS)
    with one_at_a_time():
        read = in_threads(
            Slot.product, [Slot(portal.root, *row) for row in rows], size=portal.root.connections
        )
        if not visitor.may(Need.MANAGE):
            read = [each and Product.of(without_unasked(each.item), each.url) for each in read]
        if not (products := {product.url: product for product in read if product}):
            raise Refusal(404, "No fire matches.")
        table = tabulate(products.values())
        for row in table.rows:
            product = products[row["item"]]
            row["item"] = base_of(visitor.request) + path("maps", product.item["collection"], product.id)
            row["quality_reasons"] = words.message(*map(public, product.properties.quality_reasons))
            row["high_percent_of_fire"] = high_percent(unprefixed(product.item["properties"]))
        return Response(table.as_file(f".{suffix}"), 200, attachment(f"fires.{suffix}"), BYTES)


@router.get("/archive/history/{name}/report")
def history_report(visitor: Visit, name: str) -> Response:
    """Show a history's report, which has its maps and its reburns."""
    return send_report(visitor, find_history(visitor.portal, name).folder, "report.html", "/archive")


@router.api_route("/archive/history/{name}/files/{file}", methods=["GET", "HEAD"])
def history_file(visitor: Visit, name: str, file: str) -> Response:
    """Send one of a history's layers or tables."""
    if file not in (history := find_history(visitor.portal, name)).files:
        raise not_found()
    return send_file(visitor.request, history.folder, file, BYTES, f"history_{file}")


@router.post("/archive/mosaics")
def make_mosaics(visitor: Visit) -> Response:
    """Queue a run that makes the mosaics of the form's `year`."""
    year = number_in({"year": visitor.form_text("year")}, "year", visitor.words)
    if year not in (row.year for row in fire_years(visitor.portal)):
        raise Refusal(400, "Choose a year that has fires.")
    return _queued(visitor, {"task": "mosaic", "year": int(year or 0)})


@router.post("/archive/history")
def make_history(visitor: Visit) -> Response:
    """Queue a run that makes the catalog's history."""
    return _queued(visitor, {"task": "history"})


def _queued(visitor: Visitor, job: Job) -> Response:
    number = visitor.portal.runs.add(visitor.account, job)
    return go_to(path("runs", number)) if wants_page(visitor.request) else JSONResponse({"id": number}, 202)
