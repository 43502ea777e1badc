"""Legends: the published severity class schemes, and the codes of the mask. A new scheme is a new row."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

from burnsev.core.names import unaccented
from burnsev.errors import InputError


@dataclass(frozen=True)
class Category:
    """One entry of a legend: a raster's value, with its name, title and colour."""

    value: int
    name: str
    title: str
    colour: str  # RRGGBB

    @property
    def rgb(self) -> tuple[int, ...]:
        return tuple(bytes.fromhex(self.colour))


@dataclass(frozen=True)
class Scheme:
    """A set of severity classes, and the breaks between them."""

    name: str
    title: str
    index: str  # The layer that the breaks apply to.
    breaks: tuple[float, ...]
    categories: tuple[Category, ...]

    @property
    def text(self) -> str:
        """The text from which `scheme_for` makes this scheme."""
        numbers = ",".join(map(str, self.breaks))
        if self.name in _LOCAL:
            return f"{self.name}:{self.index}:{numbers}"
        if self.name != "custom":
            return self.name if self.breaks == SCHEMES[self.name].breaks else f"{self.name}:{numbers}"
        return ("" if self.index == "dnbr" else f"{self.index}:") + numbers

    @property
    def ranges(self) -> list[str]:
        """Each class's range of the index, in words."""
        return self.ranges_in(str.format)

    def ranges_in(self, words: Callable[..., str]) -> list[str]:
        """Give the `ranges` by a function that translates a phrase and fills it in."""
        between = [words("{low:g} to {high:g}", low=low, high=high) for low, high in pairwise(self.breaks)]
        texts = (
            words("up to {high:g}", high=self.breaks[0]),
            *between,
            words("over {low:g}", low=self.breaks[-1]),
        )
        return [text.replace("-", "\N{MINUS SIGN}") for text in texts]

    @property
    def regrowth(self) -> int:
        """How many of the first classes lie wholly below 0. A scheme of four has none."""
        return 0 if len(self.categories) == len(FOUR) else sum(limit < 0 for limit in self.breaks)

    @property
    def four_breaks(self) -> tuple[float, ...]:
        """The breaks between the four usual classes, as far as this scheme has them."""
        own = {
            high: limit
            for (low, high), limit in zip(pairwise(self.in_four), self.breaks, strict=True)
            if low < high
        }
        return tuple(own.get(n, usual) for n, usual in enumerate(_USUAL_BREAKS[self.index], 2))

    def summed_in_four(self, areas: Iterable[float]) -> dict[str, float]:
        """Sum an area for each of its classes into one for each of the four usual classes, by name."""
        pairs = list(zip(self.in_four, areas, strict=True))
        return {each.name: round(sum(ha for own, ha in pairs if own == each.value), 3) for each in FOUR}

    def as_four(self) -> "Scheme":
        """Give the four usual classes, with this scheme's breaks between them."""
        return _scheme(ADJUSTED, _LOCAL[ADJUSTED], self.index, self.four_breaks, _FOUR)

    @property
    def in_four(self) -> tuple[int, ...]:
        """For each class, the value of the one in `FOUR` that it counts as.

        Four classes, after any of regrowth, map straight. Others go by name, or else by their middle.
        """
        if len(self.categories) - self.regrowth == len(FOUR):
            return (1,) * self.regrowth + (1, 2, 3, 4)
        if self.name != "custom":
            return tuple(four_by_name(category.name) or 1 for category in self.categories)
        middles = self.breaks[0], *((a + b) / 2 for a, b in pairwise(self.breaks)), self.breaks[-1] + 1e-9
        return tuple(1 + bisect_left(_USUAL_BREAKS[self.index], middle) for middle in middles)


OUTSIDE = Category(0, "outside", "Outside the fire", "ffffff")
VALID = Category(1, "valid", "Valid", "4d9221")
NO_OBSERVATION = Category(2, "no_clear_look", "No clear observation", "8e8e99")
WATER = Category(3, "water", "Water", "4a90d9")
SHORT_HISTORY = Category(4, "short_history", "Too short a history", "c2a5cf")
NO_NEIGHBOUR = Category(5, "no_neighbour", "Too few unburned neighbours", "762a83")
MASK = (OUTSIDE, VALID, NO_OBSERVATION, WATER)
SERIES_MASK = (*MASK, SHORT_HISTORY, NO_NEIGHBOUR)

# Why a measure of recovery has a value, or has none.
REASONS = (
    VALID,
    Category(2, "missing_year", "A year that could change it was not seen", "8e8e99"),
    WATER,
    Category(4, "no_target", "No level from before the fire, or one near 0", "c2a5cf"),
    Category(5, "small_fall", "The index hardly changed", "d3e4cd"),
    Category(6, "not_yet", "Not recovered in the years so far", "d7301f"),
    Category(7, "too_early", "Its years have not passed", "fee391"),
    Category(8, "other_fire", "Another fire cut its series", "67001f"),
)

MAX_BREAKS = 50

_CALIBRATED, ADJUSTED = "cbi", "four"
_LOCAL = {_CALIBRATED: "Local breaks, at CBI 0.1, 1.25 and 2.25", ADJUSTED: "Adjusted breaks"}
# BARC's, Miller and Thode's, and those of Parks et al. 2014.
_USUAL_BREAKS = {"dnbr": (0.105, 0.275, 0.66), "rdnbr": (0.069, 0.316, 0.641), "rbr": (0.035, 0.13, 0.298)}
INDEX_TITLES = {"dnbr": "dNBR", "rdnbr": "RdNBR", "rbr": "RBR"}
# The layers that breaks can apply to, and how large each can be.
_CLASSED = {"dnbr": 2, "rdnbr": 64, "rbr": 2}

# From pale to dark, so that the order survives colour blindness and a grey printer.
_COLOURS = {
    "High regrowth": "01665e",
    "Low regrowth": "5ab4ac",
    "Unburned": "d3e4cd",
    "Low": "fee391",
    "Moderate-low": "fe9929",
    "Moderate": "fe9929",
    "Moderate-high": "d7301f",
    "High": "67001f",
    "Very high": "67001f",
}
_FOUR = ("Unburned", "Low", "Moderate", "High")
_RAMP = ("d3e4cd", "fee391", "fe9929", "d7301f", "67001f")


def _scheme(name: str, title: str, index: str, breaks: tuple[float, ...], titles: tuple[str, ...]) -> Scheme:
    colours = list(_RAMP) if "Very high" in titles else [_COLOURS[text] for text in titles]
    colours[1:1] = ["ffffcc"] * ("Very low" in titles)
    categories = tuple(
        Category(value, text.lower().replace(" ", "_").replace("-", "_"), text, colour)
        for value, (text, colour) in enumerate(zip(titles, colours, strict=True), 1)
    )
    return Scheme(name, title, index, breaks, categories)


_USGS = ("High regrowth", "Low regrowth", "Unburned", "Low", "Moderate-low", "Moderate-high", "High")
_SEVERUSPT = ("Unburned", "Very low", "Low", "Moderate", "High", "Very high")
_BOTELLA = "Botella-Martínez and Fernández-Manso 2017"

SCHEMES = {
    row[0]: _scheme(*row)
    for row in (
        ("usgs", "USGS (Key and Benson 2006)", "dnbr", (-0.25, -0.1, 0.1, 0.27, 0.44, 0.66), _USGS),
        ("effis", "EFFIS", "dnbr", (0.1, 0.256, 0.42, 0.66), (*_FOUR, "Very high")),
        ("miller-thode", "Miller and Thode 2007", "rdnbr", (0.069, 0.316, 0.641), _FOUR),
        ("miller-thode-dnbr", "Miller and Thode 2007", "dnbr", (0.041, 0.176, 0.366), _FOUR),
        ("parks", "Parks et al. 2014", "rbr", (0.035, 0.13, 0.298), _FOUR),
        ("botella-martinez", _BOTELLA, "dnbr", (0.16, 0.26, 0.481), _FOUR),
        ("botella-martinez-rdnbr", _BOTELLA, "rdnbr", (0.23, 0.475, 0.835), _FOUR),
        ("severuspt", "SeverusPT's national classes", "rbr", (0, 0.1455, 0.275, 0.3801, 0.49), _SEVERUSPT),
        ("barc", "BARC (British Columbia)", "dnbr", (0.105, 0.275, 0.66), _FOUR),
    )
}
FOUR = SCHEMES["barc"].categories
_ALIASES = {"miller-thode-rdnbr": "miller-thode", "botella-martinez-dnbr": "botella-martinez"}


def four_by_name(name: str) -> int | None:
    """Give the value of the class in `FOUR` that a class of this name counts as, if any."""
    words = {"regrowth": 1, "green": 1, "unburn": 1, "moderate": 3, "low": 2, "high": 4}
    return next((value for word, value in words.items() if word in name), None)


def calibrated(index: str, breaks: tuple[float, ...]) -> str:
    """Write the text of the scheme whose breaks stand for those of CBI."""
    return f"{_CALIBRATED}:{index}:{','.join(map(str, breaks))}"


def _published(name: str) -> Scheme | None:
    key = unaccented(name).strip().lower().replace("_", "-").replace(" ", "-").replace("-and-", "-")
    return SCHEMES.get(_ALIASES.get(key, key))


def scheme_for(text: str) -> Scheme:
    """Give a published scheme by its name, or make one from breaks.

    Breaks are written as "0.1,0.3,0.6" for dNBR, as "rbr:0.05,0.3" for another layer, and as
    "barc:0.1,0.3,0.6" to move those of a published scheme.
    """
    if scheme := _published(text):
        return scheme
    prefix, _, numbers = text.strip().lower().rpartition(":")
    moved = _published(prefix)
    kind, _, index = (moved.index if moved else prefix or "dnbr").rpartition(":")
    try:
        breaks, most = tuple(float(part) for part in numbers.split(",")), _CLASSED[index]
        if kind and (kind not in _LOCAL or len(breaks) != len(_FOUR) - 1):
            raise ValueError(kind)
    except (ValueError, KeyError):
        raise InputError(
            f"Unknown class scheme {text!r}",
            f"Choose from {', '.join(SCHEMES)}, or give dNBR breaks such as 0.1,0.27,0.66.",
        ) from None
    if not all(math.isfinite(limit) and abs(limit) <= most for limit in breaks):
        whose = "dNBR" if index == "dnbr" else "the index"
        raise InputError(
            f"The breaks {text} lie outside {whose}'s range", "Give them unscaled: 0.27, not 270."
        )
    if len(breaks) > MAX_BREAKS or any(low >= high for low, high in pairwise(breaks)):
        raise InputError(f"The breaks {text} cannot be used", f"Give up to {MAX_BREAKS}, in rising order.")
    if moved and len(breaks) != len(moved.breaks):
        raise InputError(
            f"{moved.name} has {len(moved.breaks)} breaks, and {text} gives {len(breaks)}",
            f"Its own are {','.join(map(str, moved.breaks))}.",
        )
    if moved:
        title = f"The classes of {moved.title}, with other breaks"
        return moved if breaks == moved.breaks else replace(moved, title=title, breaks=breaks)
    if kind:
        return _scheme(kind, _LOCAL[kind], index, breaks, _FOUR)
    categories = tuple(
        Category(n + 1, f"class_{n + 1}", f"Class {n + 1}", blend(n / len(breaks)))
        for n in range(len(breaks) + 1)
    )
    return Scheme("custom", "Custom breaks", index, breaks, categories)


def with_usual_names(text: str) -> str:
    """Give the text of a user's scheme, in which three breaks of their own divide the four usual classes."""
    scheme = scheme_for(text)
    return scheme.as_four().text if scheme.name == "custom" and len(scheme.categories) == len(FOUR) else text


def blend(share: float) -> str:
    """Give the colour that lies a share of the way from unburned to high."""
    position = share * (len(_RAMP) - 1)
    step = min(int(position), len(_RAMP) - 2)
    low, high = (bytes.fromhex(colour) for colour in _RAMP[step : step + 2])
    return bytes(round(a + (b - a) * (position - step)) for a, b in zip(low, high, strict=True)).hex()
