"""Every phrase that the portal can show, found in its source."""

import ast
import re

import jinja2

from burnsev.core import classes
from burnsev.places.gazetteer import POINTS
from burnsev.portal.auth.accounts import ROLE_NAMES
from burnsev.portal.library import naming
from burnsev.portal.library.exports import FORMATS
from burnsev.portal.maps import wording
from burnsev.portal.routes import archive, auth
from burnsev.portal.runs import outlines
from burnsev.products.assets import ASSETS, layers_among
from burnsev.products.pictures import DOUBT
from support.needs import ROOT

PORTAL = ROOT / "burnsev" / "portal"
SPEAKERS = r"Refusal|_|(visitor\.)?words|super\(\).__init__"


def phrases():
    found = set()
    reports = (ROOT / f"burnsev/products/report/{name}.html" for name in ("fire", "map", "methods"))
    for template in (*PORTAL.glob("templates/*.html"), *reports):
        for call in jinja2.Environment().parse(template.read_text()).find_all(jinja2.nodes.Call):
            if getattr(call.node, "name", "") == "_" and isinstance(call.args[0], jinja2.nodes.Const):
                found.add(call.args[0].value)
    for module in (*PORTAL.rglob("*.py"), ROOT / "burnsev/core/classes.py"):
        for call in (node for node in ast.walk(ast.parse(module.read_text())) if isinstance(node, ast.Call)):
            if re.fullmatch(SPEAKERS, name := ast.unparse(call.func)) or name == "yearly_chart":
                texts = call.args[2:] if name == "yearly_chart" else call.args
                found.update(a.value for a in texts if isinstance(getattr(a, "value", None), str))
    tables = naming.APPROACHES, naming.INDICATORS, naming.BASE_INDICES, auth._SUBJECTS, auth._BODIES
    found.update(
        text for table in (*tables, ROLE_NAMES, wording.TITLES, wording.UNITS) for text in table.values()
    )
    found.update(outlines.QUESTIONS.values(), outlines.ANSWERS.values())
    found.update(
        POINTS, (each.use for each in FORMATS.values()), (title for title, _ in archive.CHARTS.values())
    )
    categories = [each for scheme in classes.SCHEMES.values() for each in scheme.categories]
    found.update(each.title for each in (*classes.SERIES_MASK, *classes.REASONS, *categories, *DOUBT))
    composed = wording.TITLES.keys() | wording._BY_INDEX.keys()
    others = (
        key for key in layers_among(ASSETS) if key not in composed and not key.startswith(("s95", "t_inf"))
    )
    found.update((ASSETS[key].title for key in others), ("Zone", "Total", "Steep and burned"))
    found.update(("Composite Burn Index, estimated", "The day that it burned", "Confidence, %"))
    return {text for text in found if re.search("[a-z]{2}", re.sub(r"{.*?}", "", text), re.IGNORECASE)}
