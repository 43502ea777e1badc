"""The report of the time-lag study."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from burnsev.products.report.drawings import Axis
from burnsev.products.report.pages import render

_WIDTH, _HEIGHT = 900, 320


def render_time_lag(summary: Mapping[str, Any], drifts: Sequence[Mapping[str, Any]]) -> bytes:
    """Render the study's HTML report.

    Its chart follows the paper's Figure 4, with lags before the fire to the left.
    """
    signs, by_lag = {"pre": -1, "post": 1}, defaultdict(list)
    for drift in drifts:
        quartiles = [drift[name] for name in ("lower_quartile", "median", "upper_quartile")]
        by_lag[signs[drift["side"]] * drift["lag_days"]].append(quartiles)
    boxes = {lag: np.median(rows, axis=0) for lag, rows in by_lag.items()}
    longest, limit = max(map(abs, boxes)) + 4, summary["settings"]["max_drift"]
    tallest = 1.1 * max(limit, *(np.abs(box).max() for box in boxes.values()))
    x, y = Axis(-longest, longest, _WIDTH), Axis(tallest, -tallest, _HEIGHT)
    return render(
        "time_lag.html",
        "burnsev.validation.time_lag",
        study=summary,
        x=x,
        y=y,
        limit=limit,
        boxes=[(x.at(lag), *map(y.at, box)) for lag, box in sorted(boxes.items())],
        points=[
            (x.at(lag), y.at(row[1])) for lag, rows in by_lag.items() for row in rows if abs(row[1]) < tallest
        ],
        lines=[
            (
                x.at(0),
                y.at(fit["intercept"]),
                x.at(signs[side] * longest),
                y.at(fit["intercept"] + fit["slope"] * longest),
            )
            for side, fit in summary["fits"].items()
        ],
    )
