"""The plots that a validation uses, and why the others are left out."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from burnsev.core import cbi
from burnsev.errors import InputError, listed
from burnsev.io.tables import cells
from burnsev.io.tables.table import Table, column_key

NAME_KEYS = ("plot", "plotid", "plotcode", "plotname", "parcela", "id", "code", "name")
FIRE_KEYS = ("fire", "fireid", "firename", "firenam", "firecode", "incendio", "fogo", "incendie", "feu")
DATE_KEYS = ("surveydate", "samplingdate", "sampledate", "visitdate", "fielddate", "date", "data", "fecha")
_DATE = re.compile(r"dat[eau]|fecha|^d[it]a?$|dt$|day$")
_SURVEY = re.compile(
    r"surv|sampl|visit|field|fld|collec|measur|obs|assess|exam|muestr|camp|releve|aufn|amostr"
)
_NOT_SURVEY = re.compile(
    r"fire|burn|ign|start|end|cont|image|scene|pre|post|updat|entry|incend|fogo|feu|datum"
)
_HIGHEST_CODE = 7


class Values(NamedTuple):
    """A number for each row of the sheet, or NaN and the reason for it."""

    values: np.ndarray
    missing: dict[int, str]  # By position, why there is none.


@dataclass(frozen=True)
class Plots:
    """A sheet of field plots, with each row's CBI and fire."""

    table: Table
    cbi_column: str
    cbi: Values
    chosen: np.ndarray  # The rows that `where` keeps.
    fires: np.ndarray | None

    @classmethod
    def of(cls, table: Table, cbi_column: str, where: Sequence[str], fire_field: str | None) -> "Plots":
        """Read the CBI and the fires from a table, and choose the rows that meet `where`."""
        name = table.named(cbi_column, "`cbi`")
        scores, missing = values_in(table, name)
        _refuse_class_codes(table, name, scores[np.isfinite(scores)])
        for position in np.flatnonzero((scores < 0) | (scores > cbi.HIGHEST)).tolist():
            missing[position] = f"{name} is {scores[position]:g}, outside 0 to 3"
            scores[position] = np.nan
        fire = table.named(fire_field, "`fire_field`") if fire_field else table.find(*FIRE_KEYS)
        fires = table.rows[fire].map(_spaced).to_numpy(str) if fire else None
        return cls(table, name, Values(scores, missing), _matching(table, where), fires)

    @property
    def usable(self) -> np.ndarray:
        """A mask of the chosen rows that have a CBI."""
        return self.chosen & np.isfinite(self.cbi.values)


def _spaced(name: str) -> str:
    """Normalise a name's case and spaces, so that it can be compared."""
    return " ".join(name.replace("\N{ZERO WIDTH SPACE}", "").casefold().split())


def _refuse_class_codes(table: Table, name: str, scores: np.ndarray) -> None:
    """Raise if a column holds the codes of classes, such as BARC's 1 to 4, and not CBI.

    CBI is a mean, and so is seldom a whole number.
    """
    if len(set(scores)) < 2 or (scores % 1).any() or scores.min() < 0:
        return
    if np.mean((scores > cbi.HIGHEST) & (scores <= _HIGHEST_CODE)) > 0.02:
        raise InputError(
            f"{table.source}: {name} holds the whole numbers {scores.min():g} to {scores.max():g}, which are "
            "class codes, and not CBI from 0 to 3",
            "Give `cbi` a column of CBI. `burnsev classify` tests a map against classes.",
        )
    if scores.size >= 10:
        table.notes.append(
            f"{table.source}: {name} holds only whole numbers. They are read as CBI, but may be class codes."
        )


def survey_column(table: Table) -> str | None:
    """Find the column of survey dates. Where another column of dates is left unused, the table notes it."""
    if known := table.find(*DATE_KEYS):
        return known
    dated = {name: key for name in table.rows.columns if _DATE.search(key := column_key(name))}
    likely = [name for name, key in dated.items() if _SURVEY.search(key)]
    likely = likely or [name for name, key in dated.items() if not _NOT_SURVEY.search(key)]
    if len(likely) == 1:
        return likely[0]
    if likely:
        table.notes.append(
            f"{table.source}: no survey date is used, since it could be any of {listed(likely)}. Give "
            "`date_field`."
        )
    return None


def plot_names(table: Table) -> list[str]:
    """Name each plot by its name column, or else by its place in the file."""
    name = table.find(*NAME_KEYS)
    given = table.rows[name].tolist() if name else [""] * len(table.rows)
    return [own or f"{table.unit} {number}" for own, number in zip(given, table.rows.index, strict=True)]


def values_in(table: Table, name: str) -> Values:
    """Read a column as numbers, with a reason for each cell that is not one."""
    values, bad = cells.numbers(table, name)
    missing = dict.fromkeys(np.flatnonzero(np.isnan(values)).tolist(), f"{name} is missing")
    missing |= {n: f"{name} is {bad[n]!r}, which is not a number" for n in missing if n in bad}
    return Values(values, missing)


def split_condition(condition: str) -> tuple[str, str]:
    """Split a `COLUMN=VALUE` condition into its column and its value."""
    name, equals, value = (part.strip() for part in condition.partition("="))
    if not (name and equals):
        raise InputError(f"Cannot read `where` {condition}", "Write it as `where=COLUMN=VALUE`.")
    return name, value


def _matching(table: Table, conditions: Sequence[str]) -> np.ndarray:
    """Mark the rows that have, in each column named, one of the values given for it."""

    def meaning(cell: str) -> float | str:
        number = cells.number(cell)
        return {"true": 1.0, "false": 0.0}.get(cell.lower(), _spaced(cell)) if number is None else number

    wanted = defaultdict(set)
    for name, value in map(split_condition, conditions):
        wanted[table.named(name, "`where`")].add(meaning(value))
    chosen = np.ones(len(table.rows), bool)
    for name, values in wanted.items():
        present = table.rows[name][chosen].unique().tolist()
        chosen &= [meaning(cell) in values for cell in table.rows[name]]
        if not chosen.any():
            raise InputError(
                f"No plot of {table.source} meets `where`", f"The values of {name} are {listed(present, 12)}."
            )
    return chosen
