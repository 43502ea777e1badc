"""Finding which band of which of the user's files is which, and the day that they were taken."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import combinations

from shapely.geometry.base import BaseGeometry

from burnsev.errors import InputError, listed, redact
from burnsev.io import net
from burnsev.io.files import File
from burnsev.io.rasters import reader

_COLOURS = ("blue", "green", "red", "nir", "swir1", "swir2")
# Each kind of QA band is named as its rule is. Sentinel-2's QA60 knows only clouds.
QA_BANDS = ("scl", "qa_pixel", "fmask", "qa60")
_SPELLINGS = {"nir08": "nir", "nearinfrared": "nir", "swir22": "swir2", "swir16": "swir1"}
_SPELLINGS |= {name.replace("_", ""): name for name in (*_COLOURS, "coastal", *QA_BANDS)}

# What each instrument's band numbers stand for. Of two for one colour, the first is better.
_NUMBERS = {
    "msi": {"2": "blue", "3": "green", "4": "red", "8a": "nir", "8": "nir", "11": "swir1", "12": "swir2"},
    "oli": dict(zip("234567", _COLOURS, strict=True)),
    "tm": dict(zip("123457", _COLOURS, strict=True)),
}
_INSTRUMENTS = {
    "oli": r"l[co]0?[89]|landsat.?[89]|hls\.l30",
    "tm": r"lt0?[45]|le0?7|landsat.?[457]",
    "msi": r"s2[a-d]?|sentinel.?2|hls\.s30|t\d\d[c-x][a-z]{2}",
}
_LABEL = re.compile(r"(?<![a-z\d])(?:b|band.?)0?(8a|\d\d?)(?![a-z\d])")
_DAY = re.compile(r"(?<!\d)((?:19[789]|20\d)\d)(?:([-_.]?)(\d\d)\2(\d\d)(?:\d{6})?|(\d{3})(?=T\d{6}))(?!\d)")
# A TIFF's own DateTime is when it was saved, so it is not among these.
_DAY_TAG = re.compile(r"acqui|sensing|time_start|start_time|^date(time)?$", re.IGNORECASE)


@dataclass(frozen=True)
class FileBand:
    """One band of one of the user's files, with what the file states of it."""

    file: File
    number: int
    label: str  # Its description, or else the name of a file that has no other band.
    dtype: str
    shape: tuple[int, int]
    scale: float
    offset: float
    has_mask: bool
    tags: Mapping[str, str]

    @property
    def name(self) -> str:
        """The file's name, with no folder or query."""
        return net.base_name(self.file.href)

    @property
    def layer(self) -> int | str:
        """What the reader is to be asked for."""
        return f"{reader.MASKED}{self.number}" if self.has_mask else self.number


def parse_bands(text: str, setting: str = "bands") -> dict[str, int]:
    """Parse a setting such as "nir=4,swir2=6" into band numbers counted from 1."""
    bands = {}
    for pair in filter(str.strip, text.split(",")):
        name, _, number = (part.strip().lower() for part in pair.partition("="))
        if not (known := _spelled(name)) or not number.isdecimal():
            raise InputError(
                f"Cannot read {pair!r} in `{setting}`",
                f"Write it as nir=4,swir2=6, counting from 1. A QA band is {' or '.join(QA_BANDS)}.",
            )
        bands[known] = int(number)
    return bands


def _spelled(text: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[\W_]", "", text.lower()))


def by_ground(files: Sequence[File]) -> list[list[File]]:
    """Group files by the ground that they show. Each group is a tile, with one file or one for each band."""
    if len(files) == 1:
        return [list(files)]
    groups: list[tuple[BaseGeometry, list[File]]] = []
    for file in files:
        own = reader.header(file).grid.footprint
        shared = (group for ground, group in groups if (ground & own).area > min(ground.area, own.area) / 2)
        if (group := next(shared, None)) is None:
            groups.append((own, group := []))
        group.append(file)
    return [group for _, group in groups]


def bands_in(files: Sequence[File]) -> list[FileBand]:
    """List the bands of the files, one file after another."""
    from burnsev.io.rasters import gdal

    bands = []
    for file in files:
        with gdal.open_dataset(file) as dataset:
            for at, description in enumerate(dataset.descriptions):
                name = net.base_name(file.href) if len(files) > 1 else ""
                label = (description or "").strip()
                if dataset.count == 1 and not (_spelled(label) or _LABEL.search(label.lower())):
                    label = name
                stated = dataset.dtypes[at], dataset.shape, dataset.scales[at], dataset.offsets[at]
                has_mask = gdal.has_mask(dataset, at + 1)
                bands.append(FileBand(file, at + 1, label, *stated, has_mask, dataset.tags()))
    return bands


def described(bands: Sequence[FileBand]) -> dict[str, int]:
    """Number the bands whose descriptions or file names leave no doubt, from 1."""
    labels = [band.label.lower() for band in bands]
    numbers = _label_numbers(bands)
    found: dict[str, int] = {}
    for at, label in enumerate(labels, 1):
        words = re.findall(r"qa_pixel|swir[ _]?\d+|[a-z\d]+", label)
        if name := _spelled(label) or next(filter(None, map(_spelled, reversed(words))), None):
            found.setdefault(name, at)
    # "Band 1", "Band 2" and so on only count a stack's layers.
    is_counted = numbers == [str(n) for n in range(1, len(bands) + 1)] and "sr_" not in labels[0]
    for number, name in _NUMBERS.get("" if is_counted else instrument_of(bands), {}).items():
        if number in numbers:
            found.setdefault(name, numbers.index(number) + 1)
    return found


def _label_numbers(bands: Sequence[FileBand]) -> list[str]:
    return [(_LABEL.findall(band.label.lower()) or [""])[-1] for band in bands]


def instrument_of(bands: Sequence[FileBand]) -> str:
    """Tell from their names whose bands these are: "msi", "oli", "tm", or "" if nothing says."""
    if {"8a", "12"} & set(_label_numbers(bands)):
        return "msi"
    names = " ".join(f"{band.name} {band.label}" for band in bands).lower()
    for instrument, pattern in _INSTRUMENTS.items():
        if re.search(rf"(?<![a-z\d])({pattern})(?![a-z\d])", names):
            return instrument
    # In Collection 2, only OLI has an SR_B6. TM's sixth is thermal.
    if "sr_b6" in names:
        return "oli"
    return "tm" if all(f"sr_b{n}" in names for n in "123457") else ""


def numbered(
    bands: Sequence[FileBand], given: Mapping[str, int], needed: Sequence[str], setting: str
) -> dict[str, int]:
    """Number every band that is known, and raise unless the `needed` ones are. `given` overrules the
    files.
    """
    shown = listed(list(dict.fromkeys(redact(band.file.href) for band in bands)))
    found = {name: at for name, at in described(bands).items() if at not in given.values()} | dict(given)
    found = {name: at for name, at in found.items() if at or name not in QA_BANDS}
    for name in needed:
        if name not in found and len(bands) in (3, 4, 8) and "swir" in name and "nir" in found:
            raise InputError(
                f"Nothing says which band of {shown} is {name}",
                f"Give it, as in `{setting}=nir=4,swir2=6`. Every index needs swir2, so imagery with no "
                "shortwave infrared, such as Planet's or a drone's, cannot be mapped.",
            )
        if name not in found:
            raise InputError(
                f"Nothing says which band of {shown} is {name}",
                f"Give each, counting from 1, as in `{setting}=nir=4,swir2=6,red=3`.",
            )
    for name, at in found.items():
        if not 1 <= at <= len(bands) and name in (*needed, *QA_BANDS):
            raise InputError(
                f"{shown} has no band {at} for {name}: its bands are 1 to {len(bands)}",
                f"Correct `{setting}`, counting from 1.",
            )
    for a, b in combinations(needed, 2):
        if found[a] == found[b]:
            raise InputError(f"`{setting}` gives {a} and {b} the same band", "Name two different bands.")
    return {name: at for name, at in found.items() if 1 <= at <= len(bands)}


def contradictions(bands: Sequence[FileBand], given: Mapping[str, int]) -> dict[str, str]:
    """Give the description of each band that was given as one thing and is described as another."""
    found = described(bands)
    return {
        name: bands[at - 1].label
        for name, at in given.items()
        if 1 <= at <= len(bands)
        and at != found.get(name)
        and (name in found or at in found.values())
        and not (name == "nir" and re.search(r"b0?8|nir", bands[at - 1].label.lower()))  # It has two.
    }


def days_taken(pre: FileBand, post: FileBand) -> tuple[date | None, date | None]:
    """Find the day of each file, in its tags or its name. A day in both names is the fire's, or a
    release's.
    """
    before, after = _days_in(pre.name), _days_in(post.name)
    return (
        _tagged_day(pre) or next((day for day in before if day not in after), None),
        _tagged_day(post) or next((day for day in after if day not in before), None),
    )


def _tagged_day(band: FileBand) -> date | None:
    for key, value in band.tags.items():
        if _DAY_TAG.search(key):
            if re.fullmatch(r"\d{12,13}", value):  # Earth Engine's milliseconds.
                return datetime.fromtimestamp(int(value) / 1000, UTC).date()
            if days := _days_in(value):
                return days[0]
    return None


def _days_in(text: str) -> list[date]:
    days = []
    for year, _, month, day, of_year in _DAY.findall(text):
        with suppress(ValueError):
            first = date(int(year), int(month or 1), int(day or 1))
            days.append(first + timedelta(int(of_year or 1) - 1))
    return days
