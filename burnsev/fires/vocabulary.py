"""What a heading or a value means, by the words in vocabulary.toml."""

import re
import tomllib
from functools import lru_cache
from importlib.resources import files

from burnsev.io.tables.table import Table, column_key

UNKNOWN = "unknown"

_HEADINGS, VALUES = (
    {column_key(word): meaning for meaning, words in part.items() for word in words.split()}
    for part in tomllib.loads(files(__package__).joinpath("vocabulary.toml").read_text("utf-8")).values()
)
_CUT_LETTERS, _LONGEST = 10, 60  # A Shapefile cuts its headings.


def words_for(meaning: str) -> tuple[str, ...]:
    """List the keys of the headings that have one meaning."""
    return tuple(word for word, own in _HEADINGS.items() if own == meaning)


@lru_cache(4096)
def meanings(heading: str) -> frozenset[str]:
    """Give the meanings of a heading's words, with UNKNOWN for any that the vocabulary lacks."""
    name = re.sub(
        r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", re.sub(r"#\d+$", "", heading[:_LONGEST])
    )
    is_cut, words = len(heading) == _CUT_LETTERS, [*filter(None, map(column_key, re.split(r"[\W_]", name)))]
    found = _split(column_key(name), is_cut) or [
        m for word in words for m in _split(word, is_cut) or [UNKNOWN]
    ]
    return frozenset(found) - {"filler"} or frozenset({UNKNOWN})


def _split(word: str, is_cut: bool) -> list[str]:
    """Give the meanings of words that are run together, or none if any letter is left over."""
    splits: dict[int, list[str]] = {0: []}
    for stop in range(1, len(word) + 1):
        ways = [[*pieces, word[at:stop]] for at, pieces in splits.items() if word[at:stop] in _HEADINGS]
        splits |= {stop: min(ways, key=len)} if ways else {}
    for at in sorted(splits, key=lambda at: (at != len(word), at)):  # A cut word is as long as it can be.
        pieces, rest = splits[at], word[at:]
        cut = (
            {own for known, own in _HEADINGS.items() if known.startswith(rest)}
            if is_cut and rest[1:]
            else set()
        )
        # Short words alone would explain too much, as no and de do "node".
        is_sound = len(pieces) + bool(rest) == 1 or any(len(each.encode()) > 2 for each in pieces)
        if is_sound and (not rest or len(cut) == 1):
            return [*map(_HEADINGS.__getitem__, pieces), *cut]
    return []


def columns_that_mean(table: Table, phrase: str, optional: str = "") -> list[str]:
    """List the columns whose headings have all the meanings of `phrase`, and no more but the `optional`."""
    needed = set(phrase.split())
    return [name for name in table.rows.columns if needed <= meanings(name) <= needed | set(optional.split())]
