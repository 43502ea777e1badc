"""Field forms, De Santis and Chuvieco's (2009) and Key and Benson's: from rated factors to CBI and GeoCBI."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from burnsev.core import cbi
from burnsev.errors import InputError, listed
from burnsev.io.tables import cells, date_parsing
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.table import Table, column_key
from burnsev.products.tables import to_csv
from burnsev.validation import key_benson
from burnsev.validation.plots import plot_names, survey_column

_TREES = ("PercGreen", "BlkBrown", "FreqLiv", "LAIchange", "CharHeight")
# Substrate; herbs and low shrubs; tall shrubs; trees of 5 to 20 m; taller trees.
STRATA = {
    "A": ("LitterLF", "Duff", "MedHeavyF", "SoilRockCol"),
    "B": ("PercFolAlt", "FreqLiv", "NewSpro"),
    "C": ("PercFolAlt", "FreqLiv", "LAIchange"),
    "D": _TREES,
    "E": _TREES,
}
_ABOUT = ("Plot", "Fire", "Fire_start", "Survey_date", "Longitude", "Latitude")
_START_KEYS = ("firestart", "firestartdate", "startdate", "firedate", "ignitiondate")
_FIRESEV = re.compile(r"[b-e]\d?fcov(pre|post)")
_FACTOR = re.compile(r"([a-e])([1-5])(?:[_ .:-]*[a-z].*)?(?:#\d+)?", re.IGNORECASE)
_BAND = re.compile(r"b(\d|1[0-2]|8a)(#\d+)?", re.IGNORECASE)
_COVER = re.compile(r"([b-e])fcov(?:er)?\d*|fcov(?:er)?([b-e])\d*")

# So that the median absolute deviation of normal values is their standard deviation, as in R.
_MAD_SCALE = 1.4826


@dataclass(frozen=True)
class Form:
    """A scored field form: its sheet, its ratings, each plot's scores and the problems in its cells."""

    table: Table
    rated: dict[str, np.ndarray]  # The factors and covers, by column.
    scores: dict[str, np.ndarray]  # NaN where there is none.
    problems: list[InputError]

    @property
    def classes(self) -> list[str | None]:
        """Each plot's severity class, by GeoCBI or else by its form's CBI, or None if it has neither."""
        plain = self.scores.get("CBI_total", self.scores["CBI"])
        best = np.where(np.isnan(self.scores["GeoCBI"]), plain, self.scores["GeoCBI"])
        return [None if np.isnan(score) else class_of(score) for score in best]

    def plots(self) -> list[dict[str, Any]]:
        """List each plot's name, scores and class."""
        scores = zip(*(map(_or_none, values) for values in self.scores.values()), strict=True)
        return [
            {"plot": name, **dict(zip(self.scores, row, strict=True)), "class": kind}
            for name, row, kind in zip(plot_names(self.table), scores, self.classes, strict=True)
        ]

    def summary(self) -> dict[str, dict[str, float | None]]:
        """Compute the statistics of the SeverusPT manual, for each column that has a value."""
        known = {name: v[np.isfinite(v)] for name, v in (self.rated | self.scores).items()}
        return {
            name: {
                "n": len(values),
                "mean": float(values.mean()),
                "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
                "min": float(values.min()),
                "median": float(np.median(values)),
                "mad": _MAD_SCALE * float(np.median(np.abs(values - np.median(values)))),
                "max": float(values.max()),
            }
            for name, values in known.items()
            if len(values)
        }

    def to_csv(self) -> bytes:
        """Give the sheet as CSV with its scores, which replace any that it had."""
        added = {column_key(name) for name in (*self.scores, "class")}
        kept = [name for name in self.table.rows.columns if column_key(name) not in added]
        rows = [
            {name: _typed(cell) for name, cell in own.items()}
            | {key: round(v, 4) if isinstance(v, float) else v for key, v in plot.items() if key != "plot"}
            for own, plot in zip(self.table.rows[kept].to_dict("records"), self.plots(), strict=True)
        ]
        return to_csv(rows)


def _or_none(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def _typed(cell: str) -> str | float:
    """Turn a cell into a number if it is negative or has a decimal comma.

    A negative number must not be quoted as if it were a formula. An id such as 007 stays text.
    """
    value = cells.number(cell) if cell.startswith("-") or "," in cell else None
    return cell if value is None else value


def class_of(score: float) -> str:
    """Name a score's class in the SeverusPT manual, whose limits are given to two decimals."""
    hundredths = int(100 * score + 0.5 + 1e-9)
    limits = {"high": 225, "moderate": 125, "low": 11, "very low": 1}
    return next((name for name, least in limits.items() if hundredths >= least), "unburned")


def template() -> bytes:
    """Give a blank form, as one CSV row of headings."""
    names = [*_ABOUT]
    for stratum, factors in STRATA.items():
        names += [f"{stratum}{number}_{factor}" for number, factor in enumerate(factors, 1)]
        if stratum != "A":
            names.append(f"{stratum}_Fcov")
    return (",".join(names) + "\r\n").encode()


def is_rated(heading: str) -> bool:
    """Tell whether a heading names a factor or a stratum's cover."""
    return bool(
        _FACTOR.fullmatch(heading) or key_benson.stratum_of(heading) or _COVER.fullmatch(column_key(heading))
    )


def read_form(location: str, layer: str | None = None, date_order: str | None = None) -> Form:
    """Read a field form from a sheet, and score it."""
    return score_form(read_sheet(location, is_rated, layer), date_order)


def score_form(table: Table, date_order: str | None = None) -> Form:
    """Compute each plot's stratum averages, CBI and GeoCBI.

    A plot with a bad cell gets no score, and costs the others nothing.
    """
    if any(_FIRESEV.fullmatch(column_key(name)) for name in table.rows.columns):
        raise InputError(
            f"{table.source} is another form, FIRESEV's, with per cents before and after in place of scores",
            "Only the GeoCBI form and Key and Benson's are scored. Give `validate` this sheet's own total.",
        )
    names = _rated_columns(table)
    is_key_benson = not any(map(_FACTOR.fullmatch, names))
    factors, covers = _columns(table, names)
    problems: dict[int, list[InputError]] = defaultdict(list)
    rated = {
        name: _read_ratings(table, name, 1 if name in covers.values() else cbi.HIGHEST, problems)
        for name in names
    }
    for values in rated.values():
        values[list(problems)] = np.nan
    strata = {s: _mean(np.array([rated[name] for name in names])) for s, names in factors.items()}
    means = np.array(list(strata.values()))
    nothing = np.full(len(table.rows), np.nan)
    weights = np.array(
        [rated.get(covers.get(s, ""), nothing) if s != "A" else np.ones_like(nothing) for s in strata]
    )

    lacks_cover = np.isfinite(means) & np.isnan(weights)
    if not covers and lacks_cover.any() and not is_key_benson:
        table.notes.append(f"{table.source} has no Fcov columns, so it gives CBI and no GeoCBI.")
    for stratum, position in np.argwhere(lacks_cover & bool(covers)).tolist():
        letter = list(strata)[stratum]
        cause = f"{table.where(position)}: stratum {letter} is rated, but {letter}_Fcov is missing"
        problems[position].append(InputError(cause, "GeoCBI needs its cover, from 0 to 1."))
    if unrated := [
        table.rows.index[n] for n in np.flatnonzero(np.isnan(means).all(axis=0)) if n not in problems
    ]:
        table.notes.append(f"{table.source}: no factor is rated in {table.unit} {listed(unrated, 20)}.")

    scores = {f"{stratum}_Average": values for stratum, values in strata.items()}
    scores |= {
        "CBI": _mean(means),
        "GeoCBI": nothing if is_key_benson and not covers else _mean(means, weights),
    }
    for level, letters in key_benson.LEVELS.items() if is_key_benson else ():
        # Each factor counts alike here, where in CBI each stratum does.
        scores[level] = _mean(np.array([nothing, *(rated[n] for s in letters for n in factors.get(s, ()))]))
    scores |= _days_since_fire(table, date_order)
    return Form(table, rated, scores, [error for n in sorted(problems) for error in problems[n]])


def _rated_columns(table: Table) -> list[str]:
    """List the columns of factors and covers.

    B2 may be a factor or a satellite's band. Beside B7, which no form has, it is a band.
    """
    names = [name for name in table.rows.columns if is_rated(name)]
    if sum(bool(key_benson.stratum_of(name)) for name in names) > sum(
        bool(_FACTOR.fullmatch(n)) for n in names
    ):
        return [name for name in names if not _FACTOR.fullmatch(name)]
    names = [name for name in names if not key_benson.stratum_of(name)]
    bands = [name for name in table.rows.columns if _BAND.fullmatch(name)]
    if set(bands) <= set(names) or not (doubtful := [name for name in names if name in bands]):
        return names
    table.notes.append(
        f"{table.source}: {listed(doubtful)} may be bands, and are not scored. Name factors as B2_FreqLiv."
    )
    return [name for name in names if name not in doubtful]


def _columns(table: Table, names: list[str]) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Find each stratum's factor columns, and its cover column."""
    found: dict[tuple[str, str], str] = {}
    for name in names:
        if factor := _FACTOR.fullmatch(name):
            key = factor[1].upper(), factor[2]
        elif stratum := key_benson.stratum_of(name):
            key = stratum, column_key(name)
        elif cover := _COVER.fullmatch(column_key(name)):
            key = (cover[1] or cover[2]).upper(), "cover"
        else:
            continue
        if key in found:
            raise InputError(f"{table.source} has both {found[key]} and {name}", "Remove or rename one.")
        found[key] = name
    factors = defaultdict(list)
    for (stratum, kind), name in sorted(found.items()):
        if kind != "cover":
            factors[stratum].append(name)
    if not factors:
        raise InputError(
            f"{table.source} has no factor columns, such as A1_LitterLF or a_litter",
            "`burnsev geocbi --template` prints the headings.",
        )
    return factors, {stratum: name for (stratum, kind), name in found.items() if kind == "cover"}


def _read_ratings(table: Table, name: str, most: float, problems: dict[int, list[InputError]]) -> np.ndarray:
    values, bad = cells.numbers(table, name)
    texts = table.rows[name]
    remedy = "Give a score from 0 to 3, NA or UC." if most > 1 else "Give a cover from 0 to 1, or as 60%."
    is_wrong = (values < 0) | (values > most) | (texts.str.endswith("%").to_numpy(bool) & (most > 1))
    for position in {*bad, *np.flatnonzero(is_wrong).tolist()}:
        problems[position].append(
            InputError(f"{table.where(position)}: {name} is {texts.iloc[position]!r}", remedy)
        )
    return values


def _mean(values: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """Average the values that are known, over the first axis."""
    weights = np.where(np.isfinite(values), weights, 0)
    with np.errstate(invalid="ignore"):
        return (np.nan_to_num(values) * weights).sum(axis=0) / weights.sum(axis=0)


def _days_since_fire(table: Table, order: str | None) -> dict[str, np.ndarray]:
    start, survey = table.find(*_START_KEYS), survey_column(table)
    if not (start and survey):
        return {}
    try:
        pairs = zip(*date_parsing.days(table, (start, survey), order), strict=True)
    except InputError as error:  # The scores do not depend on it.
        table.notes.append(f"There is no time since the fire. {error}")
        return {}
    return {"TSF_days": np.array([(b - a).days if a and b else np.nan for a, b in pairs], float)}
