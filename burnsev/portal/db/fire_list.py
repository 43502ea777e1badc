"""The fires that a visitor's filters ask for. Each is judged by the one map that stands for it."""

import math
import re
from collections.abc import Mapping

from sqlalchemy import ColumnElement, true

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.fires.fire import parse_bbox
from burnsev.portal.db.search_words import wanted_parts
from burnsev.portal.db.tables import items
from burnsev.portal.language.words import Words
from burnsev.portal.refusal import Refusal, unusable_field
from burnsev.portal.stac.search import overlaps

FILTERS = ("q", "year", "min_ha", "min_high", "bbox")


def holds(part: str) -> ColumnElement[bool]:
    """Make the condition that one of a search's `wanted_parts` is among a fire's words."""
    return items.c.words.contains(part, autoescape=True)


def in_any_language(query: Mapping[str, str], words: Words) -> dict[str, str]:
    """Write a query's numbers so that every language reads them as this one does."""
    found = {name: number_in(query, name, words) for name in ("min_ha", "min_high")}
    texts = {
        name: f"{value:.6f}".rstrip("0").rstrip(".") for name, value in found.items() if value is not None
    }
    # A point before three digits could mark thousands.
    return {name: re.sub(r"(\.\d{3})$", r"\g<1>0", text) for name, text in texts.items()}


def number_in(query: Mapping[str, str], name: str, words: Words) -> float | None:
    """Read a number from the query. A blank gives None."""
    if not (text := query.get(name, "").strip()):
        return None
    try:
        if abs(value := words.read_number(text)) < 1e9:
            return value
    except ValueError:
        pass
    raise Refusal(400, "{text} is not a number.", text=text[:40])


def fires_matching(query: Mapping[str, str], words: Words) -> list[ColumnElement[bool]]:
    """Give the conditions on `items` of a query's `FILTERS`. A figure counts as the list shows it."""
    wanted = [items.c.is_lead == true(), *map(holds, wanted_parts(query.get("q", "")))]
    if (year := number_in(query, "year", words)) is not None:
        wanted.append(items.c.year == int(year))
    if hectares := number_in(query, "min_ha", words):
        wanted.append(items.c.total_ha >= min(hectares, math.ceil(hectares) - 0.5))
    if percent := number_in(query, "min_high", words):
        wanted.append(items.c.high_percent >= percent)
    if bbox := query.get("bbox"):
        try:
            wanted.append(overlaps(geo.box(parse_bbox(bbox))))
        except InputError as error:
            raise unusable_field("bbox") from error
    return wanted
