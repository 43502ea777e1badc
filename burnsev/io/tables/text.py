"""Users' text, in whichever encoding it was saved."""

import re
from pathlib import Path
from typing import TextIO

import chardet

# What Windows, spreadsheets and GIS programs save in. Rarer encodings would only win wrongly in short files.
_ENCODINGS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp866", "cp874"),
    *("cp932", "cp949", "gb18030", "big5"),
)
_SAMPLE_BYTES = 8 << 20
# A table's numbers and English headings say nothing of its names' language, and would drown them.
_PLAIN_WORDS = re.compile(rb'(?<![^\s,;|"])[!-~]{1,200}[\s,;|"]')


def encoding_of(content: bytes, source: str, notes: list[str]) -> str:
    """Name the encoding of some text. One that is not Unicode is a guess, which is added to `notes`."""
    telling = _PLAIN_WORDS.sub(b"", content[:_SAMPLE_BYTES])
    guesses = chardet.detect_all(
        telling, ignore_threshold=True, max_bytes=_SAMPLE_BYTES, include_encodings=_ENCODINGS
    )
    # Left to itself, it takes many French files for Central European.
    best = max(
        guesses, key=lambda guess: guess["confidence"] * (2 if guess["encoding"] == "Windows-1252" else 1)
    )
    found = (best["encoding"] or "ascii").replace("ascii", "utf-8")
    if not found.lower().startswith("utf"):
        notes.append(
            f"{source} does not state its encoding, and was read as {found}. If its names look wrong, save "
            "it as UTF-8. A file of fires also takes `encoding`."
        )
    return found


def decoded(content: bytes) -> str:
    """Give bytes as text."""
    return content.decode(encoding_of(content, "", []), "replace")


def open_text(path: Path, source: str, notes: list[str], encoding: str | None = None) -> TextIO:
    """Open a text file in the `encoding` that the user gave, or else in the one that its bytes show."""
    with path.open("rb") as file:
        return path.open(encoding=encoding or encoding_of(file.read(_SAMPLE_BYTES), source, notes))
