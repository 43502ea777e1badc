"""Indices given as formulas, and the four of SeverusPT that `all` leaves out."""

import json
import math

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from support.planted import POST, PRE, Product

from burnsev.core.formulas import BANDS
from burnsev.core.indices import index_for
from burnsev.errors import InputError
from burnsev.kernels.indices import base_index
from burnsev.methods.registry import method_settings

# The planted bands: before the fire, and in its severe half after it.
OTHERS = {"B02": 0.03, "B03": 0.06, "B04": 0.05, "B11": 0.2}
BEFORE, AFTER = {"nir": 0.3, "swir2": 0.1}, {"nir": 0.14, "swir2": 0.26}
TWINS = {
    "mirbi": lambda nir, swir2: -(10 * swir2 - 9.8 * 0.2 + 2),
    "csi": lambda nir, swir2: nir / swir2,
    "nbrswir": lambda nir, swir2: -(swir2 - 0.2 - 0.02) / (swir2 + 0.2 + 0.1),
    "nbrplus": lambda nir, swir2: -(swir2 - nir - 0.06 - 0.03) / (swir2 + nir + 0.06 + 0.03),
    "water": lambda nir, swir2: (1 - math.sqrt(nir * 0.05)) * nir**2 / swir2,
}


def severe(path):
    with rasterio.open(path) as file:
        return next(file.sample([(540_310, 4_440_010)]))[0]


def test_each_index_has_its_planted_value_as_far_as_the_mosaic(world, cli):
    world.season(days=(PRE[0], POST[0]), more=OTHERS)
    # The formula is named as one of a block's own arrays is.
    indices = "MIRBI,csi,nbrswir,NBR+,Water = (1 - sqrt(NIR*red)) * nir^2 / swir2"
    assert world.map(cli, "--index", indices).status == 0
    for name, twin in TWINS.items():
        product = Product(world.out, f"planted_initial_{name}")
        assert severe(product.asset(f"{name}_pre")) == pytest.approx(twin(**BEFORE), abs=1e-3)
        change = twin(**BEFORE) - twin(**AFTER)
        assert change > 0 and severe(product.asset(f"d{name}")) == pytest.approx(change, abs=2e-3)
    assert "(1-sqrt(nir*red))*nir^2/swir2" in product.item["assets"]["dwater"]["title"]
    assert "Mean dWATER" in product.asset("report").read_text()
    assert "is reproduced" in cli("reproduce", product.path).out

    same = world.map(cli, "--index", "water=(1-sqrt(nir*red))*nir**2/swir2", "--assets", "dwater")
    assert "up to date" in same.out
    assert cli("mosaic", world.out, "--year", 2023, "--only", "water").status == 0
    assert severe(next(world.out.glob("mosaic-*/2023*/*/dwater.tif"))) == pytest.approx(change, abs=2e-3)
    assert "up to date" not in world.map(cli, "--index", "water=nir").out


def test_a_formula_is_exported_with_its_text(world, cli):
    world.season(days=(POST[0].replace(year=2022), POST[0]))
    assert world.map(cli, "--preset", "severuspt", "--index", "own=nir/swir2").status == 0
    assert cli("export", world.out, "--format", "severuspt", "--out", world.folder / "x").status == 0
    assert (
        json.loads(next(world.folder.glob("x/*DELTA-OWN*/*.json")).read_text())["BaseIndexFormula"]
        == "nir/swir2"
    )


def test_all_keeps_its_nine():
    names = "nbr nbr2 ndvi ndmi evi bai tctb tctg tctw"
    for method in ("composite", "multitemporal"):
        assert " ".join(each.index for each in method_settings(method, {"index": "all"})) == names
    assert " ".join(method_settings("trajectory", {"index": "all"})[0].index) == f"{names} lst"


def _joined(parts):
    signs = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
    functions = {"sqrt": np.sqrt, "abs": np.abs, "log": np.log, "-": np.negative}
    return st.one_of(
        st.builds(
            lambda a, s, b: (f"({a[0]}{s}{b[0]})", lambda v: signs[s](a[1](v), b[1](v))),
            parts,
            st.sampled_from(list(signs)),
            parts,
        ),
        st.builds(
            lambda f, a: (f"({f}({a[0]}))", lambda v: functions[f](a[1](v))),
            st.sampled_from(list(functions)),
            parts,
        ),
    )


LEAVES = st.sampled_from(
    [(band, lambda v, n=n: v[n]) for n, band in enumerate(BANDS)] + [("2.5", lambda v: np.float32(2.5))]
)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.recursive(LEAVES, _joined, max_leaves=8))
def test_a_formula_equals_numpy(formula):
    text, twin = formula
    values = np.random.default_rng(1).uniform(0.01, 0.6, (6, 9)).astype(np.float32)
    index = index_for(f"x={text} + exp(nir)^0.5")
    with np.errstate(all="ignore"):
        expected = twin(values) + np.exp(values[3]) ** 0.5
    found = base_index(values, index.weights("", BANDS), int(index.form))
    np.testing.assert_allclose(found, np.where(np.isfinite(expected), expected, np.nan), 1e-4, 1e-5)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("x=__import__('os').getcwd()", 'cannot have "\'"'),
        ("x=nir.real", "cannot have nir.real"),
        ("x=open(nir)", "cannot have open"),
        ("x=B8/B12", "cannot have b8"),
        ("x=(nir-red", "lacks a sign or a bracket"),
        ("x=", "incomplete"),
        ("x=1+2", "has no band"),
        ("x=nir*1e999", "cannot have"),
        ("x=" + "nir+" * 100 + "red", "longer than 300"),
        ("nbr=nir", "is taken"),
        ("count=nir", "is taken"),
        ("../x=nir", "cannot be called"),
        ("x=nir,x=red", "Two formulas are called x"),
        ("(nir-red)/(nir+red)", "NAME="),
    ],
)
@pytest.mark.parametrize("method", ["composite", "trajectory"])
def test_a_bad_formula_is_refused_with_its_cause(method, text, said):
    with pytest.raises(InputError, match=said):
        method_settings(method, {"index": text})
