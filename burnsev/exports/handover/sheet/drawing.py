"""Shapes and labels on a page, in points."""

from collections.abc import Iterable, Iterator

import shapely
from reportlab.lib.colors import HexColor
from reportlab.pdfgen.canvas import Canvas

from burnsev.exports.handover.sheet import lettering

_FINEST = 0.15
_LONGEST_LABEL = 32


def _parts(shape: shapely.Geometry) -> Iterator[shapely.Geometry]:
    if hasattr(shape, "geoms"):
        yield from (part for each in shape.geoms for part in _parts(each))
    elif not shape.is_empty:
        yield shape


def draw_shapes(
    canvas: Canvas,
    shapes: Iterable[shapely.Geometry],
    colour: str,
    width: float,
    fill: str | None = None,
    radius: float = 2,
) -> None:
    """Draw points as dots, and lines and polygons by their edges. `fill` fills the dots and the polygons."""
    lines, areas = canvas.beginPath(), canvas.beginPath()
    for part in (part for shape in shapes for part in _parts(shape.simplify(_FINEST))):
        if isinstance(part, shapely.Point):
            areas.circle(part.x, part.y, radius)
            continue
        is_area = isinstance(part, shapely.Polygon)
        path = areas if is_area else lines
        for line in shapely.get_rings(part) if is_area else [part]:
            first, *others = shapely.get_coordinates(line).round(2).tolist()
            path.moveTo(*first)
            for point in others:
                path.lineTo(*point)
    canvas.saveState()
    canvas.setStrokeColor(HexColor(f"#{colour}"))
    canvas.setFillColor(HexColor(f"#{fill or colour}"))
    canvas.setLineWidth(width)
    canvas.setLineJoin(1)
    canvas.setLineCap(1)
    for path in (lines, areas):
        if path.getCode():
            canvas.drawPath(path, fill=int(bool(fill) and path is areas), fillMode=1)
    canvas.restoreState()


class Labels:
    """Writes names on a map, and leaves out any that would cover another or cross its edge."""

    def __init__(self, canvas: Canvas, box: shapely.Polygon) -> None:
        self._canvas, self._box, self._taken = canvas, box, list[shapely.Polygon]()

    def add(
        self, text: str, at: shapely.Point, size: float, colour: str = "000000", beside: bool = False
    ) -> bool:
        """Write a label on a point or beside it, and say whether there was room."""
        text = " ".join(text.split())
        text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 3]}..."
        if not text or not lettering.can_print(text):
            return False
        width, height = lettering.width_of(text, size), 1.25 * size
        for left in (at.x + 4, at.x - 4 - width) if beside else (at.x - width / 2,):
            box = shapely.box(left - 1, at.y - height / 2, left + width + 1, at.y + height / 2)
            if box.within(self._box) and not shapely.intersects(box, self._taken).any():
                self._taken.append(box)
                self._canvas.saveState()
                self._canvas.setFillColorRGB(1, 1, 1, 0.75)
                self._canvas.roundRect(*box.bounds[:2], width + 2, height, 1.5, stroke=0, fill=1)
                self._canvas.restoreState()
                lettering.draw(self._canvas, text, left, at.y - height / 2, size, colour)
                return True
        return False
