import ast
import re
import string

import pytest
from support.needs import ROOT
from support.phrases import phrases
from support.site import PLANTED

from burnsev import notices
from burnsev.notices import Notice
from burnsev.portal.language import words
from burnsev.portal.language.plain import report_without_flags
from burnsev.portal.language.words import Words
from burnsev.portal.maps.layers import Layer, Ramp
from burnsev.portal.maps.wording import readings

ENGLISH, PORTUGUESE = Words(), Words("pt")


def places(text):
    return {(name, form) for _, name, form, _ in string.Formatter().parse(text) if name}


def test_every_phrase_has_its_portuguese(serve):
    known = words.translations("pt")
    assert phrases() - known.keys() == set()
    assert [text for text in known if places(text) != places(known[text])] == []
    guest = serve().visitor()
    assert "Dados de área ardida" in guest.get("/products", headers={"Accept-Language": "pt-PT,en"}).text
    assert "Burned-area dataset" in guest.get("/products").text
    guest.get("/?lang=pt")
    assert "Hectares por classe" in guest.get(f"/maps/{PLANTED}").text


def texts_in(path):
    """Each text of a module but its docstrings, with 1 for whatever is put into it."""
    tree = ast.parse(path.read_text())
    inner = {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    inner |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "1" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in inner:
            yield node.value


def test_every_notice_has_its_portuguese_with_no_value_that_the_english_lacks():
    known = words.translations("pt", "notice")
    assert known.keys() == notices.ENGLISH.keys() - {notices.TEXT}
    for code, text in (*known.items(), *words.translations("en", "notice").items()):
        assert places(text) <= places(notices.ENGLISH[code]), code


def test_a_notice_is_worded_from_its_values():
    coverage = Notice("coverage", share=0.5, hectares=12345.6)
    assert PORTUGUESE.message(coverage).startswith("A cobertura é de apenas 50%: 12\u00a0346 ha não tiveram")
    hidden = Notice("hidden", side="post", window="2020-01-01/2020-02-01", why=Notice("cloud_hides"))
    assert PORTUGUESE.message(hidden, Notice("widen_window", side="post")) == (
        "Não há observação válida do incêndio no período posterior, 2020-01-01/2020-02-01: nuvens, neve ou "
        "falta de dados escondem-no em todas as imagens. Verifique o perímetro e as datas, ou tente outro "
        "satélite."
    )
    # A fire's name is no number and no template, and an earlier release's sentence has no values.
    assert PORTUGUESE.message(Notice("merged", fire="1.5 {x}")) == "Foi fundido em 1.5 {x}."
    old = "Coverage is only 50%: 3 ha had no clear observation."
    assert PORTUGUESE.message(old) == ENGLISH.message(old) == old


def test_no_message_of_the_pipeline_reaches_a_page_with_a_flag_or_a_command():
    folders = "pipeline methods imagery fires products jobs service analysis annual validation"
    texts = [
        t
        for name in folders.split()
        for path in (ROOT / "burnsev" / name).rglob("*.py")
        for t in texts_in(path)
    ]
    named = [text for text in texts if re.search(r"`(burnsev |[a-z_]+[`=])", text) and text.endswith(".")]
    assert len(named) > 100
    assert [
        said for text in named if re.search("`|--[a-z]", said := ENGLISH.message(f"It failed. {text}"))
    ] == []


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ("The end was estimated. --end overrides it.", "The end was estimated. The end overrides it."),
        ("The ring burned. Give --offset none, or --set max_offset=0.5.", "The ring burned."),
        ("No scenes. Widen “pre_window”.", "No scenes."),
        ("No scenes. Try 'products[].settings.screen: false'.", "No scenes."),
        ("--reflectance-scale has no effect.", "Reflectance scale has no effect."),
        ("From 2019-06-02, a well-known fire -- burned.", "From 2019-06-02, a well-known fire -- burned."),
    ],
)
def test_earlier_releases_flags_are_taken_out(stored, shown):
    assert ENGLISH.message(stored) == shown
    page = f'<div style="--least: 1px"><li>{stored}</li>'
    assert "--" not in stored.replace(" -- ", "") or report_without_flags(
        page.encode()
    ).decode() == page.replace(stored, shown)


def test_a_pixel_has_its_units_and_its_error():
    values = {
        "dnbr": 0.5,
        "dnbr_se": 0.05,
        "nbr_pre": 0.25,
        "rdnbr": 1.0,
        "canopy_loss": 41.6,
        "s95_lst": 3.26,
    }
    layers = {key: Layer("LST, departure", "", Ramp(0, 1, ())) for key in (*values, "t_inf_lst", "burn_date")}
    found = readings(
        values | {"t_inf_lst": 96, "burn_date": 168}, layers, {"start": "2017-06-01"}, PORTUGUESE
    )
    said = {key: f"{each.text} {each.error}".strip().replace("\u00a0", " ") for key, each in found.items()}
    assert [said[key] for key in ("dnbr", "rdnbr", "canopy_loss", "s95_lst", "t_inf_lst", "burn_date")] == [
        "0,500 ± 0,098",
        "1,000 ± 0,196",
        "42 %",
        "3,3 °C",
        "96 dias",
        "2017-06-17",
    ]


@pytest.mark.parametrize(
    ("language", "text", "value"),
    [
        ("pt", "1.000", 1000),
        ("pt", "1.000,5", 1000.5),
        ("pt", "0.125", 0.125),
        ("pt", "27,5", 27.5),
        ("en", "1,000", 1000),
    ],
)
def test_a_typed_number_is_read_by_its_language(language, text, value):
    assert Words(language).read_number(text) == value
