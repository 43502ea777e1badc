"""Accuracy over a stratified sample of sites, by the combined ratio estimator (Cochran 1977, 6.11)."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from burnsev.errors import BurnsevError, InputError
from burnsev.io import net
from burnsev.io.tables import cells
from burnsev.io.tables.sheets import read_sheet
from burnsev.io.tables.spreadsheets import headed
from burnsev.io.tables.table import Table
from burnsev.validation.accuracy import Matrix, Reading, error_matrix


@dataclass(frozen=True)
class Stratum:
    """One stratum of the sample, with the error matrix of each site drawn from it."""

    size: float | None  # How many sites could have been drawn. None stands for infinitely many.
    sites: Sequence[Matrix]


def estimate(strata: Sequence[Stratum]) -> dict[str, float | None]:
    """Estimate each measure and its standard error, which needs two sites in each stratum."""
    found: dict[str, float | None] = {}
    for name in strata[0].sites[0].ratios():
        parts = [np.array([site.ratios()[name] for site in stratum.sites]) for stratum in strata]
        top, bottom = np.sum(
            [(s.size or 1) * p.mean(axis=0) for s, p in zip(strata, parts, strict=True)], axis=0
        )
        found[name] = found[f"{name}_se"] = None
        if not bottom:
            continue
        found[name], variance = float(top / bottom), 0.0
        for stratum, part in zip(strata, parts, strict=True):
            if unsampled := 1 - len(part) / (stratum.size or math.inf):
                spread = np.var(part[:, 0] - top / bottom * part[:, 1], ddof=1) if len(part) > 1 else math.nan
                variance += (stratum.size or 1) ** 2 * unsampled * spread / len(part)
        found[f"{name}_se"] = None if math.isnan(variance) else math.sqrt(variance) / float(bottom)
    return found


def score_sites(location: str, reading: Reading) -> tuple[dict[str, Any], list[BurnsevError], list[str]]:
    """Score each site in a sheet, and estimate the accuracy over all of them.

    It gives the statistics, the errors of sites that had to be left out, and notes.
    """
    table = read_sheet(location, headed("map", "reference", "stratum"))
    maps, references = (table.rows[table.named(name, "the sheet")] for name in ("map", "reference"))
    names = table.rows[name].tolist() if (name := table.find("stratum")) else [""] * len(table.rows)
    sizes = _sizes(table, names)
    matrices, sites, errors = defaultdict(list), [], list[BurnsevError]()
    for position, (stratum, *files) in enumerate(zip(names, maps, references, strict=True)):
        try:
            mapped, reference = (_beside(location, file) for file in files)
            matrices[stratum].append(matrix := error_matrix(mapped, reference, reading))
            sites.append({"map": files[0], "reference": files[1], "stratum": stratum} | matrix.figures)
        except BurnsevError as error:
            errors.append(type(error)(f"{table.where(position)}: {error.cause}", error.remedy))
    if not sites:
        raise errors[0]
    for stratum, size in sizes.items():
        if stratum not in matrices:
            table.notes.append(f"The stratum {stratum} has no site, so the figures leave it out.")
        elif len(matrices[stratum]) == 1 and size != 1:
            table.notes.append(f"There are no standard errors, since {stratum or 'the sample'} has one site.")
    figures = estimate([Stratum(sizes[name], found) for name, found in matrices.items()])
    return figures | {"sites": sites}, errors, table.notes


def _beside(sheet: str, file: str) -> str:
    if net.is_remote(file):
        return file
    return f"{sheet.rpartition('/')[0]}/{file}" if net.is_remote(sheet) else str(Path(sheet).parent / file)


def _sizes(table: Table, strata: Sequence[str]) -> Mapping[str, float | None]:
    name = table.find("stratumsize", "size", "nh")
    remedy = "Give each stratum one stratum_size: how many sites it holds, drawn or not."
    if not name:
        if len(set(strata)) > 1:
            raise InputError(f"{table.source} has strata, but not their sizes", remedy)
        return {strata[0]: None}
    sizes, found = cells.numbers(table, name).values, {}
    for stratum in dict.fromkeys(strata):
        own = sizes[[other == stratum for other in strata]]
        if len(given := set(own[np.isfinite(own)].tolist())) != 1 or min(given) < len(own):
            cause = f"{table.source}: the size of the stratum {stratum!r} is missing, varies or is too small"
            raise InputError(cause, remedy)
        found[stratum] = given.pop()
    return found
