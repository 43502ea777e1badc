"""A fire's report."""

import html
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from PIL import Image

from burnsev.core import cbi, classes, geo
from burnsev.core.dates import days_since
from burnsev.products import pictures
from burnsev.products.rasters import Summary
from burnsev.products.record import PICTURES, Record
from burnsev.products.report import drawings, methods
from burnsev.products.report.pages import Wording, embedded, pixels_of, ramp_figure, render
from burnsev.products.zonal import PER_HECTARE

_ENGLISH = Wording()


def render_report(
    record: Record, scheme: classes.Scheme, summary: Summary, wording: Wording = _ENGLISH
) -> bytes:
    """Make the HTML report of a fire that has severity classes."""
    grid = summary.grid
    longitude, latitude = geo.centre(record.perimeter)
    preview, white, before, after = summary.preview, 0.0, None, None
    if "nir_pre" in preview:
        white = pictures.white_level(preview)
        before, after = (
            _as_jpeg(pictures.false_colour(preview[f"nir_{side}"], preview[f"swir2_{side}"], white))
            for side in ("pre", "post")
        )
    return render(
        "fire.html",
        _=wording,
        record=record,
        statistics=summary.statistics,
        offset=summary.offset,
        titles=classes.INDEX_TITLES,
        index=classes.INDEX_TITLES[scheme.index],
        rows=list(zip(scheme.categories, scheme.ranges_in(wording), strict=True)),
        water=classes.WATER,
        unseen=classes.NO_OBSERVATION,
        frame=drawings.frame(grid, record.perimeter),
        histogram=drawings.histogram(summary.statistics.histogram_ha * PER_HECTARE[wording.units], scheme),
        has_dnbr=not np.isnan(summary.statistics.mean_dnbr),
        severity=embedded(pictures.severity_map(summary.preview, scheme), "PNG"),
        before=before,
        after=after,
        scene_pictures=_scene_pictures(summary, white),
        controls=int(summary.scalars.get("controls", 0)),
        place=f"{abs(latitude):.3f}° {'NS'[latitude < 0]}, {abs(longitude):.3f}° {'EW'[longitude < 0]}",
        pixels=pixels_of(grid),
        methods=methods.of_fire(record, pixels_of(grid), summary.offset),
        ramp=_ramp(record, summary.preview),
        spread=_spread(record, summary.preview),
        doubt=_doubt(summary),
        field=_field(record, summary.preview),
        zones=summary.zones and summary.zones.table("ha"),
    )


def _as_jpeg(pixels: np.ndarray) -> str:
    return embedded(Image.fromarray(pixels), "JPEG")


def _scene_pictures(summary: Summary, white: float) -> list[str | None]:
    """Give each scene's picture, or None if it shows nothing."""
    if (values := summary.scalars.get(PICTURES)) is None:
        return list(summary.scene_pictures)
    drawn = pictures.false_colour(values[:, 0], values[:, 1], white)
    return [_as_jpeg(pixels) if nir.any() else None for pixels, nir in zip(drawn, values[:, 0], strict=True)]


def scene_pictures_in(report: bytes, record: Record) -> list[str | None]:
    """Take each scene's picture from a report. Raise ValueError if it is not whole."""
    page = report.decode()
    if "<footer>" not in page:
        raise ValueError("the report is cut short")
    found = re.findall(r'<img src="(data:image/jpeg;base64,[\w+/=]+)" alt="[^"]*" title="([^"]*)"', page)
    by_id = {html.unescape(title): picture for picture, title in found}
    return [by_id.get(scene.id) for scene in record.scenes] if by_id else []


def _doubt(summary: Summary) -> dict[str, Any] | None:
    preview = summary.preview
    if not summary.statistics.interval_ha(1):
        return None
    errors = preview["dnbr_se"][preview["class_low"] > 0] if "dnbr_se" in preview else np.empty(0)
    return {
        "image": embedded(pictures.doubt_map(preview), "PNG"),
        "legend": pictures.DOUBT,
        "error": float(np.median(errors)) if errors.size else None,
    }


def _field(record: Record, preview: Mapping[str, np.ndarray]) -> dict[str, Any] | None:
    if "cbi" not in preview:
        return None
    own, published = record.settings.get("calibration"), cbi.published(record.settings.get("assessment"))
    is_mapped = preview["severity"] > 0
    values = np.where(is_mapped, preview["cbi"], np.nan)
    return {
        **ramp_figure("Composite Burn Index, estimated", values, 0, cbi.HIGHEST, pictures.SEQUENTIAL),
        "curve": cbi.CbiCurve(**own) if own else published,
        "is_own": bool(own),
        "sparse_nbr": record.settings.get("sparse_nbr"),
        "blank_share": float(np.isnan(values[is_mapped]).mean()) if is_mapped.any() else 0.0,
        "tree_loss": published.source if record.settings.get("tree_loss") else None,
    }


def _spread(record: Record, preview: Mapping[str, np.ndarray]) -> dict[str, Any] | None:
    """Draw the day on which each pixel burned, unless all burned on one."""
    if not record.start or not (is_dated := preview.get("burn_date", np.empty(0)) > 0).any():
        return None
    days = np.where(is_dated, days_since(record.start, preview["burn_date"]), np.nan)
    first, last = int(np.nanmin(days)), int(np.nanmax(days))
    if first == last:
        return None
    return ramp_figure("The day that it burned", days, first, last, pictures.VIRIDIS) | {
        "low": record.start + timedelta(first),
        "high": record.start + timedelta(last),
        "span": int(np.median(preview["burn_date_days"][is_dated])),
    }


def _ramp(record: Record, preview: Mapping[str, np.ndarray]) -> dict[str, Any] | None:
    """Draw a second map, of the confidence or of a base index other than NBR, if there is either."""
    if "confidence" in preview:
        values = np.where(preview["confidence"] > 0, preview["confidence"], np.nan)
        return ramp_figure("Confidence, %", values, 0.0, 100.0, pictures.VIRIDIS)
    if (values := preview.get(record.base.keys.delta, np.empty(0))).size:
        return ramp_figure(f"d{record.base.label}", values, *pictures.scale_of(record.layer, values))
    return None
