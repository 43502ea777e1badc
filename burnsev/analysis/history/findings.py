"""What a history found, and the trends in its years."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from burnsev.analysis.history.pixels import Written
from burnsev.core.classes import Category
from burnsev.errors import BurnsevError
from burnsev.notices import Notice, to_stored
from burnsev.products.folder_names import without_folders
from burnsev.products.report.methods import Methods

LEAST_YEARS = 5
# The yearly figures whose trend is taken.
TRENDS = {"burned_ha": "Burned area, ha", "high_share": "Share of high severity", "mean_dnbr": "Mean dNBR"}
HISTOGRAM_EDGES = np.linspace(-2, 2, 4001)

Row = dict[str, Any]


@dataclass
class History:
    """The layers and the tables of one history."""

    title: str
    written: Written
    years: list[Row]
    categories: tuple[Category, ...] = ()
    reburns: list[Row] = field(default_factory=list)
    pooled: dict[str, np.ndarray] = field(default_factory=dict)  # By index, the hectares in each bin.
    cells: dict[str, np.ndarray] = field(default_factory=dict)  # The maps of the fire regime, by title.
    figures: Row = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[BurnsevError] = field(default_factory=list)
    methods: Methods | None = None

    @property
    def trends(self) -> dict[str, Row]:
        """The trend of each yearly figure that has enough whole years."""
        found = {}
        for key in TRENDS:
            known = [
                (row["year"], row[key])
                for row in self.years
                if row.get(key) is not None and row.get("is_whole", True)
            ]
            if len(known) >= LEAST_YEARS:
                found[key] = trend(*zip(*known, strict=True))
        return found

    @property
    def percentiles(self) -> dict[str, list[float]]:
        """Each index's 20th, 40th, 60th and 80th percentile among its values above 0, by area."""
        found, zero = {}, len(HISTOGRAM_EDGES) // 2
        for key, hectares in self.pooled.items():
            if (below := np.append(0, hectares[zero:].cumsum()))[-1]:
                at = np.interp(below[-1] * np.array([0.2, 0.4, 0.6, 0.8]), below, HISTOGRAM_EDGES[zero:])
                found[key] = at.round(4).tolist()
        return found

    @property
    def summary(self) -> Row:
        """Its figures, as JSON values."""
        times = {str(n): round(float(ha), 3) for n, ha in enumerate(self.written.times_ha) if n and ha}
        found = {
            "years": self.years,
            "trends": self.trends,
            "times_burned_ha": times,
            "percentiles": self.percentiles,
        }
        return (
            {"title": self.title}
            | found
            | self.figures
            | {
                "warnings": (said := [Notice.of(each).rewritten(without_folders) for each in self.warnings]),
                "notices": to_stored(said),
            }
        )


def in_words(found: Row) -> str:
    """Say what `trend` found, in a sentence."""
    slope, low, high = (
        f"{v:+,.0f}" if abs(v) >= 100 else f"{v:+.3g}"
        for v in map(found.__getitem__, ("slope", "low", "high"))
    )
    verdict = "A trend" if found["is_trend"] else "No clear trend"
    return f"{verdict}: Sen's slope is {slope} a year, and its 95 % interval runs from {low} to {high}."


def trend(years: Sequence[int], values: Sequence[float]) -> Row:
    """Give Sen's slope for each year, with its 95 % interval. It is a trend only if that leaves out 0."""
    if not np.ptp(values):
        return {"slope": 0.0, "low": 0.0, "high": 0.0, "intercept": float(values[0]), "is_trend": False}
    slope, intercept, low, high = map(float, stats.theilslopes(values, years, 0.95))
    return {"slope": slope, "low": low, "high": high, "intercept": intercept, "is_trend": low > 0 or high < 0}
