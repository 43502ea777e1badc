"""The files of points that a crew takes: waypoints for a GPS, and a sheet to fill in."""

import io
import zipfile
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import shapely

from burnsev.products import tables

Rows = Sequence[tables.Row]


def _text(parent: Element, tag: str, text: str) -> None:
    SubElement(parent, tag).text = text


def _gpx(rows: Rows) -> bytes:
    root = Element("gpx", version="1.1", creator="burnsev", xmlns="http://www.topografix.com/GPX/1/1")
    for row in rows:
        point = SubElement(root, "wpt", lat=f"{row['latitude']:.6f}", lon=f"{row['longitude']:.6f}")
        _text(point, "name", row["point"])
        _text(point, "desc", row["mapped"])
    return tostring(root, "utf-8", xml_declaration=True)


def _kmz(rows: Rows) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    _text(document := SubElement(root, "Document"), "name", "Field points")
    for row in rows:
        _text(mark := SubElement(document, "Placemark"), "name", row["point"])
        _text(mark, "description", row["mapped"])
        _text(SubElement(mark, "Point"), "coordinates", f"{row['longitude']:.6f},{row['latitude']:.6f}")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("doc.kml"), tostring(root, "utf-8", xml_declaration=True))
    return packed.getvalue()


def _gpkg(rows: Rows) -> bytes:
    return tables.to_geopackage(rows, [shapely.Point(r["longitude"], r["latitude"]) for r in rows], "points")


WRITERS: dict[str, Callable[[Rows], bytes]] = {
    ".gpx": _gpx,
    ".kmz": _kmz,
    ".csv": lambda rows: tables.for_excel(tables.to_csv(rows)),
    ".xlsx": lambda rows: tables.to_xlsx(rows, "Points"),
    ".gpkg": _gpkg,
}
