"""Choosing the columns that hold a fire's id, name, start and end.

The user's options come first, then the headings that are known, and then the evidence of the values.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from burnsev.errors import listed
from burnsev.fires import agencies, headings
from burnsev.fires.agencies import AGENCIES, Agency
from burnsev.fires.evidence import Evidence
from burnsev.fires.headings import mentions, pairs_with_fire
from burnsev.io.tables.table import ReadOptions, Table, column_key

# One column, or several that are read together.
Columns = tuple[str, ...]

SHOWN = ("id", "name", "start", "end")
_NO_AGENCY = Agency("", (), (), (), ())
_PATTERNS = {
    "id": agencies.ID_PATTERNS,
    "row_id": agencies.ROW_ID_PATTERNS,
    "name": agencies.NAME_PATTERNS,
    "year": (rf"(?:fire)?(?:{agencies.YEAR_WORDS})",),
    "start": agencies.START_PATTERNS,
    "end": agencies.END_PATTERNS,
}
_LEAST_VARIETY = 0.5


@dataclass
class Roles:
    """The columns of each role, best first. A record takes the first in which it has a value."""

    columns: dict[str, list[Columns]]
    inferred: set[str] = field(default_factory=set)  # The roles that only the evidence filled.
    name_is_label: bool = False  # It is shown, but neither joins records nor makes an id.
    doubts: list[str] = field(default_factory=list)


def choose_roles(table: Table, options: ReadOptions, evidence: Evidence) -> Roles:
    """Choose a table's columns. Where only their values speak for them, a doubt names the option."""
    roles = Roles(_by_heading(table, options))
    is_open = {role: not getattr(options, f"{role}_field") for role in SHOWN}
    free = {role for role in ("start", "end") if is_open[role] and role not in options.ignore_dates}
    _infer_dates(table, roles, evidence, free)
    if not table.is_drawing:
        _infer_identity(table, roles, evidence, is_open)
    return roles


def present(table: Table, specs: Iterable[str]) -> list[Columns]:
    """Find the columns with these keys. "a+b" joins columns."""
    found = ([table.find(key) for key in spec.split("+")] for spec in specs)
    return [tuple(filter(None, columns)) for columns in found if all(columns)]


def matching(table: Table, patterns: Iterable[str]) -> list[Columns]:
    """Find the columns whose whole key matches each pattern in turn."""
    keys = {name: column_key(name) for name in table.rows.columns}
    return [(name,) for pattern in patterns for name, key in keys.items() if re.fullmatch(pattern, key)]


def _by_heading(table: Table, options: ReadOptions) -> dict[str, list[Columns]]:
    agency = next((row for row in AGENCIES if present(table, row.start)), _NO_AGENCY)
    split = _split_dates(table)
    found: dict[str, list[Columns]] = {}
    for role, patterns in _PATTERNS.items():
        if given := getattr(options, f"{role}_field", None):
            is_none = given.lower() == "none" and not table.find("none")
            found[role] = [] if is_none else [(table.named(given, f"`{role}_field`"),)]
            continue
        found[role] = list(
            dict.fromkeys(present(table, getattr(agency, role, ())) + matching(table, patterns))
        )
        if role in ("start", "end"):
            found[role] += [parts for rest, parts in split if any(re.fullmatch(p, rest) for p in patterns)]
    if not options.start_field and (not found["start"] or table.is_drawing):
        found["start"] += matching(table, agencies.DATE_PATTERNS)
        found["start"] += [parts for rest, parts in split if rest in ("", "fire")]
    return found


def _split_dates(table: Table) -> list[tuple[str, Columns]]:
    """Find year, month and day columns that belong together, with what else their names say ("start")."""

    def by_rest(words: str) -> dict[str, str]:
        found = (
            (re.fullmatch(rf"(?:{words})(.*)|(.*?)(?:{words})", column_key(name)), name)
            for name in table.rows.columns
        )
        return {match[1] or match[2] or "": name for match, name in found if match}

    years, months, days = map(by_rest, (agencies.YEAR_WORDS, agencies.MONTH_WORDS, agencies.DAY_WORDS))
    return [
        (rest, (year, months[rest], days[rest]))
        for rest in months
        if rest in days and (year := years.get(rest) or years.get("") or years.get("fire"))
    ]


def _infer_dates(table: Table, roles: Roles, evidence: Evidence, free: set[str]) -> None:
    def holds_dates(role: str) -> bool:
        return any(len(columns) > 1 or evidence.may_be_dated(columns[0]) for columns in roles.columns[role])

    def take(role: str, name: str) -> None:
        roles.columns[role], wanted[role] = [(name,)], False
        roles.inferred.add(role)
        others.remove(name)

    wanted = {role: role in free and not holds_dates(role) for role in ("start", "end")}
    # An end column that is empty says that the fires still burn.
    wanted["end"] &= not roles.columns["end"]
    taken = {name for role in SHOWN for columns in roles.columns[role] for name in columns}
    others = [name for name in evidence.days if name not in taken and not _is_of_record(name)]

    if wanted["start"] and (named := [name for name in others if _says(name) == "start"]):
        take("start", evidence.earliest(named) or named[0])
    start = next((name for name, *more in roles.columns["start"] if name in evidence.days and not more), None)
    if wanted["end"]:
        named = [
            name for name in others if _says(name) == "end" and (not start or evidence.precedes(start, name))
        ]
        if named:
            take("end", evidence.earliest(named) or named[0])

    unsaid = [name for name in others if not _says(name)]
    if wanted["start"] and unsaid:
        _guess_dates(table, roles, evidence, unsaid, wanted["end"])
    elif wanted["end"] and start:
        later = [
            n for n in unsaid if evidence.precedes(start, n) and evidence.days[n] != evidence.days[start]
        ]
        if later := [name for name in later if not evidence.is_machine_time(name)]:
            roles.doubts.append(
                f"{table.source}: no end was read, but the dates in {listed(later)} follow the start. If "
                "they are "
                f"the fires' ends, give `end_field={later[0]}`."
            )


def _is_of_record(name: str) -> bool:
    return mentions(name, headings.RECORD) and not (
        mentions(name, headings.START) or mentions(name, headings.END)
    )


def _says(name: str) -> str | None:
    if mentions(name, headings.END) or mentions(name, headings.LAST):
        return None if mentions(name, headings.START) else "end"
    return "start" if mentions(name, headings.START) or pairs_with_fire(name, headings.DATE) else None


def _guess_dates(table: Table, roles: Roles, evidence: Evidence, unsaid: list[str], wants_end: bool) -> None:
    """Take the earliest of the dates that no heading explains for the start, and a lone other for the end."""
    if not (start := evidence.earliest(unsaid)):
        roles.doubts.append(
            f"{table.source}: {listed(unsaid)} hold dates, and none comes before the others, so no start was "
            "read. Name it with `start_field`, and any end with `end_field`."
        )
        return
    roles.columns["start"] = [(start,)]
    roles.inferred.add("start")
    later = [name for name in unsaid if name != start and not evidence.is_machine_time(name)]
    taken = f"{start} was taken for the start"
    if wants_end and len(later) == 1 and evidence.precedes(start, later[0]):
        roles.columns["end"] = [(later[0],)]
        roles.inferred.add("end")
        taken += f" and {later[0]} for the end"
    among = f" of {listed(unsaid)}" if len(unsaid) > 1 else ""
    roles.doubts.append(
        f"{table.source}: no heading says when the fires began, so by the values{among}, {taken}. If that is "
        "wrong, give `start_field` and `end_field` a column, or none."
    )


def _infer_identity(table: Table, roles: Roles, evidence: Evidence, is_open: dict[str, bool]) -> None:
    """Fill in the id and the name. A table that its headings alone date and divide rightly keeps its ids."""
    columns = roles.columns
    taken = {name for role in ("name", "start", "end", "year") for each in columns[role] for name in each}
    kinds = {name: evidence.kind(name) for name in table.rows.columns if name not in taken}
    known = [name for name, *more in columns["id"] if not more and evidence.variety(name)]
    codes = [
        name for name in kinds if pairs_with_fire(name, headings.CODE) and kinds[name] in ("code", "name")
    ]
    is_redated = "start" in roles.inferred

    if is_open["id"] and known and len(columns["id"][0]) == 1 and evidence.kind(known[0]) == "row number":
        rivals = [name for name in (*known[1:], *codes) if evidence.kind(name) != "row number"]
        is_export = evidence.is_row_key(known[0])
        if better := [name for name in rivals if is_export or evidence.closeness(name) != "apart"]:
            columns["id"] = [(better[0],)]
    has_id, has_name = bool(known or any(len(each) > 1 for each in columns["id"])), bool(columns["name"])
    if is_open["id"] and not has_id and codes and (is_redated or not has_name or evidence.repeats(codes[0])):
        columns["id"], has_id = [(codes[0],)], True

    plain = [name for name in kinds if not mentions(name, headings.OTHER) and (name,) not in columns["id"]]
    if is_open["name"] and not has_name:
        names = [name for name in plain if kinds[name] == "name" and name not in codes]
        said = [
            name for name in names if mentions(name, headings.NAME) or pairs_with_fire(name, headings.NAME)
        ]
        varied = [name for name in names if evidence.variety(name) > _LEAST_VARIETY and len(table.rows) > 1]
        if chosen := said[:1] or sorted(varied, key=evidence.variety)[-1:]:
            columns["name"] = [(chosen[0],)]
            joins = bool(said) and (is_redated or evidence.closeness(chosen[0]) != "apart")
            roles.name_is_label, has_name = not joins, joins
    if is_open["id"] and not (has_id or has_name):
        _join_by_values(table, roles, evidence, [name for name in plain if kinds[name] in ("code", "name")])


def _join_by_values(table: Table, roles: Roles, evidence: Evidence, names: list[str]) -> None:
    """Take for the id a column whose value repeats across parts that touch. Doubt one whose parts lie
    near.
    """
    closeness = {name: evidence.closeness(name) for name in sorted(names, key=evidence.variety, reverse=True)}
    # One value throughout may be the fire's, but is as likely to be the agency's.
    divides = [
        name
        for name in closeness
        if closeness[name] == "touch" and len(evidence.groups(name)[0]) < len(table.rows)
    ]
    if divides:
        roles.columns["id"] = [(divides[0],)]
        roles.doubts.append(
            f"{table.source}: records that touch and share a {divides[0]} were taken for parts of one "
            "fire. If "
            "they are not, give `id_field` another column, or none."
        )
    elif close := [name for name, kind in closeness.items() if kind != "apart"]:
        roles.doubts.append(
            f"{table.source}: each record was taken for a fire, though some that lie close share a "
            f"{close[0]}. If they are parts of one, give `id_field={close[0]}`."
        )
    elif not roles.columns["start"] and (
        shared := [n for n in table.rows.columns if _repeats_text(table, n)]
    ):
        roles.doubts.append(
            f"{table.source}: no column names or dates the fires, so each record was taken for one. If "
            f"some are parts of the same fire, give `id_field` the column that says so, such as {shared[0]}."
        )


def _repeats_text(table: Table, name: str) -> bool:
    texts = [value for value in table.rows[name].iloc[:1000] if isinstance(value, str) and value.strip()]
    return len(set(texts)) < len(texts)
