"""Every phrase that the portal can show, found in its source."""

import ast
import re

import jinja2

from burnsev.core.classes import SERIES_MASK, scheme_for
from burnsev.portal.library import naming
from burnsev.portal.routes import auth
from burnsev.products.assets import ASSETS
from support.needs import ROOT

PORTAL = ROOT / "burnsev" / "portal"


def phrases():
    found = set()
    for template in PORTAL.glob("templates/*.html"):
        for call in jinja2.Environment().parse(template.read_text()).find_all(jinja2.nodes.Call):
            if getattr(call.node, "name", "") == "_" and isinstance(call.args[0], jinja2.nodes.Const):
                found.add(call.args[0].value)
    for module in PORTAL.rglob("*.py"):
        for call in (node for node in ast.walk(ast.parse(module.read_text())) if isinstance(node, ast.Call)):
            if re.fullmatch(r"Refusal|_|translate|translator\(.*|super\(\).__init__", ast.unparse(call.func)):
                found.update(a.value for a in call.args if isinstance(getattr(a, "value", None), str))
    tables = naming.APPROACHES, naming.INDICATORS, naming.BASE_INDICES, auth._SUBJECTS, auth._BODIES
    found.update(text for table in tables for text in table.values())
    found.update(category.title for category in (*SERIES_MASK, *scheme_for("usgs").categories))
    usual = "severity mask dnbr rdnbr rbr nbr_pre nbr_post count_pre count_post dnbr_se cbi dnbr_mt"
    found.update(ASSETS[key].title for key in usual.split())
    return found - {"{why}"}
