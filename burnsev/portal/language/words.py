"""Phrases, numbers and burnsev's notices, in one language.

LANGUAGE.po has the pages' phrases by their English, and the notices by their codes in the context "notice".
en.po has only the notices that a page words otherwise than the command line does.
"""

import re
import string
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

from babel import numbers
from babel.messages.pofile import read_po
from fastapi import Request

from burnsev.io.tables import cells
from burnsev.notices import Notice, as_sentence
from burnsev.portal.language.plain import without_flags

LANGUAGES = {"en": "English", "pt": "Português"}
_LOCALES = {"en": "en", "pt": "pt_PT"}

_PHRASES = ("side", "what")  # The values of a notice that are words of ours.


@cache
def translations(language: str, context: str | None = None) -> dict[str, str]:
    """Load a language's phrases, or its notices."""
    with files(__package__).joinpath(f"{language}.po").open("rb") as file:
        return {str(each.id): str(each.string) for each in read_po(file) if each.context == context}


@dataclass(frozen=True)
class Words(string.Formatter):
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
        translated = translations(self.language).get(text, text)
        return translated.format(**values) if values else translated

    def format_field(self, value: Any, format_spec: str) -> str:
        """Write a value, and a number with the language's own separators."""
        text, locale = format(value, format_spec), _LOCALES[self.language]
        symbols = {ord(","): numbers.get_group_symbol(locale), ord("."): numbers.get_decimal_symbol(locale)}
        return text.translate(symbols) if isinstance(value, int | float) else text

    def number(self, value: float, digits: int = 0) -> str:
        """Write a number with so many decimals, and its thousands set apart."""
        return self.format_field(float(value), f"z,.{digits}f")

    def read_number(self, text: str) -> float:
        """Read a number as `number` writes it, or as people type it. Raise ValueError if it is none."""
        mark = numbers.get_decimal_symbol(_LOCALES[self.language])
        if (value := cells.number(re.sub(r"\s|%|ha$", "", text.strip().lower()), mark)) is None:
            raise ValueError(text)
        return value

    def message(self, *notices: str) -> str:
        """Word notices for a page. Text that has no code, as an earlier release stored it, stays English."""
        return without_flags(" ".join(as_sentence(self._worded(Notice.of(each))) for each in notices if each))

    def _worded(self, notice: Notice) -> str:
        values = {name: self._value(name, value) for name, value in notice.values.items()}
        try:
            return self.format(translations(self.language, "notice")[notice.code], **values)
        except (KeyError, TypeError):  # Another release stored it, with other values.
            return notice

    def _value(self, name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return self._worded(Notice.worded(**value))
        return self(value) if name in _PHRASES else value
