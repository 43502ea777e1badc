"""The pages of `validate` and `compare`."""

from typing import Any

import numpy as np

from burnsev.core import cbi
from burnsev.products import pictures
from burnsev.products.report.drawings import Axis
from burnsev.products.report.pages import embedded, pixels_of, render
from burnsev.validation.compare import Comparison
from burnsev.validation.validate import Entry, Validation

_WIDTH, _HEIGHT, _SIDE = 290, 220, 420
_MOST_CHARTS, _MOST_POINTS, _MOST_LISTED = 6, 3000, 500
_DENSITY_BINS = 120


def render_validation(found: Validation) -> bytes:
    """Render a validation's HTML report, with a chart for each of the best layers."""
    # Each layer's best buffer, so that the charts show different things.
    distinct = {(e.measure.index, e.measure.sensor, e.measure.series): e for e in reversed(found.ranking)}
    shown = [
        entry
        for entry in found.ranking
        if any(entry is e for e in distinct.values()) and entry.score.index.size
    ]
    return render(
        "validation.html",
        "burnsev.validation",
        found=found,
        best=found.ranking[0],
        charts=[_chart(entry) for entry in shown[:_MOST_CHARTS]],
        limits=cbi.BREAKS,
        most_listed=_MOST_LISTED,
    )


def _padded(low: float, high: float) -> tuple[float, float]:
    margin = 0.04 * (high - low) or 0.04 * abs(high) or 1
    return low - margin, high + margin


def _chart(entry: Entry) -> dict[str, Any]:
    score = entry.score
    low, high = _padded(score.index.min(), score.index.max())
    x, y = Axis(-0.1, cbi.HIGHEST + 0.1, _WIDTH), Axis(high, low, _HEIGHT)
    step = -(-len(score.index) // _MOST_POINTS)
    along = np.linspace(score.cbi.min(), score.cbi.max(), 60)
    line = zip(along, np.clip(score.curve.at(along), low, high), strict=True) if score.curve else ()
    return {
        "entry": entry,
        "x": x,
        "y": y,
        "points": [(x.at(a), y.at(b)) for a, b in zip(score.cbi[::step], score.index[::step], strict=True)],
        "line": " ".join(f"{x.at(a)},{y.at(b)}" for a, b in line),
    }


def render_comparison(found: Comparison, notes: list[str]) -> bytes:
    """Render a comparison's HTML report, with a density plot of B against A."""
    low, high = _padded(*np.quantile(found.sample, (0.001, 0.999)).tolist())
    bins = int(np.clip(np.sqrt(found.n), 20, _DENSITY_BINS))
    counts = np.histogram2d(found.sample[1], found.sample[0], bins, [(low, high)] * 2)[0][::-1] * found.step
    most = max(float(counts.max()), 2)
    density = pictures.ramped(np.log(np.where(counts, counts, np.nan)), 0, np.log(most), pictures.VIRIDIS)
    x, y, figures = Axis(low, high, _SIDE), Axis(high, low, _SIDE), found.figures
    slope, intercept = figures.get("slope"), figures.get("intercept", 0)
    ends = [y.at(intercept + slope * at) for at in (low, high)] if slope else None
    return render(
        "comparison.html",
        "burnsev.validation",
        names=found.names,
        figures=figures,
        notes=notes,
        pixels=pixels_of(found.grid),
        x=x,
        y=y,
        ends=ends,
        image=embedded(density, "PNG"),
        colours=pictures.VIRIDIS,
        most=most,
    )
