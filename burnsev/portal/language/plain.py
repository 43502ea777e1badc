"""burnsev's messages without the flags, settings and commands that a page's reader cannot use."""

import html
import re

# A setting as a message, a stored run, a service's config and the first release's products spell it.
_SETTING = re.compile(
    r"`(?P<own>[a-z][a-z0-9_]*)(?:=[^`]*)?`"
    r"|“(?P<worded>[a-z][a-z0-9_]*)(?: = [^”]*)?”"
    r"|(?<!\w)'(?:products\[\]\.(?:settings\.)?|dask\.|reading\.)(?P<key>[a-z_]+)(?:: [^']*)?'"
    r"|(?<![\w-])--(?:set )?(?P<flag>[a-z][a-z0-9_-]*)(?:=\S*\w)?"
)
_COMMAND = re.compile(r"`burnsev [^`]*`|\bburnsev (?:map|index|fires|mosaic|export|validate)\b")
# As earlier releases' products have it.
_RUN_AGAIN = re.compile(r" Run this again[^.<]*\.|(?<=Provisional): run this again[^.<]*")
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z0-9`“'-])")

# The settings for which a page has a field.
_FIELDS = {
    "start": "the start",
    "end": "the end",
    "sensor": "satellite",
    "crs": "the coordinate system",
    "class_field": "the column of classes",
}


def without_flags(message: str) -> str:
    """Put a message's settings into words, and leave out any later sentence that needs the command line."""
    kept = []
    for number, sentence in enumerate(_SENTENCE_END.split(_RUN_AGAIN.sub("", message).strip())):
        names = {_name(found) for found in _SETTING.finditer(sentence)}
        if not number or not (names - _FIELDS.keys() or _COMMAND.search(sentence)):
            worded = _SETTING.sub(_in_words, _COMMAND.sub("burnsev", sentence))
            kept.append(worded[:1].upper() + worded[1:] if _SETTING.match(sentence) else worded)
    return " ".join(kept)


def _name(found: re.Match[str]) -> str:
    return found[found.lastgroup or 0].replace("-", "_")


def _in_words(found: re.Match[str]) -> str:
    return _FIELDS.get(name := _name(found)) or name.replace("_", " ")


def report_without_flags(page: bytes) -> bytes:
    """Reword the warnings of a stored report that name a flag, as the first release's do."""

    def reworded(found: re.Match[str]) -> str:
        return html.escape(without_flags(html.unescape(found[0])))

    text = _RUN_AGAIN.sub("", page.decode(errors="replace"))
    return re.sub(r"(?<=<li>)[^<]*(?<![\w-])--[a-z][^<]*(?=</li>)", reworded, text).encode()
