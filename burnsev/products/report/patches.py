"""The plot of patch sizes, as SVG."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from burnsev.products.report.drawings import Axis
from burnsev.products.report.pages import render

_WIDTH, _HEIGHT = 620, 380
_BINS_A_DECADE = 4


def render_sizes(
    sizes: Sequence[float], threshold: float, fit: tuple[float, float, int, float] | None, as_page: bool
) -> bytes:
    """Plot the density of patch sizes on logarithmic axes, as an SVG or a whole page.

    `fit` is the power law's β, its standard error, the number of patches behind it, and the size from which
    it holds.
    """
    logs, anchor = np.log10(sizes), np.log10(fit[3] if fit else max(threshold, 1))
    bins, counts = np.unique(np.floor((logs - anchor) * _BINS_A_DECADE), return_counts=True)
    lows = anchor + bins / _BINS_A_DECADE
    middles = lows + 0.5 / _BINS_A_DECADE
    density = np.log10(counts / (10 ** (lows + 1 / _BINS_A_DECADE) - 10**lows))
    x = Axis(np.floor(min(lows[0], anchor)), np.ceil(max(middles[-1], anchor + 0.5)), _WIDTH)
    y = Axis(np.ceil(density.max() + 0.3), np.floor(density.min() - 0.3), _HEIGHT)
    line = None
    if fit:
        beta, _, count, least = fit
        span = max(np.log(max(sizes) / least), 1e-9)
        top = np.log10(count / (least * span * special.exprel((1 - beta) * span)))
        stop = min(middles[-1], anchor + (top - y.stop) / beta) if beta > 0 else middles[-1]
        line = x.at(anchor), y.at(top), x.at(stop), y.at(top - beta * (stop - anchor))
    return render(
        "patches.html" if as_page else "patches.svg",
        x=x,
        y=y,
        points=[(x.at(a), y.at(b), n >= 0) for a, b, n in zip(middles, density, bins, strict=True)],
        line=line,
        fit=fit,
        threshold=threshold,
        threshold_at=x.at(np.log10(max(threshold, 1))),
        patches=len(sizes),
    )
