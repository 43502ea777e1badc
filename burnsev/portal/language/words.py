"""Phrases, numbers and burnsev's own messages, in one language.

LANGUAGE.json has the pages' phrases, and LANGUAGE-messages.json the sentences of products and runs.
"""

import json
import re
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from fastapi import Request

from burnsev.portal.language.plain import plain_sentences

LANGUAGES = {"en": "English", "pt": "Português"}

_PLACE = re.compile(r"\\\{(\w+)\\\}")


@cache
def phrases(name: str) -> dict[str, str]:
    """Load a file of translations, keyed by their English. English itself has none."""
    file = files(__package__).joinpath(f"{name}.json")
    return json.loads(file.read_bytes()) if file.is_file() else {}


@cache
def _patterns(language: str) -> list[tuple[re.Pattern[str], str]]:
    known = phrases(f"{language}-messages")
    return [(re.compile(_PLACE.sub(r"(?P<\1>.+?)", re.escape(text))), known[text]) for text in known]


@dataclass(frozen=True)
class Words:
    """A language. Called with an English phrase, it translates that and fills its {places}."""

    language: str = "en"

    @classmethod
    def of(cls, request: Request) -> "Words":
        """Choose the language by the query, then the cookie, then Accept-Language, and else English."""
        accepted = (
            part.strip()[:2].lower() for part in request.headers.get("accept-language", "").split(",")
        )
        wishes = request.query_params.get("lang"), request.cookies.get("lang"), *accepted
        return cls(next((wish for wish in wishes if wish in LANGUAGES), None) or "en")

    def __call__(self, text: str, /, **values: object) -> str:
        translated = phrases(self.language).get(text, text)
        return translated.format(**values) if values else translated

    def number(self, value: float, digits: int = 0) -> str:
        """Write a number with so many decimals, and its thousands set apart."""
        text = f"{value:z,.{digits}f}"
        return text.translate(str.maketrans(",.", "\u00a0,")) if self.language == "pt" else text

    def read_number(self, text: str) -> float:
        """Read a number as `number` writes it, or as people type it. Raise ValueError if it is none."""
        text = re.sub(r"\s|%|ha$", "", text.strip().lower()).replace("\N{MINUS SIGN}", "-")
        thousands, point = ",." if self.language == "en" else ".,"
        is_grouped = re.fullmatch(rf"[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{point}]\d*)?", text)
        return float((text.replace(thousands, "") if is_grouped else text).replace(",", "."))

    def message(self, text: object) -> str:
        """Word a product's or a run's message for a page. A sentence with no translation stays English."""
        return " ".join(map(self._sentence, plain_sentences(str(text))))

    def _sentence(self, text: str) -> str:
        for pattern, translated in _patterns(self.language):
            if found := pattern.fullmatch(text):
                parts = found.groupdict().items()
                return translated.format(**{name: self._part(name, part) for name, part in parts})
        return text

    def _part(self, name: str, text: str) -> str:
        if name in ("why", "side"):
            return self._sentence(text)
        return text.replace(".", ",") if re.fullmatch(r"-?\d+\.\d+", text) else text
