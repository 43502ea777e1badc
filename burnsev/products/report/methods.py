"""The paragraph of methods at the end of a report, which an author can paste."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from burnsev.core import classes
from burnsev.imagery.sensors.registry import SENSORS
from burnsev.products import publications as papers
from burnsev.products.properties import FireProperties
from burnsev.products.record import Record
from burnsev.version import __version__

_OFFSETS = {
    "matched": "Seasonal change was removed pixel by pixel, with a regression on nearby unburned control "
    f"pixels of like cover (after {papers.VERAVERBEKE.cited_as}).",
    "ring": "Seasonal change was removed by subtracting the change in an unburned ring of {ring_width_m:g} m "
    "around the fire.",
    "none": "No offset was subtracted.",
}


class Methods(NamedTuple):
    """A paragraph, and the papers that it cites."""

    text: str
    references: Sequence[papers.Paper]

    @classmethod
    def of(cls, sentences: Iterable[str], known: Iterable[papers.Paper]) -> "Methods":
        """Join sentences, and keep those of the `known` papers that they cite."""
        text = " ".join(filter(None, sentences))
        return cls(text, sorted({paper for paper in known if paper.cited_as in text}))


def of_fire(record: Record, pixels: str, offset: float = 0) -> Methods:
    """Describe how one fire was mapped. `pixels` words its grid, and `offset` is what was subtracted."""
    own, before, after = record.settings, len(record.days("pre")), len(record.days("post"))
    imagery = f"{record.imagery} imagery" if record.catalog else "the authors' own imagery"
    windows = (
        f"Clear observations came from {before} days in {record.pre_window} and {after} in "
        f"{record.post_window}."
        if record.pre_window and before and after
        else ""
    ).replace("/", " to ")
    season = (
        _OFFSETS.get(str(own.get("offset")), "An offset of {offset} was subtracted.").format(**own)
        if record.scheme
        else ""
    )
    if record.says("no_offset") or (own.get("offset") == "ring" and not offset):
        season = _OFFSETS["none"]
    sentences = [
        f"Burn severity was mapped with burnsev {__version__} from {imagery} ({pixels}),",
        f"{_by_method(record)}.",
        f"The measure is {record.description}." if record.description else "",
        windows,
        "Cloud, shadow and snow were masked with the provider's quality band."
        if all(scene.has_qa for scene in record.scenes)
        else "Not every scene had a cloud mask.",
        f"Illumination was corrected for terrain ({papers.VERAVERBEKE.cited_as})."
        if own.get("terrain")
        else "",
        season,
        "The perimeter was found from the imagery." if own.get("delineate") else "",
        *_classes(record),
        "The classes were then adjusted by an analyst." if record.classified_from else "",
        "The layers were then edited." if record.edited_from else "",
    ]
    return Methods.of(sentences, papers.papers_behind(record))


def of_fires(own: FireProperties, joining: str) -> Methods:
    """Describe maps of many fires that were made as `own` was. `joining` says what was made of them."""
    imagery = f"{SENSORS[own.sensor].title} imagery" if own.sensor in SENSORS else "the authors' own imagery"
    first = f"Each fire was mapped with burnsev {__version__}, mainly from {imagery}, {_by_method(own)}."
    return Methods.of([first, *_classes(own), joining], papers.papers_behind(own))


def _by_method(own: FireProperties) -> str:
    paper = papers.method_paper(own)
    name = f"{own.method} method" + f" and its {own.preset} preset" * (own.preset != own.method)
    return f"by its {name}" + (f" (after {paper.cited_as})" if paper else "")


def _classes(own: FireProperties) -> list[str]:
    if not (scheme := papers.scheme_of(own)):
        return []
    paper = papers.OF_SCHEMES.get(scheme.name)
    breaks = ", ".join(f"{each:g}" for each in scheme.breaks)
    source = paper.cited_as if paper else scheme.title.replace(" (", ", ").rstrip(")")
    return [
        f"The indices are dNBR ({papers.KEY_BENSON.cited_as}), RdNBR ({papers.MILLER_THODE.cited_as}) and "
        f"RBR ({papers.PARKS_2014.cited_as}).",
        f"{classes.INDEX_TITLES[scheme.index]} was classed at {breaks} ({source}).",
    ]
