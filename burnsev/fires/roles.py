"""Choosing the columns that hold a fire's id, name, dates and size.

The user's options come first, then the agencies' table, and then the vocabulary. Where those leave two
readings that would give different fires, the user is asked.
"""

import re
from collections.abc import Iterable

from burnsev.fires.agencies import AGENCIES, Agency
from burnsev.fires.evidence import Evidence, follows
from burnsev.fires.vocabulary import UNKNOWN, columns_that_mean, meanings
from burnsev.io.tables.table import ReadOptions, Table, plain

# One column, or several that are read together.
Columns = tuple[str, ...]
# The columns of each role, best first. A record takes the first in which it has a value.
Roles = dict[str, list[Columns]]

HECTARES_IN = {"ha": 1, "acres": 0.40468564, "km2": 100, "m2": 1e-4, "decares": 0.1}

# What a heading must mean for each role, best first, and what else it may mean.
_WHEN = "fire date day place y"  # Spanish has "fecha y hora", and English "local".
_HEADINGS = {
    "id": (("fire code", "fire number", "fire code number", "code", "code number"), ""),
    "row_id": (("row", "number"), ""),
    "name": (("fire name", "name", "fire", "place", "name place"), ""),
    "year": (("year",), "fire"),
    "start": (("start", "discovered", "alerted", "reported"), f"{_WHEN} reported"),
    "end": (("end", "contained", "controlled", "out"), f"{_WHEN} end"),
}
_NO_AGENCY = Agency("", (), (), (), ())


def given(table: Table, options: ReadOptions, role: str) -> list[Columns] | None:
    """Give the column that a role's option names, no column if it says none, or None if it is not set."""
    if not (name := getattr(options, f"{role}_field", None)):
        return None
    if name.lower() == "none":
        return []
    has_suffix = role in ("size", "kind") and name not in table.rows.columns
    return [(table.named(re.sub("[:=][^:=]*$", "", name) if has_suffix else name, f"`{role}_field`"),)]


def choose_roles(evidence: Evidence, options: ReadOptions, coordinates: Columns | None) -> Roles:
    """Choose a table's columns, or raise AmbiguousError. A table of points has `coordinates`, if only ()."""
    table = evidence.table
    agency = next((row for row in AGENCIES if _present(table, row.start)), _NO_AGENCY)
    roles, questions = Roles(), dict[str, list[str]]()
    for role in _HEADINGS:
        known = _present(table, getattr(agency, role, ()))
        # A part of an agency's id, such as a number that begins again each year, is no id by itself.
        parts = [[(name,)] for columns in known if len(columns) > 1 for name in columns]
        ranks = [[each] for each in known] + [
            rank for rank in _by_heading(evidence, role) if rank not in parts
        ]
        if role == "start" and (not ranks or table.is_drawing):
            ranks += [found for phrase in ("date", "day") if (found := _dates(evidence, phrase, _WHEN))]
        roles[role] = list(dict.fromkeys(columns for rank in ranks for columns in rank))
        rivals = [
            name for name, *more in (ranks[0] if ranks else ()) if not more and role in ("start", "end")
        ]
        if len({tuple(days) for name in rivals if (days := evidence.days(name))}) > 1:
            questions[role] = rivals
    roles["size"] = sizes = _sizes(evidence) if coordinates is not None else []
    if len({tuple(evidence.filled(name)) for (name,) in sizes}) > 1:
        questions["size"] = [name for (name,) in sizes]

    chosen = {role: columns for role in roles if (columns := given(table, options, role)) is not None}
    roles |= chosen
    questions = _open_roles(evidence, roles, coordinates) | questions
    if questions := {role: names for role, names in questions.items() if names and role not in chosen}:
        raise evidence.ask(
            f"it is not clear which column holds each fire's {' or '.join(questions)}", questions
        )
    return roles


def unexplained(table: Table, roles: Roles) -> list[str]:
    """List the columns that have no role, and whose headings do not rule one out."""
    taken = {name for found in roles.values() for columns in found for name in columns}
    ruled_out = {"record", "other", "row", "size", "kind", "longitude", "latitude", *HECTARES_IN}
    return [name for name in table.rows.columns if name not in taken and not meanings(name) & ruled_out]


def _present(table: Table, specs: Iterable[str]) -> list[Columns]:
    found = ([table.find(key) for key in spec.split("+")] for spec in specs)
    return [tuple(filter(None, columns)) for columns in found if all(columns)]


def _by_heading(evidence: Evidence, role: str) -> list[list[Columns]]:
    """Find the columns that a role's headings name, in ranks of those that are equally good."""
    phrases, optional = _HEADINGS[role]
    if role in ("start", "end"):
        return [found for phrase in phrases if (found := _dates(evidence, phrase, optional))]
    names = [name for phrase in phrases for name in columns_that_mean(evidence.table, phrase, optional)]
    # Earth Engine calls the key of each row its id, and a column headed Fire may only say yes or no.
    if role == "id":
        names.sort(key=lambda name: evidence.kind(name) == "row key")
    return [[(name,)] for name in names if meanings(name) != {"fire"} or evidence.kind(name) == "name"]


def _dates(evidence: Evidence, phrase: str, optional: str) -> list[Columns]:
    """Find the dates that a phrase describes, in one column or as year, month and day."""
    table = evidence.table
    whole: list[Columns] = []
    for name in columns_that_mean(table, phrase, optional):
        # A plain start or end is kept even if it holds no date, so that its bad values are reported.
        is_plain = phrase in ("start", "end") and meanings(name) <= {phrase, "date"}
        whole += [(name,)] if is_plain or evidence.days(name) or not evidence.filled(name) else []
    rest = phrase if phrase != "day" else ""
    year, month, day = (
        columns_that_mean(table, f"{rest} {unit}", "fire") for unit in ("year", "month", "day")
    )
    parts = [*(year or columns_that_mean(table, "year", "fire"))[:1], *month[:1], *day[:1]]
    return [*whole, tuple(parts)] if len(parts) == 3 else whole


def _sizes(evidence: Evidence) -> list[Columns]:
    """Find the best columns of sizes: those of a total, or else those whose headings say nothing more."""
    ranks = {
        name: ("total" not in meanings(name), bool(meanings(name) & {UNKNOWN, "other"}))
        for name in evidence.table.rows.columns
        if meanings(name) & {"size", *HECTARES_IN} and not meanings(name) & {"code", "name", "kind", "number"}
        if sum(text[0].isdecimal() for text in evidence.filled(name)) > len(evidence.filled(name)) / 2
    }
    return [(name,) for name, rank in ranks.items() if rank == min(ranks.values())]


def _open_roles(evidence: Evidence, roles: Roles, coordinates: Columns | None) -> dict[str, list[str]]:
    """List for each role that has no column those that could fill it."""
    names = [name for name in unexplained(evidence.table, roles) if name not in (coordinates or ())]
    # Nothing can be said of such a heading, so any values that fit a role are in question.
    foreign = [n for n in names if UNKNOWN in meanings(n) and re.search("[^\\W\\d_\0-\u024f]", plain(n))]
    dated = {n: days for n in names if (days := evidence.days(n) if n in foreign else evidence.dated.get(n))}
    # A copy of a column that is explained, such as its epoch, is no other reading.
    explained = [days for name, days in evidence.dated.items() if name not in names]
    dated = {name: days for name, days in dated.items() if days not in explained}
    starts = [evidence.days(name) if not more else [] for name, *more in roles["start"]]
    start = next(filter(None, starts), None)
    is_dated = start or any(more or not evidence.filled(name) for name, *more in roles["start"])
    kinds = {name: evidence.kind(name) for name in foreign if name not in evidence.dated}
    found = {
        "id": [name for name, kind in kinds.items() if kind == "code"],
        "name": [name for name, kind in kinds.items() if kind == "name"],
        "end": [n for n in dated if (follows(start, dated[n]) if start else is_dated or len(dated) > 1)],
        "size": [
            name for name, kind in kinds.items() if kind in ("code", "number") and coordinates is not None
        ],
    }
    return {"start": [] if is_dated else [*dated]} | {
        role: names for role, names in found.items() if not roles[role]
    }
