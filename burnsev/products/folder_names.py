"""The removal of local folders' names from a sentence that is to be published.

A folder's name may hold spaces, so nothing marks where a path begins or ends. The disk is asked first. Where
it cannot tell, some of the sentence's own words may go too.
"""

import os
import re

_GAP = "…"
_KINDS = (
    "tiff?|jp2|img|vrt|hdf|h5|nc|zarr|zip|tar|t?gz|json|geojsonl?|gpkg|gdb|fgb|shp|dbf|shx|prj|km[lz]|gpx|gml|xml"
    "|csv|tsv|txt|wkt|xlsx?|ods|(?:geo)?parquet|ya?ml|toml"
)
_URL = r"(?P<url>\b(?!file:)[a-z][a-z0-9+]*://\S*|(?<=url: )\S+)"
_ROOT = r"""(?<![^\s'"(\[=`“])(?:file://|~)?(?:/(?=\S)|[A-Z]:[\\/]|\\\\)"""
_NAME = rf"(?P<name>(?:(?![:.] )[^/\\\n])+?\.(?i:{_KINDS}))(?![\w/\\]|\.\w)"
# Where burnsev's messages put the name of a file.
_CLAUSE = r"""(?:^|(?<=[:.;] )|(?<=Cannot read )|(?<=\s['"]))"""

_PATH_START = re.compile(rf"{_URL}|{_ROOT}|{_CLAUSE}(?=\S)|(?<=[\s(])(?=\S)")
_PATH_END = re.compile(r"""[/\\]|(?=[\s'")]|[:;,.](?:\s|$)|$)""")
_ABSOLUTE_FILE = re.compile(rf"{_URL}|{_ROOT}(?:(?:(?!{_ROOT}|://).)*?[/\\])??{_NAME}")
_ABSOLUTE_FOLDER = re.compile(
    rf"""{_URL}|{_ROOT}(?=.*[/\\])(?:(?!://).)*?(?=[:;] |\.(?: |$)|['"](?:\W|$)|$)"""
)
_RELATIVE_FILE = re.compile(rf"{_URL}|{_CLAUSE}(?!Cannot read )(?:(?![:.;] |://|\s['\"]).)+?[/\\]{_NAME}")
_LONGEST_PATH = 1024


def without_folders(text: str) -> str:
    """Cut each local path in a sentence down to its file's name, or to an ellipsis if it is a folder's."""
    # A folder that was given by its name alone shows only where a message begins with its source.
    if (source := re.match(r"(.+?)(?=[:,] | \()", text)) and _is_folder(source[1]):
        text = _GAP + text[source.end() :]
    if "/" in text or "\\" in text:
        text = _without_present(text)
        for pattern in (_ABSOLUTE_FILE, _ABSOLUTE_FOLDER, _RELATIVE_FILE):
            text = pattern.sub(lambda found: found["url"] or found.groupdict().get("name") or _GAP, text)
    return text


def _is_folder(text: str) -> bool:
    return os.path.isdir(os.path.expanduser(text.removeprefix("file://")))  # noqa: PTH111, PTH112  Any text will do.


def _without_present(text: str) -> str:
    """Cut out the folders that are on this disk, which tells exactly where their names begin and end."""
    at = 0
    while start := _PATH_START.search(text, at):
        first, at = start.start(), max(start.end(), start.start() + 1)
        ends = () if start["url"] else _PATH_END.finditer(text, at, first + _LONGEST_PATH)
        for end in reversed(list(ends)):
            folder, rest = text[first : end.end()], text[end.end() :]
            if not (re.search(r".[/\\]|[/\\].", folder) and _is_folder(folder)):
                continue
            if not end[0]:
                text = text[:first] + _GAP + rest
            elif re.match(_NAME, rest):
                text, at = text[:first] + rest, first + 1
            else:  # What follows is gone from the disk, and is left to the patterns.
                text, at = f"{text[:first]}/{rest}", first + 1
            break
    return text
