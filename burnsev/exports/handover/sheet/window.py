"""A map's place on a page, and the georeferencing by which a phone or GDAL finds it."""

import io
import math
from dataclasses import dataclass

import numpy as np
import pypdf
import shapely
from affine import Affine
from pypdf import generic
from reportlab.pdfgen.canvas import Canvas

from burnsev.core import geo
from burnsev.core.grid import Grid

PIXELS_A_POINT = 3
_METRES_A_POINT = 0.0254 / 72


@dataclass(frozen=True)
class Window:
    """The map's place on the page in points, and the ground that it shows, in UTM."""

    left: float
    bottom: float
    width: int
    height: int
    grid: Grid
    scale: int

    @classmethod
    def around(
        cls, outline: shapely.Geometry, left: float, bottom: float, width: int, height: int
    ) -> "Window":
        """Fit a shape in longitude and latitude into a part of the page, at a round scale."""
        crs = geo.utm_crs(outline)
        west, south, east, north = geo.project(outline, crs).bounds
        needed = max(1.1 * max((east - west) / width, (north - south) / height) / _METRES_A_POINT, 1000)
        step = 10 ** math.floor(math.log10(needed)) // 2
        scale = math.ceil(needed / step) * step
        metres = scale * _METRES_A_POINT
        corner = Affine.translation((west + east - width * metres) / 2, (south + north + height * metres) / 2)
        transform = corner @ Affine.scale(metres / PIXELS_A_POINT, -metres / PIXELS_A_POINT)
        grid = Grid(crs, transform, height * PIXELS_A_POINT, width * PIXELS_A_POINT)
        return cls(left, bottom, width, height, grid, scale)

    @property
    def metres(self) -> float:
        """The map's scale, in metres on the ground for each point on the page."""
        return self.scale * _METRES_A_POINT

    @property
    def box(self) -> shapely.Polygon:
        """The map's edge on the page."""
        return shapely.box(self.left, self.bottom, self.left + self.width, self.bottom + self.height)

    def place(self, x: float, y: float) -> tuple[float, float]:
        """Give a place's position on the page."""
        west, south, _, _ = self.grid.outline.bounds
        return self.left + (x - west) / self.metres, self.bottom + (y - south) / self.metres

    def on_page(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Move a shape, or an array of them, from the map's CRS onto the page."""
        return shapely.transform(shape, lambda points: np.column_stack(self.place(*points.T)))

    def clip(self, canvas: Canvas) -> None:
        """Keep what is drawn inside the map, until the canvas's state is restored."""
        (path := canvas.beginPath()).rect(self.left, self.bottom, self.width, self.height)
        canvas.clipPath(path, stroke=0)

    def georeferenced(self, page: bytes, about: dict[str, str]) -> bytes:
        """Add the map's place on Earth, and metadata, to a PDF of one page."""
        writer = pypdf.PdfWriter(clone_from=io.BytesIO(page))
        writer.pdf_header = "%PDF-1.7"
        writer.pages[0][generic.NameObject("/VP")] = generic.ArrayObject([_viewport(self)])
        writer.add_metadata(about)
        writer.write(file := io.BytesIO())
        return file.getvalue()


def _viewport(window: Window) -> generic.PdfObject:
    """Describe where the map's corners lie, as ISO 32000 does."""
    west, south, east, north = window.grid.outline.bounds
    crs = geo.parse_crs(window.grid.crs)
    longitudes, latitudes = geo.transformer(window.grid.crs, geo.WGS84).transform(
        [west, west, east, east], [south, north, north, south]
    )
    corners = [0, 0, 0, 1, 1, 1, 1, 0]
    measure = {
        "Type": "/Measure",
        "Subtype": "/GEO",
        "Bounds": corners,
        "LPTS": corners,
        "GPTS": [degrees for pair in zip(latitudes, longitudes, strict=True) for degrees in pair],
        "GCS": {"Type": "/PROJCS", "EPSG": crs.to_epsg(), "WKT": crs.to_wkt("WKT1_ESRI")},
    }
    box = [window.left, window.bottom, window.left + window.width, window.bottom + window.height]
    return _pdf_object({"Type": "/Viewport", "Name": "Map", "BBox": box, "Measure": measure})


def _pdf_object(value: object) -> generic.PdfObject:
    if isinstance(value, dict):
        return generic.DictionaryObject(
            {generic.NameObject(f"/{key}"): _pdf_object(v) for key, v in value.items()}
        )
    if isinstance(value, list):
        return generic.ArrayObject(map(_pdf_object, value))
    if isinstance(value, str):
        return generic.NameObject(value) if value.startswith("/") else generic.TextStringObject(value)
    return generic.NumberObject(value) if isinstance(value, int) else generic.FloatObject(value)
