"""The fires that a visitor's filters ask for. Each is judged by the one map that stands for it."""

import math
import re
from collections.abc import Mapping

from sqlalchemy import ColumnElement, true

from burnsev.core import geo
from burnsev.errors import InputError
from burnsev.fires.fire import parse_bbox
from burnsev.places.gazetteer import fold_text
from burnsev.portal.db.tables import items
from burnsev.portal.language.words import Words
from burnsev.portal.refusal import Refusal, unusable_field
from burnsev.portal.stac.search import overlaps

FILTERS = ("q", "year", "min_ha", "min_high", "bbox")

# What people add to a fire's name, which its source may not have.
_FILLERS = re.compile(r"(wild|bush)?fires?|burn|complex|incendios?|fogos?|the|of|in|near|d?[aeo]s?|em|n[ao]")
_MOST_WORDS = 10


def search_words(text: str) -> list[str]:
    """Split a search into the words that must match, without case, accents or words such as "fire"."""
    words = [word for part in fold_text(text).split() if (word := part.strip(',.;:()"“”·'))]
    return ([word for word in words if not _FILLERS.fullmatch(word)] or words)[:_MOST_WORDS]


def named(word: str) -> ColumnElement[bool]:
    """Make the condition that a word is in a fire's name, id, date, country or nearest town."""
    return items.c.words.contains(word, autoescape=True)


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
    wanted = [items.c.is_lead == true(), *map(named, search_words(query.get("q", "")))]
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
