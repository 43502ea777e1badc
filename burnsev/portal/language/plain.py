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
_SENTENCE_END = re.compile(r"(?<=[.!?])\s+(?=[A-Z0-9`“'-])")

# The settings for which a page has a field.
_FIELDS = {
    "start": "the start",
    "end": "the end",
    "sensor": "satellite",
    "crs": "the coordinate system",
    "class_field": "the column of classes",
}
# Sentences that name a setting, and still have something to tell.
_REWORDED = {
    r"`pre` and `post` may be swapped.*": "The images from before and after, or their bands, may be swapped.",
    r"Check the outline and dates, widen .*": "Check the outline and the dates, or try another satellite.",
    r"The window is still open: run this again.*": "More imagery is still to come.",
    r"If they are right, run this again a few days.*": "If they are right, the imagery is still to come.",
    r"A burn that leaves little char can be missed: .*": "A burn that leaves little char can be missed, "
    "unless its outline is given as exact.",
    r"If it is, keep one with .*": "If it is, a manager can merge them.",
    r"If 3 is high, give .*": "If 3 is high, say that the column holds CBI.",
    r"Give `x_field` and `y_field` two of .*": "Head them longitude and latitude, or easting and northing.",
    r"Give `date_order.*": "Write the dates as YYYY-MM-DD.",
}


def plain_sentences(message: str) -> list[str]:
    """Split a message into sentences that a page can show.

    The first gives the cause, and always stays. A later one is left out if it needs the command line.
    """
    kept = []
    for number, sentence in enumerate(_SENTENCE_END.split(message.strip())):
        sentence = next((new for old, new in _REWORDED.items() if re.fullmatch(old, sentence)), sentence)
        names = {_name(found) for found in _SETTING.finditer(sentence)}
        if not number or not (names - _FIELDS.keys() or _COMMAND.search(sentence)):
            worded = _SETTING.sub(_in_words, _COMMAND.sub("burnsev", sentence))
            kept.append(worded[:1].upper() + worded[1:] if _SETTING.match(sentence) else worded)
    return kept


def _name(found: re.Match[str]) -> str:
    return found[found.lastgroup or 0].replace("-", "_")


def _in_words(found: re.Match[str]) -> str:
    return _FIELDS.get(name := _name(found)) or name.replace("_", " ")


def report_without_flags(page: bytes) -> bytes:
    """Reword the warnings of a stored report that name a flag, as the first release's do."""

    def reworded(found: re.Match[str]) -> str:
        return html.escape(" ".join(plain_sentences(html.unescape(found[0]))))

    text = page.decode(errors="replace")
    return re.sub(r"(?<=<li>)[^<]*(?<![\w-])--[a-z][^<]*(?=</li>)", reworded, text).encode()
