"""The base indices whose change can be mapped. A new one is a new row."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from burnsev.core.formulas import BANDS, Program, parse_formula
from burnsev.errors import InputError
from burnsev.kernels.kinds import Form, Step

# The weight of each band's reflectance in a sum. The key "" is a constant.
Terms = Mapping[str, float]


class Keys(NamedTuple):
    """The names of an index's layers."""

    delta: str
    relative: str
    ratio: str
    pre: str
    post: str


@dataclass(frozen=True)
class BaseIndex:
    """A spectral index, as two weighted sums of bands, u and v, and the form that joins them."""

    name: str
    title: str
    form: Form
    u: Mapping[str, Terms]  # By instrument, or under "" for all.
    v: Terms
    rises: bool = False  # With a burn, so that its difference is negative.

    def __post_init__(self) -> None:
        # It goes into the names of files, layers and SeverusPT's products.
        if not re.fullmatch("[a-z][a-z0-9]{0,15}", self.name):
            raise InputError(
                f"An index cannot be called {self.name[:40]!r}",
                "Use up to 16 letters and digits, and begin with a letter.",
            )

    @property
    def label(self) -> str:
        return label(self.name)

    @property
    def text(self) -> str:
        """The text from which `index_for` gives this index."""
        return self.name

    @property
    def keys(self) -> Keys:
        """The names of the index's five layers."""
        name = self.name
        return Keys(
            f"d{name}", f"rd{name}", "rbr" if name == "nbr" else f"rbr_{name}", f"{name}_pre", f"{name}_post"
        )

    def terms(self, instrument: str) -> tuple[Terms, Terms]:
        """Give u and v for an instrument, or refuse one that the index has no weights for."""
        if not (u := self.u.get(instrument) or self.u.get("")):
            raise InputError(
                f"{self.label} has weights only for Sentinel-2, Landsat, HLS and MODIS",
                "Use one of those, or another `index`.",
            )
        return u, self.v

    def bands(self, instrument: str) -> tuple[str, ...]:
        """Name the bands that the index needs from an instrument."""
        return tuple(dict.fromkeys(band for terms in self.terms(instrument) for band in terms if band))

    def weights(self, instrument: str, bands: tuple[str, ...]) -> np.ndarray:
        """Give the array that the kernel takes: for u and v, the weight of each band, then the constant."""
        return np.array(
            [[terms.get(b, 0) for b in (*bands, "")] for terms in self.terms(instrument)], np.float32
        )

    def formula(self, instrument: str) -> str:
        """Write the index out as arithmetic on bands."""
        u, v = map(_write_sum, self.terms(instrument))
        if self.form == Form.NEARNESS:
            return f"1 / (({u})^2 + ({v})^2)"
        return u if v == "1" else f"({u}) / ({v})"


@dataclass(frozen=True)
class FormulaIndex(BaseIndex):
    """An index that a user gave as a formula. It has a program in the place of u and v."""

    program: Program = ()

    @property
    def text(self) -> str:
        """The index as NAME=FORMULA."""
        return f"{self.name}={self.formula('')}"

    def bands(self, instrument: str) -> tuple[str, ...]:
        """Name the bands in the formula."""
        return tuple(dict.fromkeys(str(band) for step, band in self.program if step == Step.BAND))

    def weights(self, instrument: str, bands: tuple[str, ...]) -> np.ndarray:
        """Give the program as ([step, operand], each step), with a band as its position in `bands`."""
        steps = [(step, bands.index(each) if isinstance(each, str) else each) for step, each in self.program]
        return np.array(steps, np.float32).T.copy()

    def formula(self, instrument: str) -> str:
        """Give the formula as `parse_formula` spelled it."""
        return self.title.removeprefix("index ")


def _write_sum(terms: Terms) -> str:
    def term(band: str, size: float) -> str:
        return band.upper() if band and size == 1 else " * ".join(filter(None, (f"{size:g}", band.upper())))

    text = " ".join(
        f"{'-' if weight < 0 else '+'} {term(band, abs(weight))}" for band, weight in terms.items()
    )
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def _normalised(name: str, title: str, a: str, b: str) -> BaseIndex:
    return BaseIndex(name, title, Form.NORMALISED, {"": {a: 1, b: -1}}, {a: 1, b: 1})


# The bands, then the weights of brightness, greenness and wetness.
_TASSELED_CAP = {
    "tm": (  # Crist 1985
        BANDS,
        (0.2043, 0.4158, 0.5524, 0.5741, 0.3124, 0.2303),
        (-0.1603, -0.2819, -0.4934, 0.7940, -0.0002, -0.1446),
        (0.0315, 0.2021, 0.3102, 0.1594, -0.6806, -0.6109),
    ),
    "landsat": (  # Baig et al. 2014
        BANDS,
        (0.3029, 0.2786, 0.4733, 0.5599, 0.5080, 0.1872),
        (-0.2941, -0.2430, -0.5424, 0.7276, 0.0713, -0.1608),
        (0.1511, 0.1973, 0.3283, 0.3407, -0.7117, -0.4559),
    ),
    "sentinel-2": (  # Shi and Xu 2019
        BANDS,
        (0.3510, 0.3813, 0.3437, 0.7196, 0.2396, 0.1949),
        (-0.3599, -0.3533, -0.4734, 0.6633, 0.0087, -0.2856),
        (0.2578, 0.2305, 0.0883, 0.1071, -0.7611, -0.5308),
    ),
    "modis": (  # Lobser and Cohen 2007
        ("red", "nir", "blue", "green", "nir12", "swir1", "swir2"),
        (0.4395, 0.5945, 0.2460, 0.3918, 0.3506, 0.2136, 0.2678),
        (-0.4064, 0.5129, -0.2744, -0.2893, 0.4882, -0.0036, -0.4169),
        (0.1147, 0.2489, 0.2408, 0.3132, -0.3122, -0.6416, -0.5087),
    ),
}
_TASSELED_CAP["hls"] = _TASSELED_CAP["landsat"]


def _tasseled_cap(name: str, title: str, axis: int) -> BaseIndex:
    u = {key: dict(zip(bands, axes[axis], strict=True)) for key, (bands, *axes) in _TASSELED_CAP.items()}
    return BaseIndex(name, f"Tasseled Cap {title}", Form.RATIO, u, {"": 1})


INDICES = {
    index.name: index
    for index in (
        _normalised("nbr", "Normalized Burn Ratio", "nir", "swir2"),
        _normalised("nbr2", "Normalized Burn Ratio 2", "swir1", "swir2"),
        _normalised("ndvi", "Normalized Difference Vegetation Index", "nir", "red"),
        _normalised("ndmi", "Normalized Difference Moisture Index", "nir", "swir1"),
        BaseIndex(
            "evi",
            "Enhanced Vegetation Index",
            Form.RATIO,
            {"": {"nir": 2.5, "red": -2.5}},
            {"nir": 1, "red": 6, "blue": -7.5, "": 1},
        ),
        BaseIndex(
            "bai",
            "Burned Area Index",
            Form.NEARNESS,
            {"": {"": 0.1, "red": -1}},
            {"": 0.06, "nir": -1},
            rises=True,
        ),
        _tasseled_cap("tctb", "brightness", 0),
        _tasseled_cap("tctg", "greenness", 1),
        _tasseled_cap("tctw", "wetness", 2),
    )
}
# What `all` stands for. It never grows, since a script that says it would then make other products.
ALL = tuple(INDICES)
# SeverusPT's forms, which all fall with a burn. Its MIRBI and NBR+ are the first authors', negated.
INDICES |= {
    index.name: index
    for index in (
        BaseIndex(
            "mirbi",
            "Mid-Infrared Burn Index",
            Form.RATIO,
            {"": {"swir1": 9.8, "swir2": -10, "": -2}},
            {"": 1},
        ),
        BaseIndex("csi", "Char Soil Index", Form.RATIO, {"": {"nir": 1}}, {"swir2": 1}),
        BaseIndex(
            "nbrswir",
            "Normalized Burn Ratio of SWIR",
            Form.RATIO,
            {"": {"swir1": 1, "swir2": -1, "": 0.02}},
            {"swir1": 1, "swir2": 1, "": 0.1},
        ),
        BaseIndex(
            "nbrplus",
            "Normalized Burn Ratio Plus",
            Form.NORMALISED,
            {"": {"nir": 1, "green": 1, "blue": 1, "swir2": -1}},
            {"nir": 1, "green": 1, "blue": 1, "swir2": 1},
        ),
    )
}
NBR = INDICES["nbr"]

# Daytime land surface temperature, which trajectories follow beside the indices.
LST = "lst"


# The layers that measure a change.
CHANGES = frozenset(key for index in INDICES.values() for key in index.keys[:3])


def label(measure: str) -> str:
    """Give the name of an index or another measure as it is shown to users."""
    return measure.upper()


@lru_cache(256)
def index_for(text: str) -> BaseIndex:
    """Give the index with this name, or make one from `NAME=FORMULA`."""
    name, is_formula, formula = (part.strip() for part in text.partition("="))
    name = re.sub(r"^nbr(\+|[-_]plus)$", "nbrplus", name.lower()).replace("nbr-swir", "nbrswir")
    if not is_formula and name in INDICES:
        return INDICES[name]
    if not is_formula:
        raise ValueError(f"should be among {', '.join(INDICES)}, or a formula as 'NAME=(nir-red)/(nir+red)'")
    # These would give a layer or a series the name of another.
    if name in (*INDICES, *BANDS, LST, "all", "count", "edited", "functions"):
        raise InputError(f"The name {name} is taken, and cannot be given to a formula", "Choose another.")
    spelled, program = parse_formula(formula)
    return FormulaIndex(name, f"index {spelled}", Form.PROGRAM, {}, {}, program=program)


def indices_among(setting: str | Sequence[str]) -> dict[str, BaseIndex]:
    """Give the indices that the setting `index` holds, by name. Temperature is not one."""
    texts = [setting] if isinstance(setting, str) else setting
    return {index.name: index for index in (index_for(text) for text in texts if text != LST)}


def check_names(texts: Iterable[str]) -> None:
    """Refuse two formulas with one name, whose products would replace each other."""
    names = [text.partition("=")[0] for text in set(texts)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two formulas are called {twice[0]}", "Give each its own name.")
