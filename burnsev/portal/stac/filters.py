"""The translation of CQL2 and the query extension into SQL.

Values are always bound, never spliced in.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

from sqlalchemy import ColumnElement, and_, false, func, literal, not_, or_, select, true

from burnsev.core.extension import own_key
from burnsev.portal.db.entries import seconds
from burnsev.portal.db.tables import documents, items
from burnsev.portal.refusal import Refusal

Condition = ColumnElement[bool]

# The indexed properties, by which a search can also be sorted: the column, its kind and its title.
QUERYABLES: dict[str, tuple[ColumnElement[Any], str, str]] = {
    "id": (items.c.name, "string", "Item"),
    "collection": (items.c.collection, "string", "Collection"),
    "title": (items.c.title, "string", "Title"),
    "datetime": (items.c.first, "time", "Date"),
    "start_datetime": (items.c.first, "time", "Start"),
    "end_datetime": (items.c.last, "time", "End"),
    "created": (items.c.created, "time", "Created"),
    own_key("fire_id"): (items.c.fire_id, "string", "Fire"),
    own_key("method"): (items.c.method, "string", "Method"),
    own_key("preset"): (items.c.preset, "string", "Preset"),
    own_key("sensor"): (items.c.sensor, "string", "Sensor"),
    own_key("index"): (items.c.base_index, "string", "Base index"),
    own_key("status"): (items.c.status, "string", "Status"),
    own_key("total_ha"): (items.c.total_ha, "number", "Hectares"),
    own_key("high_share"): (items.c.high_share, "number", "Share of the fire at high severity, 0 to 1"),
    own_key("mean_dnbr"): (items.c.mean_dnbr, "number", "Mean dNBR"),
    own_key("coverage"): (items.c.coverage, "number", "Share with a clear observation, 0 to 1"),
}
MOST_TERMS = 200

_COMPARISONS: dict[str, Callable[[Any, Any], Condition]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_QUERY = {"eq": "=", "ne": "<>", "neq": "<>", "lt": "<", "lte": "<=", "gt": ">", "gte": ">=", "in": "in"}
_PATTERNS = {"startsWith": "{}%", "endsWith": "%{}", "contains": "%{}%"}


class FilterError(Refusal):
    """The refusal of a filter that cannot be used."""

    def __init__(self, why: str) -> None:
        super().__init__(400, "The filter cannot be used: {why}", why=why)


def from_query(query: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Rewrite the query extension's terms as CQL2 JSON."""
    terms = []
    for name, tests in query.items():
        for test, value in tests.items():
            if test in _PATTERNS:
                value = _PATTERNS[test].format(re.sub(r"([%_\\])", r"\\\1", str(value)))
            op = "like" if test in _PATTERNS else _QUERY.get(test, test)
            terms.append({"op": op, "args": [{"property": name}, value]})
    return {"op": "and", "args": terms}


def condition(expression: Any) -> Condition:
    """Translate a CQL2 JSON expression into an SQL condition on `items`, or raise FilterError."""
    try:
        if str(expression).count("'op'") > MOST_TERMS:
            raise FilterError(f"it has more than {MOST_TERMS} terms")
        return _condition(expression)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise FilterError("it is not valid CQL2") from error


def _condition(node: Any) -> Condition:
    if isinstance(node, bool):
        return true() if node else false()
    op, args = node["op"], node["args"]
    if op in ("and", "or"):
        return and_(true(), *map(_condition, args)) if op == "and" else or_(false(), *map(_condition, args))
    if op == "not":
        return not_(_condition(args[0]))
    if op == "isNull":
        return _operands([args[0] if isinstance(args, list) else args])[0].is_(None)
    if op in _COMPARISONS:
        return _COMPARISONS[op](*_operands(args))
    if op == "between":
        value, low, high = _operands([args[0], *args[1]] if len(args) == 2 else args)
        return value.between(low, high)
    if op == "in" and isinstance(args[1], list) and len(args[1]) <= 1000:
        value, *choices = _operands([args[0], *args[1]])
        return value.in_(choices)
    if op == "like" and _kind(args[0]) in ("string", None) and _kind(args[1]) == "string":
        value, pattern = _operands(args)
        return value.like(pattern, escape="\\")
    raise FilterError(f"{op} is not offered for these values. For a place, use bbox or intersects")


def _name(node: dict[str, Any]) -> str:
    return node["property"].removeprefix("properties.")


def _kind(node: Any) -> str | None:
    """Give an operand's kind: boolean, number, string or time.

    It is None for a property that is not indexed, which takes the kind of what it is compared with.
    """
    if not isinstance(node, dict):
        return {bool: "boolean", int: "number", float: "number", str: "string"}[type(node)]
    if "property" in node:
        return QUERYABLES[_name(node)][1] if _name(node) in QUERYABLES else None
    return "string" if node.get("op") == "casei" else "time"


def _operands(nodes: list[Any]) -> list[ColumnElement[Any]]:
    kinds = set(filter(None, map(_kind, nodes)))
    if len(kinds) > 1 and kinds != {"time", "string"}:
        raise FilterError(f"it compares a {' with a '.join(sorted(kinds))}")
    if "time" in kinds and None in map(_kind, nodes):
        kinds = {"string"}  # Our own dates are ISO text.
    return [_operand(node, max(kinds, default="string")) for node in nodes]


def _operand(node: Any, kind: str) -> ColumnElement[Any]:
    if isinstance(node, dict):
        if node.get("op") == "casei":
            return func.lower(_operand(node["args"][0], "string"))
        if "property" in node:
            return _property(_name(node), kind)
        node = node.get("timestamp") or node["date"]
    return literal(seconds(node) if kind == "time" else float(node) if kind == "number" else node)


def _property(name: str, kind: str) -> ColumnElement[Any]:
    if name in QUERYABLES:
        if kind == "time" and QUERYABLES[name][1] != "time":
            raise FilterError(f"{name} is not a time")
        return QUERYABLES[name][0]
    if not re.fullmatch(r"[\w:.-]{1,100}", name):
        raise FilterError(f"{name!r} is not the name of a property")
    value = documents.c.document[("properties", *name.split("."))]
    typed = {"number": value.as_float, "boolean": value.as_boolean}.get(kind, value.as_string)()
    return select(typed).where(documents.c.item_id == items.c.id).scalar_subquery()
