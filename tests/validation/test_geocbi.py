"""Field forms, against sums worked on paper."""

import csv
import json

import openpyxl
import pytest

HEADER = "Plot,Fire_start,Survey_date,Longitude,A1_LitterLF,A2_Duff,B1,B2_FreqLiv,B_Fcov,D1_PercGreen,D_Fcov"
ROWS = [
    "Água,2023-08-01,2023-08-13,-8.5,1,2,3,2,0.5,0.5,0.25",
    "007,2023-08-01,2024-05-06,-8.25,2.5,UC,NA,,0.8,3,1",
    "=c,2023-08-01,,-8,0,0,0,0,1,NA,NA",
]


@pytest.fixture
def score(cli, tmp_path):
    def run(lines, *options, encoding="utf-8", status=0):
        (path := tmp_path / "form.csv").write_text("\n".join(lines), encoding)
        done = cli("geocbi", path, "--json", *options)
        assert done.status == status, done.err
        return json.loads(done.out) if done.out else None, done.err

    return run


def test_strata_are_weighted_by_their_cover(score):
    found, _ = score([HEADER, *ROWS])
    first, second, third = found["plots"]
    assert first == {
        "plot": "Água",
        "A_Average": 1.5,
        "B_Average": 2.5,
        "D_Average": 0.5,
        "CBI": 1.5,
        "GeoCBI": pytest.approx((1.5 + 2.5 * 0.5 + 0.5 * 0.25) / 1.75),
        "TSF_days": 12,
        "class": "moderate",
    }
    # A stratum with nothing rated takes no weight.
    assert (second["B_Average"], second["GeoCBI"], second["class"]) == (None, 2.75, "high")
    assert (third["GeoCBI"], third["class"], third["TSF_days"]) == (0, "unburned", None)
    assert found["summary"]["CBI"] == pytest.approx(
        {"n": 3, "mean": 4.25 / 3, "sd": 1.376893, "min": 0, "median": 1.5, "mad": 1.25 * 1.4826, "max": 2.75}
    )
    assert found["summary"]["A2_Duff"]["n"] == 2


def test_the_limits_of_the_classes(score):
    classes = {0.004: "unburned", 0.01: "very low", 0.1: "very low", 0.11: "low", 1.24: "low"}
    classes |= {1.245: "moderate", 2.24: "moderate", 2.25: "high"}
    found, _ = score(["a1", *map(str, classes)])
    assert [plot["class"] for plot in found["plots"]] == list(classes.values())


def test_a_form_reads_the_same_however_it_was_saved(score, cli, tmp_path):
    clean, _ = score([HEADER, *ROWS])
    european = [line.replace(",", ";").replace(".", ",") for line in (HEADER.upper(), *ROWS)]
    european[1] = european[1].replace("2023-08-13", "13/08/2023").replace("0,5;0,5", "50 %;0,5")
    for encoding in ("cp1252", "utf-16", "utf-8-sig"):
        lines = ["Parcelas de 2023;;;", "", *european[:2], ";;;", *european[2:], "Média;;;;1,2"]
        assert score(lines, encoding=encoding)[0]["plots"] == clean["plots"]

    book = openpyxl.Workbook()
    book.active.append(["Notes for the crew"])
    sheet = book.create_sheet("Plots")
    for line in ("A title", HEADER, *ROWS):
        sheet.append(
            [float(c) if c.replace(".", "").isdigit() and c != "007" else c for c in line.split(",")]
        )
    sheet["A5"].data_type = "s"
    book.save(tmp_path / "form.xlsx")
    assert json.loads(cli("geocbi", tmp_path / "form.xlsx", "--json").out) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",1,2,3,", ",1,3.5,3,", "line 2: A2_Duff is '3.5'. Give a score from 0 to 3"),
        (",1,2,3,", ",1,two,3,", "line 2: A2_Duff is 'two'"),
        (",0.25", ",25", "line 2: D_Fcov is '25'. Give a cover from 0 to 1"),
        (",0.25", ",", "line 2: stratum D is rated, but D_Fcov is missing"),
    ],
)
def test_a_bad_cell_is_named_and_costs_only_its_plot(score, old, new, message):
    found, errors = score([HEADER, ROWS[0].replace(old, new), *ROWS[1:]], status=2)
    assert message in errors and [plot["GeoCBI"] for plot in found["plots"]] == [None, 2.75, 0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "is empty"),
        ([HEADER], "has no rows"),
        (["a,b", "1,2"], "no factor columns"),
        (["A1,A1", "1,2"], "both A1#1 and A1#2"),
        (["A1,A2", "1,5,2"], "line 2 does not fit under its 2 headings"),
        (["A1;A2", "1,250;2"], "decimals or for thousands"),
        (["A1", *["1"] * 50_001], "limit of 50,000 rows"),
    ],
)
def test_a_sheet_that_cannot_be_scored_says_why(score, lines, message):
    assert message in score(lines, status=2)[1]


def test_the_template_can_be_filled_in(cli, score, tmp_path):
    header = cli("geocbi", "--template").out.strip()
    assert sum(name[1].isdigit() for name in header.split(",")) == 20
    filled = [
        "1" if name.endswith("Fcov") else "2" if name[1].isdigit() else "" for name in header.split(",")
    ]
    assert score([header, ",".join(filled)])[0]["plots"][0]["GeoCBI"] == 2
    assert "may hold field data" in cli("geocbi", "--template", "--out", tmp_path / "form.csv").err


def test_the_scored_sheet_keeps_text_as_text(score, tmp_path):
    score([HEADER, *ROWS], "--out", tmp_path / "scored.csv")
    rows = list(csv.DictReader((tmp_path / "scored.csv").read_text().splitlines()))
    assert [(row["Plot"], row["Longitude"], row["CBI"]) for row in rows] == [
        ("Água", "-8.5", "1.5"),
        ("007", "-8.25", "2.75"),
        ("'=c", "-8.0", "0.0"),
    ]


def test_a_satellites_bands_are_not_factors(score):
    found, said = score(["Plot,A1_LitterLF,B2_FreqLiv,B4,B5,B7", "a,1,3,0.05,0.2,0.1"])
    assert found["plots"][0]["CBI"] == 2 and "B4, B5 may be bands" in said
