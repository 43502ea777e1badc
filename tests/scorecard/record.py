"""The figures as docs/methods/accuracy.md gives them, which is their one record."""

import re

from support.needs import ROOT

PAGE = ROOT / "docs" / "methods" / "accuracy.md"


def recorded():
    rows = re.findall(r"^\| (.+?) \| (-?[\d.]+) \|$", PAGE.read_text("utf-8"), re.MULTILINE)
    return {name: float(value) for name, value in rows}


def fault(figure):
    """Why a figure fails the scorecard, or an empty text."""
    was = recorded().get(figure.name)
    if figure.misses_target:
        return f"outside its target of {figure.target[0]:g} to {figure.target[1]:g}"
    if was is None:
        return f"missing from {PAGE.name}"
    shown = figure._replace(value=round(figure.value, figure.digits))
    return f"worse than the recorded {was:g}" if shown.is_worse_than(was) else ""


def row(figure):
    return f"| {figure.name} | {figure.value:.{figure.digits}f} |"
