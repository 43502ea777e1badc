"""The words by which a fire is found, and those that a visitor's search must match."""

import re
from collections.abc import Iterable

from burnsev.places.gazetteer import search_key

# What people add to a fire's name, which its source may not have.
_FILLERS = re.compile(r"(wild|bush)?fires?|burn|complex|incendios?|fogos?|the|of|in|near|d?[aeo]s?|em|n[ao]")
_DAY = re.compile(r"\b\d{4}-\d\d(?:-\d\d)?\b")
_MOST_WORDS = 10


def findable(name: str, fire_id: str, day: str, places: Iterable[str] = ()) -> str:
    """Give a fire's words, each between spaces. The numbers of its day are not words of their own."""
    own = search_key(_DAY.sub(" ", f"{name} {fire_id}")).split()
    days = (f"@{each}" for each in (day, *_DAY.findall(f"{name} {fire_id}")))
    around = (word for place in places for word in search_key(place).split() if not word.isdecimal())
    return f" {' '.join(dict.fromkeys((*own, day[:4], *days, *around)))} "


def wanted_parts(text: str) -> list[str]:
    """Turn a search into the texts that `findable` must hold.

    A word matches the start of a word, and a number only a whole one. Words such as "fire" are left out.
    """
    words = search_key(_DAY.sub(" ", text)).split()
    days = [f" @{day}" for day in _DAY.findall(text)]
    words = [word for word in words if not _FILLERS.fullmatch(word)] or words
    # Some scripts put no spaces between words.
    parts = (f" {word} " if word.isdecimal() else f" {word}" if word.isascii() else word for word in words)
    return [*days, *parts][:_MOST_WORDS] or ["?"] * bool(text.strip())
