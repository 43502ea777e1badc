"""Checking that no unexplained column would divide a table's records into other fires."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import shapely

from burnsev.fires.evidence import Evidence, as_text
from burnsev.fires.roles import Roles, unexplained
from burnsev.fires.vocabulary import meanings

_NEAR_DEGREES = 0.02  # About 2 km.
_MOST_GROUPS, _MOST_PARTS = 200, 500


def check_grouping(evidence: Evidence, roles: Roles, keys: Sequence[Hashable], shapes: np.ndarray) -> None:
    """Ask for the column of ids, if there are two readings of which records are one fire.

    Args:
        evidence: The table's columns. None of them holds ids, or else the ids only count the rows.
        roles: The columns that are explained.
        keys: For each record, what would join it to others: its name and start, or else None.
        shapes: The records' shapes, in degrees.
    """
    rows, groups = evidence.table.rows, pd.Series(pd.factorize(pd.Series(keys, dtype=object))[0])
    names = [
        name
        for name in unexplained(evidence.table, roles | {"row_id": [], "id": roles["id"][:1]})
        if name not in evidence.dated
    ]
    if (joined := np.flatnonzero(groups.duplicated(keep=False) & (groups >= 0))).size:
        codes = rows.iloc[joined][[name for name in names if evidence.kind(name) == "code"]].map(as_text)
        if differing := [
            name for name in codes if codes[name].groupby(groups[joined].to_numpy()).nunique().max() > 1
        ]:
            cause = (
                "some records share a name and a day, but have different codes, and so may be different fires"
            )
            raise evidence.ask(cause, {"id": differing})
    elif (groups < 0).all():
        names = [
            n
            for n in names
            if evidence.kind(n) in ("code", "name") and (not roles["id"] or meanings(n) & {"code", "number"})
        ]
        # With no dates, nothing at all tells the fires apart, so even records that lie far apart may be one.
        is_bare = not (roles["start"] or roles["id"])
        if joining := [name for name in names if _joins(rows[name], shapes, is_bare)]:
            cause = "some records share a value, and so may be parts of one fire"
            raise evidence.ask(cause, {"id": joining})


def _joins(cells: pd.Series, shapes: np.ndarray, anywhere: bool) -> bool:
    """Tell whether records share a value, and either lie `anywhere` or nearly always next to one another."""
    values = pd.Series(cells.astype(str).to_numpy())
    repeated = values[values.duplicated(keep=False)]
    shared = [value for value in repeated.unique()[:_MOST_GROUPS] if as_text(value)]
    groups = [shapes[group.index] for _, group in repeated[repeated.isin(shared)].groupby(repeated)]
    if anywhere or not groups or max(map(len, groups)) > _MOST_PARTS:
        return anywhere and bool(groups)
    around = (shapely.buffer(shapely.envelope(group), _NEAR_DEGREES / 2, quad_segs=1) for group in groups)
    return bool(np.mean([shapely.get_num_geometries(shapely.union_all(each)) == 1 for each in around]) >= 0.9)
