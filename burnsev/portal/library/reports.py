"""Reports as the portal shows them: in the reader's language and units, with Back and Print."""

import hashlib
import logging
import re
from base64 import b64encode
from dataclasses import dataclass

from fastapi.responses import HTMLResponse, Response
from markupsafe import Markup

from burnsev.errors import BurnsevError
from burnsev.io.storage import Store
from burnsev.pipeline.adjusting.pixels import adjusted_classes
from burnsev.pipeline.deriving import summary_of
from burnsev.portal.auth.access import Visitor
from burnsev.portal.hardening import INERT
from burnsev.portal.language.plain import report_without_flags
from burnsev.portal.language.words import LANGUAGES, Words, translations
from burnsev.portal.library.exports import one_at_a_time
from burnsev.portal.pages import remember_choices
from burnsev.portal.refusal import not_found, public
from burnsev.products.decisions import Adjustment
from burnsev.products.product import Product
from burnsev.products.report.fire import render_report
from burnsev.products.report.pages import Wording, page_without_folders

log = logging.getLogger(__name__)

_PRINT = "document.getElementById('print').onclick = () => print();"
# The page still has no origin, and no script runs but that one.
_POLICY = (
    INERT.replace("sandbox", "sandbox allow-scripts allow-modals")
    + f"; script-src 'sha256-{b64encode(hashlib.sha256(_PRINT.encode()).digest()).decode()}'"
)
_BAR = Markup(
    "<style>nav {{ display: flex; flex-wrap: wrap; gap: 4px 18px; align-items: center; margin-bottom: 14px; "
    "}} nav button {{ font: inherit; padding: 3px 14px; }}"
    "@media print {{ nav {{ display: none; }} }}</style>"
    '<nav>{links}<button id="print">{print}</button></nav><script>{script}</script>'
)
_LINK = Markup('<a href="{}">{}</a>')


@dataclass(frozen=True)
class _Translated(Wording):
    def __call__(self, text: str, /, **values: object) -> str:
        translated = translations(self.language).get(text, text)
        return Words(self.language).format(translated, **values) if values else translated

    def message(self, notice: str) -> str:
        return Words(self.language).message(public(notice))


def send_report(
    visitor: Visitor, root: Store, path: str, back: str, product: Product | None = None
) -> Response:
    """Show a stored report in a sandbox. That of a fire's `product` is made anew for another wording."""
    if not root.details(path):
        raise not_found()
    words, asked = (
        visitor.words,
        visitor.request.query_params.get("units") or visitor.request.cookies.get("units"),
    )
    wording, links = (
        _Translated(words.language, "acres" if asked == "acres" else "ha"),
        [(back, words("Back"))],
    )
    content = None
    if product and product.is_of_a_fire and product.properties.classes:
        links += [(f"?lang={code}", title) for code, title in LANGUAGES.items() if code != words.language]
        links.append(
            ("?units=ha", words("Hectares")) if wording.units == "acres" else ("?units=acres", words("Acres"))
        )
        if wording != _Translated():
            key = product.url, product.created, root.url(path), wording
            content = visitor.portal.memo.get(key, lambda: _reworded(product, wording))
    text = report_without_flags(page_without_folders(content or root.read(path))).decode()
    bar = _BAR.format(
        links=Markup().join(_LINK.format(*each) for each in links),
        print=words("Print"),
        script=Markup(_PRINT),
    )
    response = HTMLResponse(
        re.sub("<body>", lambda _: f"<body>{bar}", text, count=1),
        headers={"Content-Security-Policy": _POLICY},
    )
    remember_choices(response, visitor)
    return response


def _reworded(product: Product, wording: Wording) -> bytes:
    """Make a fire's report from its layers, or give nothing if an earlier release did not store them all."""
    try:
        with one_at_a_time():
            decided = product.member("recipe").get("adjustment")
            record, summary = summary_of(
                product, decided and adjusted_classes(product, Adjustment(**decided))
            )
            return render_report(record, record.scheme, summary, wording) if record.scheme else b""
    except (BurnsevError, KeyError, ValueError) as error:
        log.warning("The report of %s is shown as it was stored. %s", product.id, error)
        return b""
